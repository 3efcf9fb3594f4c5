"""Problems that show a solver more than one number, or that want integers."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stars._types import Array
from stars.problems.functions import Function
from stars.problems.problem import Problem

# The weight of the violation, for a solver that takes no limits.
PENALTY = 10
# A function's mixed version reaches this far from x0, and its integers take these steps.
REACH, STEPS = 3, (0.5, 0.25, 0.1)
# The variables of these functions span many decades, so no such grid fits them.
NO_GRID = ("mixed-units", "rates")


class KnownConstraint(NamedTuple):
    """`lower` ≤ `terms` ≤ `upper`, for a matrix or a function of one point. It has no noise."""

    terms: Any
    lower: Array
    upper: Array

    def values(self, points: Array) -> Array:
        if callable(self.terms):
            return np.array([np.ravel(self.terms(x)) for x in points.copy()], dtype=float)
        # Row by row, so that a point's values do not depend on its batch.
        return np.vecdot(self.terms, points[:, None])

    def excess(self, points: Array) -> Array:
        """A column for each finite limit, which holds where that is at most 0."""
        values, above, below = self.values(points), self.upper < np.inf, self.lower > -np.inf
        return np.hstack(
            [values[:, above] - self.upper[above], self.lower[below] - values[:, below]]
        )

    def for_scipy(self) -> Any:
        from scipy.optimize import LinearConstraint, NonlinearConstraint

        limits = self.lower.copy(), self.upper.copy()
        if callable(self.terms):
            return NonlinearConstraint(self.terms, *limits)
        return LinearConstraint(self.terms.copy(), *limits)


class Structured(Problem):
    """A sample is a row of outputs, and a study's noise falls on each. `f` judges the answer."""

    # The parameter by which a solver asks for whole rows.
    offered_as = ""
    integers: Sequence[int] = ()
    # The outputs after the first that must be at most 0: for each, how far below 0 it may be.
    widths: Array = np.empty(0)
    known: Sequence[KnownConstraint] = ()

    @property
    def constraints(self) -> int:
        return self.widths.size

    def outputs(self, points: Array) -> Array:
        """The noise-free rows (k, m) at a batch (k, n)."""
        return self.f(points)[:, None]

    def draw(self, points: Array, seeds: Array) -> Array:
        """A simulator's rows, with its own noise."""
        return self.simulate(points, seeds)[:, None]

    def inequalities(self, points: Array, rows: Array, with_known: bool = True) -> Array:
        """Rows of outputs, with further columns for second limits and for known constraints."""
        further = [one.excess(points) for one in self.known if with_known]
        if (two_sided := np.flatnonzero(self.widths < np.inf)).size:
            further.insert(0, -rows[:, 1 + two_sided] - self.widths[two_sided])
        return np.hstack([rows, *further]) if further else rows

    def violation_at(self, x: Array) -> float:
        return float(violation(self.inequalities(x[None], self.outputs(x[None])))[0])

    def combined(self, rows: Array) -> Array:
        """One number for each row, for a solver that takes no more."""
        return rows[:, 0]

    def rounded(self, x: Array) -> Array:
        return np.where(np.isin(np.arange(self.n), self.integers), np.round(x), x)


class Residuals(Structured):
    """A sum of squares whose residuals are the outputs."""

    offered_as = "residuals"

    def __init__(self, squares: Problem) -> None:
        super().__init__(
            squares.name,
            squares.x0,
            residuals=squares.residuals,
            vectorized=True,
            minimum=squares.minimum,
        )

    def outputs(self, points: Array) -> Array:
        return self.residuals(points)

    def combined(self, rows: Array) -> Array:
        return np.vecdot(rows, rows)


class Programme(NamedTuple):
    """`formula` maps the variables to the cost and the constraints, which hold at or below 0."""

    formula: Callable[..., Sequence[Any]]
    x0: Sequence[float]
    best: float
    bounds: Any = None


class Constrained(Structured):
    """The outputs are the cost, in units of `scale`, and then the constraints.

    `f` is the error of a point: its cost above the best, plus its violation.
    """

    offered_as = "constrained"
    optimum = 0.0

    def __init__(self, name: str, programme: Programme, simulate: Any = None) -> None:
        super().__init__(
            name,
            programme.x0,
            f=self._error,
            simulate=simulate,
            bounds=programme.bounds,
            vectorized=True,
        )
        self.programme = programme
        start = np.ravel(programme.formula(*self.x0[:, None]))
        self.scale = error_scale(start, programme.best)
        self.widths = np.full(start.size - 1, np.inf)

    def outputs(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            cost, *constraints = self.programme.formula(*points.T)
        return np.column_stack([cost / self.scale, *constraints])

    def combined(self, rows: Array) -> Array:
        return rows[:, 0] + PENALTY * violation(rows)

    def _error(self, points: Array) -> Array:
        rows = self.outputs(points)
        return np.maximum(rows[:, 0] - self.programme.best / self.scale, 0) + violation(rows)


def error_scale(start: Array, best: float) -> float:
    """The unit of the cost in a point's error, from the cost and the constraints at x0."""
    gap = float(start[0] - best)
    scale = abs(best) or abs(gap) or 1.0
    # A feasible start has an error of at least 1. Otherwise one that is close to the best would
    # earn digits for nothing.
    return min(scale, gap) if gap > 0 and (start[1:] <= 0).all() else scale


def violation(rows: Array) -> Array:
    """The most by which each row breaks a constraint."""
    return rows[:, 1:].max(axis=1, initial=0)


class Mixed(Structured):
    """A function in a box, with `count` of its variables, evenly spread, on a grid.

    Such a variable counts the steps from the grid's lower end. The grid passes through the
    function's minimiser, so the minimum stays.
    """

    def __init__(self, function: Function, count: int) -> None:
        x0, best = function.x0, function._minimiser
        box = np.column_stack([x0 - REACH, x0 + REACH])
        if function.bounds is not None:
            box = np.where(np.isfinite(function.bounds), function.bounds, box)
        discrete = np.arange(count) * function.n // count
        steps, origin = np.ones(function.n), np.zeros(function.n)
        steps[discrete] = np.resize(STEPS, count)
        origin[discrete] = (best - steps * np.floor((best - box[:, 0]) / steps))[discrete]
        x0, box = (x0 - origin) / steps, (box - origin[:, None]) / steps[:, None]
        x0[discrete] = np.round(x0[discrete])
        box[discrete, 0], box[discrete, 1] = 0, np.floor(box[discrete, 1])
        super().__init__(
            function.name,
            x0,
            f=lambda points: function.f(origin + steps * points),
            bounds=box,
            vectorized=True,
        )
        self.integers, self.optimum = discrete.tolist(), function.optimum
        self.minimiser = (best - origin) / steps
