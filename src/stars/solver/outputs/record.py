"""Asking for samples, and what is kept of them."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.adaptive.sampling.samples import BAD, Samples
from stars.solver.outputs.domain import Domain
from stars.solver.outputs.goal import Goal
from stars.solver.outputs.noise import Repeats
from stars.solver.protocol import Request, Sampling


class Point(NamedTuple):
    """The outputs at x, with their standard errors."""

    x: Array
    values: Array
    errors: Array


class Record(NamedTuple):
    # Their values have a column for each output, and are NaN in a bad sample.
    samples: Samples
    repeats: Repeats
    # Each output's noise, where the latest samples were.
    sigmas: Array
    origin: Point
    # The best sample, which is the answer if there is no noise.
    best: Point
    # The keys of all whole points that were sampled.
    visited: Array

    def after(self, new: Samples, raw: Array, setting: "Setting") -> Self:
        points, values = np.vstack([self.best.x, new.points]), [self.best.values, *new.values]
        row = setting.goal.best(np.array(values), self.origin.values)
        visited = self.visited
        if setting.domain.whole.any():
            visited = np.union1d(visited, setting.domain.keys(new.points))
        samples = self.samples.joined(new, max(setting.capacity, len(new.points)))
        repeats = self.repeats.after(np.resize(new.points, (len(raw), self.best.x.size)), raw)
        good = np.vstack([self.best.values, samples.values[~np.isnan(samples.values[:, 0])]])
        return type(self)(
            samples,
            repeats,
            repeats.sigmas(good, setting.goal, setting.domain.is_lattice),
            self.origin,
            Point(points[row].copy(), values[row], self.best.errors),
            visited,
        )

    def doubtful(self) -> int | None:
        """The row whose repeat would say most about outputs that may or may not be exact."""
        if (self.repeats.noisy | self.repeats.exact).all():
            return None
        worth = np.nan_to_num(self.repeats.worth(self.samples.values)).sum(axis=1)[::-1]
        return len(worth) - 1 - int(worth.argmax()) if worth.any() else None


class Setting(NamedTuple):
    """What never changes."""

    goal: Goal
    domain: Domain
    options: AdaptiveOptions
    seeded: bool
    # The variables of one model, and the samples that are kept for it.
    dimension: int
    capacity: int


class Sampler:
    """Serves one iteration: it keeps within the budget, fills batches and assigns seeds."""

    def __init__(self, setting: Setting, spent: int, left: int, rng: np.random.Generator) -> None:
        self.setting, self.spent, self.left, self.rng = setting, spent, left, rng
        self.replicates = setting.options.samples

    @property
    def room(self) -> int:
        """How many more points it can afford."""
        return self.left // self.setting.options.samples

    def replicated(self, wanted: int) -> int:
        options = self.setting.options
        return max(options.samples, min(wanted, options.max_samples or wanted))

    def whole_batches(self, points: int, replicates: int = 1) -> int:
        """The fewest points, from so many, whose samples fill whole batches."""
        size = self.setting.options.batch_size
        multiple = size // math.gcd(size, self.replicated(replicates))
        return -(-points // multiple) * multiple

    def sample(
        self, points: Array, groups: Array | None = None, replicates: int = 1
    ) -> Sampling[tuple[Samples, Array]]:
        """Their means, and the samples (k, replicates, m). With seeds, a group shares its own."""
        count = self.replicates = min(self.replicated(replicates), self.left)
        points, scenarios = points[: self.left // count], None
        if groups is None or not self.setting.seeded:
            groups = np.arange(len(points))
        seeds = self.spent + count * groups[: len(points)]
        if self.setting.seeded:
            scenarios = seeds[:, None] + np.arange(count)
        raw = yield Request(points, count, not self.spent, scenarios)
        self.spent, self.left = self.spent + seeds.size * count, self.left - seeds.size * count
        good = (np.abs(raw) < BAD).all(axis=2, keepdims=True)
        means = np.where(good, raw, 0).sum(axis=1) / good.sum(axis=1)
        return Samples.of(points, means, count)._replace(seeds=seeds), np.where(good, raw, np.nan)
