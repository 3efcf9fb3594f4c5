"""Runs of the paper's algorithm that advance together, which spreads Python's overhead.

They give the same records as runs through `stars.Optimizer`, bit for bit. They use nothing of
`library/`, so an edit there does not redo them.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stars._types import Array
from stars.harness.noise import Instance, NoiseStreams
from stars.harness.record import RunRecord, log_interval
from stars.harness.replay import ReplayedNoise, ReplayedSketches
from stars.problems import Problem
from stars.solver.paper.algorithm import PaperAlgorithm
from stars.solver.paper.options import PaperOptions
from stars.solver.protocol import Request, answer, private_generator

# Sizes in numbers, chosen to stay near the CPU's cache. They change no result.
POINTS_TOGETHER = 100_000
SKETCH_AHEAD = 3000
LOGGED_POINTS = 8192
# With so many points in each run, it pays to compare only some of them with the incumbent.
MANY_POINTS = 6
# With so many, computing f at the incumbent again is cheaper than copying the other points.
VERY_MANY_POINTS = 20

# Runs with another distribution, or with one of these options, need `stars.Optimizer`.
LOCKSTEP_DISTRIBUTIONS = ("normal", "uniform")
OPTIMIZER_OPTIONS = {"x_scale", "plausible", "seeded", "residuals"}


def allows_lockstep(options: Mapping[str, Any]) -> bool:
    """Whether runs with these options of the paper's algorithm can advance together."""
    if options.keys() & OPTIMIZER_OPTIONS:
        return False
    return PaperAlgorithm.advances_together(PaperOptions.parse(options))


def run_in_lockstep(
    options: Mapping[str, Any], problem: Problem, instances: Sequence[Instance], budget: int
) -> Iterator[RunRecord]:
    """One record for each instance. As many advance together as fit the CPU's cache."""
    paper = PaperOptions.parse(options)
    p = paper.dimension(problem.n)
    points = p * p if paper.model == "quadratic" else p
    size = max(1, POINTS_TOGETHER // max(points * problem.n, points * paper.samples))
    for first in range(0, len(instances), size):
        yield from advance_together(paper, problem, instances, budget, slice(first, first + size))


def advance_together(
    options: PaperOptions,
    problem: Problem,
    among: Sequence[Instance],
    budget: int,
    rows: slice = slice(None),
) -> list[RunRecord]:
    """The runs of `rows` among these instances. Their random numbers are kept for all of them."""
    started, instances = time.process_time(), among[rows]
    shape = options.dimension(problem.n), problem.n
    rngs = [private_generator(one.generator("solver")) for one in instances]
    ahead = max(1, SKETCH_AHEAD // math.prod(shape))
    algorithm = PaperAlgorithm(problem.x0, options, rngs, sketches_ahead=ahead)
    if options.sketch == "gaussian":
        algorithm.sketches = ReplayedSketches(among, rows, shape)
    noise = ReplayedNoise(among, rows, problem.optimum)
    sampler = _LockstepSampler(problem, noise, len(instances), budget)
    radii: dict[int, tuple[int, Array]] = {}
    with np.errstate(all="ignore"), suppress(_BudgetSpent):
        while sampler.spent < budget:
            if sampler.spent:
                radii[log_interval(sampler.spent)] = sampler.spent, algorithm.state.radius
            algorithm.draw(budget - sampler.spent)
            answer(algorithm.iterate(), sampler.sample)
    sampler.write_down()
    seconds = (time.process_time() - started - sampler.seconds) / len(instances)
    points = algorithm.state.x
    for record, x, f_final in zip(sampler.records, points, problem.f(points), strict=True):
        record.x = x
        record.add_incumbent(budget, float(f_final))
        record.f_final, record.evaluations, record.solver_seconds = f_final, budget, seconds
    if radii:
        at, logged = zip(*radii.values(), strict=True)
        samples = [float(options.samples)] * len(at)
        for record, radius in zip(sampler.records, np.transpose(logged).tolist(), strict=True):
            record.logged = {"radius": (list(at), radius), "samples": (list(at), samples)}
    return sampler.records


class _BudgetSpent(Exception):
    pass


class _LockstepSampler:
    """Charges the budget, and keeps the true values from the algorithm."""

    def __init__(self, problem: Problem, noise: NoiseStreams, runs: int, budget: int) -> None:
        self.problem, self.noise, self.budget = problem, noise, budget
        f0 = problem.f(problem.x0)
        self.records = [RunRecord(f0) for _ in range(runs)]
        self.spent, self.seconds = 0, 0.0
        self._incumbents = np.tile(problem.x0, (runs, 1, 1))
        self._f_incumbents = np.full((runs, 1), f0)
        self._paid_at: list[int] = []
        self._values: list[Array] = []
        self._named_at: list[int] = []
        self._f_named: list[Array] = []

    def sample(self, request: Request) -> Array:
        points, samples, starts_at_incumbent, _ = request
        if self.spent == self.budget:
            raise _BudgetSpent
        started = time.process_time()
        end = self.spent + points.shape[1] * samples
        # A point that the budget's end cuts short counts with the samples it got.
        paid_at = range(self.spent + samples, min(end, self.budget + samples - 1) + 1, samples)
        values = self._true_values(points[:, : len(paid_at)])
        if starts_at_incumbent:
            self._incumbents, self._f_incumbents = points[:, :1], values[:, :1]
            self._named_at.append(self.spent)
            self._f_named.append(self._f_incumbents)
        self._paid_at += paid_at
        self._values.append(values)
        if len(self._paid_at) >= LOGGED_POINTS:
            self.write_down()
        self.spent = min(end, self.budget)
        noisy = self.noise.sample(values, samples)
        self.seconds += time.process_time() - started
        if end > self.budget:
            raise _BudgetSpent
        return noisy

    def _true_values(self, points: Array) -> Array:
        """f is not computed again at the incumbent. Once a run's radius is below rounding, all
        its points equal the incumbent.
        """
        runs, count, n = points.shape
        if count < MANY_POINTS:
            new = (points != self._incumbents).any(axis=2)
        else:
            # Computing f once too often changes nothing. So only the runs whose last point is
            # the incumbent have all their points compared with it.
            stalled = (points[:, -1] == self._incumbents[:, 0]).all(axis=1)
            if count >= VERY_MANY_POINTS and not stalled.any():
                return self.problem.f(points.reshape(-1, n)).reshape(runs, count)
            new = np.ones((runs, count), bool)
            new[:, 0] = (points[:, 0] != self._incumbents[:, 0]).any(axis=1)
            new[stalled] = (points[stalled] != self._incumbents[stalled]).any(axis=2)
        values = np.repeat(self._f_incumbents, points.shape[1], axis=1)
        values[new] = self.problem.f(points[new])
        return values

    def write_down(self) -> None:
        if self._paid_at:
            paid_at = np.minimum(self._paid_at, self.budget)
            for record, values in zip(self.records, np.hstack(self._values), strict=True):
                record.add(paid_at, values)
        if self._named_at:
            named_at = np.array(self._named_at)
            for record, values in zip(self.records, np.hstack(self._f_named), strict=True):
                record.add_incumbents(named_at, values)
        self._paid_at, self._values, self._named_at, self._f_named = [], [], [], []
