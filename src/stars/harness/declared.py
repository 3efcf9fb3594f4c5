"""A `Problem` that declares constraints, limits or integers, in the form that a study runs."""

import functools
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars._validation import within
from stars.harness.samples import POST_REPLICATIONS, SEED_LIMIT
from stars.library.constraints import parse_constraints
from stars.library.outputs import Outputs
from stars.problems.problem import Problem
from stars.problems.structured import (
    PENALTY,
    KnownConstraint,
    Structured,
    error_scale,
    violation,
)

# Without a known minimum, a point is scored by its cost plus this weight times the part of its
# violation that exceeds the tolerance. The weight is that of OptiProfiler's merit function.
MERIT_WEIGHT, TOLERATED_VIOLATION = 1e5, 1e-6


def with_structure(problem: Problem, post_replications: int = POST_REPLICATIONS) -> Problem:
    """The problem itself, unless it declares any of the three."""
    if not problem._structure:
        return problem
    integers, limits, known = within(f"problem {problem.name}", _parsed, problem)
    if limits or known:
        return _DeclaredConstraints(problem, integers, limits, known, post_replications)
    return _DeclaredIntegers(problem, integers) if integers else problem


def has_penalised_start(problem: Problem) -> bool:
    """Whether it is scored by the merit function, and f(x0) includes a penalty."""
    if not isinstance(problem, _DeclaredConstraints) or problem.optimum is not None:
        return False
    return problem.violation_at(problem.x0) > TOLERATED_VIOLATION


def _parsed(problem: Problem) -> tuple[list[int], dict[str, list[float]], list[KnownConstraint]]:
    given = problem._structure
    limits = Outputs(problem._objective, given.get("limits"), False, 1).limits
    for name in limits:
        if np.isinf(limits[name]).all():
            raise StarsError(f"limits[{name!r}] has neither a low nor a high value.")
    parsed = parse_constraints(given.get("constraints"))
    known = [_checked(name, problem.x0, **one) for name, one in parsed.items()]
    return _indices(given.get("integers", ()), problem.n), limits, known


def _indices(given: Any, n: int) -> list[int]:
    """From indices, a mask, or True for all."""
    chosen = np.full(n, given) if isinstance(given, bool) else np.atleast_1d(given)
    try:
        found = np.arange(n)[chosen].tolist() if chosen.size else []
    except IndexError:
        raise StarsError(
            f"integers takes True, a mask, or indices from 0 to {n - 1}, not {given!r:.80}."
        ) from None
    if len(set(found)) < len(found):
        raise StarsError("integers names a variable twice. A mask must hold True and False.")
    return sorted(found)


def _checked(name: str, x0: Array, terms: Any, lower: Any, upper: Any) -> KnownConstraint:
    if not callable(terms) and terms.shape[1] != x0.size:
        raise StarsError(f"{name} needs a matrix with {x0.size} columns.")
    try:
        count = KnownConstraint(terms, lower, upper).values(x0[None]).shape[1]
    except Exception as error:
        raise StarsError(f"{name} raised {type(error).__name__} at x0: {error}") from error
    if {np.size(lower), np.size(upper)} - {1, count}:
        raise StarsError(f"{name} has {count} values, and limits for another number.")
    lower, upper = np.resize(lower, count), np.resize(upper, count)
    if not (lower <= upper).all():
        raise StarsError(f"{name} has limits that hold no value: {lower} to {upper}.")
    return KnownConstraint(terms, lower, upper)


class _Declared(Structured):
    """An integer variable's start and bounds are integers, so rounding stays within the bounds."""

    def __init__(self, problem: Problem, integers: list[int], **functions: Any) -> None:
        x0, bounds = problem.x0, None if problem.bounds is None else problem.bounds.copy()
        x0[integers] = np.round(x0[integers])
        if bounds is not None:
            bounds[integers] = np.column_stack(
                [np.ceil(bounds[integers, 0]), np.floor(bounds[integers, 1])]
            )
            for i in np.flatnonzero(bounds[:, 0] > bounds[:, 1]):
                raise StarsError(f"problem {problem.name}: bounds[{i}] holds no integer.")
        super().__init__(
            problem.name, x0, bounds=bounds, h_opt=problem.h_opt, vectorized=True, **functions
        )
        self.integers, self.plausible = integers, problem.plausible


class _DeclaredIntegers(_Declared):
    def __init__(self, problem: Problem, integers: list[int]) -> None:
        super().__init__(
            problem,
            integers,
            f=problem.f if problem.has_exact_mean else None,
            simulate=problem.simulate if problem.is_simulator else None,
            maximize=problem.maximize,
            minimum=problem.minimum,
        )


class _DeclaredConstraints(_Declared):
    """The outputs are the cost, and for each limited output how far it lies beyond its limit.

    With a known minimum, `f` is a point's error, as for the built-in problems with constraints.
    Otherwise it is a merit function. A simulator without exact means gets those of fixed seeds.
    """

    offered_as = "constrained"

    def __init__(
        self,
        problem: Problem,
        integers: list[int],
        limits: dict[str, list[float]],
        known: list[KnownConstraint],
        post_replications: int,
    ) -> None:
        def simulate(points: Array, seeds: Array) -> Array:
            return self.combined(self.inequalities(points, self.draw(points, seeds)))

        @functools.lru_cache
        def mean(*x: float) -> Array:
            seeds = SEED_LIMIT + np.arange(post_replications)
            return self.draw(np.tile(x, (post_replications, 1)), seeds).mean(axis=0)

        super().__init__(
            problem, integers, f=self._score, simulate=simulate if problem.is_simulator else None
        )
        low, high = np.reshape(list(limits.values()), (-1, 2)).T
        self._problem, self._mean, self._best = problem, mean, problem.minimum
        self._signs = np.append(-1 if problem.maximize else 1, np.where(high < np.inf, 1, -1))
        self._origins = np.append(0, np.where(high < np.inf, high, low))
        self.widths, self.known = high - low, known
        self.traced = problem.has_exact_mean
        start = self.inequalities(self.x0[None], self.outputs(self.x0[None]))
        self._penalty = PENALTY * max(1.0, abs(start[0, 0]))
        if self._best is not None:
            self.optimum, self._scale = 0.0, error_scale(start[0], self._best)
            if start[0, 0] < self._best and not violation(start)[0]:
                raise StarsError(f"problem {self.name}: the feasible x0 is below the minimum.")

    def outputs(self, points: Array) -> Array:
        if not self._problem.has_exact_mean:
            return np.array([self._mean(*x) for x in points.tolist()])
        return self._signs * (self._problem._output_rows(points) - self._origins)

    def draw(self, points: Array, seeds: Array) -> Array:
        return self._signs * (self._problem._output_rows(points, seeds) - self._origins)

    def combined(self, rows: Array) -> Array:
        return rows[:, 0] + self._penalty * violation(rows)

    def _score(self, points: Array) -> Array:
        rows = self.inequalities(points, self.outputs(points))
        if self._best is None:
            return rows[:, 0] + MERIT_WEIGHT * np.maximum(violation(rows) - TOLERATED_VIOLATION, 0)
        return np.maximum(rows[:, 0] - self._best, 0) / self._scale + violation(rows)
