"""Bounds as a smooth change of variables."""

import numpy as np

from stars._types import Array


class Folding:
    """A map from all of space onto the box, so that the search needs no bounds.

    It is the identity well inside. Near a bound it bends into a parabola that touches the bound
    and turns back, which makes a minimum on a face an ordinary smooth minimum.
    """

    @np.errstate(over="ignore")
    def __init__(self, lower: Array, upper: Array, size: Array) -> None:
        self.lower, self.upper = lower, upper
        self.margin = np.minimum((upper - lower) / 4, size / 2)
        self.first, self.last = lower - self.margin, upper + self.margin

    def inside(self, z: Array) -> Array:
        span = self.last - self.first
        below, above = z < self.first, z > self.last
        if below.any() or above.any():
            beyond = np.where(below, self.first - z, z - self.last)
            beyond = np.where(beyond > span, np.abs((beyond + span) % (2 * span) - span), beyond)
            z = np.where(below, self.first + beyond, np.where(above, self.last - beyond, z))
        rise, fall, width = z - self.first, self.last - z, 4 * self.margin
        x = np.where(rise < width / 2, self.lower + rise * rise / width, z)
        return np.where(fall < width / 2, self.upper - fall * fall / width, x)

    @np.errstate(all="ignore")  # an infinite bound gives NaN in the branch not taken
    def start(self, x: Array) -> Array:
        """A z for x, moved a little off the turning points, where every slope would be zero."""
        rise, fall = (np.maximum(gap, self.margin / 16) for gap in (x - self.lower, self.upper - x))
        z = np.where(rise < self.margin, self.first + 2 * np.sqrt(self.margin * rise), x)
        return np.where(fall < self.margin, self.last - 2 * np.sqrt(self.margin * fall), z)
