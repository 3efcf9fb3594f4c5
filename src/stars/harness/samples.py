"""Where a run's samples come from, and how its answer is scored, in the minimised sign."""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from stars._types import Array
from stars.harness.noise import Instance, NoiseStreams
from stars.problems import Problem

# Solvers' replications have seeds below this, and post-replications from it on.
SEED_LIMIT = 2**31
POST_REPLICATIONS = 200

_AT_START: WeakKeyDictionary[Problem, dict[int, Array]] = WeakKeyDictionary()


class PointScore(NamedTuple):
    """The value at a point, its standard error, and that of its difference from f(x0)."""

    value: float
    stderr: float = 0.0
    gain_stderr: float = 0.0


def true_values(problem: Problem, points: Array) -> Any:
    return -problem.f(points) if problem.maximize else problem.f(points)


def score_point(
    problem: Problem, x: Array, post_replications: int = POST_REPLICATIONS
) -> PointScore:
    """The exact mean, or else the mean over seeds that are the same for every answer."""
    if problem.has_exact_mean:
        return PointScore(true_values(problem, x))

    def replicate(point: Array) -> Array:
        seeds = SEED_LIMIT + np.arange(post_replications)
        values = problem.simulate(np.tile(point, (post_replications, 1)), seeds)
        return -values if problem.maximize else values

    known = _AT_START.setdefault(problem, {})
    if post_replications not in known:
        known[post_replications] = replicate(problem.x0)
    start = known[post_replications]
    values = start if np.array_equal(x, problem.x0) else replicate(x)
    with np.errstate(all="ignore"):
        errors = np.std([values, start - values], axis=1, ddof=1) / math.sqrt(post_replications)
        return PointScore(float(values.mean()), *errors.tolist())


class AddedNoise:
    """The study's noise on a noise-free function. It takes no notice of a solver's seeds."""

    def __init__(self, problem: Problem, instance: Instance) -> None:
        self._noise = NoiseStreams([instance], problem.optimum)

    def sample_few(self, points: Array, values: list[float], seeds: Array | None) -> list[float]:
        return [self._noise.sample_one(value, points[row]) for row, value in enumerate(values)]

    def sample(self, points: Array, values: Array, seeds: Array | None) -> Array:
        with np.errstate(all="ignore"):
            return self._noise.sample(values[None], 1, points).ravel().copy()


class Replications:
    """A simulator's own noise, on the solver's seeds or else on independent ones."""

    def __init__(self, problem: Problem, instance: Instance) -> None:
        self._problem = problem
        self._rng = instance.generator("noise")
        # The shift makes a solver that always counts its seeds from 0 meet other scenarios in each
        # run.
        self._shift = int(instance.generator("scenarios").integers(SEED_LIMIT))

    def sample_few(self, points: Array, values: list[float], seeds: Array | None) -> list[float]:
        return self.sample(points, None, seeds).tolist()

    def sample(self, points: Array, values: Array | None, seeds: Array | None) -> Array:
        if seeds is None:
            seeds = self._rng.integers(SEED_LIMIT, size=len(points))
        samples = self._problem.simulate(points, (seeds + self._shift) % SEED_LIMIT)
        return -samples if self._problem.maximize else samples
