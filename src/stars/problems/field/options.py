"""When to exercise an option, learnt from simulated prices."""

from math import exp, sqrt

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import Simulator, compiled

PRICE, STRIKE, INTEREST, VOLATILITY = 36.0, 40.0, 0.06, 0.3
DATES, YEARS, PATHS = 25, 2.0, 100


def bermudan_put() -> Simulator:
    """x is the price below which the put is exercised, at each date but the last.

    The start exercises as soon as that pays anything.
    """
    n = DATES - 1
    return Simulator(
        "bermudan-put",
        np.full(n, STRIKE),
        _payoff,
        plausible=(STRIKE / 2, STRIKE),
        bounds=[(0, STRIKE)] * n,
        maximize=True,
    )


@compiled
def _payoff(x: Array, seed: int) -> float:
    np.random.seed(seed)
    step, total = YEARS / DATES, 0.0
    drift, spread = (INTEREST - VOLATILITY**2 / 2) * step, VOLATILITY * sqrt(step)
    # Whole paths are drawn, so that a seed gives the same prices for every x.
    for shocks in np.random.standard_normal((PATHS, DATES)):
        price = PRICE
        for date in range(DATES):
            price *= exp(drift + spread * shocks[date])
            if price < (x[date] if date < x.size else STRIKE):
                total += (STRIKE - price) * exp(-INTEREST * step * (date + 1))
                break
    return total / PATHS
