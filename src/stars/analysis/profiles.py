"""Data and performance profiles, after Moré and Wild (2009)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from stars._types import Array

RESAMPLES = 1000
RATIOS = 101
TABLE_BUDGETS = (10, 100)


def target_value(f0: Any, f_star: Any, drop: Any, tau: float) -> Array:
    """Always below f0: staying at x0 solves nothing, even if no variant does better."""
    return np.asarray(np.minimum(f_star + tau * drop, np.nextafter(f0, -np.inf)))


def table_budgets(budget: float) -> Array:
    return np.array([*(shorter for shorter in TABLE_BUDGETS if shorter < budget), budget])


def evaluations_to_reach(reached_at: Array, best: Array, target: float) -> float:
    """When a run's falling `best` first met the target; infinity if it never did."""
    first = best.size - best[::-1].searchsorted(target, side="right")
    return reached_at[first] if first < best.size else np.inf


def by_problem(runs: Any, column: str) -> list[Array]:
    """A column of runs that are in the order of their problems, cut at each new problem."""
    return np.split(runs[column].to_numpy(), np.flatnonzero(np.diff(runs.p)) + 1)


def budget_grid(budget: float) -> Array:
    """Even steps for a linear axis, and round numbers for a logarithmic one."""
    round_numbers = np.outer(10.0 ** np.arange(-1, 9), [1, 1.5, 2, 3, 4, 5, 7]).ravel()
    grid = np.round([*np.linspace(0, budget, 76), *round_numbers[round_numbers >= 0.5]], 9)
    return np.unique([*grid[grid < budget], budget])


def data_profile(costs: Array, budgets: Array) -> Array:
    """The share of costs, of any shape, that lie within each budget."""
    return np.searchsorted(np.sort(costs, axis=None), budgets, side="right") / costs.size


def bootstrap_band(costs: Iterable[Array], budgets: Array) -> tuple[Array, Array]:
    """The 95% band of the data profile of each problem's `costs`.

    Each problem's instances are resampled, and the problems stay: the band shows how far the
    curve moves with other seeds, not with other problems.
    """
    rng = np.random.default_rng(0)
    solved, total = np.zeros((RESAMPLES, budgets.size)), 0
    for row in map(np.sort, costs):
        instances, total = row.size, total + row.size
        within = np.searchsorted(row, budgets, side="right")
        # A resample's count within a budget grows by a multinomial share at each distinct level.
        levels, at_budget = np.unique(np.append(within, instances), return_inverse=True)
        counts = rng.multinomial(instances, np.diff(levels, prepend=0) / instances, RESAMPLES)
        solved += counts.cumsum(axis=1)[:, at_budget[:-1]]
    low, high = np.quantile(solved, [0.025, 0.975], axis=0, method="inverted_cdf")
    return low / total, high / total


def profile_area(costs: Array, budget: float) -> float:
    """The data profile's mean height from 0 to the budget."""
    return float(np.mean(1 - np.minimum(costs / budget, 1)))
