"""Common random numbers: which samples share a seed, and the offset that each seed adds to f."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.sampling.noise import ROUNDING
from stars.solver.adaptive.sampling.samples import BAD


class Sharing(NamedTuple):
    """By default, all points of a request share a new seed for each replicate."""

    # So many replicates take the seeds of the last request again.
    keep: int = 0
    # The values that are expected, or NaN. They show the offsets of new seeds.
    expected: Array | None = None
    # If given, only points with equal numbers share seeds, and the values stay as they are.
    groups: Array | None = None
    # The groups that would serve if the outputs' levels kept all other seeds apart.
    together: Array | None = None


class CommonSeeds(NamedTuple):
    """A sample is f(x) + its seed's offset + an interaction of x and the seed, (2).

    Offsets are taken out of the values, so that the interaction is all the noise that is left.
    """

    used: int = 0
    # If not 0, every value is the mean over so many seeds, which stay.
    fixed: int = 0
    # The seeds of the last request, and their offsets.
    numbers: Array = np.empty(0, int)
    offsets: Array = np.empty(0)
    recent_offsets: Array = np.zeros(1)
    offset_variance: float = 0.0
    interaction_variance: float = 0.0
    # How many different seeds the samples have had. `used` also counts numbers that were skipped.
    distinct: int = 0
    # The largest difference that a seed has made. The variances soon forget a rare one.
    jump: float = 0.0

    @property
    def help(self) -> bool:
        """Smaller offsets cannot be told from the interactions, and stay in the values."""
        return self.offset_variance > self.interaction_variance

    @property
    def level(self) -> tuple[float, float]:
        """What to add to a value for its mean over all seeds, and the standard error of that."""
        recent = self.recent_offsets
        variance = self.help * self.offset_variance / recent.size
        if self.fixed and not self.help:
            # What stays in the values is the same for each repeat, so no σ shows it.
            variance = (self.offset_variance + self.interaction_variance) / self.fixed
        return float(recent.mean()), math.sqrt(variance)

    def assigned(self, points: int, replicates: int, sharing: Sharing) -> tuple[Self, Array]:
        """The seed of each sample (points, replicates)."""
        groups = np.zeros(points, int) if sharing.groups is None else sharing.groups
        numbers = self.used + replicates * groups[:, None] + np.arange(replicates)
        used, kept = int(numbers.max()) + 1, self.numbers[: min(sharing.keep, replicates)]
        numbers[:, : kept.size] = kept
        distinct = self.distinct + used - self.used - kept.size
        return self._replace(used=used, distinct=distinct), numbers

    def without_offsets(
        self, values: Array, numbers: Array, sharing: Sharing
    ) -> tuple[Self, Array]:
        """For values (points, replicates) whose columns have these seeds."""
        known, seeds = np.where(values < BAD, values, np.nan), self._after_replicates(values)
        kept = self.offsets[: min(sharing.keep, numbers.size)]
        if not seeds.help:
            reference = np.full(len(values), np.nan)
        elif kept.size:
            reference = known[:, 0] - kept[0]
        elif sharing.expected is not None:
            reference = sharing.expected
        else:
            reference = _centres(known.T, np.nan) - self.level[0]
        offsets = _centres(known - reference[:, None], self.level[0])
        offsets[: kept.size] = kept
        if seeds.help and (kept.size or sharing.expected is not None or not self.numbers.size):
            recent = np.append(self.recent_offsets[not self.numbers.size :], offsets[kept.size :])
            seeds = seeds._replace(
                recent_offsets=recent[-max(tuning.OFFSET_MEMORY, offsets.size) :]
            )
        # The seed with the fewest failures is the one that is kept.
        order = np.argsort(np.isnan(known).sum(axis=0) * (not kept.size), kind="stable")
        aligned = np.where(values < BAD, values - offsets, BAD)[:, order]
        return seeds._replace(numbers=numbers[order], offsets=offsets[order]), aligned

    def _after_replicates(self, values: Array) -> Self:
        """A two-way analysis of variance."""
        values = values[:, (values < BAD).any(axis=0)]
        values = values[(values < BAD).all(axis=1)]
        if not (errors := interactions(values)).size:
            return self
        interaction = float(np.mean(errors**2))
        means = (values - values[:, :1]).mean(axis=0)
        offset = float(means.var(ddof=1)) - interaction / len(values)
        old = tuning.OFFSET_FADING * (self.offset_variance > 0 or self.interaction_variance > 0)
        return self._replace(
            jump=max(self.jump, float(np.ptp(means))),
            offset_variance=old * self.offset_variance + (1 - old) * max(offset, 0),
            interaction_variance=old * self.interaction_variance + (1 - old) * interaction,
        )

    def rounding(self, values: Array) -> float:
        return 4 * ROUNDING * float(np.abs([*self.offsets, *values[values < BAD], 0]).max())


def interactions(values: Array) -> Array:
    """Errors of single samples, from how the differences between rows vary between seeds."""
    errors = np.diff(np.diff(np.where(values < BAD, values, np.nan), axis=0), axis=1) / 2
    return errors[np.isfinite(errors)]


def _centres(columns: Array, fallback: float) -> Array:
    """Each column's mean without its NaN, and without its outer quarters."""
    ordered, counts = np.sort(columns, axis=0), np.isfinite(columns).sum(axis=0)
    rank, outer = np.arange(len(columns))[:, None], (counts + 1) // 4
    inner = (rank >= outer) & (rank < counts - outer)
    means = np.where(inner, ordered, 0).sum(axis=0) / np.maximum(counts - 2 * outer, 1)
    return np.where(counts > 0, means, fallback)
