"""Peers that take constraints on noisy outputs, or whole numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array
from stars.peers import cmaes
from stars.peers.scaling import Scaled, sizes

Rows = Callable[[Array], Array]


def powell(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    constrained: Rows | None = None,
    method: str = "COBYQA",
    first_step: float = 0.1,
    points: float | None = None,
    repeats: int = 1,
) -> Array:
    """SciPy's COBYQA or COBYLA, with the cost and the constraints from the same samples.

    Each point gets the mean of `repeats` samples, since under noise they stop early. With
    `points`, if two samples at x0 differ, the budget is spread over that many times n + 1 points.
    """
    from scipy.optimize import NonlinearConstraint, minimize

    if constrained is None:
        raise ValueError(f"this set-up of {method} needs a problem with constraints")
    scaled = Scaled(x0, bounds)
    if points and (spread := int(budget / (points * (x0.size + 1)))) > 1:
        budget -= 2
        repeats = spread if np.ptp(constrained(np.tile(x0, (2, 1))), axis=0).any() else 1
    most = budget // repeats
    seen, rows = np.empty((most, scaled.n)), list[Array]()

    def row(z: Array) -> Array:
        """COBYQA asks again for points that it knows, up to rounding. Those are not paid twice."""
        known = (np.abs(seen[: len(rows)] - z) <= 1e-13 * (1 + np.abs(z))).all(axis=1)
        if known.any():
            return rows[known.argmax()]
        if len(rows) == most:  # it does not count every point, and must still get to answer
            return np.full_like(rows[0], np.inf)
        seen[len(rows)] = z
        rows.append(constrained(np.tile(scaled.to_x(z), (repeats, 1))).mean(axis=0))
        return rows[-1]

    options = {
        "COBYQA": {"maxfev": most, "initial_tr_radius": first_step, "final_tr_radius": 1e-10},
        "COBYLA": {"maxiter": most, "rhobeg": first_step, "tol": 1e-10},
    }[method]
    # Neither method uses derivatives, but without any SciPy would spend samples on differences.
    constraints = NonlinearConstraint(
        lambda z: row(z)[1:], -np.inf, 0, jac=lambda z: np.zeros((row(z).size - 1, z.size))
    )
    found = minimize(
        lambda z: row(z)[0],
        np.zeros(scaled.n),
        method=method,
        bounds=scaled.bounds,
        constraints=constraints,
        options=options,
    )
    return scaled.to_x(found.x)


def cma_es(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    constrained: Rows | None = None,
    integers: list[int] | None = None,
    first_step: float = 0.3,
    population_factor: float = 1,
) -> Array:
    """CMA-ES from pycma, with its augmented Lagrangian and its `integer_variables`."""
    import cma

    row = np.empty(0)
    fitness = cma.ConstrainedFitnessAL(
        lambda x: row[0], lambda x: row[1:].tolist(), logging=0, archives=False
    )

    def generation(points: Array) -> Array:
        nonlocal row
        if constrained is None:
            return fun(points)
        values = []
        for x, row in zip(points, constrained(points), strict=True):  # noqa: B007
            values.append(fitness(x))
        fitness.update(None)  # it wants the strategy only for its log
        return np.array(values)

    # Whole numbers must keep their units, so the sizes go into the first covariance.
    options = {"CMA_stds": np.resize(sizes(x0, bounds), max(2, x0.size))}
    return cmaes.solve(
        generation,
        x0,
        budget=budget,
        bounds=bounds,
        rng=rng,
        sigma0=first_step,
        population_factor=population_factor,
        noise_handler=False,
        options=options | {"integer_variables": integers or []},
    )
