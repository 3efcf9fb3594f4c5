"""The noisy, budgeted function that the harness hands to a solver."""

import inspect
import math
import os
import random
import threading
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from time import perf_counter
from typing import Any, NoReturn

import numpy as np

from stars._types import Array
from stars.harness.clock import SolverClock
from stars.harness.incumbent import IncumbentHistory, is_traced, scored_budgets
from stars.harness.journal import IN_PROBLEM, OTHER_PROCESS, UNCOUNTED, RunJournal
from stars.harness.noise import Instance
from stars.harness.record import RunRecord
from stars.harness.samples import (
    POST_REPLICATIONS,
    SEED_LIMIT,
    AddedNoise,
    Replications,
    score_point,
    true_values,
)
from stars.problems import Problem

# Up to this many rows, Python's loops cost less than NumPy's calls. It changes no result.
FEW = 8

# The harness calls this whenever it refuses a call. Its argument is a function that closes the run
# and gives the record.
OnRefusal = Callable[[Callable[[], RunRecord]], None]


class _Halt(BaseException):
    """Ends a run. Not an Exception, so that a solver's `except Exception` lets it through."""


class _Handed:
    """What a solver gets as `fun` or `report`. A copy of it could not be counted."""

    def __init__(self, name: str, serve: Callable[..., Any], call: Callable[..., Any]) -> None:
        self.__name__ = self.__qualname__ = name
        self._serve, self._call = serve, call

    def __call__(self, x: Any, seed: Any = None) -> Any:
        return self._serve(self._call, x, seed)

    def __deepcopy__(self, memo: Any = None) -> "_Handed":
        return self

    __copy__ = __deepcopy__

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"{self.__name__} cannot be pickled: {UNCOUNTED}")


class _HandedReport(_Handed):
    def __call__(self, x: Any, **numbers: Any) -> None:  # type: ignore[override]
        self._serve(self._call, x, numbers)


