"""The samples at the incumbent: the estimate of an algorithm that gives no verdict."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array


class Moments(NamedTuple):
    """The number, mean and sum of squared deviations of some finite samples."""

    size: int = 0
    mean: float = math.nan
    squares: float = 0.0

    @np.errstate(over="ignore")
    def add(self, samples: Array) -> Self:
        samples = samples[np.isfinite(samples)]
        if not samples.size:
            return self
        # Measured from a sample, so that equal values give exactly that value and no spread.
        origin = self.mean if self.size else float(samples[0])
        deviations = samples - origin
        size = self.size + samples.size
        shift = float(deviations.sum()) / size
        squares = self.squares + float(deviations @ deviations) - size * shift * shift
        return type(self)(size, origin + shift, max(squares, 0.0))

    @property
    def stderr(self) -> float:
        return math.sqrt(self.squares / (self.size - 1) / self.size) if self.size > 1 else math.nan


class Incumbent(NamedTuple):
    """The samples that got a point accepted lean low, so later ones are preferred to them."""

    accepted: Moments = Moments()
    fresh: Moments = Moments()
    attempts: int = 0

    def add(self, samples: Array) -> Self:
        return self._replace(fresh=self.fresh.add(samples), attempts=self.attempts + samples.size)

    def moved(self, accepted: Array) -> Self:
        return type(self)(Moments().add(accepted))

    @property
    def estimate(self) -> Moments:
        if self.fresh.size > 1:
            return self.fresh
        if not self.fresh.size:
            return self.accepted
        return self.accepted.add(np.array([self.fresh.mean]))
