"""Data and performance profiles, after Moré and Wild (2009)."""

import warnings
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


def evaluations_to_stay(named_at: Array, values: Array, target: float) -> float:
    """From when on a run's incumbent met the target to the end; infinity if its last did not."""
    missed = np.flatnonzero(values > target)
    first = missed[-1] + 1 if missed.size else 0
    return named_at[first] if first < values.size else np.inf


def budget_grid(budget: float) -> Array:
    """Even steps for a linear axis, and round numbers for a logarithmic one."""
    round_numbers = np.outer(10.0 ** np.arange(-1, 9), [1, 1.5, 2, 3, 4, 5, 7]).ravel()
    grid = np.round([*np.linspace(0, budget, 76), *round_numbers[round_numbers >= 0.5]], 9)
    return np.unique([*grid[grid < budget], budget])


def ratio_grid(runs: Any, count: int) -> Array:
    ratios = runs.ratio.to_numpy()
    return np.geomspace(1, 2 * ratios[np.isfinite(ratios)].max(initial=1), count)


def fractions_solved(runs: Any, column: str, grid: Array) -> Array:
    """The weighted fraction of selected runs whose cost lies within each value of the grid."""
    order = np.argsort(runs[column].to_numpy(), kind="stable")
    weights = np.append(0, runs.weight.to_numpy()[order].cumsum())
    return weights[np.searchsorted(runs[column].to_numpy()[order], grid, "right")] / weights[-1]


def band(runs: Any, column: str, grid: Array) -> tuple[Array, Array]:
    """The 95% band of those fractions.

    Each problem's instances are resampled, and the problems stay: the band shows how far the
    curve moves with other seeds, not with other problems.
    """
    rng = np.random.default_rng(0)
    solved, total = np.zeros((RESAMPLES, grid.size)), 0
    costs = runs[column].to_numpy()
    for (_, weight), rows in sorted(runs.groupby(["p", "weight"]).indices.items()):
        instances, total = rows.size, total + weight * rows.size
        within = np.searchsorted(np.sort(costs[rows]), grid, side="right")
        # A resample's count within a budget grows by a multinomial fraction at each distinct level.
        levels, at_budget = np.unique(np.append(within, instances), return_inverse=True)
        counts = rng.multinomial(instances, np.diff(levels, prepend=0) / instances, RESAMPLES)
        solved += (weight * counts.cumsum(axis=1))[:, at_budget[:-1]]
    low, high = np.quantile(solved, [0.025, 0.975], axis=0, method="inverted_cdf")
    return low / total, high / total


def profile_area(runs: Any, budget: float) -> float:
    """The data profile's mean height from 0 to the budget."""
    return float(np.average(1 - np.minimum(runs.cost / budget, 1), weights=runs.weight))


def log_ratios(runs: Any, first: str, second: str) -> Array:
    """For each instance of paired runs, log₂ of the first's evaluations over the second's, sorted.

    It is infinite if only one of them solves the instance, and 0 if neither does.
    """
    if runs.variant.nunique() < 2:
        return np.empty(0)
    spent = np.log2(runs.pivot(index="instance", columns="variant", values="solved_at").clip(1))
    return np.sort((spent[first] - spent[second]).fillna(0.0).to_numpy())


def quartiles(curves: Iterable[tuple[Array, Array]], evaluations: Array) -> Array:
    """The three quartiles of step functions at each count, over those that have begun by then."""
    steps = [(at.searchsorted(evaluations, side="right") - 1, values) for at, values in curves]
    held = np.array([np.where(step < 0, np.nan, values[step]) for step, values in steps])
    quantile: Any = np.nanquantile if np.isnan(held).any() else np.quantile
    # An infinite value, or a count before any curve begins, leaves a gap.
    with np.errstate(invalid="ignore"), warnings.catch_warnings(action="ignore"):
        return quantile(held, [0.25, 0.5, 0.75], axis=0)
