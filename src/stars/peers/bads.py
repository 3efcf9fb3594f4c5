"""PyBADS: Bayesian adaptive direct search."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array
from stars.peers import Report, unreported
from stars.peers.noise import spread
from stars.peers.scaling import search_box

# A variable with one bound gets the other this many plausible ranges away.
FAR = 10
REPEATS = 10


def solve(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    plausible: Any = None,
    options: dict[str, Any] | None = None,
    report: Report = unreported,
) -> Array:
    """Its mode for noise, with the plausible ranges that it asks for. `options` are PyBADS's.

    Unless they give it, `noise_size` is the spread of some charged repeats at x0, if those differ.
    """
    from pybads import BADS

    box = search_box(x0, bounds, plausible)
    limits = np.tile([-np.inf, np.inf], (x0.size, 1)) if bounds is None else bounds
    half_open = np.isinf(limits) & np.isfinite(limits[:, ::-1])
    limits = np.where(half_open, box + FAR * np.diff(box) * [-1, 1], limits)
    # Not shifted or scaled: PyBADS itself puts wide positive ranges on a logarithmic scale.
    free = limits[:, 0] < limits[:, 1]
    if not free.any():
        return x0

    def to_x(z: Array) -> Array:
        x = x0.copy()
        x[free] = np.ravel(z)
        return x

    settings: dict[str, Any] = {
        "uncertainty_handling": True,
        "max_fun_evals": budget,
        "random_seed": int(rng.integers(2**31)),
        "display": "off",
        "output_fcn": lambda z, *_: report(to_x(z)),
    }
    if "noise_size" not in (options or {}) and (repeats := min(REPEATS, budget // 10)) > 1:
        settings["noise_size"] = spread(fun(np.tile(x0, (repeats, 1)))) or None
        settings["max_fun_evals"] -= repeats
    with warnings.catch_warnings(action="ignore"):
        search = BADS(
            lambda z: float(fun(to_x(z))),
            x0[free],
            *limits[free].T,
            *box[free].T,
            options=settings | (options or {}),
        )
        return to_x(search.optimize()["x"])
