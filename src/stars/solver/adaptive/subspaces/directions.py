"""Random orthonormal directions, drawn without replacement at O(n) each."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array


class RandomBasis(NamedTuple):
    """The rows of a Hartley matrix, shuffled, with random signs and a random reflection.

    Dense directions move every variable only a little, so a difference step can be long before
    the function stops looking quadratic. That is what beats the noise.
    """

    rows: Array
    columns: Array
    signs: Array
    mirror: Array

    @classmethod
    def draw(cls, rng: np.random.Generator, n: int) -> Self:
        signs = rng.integers(2, size=n) * 2.0 - 1
        mirror = rng.standard_normal(n)
        return cls(rng.permutation(n), rng.permutation(n), signs, mirror / np.linalg.norm(mirror))

    def directions(self, first: int, stop: int) -> Array:
        n = self.rows.size
        wave = np.sin(np.arange(n) * (2 * np.pi / n) + np.pi / 4) * (2 / n) ** 0.5
        block = wave.take(self.rows[first:stop, None] * self.columns % n)
        block *= self.signs
        block -= (2 * (block @ self.mirror))[:, None] * self.mirror
        return block
