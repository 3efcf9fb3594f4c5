"""Fresh samples as a mean and an honest error: for the answer, the start, the gain and a target."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array

# The spread of k samples is often too low, above all under skewed noise. Their standard error
# grows by the factor 1 + FEW_SAMPLES/(k − 1), so that two of them cover the truth in 90% of runs.
FEW_SAMPLES = 7.0
# What a model knows of the noise counts as at most so many more, as it may differ at the answer.
MOST_REPEATS = 15
# A value is a penalty for a failure, and no part of the mean, if it lies so many median deviations
# out and also so many times the size of f.
GROSS_DEVIATIONS, GROSS_SIZES = 1e4, 1e3
# A run remembers so many distinct values. Until it has seen more than FEW, they may be discrete.
REMEMBERED, FEW = 16, 4


class Estimate(NamedTuple):
    mean: float = math.nan
    stderr: float = math.nan

    def minus(self, other: Self) -> Self:
        return type(self)(self.mean - other.mean, math.hypot(self.stderr, other.stderr))


class Scales(NamedTuple):
    """What the rest of the run has shown."""

    # The least distance between two values, and the standard deviation of one. 0 if f is exact.
    gap: float = 0.0
    noise: float = 0.0
    # |f| at the start and at the incumbent, together.
    size: float = math.inf
    # How many repeats `noise` is worth.
    repeats: float = 0.0
    # The size of a rare event that equal samples may lack.
    jump: float = 0.0


def estimate(samples: Array, scales: Scales) -> Estimate:
    """From the finite samples.

    Equal samples are no proof that there is no noise: a rarer value may not have come yet. So the
    spread allows for two more that lie a gap away, or as far as the noise if most are equal.
    """
    samples = samples[np.isfinite(samples)]
    if samples.size < 2:
        return Estimate(*samples.tolist())
    middle = float(np.sort(samples)[(samples.size - 1) // 2])
    deviations = samples - middle
    typical = float(np.sort(np.abs(deviations))[samples.size // 2])
    gap = scales.gap if typical else max(scales.gap, scales.noise)
    if furthest := max(GROSS_DEVIATIONS * (typical or gap), GROSS_SIZES * scales.size):
        deviations = deviations[np.abs(deviations) <= furthest]
    k, shift = deviations.size, float(deviations.mean())
    spread = math.hypot(*(deviations - shift), gap, gap) / math.sqrt(k - 1)
    repeats = k - 1 + (known := min(scales.repeats, MOST_REPEATS) * (scales.noise > 0))
    pooled = math.hypot(
        spread * math.sqrt((k - 1) / repeats), scales.noise * math.sqrt(known / repeats)
    )
    stderr = max(spread, pooled) / math.sqrt(k) * (1 + FEW_SAMPLES / repeats)
    if not typical:
        stderr = max(stderr, error_from_rare_event(scales.jump, k))
    return Estimate(middle + shift, stderr)


def error_from_rare_event(size: float, samples: int) -> float:
    """By the rule of three, an event that k samples lack may have a chance of up to 3/k."""
    return size * 3 / (samples + 3) / 2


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
