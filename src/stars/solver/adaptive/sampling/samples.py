"""The samples that a search remembers."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array

# What stands for NaN and infinity. Its square is still finite.
BAD = 1e100


NO_OUTPUTS = np.empty((2, 0))


class PointEstimate(NamedTuple):
    x: Array
    f: float
    error: float
    # The means and standard errors (2, m) of the limited outputs and the residuals.
    outputs: Array = NO_OUTPUTS
    # By how much they miss the limits, and what the error of those that bind is worth in f.
    violation: float = 0.0
    limit_error: float = 0.0

    def gain_over(self, other: Self) -> tuple[float, float]:
        """How much better this is, feasibility first, and the standard error of that."""
        if self.violation != other.violation:
            return math.copysign(math.inf, other.violation - self.violation), 0.0
        return other.f - self.f, math.hypot(
            self.error, other.error, self.limit_error, other.limit_error
        )


class Samples(NamedTuple):
    """A row for each point, the newest last."""

    points: Array
    values: Array
    # The replicates behind each value, and how many evaluations came before them.
    counts: Array
    times: Array
    # A further variance for each value that looks like an outlier.
    outlier_variances: Array
    # Values with equal numbers share their seeds.
    seeds: Array
    # The limited outputs, then any residuals. A plain number has neither.
    outputs: Array

    @classmethod
    def of(
        cls,
        points: Array,
        values: Array,
        count: int = 1,
        time: int = 0,
        outlier_variances: Array | None = None,
        seed: Array | int = 0,
        outputs: Array | None = None,
    ) -> Self:
        k = len(points)
        outlier_variances = np.zeros(k) if outlier_variances is None else outlier_variances
        times = time + count * np.arange(k)
        outputs = np.empty((k, 0)) if outputs is None else outputs
        return cls(
            points, values, np.full(k, count), times, outlier_variances, np.full(k, seed), outputs
        )

    def joined(self, newer: Self, capacity: int = 0) -> Self:
        """These and the newer ones; with a `capacity`, only that many of the last."""
        pairs = zip(self, newer, strict=True)
        return type(self)(*(np.concatenate(pair)[-capacity:] for pair in pairs))

    def rows(self, chosen: Array) -> Self:
        return type(self)(*(column[chosen] for column in self))

    def after(self, first: int) -> Self:
        """The rest, as if those had not been taken."""
        rest = self.rows(np.arange(first, len(self.values)))
        return rest._replace(times=rest.times - first)

    def by_point(self) -> Self:
        """A row for each point, in the order of their first samples, with the good ones' means."""
        _, firsts, which = np.unique(self.points, axis=0, return_index=True, return_inverse=True)
        if len(firsts) == len(self.points):
            return self
        rows = np.sort(firsts)
        weights = (firsts[which.ravel()] == rows[:, None]) * (self.values < BAD)
        counts = weights.sum(axis=1)
        columns = np.nan_to_num(np.column_stack([self.values, self.outputs]))
        # Measured from the least, so that equal values give exactly that value.
        least = np.where(weights[..., None], columns, BAD).min(axis=1)
        means = (
            least
            + (weights[..., None] * (columns - least[:, None])).sum(axis=1)
            / counts.clip(1)[:, None]
        )
        outputs = np.where(counts[:, None] > 0, means[:, 1:], np.nan)
        return self.rows(rows)._replace(values=means[:, 0], counts=counts.clip(1), outputs=outputs)

    def pooled_deviation(self) -> float:
        """Of the values at repeated points, or 0 if there are fewer than three repeats."""
        good = self.rows(self.values < BAD)
        which = np.unique(good.points, axis=0, return_inverse=True)[1].ravel()
        means = np.bincount(which, good.values) / np.bincount(which)
        if (repeats := which.size - means.size) < 3:
            return 0.0
        return math.sqrt(np.sum((good.values - means[which]) ** 2) / repeats)

    def with_outlier_variances(self, rows: Array, outlier_variances: Array) -> Self:
        column = self.outlier_variances.copy()
        column[rows] = outlier_variances
        return self._replace(outlier_variances=column)

    def outputs_at(self, point: Array, value: float) -> Array:
        """Those of the nearest sample, or of several there, the one whose value is nearest."""
        distances = np.abs(self.points - point).sum(axis=1) + BAD * np.isnan(self.outputs[:, 0])
        return self.outputs[np.lexsort([np.abs(self.values - value), distances])[0]]

    def corrected(self, point: Array, value: float) -> Self:
        """With a value that repeats have confirmed in place of all taken at that point."""
        # A bad sample has no outputs to go with the value.
        there = (self.points == point).all(axis=1) & ~np.isnan(self.outputs).any(axis=1)
        return self._replace(
            values=np.where(there, value, self.values),
            counts=np.where(there, np.maximum(self.counts, 2), self.counts),
            outlier_variances=np.where(there, 0.0, self.outlier_variances),
        )


def robust_means(values: Array, expected: Array | float, reach: Array | float) -> Array:
    """Each row's mean, in which values further than `reach` from its median fade out.

    The `expected` value casts the deciding vote in rows of even length.
    """
    count = values.shape[1]
    if count == 1:
        return values[:, 0]
    votes = values
    if not count % 2:
        votes = np.column_stack([values, np.broadcast_to(expected, len(values))])
    middle = np.sort(votes, axis=1)[:, count // 2, None]
    gaps = values - middle
    excess = np.minimum(np.abs(gaps) / (np.reshape(reach, (-1, 1)) + 1 / BAD), 1e70)
    weights = np.maximum(1, excess) ** -4.0
    return middle[:, 0] + (gaps * weights).sum(axis=1) / weights.sum(axis=1)
