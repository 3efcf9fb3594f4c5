"""Timing the lights of a two-way road with side streets, on a common cycle."""

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import Simulator, compiled

# In seconds. The lost time follows each of a junction's two greens.
CYCLE, LOST, HEADWAY, DURATION = 80.0, 4.0, 2.0, 600.0
TRAVEL = np.array([22.0, 35.0, 15.0, 48.0, 27.0])
# Cars a second: along the road in each direction, and from each side street.
ALONG, ACROSS = (0.2, 0.1), (0.05, 0.12, 0.03, 0.09, 0.14, 0.06)
JUNCTIONS, TRAVEL_SPREAD = 6, 0.1


def traffic_lights() -> Simulator:
    """x is the road's green at each junction, and then each junction's lag behind the one before.

    The cost is a car's mean delay. The start has equal greens, which all begin together.
    """
    lags = JUNCTIONS - 1
    return Simulator(
        "traffic-lights",
        [36] * JUNCTIONS + [0] * lags,
        _delay,
        plausible=[(30, 62)] * JUNCTIONS + [(-CYCLE / 2, CYCLE / 2)] * lags,
        bounds=[(8, 64)] * JUNCTIONS + [(-CYCLE, CYCLE)] * lags,
    )


def _delay(x: Array, seed: int) -> float:
    rng = np.random.default_rng(seed)
    greens, starts = x[:JUNCTIONS], np.append(0, np.cumsum(x[JUNCTIONS:]))
    delay, count = 0.0, 0
    for backwards in range(2):
        cars = _arrivals(ALONG[backwards], rng)
        count += cars.size
        for k in range(JUNCTIONS):
            i = JUNCTIONS - 1 - k if backwards else k
            if k:
                paces = rng.lognormal(0, TRAVEL_SPREAD, cars.size)
                cars = np.sort(cars + TRAVEL[i - 1 + backwards] * paces)
            delay += cross(cars, starts[i], greens[i])
    for i in range(JUNCTIONS):
        cars = _arrivals(ACROSS[i], rng)
        count += cars.size
        delay += cross(cars, starts[i] + greens[i] + LOST, CYCLE - greens[i] - 2 * LOST)
    return delay / count


def _arrivals(rate: float, rng: np.random.Generator) -> Array:
    return np.sort(DURATION * rng.random(rng.poisson(rate * DURATION)))


@compiled
def cross(cars: Array, start: float, green: float) -> float:
    """Turn the cars' times of arrival into those of departure, and give their total wait."""
    last, wait = -np.inf, 0.0
    for car in range(cars.size):
        last = max(cars[car], last + HEADWAY)
        phase = (last - start) % CYCLE
        if phase > green:
            last += CYCLE - phase
        wait += last - cars[car]
        cars[car] = last
    return wait
