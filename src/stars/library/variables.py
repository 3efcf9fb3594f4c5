"""The user's variables as an algorithm sees them: unnamed, scaled, and without the fixed ones."""

import warnings
from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np

from stars._bounds import Box, parse_bounds
from stars._errors import StarsError, unknown
from stars._types import Array
from stars.library.arguments import (
    checked_ranges,
    flattened,
    flattened_box,
    in_integers,
    listed,
    middle,
    note_two_readings,
    open_start,
    parse_start,
)

# On a lattice, a sum within this fraction of its terms is at the limit, as 0.1 + 0.2 is at 0.3.
ROUNDING = 1e-12
POSITIVE = (np.finfo(float).tiny, np.finfo(float).max)


def parse_steps(given: Any, n: int, name: Callable[[Any], str]) -> Array:
    """0 for a variable without one."""
    entries = list(given) if np.iterable(given) and not isinstance(given, str) else [given] * n
    if len(entries) != n:
        raise StarsError(f"step must be a dict, one number, or {n} of them with None for no step.")
    for i, entry in enumerate(entries):
        is_number = np.ndim(entry) == 0 and np.array(entry).dtype.kind in "iuf"
        if entry is not None and not (is_number and 0 <= entry < np.inf):
            raise StarsError(f"step: variable {name(i)} needs a positive number, not {entry!r}.")
    return np.array([entry or 0 for entry in entries], float)


class Steps:
    """Each step is a ratio of integers, so that three steps of 0.1 are 0.3."""

    def __init__(self, sizes: Array) -> None:
        self.sizes, self._any = sizes, bool(sizes.any())
        self._above, self._below = np.ones((2, sizes.size))
        for size in np.unique(sizes[sizes > 0]).tolist():
            self._above[sizes == size], self._below[sizes == size] = _as_ratio(size)
        self.units = self._above / self._below

    def values(self, counts: Array) -> Array:
        return counts * self._above / self._below if self._any else counts

    def counts(self, values: Array) -> Array:
        """Whole for the very values that `values` gives."""
        counts = values * self._below / self._above
        return np.where(self.values(counts.round()) == values, counts.round(), counts)

    def counted(self, constraint: dict[str, Any], is_integer: Array) -> dict[str, Any]:
        """A linear constraint on the values, as one on the counts."""
        terms, lower, upper = (constraint[key] for key in ("terms", "lower", "upper"))
        if not self._any or callable(terms) or terms.shape[1] != self.sizes.size:
            return constraint
        terms = terms * self.units
        if {lower.size, upper.size} <= {1, len(terms)}:
            is_rounded = terms[:, self._below > 1].any(axis=1) & ~terms[:, ~is_integer].any(axis=1)
            lower, upper = lower.ravel(), upper.ravel()
            slack = ROUNDING * np.abs(terms).sum(axis=1) * (is_rounded & (lower < upper))
            lower, upper = lower - slack, upper + slack
        return {"terms": terms, "lower": lower, "upper": upper}


def _as_ratio(size: float) -> tuple[float, float]:
    for ratio in (Fraction(size).limit_denominator(1000), Fraction(repr(size))):
        if float(ratio) == size and ratio.denominator <= 10**22:
            return ratio.numerator, ratio.denominator
    return size, 1


def parse_scale(x_scale: Any, n: int) -> Array:
    try:
        scale = np.broadcast_to(np.asarray(1.0 if x_scale is None else x_scale, dtype=float), n)
        if np.isfinite(scale).all() and (scale > 0).all():
            return scale.copy()
    except (TypeError, ValueError):
        pass
    raise StarsError(f"x_scale must be one positive number, or {n} of them.")


