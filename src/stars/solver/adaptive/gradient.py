"""The gradient in a random subspace, with what the same samples say of noise and bias."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive.noise_model import NoiseModel
from stars.solver.protocol import Sampling

# Estimates at the incumbent plus these whitened offsets.
Probe = Callable[[Array], Sampling[Array]]

BLOCK_NUMBERS = 2**17
# Neighbours this close, in units of h, differ by noise alone. Unlike repeats of one point they
# also show noise that is a fixed function of x, such as a solver's tolerance.
JITTER = 1e-5
# The share of a typical slope up to which bias is no reason for a shorter step.
HARMLESS_BIAS = 0.02
# The measured bias has noise in it, and is from few directions: discount it, and follow in part.
BIAS_WEIGHT = 0.7
STEP_GAIN = 0.6
STEP_FACTORS = np.geomspace(0.01, 4, 53)


class Slopes(NamedTuple):
    gradient: Array
    # The mean over the directions of |f(x + h) − 2f(x) + f(x − h)|.
    bend: float
    # The mean square of the slopes' error from third derivatives, with some noise in it.
    bias: float
    # How much larger the bend is at 2h: 4 on a quadratic, 1 on the plateau around a well.
    bend_growth: float
    # The share of directions with a good point on at least one side.
    usable: float
    f: float
    noise: NoiseModel


def block_size(n: int) -> int:
    """How many directions are held in memory at once."""
    return max(16, BLOCK_NUMBERS // n)


def checked_directions(p: int) -> int:
    return min(4, 1 + p // 16)


def cost(p: int) -> int:
    return 2 * p + 2 * checked_directions(p) + 5


def measure_slopes(
    probe: Probe,
    directions: Callable[[int, int], Array],
    p: int,
    h: float,
    samples: int,
    noise: NoiseModel,
) -> Sampling[Slopes]:
    """Central differences along p directions, a few of them also at twice the step."""
    checked = h * directions(0, checked_directions(p))
    n, jitter = checked.shape[1], JITTER * checked[0]
    neighbours = [jitter, -jitter, checked[0] + jitter, checked[0] - jitter]
    extra = np.vstack([np.zeros(n), *neighbours, 2 * checked, -2 * checked])
    gradient, bends, usable = np.zeros(n), np.empty(0), 0
    for first in range(0, p, block_size(n)):
        block = directions(first, min(first + block_size(n), p))
        values = yield from probe(np.vstack([extra[: 0 if first else None], h * block, -h * block]))
        ahead, behind = values[-2 * len(block) :].reshape(2, -1)
        if not first:
            f = _finite_mean(values[:3])
            noise = _learn_noise(noise, values[:5], ahead[0], behind[0], samples)
            far_ahead, far_behind = values[5 : len(extra)].reshape(2, -1)
            gaps = (far_ahead - far_behind) / 2 - (ahead - behind)[: len(checked)]
            bias = _finite_mean((gaps / (6 * h)) ** 2)
            near = np.abs(ahead + behind - 2 * f)[: len(checked)].sum()
            growth = float(np.abs(far_ahead + far_behind - 2 * f).sum() / near)
        usable += int(np.sum(np.isfinite(ahead) | np.isfinite(behind)))
        bends = np.append(bends, np.abs(ahead + behind - 2 * f))
        gradient += finite_or_zero(rise(ahead, behind, f) / h) @ block
    return Slopes(gradient, _finite_mean(bends), bias, growth, usable / p, f, noise)


def rise(ahead: Array, behind: Array, centre: float) -> Array:
    """Half the central difference.

    Beside a bad point the other side's difference counts, and only if it leads downhill away from
    that point. So the search slides along a forbidden region instead of pressing against it.
    """
    one_sided = np.where(np.isnan(ahead), np.fmax(centre - behind, 0), np.fmin(ahead - centre, 0))
    return np.where(np.isnan(ahead - behind), one_sided, (ahead - behind) / 2)


def _learn_noise(
    noise: NoiseModel, near: Array, ahead: float, behind: float, samples: int
) -> NoiseModel:
    """Learn from the second differences over the jitter, at x and at x + h."""
    centres = np.array([near[0], ahead])
    wobbles = near[[1, 3]] + near[[2, 4]] - 2 * centres
    # What curvature alone explains is no noise.
    wobbles[np.abs(wobbles) < 30 * JITTER**2 * abs(ahead + behind - 2 * near[0])] = 0
    return noise.updated(centres, wobbles * math.sqrt(samples / 6))


def slope_noise(found: Slopes, h: float, samples: int, factors: Array | float = 1.0) -> Array:
    """The standard deviation of a slope, if h were these factors longer."""
    values = abs(found.f) + found.bend * factors**2 / 2
    return found.noise.deviation(values) / (math.sqrt(2 * samples) * h * factors)


def better_step(found: Slopes, p: int, h: float, samples: int) -> tuple[float, float]:
    """h moved toward the least total error of noise and bias, and the h with the least noise.

    The second is finite where the noise grows with f.
    """
    if found.usable < 0.3 or not math.isfinite(found.bias):
        return (h / 3, h / 3) if found.usable < 0.3 else (0.8 * h, h)
    if not found.bend and not found.gradient.any():
        return 10 * h, 10 * h
    now = slope_noise(found, h, samples)
    if np.linalg.norm(found.gradient) < 2 * now * math.sqrt(p):
        # No slope shows. Either nothing else does at this distance, or h overshoots a well.
        if found.bend < 6 * now * h:
            return 3 * h, 3 * h
        if found.bend > 10 * now * h and found.bend_growth < 1.5:
            return h / 3, h / 3
    variances = (slope_noise(found, h, samples, STEP_FACTORS) / now) ** 2
    # A bias far below the slopes does no harm, and a long step smooths over small ripples.
    tolerated = max(now, HARMLESS_BIAS * np.linalg.norm(found.gradient) / math.sqrt(p))
    errors = variances + BIAS_WEIGHT * found.bias / tolerated**2 * STEP_FACTORS**4
    best = h * float(STEP_FACTORS[np.argmin(errors)]) ** STEP_GAIN
    quietest = h * float(STEP_FACTORS[np.argmin(variances)])
    return min(best, quietest), quietest


def _finite_mean(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.sum() / finite.size) if finite.size else math.nan


def finite_or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
