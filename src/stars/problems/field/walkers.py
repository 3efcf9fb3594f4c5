"""Variational Monte Carlo: the energy of a trial wave function, along a Metropolis walk."""

from math import cosh, exp, sqrt

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import Simulator, compiled

BURN_IN, STEPS, STRIDE = 100, 400, 0.35
DIFFERENCE = 1e-4


def helium() -> Simulator:
    """The ground state in hartrees, from the two bare orbitals.

    x is the orbitals' mean exponent and half their difference, and then the slope and the
    saturation of the factor that keeps the electrons apart.
    """
    plausible = [(1.4, 2.3), (0, 0.8), (0, 0.8), (0.1, 1)]
    bounds = [(1.1, 4), (0, 1), (0, 1), (0.05, 3)]
    return Simulator("helium", [2, 0, 0, 0.5], _energy, plausible=plausible, bounds=bounds)


@compiled
def _energy(x: Array, seed: int) -> float:
    np.random.seed(seed)
    place, trial = np.empty(6), np.empty(6)
    for i in range(6):
        place[i] = 0.6 * np.random.standard_normal()
    amplitude, energy, total = _wave(x, place), np.nan, 0.0
    for step in range(BURN_IN + STEPS):
        for i in range(6):
            trial[i] = place[i] + STRIDE * np.random.standard_normal()
        proposed = _wave(x, trial)
        if np.random.random() * amplitude**2 < proposed**2:
            place, trial, amplitude, energy = trial, place, proposed, np.nan
        if step >= BURN_IN:
            energy = _local_energy(x, place, amplitude) if np.isnan(energy) else energy
            total += energy
    return total / STEPS


@compiled
def _distances(place: Array) -> tuple[float, float, float]:
    """The distance of each electron from the nucleus, and between the two."""
    first, second, between = 0.0, 0.0, 0.0
    for i in range(3):
        first += place[i] ** 2
        second += place[3 + i] ** 2
        between += (place[i] - place[3 + i]) ** 2
    return sqrt(first), sqrt(second), sqrt(between)


@compiled
def _wave(x: Array, place: Array) -> float:
    first, second, between = _distances(place)
    apart = x[2] * between / (1 + x[3] * between)
    return exp(apart - x[0] * (first + second)) * cosh(x[1] * (first - second))


@compiled
def _local_energy(x: Array, place: Array, amplitude: float) -> float:
    second_differences = 0.0
    for i in range(6):
        here = place[i]
        for side in (-DIFFERENCE, DIFFERENCE):
            place[i] = here + side
            second_differences += _wave(x, place) / amplitude - 1
        place[i] = here
    first, second, between = _distances(place)
    return 1 / between - 2 / first - 2 / second - second_differences / (2 * DIFFERENCE**2)
