"""Turning gradients and models into the metric."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive.state import AdaptiveState

# The false curvature that noise may add in one update, relative to the mean curvature.
SECANT_NOISE = 0.3
# The curvature assumed where none is known yet, over the mean. BFGS mends one that is too low
# sooner than one that is too high.
ASSUMED_CURVATURE = 0.5
OLDEST_ANCHOR = 6
MODEL_GAIN = 0.4


def from_secant(state: AdaptiveState, gradient: Array, variance: float, memory: int) -> bool:
    """Update the metric from two full gradients, once they differ by more than their noise.

    Until then the older one stays, so that the secant grows longer.
    """
    updated = False
    if state.anchor_z.size:
        step = state.metric.whitened_step(state.z - state.anchor_z)
        change = state.metric.whitened_gradient(gradient - state.anchor_gradient)
        product = step @ change
        if SECANT_NOISE * abs(product) * state.mean_curvature > variance + state.anchor_variance:
            updated = bool(product > 1e-6 * np.linalg.norm(step) * np.linalg.norm(change))
            if updated:
                state.metric = state.metric.after_secant(
                    step, change / (ASSUMED_CURVATURE * state.mean_curvature), memory
                )
        elif state.sweeps - state.anchor_sweep <= OLDEST_ANCHOR:
            return False
    state.anchor_z, state.anchor_gradient = state.z, gradient
    state.anchor_variance, state.anchor_sweep = variance, state.sweeps
    return updated


def from_model(state: AdaptiveState, hessian: Array, noise: Array, memory: int) -> None:
    """Move the metric part of the way toward the model's curvatures, where they are clear."""
    if not 0 < state.mean_curvature < np.inf:
        return
    curvatures, vectors = np.linalg.eigh(hessian)
    floor = np.minimum(5 * noise @ vectors**2, state.mean_curvature)
    relative = np.clip(np.maximum(np.abs(curvatures), floor) / state.mean_curvature, 1e-2, 1e2)
    state.metric = state.metric.after_curvatures(
        vectors.T @ state.span, relative**MODEL_GAIN, memory
    )
