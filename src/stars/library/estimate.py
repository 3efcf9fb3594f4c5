"""Fresh samples as a mean and an honest error: for the answer, the start, the gain and a target."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array

# The spread of k samples is often too low, above all under skewed noise. Their standard error
# grows by the factor 1 + FEW_SAMPLES/(k − 1), so that two of them cover the truth in 90% of runs.
FEW_SAMPLES = 5.0
# Values this many median deviations out are failures of the simulator, not part of its mean.
GROSS = 1e4
# A run remembers so many distinct values. Until it has seen more than FEW, they may be discrete.
REMEMBERED, FEW = 16, 4


class Estimate(NamedTuple):
    mean: float = math.nan
    stderr: float = math.nan

    def minus(self, other: Self) -> Self:
        return type(self)(self.mean - other.mean, math.hypot(self.stderr, other.stderr))


def estimate(samples: Array, gap: float = 0.0) -> Estimate:
    """From the finite samples.

    Equal samples are no proof that there is no noise: a rarer value may not have come yet. So the
    spread allows for two more that lie `gap` away, which is 0 only if f is known to be exact.
    """
    samples = samples[np.isfinite(samples)]
    if samples.size < 2:
        return Estimate(*samples.tolist())
    middle = float(np.sort(samples)[(samples.size - 1) // 2])
    deviations = samples - middle
    if typical := float(np.sort(np.abs(deviations))[samples.size // 2]):
        deviations = deviations[np.abs(deviations) / GROSS <= typical]
    k, shift = deviations.size, float(deviations.mean())
    spread = math.hypot(*(deviations - shift), gap, gap) / math.sqrt(k - 1)
    return Estimate(middle + shift, spread / math.sqrt(k) * (1 + FEW_SAMPLES / (k - 1)))


def samples_for(stderr: float, sigma: float) -> int:
    """How many samples with noise σ give this standard error, with a margin."""
    return math.ceil(min(1.5 * sigma / stderr, 1e9) ** 2 + 2 * FEW_SAMPLES)


class DistinctValues(NamedTuple):
    """The latest distinct values of a run, which show whether they are discrete."""

    values: Array = np.empty(0)

    def after(self, samples: Array) -> Self:
        some = samples[:: max(1, samples.size // REMEMBERED)].tolist()
        distinct = dict.fromkeys(filter(math.isfinite, self.values.tolist() + some))
        return type(self)(np.array(list(distinct)[-REMEMBERED:]))

    @property
    def few(self) -> bool:
        return self.values.size <= FEW

    @property
    def gap(self) -> float:
        """The least distance between two values. A single value may be one of 0 and 1."""
        if self.values.size < 2:
            return float(np.abs(self.values).sum()) or 1.0
        return float(np.diff(np.sort(self.values)).min())
