"""CMA-ES from pycma."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array
from stars.peers import Report, unreported
from stars.peers.scaling import units_of


def solve(
    fun: Callable[..., Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    plausible: Any = None,
    sigma0: float | None = None,
    first_step: float | None = None,
    population_factor: float = 1,
    noise_handler: bool = True,
    seeded: bool = False,
    diagonal_above: int | None = None,
    options: dict[str, Any] | None = None,
    report: Report = unreported,
) -> Array:
    """CMA-ES as pycma's documentation runs it under noise.

    That is, with its NoiseHandler, and with the distribution's mean as the answer. If it stops
    early, it restarts from there with twice the population, and the better answer stands.
    `first_step` is relative to each variable's size, and `sigma0` is the same for all.
    With `seeded`, each generation has one seed, which leaves the handler nothing to measure.
    With more variables than `diagonal_above`, the covariance is diagonal. `options` are pycma's.
    """
    import cma

    if sigma0 and first_step:
        raise ValueError("give sigma0 or first_step, not both")
    # pycma takes no fixed variables, and needs two others: it gets an idle one if need be.
    free = np.full(x0.size, True) if bounds is None else bounds[:, 0] < bounds[:, 1]
    n = int(free.sum())
    if not n:
        return x0
    units = units_of(x0, bounds, plausible)[free] if first_step else np.ones(n)
    start = np.resize(x0[free] / units, max(n, 2))

    def to_x(z: Any) -> Array:
        x = np.tile(x0, (*np.shape(z)[:-1], 1))
        x[..., free] = np.asarray(z)[..., :n] * units
        return x

    settings: dict[str, Any] = {"verbose": -9, "maxiter": np.inf, "tolfun": 0, "tolfunhist": 0}
    if bounds is not None:
        settings["bounds"] = np.resize(bounds[free] / units[:, None], (start.size, 2)).T.tolist()
    if population_factor != 1:
        settings["popsize"] = max(2, int(population_factor * int(4 + 3 * np.log(start.size))))
    if diagonal_above is not None and n > diagonal_above:
        settings["CMA_diagonal"] = True
    settings |= options or {}
    noise_handler = noise_handler and not seeded
    sigma0 = first_step or sigma0 or 0.3 * max(1.0, float(np.sqrt(np.mean(x0**2))))
    spent = 0

    def sample(z: Any) -> Any:
        nonlocal spent
        spent += np.size(z) // start.size
        values = fun(to_x(z), seed=rng.integers(2**31)) if seeded else fun(to_x(z))
        return np.where(np.isnan(values), np.inf, values).tolist()

    z, value_near_z = start, np.inf
    report(x0)
    while True:
        strategy = cma.CMAEvolutionStrategy(z, sigma0, {**settings, "seed": rng.integers(1, 2**31)})
        handler = cma.NoiseHandler(z.size, maxevals=[1, 1, 30]) if noise_handler else None
        values, repeats = [np.inf], 1
        # The handler samples some points again.
        while affordable := spent + (1 + noise_handler) * repeats * strategy.popsize <= budget:
            population = strategy.ask()
            values = sample(np.repeat(population, repeats, axis=0))
            if repeats > 1:
                values = np.median(np.reshape(values, (-1, repeats)), axis=1).tolist()
            strategy.tell(population, values)
            if handler is not None:
                strategy.sigma *= handler(population, values, sample, strategy.ask)
                repeats = int(handler.evaluations)
            is_better = np.median(values) < value_near_z
            report(to_x(strategy.result.xfavorite if is_better else z))
            if strategy.stop():
                break
        if np.median(values) < value_near_z:
            z, value_near_z = np.array(strategy.result.xfavorite), float(np.median(values))
        if not affordable:
            return to_x(z)
        settings["popsize"] = 2 * strategy.popsize
