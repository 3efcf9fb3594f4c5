"""CUTEst's problems in pure Python: S2MPJ, as optiprofiler packages it."""

import functools

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.problems.classified import Classification, constrained_problem
from stars.problems.problem import Problem

TYPES = {"u": "unconstrained", "b": "bounds", "l": "linear", "n": "nonlinear"}


@functools.cache
def s2mpj_classifications() -> dict[str, Classification]:
    """Each problem at its default size."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_collect_info

    return {
        row["problem_name"]: Classification(
            "equations" if row["isfeasibility"] else TYPES[row["ptype"]], int(row["dim"])
        )
        for row in s2mpj_collect_info()
    }


def s2mpj_problem(name: str) -> Problem:
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    try:
        theirs = s2mpj_load(name)
    except Exception as error:
        raise StarsError(f"S2MPJ cannot load {name}: {type(error).__name__}: {error}") from error
    x0, bounds = theirs.x0, np.column_stack([theirs.xl, theirs.xu])
    inequalities, equalities = theirs.m_nonlinear_ub, theirs.m_nonlinear_eq
    if not theirs.mcon:
        return Problem(name, x0, f=theirs.fun, bounds=bounds)

    def nonlinear(x: Array) -> Array:
        return np.concatenate([theirs.cub(x), theirs.ceq(x)])

    def residuals(x: Array) -> Array:
        return np.concatenate([theirs.aeq @ x - theirs.beq, theirs.ceq(x)])

    if s2mpj_classifications()[name].type == "equations" and not inequalities + theirs.bub.size:
        return Problem(name, x0, residuals=residuals, bounds=bounds)
    linear = (
        np.vstack([theirs.aub, theirs.aeq]),
        np.append(np.full(theirs.bub.size, -np.inf), theirs.beq),
        np.append(theirs.bub, theirs.beq),
    )
    limits = [(-np.inf, 0.0)] * inequalities + [(0.0, 0.0)] * equalities
    return constrained_problem(name, x0, bounds, theirs.fun, linear, nonlinear, limits)
