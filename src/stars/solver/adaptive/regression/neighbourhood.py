"""The trust region around the centre, and the points that may be sampled in it."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.domain import Domain
from stars.solver.adaptive.regression.region import Region

# An integer is held while the region reaches less than this share of a unit along it.
HELD = 0.5


class Neighbourhood(NamedTuple):
    """An integer has an axis of the region to itself. All but the held ones are `free`."""

    x: Array
    region: Region
    domain: Domain
    free: Array | None = None

    @classmethod
    def of(cls, x: Array, region: Region, domain: Domain) -> Self:
        if domain.is_box:
            return cls(x, region, domain)
        return cls(x, region, domain, region.extents >= HELD * domain.units(x))

    @property
    def moving(self) -> Array:
        return np.ones(self.x.size, bool) if self.free is None else self.free

    @property
    def whole(self) -> Array:
        """The integers that may move."""
        return self.moving & self.domain.whole

    def coordinates(self, points: Array) -> Array:
        return self.region.coordinates(points - self.x)

    def points(self, z: Array) -> Array:
        return self.x + self.region.offsets(z)

    def allowed(self, points: Array, free: Array | None = None) -> Array:
        """The nearest points of the domain, or some on the way back to the centre."""
        lengths = self.region.extents * (self.moving if free is None else free)
        return self.domain.allowed(points, self.x, lengths)

    def probes(self, z: Array, rng: np.random.Generator) -> Array:
        """These offsets in the free variables. Integers round at random, or few would move."""
        if not self.domain.has_integers or not len(z):
            return z
        kept = z * self.moving
        z = kept * (np.linalg.norm(z, axis=1) / (np.linalg.norm(kept, axis=1) + 1e-300))[:, None]
        units = (self.domain.units(self.x) / self.region.extents)[self.whole]
        # Opposite pairs come last, and round alike.
        luck = rng.random((len(z), units.size)).repeat(2, axis=0)[-len(z) :]
        steps = z[:, self.whole] / units
        z[:, self.whole] = units * np.sign(steps) * np.floor(np.abs(steps) + luck)
        return z
