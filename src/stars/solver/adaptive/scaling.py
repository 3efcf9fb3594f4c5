"""Finding variables whose units differ widely."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive.gradient import Probe, block_size
from stars.solver.protocol import Sampling

PASSES = 4
STEP_GROWTH = 6
# The ratio of the top to the bottom tenth of the curvatures that calls for scaling.
UNEVEN = 30


def cost(n: int) -> int:
    """The most points that `scale_factors` takes."""
    return 2 * n * PASSES


def scale_factors(
    probe: Probe, n: int, f: float, noise: float, h: float, longest: float
) -> Sampling[Array | None]:
    """Factors that even out the curvature along the variables, if it is very uneven.

    Variables whose curvature is lost in the noise are tried again with longer steps.
    """
    floor = 8 * noise
    curvatures, unclear = np.zeros(n), np.arange(n)
    for _ in range(PASSES):
        bends = np.empty(0)
        for first in range(0, unclear.size, block_size(n)):
            block = h * (unclear[first : first + block_size(n), None] == np.arange(n))
            values = yield from probe(np.vstack([block, -block]))
            bends = np.append(bends, np.abs(values.reshape(2, -1).sum(axis=0) - 2 * f))
        curvatures[unclear] = np.maximum(bends, floor) / h / h
        unclear, h = unclear[bends < floor], h * STEP_GROWTH
        if not unclear.size or h > longest:
            break
    known = np.isfinite(curvatures)
    if not known.any():
        return None
    curvatures[~known] = np.median(curvatures[known])
    curvatures = np.maximum(curvatures / curvatures.max(), 1e-10)
    low, high = np.quantile(curvatures, [0.1, 0.9])
    return np.sqrt(curvatures.mean() / curvatures) if high > UNEVEN * low else None
