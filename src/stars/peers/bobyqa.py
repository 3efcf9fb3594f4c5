"""Py-BOBYQA."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array
from stars.peers.scaling import Scaled


def solve(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    first_step: float = 0.1,
    options: dict[str, Any] | None = None,
) -> Array:
    """Its noisy mode: a full quadratic model, and restarts. `options` are Py-BOBYQA's.

    `first_step` is the first radius, relative to each variable's size.
    """
    import pybobyqa

    scaled = Scaled(x0, bounds)
    if not scaled.n:
        return x0
    settings: dict[str, Any] = {"objfun_has_noise": True, "rhobeg": first_step, "do_logging": False}
    if scaled.bounds is not None:
        lower, upper = np.clip(scaled.bounds, -1e20, 1e20).T
        settings["bounds"] = (lower, upper)
        settings["rhobeg"] = min(first_step, 0.49 * (upper - lower).min())
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found = pybobyqa.solve(
            scaled.of(fun), np.zeros(scaled.n), maxfun=budget, **settings | (options or {})
        )
    if found.x is None:
        raise ValueError(found.msg)
    return scaled.to_x(found.x)
