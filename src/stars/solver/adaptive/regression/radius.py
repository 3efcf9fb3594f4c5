"""The size and the shape of the next trust region."""

import math

import numpy as np

from stars._types import Array
from stars.solver.adaptive.regression.model import Model
from stars.solver.adaptive.regression.priors import QUADRATIC, TRACE
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.regression.step import Step

# A step with at least this share of the predicted decrease is good.
GOOD_RATIO = 0.3
# The radius follows a good step's length down to SHRINK, and SHRINK times a poor one's down to
# COLLAPSE. Toward the quietest radius it grows by at most GROW.
SHRINK, COLLAPSE, GROW = 0.75, 0.4, 1.3
# Beyond this many dimensions it shrinks more slowly, since the samples take longer to renew.
FEW, SLOWING = 5.0, 0.4
# A miss within this many standard deviations may be noise, and is no reason for a smaller radius.
MISS = 5.0
# Probes rise at most this many standard deviations: further out, f is seldom still quadratic.
HIGHEST = 30.0
# The share of the way to a round model that one sample moves the shape, in three dimensions.
SHAPE_GAIN = 0.17
RADII = np.geomspace(0.25, 4, 17)


def quietest(model: Model, evaluations: int) -> float:
    """Where probes give the slope best, (8). Noise averages out, and misfit hardly."""
    rises, noise = model.rise * RADII**2, model.noise
    share = min(1, 4 * (len(model.curvatures) + 1) / evaluations) ** 0.75
    errors = (2 * share * noise.at(rises) ** 2 + model.misfit(RADII)) / RADII**2
    errors[1:][rises[1:] > HIGHEST * noise.sigma] = np.inf
    return float(RADII[errors.argmin()])


def adapted(
    region: Region,
    model: Model,
    step: Step,
    ratio: float,
    quiet: float,
    points: int,
    widest: Array | None,
) -> Region:
    """After a step and its probes, `points` in all. `widest` is None with a clear signal."""
    dimension, sigma = len(model.curvatures), model.noise.sigma
    if widest is None:
        good = ratio > GOOD_RATIO
        factor = max(step.length, SHRINK) if good else max(SHRINK * min(step.length, 1), COLLAPSE)
        if factor < 1:
            factor **= min(1, (FEW / dimension) ** SLOWING)
        if good or (1 - ratio) * step.decrease < MISS * sigma:
            factor = max(factor, min(quiet, GROW))
        news = min(points, dimension / 3 + 1)
        unclear = TRACE * math.sqrt(model.prior.variances[QUADRATIC])
    else:
        factor = max(min(max(math.sqrt(quiet), SHRINK), GROW), min(step.length, 1))
        news = min(points, dimension)
        unclear = dimension * sigma / math.sqrt(model.evaluations)
    # A curvature that the samples cannot tell from 0 must not stretch the region without end.
    curvatures = np.abs(model.curvatures) + unclear
    gain = SHAPE_GAIN * math.sqrt(news) / max(1, dimension / 3)
    region = region.reshaped(factor, curvatures, model.directions, gain)
    return (
        region if widest is None else region.narrowed(np.clip(widest / region.extents, SHRINK, 1))
    )
