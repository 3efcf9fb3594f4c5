"""The noisy, budgeted function that the harness hands to a solver."""

import inspect
import math
import random
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from stars._types import Array
from stars.experiment.harness.noise import Instance
from stars.experiment.harness.record import Record
from stars.experiment.harness.sources import (
    POST_REPLICATIONS,
    SEED_LIMIT,
    AddedNoise,
    Replications,
    judge,
    true_values,
)
from stars.problems import Problem

# Up to this many rows, Python's loops cost less than NumPy's calls. It changes no result.
FEW = 8


class _Halt(BaseException):
    """Ends a run. Not an Exception, so that a solver's `except Exception` lets it through."""


class _Objective:
    def __init__(self, problem: Problem, instance: Instance, budget: int, f0: float) -> None:
        self.problem = problem
        self.source = (Replications if problem.is_simulator else AddedNoise)(problem, instance)
        self.traced = problem.has_exact_mean and problem.traced
        self.budget = budget
        self.record = Record(f0)
        self.seconds = 0.0
        self.problem_error: Exception | None = None
        self.least_sample = math.inf
        self.point_of_least_sample = problem.x0
        self.reported: Array | None = None
        self._limits = None if problem.bounds is None else tuple(problem.bounds.T.copy())

    def __call__(self, x: Any, seed: Any = None) -> Any:
        started = time.process_time()
        try:
            given = self.feasible(x)
            points = given[None] if given.ndim == 1 else given
            seeds = None if seed is None else _checked_seeds(seed, len(points))
            left = self.budget - self.record.evaluations
            if left < len(points):
                if left:
                    self._sample(points[:left], None if seeds is None else seeds[:left])
                raise _Halt
            samples = self._sample(points, seeds)
            return samples[0] if given.ndim == 1 else np.asarray(samples)
        finally:
            self.seconds += time.process_time() - started

    def report(self, x: Any) -> None:
        """The solver names its incumbent, which is scored if it returns none."""
        self.reported = self.feasible(_as_point(x, self.problem.n, "reported")).copy()

    def feasible(self, x: Any) -> Array:
        """x as an array, projected onto the bounds for solvers that know none."""
        points, n = np.asarray(x, dtype=float), self.problem.n
        if points.ndim not in (1, 2) or points.shape[-1] != n or not points.size:
            raise ValueError(f"expected a point ({n},) or a batch (k, {n}), not {points.shape}")
        if self._limits is None:
            return points
        return np.minimum(np.maximum(points, self._limits[0]), self._limits[1])

    def _sample(self, points: Array, seeds: Array | None) -> Any:
        if self.problem.is_simulator and not np.isfinite(points).all():
            raise ValueError("a simulator was asked for a point that is not finite")
        try:
            samples = (self._few if len(points) <= FEW else self._many)(points, seeds)
        except Exception as error:
            self.problem_error = error
            raise _Halt from error
        self.record.evaluations += len(points)
        return samples

    def _few(self, points: Array, seeds: Array | None) -> list[float]:
        count = len(points)
        values: list[float] = []
        if self.traced:
            # Repeats of a point share its true value, and it counts once the last is paid for.
            ends = [i for i in range(1, count) if points[i].tobytes() != points[i - 1].tobytes()]
            if count == 1:
                distinct = [true_values(self.problem, points[0])]
            else:
                rows = points if len(ends) == count - 1 else points[[0, *ends]]
                distinct = true_values(self.problem, rows).tolist()
            for end, value in zip([*ends, count], distinct, strict=True):
                values += [value] * (end - len(values))
                self.record.add_one(self.record.evaluations + end, value)
        samples = self.source.sample_few(points, values, seeds)
        for row, sample in enumerate(samples):
            if -math.inf < sample < self.least_sample:
                self.least_sample, self.point_of_least_sample = sample, points[row].copy()
        return samples

    def _many(self, points: Array, seeds: Array | None) -> Array:
        values = np.empty(0)
        if self.traced:
            ends = np.flatnonzero(np.append((points[1:] != points[:-1]).any(axis=1), True))
            distinct = true_values(self.problem, points[ends])
            values = np.repeat(distinct, np.diff(ends, prepend=-1))
            self.record.add(self.record.evaluations + ends + 1, distinct)
        samples = self.source.sample(points, values, seeds)
        row = np.argmin(np.where(np.isfinite(samples), samples, np.inf))
        if -math.inf < samples[row] < self.least_sample:
            self.least_sample, self.point_of_least_sample = samples[row], points[row].copy()
        return samples


