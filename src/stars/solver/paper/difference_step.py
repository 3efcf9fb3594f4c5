"""The noise level and the best difference step, after Moré and Wild.

"Estimating computational noise" (2011) reads the noise from a table of differences along a
line. "Estimating derivatives of noisy simulations" (2012) balances it against the curvature.
"""

import math
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.protocol import Request, Sampling

TABLE_POINTS = 9
ATTEMPTS = 6
# A second difference this many times the noise gives the curvature to a few per cent.
CLEAR_SIGNAL = 100
# The squared differences of larger values would overflow.
LARGEST = 1e150


class NoiseAndCurvature(NamedTuple):
    noise: float
    curvature: float

    def forward_step(self, samples: int = 1) -> float:
        """The step with the least mean square error, for means of so many samples."""
        return 8**0.25 * math.sqrt(self.noise / math.sqrt(samples) / self.curvature)

    def second_difference_step(self, samples: int = 1) -> float:
        return math.sqrt(CLEAR_SIGNAL * self.noise / math.sqrt(samples) / self.curvature)


def noise_level(values: Array) -> float | None:
    """The noise in equally spaced values, or None if the smooth part hides it."""
    levels, mixed_signs = [], []
    for order in range(1, len(values) - 1):
        values = np.diff(values)
        levels.append(math.sqrt(np.mean(values**2) / math.comb(2 * order, order)))
        mixed_signs.append(values.min() < 0 < values.max())
    for order in range(len(levels) - 2):
        three = levels[order : order + 3]
        if max(three) == 0 or (mixed_signs[order] and max(three) <= 4 * min(three)):
            return levels[order]
    return None


def measure_line(
    x: Array, direction: Array, bounds: tuple[Array, Array] | None, longest: float
) -> Sampling[NoiseAndCurvature]:
    """Noise and curvature at x, from single samples no further away than `longest`·direction."""
    lower, upper = bounds or (-np.inf, np.inf)

    def line(distances: Array) -> Array:
        # Near a bound the line moves inward as a whole, so that it stays straight.
        margin = np.abs(distances).max() * np.abs(direction)
        middle = np.clip(x, lower + margin, upper - margin)
        return np.clip(middle + distances[:, None] * direction, lower, upper)

    spacing, noise, centre = 1e-5 * longest, None, 0.0
    for _ in range(3):
        values = (yield Request(line(spacing * np.arange(TABLE_POINTS)), 1)).ravel()
        values = values[np.abs(values) < LARGEST]
        if len(values) > TABLE_POINTS // 2:
            centre, noise = float(np.median(values)), noise_level(values)
        if noise is not None:
            break
        spacing /= 100
    noise = max(noise or 0.0, np.finfo(float).eps * (abs(centre) or 1.0))

    # Look for a step whose second difference stands clear of the noise, but not by far.
    step = min(longest, (noise / max(abs(centre), 1.0)) ** 0.25)
    curvature = noise / longest**2
    for _ in range(ATTEMPTS):
        behind, at, ahead = (yield Request(line(step * np.array([-1.0, 0, 1])), 1)).ravel()
        bend = max(abs(behind - 2 * at + ahead), noise)
        if not bend < LARGEST:
            step = longest = step / 10
            continue
        curvature, signal = bend / step**2, bend / noise / CLEAR_SIGNAL
        if 0.3 <= signal <= 100 or (signal < 1 and step == longest):
            break
        step = min(longest, step * math.sqrt(2 / signal))
    return NoiseAndCurvature(float(noise), float(curvature))
