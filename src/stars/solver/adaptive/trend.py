"""Momentum at the noise floor, where the model's steps along a curved valley are too short."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.region import Region

# Earlier moves fade by this factor with each step.
FADING = 0.85
# Moves have a trend when their sum's square is this many times what chance would give.
EVIDENT = 1.3
# A step then gets up to this many times their mean added, and at most this share of the radius.
PUSH, LONGEST = 3.0, 0.5


class Trend(NamedTuple):
    # The fading sum of the moves, and that of their squared lengths in radii.
    path: Array
    chance: float = 0.0

    def after(self, move: Array, region: Region) -> Self:
        z = region.coordinates(move)
        return type(self)(FADING * self.path + move, FADING**2 * self.chance + float(z @ z))

    def push(self, region: Region) -> Array:
        """What to add to the next step, in the region's coordinates."""
        z = region.coordinates(self.path)
        if (square := float(z @ z)) <= EVIDENT * self.chance:
            return np.zeros(z.size)
        factor = PUSH * (1 - FADING) * (1 - EVIDENT * self.chance / square)
        return z * min(factor, LONGEST / math.sqrt(square))
