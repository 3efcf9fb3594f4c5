"""DFO-LS on the residuals."""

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
    residuals: Callable[[Array], Array] | None = None,
    first_step: float = 0.1,
    options: dict[str, Any] | None = None,
) -> Array:
    """By default its noisy mode, which restarts. `options` are DFO-LS's.

    `first_step` is the first radius, relative to each variable's size.
    """
    import dfols

    if residuals is None:
        raise ValueError("DFO-LS needs a problem with `residuals: true`")
    scaled = Scaled(x0, bounds)
    settings: dict[str, Any] = {
        "objfun_has_noise": True,
        "rhobeg": first_step,
        "do_logging": False,
        # Its default stops at f = 1e-12, which on some problems is fewer digits than we count.
        "user_params": {"model.abs_tol": 1e-20},
    }
    if scaled.bounds is not None:
        lower, upper = np.clip(scaled.bounds, -1e20, 1e20).T
        settings["bounds"] = (lower, upper)
        settings["rhobeg"] = min(first_step, 0.49 * (upper - lower).min())
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found = dfols.solve(
            scaled.of(residuals), np.zeros(scaled.n), maxfun=budget, **settings | (options or {})
        )
    if found.x is None:
        raise ValueError(found.msg)
    return scaled.to_x(found.x)
