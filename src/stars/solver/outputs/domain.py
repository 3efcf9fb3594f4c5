"""Where f may be sampled: within the bounds and the known constraints, and on the lattice."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.outputs.least_distance import least_distance, least_whole_distance

# A constraint holds within this share of the size of its terms. That is rounding.
ROUNDING = 1e-14
# A projection ends so many roundings inside a curved inequality, or within so many of an equality.
INSIDE = 100
NEWTON_STEPS = 20
DIFFERENCE = 1e-7


class Constraint(NamedTuple):
    """`lower` ≤ `values`(points) ≤ `upper`, a row for each point. A linear one has its matrix."""

    values: Callable[[Array], Array]
    lower: Array
    upper: Array
    matrix: Array | None = None


class Domain:
    """Constraints and whole numbers belong to the natural variables, `outer`(x).

    That map and its inverse `inner` treat each variable by itself, and keep the bounds.
    """

    def __init__(
        self,
        bounds: tuple[Array, Array],
        whole: Array,
        constraints: Sequence[Constraint] = (),
        outer: Callable[[Array], Array] = np.array,
        inner: Callable[[Array], Array] = np.array,
    ) -> None:
        self.bounds, self.whole, self.constraints = bounds, whole, constraints
        self.is_lattice = bool(whole.all())
        self._hash = np.random.default_rng(0).integers(2**63, size=whole.sum())
        self._outer, self._inner = outer, inner
        self._natural_bounds = self._natural(np.array(bounds))
        self.lower = np.concatenate([[], *(one.lower for one in constraints)])
        self.upper = np.concatenate([[], *(one.upper for one in constraints)])
        self.equal, self._half_widths = self.lower == self.upper, (self.upper - self.lower) / 2
        curved = [np.full(one.lower.size, one.matrix is None) for one in constraints]
        self._curved = np.concatenate([np.empty(0, bool), *curved])
        limits = np.abs([self.lower, self.upper])
        self._sizes = np.where(np.isfinite(limits), limits, 0).max(axis=0)

    def values(self, points: Array) -> Array:
        """Of the constraints (k, c), also between whole numbers."""
        return self._values(self._outer(points.clip(*self.bounds)))

    def units(self, x: Array) -> Array:
        """The distance to the next whole number above, or below at a bound. 0 if continuous."""
        if not self.whole.any():
            return np.zeros(x.size)
        up, down = self.shifted(x, np.outer([1, -1], self.whole)) - x
        return self.whole * np.where(up > 0, up, -down)

    def shifted(self, x: Array, counts: Array) -> Array:
        """x with so many added to its integers, a row for each."""
        natural = (self._natural(x[None]) + counts).clip(*self._natural_bounds)
        return np.where(counts != 0, self._inner(natural), x)

    def keys(self, points: Array) -> Array:
        """A hash of each point's integers."""
        return self._natural(points)[:, self.whole].astype(np.int64) @ self._hash

    def holds(self, x: Array) -> bool:
        """Whether x is inside as it is."""
        natural = self._outer(x[None])[0]
        whole = np.abs(natural - natural.round()) <= INSIDE * ROUNDING * np.abs(natural)
        if not whole[self.whole].all():
            return False
        natural = self._natural(x[None])[0]
        return not self.constraints or self._meets(natural, self._values(natural[None])[0])

    def nearest(self, points: Array, lengths: Array) -> Array:
        """(18) for each point, or NaN if none is found. Variables of length 0 stay."""
        points = points.clip(*self.bounds)
        natural = self._natural(points)
        moved = np.tile(self.whole & (lengths > 0), (len(points), 1))
        for row in np.flatnonzero(~self._within(self._values(natural), self._sizes)):
            ends = self._outer((points[row] + np.outer([-1, 1], lengths)).clip(*self.bounds))
            inside = self._projected(natural[row], (ends[1] - ends[0]) / 2)
            moved[row] |= inside != natural[row]
            natural[row] = inside
        return np.where(moved, self._inner(natural), points)

    def _natural(self, points: Array) -> Array:
        natural = self._outer(points)
        return np.where(self.whole, natural.round(), natural)

    def _values(self, natural: Array) -> Array:
        columns = [one.values(natural) for one in self.constraints]
        return np.hstack([np.empty((len(natural), 0)), *columns])

    def _within(self, values: Array, sizes: Array) -> Array:
        """Beyond a curved inequality f may be undefined, so not even rounding is allowed there."""
        allowed = ROUNDING * sizes * np.where(self._curved, INSIDE * self.equal, 1)
        return (np.maximum(self.lower - values, values - self.upper) <= allowed).all(axis=-1)

    def _meets(self, u: Array, values: Array) -> bool:
        """The terms of a curved constraint are not known without its slopes."""
        terms = [
            np.zeros(one.lower.size) if one.matrix is None else np.abs(one.matrix) @ np.abs(u)
            for one in self.constraints
        ]
        return bool(self._within(values, self._sizes + np.concatenate(terms)))

    def _projected(self, u: Array, widths: Array) -> Array:
        """Newton's method: the shortest move that meets the linearised constraints, in turn."""
        moving = np.flatnonzero(widths > 0)
        widths, whole, u = widths[moving], self.whole[moving], u.copy()
        lowest, highest = self._natural_bounds[:, moving]
        for _ in range(NEWTON_STEPS):
            values = self._values(u[None])[0]
            if self._meets(u, values):
                return u
            slopes = self._slopes(u, values, moving, widths)
            sizes = self._sizes + np.abs(slopes) @ np.abs(u[moving])
            if not np.isfinite(slopes).all():
                break
            if self._within(values, sizes):
                return u
            margins = np.minimum(self._curved * INSIDE * ROUNDING * sizes, self._half_widths)
            rows = np.vstack([slopes, np.eye(moving.size)])
            lower = np.r_[self.lower + margins - values, lowest - u[moving]]
            upper = np.r_[self.upper - margins - values, highest - u[moving]]
            move = least_distance(rows, lower, upper, widths * ~whole, margins + ROUNDING * sizes)
            if move is None and whole.any():
                move = least_whole_distance(rows, lower, upper, widths, whole)
            if move is None:
                break
            u[moving] = (u[moving] + move).clip(lowest, highest)
        return np.full(u.size, np.nan)

    def _slopes(self, u: Array, values: Array, moving: Array, widths: Array) -> Array:
        """Of the constraints (c, moving), by differences that stay within the bounds."""
        steps = DIFFERENCE * np.maximum(widths, np.abs(u[moving]) / 10)
        steps = np.where(u[moving] + steps > self._natural_bounds[1, moving], -steps, steps)
        blocks, first = [], 0
        for one in self.constraints:
            own, first = values[first : first + one.lower.size], first + one.lower.size
            if one.matrix is None:
                nudged = u + steps[:, None] * (moving[:, None] == np.arange(u.size))
                blocks.append((one.values(nudged) - own).T / steps)
            else:
                blocks.append(one.matrix[:, moving])
        return np.vstack(blocks)
