"""The step: of the model's minimisers in regions of many sizes, the one that gains most."""

from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.regression.model import Model


class Step(NamedTuple):
    z: Array
    length: float
    decrease: float
    deviation: float


class Limits(NamedTuple):
    """`lower` ≤ `rows` @ z ≤ `upper`, which z = 0 meets."""

    rows: Array
    lower: Array
    upper: Array

    def joined(self, earlier: "Limits | None") -> "Limits":
        if earlier is None:
            return self
        return Limits(*map(np.concatenate, zip(earlier, self, strict=True)))


def best_step(model: Model, high_snr: bool, limits: Limits | None) -> Step:
    gradient, directions = model.prior.gradient, model.directions
    longest = tuning.LONGEST_STEP if high_snr else 1.0
    shifts = max(0, -model.curvatures[0]) + np.sqrt(gradient @ gradient) * tuning.DAMPINGS
    curvatures = np.maximum(model.curvatures + shifts, 1e-150)
    steps = -((gradient @ directions) / curvatures) @ directions.T
    if limits is not None:
        steps = _within(steps, limits, directions, curvatures)
    lengths = np.sqrt((steps * steps).sum(axis=1, keepdims=True))
    steps *= longest / np.maximum(lengths, longest)
    means, deviations = model.predict(steps)
    best = int(np.argmin(means))
    z = steps[best]
    return Step(z, float(np.sqrt(z @ z)), -float(means[best]), float(deviations[best]))


def _within(steps: Array, limits: Limits, directions: Array, curvatures: Array) -> Array:
    """Each subproblem's minimiser with the limits that it breaks held fixed."""
    rows, lower, upper = limits
    free = steps @ rows.T
    held = (free < lower) | (free > upper)
    if not held.any():
        return steps
    turned, identity = rows @ directions, np.eye(len(rows), dtype=bool)
    responses = turned / curvatures[:, None]
    couplings = responses @ turned.T
    own, targets = couplings.diagonal(axis1=1, axis2=2), free.clip(lower, upper)
    for attempt in range(tuning.ACTIVE_SET_ROUNDS):
        system = couplings * np.where(identity, 1 + 1e-10, held[:, None] & held[..., None])
        forces = np.linalg.solve(system, ((targets - free) * held)[..., None]).mT
        # Where each would go if it alone were let go.
        pushed = free + (forces @ couplings)[:, 0] - forces[:, 0] * own
        wanted = pushed.clip(lower, upper)
        changes = np.where(held, wanted != targets, wanted != pushed)
        if not changes.any():
            break
        if 2 * attempt >= tuning.ACTIVE_SET_ROUNDS:
            # Changing many at once can go in circles.
            changes &= changes.cumsum(axis=1) == 1
        targets, held = np.where(held, targets, wanted), held ^ changes
    return steps + (forces @ responses)[:, 0] @ directions.T
