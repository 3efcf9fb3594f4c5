"""The ways in which users write bounds, and the size that bounds and a start give a variable."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array

Box = tuple[Array, Array]
# Entries of x0 that differ by more than this factor are taken to be in different units.
MIXED_UNITS = 1000


def parse_bounds(bounds: Any, n: int, x0: Array | None = None, what: str = "bounds") -> Box:
    """Lower and upper limits from None, (low, high) pairs, (lower, upper) or SciPy's Bounds.

    For n = 2 the two middle forms look alike. Pairs win, with a warning if x0 speaks against them.
    An x0 of NaN stands for a start that will be chosen within these limits.
    """
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    readings = _readings(bounds, n)
    if not readings:
        raise StarsError(
            f"{what} must be {n} (low, high) pairs, with None for no limit, (lower, upper) "
            f"with {n} numbers each, or a scipy.optimize.Bounds of length {n}."
        )
    if len(readings) == 2 and x0 is not None:
        pairs, sides = readings
        all_fixed = np.array_equal(*pairs) and not np.array_equal(*sides)
        if all_fixed and (what != "bounds" or np.isnan(x0).all()) and not _empty(sides).any():
            return sides
        # A pair written the wrong way round must not pass as the other form, unless x0 vouches.
        if _holds(sides, x0) and _empty(pairs).any():
            return sides
        if _holds(sides, x0) and (all_fixed or not _holds(pairs, x0)):
            warnings.warn(
                f"{what} {'are' if what == 'bounds' else 'is'} read as (low, high) pairs: "
                f"{_spelt_out(pairs)}. If you meant (lower, upper), that is {_spelt_out(sides)}, "
                "pass scipy.optimize.Bounds(lower, upper).",
                stacklevel=4,
            )
    lower, upper = readings[0]
    if (empty := _empty(readings[0])).any():
        i = int(np.argmax(empty))
        hint = " For (lower, upper), pass scipy.optimize.Bounds." * (len(readings) == 2)
        raise StarsError(f"{what}[{i}] = ({lower[i]}, {upper[i]}) holds no point.{hint}")
    return lower, upper


def sizes(x0: Array, bounds: Array | None) -> Array:
    """Each variable's size: max(1, |x0|), or |x0| in mixed units, and at most its range."""
    size = np.abs(x0)
    mixed = size.min() > 0 and size.max() > MIXED_UNITS * size.min()
    size = size if mixed else np.maximum(size, 1.0)
    return size if bounds is None else np.minimum(size, bounds[:, 1] - bounds[:, 0])


def _readings(bounds: Any, n: int) -> list[Box]:
    if hasattr(bounds, "lb"):
        candidates = [(bounds.lb, bounds.ub)]
    else:
        entries = list(bounds) if np.iterable(bounds) else []
        candidates = [(entries[0], entries[1])] if len(entries) == 2 else []
        with suppress(TypeError, ValueError):
            pairs = [(None, None) if pair is None else pair for pair in entries]
            candidates.insert(0, ([low for low, _ in pairs], [high for _, high in pairs]))
    readings = []
    for lower, upper in candidates:
        with suppress(TypeError, ValueError):
            readings.append((_side(lower, -np.inf, n), _side(upper, np.inf, n)))
    return readings


def _side(limits: Any, unlimited: float, n: int) -> Array:
    listed = limits if np.ndim(limits) else [limits]
    numbers = np.asarray([unlimited if limit is None else limit for limit in listed], float)
    return np.broadcast_to(numbers, n).copy()


def _empty(box: Box) -> Array:
    lower, upper = box
    return ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)


def _holds(box: Box, x: Array) -> bool:
    return bool(((box[0] <= x) & (x <= box[1])).all())


def _spelt_out(box: Box) -> str:
    limits = enumerate(zip(*box, strict=True))
    return " and ".join(f"{low:g} ≤ x[{i}] ≤ {high:g}" for i, (low, high) in limits)
