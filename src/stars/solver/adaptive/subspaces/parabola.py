"""Whether f is a parabola across method C's probes, so that they can stay long without bias."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.sampling.noise import SIGNIFICANT

# It is one while the curvatures at two lengths agree within this factor.
AGREE = 1.3
# Probes lengthen until their second difference is so many times a typical central difference.
VISIBLE = 2.0
# They change by this factor at each check, and the checks fade by the other.
GROWTH, FADING = 1.05, 0.97
# An outlier counts as at most so many σ.
CLIPPED = 4.0


class Parabola(NamedTuple):
    """Least squares of the second differences at h and at 2h on the squared length."""

    # The sums of length² · second difference, and of length⁴.
    products: Array = np.zeros(2)
    squares: Array = np.zeros(2)
    # The probes' least length, and whether the curvatures have ever differed clearly.
    shortest: float = 0.0
    is_refuted: bool = False

    def after(self, bends: Array, h: float, sigma: float, rise: float) -> Self:
        """With the second differences at h and at 2h. `rise` is a typical central difference."""
        lengths = np.array([h, 2 * h]) ** 2
        if self.squares.any():
            expected = self.products / self.squares * lengths
            reach = 2 * CLIPPED * sigma + np.abs(expected)
            bends = bends.clip(expected - reach, expected + reach)
        products = FADING * self.products + lengths * bends
        squares = FADING * self.squares + lengths**2
        # A second difference from two samples at the centre is off by about 1.5σ.
        (near, far), error = products / squares, 1.5 * sigma * math.sqrt(np.sum(1 / squares))
        misfit = max(far / AGREE - near, near - far * AGREE)
        is_refuted = self.is_refuted or misfit > SIGNIFICANT * error
        agree = misfit < error and not is_refuted
        is_short = agree and 0 < far * h * h < VISIBLE * min(rise, 2**0.5 * sigma)
        return type(self)(
            products, squares, h * GROWTH if is_short else h / GROWTH, bool(is_refuted)
        )
