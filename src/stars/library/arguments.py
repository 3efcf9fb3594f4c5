"""x0, bounds and plausible ranges as users write them: vectors, arrays of any shape, or dicts."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from stars._bounds import Box
from stars._errors import StarsError
from stars._types import Array


class GivenStart(NamedTuple):
    # Flat, with NaN for a start of None.
    values: Array
    names: list[str] | None
    shape: tuple[int, ...]
    # The entries that are True or False.
    flags: Array


def parse_start(x0: Any) -> GivenStart:
    names = list(x0) if isinstance(x0, Mapping) else None
    if not all(isinstance(name, str) for name in names or ()):
        raise StarsError(f"the keys of x0 must be strings, not {names!r:.80}.")
    given = x0 if names is None else list(x0.values())
    entries = given if isinstance(given, list | tuple) else ()
    try:
        if np.iscomplexobj(given):
            raise TypeError
        start = np.array(given, dtype=float, ndmin=1)
        if names and start.ndim != 1:
            raise TypeError
    except (TypeError, ValueError):
        raise StarsError(_fault_in(entries, names)) from None
    if not start.size:
        raise StarsError(
            f"x0 must be a vector with at least one entry, not of shape {start.shape}."
        )
    flags = np.full(start.size, getattr(given, "dtype", None) == np.dtype(bool))
    entries = entries if start.ndim == 1 else ()
    flags[: len(entries)] = [isinstance(entry, bool | np.bool_) for entry in entries]
    for i in np.flatnonzero(~np.isfinite(start)).tolist():
        if not entries or entries[i] is not None:
            raise StarsError(f"x0[{names[i] if names else i!r}] is not finite.")
    return GivenStart(start.ravel(), names, start.shape, flags)


def _fault_in(entries: Any, names: list[str] | None) -> str:
    for name, entry in zip(names or range(len(entries)), entries, strict=True):
        choices = entry if isinstance(entry, list | tuple) else [entry]
        if any(isinstance(choice, str) and not _is_number(choice) for choice in choices):
            return (
                f"x0[{name!r}] is {entry!r:.60}, a category, and stars varies numbers only. Make a "
                "run for each choice, or for choices with an order use an index, with integers=."
            )
        if names and np.iterable(entry) and not isinstance(entry, str):
            return f"x0 must be a dict of real numbers, but x0[{name!r}] is {entry!r:.60}."
    return "x0 must be a vector, an array or a dict of real numbers."


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def flattened_box(what: str, given: Any, x0: Array) -> Any:
    """Bounds or ranges. If every axis of x0 has length 2, pairs look like (lower, upper)."""
    if x0.ndim == 1 or not _shape_of(given) == (2, *x0.shape) == (*x0.shape, 2):
        return flattened(given, x0.shape)

    def fit(sides: Array) -> tuple[bool, bool, int]:
        lower, upper = sides
        outside = (x0.ravel() < lower) | (x0.ravel() > upper)
        return not (lower > upper).any(), not outside.any(), int(np.sum(lower != upper))

    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        return given
    pairs, sides = numbers.reshape(-1, 2).T, numbers.reshape(2, -1)
    if fit(pairs) > fit(sides):
        return np.reshape(given, (-1, 2))
    if fit(pairs) == fit(sides) and not np.array_equal(pairs, sides, equal_nan=True):
        warnings.warn(
            f"{what} could be a (low, high) pair for each entry, but is read as (lower, upper). "
            "To leave no doubt, pass scipy.optimize.Bounds(lower, upper).",
            stacklevel=4,
        )
    return flattened(given, x0.shape)


def flattened(given: Any, shape: tuple[int, ...]) -> Any:
    """A setting with an entry for each variable, in the order of the flat x0."""
    if len(shape) == 1 or isinstance(given, Mapping):
        return given
    if hasattr(given, "lb"):
        return SimpleNamespace(lb=flattened(given.lb, shape), ub=flattened(given.ub, shape))
    if (found := _shape_of(given)) == shape:
        return np.ravel(given)
    if (
        isinstance(given, list | tuple | np.ndarray)
        and len(given) == 2
        and shape in map(_shape_of, given)
    ):
        return flattened(SimpleNamespace(lb=given[0], ub=given[1]), shape)
    return np.reshape(given, (-1, 2)) if found == (*shape, 2) else given


def _shape_of(given: Any) -> tuple[int, ...] | None:
    try:
        return np.shape(given)
    except ValueError:  # of uneven parts
        return None


def note_two_readings(integers: Any, x0: Array) -> None:
    """Warn if n = 2 and `integers` could be SciPy's mask of 0 and 1 as well as indices."""
    if x0.size == 2 and _shape_of(integers) == (2,) and np.array(integers).dtype.kind in "iu":
        entries = list(integers)
        if entries == [1, 0] or (entries == [0, 1] and x0[0] % 1 > 0):
            warnings.warn(
                f"integers={[*map(int, entries)]} is read as indices, so both variables are whole. "
                f"For a mask, write {[*map(bool, entries)]}; for both, write True.",
                stacklevel=5,
            )


