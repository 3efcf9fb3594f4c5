"""SimOpt's continuous problems with at most bounds, as simulators."""

import math
import os
from collections.abc import Collection, Container
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.problems.problem import Problem


class Listing(NamedTuple):
    """What planning needs to know, without the seconds that importing SimOpt takes."""

    model: str
    class_name: str
    n: int
    budget: int
    maximize: bool = False


PROBLEMS = {
    "AMBULANCE-1": Listing("ambulance", "AmbulanceMinAvgResponse", 4, 1000),
    "CNTNEWS-1": Listing("cntnv", "CntNVMaxProfit", 1, 1000, maximize=True),
    "DYNAMNEWS-1": Listing("dynamnews", "DynamNewsMaxProfit", 10, 1000, maximize=True),
    "FIXEDSAN-1": Listing("fixedsan", "FixedSANLongestPath", 13, 10_000),
    "IRONORECONT-1": Listing("ironore", "IronOreMaxRevCnt", 3, 1000, maximize=True),
    "MM1-1": Listing("mm1queue", "MM1MinMeanSojournTime", 1, 1000),
    "PARAMESTI-1": Listing("paramesti", "ParamEstiMaxLogLik", 2, 1000, maximize=True),
    "SAN-1": Listing("san", "SANLongestPath", 13, 10_000),
    "SSCONT-1": Listing("sscont", "SSContMinCost", 2, 1000),
}


def identify(name: str, others: Collection[str] = ()) -> str:
    proper = str(name).strip().upper()
    if proper not in PROBLEMS and proper not in others:
        raise StarsError(
            f"SimOpt's {name!r} is not supported. Its continuous problems with at most bounds "
            f"are: {', '.join(PROBLEMS)}."
            + f" With constraints or whole numbers: {', '.join(others)}."
            * bool(others)
        )
    return proper


def require_simopt() -> None:
    if find_spec("simopt") is None:
        raise StarsError(
            "SimOpt needs the package simoptlib: install the extra 'simopt', "
            "or run `make simulators`, which gives it an environment of its own."
        )
    # Read when SimOpt is imported. The default generator gives the same numbers, slowly.
    if find_spec("mrg32k3a_core") is not None:
        os.environ.setdefault("MRG32K3A_BACKEND", "rust")


class Model:
    """One of their problems. A seed selects the subsubstream of each of its generators."""

    def __init__(self, name: str, listing: Listing, integers: Container[int] = ()) -> None:
        require_simopt()
        module = f"simopt.models.{listing.model}"
        if find_spec(module) is None or not hasattr(import_module(module), listing.class_name):
            raise StarsError(f"this simoptlib lacks {name}. `make simulators` installs 1.2.4.")
        self.theirs = theirs = getattr(import_module(module), listing.class_name)()
        if (theirs.dim, theirs.factors["budget"], theirs.minmax[0] > 0) != listing[2:]:
            raise StarsError(
                f"{name} has another size, budget or sense in this version of simoptlib."
            )
        self.x0 = theirs.factors["initial_solution"]
        self.bounds = np.column_stack([theirs.lower_bounds, theirs.upper_bounds])
        self._types = [round if j in integers else float for j in range(theirs.dim)]

    def replicate(self, x: Array, seed: int) -> list[float]:
        """The objective, and then any stochastic constraints."""
        from mrg32k3a.mrg32k3a import MRG32k3a
        from simopt.base import Solution

        theirs, count = self.theirs, self.theirs.n_stochastic_constraints
        point = tuple(kind(value) for kind, value in zip(self._types, x.tolist(), strict=True))
        solution = Solution(point, theirs)
        streams = [MRG32k3a(s_ss_sss_index=[0, i, seed]) for i in range(theirs.model.n_rngs)]
        solution.attach_rngs(streams, copy=False)
        try:
            theirs.simulate(solution, 1)
        except (ZeroDivisionError, OverflowError):  # a model can fail at extreme points
            return [math.nan] * (1 + count)
        return [solution.objectives[0, 0], *(solution.stoch_constraints[0] if count else ())]


class SimOpt(Problem):
    def __init__(self, name: str) -> None:
        name = identify(name)
        model = Model(name, PROBLEMS[name])
        super().__init__(
            name,
            model.x0,
            simulate=lambda x, seed: model.replicate(x, seed)[0],
            maximize=PROBLEMS[name].maximize,
            bounds=model.bounds,
        )
        self.random_point = model.theirs.get_random_solution
