"""The noise of each output, from samples of the same point."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array

# How many requests' repeats are remembered, how fast they fade, and the most that one weighs.
MEMORY, FADING, HEAVIEST = 16, 0.9, 8
# Differences below this share of a value are rounding.
ROUNDING = 1e-14
# The most variance that is assumed of whole numbers whose repeats happen to be equal.
COIN = 0.25
# Noise is taken for proportional if that is likelier by this much, in twice the logarithm.
ODDS = 4.0


class Repeats(NamedTuple):
    """A row for each request that had some, and a column for each output."""

    squares: Array
    variances: Array
    weights: Array
    # Whether an output's repeats ever differed, and whether all its values were whole numbers.
    noisy: Array
    whole: Array

    @classmethod
    def none(cls, outputs: int) -> Self:
        rows, no = np.empty((0, outputs)), np.zeros(outputs, bool)
        return cls(rows, rows, np.empty(0), no, ~no)

    def after(self, points: Array, raw: Array) -> Self:
        """From samples (k, replicates, m), of which the first points may be the same."""
        whole = self.whole & ~(raw % 1 > 0).any(axis=(0, 1))
        twins = (points == points[0]).all(axis=1)
        groups = [raw[twins].reshape(-1, raw.shape[2]), *raw[~twins][: HEAVIEST * len(raw[0, 1:])]]
        groups = [good for one in groups if len(good := one[~np.isnan(one[:, 0])]) > 1]
        if not groups:
            return self._replace(whole=whole)
        weights = np.array([len(group) - 1 for group in groups])
        variances = np.average([(one - one[0]).var(axis=0, ddof=1) for one in groups], 0, weights)
        squares = np.average([(one * one).mean(axis=0) for one in groups], 0, weights)
        variances[variances <= ROUNDING**2 * squares] = 0
        return type(self)(
            np.vstack([self.squares, squares])[-MEMORY:],
            np.vstack([self.variances, variances])[-MEMORY:],
            np.append(FADING * self.weights, min(weights.sum(), HEAVIEST))[-MEMORY:],
            self.noisy | (variances > 0),
            whole,
        )

    def sigmas(self, values: Array, on_lattice: bool) -> Array:
        """Near the last of these values: constant, or in proportion if that is far likelier.

        Whole numbers from continuous variables are rough, even if their repeats are equal.
        """
        rough, latest = self.whole & (self.noisy | (not on_lattice)), values[-5:]
        floor = rough * np.minimum(values.var(axis=0), COIN) if rough.any() else 0 * latest[0]
        if not self.noisy.any():
            return np.sqrt(floor)
        shares, squares = self.weights / self.weights.sum(), self.squares + 1e-300
        constant, relative = shares @ self.variances, shares @ (self.variances / squares)
        odds = np.log(constant / relative) - shares @ np.log(squares)
        proportional = (odds * self.weights.sum() > ODDS) & (relative < COIN) & ~self.whole
        variances = np.where(proportional, relative * (latest * latest).mean(axis=0), constant)
        return np.sqrt(np.maximum(variances, floor))
