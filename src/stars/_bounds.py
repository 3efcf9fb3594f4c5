"""The ways in which users write bounds."""

from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array


def parse_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """Lower and upper limits from None, (low, high) pairs or SciPy's Bounds."""
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    try:
        if hasattr(bounds, "lb"):
            sides = (bounds.lb, bounds.ub)
        else:
            pairs = [(None, None) if pair is None else pair for pair in bounds]
            sides = (
                [-np.inf if low is None else low for low, _ in pairs],
                [np.inf if high is None else high for _, high in pairs],
            )
        lower, upper = (np.broadcast_to(np.asarray(side, float), n).copy() for side in sides)
    except (TypeError, ValueError):
        raise StarsError(
            f"bounds must be {n} (low, high) pairs, with None for no limit, "
            f"or a scipy.optimize.Bounds of length {n}."
        ) from None
    empty = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        i = int(np.argmax(empty))
        raise StarsError(f"bounds[{i}] = ({lower[i]}, {upper[i]}) holds no point.")
    return lower, upper
