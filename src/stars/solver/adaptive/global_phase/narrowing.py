"""The global phase's trust region, (5): as much of the ranges as one model can resolve."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box, typical_sizes
from stars.solver.adaptive.sampling.samples import Samples


def first_points(box: Box, count: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube. In loose ranges every other point lies nearer to x0, down to its size."""
    points = box.spread(count, rng)
    fractions = np.minimum(typical_sizes(box.x0) / np.ptp(box.ranges, axis=0), 1)
    if np.median(fractions) > 1 / tuning.LOOSE_RANGES:
        return points
    near = points[::2]
    depths = 1 - np.linspace(0, 1, len(near), endpoint=False) ** 2
    points[::2] = box.x0 + fractions ** depths[:, None] * (near - box.x0)
    return points


def narrowed(box: Box, samples: Samples, best: int, sigma: float) -> Box:
    """With the region around this row as its ranges. The first row is x0's."""
    x, spans = samples.points[best], np.ptp(box.ranges, axis=0)
    offsets = np.abs(samples.points - x) / spans
    heights = np.abs(samples.values - samples.values[best])
    highest = tuning.RESOLVED_GAINS * max(heights[0], tuning.RESOLVED_LEAST_GAIN * sigma)
    if not (high := (heights > highest) & offsets.any(axis=1)).any():
        return box
    fractions = np.maximum(
        (highest / heights[high]) ** (1 / tuning.NARROWING_POWER), 1 / tuning.NARROWING_FASTEST
    )
    reach = np.maximum(
        tuning.NARROWING_MARGIN * offsets[~high].max(axis=0),
        (fractions * offsets[high].max(axis=1)).min(),
    )
    widths = np.maximum(2 * reach * spans, tuning.NARROWEST * np.abs(x))
    low = np.clip(x - widths / 2, box.lower, np.maximum(box.upper - widths, box.lower))
    return box._replace(ranges=np.where(reach < 0.5, [low, low + widths], box.ranges))


def seen(region: Box, box: Box, points: Array) -> Array:
    """Which points its model is fitted to."""
    is_whole = (region.ranges == box.ranges).all(axis=0)
    return (is_whole | (np.abs(region.in_ranges(points) - 0.5) <= tuning.SURROGATE_REACH / 2)).all(
        axis=1
    )
