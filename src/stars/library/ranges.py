"""Plausible ranges: where the user expects the answer, and so where a run without x0 starts."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from stars._bounds import Box
from stars._errors import StarsError
from stars._types import Array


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
            within = f" ({lower[i]:g}, {upper[i]:g})" * ("bounds" in fault)
            raise StarsError(
                f"plausible: the range ({low[i]:g}, {high[i]:g}) of variable {name(i)} "
                f"{fault}{within}."
            )
    return np.where(free, low, -np.inf), np.where(free, high, np.inf)


def in_whole_numbers(ranges: Box, bounds: Box, whole: Array) -> Box:
    """Widened to at least two of them, within the rounded bounds."""
    low, high = np.floor(ranges[0]), np.ceil(ranges[1])
    low = np.maximum(np.minimum(low, bounds[1] - 1), np.where(np.isfinite(low), bounds[0], low))
    high = np.minimum(np.maximum(high, bounds[0] + 1), np.where(np.isfinite(high), bounds[1], high))
    return np.where(whole, low, ranges[0]), np.where(whole, high, ranges[1])


@np.errstate(invalid="ignore")
def middle(ranges: Box, bounds: Box, logs: Array) -> Array:
    """Of each range, with a bound for a side that it lacks. Not finite if there is none."""
    low, high = np.maximum(ranges[0], bounds[0]), np.minimum(ranges[1], bounds[1])
    in_decades = np.where(low > 0, np.sqrt(low) * np.sqrt(high), np.nan)
    return np.where(logs, in_decades, low / 2 + high / 2)
