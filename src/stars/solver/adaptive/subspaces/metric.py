"""The curvature that is kept from one iteration to the next."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning


class Metric(NamedTuple):
    """A change of variables in which the function curves alike in all directions.

    It stretches a few orthonormal `axes`, then scales each variable. Directions, the difference
    step and the trust region all live in these whitened variables.
    """

    scale: Array
    axes: Array
    stretch: Array

    @classmethod
    def diagonal(cls, scale: Array) -> Self:
        return cls(scale, np.empty((0, scale.size)), np.empty(0))

    def step(self, whitened: Array) -> Array:
        return self._stretched(whitened, self.stretch) * self.scale

    def whitened_step(self, step: Array) -> Array:
        return self._stretched(step / self.scale, 1 / self.stretch)

    def gradient(self, whitened: Array) -> Array:
        return self._stretched(whitened, 1 / self.stretch) / self.scale

    def whitened_gradient(self, gradient: Array) -> Array:
        return self._stretched(gradient * self.scale, self.stretch)

    def reach(self, direction: Array) -> float:
        """A whitened direction's true length, judged by the typical variable's scale.

        Otherwise a few flat variables would cap the difference step for all the others.
        """
        length = np.linalg.norm(self._stretched(direction, self.stretch))
        return float(length * max(np.median(self.scale), 0.03 * self.scale.max()))

    def after_secant(self, step: Array, change: Array, memory: int) -> Self:
        """(22), for a whitened step and the gradient's change over the mean curvature."""
        product = step @ change
        weights = np.array([[1 + change @ change / product, -1], [-1, 0]]) / product
        return self._plus(np.array([step, change]), weights, memory)

    def _stretched(self, vectors: Array, stretch: Array) -> Array:
        return vectors + ((vectors @ self.axes.T) * (stretch - 1)) @ self.axes

    def _plus(self, vectors: Array, weights: Array, memory: int) -> Self:
        """Add vectorsᵀ·weights·vectors to the whitened inverse Hessian, and keep the main axes."""
        known = len(self.axes)
        q, r = np.linalg.qr(np.vstack([self.axes, self._stretched(vectors, self.stretch)]).T)
        old, new = r[:, :known], r[:, known:]
        inverse = np.eye(len(r)) + (old * (self.stretch**2 - 1)) @ old.T + new @ weights @ new.T
        if not np.isfinite(inverse).all():
            return self
        squares, rotation = np.linalg.eigh(inverse)
        stretch = np.clip(np.sqrt(np.abs(squares)), *tuning.STRETCH_LIMITS)
        kept = np.argsort(-np.abs(np.log(stretch)))[:memory]
        return type(self)(self.scale, rotation[:, kept].T @ q.T, stretch[kept])
