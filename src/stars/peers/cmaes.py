"""CMA-ES from pycma."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array


def solve(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    sigma0: float | None = None,
    noise_handler: bool = True,
    options: dict[str, Any] | None = None,
) -> Array:
    """CMA-ES as pycma's documentation runs it under noise.

    That is, with its NoiseHandler, and with the distribution's mean as the answer. If it stops
    early, it restarts from there with twice the population, and the better answer stands.
    `options` are pycma's.
    """
    import cma

    settings: dict[str, Any] = {"verbose": -9, "maxiter": np.inf, "tolfun": 0, "tolfunhist": 0}
    if bounds is not None:
        settings["bounds"] = bounds.T.tolist()
    settings |= options or {}
    sigma0 = sigma0 or 0.3 * max(1.0, float(np.sqrt(np.mean(x0**2))))
    spent = 0

    def sample(x: Any) -> Any:
        nonlocal spent
        spent += np.size(x) // x0.size
        values = fun(x)
        return np.where(np.isnan(values), np.inf, values).tolist()

    x, value_near_x = x0, np.inf
    while True:
        strategy = cma.CMAEvolutionStrategy(x, sigma0, {**settings, "seed": rng.integers(1, 2**31)})
        handler = cma.NoiseHandler(x0.size, maxevals=[1, 1, 30 if noise_handler else 1])
        values, repeats = [np.inf], 1
        while affordable := spent + 2 * repeats * strategy.popsize <= budget:
            population = strategy.ask()
            samples = sample(np.repeat(population, repeats, axis=0))
            values = np.median(np.reshape(samples, (-1, repeats)), axis=1).tolist()
            strategy.tell(population, values)
            if noise_handler:
                strategy.sigma *= handler(population, values, sample, strategy.ask)
                repeats = int(handler.evaluations)
            if strategy.stop():
                break
        if np.median(values) < value_near_x:
            x, value_near_x = np.array(strategy.result.xfavorite), float(np.median(values))
        if not affordable:
            return x
        settings["popsize"] = 2 * strategy.popsize
