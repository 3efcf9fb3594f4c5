"""Regions where f is NaN or a huge penalty: leaving them out of the model, and sliding along."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.regression.step import Limits
from stars.solver.adaptive.sampling.samples import BAD


def blocked(heights: Array, squares: Array, sigma: float) -> Array:
    """Which samples, at these heights above the centre and squared distances, are unusable."""
    usual = np.abs(heights) / (1 + np.sqrt(squares))
    usual = np.sort(usual[(squares > 0.01) & (usual > 0)])
    return heights > limit(usual[usual.size // 4] + sigma if usual.size else 0.0, squares)


def limit(usual: float, squares: Array) -> Array:
    """The greatest usable heights at these squared distances, where f usually changes so much."""
    return np.minimum(tuning.GROSS * (usual or BAD) * (1 + squares) ** 2, BAD / 2)


def with_hidden_constraint(limits: Limits | None, z: Array, bad: Array) -> Limits | None:
    """One more limit: a plane between the near samples that are bad and those that are not."""
    squares = (z * z).sum(axis=1)
    near = squares < tuning.HIDDEN_CONSTRAINT_RADII**2
    if np.count_nonzero(bad[near]) < 2:
        return limits
    rows, bad = np.column_stack([z[near], np.ones(near.sum())]), bad[near]
    weights, ridge = np.zeros(rows.shape[1]), tuning.LOGISTIC_RIDGE * np.eye(rows.shape[1])
    for _ in range(tuning.LOGISTIC_STEPS):
        chances = (1 + np.tanh(rows @ weights / 2)) / 2
        curvature = (rows.T * (chances * (1 - chances))) @ rows + ridge
        weights += np.linalg.solve(
            curvature, rows.T @ (bad - chances) - tuning.LOGISTIC_RIDGE * weights
        )
    if (size := float(np.linalg.norm(weights[:-1]))) < 1 / BAD:
        return limits
    halfway = np.maximum(-weights[-1:] / size / 2, 0)
    return Limits(weights[None, :-1] / size, np.array([-np.inf]), halfway).joined(limits)
