"""The domain as a change of variables, which is smooth at the bounds."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.domain import Domain


class Folding:
    """A map from all of space onto the domain, so that the search needs no bounds.

    It is the identity well inside. Near a bound it bends into a parabola that touches the bound
    and turns back, which makes a minimum on a face an ordinary smooth minimum. Constraints and
    integers are then met by the nearest point.
    """

    @np.errstate(over="ignore")
    def __init__(self, box: Box, domain: Domain) -> None:
        self._box, self._domain = box, domain
        lower, upper, self.bounded = box.lower, box.upper, box.bounded
        self.lower, self.upper = lower, upper
        self.margin = np.minimum(box.widths / 4, box.longest / tuning.FIRST_MOVE / 2)
        self.first, self.last = lower - self.margin, upper + self.margin

    def inside(self, z: Array) -> Array:
        x = self._in_the_box(z)
        if self._domain.is_box:
            return x
        # A variable yields less the nearer it is to a bound, or it would be stuck there.
        clearance = np.minimum(x - self.lower, self.upper - x) / self.margin
        lengths = self._box.first * np.sqrt(
            np.where(self._domain.is_integer, 1, clearance.clip(1e-8, 1))
        )
        return self._domain.allowed(np.atleast_2d(x), self._box.x0, lengths).reshape(x.shape)

    def retracted(self, z: Array) -> Array:
        """The z for the same point that is beyond no inequality, where f would seem flat."""
        if not self._domain.unequal.any():
            return z
        x = self.inside(z)
        return np.where((x == self._in_the_box(z)) | self._domain.is_integer, z, self.start(x, 0))

    def _in_the_box(self, z: Array) -> Array:
        if not self.bounded:
            return z
        span = self.last - self.first
        is_low, is_high = z < self.first, z > self.last
        if is_low.any() or is_high.any():
            beyond = np.where(is_low, self.first - z, z - self.last)
            beyond = np.where(beyond > span, np.abs((beyond + span) % (2 * span) - span), beyond)
            z = np.where(is_low, self.first + beyond, np.where(is_high, self.last - beyond, z))
        above, below, width = z - self.first, self.last - z, 4 * self.margin
        x = np.where(above < width / 2, self.lower + above * above / width, z)
        return np.where(below < width / 2, self.upper - below * below / width, x)

    @np.errstate(all="ignore")  # an infinite bound gives NaN in the branch not taken
    def start(self, x: Array, margins: float = 1) -> Array:
        """A z for x, at least so many margins inside: on a bound, every slope would be zero."""
        if not self.bounded:
            return x
        gaps = (x - self.lower, self.upper - x)
        above, below = (np.maximum(gap, margins * self.margin) for gap in gaps)
        z = np.where(above <= self.margin, self.first + 2 * np.sqrt(self.margin * above), x)
        return np.where(below <= self.margin, self.last - 2 * np.sqrt(self.margin * below), z)
