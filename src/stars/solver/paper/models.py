"""Interpolation models in the subspace, and their steps. The first axis counts runs."""

from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.trust_region import model_decrease, trust_region_step


class SubspaceModel(NamedTuple):
    gradient: Array
    hessian: Array | None = None

    def step(self, radius: Array, gradient_norm: Array) -> tuple[Array, Array]:
        """The minimiser in the trust region and the decrease it predicts; zero if there is none."""
        if self.hessian is None:
            steps = self.gradient * (-radius / gradient_norm)[:, None]
            steps[~np.isfinite(steps).all(axis=1)] = 0
            return steps, radius * gradient_norm
        models = list(zip(self.gradient, self.hessian, strict=True))
        found = [trust_region_step(*model, r) for model, r in zip(models, radius, strict=True)]
        decreases = [model_decrease(*model, s) for model, s in zip(models, found, strict=True)]
        return np.array(found), np.array(decreases)


class Stencil:
    """Where a model samples, in units of h, and how it is fitted. This one: forward differences."""

    # The length of the longest offset.
    reach = 1.0

    def offsets(self, directions: Array) -> Array:
        return directions

    def fit(self, differences: Array, h: Array) -> SubspaceModel:
        """The model through the estimates f⁰ + `differences` at the offsets; h is (runs, 1)."""
        return SubspaceModel(differences / h)


class Interpolation(Stencil):
    """Linear interpolation on 0 and any p independent points, as in the model theorem."""

    def __init__(self, points: Array) -> None:
        self.points = points
        self.inverse = np.linalg.inv(points)
        self.reach = float(np.linalg.norm(points, axis=1).max())

    def offsets(self, directions: Array) -> Array:
        return self.points @ directions

    def fit(self, differences: Array, h: Array) -> SubspaceModel:
        return SubspaceModel(np.vecdot(differences[:, None], self.inverse) / h)


class Quadratic(Stencil):
    """Central differences; a `full` model adds the points (e_i + e_j)/√2 for the cross terms."""

    def __init__(self, p: int, full: bool) -> None:
        self.p = p
        self.rows, self.columns = np.triu_indices(p if full else 0, 1)

    def offsets(self, directions: Array) -> Array:
        pairs = (directions[:, self.rows] + directions[:, self.columns]) * 0.5**0.5
        return np.concatenate([directions, -directions, pairs], axis=1)

    def fit(self, differences: Array, h: Array) -> SubspaceModel:
        p, i, j = self.p, self.rows, self.columns
        ahead, behind, pairs = (
            differences[:, :p],
            differences[:, p : 2 * p],
            differences[:, 2 * p :],
        )
        gradient = (ahead - behind) / (2 * h)
        diagonal = (ahead + behind) / h**2
        second_order = pairs - h * 0.5**0.5 * (gradient[:, i] + gradient[:, j])
        hessian = diagonal[:, None] * np.eye(p)
        cross = 2 * second_order / h**2 - (diagonal[:, i] + diagonal[:, j]) / 2
        hessian[:, i, j] = hessian[:, j, i] = cross
        return SubspaceModel(gradient, hessian)


def make_stencil(model: str, p: int, points: list[list[float]] | None) -> Stencil:
    if model != "linear":
        return Quadratic(p, full=model == "quadratic")
    return Stencil() if points is None else Interpolation(np.array(points))
