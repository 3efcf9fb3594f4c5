"""SimOpt's problems with stochastic constraints, or with whole numbers and at most bounds."""

import functools
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.problems.simopt import Listing, Model
from stars.problems.structured import Constrained, Programme, Structured

# Solvers' seeds are all below this.
FIRST_SCORING_SEED = 2**31


class Limits(NamedTuple):
    """Constraints are divided by `limit`. `best` is the least cost that a search found on the
    means of the `replications` that judge an answer.
    """

    limit: float
    replications: int
    best: float


PROBLEMS = {
    "CHESS-1": Listing("chessmm", "ChessAvgDifference", 1, 1000),
    "CONTAM-2": Listing("contam", "ContaminationTotalCostCont", 5, 10_000),
    "FACSIZE-1": Listing("facilitysizing", "FacilitySizingTotalCost", 3, 10_000),
    "SAN-2": Listing("san", "SANLongestPathStochastic", 13, 10_000),
    "DUALSOURCING-1": Listing("dualsourcing", "DualSourcingMinCost", 2, 1000),
    "EXAMPLE-2": Listing("example", "Example2Problem", 4, 1000),
    "IRONORE-1": Listing("ironore", "IronOreMaxRev", 4, 1000, maximize=True),
}
LIMITS = {
    "CHESS-1": Limits(5, 200, 47.26),
    "CONTAM-2": Limits(0.2, 4000, 2.901),
    "FACSIZE-1": Limits(0.05, 4000, 587.3),
    "SAN-2": Limits(5, 1000, 18.54),
}
INTEGERS = {"DUALSOURCING-1": [0, 1], "EXAMPLE-2": [0, 1, 2, 3], "IRONORE-1": [1]}


def build(name: str) -> Structured:
    model = Model(name, PROBLEMS[name], INTEGERS.get(name, ()))
    return _Limited(name, model) if name in LIMITS else _Whole(name, model)


class _Whole(Structured):
    def __init__(self, name: str, model: Model) -> None:
        super().__init__(
            name,
            model.x0,
            simulate=lambda x, seed: model.replicate(x, seed)[0],
            maximize=PROBLEMS[name].maximize,
            bounds=model.bounds,
        )
        self.integers = INTEGERS[name]


class _Limited(Constrained):
    """Means over fixed replications stand in for the noise-free outputs."""

    traced = False

    def __init__(self, name: str, model: Model) -> None:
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
