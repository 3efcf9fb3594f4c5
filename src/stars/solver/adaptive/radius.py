"""The size and the shape of the next trust region."""

import math

import numpy as np

from stars._types import Array
from stars.solver.adaptive.model import QUADRATIC, Model
from stars.solver.adaptive.region import Region
from stars.solver.adaptive.samples import Samples
from stars.solver.adaptive.step import Step

# The longest step with a clear signal, in radii. Under noise it is 1.
LONGEST_STEP = 2.5
# A step with at least this share of the predicted decrease is good.
GOOD_RATIO = 0.3
# The radius follows a good step's length and SHRINK times a poor one's, but falls no faster than
# by SHRINK and by its square and a half. Toward the quietest radius it grows by at most GROW.
SHRINK, GROW = 0.75, 1.3
FMIN = 0.4
DIMS, DIMP, SGOOD = 5.0, 0.4, 0.75
# A miss within this many standard deviations may be noise, and is no reason for a smaller radius.
MISS = 5.0
# Probes rise at most this many standard deviations: further out, f is seldom still quadratic.
HIGHEST = 30.0
# The share of the way to a round model that one sample moves the shape, in three dimensions.
SHAPE_GAIN = 0.17
RADII = np.geomspace(0.25, 4, 17)
QUIET, QG, QP, HFL, LAMLO, GAINN = 2.0, 0.75, 0.5, 0.5, 0.1, 0.17


def longest_step(clear: bool) -> float:
    return LONGEST_STEP if clear else 1.0


def quietest(model: Model, evaluations: int) -> float:
    """Where probes give the slope best. Noise averages out over the samples, and misfit hardly."""
    rises, noise = model.rise * RADII**2, model.noise
    share = min(1, 4 * (len(model.curvatures) + 1) / evaluations) ** QG
    errors = (QUIET * share * noise.at(rises) ** 2 + model.misfit(RADII)) / RADII**2
    errors[1:][rises[1:] > HIGHEST * noise.sigma] = np.inf
    return float(RADII[errors.argmin()])


def adapted(
    region: Region, model: Model, step: Step, ratio: float, quiet: float, new: Samples, widest: Array | None
) -> tuple[Region, Array]:
    """The next region, and the old z for each new one. `widest` is None with a clear signal."""
    dimension, points, sigma = len(model.curvatures), len(new.values), model.noise.sigma
    if widest is None:
        good = ratio > GOOD_RATIO
        factor = max(step.length, SGOOD) if good else max(SHRINK * min(step.length, 1), FMIN)
        factor = min(factor, 1) ** min(1, (DIMS / dimension) ** DIMP) * max(factor, 1)
        if good or (1 - ratio) * step.decrease < MISS * sigma:
            factor = max(factor, min(quiet, GROW))
        gain = SHAPE_GAIN * math.sqrt(min(points, dimension / 3 + 1))
        unclear = LAMLO * math.sqrt(model.belief.variances[QUADRATIC])
    else:
        factor = max(min(max(quiet**QP, SHRINK), GROW), min(step.length, 1))
        gain = GAINN * math.sqrt(min(points, dimension))
        unclear = HFL * 2 * dimension * sigma / math.sqrt(model.evaluations)
    curvatures = np.abs(model.curvatures) + unclear
    next_region = region.reshaped(factor, curvatures, model.directions, gain / max(1, dimension / 3))
    if widest is not None:
        next_region = next_region.narrowed(np.clip(widest / next_region.extents, SHRINK, 1))
    return next_region, region.inverse @ next_region.axes
