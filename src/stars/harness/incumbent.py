"""The history of the incumbent: the point that a solver would have returned at each moment."""

import math
from collections.abc import Callable

import numpy as np

from stars._types import Array
from stars.harness.record import RunRecord
from stars.problems import Problem

# Where scoring is slow, the incumbent is scored at 6 to 24 budgets only. The first of them is
# 1/32 of the run's budget.
FEWEST_BUDGETS, MOST_BUDGETS, FIRST_BUDGET = 6, 24, 1 / 32


def is_traced(problem: Problem) -> bool:
    """Whether the true value is taken at every point that a solver samples or reports."""
    return problem.has_exact_mean and problem.traced


def scored_budgets(budget: int, cost: int) -> list[int]:
    """The budgets at which the incumbent is scored, if one score takes `cost` evaluations.

    Within the limits above, all the scores together cost about as much as the run.
    """
    count = min(max(budget // cost, FEWEST_BUDGETS), MOST_BUDGETS)
    return sorted({int(spent) for spent in budget * np.geomspace(FIRST_BUDGET, 1, count)})


class IncumbentHistory:
    """It is the last reported point, or before any report the point of the least sample."""

    def __init__(
        self,
        problem: Problem,
        record: RunRecord,
        budgets: list[int] | None,
        score: Callable[[Array], float],
    ) -> None:
        """With `budgets`, only the incumbents that hold at those are scored."""
        self._record, self._score, self._budgets = record, score, budgets
        self.least_sample, self.point_of_least_sample = math.inf, problem.x0
        self.reported: Array | None = None
        # `_present` is the incumbent as bytes. Until it is scored, `_unscored` has the point and
        # the number of evaluations at which it became the incumbent.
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
        """Score the incumbent if the next evaluations pass a scored budget, or if all count."""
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
        # The first report after an evaluation is scored at once. Of any further ones before the
        # next evaluation only the last matters, so those wait.
        if self._budgets is None and named_at != self._scored_at:
            self._scored_at = named_at
            self.settle()

    def _value(self, x: Array) -> float:
        return self._score(x) if np.isfinite(x).all() else math.inf
