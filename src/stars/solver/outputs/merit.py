"""One number for a vector of outputs, as the models at the centre weigh them, (21)."""

import numpy as np

from stars._types import Array
from stars.solver.outputs.goal import Goal
from stars.solver.outputs.models import Models

# A violation counts as at most so many radii, or a flat output would drown all others.
FURTHEST = 10.0
# A limit within so many radii is active.
NEAR = 1.0
PRICE_FALL = 0.9


class Merit:
    def __init__(self, goal: Goal, models: Models, prices: Array | float) -> None:
        self.goal, limited = goal, goal.limited
        slopes, bends = models.gradients, models.bends
        changes = np.linalg.norm(slopes, axis=0) + np.abs(bends).mean(axis=0) + 1e-150
        if goal.squares:
            self.gradient = 2 * slopes[:, limited:] @ models.centre[limited:]
            self.hessian = 2 * slopes[:, limited:] @ slopes[:, limited:].T
            changes[limited:] = np.linalg.norm(changes[limited:])
        else:
            self.gradient, self.hessian = slopes[:, limited], models.hessian(limited)
        curvature = np.linalg.norm(self.hessian) / np.sqrt(len(slopes))
        # How much the objective, and each limited output, changes across the region.
        self.size = float(np.linalg.norm(self.gradient) + curvature / 2) + 1e-150
        excess = goal.excess(models.centre)
        self.sizes = np.maximum(changes[:limited], excess / FURTHEST)
        # What each output's errors weigh in the step.
        self.importance = 1 / changes
        self.importance[:limited] *= excess > -NEAR * self.sizes
        # What a unit of each near limit costs. Poor models overrate how fast an output changes,
        # which would make a violation cheap, so a price falls only slowly.
        near = self.importance[:limited] > 0
        self.prices = np.maximum(near * self.size / self.sizes, PRICE_FALL * prices)
        self.sizes = np.minimum(self.sizes, self.size / (self.prices + 1e-150))
        self.sensitivities = np.sqrt((slopes**2 + 4 * bends**2) @ self.importance**2)

    def violation(self, values: Array, margins: Array) -> Array:
        """The greatest, in radii."""
        return (self.goal.excess(values, margins) / self.sizes).max(axis=-1, initial=0)

    def of(self, values: Array, margins: Array, penalty: float) -> Array:
        """In the objective's units. Infinite for a bad sample."""
        merits = self.goal.objective(values) + penalty * self.size * self.violation(values, margins)
        return np.where(np.isnan(merits), np.inf, merits)

    def penalty(self, before: Array, after: Array, margins: Array) -> float:
        """One at which a step that lessens the violation is a gain."""
        rise = (self.goal.objective(after) - self.goal.objective(before)) / self.size
        cure = self.violation(before, margins) - self.violation(after, margins)
        return 2 * max(float(rise / cure) if cure > 1e-12 else 0.0, 1.0)

    def error(self, values: Array, errors: Array) -> float:
        """Its standard deviation if the outputs have these, with multipliers of about 1."""
        limited = self.goal.limited
        active = errors[:limited] / self.sizes * (self.importance[:limited] > 0)
        of_limits = self.size * active.max(initial=0)
        return float(np.hypot(self.goal.objective_error(values, errors), of_limits))
