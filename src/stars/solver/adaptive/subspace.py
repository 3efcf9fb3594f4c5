"""A full quadratic model in the few directions that are known to matter."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive.gradient import Probe, finite_or_zero, rise
from stars.solver.protocol import Sampling

# Up to this many variables, the model spans them all.
WHOLE_SPACE = 4
# The variance of the gap between a slope and the slope at half its spacing, over one estimate's.
GAP_VARIANCE = 2.5


class Quadratic(NamedTuple):
    f: float
    gradient: Array
    hessian: Array
    complete: bool


def dimension(n: int, moves: int) -> int:
    return n if n <= WHOLE_SPACE else 1 + moves


def cost(k: int) -> int:
    """The most points that a model and its trial take."""
    return k * (k + 3) + 2


def orthonormal(candidates: Array, most: int) -> Array:
    """Gram–Schmidt on the rows, without those that add no new direction."""
    basis = np.empty((0, candidates.shape[1]))
    for vector in candidates:
        largest = np.abs(vector).max()
        if len(basis) < most and 0 < largest < np.inf:
            vector = vector / largest
            rest = vector - (basis @ vector) @ basis
            if (length := np.linalg.norm(rest)) > 1e-4 * np.linalg.norm(vector):
                basis = np.vstack([basis, rest / length])
    return basis


def fit_quadratic(
    probe: Probe, basis: Array, spacing: Array, deviation: Callable[[Array], Array] | None
) -> Sampling[Quadratic]:
    """Central differences along each direction, and between each pair of them.

    A spacing that is long in order to beat noise lets third derivatives into the slopes. Given
    the noise's `deviation`, differences at half the spacing take them out where they are clear.
    """
    k = len(basis)
    i, j = np.array(list(itertools.combinations(range(k), 2)), dtype=int).reshape(-1, 2).T
    axes = spacing[:, None] * basis
    offsets = np.vstack([axes, (axes[i] + axes[j]) * 0.5**0.5, axes[: k if deviation else 0] / 2])
    values = yield from probe(np.vstack([np.zeros(basis.shape[1]), offsets, -offsets]))
    f, (ahead, behind) = values[0], values[1:].reshape(2, -1)
    bends = ahead + behind - 2 * f
    hessian = np.diag(bends[:k])
    hessian[i, j] = hessian[j, i] = bends[k : k + len(i)] - (bends[i] + bends[j]) / 2

    slopes = rise(ahead[:k], behind[:k], f)
    if deviation:
        gap = slopes - (ahead - behind)[-k:]
        noise = deviation(abs(f) + np.abs(bends[-k:]) / 2)
        slopes -= finite_or_zero(4 / 3 * gap / (1 + 2 * GAP_VARIANCE * (noise / gap) ** 2))
    # A curvature that needs a bad point counts as zero.
    return Quadratic(
        float(f),
        finite_or_zero(slopes / spacing),
        finite_or_zero(hessian / spacing / spacing[:, None]),
        bool(np.isfinite(values).all()),
    )
