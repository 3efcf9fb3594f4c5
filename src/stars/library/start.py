"""x0 as users write it: a vector, an array of any shape or a dict, with flags and open entries."""

import warnings
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from stars._errors import StarsError
from stars._types import Array


class Start(NamedTuple):
    # Flat, with NaN for a start of None.
    values: Array
    names: list[str] | None
    shape: tuple[int, ...]
    # The entries that are True or False.
    flags: Array


def parse_start(x0: Any) -> Start:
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
    return Start(start.ravel(), names, start.shape, flags)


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
    """For n = 2, SciPy's mask of 0 and 1 looks like indices. [0, 1] is in doubt only by its x0."""
    if x0.size == 2 and _shape_of(integers) == (2,) and np.array(integers).dtype.kind in "iu":
        entries = list(integers)
        if entries == [1, 0] or (entries == [0, 1] and x0[0] % 1 > 0):
            warnings.warn(
                f"integers={[*map(int, entries)]} is read as indices, so both variables are whole. "
                f"For a mask, write {[*map(bool, entries)]}; for both, write True.",
                stacklevel=5,
            )
