"""The method of simulated moments: Σ ((simulated − observed) / spread)² over some statistics.

The observed moments are those of one simulation at the true parameters, and each one's spread is
its standard deviation there, for which a user would take a bootstrap.
"""

from collections.abc import Callable
from math import exp, sqrt
from typing import Any

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import DATA_SEED, Simulator, compiled

PEOPLE, TOWNS, WEEKS = 2000, 4, 10
DAYS, BURN_IN = 4000, 200
LAGS = (1, 5, 10, 25, 50, 100)


def epidemic() -> Simulator:
    """A chain-binomial SIR model, fitted to each week's reported cases in four towns.

    x is the daily rate of transmission, the days of infectiousness, the mean number of first
    cases, and the fraction of cases that are reported.
    """
    bounds = [(0.05, 2), (1, 14), (1, 50), (0.05, 1)]
    plausible = [(0.1, 1.2), (2, 10), (2, 30), (0.1, 0.9)]
    return _fit("epidemic", weekly_cases, [0.36, 5, 8, 0.35], plausible, bounds)


def stock_market() -> Simulator:
    """An agent-based market whose traders switch between fundamentalism and following trends.

    x is the two groups' reaction and the noise in their demand, and then what draws traders to
    fundamentalism: a predisposition, the majority, and the squared mispricing.
    """
    bounds = [(0, 2), (0, 5), (0.05, 3), (0.05, 6), (-2, 2), (0, 3), (0, 60)]
    plausible = [(0.02, 0.6), (0.2, 3), (0.3, 1.5), (1, 4), (-0.8, 0.8), (0.5, 2.2), (2, 30)]
    truth = [0.12, 1.5, 0.76, 2.1, -0.33, 1.8, 18]
    return _fit("stock-market", return_moments, truth, plausible, bounds)


def _fit(
    name: str, moments: Callable[[Array, int], Array], truth: Any, plausible: Any, bounds: Any
) -> Simulator:
    samples = np.array([moments(np.array(truth, dtype=float), DATA_SEED - i) for i in range(50)])
    observed, spread = samples[0], samples.std(axis=0, ddof=1)

    def distance(x: Array, seed: int) -> float:
        errors = (moments(x, seed) - observed) / spread
        return errors @ errors

    return Simulator(name, np.mean(plausible, axis=1), distance, plausible=plausible, bounds=bounds)


@compiled
def weekly_cases(x: Array, seed: int) -> Array:
    np.random.seed(seed)
    transmission, days, first_cases, reported = x
    cases = np.zeros(WEEKS)
    for _ in range(TOWNS):
        infectious = np.random.poisson(first_cases)
        susceptible = PEOPLE - infectious
        for week in range(WEEKS):
            before = susceptible
            for _ in range(7):
                new = np.random.binomial(susceptible, 1 - exp(-transmission * infectious / PEOPLE))
                infectious += new - np.random.binomial(infectious, 1 / days)
                susceptible -= new
            cases[week] += np.random.binomial(before - susceptible, reported)
    return cases / TOWNS


@compiled
def return_moments(x: Array, seed: int) -> Array:
    """Of daily returns in per cent: the mean size, that over the root mean square, the first
    autocorrelation, and the autocorrelations of the sizes.
    """
    np.random.seed(seed)
    reverting, following, calm, wild, predisposition, herding, mispricing = x
    returns = np.empty(BURN_IN + DAYS)
    price, change, fraction = 0.0, 0.0, 0.5  # the log price, whose fundamental value is 0
    for day in range(returns.size):
        demand = (1 - fraction) * following * change - fraction * reverting * price
        noise = sqrt((fraction * calm) ** 2 + ((1 - fraction) * wild) ** 2)
        appeal = predisposition + herding * (2 * fraction - 1) + mispricing * price**2
        returns[day] = demand + noise * np.random.standard_normal()
        change, fraction = returns[day] / 100, 1 / (1 + exp(-appeal))
        price += change
    returns = returns[BURN_IN:]
    sizes = np.abs(returns)
    moments = np.empty(3 + len(LAGS))
    moments[0] = sizes.mean()
    moments[1] = moments[0] / sqrt(returns @ returns / DAYS)
    moments[2] = _autocorrelation(returns - returns.mean(), 1)
    sizes -= moments[0]
    for k, lag in enumerate(LAGS):
        moments[3 + k] = _autocorrelation(sizes, lag)
    return moments


@compiled
def _autocorrelation(centred: Array, lag: int) -> float:
    return (centred[lag:] @ centred[:-lag]) / (centred @ centred)
