"""The noise of each output, from samples of the same point."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.outputs.goal import Goal

# How many requests' repeats are remembered, how fast they fade, and the most that one weighs.
MEMORY, FADING, HEAVIEST = 16, 0.9, 8
# Differences below this share of a value are rounding.
ROUNDING = 1e-14
# A fair coin's variance. It caps that of steps between whole numbers, and relative variances.
COIN = 0.25
# Noise is taken for proportional if that is likelier by this much, in twice the logarithm.
ODDS = 4.0
# An output is exact after so many equal repeats of a count that is 1 away from that at x0, or
# of a count that is further away. One repeat of a fraction is enough.
NEAR_COUNTS, FAR_COUNTS = 12, 3
# If this share of its repeats tie, a noisy output mostly rests at one value, as shortages do at 0.
RESTING = 0.25


class Repeats(NamedTuple):
    """A column for each output, and in the first three a row for each request that had repeats."""

    squares: Array
    variances: Array
    weights: Array
    # The first value at x0. Noise may vanish there, so only equal repeats of others are `proof`.
    first: Array
    proof: Array
    # Whether repeats ever differed, and whether all values were whole numbers.
    noisy: Array
    whole: Array
    # The last value at which repeats tied, and a fading share of those that did.
    rest: Array
    ties: Array
    # Sums over the repeats: of their variances, and of their means' distances from `rest`.
    spread: Array
    distance: Array

    @classmethod
    def none(cls, first: Array) -> Self:
        rows, zeros, no = np.empty((0, first.size)), 0 * first, np.zeros(first.size, bool)
        return cls(rows, rows, np.empty(0), first, zeros, no, ~no, first, zeros, zeros, zeros)

    @property
    def exact(self) -> Array:
        return ~self.noisy & (self.proof > 0.999)

    @property
    def resting(self) -> Array:
        return self.noisy & (self.ties > RESTING)

    def worth(self, values: Array) -> Array:
        """The proof that an equal repeat of these values would give of outputs still in doubt."""
        gaps = np.abs(values - self.first)
        worth = np.where(values % 1 > 0, 1, np.where(gaps > 1, 1 / FAR_COUNTS, 1 / NEAR_COUNTS))
        return worth * (gaps > 0) * ~(self.noisy | self.exact)

    def after(self, points: Array, raw: Array) -> Self:
        """From samples (k, replicates, m), of which the first points may be the same."""
        whole = self.whole & ~(raw % 1 > 0).any(axis=(0, 1))
        twins = (points == points[0]).all(axis=1)
        groups = [raw[twins].reshape(-1, raw.shape[2]), *raw[~twins][: HEAVIEST * len(raw[0, 1:])]]
        groups = [good for one in groups if len(good := one[~np.isnan(one[:, 0])]) > 1]
        if not groups:
            return self._replace(whole=whole)
        weights = np.array([len(group) - 1 for group in groups])
        means = np.array([one[0] + (one - one[0]).mean(axis=0) for one in groups])
        each = np.array([(one - one[0]).var(axis=0, ddof=1) for one in groups])
        each[each <= (ROUNDING * means) ** 2] = 0
        tied, shares = each == 0, weights / weights.sum()
        rest = np.take_along_axis(means, tied.argmax(axis=0)[None], 0)[0]
        rest = np.where(tied.any(axis=0), rest, self.rest)
        return type(self)(
            np.vstack([self.squares, shares @ (means**2 + each)])[-MEMORY:],
            np.vstack([self.variances, shares @ each])[-MEMORY:],
            np.append(FADING * self.weights, min(weights.sum(), HEAVIEST))[-MEMORY:],
            self.first,
            self.proof + weights @ (tied * self.worth(means)),
            self.noisy | ~tied.all(axis=0),
            whole,
            rest,
            self.ties + (tied.mean(axis=0) - self.ties) / min(self.weights.size + 1, HEAVIEST),
            self.spread + weights @ each,
            self.distance + weights @ (~tied * np.abs(means - rest)),
        )

    def sigmas(self, values: Array, goal: Goal, on_lattice: bool) -> Array:
        """Near the last of these values: constant, or in proportion if that is far likelier."""
        variances, latest = np.zeros(values.shape[1]), values[-5:]
        if (rough := self.whole & (not on_lattice)).any():
            # Whole numbers from continuous variables come in steps, even if they are exact.
            variances = rough * ~self.noisy * np.minimum(values.var(axis=0), COIN)
        if not on_lattice and not self.noisy.all():
            # So do those of any output that takes just two values, again and again.
            counts = (values == np.array([values.min(axis=0), values.max(axis=0)])[:, None]).sum(1)
            binary = (counts.sum(axis=0) == len(values)) & (counts.min(axis=0) > 2) & ~self.noisy
            variances = np.where(binary, values.var(axis=0), variances)
        if not self.noisy.any():
            return np.sqrt(variances)
        shares, squares = self.weights / self.weights.sum(), self.squares + 1e-300
        constant, relative = shares @ self.variances, shares @ (self.variances / squares)
        odds = np.log(constant / relative) - shares @ np.log(squares)
        proportional = (odds * self.weights.sum() > ODDS) & (relative < COIN) & ~self.whole
        variances += np.where(proportional, relative * (latest * latest).mean(axis=0), constant)
        return np.sqrt(np.maximum(variances, self._of_rare_events(values, goal)))

    def _of_rare_events(self, values: Array, goal: Goal) -> Array | float:
        """Their variance grows with their mean, and a limit is judged where the mean reaches it."""
        if not self.resting.any():
            return 0.0
        dispersion = self.spread / (self.distance + 1e-300)
        means = np.abs(values.mean(axis=0) - self.rest) + dispersion / len(values)
        limits = np.abs(goal.excess(self.rest))
        means[: goal.limited] = np.where(np.isfinite(limits), limits, 0)
        return self.resting * dispersion * means
