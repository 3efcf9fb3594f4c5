"""The built-in problems by name."""

import inspect
import math
from pathlib import Path

from stars._errors import StarsError, choose
from stars.problems import costly
from stars.problems.constrained import PROGRAMMES
from stars.problems.costly import COSTLY
from stars.problems.field import listing
from stars.problems.field.listing import SIMULATORS
from stars.problems.functions import FUNCTIONS, Function
from stars.problems.paper import banded, dense, discretised, mancino, matrix  # noqa: F401
from stars.problems.paper.formula import DEFINITIONS, ClippedSquares, at_least
from stars.problems.problem import Problem
from stars.problems.structured import Constrained

# The size n and the difference step h_opt in Table 1 of the paper.
PUBLISHED = {
    "ARGLALE": (100, 1e-3),
    "ARGLBLE": (100, 5e-4),
    "ARGLCLE": (100, 5e-4),
    "ARTIF": (100, 4e-5),
    "ARWHDNE": (100, 1e-4),
    "BDQRTIC": (100, 9e-5),
    "BDVALUES": (100, 1e-2),
    "BRATU2D": (100, 4e-6),
    "BRATU2DT": (100, 5e-6),
    "BRATU3D": (125, 1e-5),
    "BROWNALE": (100, 4e-4),
    "BROYDN3D": (100, 4e-5),
    "BROYDNBD": (100, 4e-5),
    "CBRATU2D": (98, 4e-6),
    "CHANDHEQ": (100, 6e-5),
    "CHEBYQAD": (100, 4e-6),
    "ConnBand": (100, 5e-5),
    "CUBE": (100, 4e-5),
    "EIGENA": (110, 2e-4),
    "EIGENB": (110, 6e-5),
    "EIGENC": (110, 1e-4),
    "EXTROSNB": (100, 1e-4),
    "FREUROTH": (100, 2e-4),
    "INTEGREQ": (100, 1e-5),
    "MANCINO": (100, 2e-3),
    "MOREBV": (100, 1e-7),
    "MSQRTA": (100, 2e-4),
    "MSQRTB": (100, 2e-4),
    "OSCIGRNE": (100, 9e-5),
    "Penalty2": (100, 5e-5),
    "PENLT1NE": (100, 8e-3),
    "POWELLSE": (100, 3e-4),
    "POWELLSG": (100, 2e-4),
    "ROSENBR": (100, 1e-4),
    "SPMSQRT": (100, 3e-4),
    "SROSENBR": (100, 4e-5),
    "VARDIMNE": (100, 1e-4),
    "VarTrig": (100, 3e-3),
    "YATP1SQ": (99, 9e-4),
    "YATP2SQ": (99, 9e-4),
}
# The least value of these is not known at every size. `_known_minimum` gives that of the others.
UNKNOWN_MINIMUM = ("BDQRTIC", "BRATU2DT", "CHEBYQAD", "FREUROTH", "Penalty2", "PENLT1NE")
# The least value of x⁴ + (3 − 4x)², which each of ARWHDNE's first n − 1 variables adds.
ARROW = 0.2794144438097575
FUNCTION_SIZE = 10
ONLY_SIZE = {
    **{name: simulator.n for name, simulator in SIMULATORS.items()},
    **{name: len(programme.x0) for name, programme in PROGRAMMES.items()},
    **{name: costly.costly_size(name) for name in COSTLY},
}


def names() -> list[str]:
    """The 40 names, in the order of the paper's Table 1."""
    return list(PUBLISHED)


def get(name: str, n: int | None = None, offset: float = 0.0) -> Problem:
    """A built-in problem, plus a constant `offset`. The name may be in any letter case.

    n defaults to the paper's size, or to 10 for the functions that are not the paper's.
    A simulator, a problem with constraints or one of `costly` has one size, and takes no offset.
    """
    name, n = identify(name, n, offset)
    if name in SIMULATORS:
        return listing.build_simulator(name)
    if name in PROGRAMMES:
        return Constrained(name, PROGRAMMES[name])
    if name in COSTLY:
        return costly.costly_problem(name)
    if not math.isfinite(offset):
        raise StarsError(f"{name}: the offset must be finite, not {offset}.")
    if name in FUNCTIONS:
        return Function(name, n, offset)
    problem = ClippedSquares(name, DEFINITIONS[name].build(n), h_opt=PUBLISHED[name][1])
    problem.optimum = least = _known_minimum(name, n)
    if not offset:
        return problem
    return Problem(
        name,
        problem.x0,
        f=lambda x: problem.f(x) + offset,
        h_opt=problem.h_opt,
        vectorized=True,
        minimum=None if least is None else least + offset,
    )


def identify(name: str, n: int | None, offset: float = 0.0) -> tuple[str, int]:
    """The proper name and a valid size, without building the problem."""
    name = choose("problem", name, [*PUBLISHED, *sorted(FUNCTIONS), *ONLY_SIZE])
    if size := ONLY_SIZE.get(name):
        if offset or n not in (None, size):
            raise StarsError(f"{name} has n = {size}, and takes no offset.")
        return name, size
    if n is None:
        return name, PUBLISHED[name][0] if name in PUBLISHED else FUNCTION_SIZE
    (DEFINITIONS[name].sizes if name in PUBLISHED else at_least(2)).check(name, n)
    return name, int(n)


def _known_minimum(name: str, n: int) -> float | None:
    """Of a problem of the paper. Moré, Garbow and Hillstrom (1981) give the linear ones'."""
    m = 2 * n
    nonzero = {
        "ARGLALE": m - n,
        "ARGLBLE": m * (m - 1) / (2 * (2 * m + 1)),
        "ARGLCLE": (m * m + 3 * m - 6) / (2 * (2 * m - 3)) if n > 2 else m,
        "ARWHDNE": (n - 1) * ARROW,
    }
    return None if name in UNKNOWN_MINIMUM else float(nonzero.get(name, 0))


def defining_file(name: str) -> Path:
    if name in SIMULATORS:
        return listing.simulator_file(name)
    if name in COSTLY:
        return Path(inspect.getfile(costly))
    if name in PROGRAMMES:
        return Path(inspect.getfile(PROGRAMMES[name].formula))
    return Path(inspect.getfile(DEFINITIONS[name].build if name in PUBLISHED else Function))
