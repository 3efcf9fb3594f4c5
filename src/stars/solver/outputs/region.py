"""The trust region of one iteration, and the points that may be sampled in it."""

from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import PROBE_TO_BOUND
from stars.solver.outputs.domain import Domain


class Ellipsoid(NamedTuple):
    """A point is x + `lengths`·z in the variables of the `block`. Only the `free` ones may move."""

    domain: Domain
    x: Array
    block: Array
    lengths: Array
    free: Array

    @property
    def whole(self) -> Array:
        return self.free & self.domain.whole[self.block]

    def room(self, noisy: bool) -> Array:
        """The bounds on z. Under noise they keep off f's, where a singularity would swamp a fit."""
        share = np.where(self.whole | (not noisy), 1, PROBE_TO_BOUND)
        return share * self.coordinates(np.array(self.domain.bounds))

    def coordinates(self, points: Array) -> Array:
        return (points[..., self.block] - self.x[self.block]) / self.lengths

    def points(self, z: Array) -> Array:
        points = np.tile(self.x, (len(z), 1))
        points[:, self.block] += z * self.lengths
        return points

    def allowed(self, z: Array, free: Array | None = None) -> Array:
        """The nearest points of the domain. Those that have none are left out."""
        lengths = np.zeros(self.x.size)
        lengths[self.block] = self.lengths * (self.free if free is None else free)
        points = self.domain.nearest(self.points(z), lengths)
        return points[~np.isnan(points).any(axis=1)]

    def random_offsets(self, count: int, rng: np.random.Generator) -> Array:
        """In orthogonal frames, near the edge. Integers round at random, or few would move."""
        free = np.flatnonzero(self.free)
        frames = rng.standard_normal((-(-count // free.size), free.size, min(count, free.size)))
        z = np.zeros((count, self.block.size))
        z[:, free] = np.linalg.qr(frames)[0].mT.reshape(-1, free.size)[:count]
        z *= np.exp(rng.uniform(-0.4, 0.2, (count, 1)))
        if (whole := self.whole).any():
            units = (self.domain.units(self.x)[self.block] / self.lengths)[whole]
            z[:, whole] = units * np.floor(z[:, whole] / units + rng.random((count, units.size)))
        return z
