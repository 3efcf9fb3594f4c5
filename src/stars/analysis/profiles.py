"""Data and performance profiles, after Moré and Wild (2009)."""

import numpy as np

from stars._types import Array

RESAMPLES = 1000
TABLE_BUDGETS = (10, 100)


def target_value(f0: float, f_star: float, tau: Array) -> Array:
    """Always below f0: staying at x0 solves nothing, even if no variant does better."""
    return np.minimum(f_star + tau * (f0 - f_star), np.nextafter(f0, -np.inf))


def table_budgets(budget: float) -> Array:
    return np.array([*(shorter for shorter in TABLE_BUDGETS if shorter < budget), budget])


def evaluations_to_reach(reached_at: Array, best: Array, targets: Array) -> Array:
    """When a run's falling `best` first met each target; infinity if it never did."""
    return np.append(reached_at, np.inf)[np.searchsorted(-best, -targets)]


def budget_grid(budget: float) -> Array:
    """Even steps for a linear axis, and round numbers for a logarithmic one."""
    round_numbers = np.outer(10.0 ** np.arange(-1, 9), [1, 1.5, 2, 3, 4, 5, 7]).ravel()
    grid = np.round([*np.linspace(0, budget, 76), *round_numbers[round_numbers >= 0.5]], 9)
    return np.unique([*grid[grid < budget], budget])


def data_profile(costs: Array, budgets: Array) -> Array:
    """The share of costs, of any shape, that lie within each budget."""
    return np.searchsorted(np.sort(costs, axis=None), budgets, side="right") / costs.size


def bootstrap_band(costs: Array, budgets: Array) -> tuple[Array, Array]:
    """The 95% band of the data profile of `costs` (problems, instances of each).

    Each problem's instances are resampled, and the problems stay: the band shows how far the
    curve moves with other seeds, not with other problems.
    """
    rng = np.random.default_rng(0)
    instances = costs.shape[1]
    solved = np.zeros((RESAMPLES, budgets.size))
    for row in np.sort(costs, axis=1):
        within = np.searchsorted(row, budgets, side="right")
        # A resample's count within a budget grows by a multinomial share at each distinct level.
        levels, at_budget = np.unique(np.append(within, instances), return_inverse=True)
        counts = rng.multinomial(instances, np.diff(levels, prepend=0) / instances, RESAMPLES)
        solved += counts.cumsum(axis=1)[:, at_budget[:-1]]
    low, high = np.quantile(solved, [0.025, 0.975], axis=0, method="inverted_cdf")
    return low / costs.size, high / costs.size


def profile_area(costs: Array, budget: float) -> float:
    """The data profile's mean height from 0 to the budget."""
    return float(np.mean(1 - np.minimum(costs / budget, 1)))


def performance_ratios(evaluations: Array) -> Array:
    """Each variant's (first axis) cost over the least on that instance; infinity if unsolved."""
    evaluations = np.maximum(evaluations, 1)
    least = evaluations.min(axis=0)
    return evaluations / np.where(np.isfinite(least), least, 1)