def _checked_seeds(seed: Any, count: int) -> Array:
    seeds = np.asarray(seed)
    whole = seeds.dtype.kind in "iu" and seeds.shape in ((), (count,))
    if not (whole and seeds.min() >= 0 and seeds.max() < SEED_LIMIT):
        raise ValueError("seed must be a whole number from 0 to 2**31 − 1, or one for each row")
    return np.full(count, seeds, dtype=np.int64)


def run_solver(
    solver: Callable[..., Any],
    options: Mapping[str, Any],
    problem: Problem,
    instance: Instance,
    budget: int,
    post_replications: int = POST_REPLICATIONS,
    *,
    may_fail: bool = True,
) -> Record:
    """One run of `solver(fun, x0, budget=, bounds=, rng=, **options)`.

    A solver's exception is recorded, if it `may_fail`. The problem's is raised: that is no
    fault of the solver's, and must not count against it.
    """
    f0 = judge(problem, problem.x0, post_replications).value
    objective = _Objective(problem, instance, budget, f0)
    record = objective.record
    arguments = {**_offered(solver, problem, instance, budget), **options}
    if takes_report(solver):
        arguments = {"report": objective.report} | arguments
    # Many solvers draw from the global generators.
    global_seed = int(instance.generator("global").integers(1, 2**31))
    np.random.seed(global_seed)
    random.seed(global_seed)

    answer = None
    started = time.process_time()
    try:
        returned = solver(lambda x, seed=None: objective(x, seed), problem.x0, **arguments)
        if returned is not None:
            answer = objective.feasible(_as_point(returned, problem.n))
    except _Halt:
        pass
    except (MemoryError, ImportError):
        raise
    except (Exception, SystemExit) as error:
        if not may_fail:
            raise
        traceback.print_exc()
        record.failure = f"{type(error).__name__}: {error}"
    record.solver_seconds = time.process_time() - started - objective.seconds
    if objective.problem_error is not None:
        raise objective.problem_error

    answer = objective.reported if answer is None and not record.failure else answer
    if answer is not None and not np.isfinite(answer).all():
        answer, record.failure = None, "the returned point is not finite"
    record.cut_off = answer is None and not record.failure
    record.x = answer = objective.point_of_least_sample if answer is None else answer
    verdict = judge(problem, answer, post_replications)
    if not math.isfinite(verdict.value):
        record.f_final = math.inf
        record.failure = record.failure or f"f is {verdict.value} at the returned point"
        return record
    record.f_final, record.final_stderr, record.gain_stderr = verdict
    if not objective.traced:
        record.add_one(record.evaluations, record.f_final)  # nothing is known of the way there
    return record


def takes_report(solver: Callable[..., Any]) -> bool:
    """A parameter of that name with a default such as False is a switch of the solver's own."""
    found = inspect.signature(solver).parameters.get("report")
    # Without a default, it has the class `empty`, which is callable.
    return found is not None and (found.default is None or callable(found.default))


def _as_point(returned: Any, n: int, verb: str = "returned") -> Array:
    with suppress(TypeError, ValueError):
        point = np.ravel(np.asarray(getattr(returned, "x", returned), dtype=float))
        if point.size == n:
            return point
    length = f" of length {len(returned)}" if isinstance(returned, tuple | list | dict) else ""
    raise ValueError(
        f"the solver {verb} a {type(returned).__name__}{length}. "
        f"{verb[:-2].title()} only the point, as {n} numbers, or an object that has it as .x"
    )


def _offered(
    solver: Callable[..., Any], problem: Problem, instance: Instance, budget: int
) -> dict[str, Any]:
    bounds = None if problem.bounds is None else problem.bounds.copy()
    offered: dict[str, Any] = {
        "budget": budget,
        "bounds": bounds,
        "rng": instance.generator("solver"),
    }
    parameters = inspect.signature(solver).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        offered = {name: value for name, value in offered.items() if name in parameters}
    if "random_point" in parameters and problem.random_point is not None:
        offered["random_point"] = problem.random_point
    if "plausible" in parameters and problem.plausible is not None:
        offered["plausible"] = problem.plausible.copy()
    return offered
