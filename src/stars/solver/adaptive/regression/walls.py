"""Regions where f is NaN or a huge penalty: leaving them out of the model, and sliding along."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive.regression.step import Limits
from stars.solver.adaptive.sampling.samples import BAD

# A value this many times further up than its neighbours, for its distance, is as bad as NaN.
GROSS = 1e4
# Samples up to this many radii away show where the wall is.
SIGHT = 5.0
# The plane is a logistic regression with this ridge, after so many of Newton's steps.
RIDGE, NEWTON_STEPS = 1e-3, 8


def blocked(heights: Array, squares: Array, sigma: float) -> Array:
    """Which samples, at these heights above the centre and squared distances, are unusable."""
    usual = np.abs(heights) / (1 + np.sqrt(squares))
    usual = np.sort(usual[(squares > 0.01) & (usual > 0)])
    return heights > limit(usual[usual.size // 4] + sigma if usual.size else 0.0, squares)


def limit(usual: float, squares: Array) -> Array:
    """The greatest usable heights at these squared distances, where f usually changes so much."""
    return np.minimum(GROSS * (usual or BAD) * (1 + squares) ** 2, BAD / 2)


def with_wall(limits: Limits | None, z: Array, bad: Array) -> Limits | None:
    """One more limit: a plane between the near samples that are bad and those that are not."""
    squares = (z * z).sum(axis=1)
    near = squares < SIGHT**2
    if np.count_nonzero(bad[near]) < 2:
        return limits
    rows, bad = np.column_stack([z[near], np.ones(near.sum())]), bad[near]
    weights, ridge = np.zeros(rows.shape[1]), RIDGE * np.eye(rows.shape[1])
    for _ in range(NEWTON_STEPS):
        chances = (1 + np.tanh(rows @ weights / 2)) / 2
        curvature = (rows.T * (chances * (1 - chances))) @ rows + ridge
        weights += np.linalg.solve(curvature, rows.T @ (bad - chances) - RIDGE * weights)
    if (size := float(np.linalg.norm(weights[:-1]))) < 1 / BAD:
        return limits
    halfway = np.maximum(-weights[-1:] / size / 2, 0)
    return Limits(weights[None, :-1] / size, np.array([-np.inf]), halfway).joined(limits)