def listed(ranges: Any) -> Any:
    """An iterator, such as zip(lower, upper), could be read only once."""
    return list(ranges) if isinstance(ranges, Iterator) else ranges


def open_start(*given: Any) -> dict[str, None] | list[None]:
    """An x0 without values, for the variables that these bounds and ranges speak of."""
    if names := [name for one in given if isinstance(one, Mapping) for name in one]:
        return dict.fromkeys(names)
    if n := max(map(_size, given)):
        return [None] * n
    raise StarsError("without x0, plausible or bounds must have a (low, high) for each variable.")


def _size(ranges: Any) -> int:
    """0 if they fit any number of variables."""
    sides = [ranges.lb, ranges.ub] if hasattr(ranges, "lb") else ranges
    with suppress(TypeError, ValueError):
        if len(sides) != 2:
            return len(sides)
        return max(np.size(side) * np.iterable(side) for side in sides)
    return 0


def checked_ranges(ranges: Box, bounds: Box, logs: Array, name: Callable[[Any], str]) -> Box:
    """A variable that its bounds fix has no range."""
    (low, high), (lower, upper) = ranges, bounds
    has_low, has_high, free = np.isfinite(low), np.isfinite(high), lower < upper
    faults = {
        "is empty": np.maximum(low, lower) >= np.minimum(high, upper),
        "leaves its bounds": (has_low & (low < lower)) | (has_high & (high > upper)),
        "must be positive on a log scale": logs & ((has_low & (low <= 0)) | (high <= 0)),
    }
    faults["is empty"] &= ~faults["leaves its bounds"]
    for fault, holds in faults.items():
        for i in np.flatnonzero(holds & free):
            within = f" ({lower[i]:g}, {upper[i]:g})" if "bounds" in fault else ""
            raise StarsError(
                f"plausible: the range ({low[i]:g}, {high[i]:g}) of variable {name(i)} "
                f"{fault}{within}."
            )
    return np.where(free, low, -np.inf), np.where(free, high, np.inf)


def in_integers(ranges: Box, bounds: Box, is_integer: Array) -> Box:
    """Widened to at least two of them, within the rounded bounds."""
    low, high = np.floor(ranges[0]), np.ceil(ranges[1])
    low = np.maximum(np.minimum(low, bounds[1] - 1), np.where(np.isfinite(low), bounds[0], low))
    high = np.minimum(np.maximum(high, bounds[0] + 1), np.where(np.isfinite(high), bounds[1], high))
    return np.where(is_integer, low, ranges[0]), np.where(is_integer, high, ranges[1])


@np.errstate(invalid="ignore")
def middle(ranges: Box, bounds: Box, logs: Array) -> Array:
    """Of each range, with a bound for a side that it lacks. Not finite if there is none."""
    low, high = np.maximum(ranges[0], bounds[0]), np.minimum(ranges[1], bounds[1])
    in_decades = np.where(low > 0, np.sqrt(low) * np.sqrt(high), np.nan)
    return np.where(logs, in_decades, low / 2 + high / 2)
