"""The noise's row for each limited output and residual, from samples of the same point."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.sampling.levels import Levels
from stars.solver.adaptive.sampling.noise import (
    CONTRADICTION,
    FADING,
    LEAST_OF_QUANTUM,
    MEMORY,
    ROUNDING,
    TWINS,
)

# Noise is taken for proportional if that is likelier by ODDS, in twice the logarithm, and its
# variance is below that share of the square.
ODDS, MOST_RELATIVE = 4.0, 0.25
# If this share of its repeats tie, a noisy output mostly rests at one value, as shortages do at 0.
RESTING = 0.25
# A prediction error so many times the usual one is a spike. So many are kept to give their rate.
SPIKE, MISSES = 8.0, 400


class OutputNoise(NamedTuple):
    """A limit is on the mean, so a rare value counts in full, where the objective's σ is robust."""

    # A row for each of the latest requests that had repeats.
    squares: Array
    variances: Array
    weights: Array
    # Whether repeats ever differed, the last value at which they tied, and the share that did.
    seen: Array
    rest: Array
    ties: Array
    # All repeats' number, and the sums of their variances and of their distances from `rest`.
    repeats: int
    spread: Array
    distance: Array
    levels: tuple[Levels, ...]
    # Where the latest samples were.
    sigmas: Array
    # Whether repeats have tied at more than one value, as they do between spikes on a slope.
    wanders: Array | bool = False
    # The latest prediction errors of the limited outputs, and which of those have shown spikes.
    misses: Array = np.empty((0, 0))
    has_spikes: Array | bool = False
    # The largest difference between repeats of each, near its limit.
    largest: Array | float = 0.0

    @classmethod
    def none(cls, m: int, limited: int) -> Self:
        rows, zeros, levels = np.empty((0, m)), np.zeros(m), (Levels(),) * limited
        return cls(rows, rows, np.empty(0), zeros > 0, zeros, zeros, 0, zeros, zeros, levels, zeros)

    @property
    def resting(self) -> Array:
        return self.seen & (self.ties > RESTING)

    def after_repeats(self, groups: list[Array], goal: Goal) -> Self:
        """Each group (k, m) is of one point."""
        if not groups:
            return self
        weights = np.array([len(group) - 1 for group in groups])
        means = np.array([one[0] + (one - one[0]).mean(axis=0) for one in groups])
        each = np.array([(one - one[0]).var(axis=0, ddof=1) for one in groups])
        each[each <= (10 * ROUNDING * means) ** 2] = 0
        tied, shares, limited = each == 0, weights / weights.sum(), len(self.levels)
        rest = np.take_along_axis(means, tied.argmax(axis=0)[None], 0)[0]
        rest = np.where(tied.any(axis=0), rest, self.rest)
        if (usual := self.sigmas[limited:] @ self.sigmas[limited:]) > 0:
            # One outlier among the residuals' repeats would pass for a huge σ.
            excess = each[:, limited:].sum(axis=1, keepdims=True) / (CONTRADICTION**2 * usual)
            each[:, limited:] /= np.maximum(excess, 1)
        return self._with_spikes(groups, goal)._replace(
            squares=np.vstack([self.squares, shares @ (means**2 + each)])[-MEMORY:],
            variances=np.vstack([self.variances, shares @ each])[-MEMORY:],
            weights=np.append(FADING * self.weights, min(weights.sum(), 2 * TWINS))[-MEMORY:],
            seen=self.seen | ~tied.all(axis=0),
            rest=rest,
            wanders=self.wanders | ((self.ties > 0) & (rest != self.rest)),
            ties=self.ties + (tied.mean(axis=0) - self.ties) / min(self.weights.size + 1, 8),
            repeats=self.repeats + int(weights.sum()),
            spread=self.spread + weights @ each,
            distance=self.distance + weights @ (~tied * np.abs(means - rest)),
        )

    def _with_spikes(self, groups: list[Array], goal: Goal) -> Self:
        """Repeats may show a first spike. It then counts as one miss among MEMORY or more."""
        if not (limited := len(self.levels)) or not self.repeats:
            return self
        groups = [one[:, :limited] for one in groups]
        middles = np.vstack([0 * one + np.sort(one, axis=0)[(len(one) - 1) // 2] for one in groups])
        gaps = np.abs(np.vstack(groups) - middles)
        # Far from its limit an output may be noisier, which does not matter.
        gaps *= gaps > np.abs(goal.excess(middles)) / 2
        noise = self._replace(largest=np.maximum(self.largest, gaps.max(axis=0)))
        usual = self.sigmas[:limited] + ROUNDING * np.abs(middles[0])
        usual = np.maximum(usual, np.sort(gaps, axis=0)[(len(gaps) - 1) // 2])
        is_new = (gaps > SPIKE * usual).any(axis=0) & ~np.array(self.has_spikes)
        if not is_new.any():
            return noise
        padding = np.zeros((max(MEMORY - len(gaps), 0), limited))
        misses = np.vstack([self.misses.reshape(-1, limited), padding, gaps])[-MISSES:]
        return noise._replace(misses=misses, has_spikes=self.has_spikes | is_new)

    def after_misses(self, new: Array) -> Self:
        """With prediction errors (k, limited) at the noise floor, which give the spikes' rate."""
        if not np.any(self.has_spikes):
            return self
        return self._replace(misses=np.vstack([self.misses, np.abs(new)])[-MISSES:])

    def near(self, latest: Array, goal: Goal, discrete: bool) -> Self:
        """With σ at these samples (k, m). If `discrete`, few levels show that they are noisy."""
        levels, variances = self.levels, np.zeros(self.seen.size)
        if discrete:
            levels = tuple(one.after(column) for one, column in zip(levels, latest.T, strict=False))
        variances[: len(levels)] = [(LEAST_OF_QUANTUM * one.quantum) ** 2 for one in levels]
        if self.seen.any():
            shares, squares = self.weights / self.weights.sum(), self.squares + 1e-300
            constant, relative = shares @ self.variances, shares @ (self.variances / squares)
            odds = (np.log(constant / relative) - shares @ np.log(squares)) * self.weights.sum()
            in_proportion = relative * np.median(latest * latest, axis=0)
            measured = np.where((odds > ODDS) & (relative < MOST_RELATIVE), in_proportion, constant)
            variances = np.maximum(variances * ~self.seen, measured)
            variances = np.maximum(variances, self._of_rare_events(latest, goal))
        if np.any(self.has_spikes):
            # A miss beyond what repeats have shown may be the model's misfit.
            misses = np.minimum(self.misses, self.largest)
            # A stretch with few spikes lowers the mean and its error alike, hence the factor.
            of_spikes = 2 * self.has_spikes * np.mean(misses**2, axis=0)
            variances[: len(levels)] = np.maximum(variances[: len(levels)], of_spikes)
        return self._replace(levels=levels, sigmas=np.sqrt(variances))

    def _of_rare_events(self, latest: Array, goal: Goal) -> Array:
        """Their variance grows with their mean, and a limit is judged where the mean reaches it."""
        dispersion = self.spread / (self.distance + 1e-300)
        means = np.abs(latest.mean(axis=0) - self.rest) + dispersion / MEMORY
        limits = np.abs(goal.excess(self.rest))
        means[: goal.limited] = np.where(np.isfinite(limits), limits, 0)
        at_the_limit = dispersion * means * ~np.array(self.wanders)
        return self.resting * np.maximum(at_the_limit, self.spread / self.repeats)
