"""The trust-region subproblem, solved exactly in the few dimensions of a subspace."""

import math

import numpy as np

from stars._types import Array


def model_decrease(gradient: Array, hessian: Array, step: Array) -> float:
    return float(-(gradient + hessian @ step / 2) @ step)


def trust_region_step(gradient: Array, hessian: Array, radius: float) -> Array:
    """The global minimiser of g·s + s·Hs/2 over ‖s‖ ≤ radius; zero for a non-finite model.

    Being global, it gives at least the Cauchy decrease.
    """
    # Rescale to the unit ball and to coefficients of order one.
    slope, curvature = gradient, hessian * radius
    size = float(np.abs(slope).max() + np.abs(curvature).max())
    if not 0 < size < math.inf:
        return np.zeros_like(gradient)
    eigenvalues, eigenvectors = np.linalg.eigh(curvature / size)
    slope = (slope / size) @ eigenvectors
    least_shift = max(0.0, -eigenvalues[0])
    gaps = eigenvalues + least_shift

    # The multiplier is least_shift + shift. At this first shift the step is still too long,
    # unless it is interior, and from there Newton's method on 1/‖s‖ rises to the root.
    shift = max(float((np.abs(slope) - gaps).max()), 1e-300)
    for _ in range(100):
        step = -slope / (gaps + shift)
        length = math.sqrt(step @ step)
        if length <= 1 + 1e-12:
            break
        shift += (length - 1) * length**2 / (step @ (step / (gaps + shift)))

    if length > 1:
        step /= length
    elif least_shift > 0 and length < 1 - 1e-12:
        # The hard case: no slope along the most negative curvature, so go to the boundary there.
        step[0] = math.copysign(math.sqrt(max(0.0, 1 - step[1:] @ step[1:])), step[0])
    return radius * (eigenvectors @ step)
