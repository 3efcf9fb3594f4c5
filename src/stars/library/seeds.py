"""The seeds that a simulator gets."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array

MASK = 2**31 - 1


class Seeds(NamedTuple):
    """A keyed permutation of [0, 2³¹): scenarios take its even places, other samples the odd.

    An algorithm counts its scenarios up from 0, and the last step counts down from −1.
    """

    key: int
    # Evaluations that were asked for and then given up, whose seeds must not come again.
    skipped: int = 0

    @classmethod
    def of(cls, rng: np.random.Generator) -> Self:
        """Read from the generator without a draw, so that seeding moves no point."""
        return cls(int(rng.bit_generator.state["state"]["state"][0]) >> 2)

    def for_scenarios(self, scenarios: Array) -> Array:
        return self._permuted(2 * scenarios.astype(np.int64))

    def for_evaluations(self, numbers: Array) -> Array:
        return self._permuted(2 * (numbers.astype(np.int64) + self.skipped) + 1)

    def _permuted(self, places: Array) -> Array:
        # Each step is one-to-one on 31 bits. Simple generators correlate on seeds in a progression.
        mixed = ((places + (self.key & MASK)) & MASK) * 0x2C1B3C6D & MASK
        mixed = (mixed ^ (mixed >> 15) ^ (self.key >> 31)) * 0x297A2D39 & MASK
        return mixed ^ (mixed >> 16)
