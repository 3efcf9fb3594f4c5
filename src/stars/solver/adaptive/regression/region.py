"""The trust region: an ellipsoid in which the model curves alike in all directions."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array

# One model is believed up to curvatures a hundred times from the mean: this is the logarithm.
UNEVEN = 4.6


class Region(NamedTuple):
    """A point is the centre + `axes` @ z. Models work in z, where the region is the unit ball."""

    axes: Array
    inverse: Array
    # The geometric mean of the axes' lengths, over what it was at first.
    growth: float = 1.0

    @classmethod
    def diagonal(cls, lengths: Array) -> Self:
        return cls(np.diag(lengths), np.diag(1 / lengths))

    @property
    def extents(self) -> Array:
        """How far the region reaches along each variable."""
        return np.sqrt((self.axes * self.axes).sum(axis=1))

    def offsets(self, z: Array) -> Array:
        return z @ self.axes.T

    def coordinates(self, offsets: Array) -> Array:
        return offsets @ self.inverse.T

    def scaled(self, factor: float) -> Self:
        return type(self)(self.axes * factor, self.inverse / factor, self.growth * factor)

    def reshaped(self, factor: float, curvatures: Array, directions: Array, gain: float) -> Self:
        """(9): resized, and a share `gain` of the way to equal curvatures."""
        logs = np.log(curvatures + 1e-300)
        logs = (logs - logs.sum() / logs.size).clip(-UNEVEN, UNEVEN)
        stretch = factor * np.exp(-gain / 2 * logs)
        axes = (self.axes @ directions * stretch) @ directions.T
        inverse = (directions / stretch) @ (directions.T @ self.inverse)
        return type(self)(axes, inverse, self.growth * factor)

    def stretched(self, factors: Array) -> Self:
        """Along the variables."""
        growth = self.growth * float(np.exp(np.log(factors).mean()))
        return type(self)(self.axes * factors[:, None], self.inverse / factors, growth)
