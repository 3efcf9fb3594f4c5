"""The global phase's trust region, (27): as much of the ranges as one model can resolve."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box, typical_sizes
from stars.solver.adaptive.sampling.samples import Samples

# Beside values so many times the run's gain, or so many σ, a model cannot resolve that gain.
RESOLVED, LEAST_GAIN = 10.0, 10.0
# The region reaches so many times as far as the samples below that height.
ROOM = 2.0
# Toward a higher sample f is taken to grow with this power, and over at most this factor.
POWER, FASTEST = 4.0, 5.0
# The model sees the samples within so many times the region.
SEEN = 2.0
# Ranges that are so many times as wide as x0 is large may be loose.
LOOSE = 8.0


def first_points(box: Box, count: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube. In loose ranges every other point lies nearer to x0, down to its size."""
    points = box.spread(count, rng)
    shares = np.minimum(typical_sizes(box.x0) / np.ptp(box.ranges, axis=0), 1)
    if np.median(shares) > 1 / LOOSE:
        return points
    near = points[::2]
    depths = 1 - np.linspace(0, 1, len(near), endpoint=False) ** 2
    points[::2] = box.x0 + shares ** depths[:, None] * (near - box.x0)
    return points


def narrowed(box: Box, samples: Samples, best: int, sigma: float) -> Box:
    """With the region around this row as its ranges. The first row is x0's."""
    x, spans = samples.points[best], np.ptp(box.ranges, axis=0)
    offsets = np.abs(samples.points - x) / spans
    heights = np.abs(samples.values - samples.values[best])
    highest = RESOLVED * max(heights[0], LEAST_GAIN * sigma)
    if not (high := (heights > highest) & offsets.any(axis=1)).any():
        return box
    shares = np.maximum((highest / heights[high]) ** (1 / POWER), 1 / FASTEST)
    reach = np.maximum(
        ROOM * offsets[~high].max(axis=0), (shares * offsets[high].max(axis=1)).min()
    )
    widths = 2 * reach * spans
    low = np.clip(x - widths / 2, box.lower, np.maximum(box.upper - widths, box.lower))
    return box._replace(ranges=np.where(reach < 0.5, [low, low + widths], box.ranges))


def seen(region: Box, box: Box, points: Array) -> Array:
    """Which points its model is fitted to."""
    is_whole = (region.ranges == box.ranges).all(axis=0)
    return (is_whole | (np.abs(region.in_ranges(points) - 0.5) <= SEEN / 2)).all(axis=1)
