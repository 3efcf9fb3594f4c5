"""How the noise depends on the value of f, learnt from the run's own samples."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array

WINDOW = 40
WEIGHTS = 0.93 ** np.arange(WINDOW)
CORNERS = np.linspace(0, 1, 9)[:, None]
ROUNDING = float(np.finfo(float).eps)
TINY = 1e-300


class NoiseModel(NamedTuple):
    """One sample's standard deviation is `level`·√(f² + `corner`²).

    A large corner means additive noise, and a small one multiplicative noise.
    """

    # Recent values of |f| and the size of one sample's error there, the newest first.
    values: Array
    errors: Array
    level: float = 0.0
    corner: float = 0.0

    def deviation(self, f: Array | float) -> Array:
        return self.level * np.hypot(f, self.corner) + TINY

    def updated(self, values: Array, errors: Array) -> Self:
        """The most likely model after these observations too."""
        good = np.isfinite(values) & np.isfinite(errors)
        if not good.any():
            return self
        errors = np.maximum(np.abs(errors), ROUNDING * np.abs(values))
        errors = np.concatenate([errors[good] + TINY, self.errors])[:WINDOW]
        values = np.concatenate([np.abs(values[good]), self.values])[:WINDOW]
        weights = WEIGHTS[: values.size] / WEIGHTS[: values.size].sum()
        low, high = (
            np.log(np.maximum(values, errors).min() / 10),
            np.log((values + errors).max() * 30),
        )
        corners = np.exp(low + (high - low) * CORNERS)
        shapes = np.hypot(values, corners)
        levels = np.sqrt((errors / shapes) ** 2 @ weights)
        best = np.argmin(np.log(levels) + np.log(shapes) @ weights)
        # One wild value must not make everything after it look like noise.
        recent = np.sort((errors / shapes[best])[:12])
        level = min(levels[best], 4 * recent[recent.size // 2])
        return type(self)(values, errors, float(level), float(corners[best, 0]))