class Variables:
    """A variable on the log scale becomes log₁₀(x/x0), whatever its unit.

    `x0`, `lower`, `upper` and `rows` count a stepped variable's steps. `named` gives its value.
    """

    def __init__(
        self,
        x0: Any,
        bounds: Any,
        x_scale: Any,
        log_scale: Any = (),
        integers: Any = (),
        plausible: Any = None,
        step: Any = None,
    ) -> None:
        bounds, plausible = listed(bounds), listed(plausible)
        x0 = open_start(plausible, bounds) if x0 is None else x0
        given, self.names, self.shape, flags = parse_start(x0)
        bounds = flattened_box("bounds", bounds, given.reshape(self.shape))
        plausible = flattened_box("plausible", plausible, given.reshape(self.shape))
        x_scale, log_scale, integers, step = (
            flattened(one, self.shape) for one in (x_scale, log_scale, integers, step)
        )
        self.n = given.size
        self.lower, self.upper = box = self._parse_box("bounds", bounds, given)
        self.lower[flags], self.upper[flags] = np.clip(box, 0, 1)[:, flags]
        outside = (given < self.lower) | (given > self.upper)
        logs = self._chosen("log_scale", log_scale)
        self.is_integer = is_integer = self._chosen("integers", integers) | flags
        note_two_readings(integers, given)
        expected = self._parse_box("plausible", plausible, given)
        expected = checked_ranges(expected, box, logs, self._name)
        self.steps = steps = Steps(
            parse_steps(self._in_order("step", step, None), self.n, self._name)
        )
        for i in np.flatnonzero(is_integer & (steps.sizes % 1 > 0)):
            raise StarsError(f"step: the integer {self._name(i)} needs a whole step.")
        if steps.sizes.any():
            is_integer |= steps.sizes > 0
            given, self.lower, self.upper, low, high = steps.counts(
                np.array([given, *box, *expected])
            )
            expected = low, high
        self.scale = self._parse_scale(x_scale, np.where(logs, 1, steps.units))
        self.x0 = np.clip(self._completed(given, expected, logs), self.lower, self.upper)
        negative_bound = (-np.inf < self.lower) & (self.lower < 0)
        for i in np.flatnonzero(logs & ((self.x0 <= 0) | negative_bound)):
            raise StarsError(
                f"log_scale: variable {self._name(i)} needs a positive start and no negative bound."
            )
        self.lower[logs] = np.maximum(self.lower, is_integer)[logs]
        self.lower[is_integer] = np.ceil(self.lower[is_integer])
        self.upper[is_integer] = np.floor(self.upper[is_integer])
        for i in np.flatnonzero(self.lower > self.upper):
            what = ("step", "multiple of it") if steps.sizes[i] else ("integers", "integer")
            raise StarsError(f"{what[0]}: the bounds of {self._name(i)} hold no {what[1]}.")
        self.x0[is_integer] = np.clip(self.x0.round(), self.lower, self.upper)[is_integer]
        self.free = free = self.lower < self.upper
        self.log = np.flatnonzero(logs & free)
        if outside[free].any():
            warnings.warn(
                "x0 lies outside the bounds; starting from the nearest point.", stacklevel=3
            )

        self.start, lower, upper = self.from_user(np.array([self.x0, self.lower, self.upper]))
        self.bounds = (lower, upper) if np.isfinite([lower, upper]).any() else None
        # In the terms of `lower` and `upper`, and in those of `bounds`.
        rounded = in_integers(expected, (self.lower, self.upper), is_integer & free)
        self.ranges = np.array(rounded)
        is_given = np.isfinite(self.ranges)
        sides = self.from_user(np.where(is_given, self.ranges, self.x0))
        low, high = np.where(is_given[:, free], sides, self.ranges[:, free])
        self.plausible = (low, high) if is_given[:, free].any() else None
        self._unscaled = free.all() and (self.scale == 1).all() and not self.log.size
        self._has_integers = bool(is_integer.any())

    def to_user(self, points: Array) -> Any:
        """An algorithm's points (k, n) in the form of x0: an array, or a dict for each."""
        return self.named(self.rows(points))

    def named(self, rows: Array, rounded: bool = True) -> Any:
        rows = self.steps.values(self.rounded(rows) if rounded else rows)
        if self.names is None:
            return rows.reshape(len(rows), *self.shape)
        points = [dict(zip(self.names, row, strict=True)) for row in rows.tolist()]
        ints = np.flatnonzero(self.are_ints) if rounded and self._has_integers else ()
        for point, i in product(points, ints):
            point[self.names[i]] = int(point[self.names[i]])
        return points

    def rounded(self, rows: Array) -> Array:
        return np.where(self.is_integer, rows.round() + 0.0, rows) if self._has_integers else rows

    @property
    def are_ints(self) -> Array:
        """Whether the user's values are whole, and not only their counts of a step."""
        return self.is_integer & (self.steps.sizes % 1 == 0)

    def counted(self, constraints: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        """With matrices that apply to `rows`."""
        return {name: self.steps.counted(one, self.is_integer) for name, one in constraints.items()}

    def filled(self, free: Array) -> Array:
        """Whole rows, from the values of the free variables."""
        rows = np.tile(self.x0, (len(free), 1))
        rows[:, self.free] = free
        return rows

    def rows(self, points: Array) -> Array:
        """Inside the bounds despite rounding."""
        if self._unscaled:
            if self.bounds is None:
                return points
            return np.minimum(np.maximum(points, self.lower), self.upper)
        unscaled = points * self.scale[self.free]
        full = self.filled(np.where(points == self.start, self.x0[self.free], unscaled))
        if self.log.size:
            with np.errstate(over="ignore", under="ignore"):
                decades = unscaled[:, np.cumsum(self.free)[self.log] - 1]
                full[:, self.log] = np.clip(self.x0[self.log] * 10.0**decades, *POSITIVE)
        return np.clip(full, self.lower, self.upper, out=full)

    def from_user(self, points: Array) -> Array:
        points = points.copy()
        with np.errstate(divide="ignore"):
            points[:, self.log] = np.log10(points[:, self.log]) - np.log10(self.x0[self.log])
        return np.ascontiguousarray((points / self.scale)[:, self.free])

    def _in_order(self, what: str, given: Any, default: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        if self.names is None:
            raise StarsError(f"{what} can be a dict only if x0 is one.")
        for name in given.keys() - set(self.names):
            raise StarsError(f"{what}: {unknown('variable', name, self.names)}")
        return [given.get(name, default) for name in self.names]

    def _parse_scale(self, x_scale: Any, units: Array) -> Array:
        """By default a typical change is one unit, which may be a step."""
        if isinstance(x_scale, Mapping) and self.names:
            x_scale = dict(zip(self.names, units, strict=True)) | dict(x_scale)
        given = units if x_scale is None else self._in_order("x_scale", x_scale, None)
        return parse_scale(given, self.n) / units

    def _completed(self, given: Array, expected: Box, logs: Array) -> Array:
        lower = np.where(logs & self.is_integer, np.maximum(self.lower, 1), self.lower)
        start = np.where(np.isnan(given), middle(expected, (lower, self.upper), logs), given)
        for i in np.flatnonzero(~np.isfinite(start)):
            raise StarsError(
                f"variable {self._name(i)} has no start, so it needs a plausible range or bounds "
                f"that are finite{' and positive' if logs[i] else ''}."
            )
        return start

    def _parse_box(self, what: str, bounds: Any, x0: Array) -> Box:
        if not isinstance(bounds, Mapping):
            return parse_bounds(bounds, self.n, x0, what)
        sides = []
        for name, pair in zip(self.names or (), self._in_order(what, bounds, None), strict=True):
            try:
                sides.append(parse_bounds([pair], 1))
            except StarsError:
                raise StarsError(
                    f"{what}[{name!r}] must be (low, high) with low ≤ high, not {pair!r}."
                ) from None
        lower, upper = np.hstack(sides)
        return lower, upper

    def _name(self, i: Any) -> str:
        return repr(self.names[i] if self.names else int(i))

    def _chosen(self, what: str, given: Any) -> Array:
        """A mask, from names, indices or a mask."""
        if given is None or isinstance(given, bool):
            given = range(self.n if given else 0)
        several = np.iterable(given) and not isinstance(given, str)
        entries: list[Any] = list(given) if several else [given]
        if len(entries) == self.n and all(isinstance(entry, bool | np.bool_) for entry in entries):
            entries = np.flatnonzero(entries).tolist()
        chosen = np.zeros(self.n, dtype=bool)
        for entry in entries:
            if isinstance(entry, str) and self.names:
                if entry not in self.names:
                    raise StarsError(f"{what}: {unknown('variable', entry, self.names)}")
                i = self.names.index(entry)
            elif isinstance(entry, Integral) and not isinstance(entry, bool):
                i = int(entry)
            else:
                i = self.n
            if not -self.n <= i < self.n:
                raise StarsError(
                    f"{what} takes keys of x0, or indices from 0 to {self.n - 1}, not {entry!r}."
                )
            if chosen[i] and what == "integers":
                raise StarsError(
                    f"integers names {entry!r} twice. A mask must hold True and False."
                )
            chosen[i] = True
        return chosen
