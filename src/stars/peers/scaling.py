"""The variables in which a careful user would pose a problem to a solver with one step size."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._bounds import sizes
from stars._types import Array


def units_of(x0: Array, bounds: Array | None, plausible: Any) -> Array:
    """Half of each variable's plausible range, or else its size."""
    return sizes(x0, bounds) if plausible is None else np.diff(_ranges(x0, plausible))[:, 0] / 2


def search_box(x0: Array, bounds: Array | None, plausible: Any) -> Array:
    """The plausible ranges, or else x0 ± each variable's size; with x0, and within the bounds."""
    if plausible is None:
        plausible = x0[:, None] + np.outer(sizes(x0, bounds), [-1, 1])
    else:
        plausible = _ranges(x0, plausible)
    box = np.column_stack([np.minimum(plausible[:, 0], x0), np.maximum(plausible[:, 1], x0)])
    return box if bounds is None else np.clip(box, bounds[:, :1], bounds[:, 1:])


def _ranges(x0: Array, plausible: Any) -> Array:
    ranges = np.asarray(plausible, dtype=float)
    fits = ranges.shape in ((2,), (x0.size, 2)) and np.isfinite(ranges).all()
    if not fits or (np.diff(ranges) <= 0).any():
        raise ValueError("plausible must be a finite range [low, high], or one for each variable")
    return np.broadcast_to(ranges, (x0.size, 2))


class Scaled:
    """The variables that are not fixed, as z = (x − x0) / unit. The start is z = 0."""

    def __init__(self, x0: Array, bounds: Array | None, units: Array | None = None) -> None:
        self._x0 = x0
        self._free = np.full(x0.size, True) if bounds is None else bounds[:, 0] < bounds[:, 1]
        self._units = (sizes(x0, bounds) if units is None else units)[self._free]
        self.n = int(self._free.sum())
        self.bounds = None
        if bounds is not None:
            self.bounds = (bounds - x0[:, None])[self._free] / self._units[:, None]

    def to_x(self, z: Any) -> Array:
        steps = np.asarray(z) * self._units
        if self.n == self._x0.size:
            return self._x0 + steps
        x = np.tile(self._x0, (*steps.shape[:-1], 1))
        x[..., self._free] += steps
        return x

    def of(self, fun: Callable[[Array], Any]) -> Callable[[Any], Any]:
        return lambda z: fun(self.to_x(z))
