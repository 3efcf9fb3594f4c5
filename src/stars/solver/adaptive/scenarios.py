"""Common random numbers: the search minimises the mean over a few seeds, and then over more."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.samples import BAD

# Three seeds are the fewest that show how much a gain depends on them.
FIRST_COUNT, GROWTH = 3, 3
# Progress is tested after this many (n + 2) points, and a stage must afford that many.
REVIEW, STAGE = 2.0, 5.0
# A gain of fewer standard errors over the seeds may be a gain on these seeds alone.
SIGNIFICANT = 1.5
# Seeds help while they remove at least this share of the noise.
HELPFUL = 0.5
# With more seeds the search probes at least this share of its first steps again.
STAGE_RADIUS = 0.5


class Scenarios(NamedTuple):
    size: int = FIRST_COUNT
    # Each seed's value at the best point so far, and at the best point of the last review.
    best: Array | None = None
    reviewed: Array | None = None
    points: int = 0

    @property
    def deviation(self) -> float:
        """That of a single sample at the best point, over the seeds."""
        return 0.0 if self.best is None else float(np.std(self.best, ddof=1))

    def after(self, values: Array) -> tuple[Self, Array]:
        """Note values (k, count), and give their means (k, 1)."""
        good = values < BAD
        # A seed on which the simulator fails now and then counts as it did at the best point.
        if not good.all():
            usual = 0 if self.best is None else self.best
            shifts = np.where(good, values - usual, 0).sum(axis=1) / np.maximum(good.sum(axis=1), 1)
            values = np.where(good, values, usual + shifts[:, None])
        means = np.where(2 * good.sum(axis=1) > self.size, values.sum(axis=1) / self.size, BAD)
        best, lowest = self.best, int(np.argmin(means))
        if means[lowest] < (BAD if best is None else best.mean()):
            best = values[lowest].copy()
        reviewed = best if self.reviewed is None else self.reviewed
        return type(self)(self.size, best, reviewed, self.points + len(values)), means[:, None]

    def help(self, sigma: float) -> bool:
        """Whether the noise that remains in a mean is well below that of independent seeds."""
        return sigma <= HELPFUL * self.deviation / math.sqrt(self.size)

    def reviewed_for(self, n: int, room: int, converged: bool) -> Self:
        """More seeds, if the budget allows and the last gains may be luck. Then `best` is None."""
        due = converged or self.points >= REVIEW * (n + 2)
        if self.best is None or self.reviewed is None or not due:
            return self
        gains = self.reviewed - self.best
        doubtful = gains.mean() <= SIGNIFICANT * np.std(gains, ddof=1) / math.sqrt(self.size)
        affordable = int(room / (STAGE * (n + 2)))
        # A count after which no larger one fits takes all that is left.
        count = GROWTH * self.size
        count = count if affordable > (GROWTH + 1) * count / 2 else affordable
        if (doubtful or converged) and count > 1.5 * self.size and self.deviation:
            return type(self)(count)
        return self._replace(reviewed=self.best, points=0)
