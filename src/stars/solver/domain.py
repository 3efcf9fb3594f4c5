"""The user's variables as an algorithm sees them: scaled, and without the fixed ones."""

import warnings
from typing import Any

import numpy as np

from stars._bounds import parse_bounds
from stars._errors import StarsError
from stars._types import Array


def parse_scale(x_scale: Any, n: int) -> Array:
    try:
        scale = np.broadcast_to(np.asarray(1.0 if x_scale is None else x_scale, dtype=float), n)
        if np.isfinite(scale).all() and (scale > 0).all():
            return scale.copy()
    except (TypeError, ValueError):
        pass
    raise StarsError(f"x_scale must be one positive number, or {n} of them.")


def _parse_start(x0: Any) -> Array:
    try:
        if np.iscomplexobj(x0):
            raise TypeError
        start = np.array(x0, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise StarsError("x0 must be a vector of real numbers.") from None
    if start.ndim != 1 or not start.size:
        raise StarsError(
            f"x0 must be a vector with at least one entry, not of shape {start.shape}."
        )
    if not np.isfinite(start).all():
        raise StarsError(f"x0[{np.argmin(np.isfinite(start))}] is not finite.")
    return start


class Domain:
    def __init__(self, x0: Any, bounds: Any, x_scale: Any) -> None:
        given = _parse_start(x0)
        self.n = given.size
        self.lower, self.upper = parse_bounds(bounds, self.n)
        self.scale = parse_scale(x_scale, self.n)
        self.x0 = np.clip(given, self.lower, self.upper)
        self.free = free = self.lower < self.upper
        if (self.x0 != given)[free].any():
            warnings.warn(
                "x0 lies outside the bounds; starting from the nearest point.", stacklevel=3
            )

        self.start = (self.x0 / self.scale)[free]
        limits = (self.lower / self.scale)[free], (self.upper / self.scale)[free]
        self.bounds = limits if np.isfinite(limits).any() else None
        self._plain = self.bounds is None and free.all() and (self.scale == 1).all()

    def to_user(self, points: Array) -> Array:
        """The user's points (k, n) for an algorithm's, inside the bounds despite rounding."""
        if self._plain:
            return points
        full = np.tile(self.x0, (len(points), 1))
        unscaled = points * self.scale[self.free]
        full[:, self.free] = np.where(points == self.start, self.x0[self.free], unscaled)
        return np.clip(full, self.lower, self.upper, out=full)
