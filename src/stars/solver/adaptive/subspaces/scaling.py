"""Finding, among many variables, those whose units differ widely."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive.subspaces.probes import Probes
from stars.solver.protocol import Sampling

# So many variables are tried first. All are, if the curvatures of those differ by this factor.
SPOT_CHECK, UNEVEN = 8, 30
# A bend below so many standard deviations is tried again, with a step so many times as long.
CLEAR_BEND, PASSES, STEP_GROWTH = 8, 4, 6


def even_steps(
    probes: Probes, steps: Array, longest: Array, noise: float, replicates: int
) -> Sampling[Array | None]:
    """Steps along the variables that bend f alike, if the given ones are far from that."""
    n, f, oracle = steps.size, probes.f, probes.oracle
    for chosen in (
        oracle.rng.permutation(n)[: oracle.whole_batches(2 * SPOT_CHECK) // 2],
        np.arange(n),
    ):
        lengths, bends, unclear = steps.copy(), np.zeros(n), chosen
        for attempt in range(PASSES):
            for first, stop in probes.blocks(unclear.size):
                block = lengths * (unclear[first:stop, None] == np.arange(n))
                values = yield from probes.values(np.vstack([block, -block]), replicates)
                bends[unclear[first:stop]] = np.abs(values.reshape(2, -1).sum(axis=0) - 2 * f)
            unclear = unclear[((bends < CLEAR_BEND * noise) & (lengths < longest))[unclear]]
            if not unclear.size or attempt == PASSES - 1:
                break
            lengths[unclear] = np.minimum(STEP_GROWTH * lengths, longest)[unclear]
        curvatures = (np.maximum(bends, CLEAR_BEND * noise) * (steps / lengths) ** 2)[chosen]
        known = np.isfinite(curvatures)
        if not known.any():
            return None
        curvatures[~known] = np.median(curvatures[known])
        low, high = np.quantile(curvatures, [0.1, 0.9])
        if not high > UNEVEN * low:
            return None
    factors = np.sqrt(curvatures.mean() / np.maximum(curvatures, 1e-10 * curvatures.max()))
    return np.minimum(steps * factors, np.maximum(longest, steps))
