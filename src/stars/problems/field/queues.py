"""A line of stations that serve their jobs in the order of arrival."""

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import Simulator, compiled

# A job's mean work at each station, and the price of a unit of speed there. One job comes a minute.
WORK = np.array([1.0, 0.4, 2.5, 0.8, 1.6, 0.3, 3.0, 1.2])
PRICES = np.array([1.0, 6.0, 0.5, 0.3, 4.0, 1.0, 2.0, 0.2])
WARM_UP, JOBS = 100, 300


def production_line() -> Simulator:
    """x is each station's speed, and the cost is their price plus a job's minutes in the line."""
    plausible, bounds = np.outer(WORK, [1.05, 4]), np.outer(WORK, [0.5, 20])
    return Simulator("production-line", 2 * WORK, _cost, plausible=plausible, bounds=bounds)


@compiled
def _cost(x: Array, seed: int) -> float:
    np.random.seed(seed)
    free_at, arrival, minutes, price = np.zeros(x.size), 0.0, 0.0, 0.0
    for i in range(x.size):
        price += PRICES[i] * x[i]
    for job in range(WARM_UP + JOBS):
        arrival += np.random.exponential(1.0)
        now = arrival
        for i in range(x.size):
            now = free_at[i] = max(now, free_at[i]) + np.random.exponential(WORK[i] / x[i])
        minutes += (now - arrival) * (job >= WARM_UP)
    return minutes / JOBS + price
