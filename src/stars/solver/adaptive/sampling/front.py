"""The Pareto front of a run's samples: their values against how far they are inside the limits.

Which sample is safe depends on σ, which changes during a run. The front holds the best one for
every σ, and it outlives the restarts that discard a search's samples.
"""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate


class Front(NamedTuple):
    """A row for each point, from the lowest value to the safest, with the means of its samples."""

    points: Array
    values: Array
    outputs: Array
    counts: Array

    @classmethod
    def empty(cls, n: int, m: int) -> Self:
        return cls(np.empty((0, n)), np.empty(0), np.empty((0, m)), np.empty(0))

    def after(
        self, points: Array, values: Array, outputs: Array, goal: Goal, sigmas: Array
    ) -> Self:
        """With a request's values (points, replicates) and outputs (points, replicates, m)."""
        good = values < BAD
        counts = good.sum(axis=1).astype(float)
        sums = np.where(good[..., None], np.dstack([values, outputs]), 0).sum(axis=1)
        points, counts = np.vstack([self.points, points]), np.append(self.counts, counts)
        sums = np.vstack(
            [np.column_stack([self.values, self.outputs]) * self.counts[:, None], sums]
        )
        # A repeat was not chosen for being low or inside, so it corrects a lucky first sample.
        keys = (points * np.cos(np.arange(points.shape[1]))).sum(axis=1)
        _, rows, which = np.unique(keys, return_index=True, return_inverse=True)
        counts, means = np.bincount(which, counts), np.zeros((rows.size, sums.shape[1]))
        np.add.at(means, which, sums)
        means /= np.maximum(counts, 1)[:, None]

        slacks = np.where(counts > 0, _slacks(means[:, 1:], goal, sigmas), -1)
        order = np.argsort(means[:, 0], kind="stable")
        safest_before = np.maximum.accumulate(np.append(0, slacks[order]))[:-1]
        kept = order[slacks[order] > tuning.FRONT_SPACING * safest_before]
        return type(self)(points[rows[kept]], means[kept, 0], means[kept, 1:], counts[kept])

    def lowest_inside(self, goal: Goal, margins: Array) -> PointEstimate | None:
        rows = np.flatnonzero((goal.excess(self.outputs, margins) <= 0).all(axis=1))
        if not rows.size:
            return None
        f, outputs = float(self.values[rows[0]]), np.outer([1, 0], self.outputs[rows[0]])
        # As with the oracle's best sample, only a repeated point has an error.
        error = float(self.counts[rows[0]] > 1) / BAD
        return PointEstimate(self.points[rows[0]], f, error, outputs)


def _slacks(outputs: Array, goal: Goal, sigmas: Array) -> Array:
    """By how many σ each row meets all limits. An exact output need only meet its own."""
    return (-goal.excess(outputs) / (sigmas[: goal.limited] + 1 / BAD)).min(axis=1)
