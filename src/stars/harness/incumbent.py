"""The history of the incumbent: the point that a solver would have returned at each moment."""

import math
from collections.abc import Callable

import numpy as np

from stars._types import Array
from stars.harness.record import Record
from stars.problems import Problem

# Where scoring is slow, it is done at so many budgets, the first of which is this fraction.
FEWEST_BUDGETS, MOST_BUDGETS, FIRST_BUDGET = 6, 24, 1 / 32


def is_traced(problem: Problem) -> bool:
    """Whether the true value is taken at every point that a solver samples or reports."""
    return problem.has_exact_mean and problem.traced


def scored_budgets(budget: int, cost: int) -> list[int]:
    """As many as take about one more budget, if each takes `cost`, within the limits above."""
    count = min(max(budget // cost, FEWEST_BUDGETS), MOST_BUDGETS)
    return sorted({int(spent) for spent in budget * np.geomspace(FIRST_BUDGET, 1, count)})


class Incumbent:
    """It is the last reported point, or before any report the point of the least sample."""

    def __init__(
        self,
        problem: Problem,
        record: Record,
        budgets: list[int] | None,
        score: Callable[[Array], float],
    ) -> None:
        """With `budgets`, only the incumbents that hold at those are scored."""
        self._record, self._score, self._budgets = record, score, budgets
        self.least_sample, self.point_of_least_sample = math.inf, problem.x0
        self.reported: Array | None = None
        # The present incumbent as bytes, and if it is still to be scored, since when it holds.
        self._present = problem.x0.tobytes()
        self._unscored: tuple[Array, int] | None = None
        self._scored_at = -1

    def sampled(self, x: Array, sample: float, named_at: int, value: float | None) -> None:
        """A sample below `least_sample`, with its true value if that is known."""
        self.least_sample, self.point_of_least_sample = sample, x.copy()
        if self.reported is None:
            self._move(self.point_of_least_sample, named_at, value)

    def report(self, x: Array, value: float | None) -> None:
        self.reported = x.copy()
        self._move(self.reported, self._record.evaluations, value)

    def before_spending(self, total: int) -> None:
        """Score the incumbent, unless there are budgets and the next evaluations pass none."""
        if self._budgets is None:
            self.settle()
        while self._budgets and self._budgets[0] < total:
            del self._budgets[0]
            self.settle()

    def settle(self) -> None:
        if self._unscored is not None:
            (x, named_at), self._unscored = self._unscored, None
            self._record.add_incumbent(named_at, self._value(x))

    def _move(self, x: Array, named_at: int, value: float | None) -> None:
        if (point := x.tobytes()) == self._present:
            return
        self._present, self._unscored = point, None
        if value is not None:
            self._record.add_incumbent(named_at, value)
            return
        self._unscored = x, named_at
        # Of further reports before the next evaluation, only the last can matter.
        if self._budgets is None and named_at != self._scored_at:
            self._scored_at = named_at
            self.settle()

    def _value(self, x: Array) -> float:
        return self._score(x) if np.isfinite(x).all() else math.inf
