"""How noisy the objective is, at the centre and above it, and whether its values are discrete."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.sampling.samples import BAD

# A difference below this fraction of a value is rounding.
ROUNDING = 1e-15
# From multiplicative noise to additive.
SHAPES = np.linspace(0, 1, 20)[:, None]


class Noise(NamedTuple):
    """A sample's standard deviation is `sigma` + `slope`·(its height above the centre), (1).

    Only differences of f enter, so a constant added to f changes nothing.
    """

    sigma: float = 0.0
    slope: float = 0.0
    # The variance that a slow drift of f adds with each evaluation, over σ².
    drift: float = 0.0
    # Whether a repeat ever gave another value.
    seen: bool = False
    # The gap between discrete values such as 0 and 1, or else 0.
    quantum: float = 0.0
    # The latest errors, with the levels of f where they were seen.
    levels: Array = np.empty(0)
    errors: Array = np.empty(0)
    # The latest large difference between two samples of one point. σ ignores a rare one.
    jump: float = 0.0

    def after_difference(self, difference: float) -> Self:
        """The jump follows noise that falls with f, but not the ties between two rare events."""
        is_large = self.jump < tuning.CONTRADICTION * difference and ROUNDING < difference < BAD / 2
        return self._replace(jump=difference) if is_large else self

    def at(self, height: Array | float) -> Array:
        return self.sigma + self.slope * np.maximum(height, 0)

    def with_sigma(self, sigma: float) -> Self:
        """Equal discrete values prove little: a rarer one may just not have come yet."""
        return self._replace(sigma=max(sigma, tuning.LEAST_OF_QUANTUM * self.quantum))

    def after_replicates(self, values: Array, expected: float, f: float) -> Self:
        """The estimate at the level f, after several samples of one point."""
        values = values[values < BAD]
        if values.size < 2:
            return self
        self = self.after_difference(float(np.ptp(values)))
        if values.size > tuning.REPEATS_PER_POINT:
            # Many samples enter as a few of their typical size, without the far outliers.
            gaps = np.abs(values - np.median(values))
            reach = tuning.FAR_OUT * max(float(np.median(gaps)), self.sigma)
            usual = gaps[gaps <= reach] if reach else gaps
            errors = np.full(tuning.REPEATS_PER_POINT, math.sqrt(np.mean(usual**2)))
        else:
            errors = np.diff(values) / math.sqrt(2)
        if self.sigma:
            # One penalty among few repeats would pass for a huge σ.
            errors = np.minimum(np.abs(errors), tuning.CONTRADICTION * self.at(expected - f))
        if self.levels.size and self.levels[-1] - f < self.sigma:
            # Some simulators often tie. While f stands still, that is no sign of less noise.
            errors = np.where(
                np.abs(errors) < tuning.TIED_REPEATS * self.sigma, self.sigma / 2, errors
            )
        noise = self.after_repeats(np.full(errors.size, expected), errors, f)
        return noise._replace(slope=max(noise.slope, self.slope))

    def after_repeats(self, levels: Array, errors: Array, f: float) -> Self:
        """The estimate at the level f, after single samples were off by `errors` at `levels`."""
        errors = np.where(np.abs(errors) > ROUNDING * np.abs(levels), np.abs(errors), 0.0)
        if not (errors.any() or (errors.size and self.errors.size)):
            return self
        # Values are in units of f(x0), whose rounding can stay in f long after it has fallen.
        seen, largest = self.seen or bool(errors.max() > ROUNDING), 2 * float(errors.max())
        levels = np.concatenate([self.levels, levels])[-tuning.NOISE_MEMORY :]
        errors = np.concatenate([self.errors, errors])[-tuning.NOISE_MEMORY :]
        sigma, slope = _fit(np.maximum(levels - f, 0), errors)
        sigma = sigma or self.sigma / 2
        noise = self._replace(slope=slope, seen=seen, levels=levels, errors=errors)
        return noise.with_sigma(sigma).after_difference(largest)


def _fit(heights: Array, errors: Array) -> tuple[float, float]:
    """σ and its slope, from the likeliest depth in σ = slope·(height + depth).

    The errors are taken to follow Student's t with 3 degrees of freedom, so one wild one is weak.
    """
    if not errors.any():
        return 0.0, 0.0
    errors = np.maximum(errors, max(1e-3 * errors[errors > 0].min(), errors.max() / math.sqrt(BAD)))
    weights = tuning.NOISE_FADING ** np.arange(errors.size)[::-1]
    fractions = weights / weights.sum()
    shallow = max(heights[-1], errors[-1]) / 10
    depths = shallow * (1e4 * max(heights.max() / shallow, 1)) ** SHAPES
    ratios = errors / (heights + depths)
    slopes = np.exp(np.log(ratios) @ fractions)[:, None]
    for _ in range(4):
        slopes = slopes * np.sqrt((4 - 12 / (3 + (ratios / slopes) ** 2)) @ fractions)[:, None]
    misfit = np.log(slopes * (heights + depths)) + 2 * np.log1p((ratios / slopes) ** 2 / 3)
    evidence = -misfit @ weights
    # Too high a σ only prompts a repeat, while too low a one misleads the model.
    best = np.flatnonzero(evidence > evidence.max() - 1)[-1]
    sigma = float(slopes[best, 0] * depths[best, 0]) * tuning.NORMAL_OVER_T
    return sigma, 0.0 if best == len(depths) - 1 else min(float(slopes[best, 0]), 2.0)


class Levels(NamedTuple):
    recent: Array = np.empty(0)
    # The least gap between the levels, or 0 while the values are continuous.
    quantum: float = 0.0

    def quantum_beside(self, gain: float) -> float:
        """Levels that are tiny beside the run's gain only show that it has converged."""
        return self.quantum if self.quantum > 1e-6 * gain else 0.0

    def after(self, values: Array) -> Self:
        values = values.ravel()[-tuning.DISCRETE_WINDOW :]
        if self.recent.size and (spread := np.ptp(self.recent)):
            # A penalty repeats too, but it is no level of the noise.
            values = values[values < self.recent.max() + tuning.DISCRETE_PENALTY * spread]
        recent = np.concatenate([self.recent, values[values < BAD]])[-tuning.DISCRETE_WINDOW :]
        levels, quantum = sorted(set(recent.tolist())), self.quantum
        if 2 * len(levels) > tuning.DISCRETE_WINDOW:
            quantum = 0.0
        elif 1 < len(levels) <= recent.size // tuning.DISCRETE_REPEATS:
            gap = float(np.diff(levels).min())
            quantum = gap if gap > 100 * ROUNDING * abs(levels[0]) else quantum
        return type(self)(recent, quantum)