class _Objective:
    """One call is served at a time. Once the record is closed, every call is refused."""

    def __init__(
        self,
        problem: Problem,
        instance: Instance,
        budget: int,
        post_replications: int,
        journal: RunJournal,
        on_refusal: OnRefusal | None,
        clock: SolverClock | None,
    ) -> None:
        self.problem, self.budget, self.journal = problem, budget, journal
        self._post_replications, self._on_refusal = post_replications, on_refusal
        self._source = (Replications if problem.is_simulator else AddedNoise)(problem, instance)
        self._limits = None if problem.bounds is None else tuple(problem.bounds.T.copy())
        self._traced = is_traced(problem)
        self.record = RunRecord(score_point(problem, problem.x0, post_replications).value)
        cost = 1 if problem.has_exact_mean else post_replications
        budgets = None if self._traced else scored_budgets(budget, cost)
        self._incumbent = IncumbentHistory(problem, self.record, budgets, self._score)
        # The last single point that was sampled, as bytes, and its true value.
        self._last: tuple[bytes, float | None] = b"", None
        self._process, self._lock = os.getpid(), threading.RLock()
        self._closed = self._scored = False
        self._problem_error: Exception | None = None
        journal.begin(self.record.f0)
        self.clock = clock or SolverClock()
        self.fun = _Handed("fun", self._serve, self._evaluate)
        self.report = _HandedReport("report", self._serve, self._take_report)

    def _serve(self, call: Callable[[Any, Any], Any], x: Any, further: Any) -> Any:
        slots, clock = self.journal.slots, self.clock
        # This check comes before the lock, since a fork may have copied the lock while another
        # thread held it.
        if os.getpid() != self._process:
            slots[OTHER_PROCESS] = 1.0
            raise RuntimeError(f"in process {os.getpid()}: {UNCOUNTED}")
        with self._lock:
            if self._closed or slots[OTHER_PROCESS]:
                self._refuse()
            clock.pause()
            try:
                return call(x, further)
            finally:
                self.journal.note(self.record, clock.seconds)
                clock.resume()

    def _refuse(self) -> NoReturn:
        self._close()
        if self._on_refusal is not None:
            self._on_refusal(self.finish)
        raise _Halt

    def _close(self) -> None:
        if not self._closed:
            self._closed, self.record.solver_seconds = True, self.clock.stop()

    def _evaluate(self, x: Any, seed: Any) -> Any:
        given = self.feasible(x)
        points = given[None] if given.ndim == 1 else given
        seeds = None if seed is None else _checked_seeds(seed, len(points))
        left = self.budget - self.record.evaluations
        if left < len(points):
            if left:
                self._sample(points[:left], None if seeds is None else seeds[:left])
            self._refuse()
        samples = self._sample(points, seeds)
        return samples[0] if given.ndim == 1 else np.asarray(samples)

    def _take_report(self, x: Any, numbers: dict[str, Any]) -> None:
        """The solver names its incumbent, which is its answer if it returns none."""
        for name, number in numbers.items():
            self.record.log(name, _as_number(name, number))
        point = self.feasible(_as_point(x, self.problem.n, "reported"))
        last, value = self._last
        try:
            self._incumbent.report(point, value if point.tobytes() == last else None)
        except Exception as error:
            self._problem_error = error
            self._refuse()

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
        self.journal.slots[IN_PROBLEM] = 1.0
        try:
            self._incumbent.before_spending(self.record.evaluations + len(points))
            samples = (self._few if len(points) <= FEW else self._many)(points, seeds)
        except Exception as error:
            self._problem_error = error
            self._refuse()
        self.record.evaluations += len(points)
        return samples

    def _few(self, points: Array, seeds: Array | None) -> list[float]:
        count, spent, incumbent = len(points), self.record.evaluations, self._incumbent
        values: list[float] = []
        if self._traced and count == 1:
            values = [true_values(self.problem, points[0])]
            self._last = points.tobytes(), values[0]
            self.record.add_one(spent + 1, values[0])
        elif self._traced:
            # Consecutive repeats of a point have one true value. The point counts as sampled when
            # its last repeat has been charged.
            ends = [i for i in range(1, count) if points[i].tobytes() != points[i - 1].tobytes()]
            rows = points if len(ends) == count - 1 else points[[0, *ends]]
            distinct = true_values(self.problem, rows).tolist()
            for end, value in zip([*ends, count], distinct, strict=True):
                values += [value] * (end - len(values))
                self.record.add_one(spent + end, value)
        samples = self._source.sample_few(points, values, seeds)
        for row, sample in enumerate(samples):
            if -math.inf < sample < incumbent.least_sample:
                true = values[row] if values else None
                incumbent.sampled(points[row], sample, spent + row + 1, true)
        return samples

    def _many(self, points: Array, seeds: Array | None) -> Array:
        values, spent, incumbent = np.empty(0), self.record.evaluations, self._incumbent
        if self._traced:
            is_last = np.ones(len(points), bool)
            (points[1:] != points[:-1]).any(axis=1, out=is_last[:-1])
            [ends] = is_last.nonzero()
            distinct = true_values(self.problem, points[ends])
            values = distinct[is_last.cumsum() - is_last]
            self.record.add(spent + ends + 1, distinct)
        samples = self._source.sample(points, values, seeds)
        for row in (samples < incumbent.least_sample).nonzero()[0].tolist():
            if -math.inf < samples[row] < incumbent.least_sample:
                true = float(values[row]) if self._traced else None
                incumbent.sampled(points[row], samples[row], spent + row + 1, true)
        return samples

    def _score(self, x: Array) -> float:
        return self._score_off_the_clock(x).value

    def _score_off_the_clock(self, x: Array) -> Any:
        started, self.journal.slots[IN_PROBLEM] = perf_counter(), 1.0
        score = score_point(self.problem, x, self._post_replications)
        self.journal.allow(perf_counter() - started)
        return score

    def finish(self, answer: Array | None = None, failure: str = "") -> RunRecord:
        """Close the record, and score the run. After a refused call, its outcome does not count."""
        with self._lock:
            if self._closed:
                answer, failure = None, ""
            self._close()
            if self._problem_error is not None:
                raise self._problem_error
            if not self._scored:
                self._score_answer(answer, failure)
                self._scored = True
                self.journal.allow(math.inf)
            return self.record

    def _score_answer(self, answer: Array | None, failure: str) -> None:
        record, incumbent = self.record, self._incumbent
        if self.journal.uncounted:
            record.failure, record.f_final = UNCOUNTED, record.f0
            return
        answer = incumbent.reported if answer is None and not failure else answer
        if answer is not None and not np.isfinite(answer).all():
            answer, failure = None, "the returned point is not finite"
        if failure:
            incumbent.settle()
        record.failure, record.cut_off = failure, answer is None and not failure
        record.x = incumbent.point_of_least_sample if answer is None else answer
        score = self._score_off_the_clock(record.x)
        if not failure:
            record.add_incumbent(record.evaluations, score.value)
        if not math.isfinite(score.value):
            record.f_final = math.inf
            record.failure = failure or f"f is {score.value} at the returned point"
            return
        record.f_final, record.final_stderr, record.gain_stderr = score
        if not self._traced:
            record.add_one(record.evaluations, record.f_final)  # no sample's true value is known


