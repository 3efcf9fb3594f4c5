"""The trust region: its ellipsoid, the points allowed in it, and its next size and shape."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.domain import Domain
from stars.solver.adaptive.regression.merit import Merit
from stars.solver.adaptive.regression.step import Step


class Region(NamedTuple):
    """A point is the centre + `axes` @ z. Models work in z, where the region is the unit ball."""

    axes: Array
    inverse: Array
    # The geometric mean of the axes' lengths, over what it was at first.
    growth: float = 1.0

    @classmethod
    def diagonal(cls, lengths: Array) -> Self:
        return cls(np.diag(lengths), np.diag(1 / lengths))

    @property
    def extents(self) -> Array:
        """How far the region reaches along each variable."""
        return np.sqrt((self.axes * self.axes).sum(axis=1))

    @property
    def to_variables(self) -> Array:
        """Maps z to each variable's offset, in units of the region's extent along it."""
        return self.axes / self.extents[:, None]

    def offsets(self, z: Array) -> Array:
        return z @ self.axes.T

    def coordinates(self, offsets: Array) -> Array:
        return offsets @ self.inverse.T

    def scaled(self, factor: float) -> Self:
        return type(self)(self.axes * factor, self.inverse / factor, self.growth * factor)

    def reshaped(self, factor: float, curvatures: Array, directions: Array, gain: float) -> Self:
        """(17): resized, and a fraction `gain` of the way to equal curvatures."""
        logs = np.log(curvatures + 1e-300)
        logs = (logs - logs.sum() / logs.size).clip(
            -tuning.LOG_CURVATURE_RANGE, tuning.LOG_CURVATURE_RANGE
        )
        stretch = factor * np.exp(-gain / 2 * logs)
        axes = (self.axes @ directions * stretch) @ directions.T
        inverse = (directions / stretch) @ (directions.T @ self.inverse)
        return type(self)(axes, inverse, self.growth * factor)

    def stretched(self, factors: Array) -> Self:
        """Along the variables."""
        growth = self.growth * float(np.exp(np.log(factors).mean()))
        return type(self)(self.axes * factors[:, None], self.inverse / factors, growth)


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
        return cls(x, region, domain, region.extents >= tuning.HELD_INTEGER * domain.units(x))

    @property
    def moving(self) -> Array:
        return np.ones(self.x.size, bool) if self.free is None else self.free

    @property
    def is_integer(self) -> Array:
        """The integers that may move."""
        return self.moving & self.domain.is_integer

    def coordinates(self, points: Array) -> Array:
        return self.region.coordinates(points - self.x)

    def points(self, z: Array) -> Array:
        return self.x + self.region.offsets(z)

    def allowed(self, points: Array, free: Array | None = None) -> Array:
        """The nearest points of the domain, or some on the way back to the centre."""
        lengths = self.region.extents * (self.moving if free is None else free)
        return self.domain.allowed(points, self.x, lengths)

    def sample_points(self, z: Array, rng: np.random.Generator) -> Array:
        """These offsets in the free variables. Integers round at random, or few would move."""
        if not self.domain.has_integers or not len(z):
            return z
        kept = z * self.moving
        z = kept * (np.linalg.norm(z, axis=1) / (np.linalg.norm(kept, axis=1) + 1e-300))[:, None]
        units = (self.domain.units(self.x) / self.region.extents)[self.is_integer]
        # Opposite pairs come last, and round alike.
        luck = rng.random((len(z), units.size)).repeat(2, axis=0)[-len(z) :]
        steps = z[:, self.is_integer] / units
        z[:, self.is_integer] = units * np.sign(steps) * np.floor(np.abs(steps) + luck)
        return z


def noise_optimal_radius(merit: Merit, evaluations: int) -> float:
    """Where sample points give the slope best, (16). Noise averages out, and misfit hardly."""
    noise, increase, misfits, highest = merit.roughness(tuning.RADII)
    increases = increase * tuning.RADII**2
    fraction = min(1, 4 * (merit.model.prior.gradient.size + 1) / evaluations) ** 0.75
    errors = (2 * fraction * noise.at(increases) ** 2 + misfits) / tuning.RADII**2
    errors[1:][increases[1:] > highest] = np.inf
    return float(tuning.RADII[errors.argmin()])


def next_region(
    here: Neighbourhood,
    merit: Merit,
    step: Step,
    ratio: float,
    optimal_radius: float,
    points: int,
    widest: Array | None,
) -> Region:
    """The region after a step, for which so many `points` were sampled in all.

    `widest` bounds its extents under noise, and is None at a high signal-to-noise ratio.
    """
    dimension, sigma = here.x.size if here.free is None else int(here.free.sum()), merit.sigma
    if widest is None:
        good = ratio > tuning.GOOD_RATIO
        factor = (
            max(step.length, tuning.SHRINK)
            if good
            else max(tuning.SHRINK * min(step.length, 1), tuning.COLLAPSE)
        )
        if factor < 1:
            factor **= min(1, (tuning.SLOWING_DIMENSION / dimension) ** tuning.SLOWING_POWER)
        if good or (1 - ratio) * step.decrease < tuning.NOISY_MISS * sigma:
            factor = max(factor, min(optimal_radius, tuning.GROW))
        news = min(points, dimension / 3 + 1)
    else:
        factor = max(
            min(max(math.sqrt(optimal_radius), tuning.SHRINK), tuning.GROW), min(step.length, 1)
        )
        news = min(points, dimension)
    turning = ~here.domain.is_integer if here.domain.has_integers else None
    curvatures, directions = merit.shape(widest is None, turning)
    if here.free is not None and not here.free.all():
        curvatures[~here.free] = np.exp(np.log(curvatures[here.free] + 1e-300).mean())
    gain = tuning.SHAPE_GAIN * math.sqrt(news) / max(1, dimension / 3)
    region = here.region.reshaped(factor, curvatures, directions, gain)
    if widest is None:
        return region
    return region.stretched(np.clip(widest / region.extents, tuning.SHRINK, 1))
