"""The size and the shape of the next trust region."""

import math

import numpy as np

from stars._types import Array
from stars.solver.adaptive.regression.merit import Merit
from stars.solver.adaptive.regression.neighbourhood import Neighbourhood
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
# The share of the way to a round model that one sample moves the shape, in three dimensions.
SHAPE_GAIN = 0.17
RADII = np.geomspace(0.25, 4, 17)


def quietest(merit: Merit, evaluations: int) -> float:
    """Where probes give the slope best, (8). Noise averages out, and misfit hardly."""
    noise, rise, misfits, highest = merit.roughness(RADII)
    rises = rise * RADII**2
    share = min(1, 4 * (merit.model.prior.gradient.size + 1) / evaluations) ** 0.75
    errors = (2 * share * noise.at(rises) ** 2 + misfits) / RADII**2
    errors[1:][rises[1:] > highest] = np.inf
    return float(RADII[errors.argmin()])


def adapted(
    here: Neighbourhood,
    merit: Merit,
    step: Step,
    ratio: float,
    quiet: float,
    points: int,
    widest: Array | None,
) -> Region:
    """After a step and its probes, `points` in all. `widest` is None with a clear signal."""
    dimension, sigma = here.x.size if here.free is None else int(here.free.sum()), merit.sigma
    if widest is None:
        good = ratio > GOOD_RATIO
        factor = max(step.length, SHRINK) if good else max(SHRINK * min(step.length, 1), COLLAPSE)
        if factor < 1:
            factor **= min(1, (FEW / dimension) ** SLOWING)
        if good or (1 - ratio) * step.decrease < MISS * sigma:
            factor = max(factor, min(quiet, GROW))
        news = min(points, dimension / 3 + 1)
    else:
        factor = max(min(max(math.sqrt(quiet), SHRINK), GROW), min(step.length, 1))
        news = min(points, dimension)
    turning = ~here.domain.whole if here.domain.has_integers else None
    curvatures, directions = merit.shape(widest is None, turning)
    if here.free is not None and not here.free.all():
        curvatures[~here.free] = np.exp(np.log(curvatures[here.free] + 1e-300).mean())
    gain = SHAPE_GAIN * math.sqrt(news) / max(1, dimension / 3)
    region = here.region.reshaped(factor, curvatures, directions, gain)
    if widest is None:
        return region
    return region.stretched(np.clip(widest / region.extents, SHRINK, 1))
