"""SimOpt's problems with at most bounds, or with stochastic constraints, as simulators."""

import functools
import math
import os
from collections.abc import Container
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from stars._errors import MissingSoftwareError, StarsError
from stars._types import Array
from stars.problems.problem import Problem
from stars.problems.structured import Constrained, Programme, Structured


class SimOptListing(NamedTuple):
    """What planning needs to know, without the seconds that importing SimOpt takes."""

    model: str
    class_name: str
    n: int
    budget: int
    maximize: bool = False


# The continuous problems with at most bounds.
PROBLEMS = {
    "AMBULANCE-1": SimOptListing("ambulance", "AmbulanceMinAvgResponse", 4, 1000),
    "CNTNEWS-1": SimOptListing("cntnv", "CntNVMaxProfit", 1, 1000, maximize=True),
    "DYNAMNEWS-1": SimOptListing("dynamnews", "DynamNewsMaxProfit", 10, 1000, maximize=True),
    "FIXEDSAN-1": SimOptListing("fixedsan", "FixedSANLongestPath", 13, 10_000),
    "IRONORECONT-1": SimOptListing("ironore", "IronOreMaxRevCnt", 3, 1000, maximize=True),
    "MM1-1": SimOptListing("mm1queue", "MM1MinMeanSojournTime", 1, 1000),
    "PARAMESTI-1": SimOptListing("paramesti", "ParamEstiMaxLogLik", 2, 1000, maximize=True),
    "SAN-1": SimOptListing("san", "SANLongestPath", 13, 10_000),
    "SSCONT-1": SimOptListing("sscont", "SSContMinCost", 2, 1000),
}


def simopt_name(name: str) -> str:
    proper = str(name).strip().upper()
    if proper not in PROBLEMS and proper not in STRUCTURED:
        raise StarsError(
            f"SimOpt's {name!r} is not supported. Its continuous problems with at most bounds "
            f"are: {', '.join(PROBLEMS)}. With constraints or integers: {', '.join(STRUCTURED)}."
        )
    return proper


def require_simopt() -> None:
    if find_spec("simopt") is None:
        raise MissingSoftwareError(
            "SimOpt needs the package simoptlib: install the extra 'simopt', "
            "or run `make simulators`, which gives it an environment of its own."
        )
    # Read when SimOpt is imported. The default generator gives the same numbers, slowly.
    if find_spec("mrg32k3a_core") is not None:
        os.environ.setdefault("MRG32K3A_BACKEND", "rust")


class SimOptModel:
    """One of their problems. A seed selects the subsubstream of each of its generators."""

    def __init__(self, name: str, listing: SimOptListing, integers: Container[int] = ()) -> None:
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
        name = simopt_name(name)
        model = SimOptModel(name, PROBLEMS[name])
        super().__init__(
            name,
            model.x0,
            simulate=lambda x, seed: model.replicate(x, seed)[0],
            maximize=PROBLEMS[name].maximize,
            bounds=model.bounds,
        )
        self.random_point = model.theirs.get_random_solution


# Solvers' seeds are all below this.
FIRST_SCORING_SEED = 2**31


class StochasticConstraints(NamedTuple):
    """Constraints are divided by `limit`. `best` is the least cost that a search found on the
    means of the `replications` that judge an answer.
    """

    limit: float
    replications: int
    best: float


# Those with stochastic constraints or integers.
STRUCTURED = {
    "CHESS-1": SimOptListing("chessmm", "ChessAvgDifference", 1, 1000),
    "CONTAM-2": SimOptListing("contam", "ContaminationTotalCostCont", 5, 10_000),
    "FACSIZE-1": SimOptListing("facilitysizing", "FacilitySizingTotalCost", 3, 10_000),
    "SAN-2": SimOptListing("san", "SANLongestPathStochastic", 13, 10_000),
    "DUALSOURCING-1": SimOptListing("dualsourcing", "DualSourcingMinCost", 2, 1000),
    "EXAMPLE-2": SimOptListing("example", "Example2Problem", 4, 1000),
    "IRONORE-1": SimOptListing("ironore", "IronOreMaxRev", 4, 1000, maximize=True),
}
LIMITS = {
    "CHESS-1": StochasticConstraints(5, 200, 47.26),
    "CONTAM-2": StochasticConstraints(0.2, 4000, 2.901),
    "FACSIZE-1": StochasticConstraints(0.05, 4000, 587.3),
    "SAN-2": StochasticConstraints(5, 1000, 18.54),
}
INTEGERS = {"DUALSOURCING-1": [0, 1], "EXAMPLE-2": [0, 1, 2, 3], "IRONORE-1": [1]}


def structured_problem(name: str) -> Structured:
    model = SimOptModel(name, STRUCTURED[name], INTEGERS.get(name, ()))
    return _WithConstraints(name, model) if name in LIMITS else _WithIntegers(name, model)


class _WithIntegers(Structured):
    def __init__(self, name: str, model: SimOptModel) -> None:
        super().__init__(
            name,
            model.x0,
            simulate=lambda x, seed: model.replicate(x, seed)[0],
            maximize=STRUCTURED[name].maximize,
            bounds=model.bounds,
        )
        self.integers = INTEGERS[name]


class _WithConstraints(Constrained):
    """Means over fixed replications stand in for the noise-free outputs."""

    traced = False

    def __init__(self, name: str, model: SimOptModel) -> None:
        limits = LIMITS[name]

        def row(x: Array, seed: int) -> Array:
            cost, *constraints = model.replicate(x, seed)
            return np.array([cost, *np.divide(constraints, limits.limit)])

        @functools.lru_cache
        def mean(*x: float) -> Array:
            seeds = range(FIRST_SCORING_SEED, FIRST_SCORING_SEED + limits.replications)
            return np.mean([row(np.array(x), seed) for seed in seeds], axis=0)

        def means(*columns: Array) -> list[Array]:
            return list(np.transpose([mean(*x) for x in zip(*columns, strict=True)]))

        programme = Programme(means, model.x0, limits.best, model.bounds)
        super().__init__(name, programme, lambda x, seeds: self.combined(self.draw(x, seeds)))
        self._row = row

    def draw(self, points: Array, seeds: Array) -> Array:
        rows = np.array(list(map(self._row, points, seeds.tolist())))
        rows[:, 0] /= self.scale
        return rows
