"""Where f may be sampled: within the bounds and the known constraints, and on the lattice."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.least_distance import Moves

# A constraint holds within this fraction of the size of its terms. That is rounding.
ROUNDING = 1e-14


class Constraint(NamedTuple):
    """`lower` ≤ `values`(points) ≤ `upper`, a row for each point. A linear one has its matrix."""

    values: Callable[[Array], Array]
    lower: Array
    upper: Array
    matrix: Array | None = None
    name: str = ""


class Domain:
    """Constraints and integers belong to the natural variables, `outer`(x).

    That map and its inverse `inner` treat each variable by itself, and keep the bounds. A row
    that is `implied` by an equality is checked like one, and never aimed at.
    """

    def __init__(
        self,
        bounds: tuple[Array, Array],
        is_integer: Array,
        constraints: Sequence[Constraint] = (),
        outer: Callable[[Array], Array] = np.array,
        inner: Callable[[Array], Array] = np.array,
        implied: Sequence[int] = (),
    ) -> None:
        self.bounds, self.is_integer, self.constraints = bounds, is_integer, constraints
        self.has_integers = bool(is_integer.any())
        self.is_lattice = self.has_integers and bool(is_integer.all())
        self.is_box = not (constraints or self.has_integers)
        self._outer, self._inner = outer, inner
        self._natural_bounds = self._natural(np.array(bounds))
        self.lower = np.concatenate([[], *(one.lower for one in constraints)])
        self.upper = np.concatenate([[], *(one.upper for one in constraints)])
        self.equal = self.lower == self.upper
        self.unequal = ~self.equal & ~np.isin(np.arange(self.lower.size), implied)
        self.names = np.repeat([c.name for c in constraints], [c.lower.size for c in constraints])
        curved = [np.full(one.lower.size, one.matrix is None) for one in constraints]
        self.curved = np.concatenate([np.empty(0, bool), *curved])
        limits = np.abs([self.lower, self.upper])
        self._sizes = np.where(np.isfinite(limits), limits, 0).max(axis=0)
        self._terms = np.zeros((self.lower.size, is_integer.size))
        if matrices := [one.matrix for one in constraints if one.matrix is not None]:
            self._terms[~self.curved] = np.abs(np.vstack(matrices))
        # The roundings by which each row may be missed. A sum may round otherwise for the user,
        # so a linear inequality must hold with one to spare, unless only integers enter it.
        spare = np.where(self._terms[:, ~is_integer].any(axis=1), -1, 1) * ~self.curved
        self._allowed = np.where(
            self.unequal, spare, np.where(self.curved, tuning.PROJECTION_ROUNDINGS, 1)
        )

    @staticmethod
    @functools.cache
    def everywhere(n: int) -> "Domain":
        return Domain((np.full(n, -np.inf), np.full(n, np.inf)), np.zeros(n, bool))

    def values(self, points: Array) -> Array:
        """Of the constraints (k, c), also between integers."""
        return self._values(self._outer(points.clip(*self.bounds)))

    def units(self, x: Array) -> Array:
        """The distance to the next integer above, or below at a bound. 0 if continuous."""
        if not self.has_integers:
            return np.zeros(x.size)
        up, down = self.shifted(x, np.outer([1, -1], self.is_integer)) - x
        return self.is_integer * np.where(up > 0, up, -down)

    def shifted(self, x: Array, counts: Array) -> Array:
        """x with so many added to its integers, a row for each."""
        natural = (self._natural(x[None]) + counts).clip(*self._natural_bounds)
        return np.where(counts != 0, self._inner(natural), x)

    def rounded(self, points: Array) -> Array:
        return np.where(self.is_integer, self._inner(self._natural(points)), points)

    def keys(self, points: Array) -> Array:
        """A hash of each point's integers."""
        factors = np.cumprod(np.full(self.is_integer.sum(), 0x5851F42D4C957F2D))
        return self._natural(points)[:, self.is_integer].astype(np.int64) @ factors

    def holds(self, points: Array) -> Array:
        """Which points are inside as they are."""
        if self.is_box:
            return np.ones(len(points), bool)
        outer, natural = self._outer(points), self._natural(points)
        is_integer = (
            np.abs(outer - natural) <= tuning.PROJECTION_ROUNDINGS * ROUNDING * np.abs(outer)
        ).all(axis=1)
        allowed = np.maximum(self._allowed, 0)
        return is_integer & self._within(self._values(natural), allowed * self._rounding(natural))

    def nearest(self, points: Array, lengths: Array) -> Array:
        """(4) for each point, or NaN if none is found. Variables of length 0 stay."""
        points = points.clip(*self.bounds)
        natural = self._natural(points)
        lengths = np.broadcast_to(lengths, points.shape)
        moved = self.is_integer & (lengths > 0)
        met = self._within(self._values(natural), self._allowed * self._rounding(natural))
        for row in np.flatnonzero(~met):
            ends = self._outer((points[row] + np.outer([-1, 1], lengths[row])).clip(*self.bounds))
            inside = self._projected(natural[row], (ends[1] - ends[0]) / 2)
            moved[row] |= inside != natural[row]
            natural[row] = inside
        return np.where(moved, self._inner(natural), points)

    def allowed(self, points: Array, x: Array, lengths: Array) -> Array:
        """The nearest points, or else some on the way back to x, which is inside."""
        if self.is_box or not len(points):
            return points
        found, lengths = self.nearest(points, lengths), np.broadcast_to(lengths, points.shape)
        for fraction in tuning.SHORTER_MOVES:
            if not (lost := np.isnan(found).any(axis=1)).any():
                return found
            found[lost] = self.nearest(x + fraction * (points[lost] - x), lengths[lost])
        return np.where(np.isnan(found).any(axis=1, keepdims=True), x, found)

    def slopes(self, x: Array, lengths: Array) -> Array:
        """Of the constraints (c, n), by differences that stay within the bounds."""
        steps = tuning.CONSTRAINT_DIFFERENCE * np.maximum(lengths, np.abs(x) / 10)
        steps = np.where(x + steps > self.bounds[1], -steps, steps)
        values = self.values(np.vstack([x, x + np.diag(steps)]))
        return np.nan_to_num((values[1:] - values[0]).T / steps)

    def _natural(self, points: Array) -> Array:
        natural = self._outer(points)
        return np.where(self.is_integer, natural.round(), natural)

    def _values(self, natural: Array) -> Array:
        columns = [one.values(natural) for one in self.constraints]
        return np.hstack([np.empty((len(natural), 0)), *columns])

    def _rounding(self, natural: Array) -> Array:
        """The terms of a curved constraint are not known without its slopes."""
        return ROUNDING * (self._sizes + np.abs(natural) @ self._terms.T)

    def _within(self, values: Array, allowed: Array) -> Array:
        return (np.maximum(self.lower - values, values - self.upper) <= allowed).all(axis=-1)

    def _projected(self, u: Array, widths: Array) -> Array:
        """Newton's method: the shortest move that meets the linearised constraints, in turn."""
        moving, u, allowed = np.flatnonzero(widths > 0), u.copy(), self._allowed
        widths, (lowest, highest) = widths[moving], self._natural_bounds[:, moving]
        aimed = self.equal | self.unequal
        for _ in range(tuning.PROJECTION_STEPS):
            values = self._values(u[None])[0]
            if self._within(values, allowed * self._rounding(u)):
                return u
            slopes = self._natural_slopes(u, values, moving, widths)
            if not np.isfinite(slopes).all():
                break
            rounding = self._rounding(u) + ROUNDING * self.curved * (abs(slopes) @ abs(u[moving]))
            if self._within(values, allowed * rounding):
                return u
            gaps = (self.lower - values)[aimed], (self.upper - values)[aimed]
            clearance = lowest - u[moving], highest - u[moving]
            moves = Moves(
                slopes[aimed],
                *gaps,
                *clearance,
                widths,
                tuning.PROJECTION_ROUNDINGS * rounding[aimed],
            )
            is_integer = self.is_integer[moving]
            if (move := moves.inward().shortest(~is_integer)) is None:
                # Rows and bounds may leave no inside between them.
                if self._within(values, np.maximum(allowed, 0) * rounding):
                    return u
                if allowed is not self._allowed and self._within(
                    values, tuning.PROJECTION_ROUNDINGS * rounding
                ):
                    return u
                move, allowed = moves.shortest(~is_integer), np.maximum(allowed, 0)
            if move is None and is_integer.any():
                move, allowed = moves.shortest_in_integers(is_integer), self._allowed
            if move is None:
                self._warn_if_flat(values, slopes, moving.size == u.size)
                break
            u[moving] = (u[moving] + move).clip(lowest, highest)
        return np.full(u.size, np.nan)

    def _warn_if_flat(self, values: Array, slopes: Array, all_move: bool) -> None:
        steps = (values == values.round()) & (np.abs(values) == 1) & ~slopes.any(axis=1)
        broken = self.curved & self.unequal & ((values < self.lower) | (values > self.upper))
        for name in self.names[steps & broken & all_move][:1]:
            warnings.warn(
                f"{name} only says yes or no, so the search cannot slide along it and may stall. "
                "It needs a graded value, which says how far a point is inside or outside.",
                stacklevel=1,
            )

    def _natural_slopes(self, u: Array, values: Array, moving: Array, widths: Array) -> Array:
        steps = tuning.CONSTRAINT_DIFFERENCE * np.maximum(widths, np.abs(u[moving]) / 10)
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
