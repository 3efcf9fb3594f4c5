"""The noisy, budgeted function that the harness hands to a solver."""

import inspect
import random
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stars._types import Array
from stars.experiment.harness.noise import Instance, Noise
from stars.experiment.harness.record import Record
from stars.problems import Problem


class _Halt(BaseException):
    """Ends a run. Not an Exception, so that a solver's `except Exception` lets it through."""


class _Objective:
    def __init__(self, problem: Problem, instance: Instance, budget: int) -> None:
        self.problem = problem
        self.noise = Noise([instance])
        self.budget = budget
        self.record = Record(f0=problem.f(problem.x0))
        self.seconds = 0.0
        self.problem_error: Exception | None = None
        self.least_sample = np.inf
        self.value_at_least_sample = self.record.f0

    def __call__(self, x: Any) -> Any:
        started = time.process_time()
        try:
            points = self.feasible(x)
            if self.record.evaluations >= self.budget:
                raise _Halt
            return self._sample_point(points) if points.ndim == 1 else self._sample_batch(points)
        finally:
            self.seconds += time.process_time() - started

    def feasible(self, x: Any) -> Array:
        """x as an array, projected onto the bounds for solvers that know none."""
        points, n, bounds = np.asarray(x, dtype=float), self.problem.n, self.problem.bounds
        if points.ndim not in (1, 2) or points.shape[-1] != n or not points.size:
            raise ValueError(f"expected a point ({n},) or a batch (k, {n}), not {points.shape}")
        return points if bounds is None else np.clip(points, bounds[:, 0], bounds[:, 1])

    def _sample_point(self, x: Array) -> float:
        value = self._true_values(x)
        sample = self.noise.sample_one(value)
        self.record.evaluations += 1
        self.record.add_one(self.record.evaluations, value)
        self._note_sample(sample, value)
        return sample

    def _sample_batch(self, points: Array) -> Array:
        paid = points[: self.budget - self.record.evaluations]
        # Repeats of a point share its true value, and it counts once the last is paid for.
        ends = np.flatnonzero(np.append((paid[1:] != paid[:-1]).any(axis=1), True))
        distinct = self._true_values(paid[ends])
        values = np.repeat(distinct, np.diff(ends, prepend=-1))
        with np.errstate(all="ignore"):
            samples = self.noise.sample(values[None], 1).ravel().copy()
        self.record.add(self.record.evaluations + ends + 1, distinct)
        self.record.evaluations += len(paid)
        least = np.argmin(np.where(np.isfinite(samples), samples, np.inf))
        self._note_sample(samples[least], values[least])
        if len(paid) < len(points):
            raise _Halt
        return samples

    def _true_values(self, points: Array) -> Any:
        try:
            return self.problem.f(points)
        except Exception as error:
            self.problem_error = error
            raise _Halt from error

    def _note_sample(self, sample: float, value: float) -> None:
        if -np.inf < sample < self.least_sample:
            self.least_sample, self.value_at_least_sample = sample, value


def run_solver(
    solver: Callable[..., Any],
    options: Mapping[str, Any],
    problem: Problem,
    instance: Instance,
    budget: int,
    *,
    may_fail: bool = True,
) -> Record:
    """One run of `solver(fun, x0, budget=, bounds=, rng=, **options)`.

    A solver's exception is recorded, if it `may_fail`. The problem's is raised: that is no
    fault of the solver's, and must not count against it.
    """
    objective = _Objective(problem, instance, budget)
    record = objective.record
    bounds = None if problem.bounds is None else problem.bounds.copy()
    offered = {"budget": budget, "bounds": bounds, "rng": instance.generator("solver")}
    arguments = {**_accepted(solver, offered), **options}
    # Many solvers draw from the global generators.
    global_seed = int(instance.generator("global").integers(1, 2**31))
    np.random.seed(global_seed)
    random.seed(global_seed)

    answer = None
    started = time.process_time()
    try:
        returned = solver(lambda x: objective(x), problem.x0, **arguments)
        if returned is not None:
            answer = objective.feasible(np.ravel(getattr(returned, "x", returned)))
    except _Halt:
        pass
    except (MemoryError, ImportError):
        raise
    except (Exception, SystemExit) as error:
        if not may_fail:
            raise
        record.failure = f"{type(error).__name__}: {error}"
    record.solver_seconds = time.process_time() - started - objective.seconds
    if objective.problem_error is not None:
        raise objective.problem_error
    record.f_final = float(objective.value_at_least_sample) if answer is None else problem.f(answer)
    return record


def _accepted(solver: Callable[..., Any], offered: dict[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(solver).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return offered
    return {name: value for name, value in offered.items() if name in parameters}
