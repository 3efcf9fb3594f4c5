"""Peers that take constraints on noisy outputs, or integers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._bounds import sizes
from stars._types import Array
from stars.peers import Report, cmaes, unreported
from stars.peers.noise import repeats_for
from stars.peers.scaling import Scaled

Rows = Callable[[Array], Array]

# This many samples of a point estimate its noise well enough for a margin.
NOISE_SAMPLES = 8
# The fraction of the budget after which CMA-ES looks for a feasible point near its mean.
SEARCH_FRACTION = 0.9


def _noise_at(constrained: Rows, x0: Array) -> tuple[Array, int]:
    """Each output's standard deviation, and the samples that this took."""
    rows = constrained(np.tile(x0, (2, 1)))
    if np.ptp(rows, axis=0).any():
        rows = np.vstack([rows, constrained(np.tile(x0, (NOISE_SAMPLES - 2, 1)))])
    return (rows - rows[0]).std(axis=0, ddof=1), len(rows)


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
    margin: float = 0,
    report: Report = unreported,
) -> Array:
    """SciPy's COBYQA or COBYLA, with the cost and the constraints from the same samples.

    Each point gets the mean of `repeats` samples, since under noise they stop early. With
    `points`, if two samples at x0 differ, the budget is spread over that many times n + 1 points.
    Each constraint is tightened by `margin` standard errors of its mean.
    """
    from scipy.optimize import NonlinearConstraint, minimize

    if constrained is None:
        raise ValueError(f"this set-up of {method} needs a problem with constraints")
    scaled = Scaled(x0, bounds)
    if points:
        repeats, budget = repeats_for(constrained, x0, budget, points)
    noise = None
    if margin and repeats < NOISE_SAMPLES:
        noise, spent = _noise_at(constrained, x0)
        budget -= spent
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
        samples = constrained(np.tile(scaled.to_x(z), (repeats, 1)))
        rows.append(samples.mean(axis=0))
        if margin:
            deviation = samples.std(axis=0, ddof=1) if noise is None else noise
            rows[-1][1:] += margin * deviation[1:] / np.sqrt(repeats)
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
        callback=lambda z: report(scaled.to_x(z)),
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
    margin: float = 0,
    report: Report = unreported,
) -> Array:
    """CMA-ES from pycma, with its augmented Lagrangian and its `integer_variables`.

    The mean need not be feasible. So, as in pycma's `find_feasible`, it ends by minimising the
    violation until a sample is feasible, and returns the best feasible sample of the run.
    Each constraint is tightened by `margin` standard deviations of a sample at x0.
    """
    import cma

    row, spent, tightening = np.empty(0), 0, np.zeros(1)
    if constrained is not None and margin:
        noise, spent = _noise_at(constrained, x0)
        tightening = margin * np.append(0, noise[1:])
    left, found_late = budget - spent, False
    fitness = cma.ConstrainedFitnessAL(
        lambda x: row[0], lambda x: row[1:].tolist(), logging=0, archives=False
    )

    def generation(points: Array) -> Array:
        nonlocal row, spent, found_late
        if constrained is None:
            return fun(points)
        rows = constrained(points) + tightening
        spent += len(points)
        if spent > SEARCH_FRACTION * budget and not found_late:
            violations = (np.maximum(rows[:, 1:], 0) ** 2).sum(axis=1)
            if not (found_late := not violations.all()):
                return violations
        values = []
        for x, row in zip(points, rows, strict=True):  # noqa: B007
            values.append(fitness(x))
        fitness.update(None)  # it wants the strategy only for its log
        return np.array(values)

    def answer(mean: Array) -> Array:
        return mean if fitness.best_feas.x is None else np.array(fitness.best_feas.x)

    # Integers must keep their units, so the sizes go into the first covariance.
    options = {"CMA_stds": np.resize(sizes(x0, bounds), max(2, x0.size))}
    mean = cmaes.solve(
        generation,
        x0,
        budget=left,
        bounds=bounds,
        rng=rng,
        sigma0=first_step,
        population_factor=population_factor,
        noise_handler=False,
        options=options | {"integer_variables": integers or []},
        report=lambda mean: report(answer(mean)),
    )
    return answer(mean)