def _as_number(name: str, given: Any) -> float:
    if isinstance(given, float):
        return float(given)
    number = np.asarray(given)
    if number.size != 1 or number.dtype.kind not in "biuf":
        raise ValueError(f"report() takes one number for {name}, not {given!r:.60}")
    return float(number.item())


def _checked_seeds(seed: Any, count: int) -> Array:
    seeds = np.asarray(seed)
    are_integers = seeds.dtype.kind in "iu" and seeds.shape in ((), (count,))
    if not (are_integers and seeds.min() >= 0 and seeds.max() < SEED_LIMIT):
        raise ValueError("seed must be an integer from 0 to 2**31 − 1, or one for each row")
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
    journal: RunJournal | None = None,
    on_refusal: OnRefusal | None = None,
    clock: SolverClock | None = None,
) -> RunRecord:
    """One run of `solver(fun, x0, budget=, bounds=, rng=, **options)`.

    A solver's exception is recorded, if it `may_fail`. The problem's is raised: that is no
    fault of the solver's, and must not count against it. A solver that ignores a refusal never
    comes back, so `on_refusal` is the way to get its record.
    """
    arguments = {**_offered(solver, problem, instance, budget), **options}
    reports = takes_report(solver)
    journal = journal or RunJournal()
    objective = _Objective(problem, instance, budget, post_replications, journal, on_refusal, clock)
    if reports:
        arguments = {"report": objective.report} | arguments
    # Many solvers draw from the global generators.
    global_seed = int(instance.generator("global").integers(1, 2**31))
    np.random.seed(global_seed)
    random.seed(global_seed)

    answer, failure = None, ""
    try:
        with objective.clock.running(journal.allow):
            returned = solver(objective.fun, problem.x0, **arguments)
        if returned is not None:
            answer = objective.feasible(_as_point(returned, problem.n)).copy()
    except _Halt:
        pass
    except (MemoryError, ImportError, KeyboardInterrupt):
        raise
    except BaseException as error:
        if not may_fail:
            raise
        traceback.print_exc()
        failure = f"{type(error).__name__}: {error}"
    return objective.finish(answer, failure)


def takes_report(solver: Callable[..., Any]) -> bool:
    """Whether the solver wants the function `report`. If its parameter of that name has a default
    such as False, it is a switch of the solver's own instead.
    """
    found = inspect.signature(solver).parameters.get("report")
    # A parameter without a default has the class `empty` there, and a class is callable.
    return found is not None and (found.default is None or callable(found.default))


def _as_point(returned: Any, n: int, verb: str = "returned") -> Array:
    if type(returned) is np.ndarray and returned.shape == (n,) and returned.dtype == float:
        return returned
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
