"""What x0 and the bounds say about each variable: where it may go, and its scale."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.domain import Domain
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.regression.step import Limits


def typical_sizes(x0: Array, many: bool = False) -> Array:
    """Each variable's size, as far as x0 tells it."""
    sizes = np.abs(x0)
    given = np.sort(sizes[sizes > 0]) if sizes.any() else np.ones(1)
    low, typical = given[given.size // 4], given[3 * given.size // 4]
    if many and typical < tuning.ALIKE_SIZES**3 * low:
        # Among many variables some are small by chance, and they get no sample points of their own.
        # If all are far below 1, that is their unit.
        return np.full(x0.size, max(typical, 1) if typical > 1 / tuning.ALIKE_SIZES else typical)
    by_accident = (sizes == 0) | ((sizes < typical) & (tuning.ALIKE_SIZES * sizes > typical))
    return np.where(by_accident, typical, sizes)


class Box(NamedTuple):
    x0: Array
    lower: Array
    upper: Array
    bounded: bool
    # Each variable's first step, and the longest that it may grow to while f ignores it.
    first: Array
    longest: Array
    # Where the answer is expected (2, n): in the plausible ranges, or else within the bounds.
    ranges: Array
    is_plausible: bool = False

    @classmethod
    @np.errstate(over="ignore")
    def of(
        cls,
        x0: Array,
        bounds: tuple[Array, Array] | None,
        radius: float | None,
        many: bool,
        plausible: tuple[Array, Array] | None = None,
    ) -> Self:
        unbounded = np.full(x0.size, -np.inf), np.full(x0.size, np.inf)
        (lower, upper), expected = bounds or unbounded, np.array(plausible or unbounded)
        ranges = np.where(np.isfinite(expected), expected, [lower, upper])
        sizes, spans = typical_sizes(x0, many), ranges[1] - ranges[0]
        largest = sizes
        if not many:
            # Bounds may be loose, so they only let a step grow that f does not notice.
            largest = np.maximum(sizes, np.where(np.isfinite(spans), spans / 4, 0).clip(min=1))
        is_given = np.isfinite(expected).any(axis=0) & np.isfinite(spans)
        # Ranges that dwarf x0 may be loose too, and are then treated like bounds.
        is_loose = (
            not many and x0.any() and np.median(sizes / spans) < 1 / tuning.LOOSE_PLAUSIBLE_RANGES
        )
        sizes = sizes if is_loose else np.where(is_given, spans / 2, sizes)
        largest = np.where(is_given, spans, largest)
        first, longest = tuning.FIRST_MOVE * np.minimum([sizes, largest], upper - lower)
        if radius is not None:
            first = longest = first * (radius / np.linalg.norm(first))
        return cls(
            x0, lower, upper, bounds is not None, first, longest, ranges, bool(is_given.all())
        )

    def within(self, domain: Domain) -> Self:
        """Shorten the steps if the constraints allow only far shorter ones, as on a simplex."""
        if not domain.constraints:
            return self
        far = (self.x0 + self.first * (-1) ** np.arange(self.x0.size)).clip(self.lower, self.upper)
        [inside] = domain.allowed(far[None], self.x0, self.first)
        wanted, left = np.quantile(np.abs([far, inside] - self.x0) / self.first, 0.75, axis=1)
        return (
            self.scaled(tuning.FIRST_MOVE * left)
            if 0 < tuning.ALIKE_SIZES * left < wanted
            else self
        )

    def reaching(self, units: Array) -> Self:
        """With steps of at least these lengths."""
        first, longest = np.maximum(self.first, units), np.maximum(self.longest, units)
        return self._replace(first=first, longest=longest)

    @classmethod
    def unit(cls, dimension: int) -> Self:
        """For coordinates in which 1 is a good step."""
        ones = np.ones(dimension)
        return cls(
            0 * ones, -np.inf * ones, np.inf * ones, False, ones, ones, np.outer([-1, 1], ones)
        )

    @property
    @np.errstate(over="ignore")
    def widths(self) -> Array:
        return self.upper - self.lower

    @property
    @np.errstate(over="ignore")
    def has_ranges(self) -> bool:
        return bool(np.isfinite(np.ptp(self.ranges, axis=0)).all())

    def in_ranges(self, points: Array) -> Array:
        """As shares of the ranges, from their lower ends."""
        return (points - self.ranges[0]) / np.ptp(self.ranges, axis=0)

    def from_ranges(self, fractions: Array) -> Array:
        return (self.ranges[0] + fractions * np.ptp(self.ranges, axis=0)).clip(
            self.lower, self.upper
        )

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """A Latin hypercube in the ranges."""
        cells = rng.random((max(count, 0), self.x0.size)).argsort(axis=0)
        return self.from_ranges((cells + rng.random(cells.shape)) / max(count, 1))

    def scaled(self, factor: float) -> Self:
        """With first steps so many times as long, as far as the bounds allow."""
        most = tuning.FIRST_MOVE * self.widths
        first = np.minimum(factor * self.first, most)
        longest = (
            np.maximum(np.minimum(10 * first, most), self.longest)
            if factor > 1
            else factor * self.longest
        )
        return self._replace(first=first, longest=longest)

    def limits(self, x: Array, region: Region, fraction: Array | float) -> Limits | None:
        if not self.bounded:
            return None
        extents = region.extents
        lower, upper = (fraction * (side - x) / extents for side in (self.lower, self.upper))
        return Limits(region.to_variables, lower, upper)

    def pulled_in(self, points: Array, x: Array, fraction: float = tuning.SAMPLE_TO_BOUND) -> Array:
        if not self.bounded:
            return points
        return points.clip(x + fraction * (self.lower - x), x + fraction * (self.upper - x))

    def widest(self, x: Array) -> Array:
        """The greatest extents of a trust region, which keep it from growing where f is flat."""
        sizes = np.maximum(self.longest / tuning.FIRST_MOVE, np.abs(x - self.x0))
        clearance = np.maximum(np.minimum(x - self.lower, self.upper - x), self.first)
        return math.sqrt(x.size) * np.minimum(sizes, tuning.WIDEST_TO_BOUND * clearance)

    def pairs(self, x: Array, offsets: Array) -> Array:
        """x ± each offset, side by side. Beside a bound, both go the other way."""
        pairs = np.stack([x + offsets, x - offsets], axis=1)
        if self.bounded:
            inside = self.pulled_in(pairs, x)
            kept = np.abs(inside - x).sum(axis=2) / np.abs(offsets).sum(axis=1)[:, None]
            turned = self.pulled_in(2 * inside[:, ::-1] - x, x)
            pairs = np.where((kept < 1 - tuning.SAMPLE_TO_BOUND)[..., None], turned, inside)
        return pairs.reshape(-1, x.size)

    def random_pairs(
        self, x: Array, lengths: Array, points: int, rng: np.random.Generator
    ) -> Array:
        """So many points, near the ellipsoid with these axes around x."""
        offsets = rng.standard_normal((max(points + 1, 0) // 2, x.size))
        offsets *= (
            lengths
            * rng.uniform(0.7, 1, (len(offsets), 1))
            / np.linalg.norm(offsets, axis=1, keepdims=True)
        )
        return self.pairs(x, offsets)[:points]
