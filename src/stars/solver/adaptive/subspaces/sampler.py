"""Random directions, and samples along them around one point of the folded space."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.regression import hidden_constraints
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.samples import BAD, robust_means
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.adaptive.subspaces.folding import Folding
from stars.solver.adaptive.subspaces.metric import Metric
from stars.solver.protocol import Sampling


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


class DifferenceSampler(NamedTuple):
    """Offsets from z are whitened by the metric, or else lie along the axes."""

    oracle: Oracle
    box: Box
    z: Array
    f: float
    noise: Noise
    metric: Metric | None = None
    # Differences are those of the Lagrangian, which is level where a constraint binds.
    multipliers: Array = np.empty(0)

    def values(
        self, offsets: Array, replicates: int, groups: Array | None = None
    ) -> Sampling[Array]:
        """Means on the seeds that are in use, or on new ones for each group. NaN where f is bad."""
        return (yield from self.with_rows(offsets, replicates, groups))[0]

    def with_rows(
        self, offsets: Array, replicates: int, groups: Array | None = None
    ) -> Sampling[tuple[Array, Array]]:
        """The values, and for each the limited outputs and then the known constraints."""
        oracle, points, on_axes = self.oracle, self._points(offsets), self.metric is None
        sharing = Sharing(keep=replicates) if groups is None else Sharing(groups=groups)
        raw = yield from oracle.sample(points, replicates, sharing, on_axes)
        rows = oracle.outputs[:, : oracle.goal.limited] if oracle.goal.limited else points[:, :0]
        if oracle.domain.constraints:
            rows = np.hstack([rows, oracle.domain.values(points)])
        f, sigma = self.f if math.isfinite(self.f) else float(np.median(raw)), self.noise.sigma
        values = robust_means(
            raw, f, tuning.FAR_OUT * self.noise.at(raw[:, 0] - f) if sigma else 0.0
        )
        # Beside short one-sided sample points, a long one is no penalty for being higher.
        squares = np.ones(len(offsets)) if on_axes else (offsets * offsets).sum(axis=1)
        bad = hidden_constraints.blocked(
            values - f, np.fmax(squares / np.median(squares), 1), sigma
        )
        return np.where(bad | (values > BAD / 2), np.nan, values), rows

    def errors_on_new_seeds(self, offset: Array, replicates: int) -> Sampling[Array]:
        """Change to new seeds, and give the errors that they show at z and z ± offset."""
        points = self._points(np.outer([0, 1, -1], offset))
        sharing = Sharing(expected=np.array([self.f, np.nan, np.nan]))
        raw = yield from self.oracle.sample(points, max(2, replicates), sharing)
        return self.oracle.interactions(raw)[-tuning.REPEATS_PER_POINT :]

    def blocks(self, count: int) -> list[tuple[int, int]]:
        """Ranges of directions, each small enough to be held in memory."""
        size = self.oracle.whole_batches(max(32, tuning.BLOCK_NUMBERS // self.z.size))
        firsts = range(0, max(count - size + 1, 1), size)
        return list(zip(firsts, [*firsts[1:], count], strict=True))

    def _points(self, offsets: Array) -> Array:
        offsets = offsets if self.metric is None else self.metric.step(offsets)
        return Folding(self.box, self.oracle.domain).inside(self.z + offsets)


def longest_difference(box: Box, z: Array, metric: Metric, direction: Array) -> float:
    size = max(float(np.median(box.longest)), 0.2 * float(np.median(np.abs(z))))
    longest = min(
        tuning.LONGEST_DIFFERENCE * size,
        tuning.LONGEST_DIFFERENCE_IN_BOX * float(np.median(box.widths)),
    )
    return longest * math.sqrt(z.size) / metric.reach(direction)
