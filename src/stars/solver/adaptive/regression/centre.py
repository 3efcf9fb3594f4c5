"""The point that a search stands on, and when it moves."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.sampling.noise import SIGNIFICANT
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate

# With a clear signal, a step may seem this many standard deviations uphill.
ALLOWED_RISE = 2.0


class Tried(NamedTuple):
    """New points, the trial first, with their values and what the model had expected."""

    points: Array
    values: Array
    first_samples: Array
    expected: Array
    deviations: Array


class Centre(NamedTuple):
    x: Array
    # The estimate of f there with its standard error, and one raw sample to compare repeats with.
    f: float
    error: float
    value: float
    # The estimate when the noise was last measured, and whether a repeat has borne `value` out.
    checked_at: float = math.inf
    verified: bool = False

    @property
    def estimate(self) -> PointEstimate:
        return PointEstimate(self.x, self.f, self.error)

    def after_clear(self, tried: Tried, sigma: float) -> Self:
        """The trial point unless it is higher, or a probe that is clearly lower than both."""
        values = tried.values
        lower = values.min() < min(values[0], self.f) - SIGNIFICANT * sigma
        row = int(values.argmin()) if lower else 0
        if not values[row] < self.f + ALLOWED_RISE * sigma:
            return self
        if abs(tried.expected[row] - values[row]) < SIGNIFICANT * sigma:
            return self._as_modelled(tried, row, sigma)
        value = float(tried.first_samples[row])
        return type(self)(
            tried.points[row].copy(), float(values[row]), sigma, value, self.checked_at
        )

    def after_noisy(self, tried: Tried, sigma: float) -> Self:
        """The model knows more than one value does: the trial point, unless that refutes it."""
        good = tried.values[tried.values < BAD]
        if good.size and tried.values[0] < max(self.f + SIGNIFICANT * sigma, np.median(good)):
            return self._as_modelled(tried, 0, sigma)
        return self

    def checked(self) -> Self:
        return self._replace(checked_at=self.f)

    def _as_modelled(self, tried: Tried, row: int, sigma: float) -> Self:
        f, value = float(tried.expected[row]), float(tried.first_samples[row])
        error = min(math.hypot(self.error, tried.deviations[row]), sigma)
        return type(self)(tried.points[row].copy(), f, error, value, self.checked_at)
