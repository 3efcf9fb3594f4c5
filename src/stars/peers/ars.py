"""Augmented random search, without the scaling of observations that a black box cannot give."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array
from stars.peers import Report, unreported
from stars.peers.scaling import Scaled, units_of


def solve(
    fun: Callable[..., Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    plausible: Any = None,
    step: float = 0.5,
    perturbation: float = 0.1,
    directions: int = 8,
    seeded: bool = False,
    report: Report = unreported,
) -> Array:
    """Each iteration samples z ± perturbation·δ for some Gaussian δ, and keeps the half of the
    pairs with the best values. It moves by α/s times the mean of their (f₋ − f₊)·δ, where s is the
    standard deviation of those values. The answer is the last iterate.

    α is `step` over the root of the number of iterations, so that one `step` suits all budgets.
    With `seeded`, the two points of a pair share a seed.
    """
    scaled = Scaled(x0, bounds, units_of(x0, bounds, plausible))
    z, iterations = np.zeros(scaled.n), budget // (2 * directions)
    for _ in range(iterations):
        report(scaled.to_x(z))
        deltas = rng.standard_normal((directions, scaled.n))
        points = scaled.to_x(z + perturbation * np.vstack([deltas, -deltas]))
        seeds = np.tile(rng.integers(2**31, size=directions), 2) if seeded else None
        pairs = fun(points, seed=seeds).reshape(2, directions)
        usable = np.flatnonzero(np.isfinite(pairs).all(axis=0))
        kept = usable[np.argsort(pairs.min(axis=0)[usable], kind="stable")][: (directions + 1) // 2]
        if kept.size and (spread := pairs[:, kept].std()):
            descent = (pairs[1, kept] - pairs[0, kept]) @ deltas[kept] / kept.size
            z += step / np.sqrt(iterations) * descent / spread
            z = z if scaled.bounds is None else np.clip(z, *scaled.bounds.T)
    return scaled.to_x(z)
