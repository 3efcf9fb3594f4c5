"""Runs of the paper's algorithm that advance together, which spreads Python's overhead.

They give the same records as runs through `stars.Optimizer`, bit for bit. They use nothing of
`library/`, so an edit there does not redo them.
"""

import copy
import functools
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stars._types import Array
from stars.harness.noise import Instance, NoiseStreams
from stars.harness.record import RunRecord, log_interval
from stars.problems import Problem
from stars.solver.paper.algorithm import PaperAlgorithm
from stars.solver.paper.options import PaperOptions
from stars.solver.protocol import Request, answer, private_generator

# The replayed normal numbers take at most 190 MB in all.
INSTANCES_KEPT, NUMBERS_KEPT = 80, 300_000

# Sizes in numbers, chosen to stay near the CPU's cache. They change no result.
POINTS_TOGETHER = 100_000
SKETCH_AHEAD = 3000
LOGGED_POINTS = 8192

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
        yield from advance_together(paper, problem, instances[first : first + size], budget)


class _Tape:
    def __init__(self, instance: Instance) -> None:
        self.rng = private_generator(instance.generator("solver"))
        self.numbers = np.empty(NUMBERS_KEPT)
        self.drawn = 0


_tape = functools.lru_cache(INSTANCES_KEPT)(_Tape)


class Replay:
    """Stands in for the solver's generator where only `standard_normal(out=)` is called.

    Every Gaussian variant starts the same stream on an instance, and drawing it takes a quarter of
    their time. So its start is drawn once and replayed, which changes no number.
    """

    def __init__(self, instance: Instance) -> None:
        self._tape = _tape(instance._replace(sigma=0.0))  # σ is no part of the stream
        self._position = 0
        self._beyond: np.random.Generator | None = None

    def standard_normal(self, *, out: Array) -> None:
        tape, flat = self._tape, out.reshape(-1)
        start, end = self._position, min(self._position + flat.size, NUMBERS_KEPT)
        if end > tape.drawn:
            tape.rng.standard_normal(out=tape.numbers[tape.drawn : end])
            tape.drawn = end
        flat[: end - start] = tape.numbers[start:end]
        self._position = end
        if end - start < flat.size:
            self._beyond = self._beyond or copy.deepcopy(tape.rng)
            self._beyond.standard_normal(out=flat[end - start :])


def advance_together(
    options: PaperOptions, problem: Problem, instances: Sequence[Instance], budget: int
) -> list[RunRecord]:
    started = time.process_time()
    rngs: list[Any] = [
        Replay(one) if options.sketch == "gaussian" else private_generator(one.generator("solver"))
        for one in instances
    ]
    ahead = max(1, SKETCH_AHEAD // (options.dimension(problem.n) * problem.n))
    algorithm = PaperAlgorithm(problem.x0, options, rngs, sketches_ahead=ahead)
    sampler = _LockstepSampler(problem, instances, budget)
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

    def __init__(self, problem: Problem, instances: Sequence[Instance], budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.noise = NoiseStreams(instances, problem.optimum)
        f0 = problem.f(problem.x0)
        self.records = [RunRecord(f0) for _ in instances]
        self.spent, self.seconds = 0, 0.0
        self._incumbents = np.tile(problem.x0, (len(instances), 1, 1))
        self._f_incumbents = np.full((len(instances), 1), f0)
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
        new = (points != self._incumbents).any(axis=2)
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
