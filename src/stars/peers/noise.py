"""What a careful user does about noise: measure it, average it, and fit a difference step to it.

Every sample that this takes is charged.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array

REPEATS = 5
# A second difference tells the curvature once it is this many times the noise.
SIGNAL_TO_NOISE = 30


def spread(samples: Array) -> float:
    """The standard deviation of the finite samples; exactly 0 if they are equal."""
    finite = samples[np.isfinite(samples)]
    return float(np.std(finite - finite[0], ddof=1)) if finite.size > 1 else 0.0


def roughness(fun: Callable[[Array], Any], x: Array, step: Array) -> float:
    """Noise that is a fixed function of x, from fourth differences of values along a short line.

    They cancel a cubic, and turn a variance of σ² into 70σ².
    """
    differences = np.diff(fun(x + np.arange(7)[:, None] * step), 4)
    level = float(np.sqrt(np.mean(differences**2) / 70))
    return level if np.isfinite(level) else 0.0


def forward_step(fun: Callable[[Array], Any], x: Array, size: Array) -> float | None:
    """The step, relative to `size`, at which a forward difference's bias and noise balance.

    None if repeats show no noise. With curvature c and noise σ, it is 8^¼·√(σ/c).
    """
    samples = fun(np.tile(x, (REPEATS, 1)))
    noise = spread(samples)
    if not noise:
        return None
    direction = size * np.resize([1.0, -1.0], x.size) / np.sqrt(x.size)
    for length in (1e-3, 1e-2, 1e-1, 1.0):
        sides = fun(x + np.outer([length, -length], direction))
        second_difference = abs(sides.sum() - 2 * np.nanmean(samples))
        if second_difference > SIGNAL_TO_NOISE * noise:
            break
    second_difference = np.fmax(second_difference, SIGNAL_TO_NOISE * noise)
    return 8**0.25 * length * float(np.sqrt(noise / second_difference))


def repeats_for(
    sample: Callable[[Array], Any], x0: Array, budget: int, points: float | None
) -> tuple[int, int]:
    """How many samples to average at each point, and the budget that is left.

    A solver that takes every value as exact stops early under noise, so the budget is spread over
    `points` times n + 1 points. If two samples at x0 agree, one for each point is enough.
    """
    spread = int(budget / (points * (x0.size + 1))) if points else 1
    if spread <= 1:
        return 1, budget
    return spread if np.ptp(sample(np.tile(x0, (2, 1))), axis=0).any() else 1, budget - 2


def averaged(fun: Callable[[Array], Any], repeats: int) -> Callable[[Array], Any]:
    return fun if repeats == 1 else lambda x: np.mean(fun(np.tile(x, (repeats, 1))))
