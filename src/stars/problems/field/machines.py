"""Tuning a machine whose signal is a narrow peak within its knobs' limits."""

from math import exp, log

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import Simulator, around, compiled

JITTER, DETECTOR_NOISE = 0.1, 0.01

CELLS, PARTICLES = 8, 200
# In metres, millimetres and milliradians.
DRIFT, FOCAL_LENGTH, APERTURE = 2.0, 1.6, 4.0
BEAM_SIZE, BEAM_DIVERGENCE, INJECTION_JITTER = 1.0, 0.4, 0.3


def laser() -> Simulator:
    """A pulse's energy, as a fraction of the most: a Gaussian peak in ten coupled knobs.

    Its widths run from 2% to 15% of a knob's travel, and the start has a fifth of the peak.
    """
    rng, n = np.random.default_rng(5), 10
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0].T / np.geomspace(0.04, 0.3, n)[:, None]
    x0, away = rng.uniform(-0.3, 0.3, n), rng.standard_normal(n)
    peak = x0 + np.linalg.solve(axes, away * np.sqrt(2 * log(5) / (away @ away)))
    return Simulator(
        "laser",
        x0,
        _pulse,
        (peak, np.ascontiguousarray(axes)),
        mean=_mean_energy,
        plausible=around(x0, 0.25),
        bounds=[(-1, 1)] * n,
        maximize=True,
    )


@compiled
def _mean_energy(x: Array, peak: Array, axes: Array) -> float:
    return exp(-np.sum((axes @ (x - peak)) ** 2) / 2)


@compiled
def _pulse(x: Array, seed: int, peak: Array, axes: Array) -> float:
    np.random.seed(seed)
    energy = _mean_energy(x, peak, axes) * (1 + JITTER * np.random.standard_normal())
    return energy + DETECTOR_NOISE * np.random.standard_normal()


def beamline() -> Simulator:
    """The fraction of a bunch that passes eight misaligned quadrupoles and their apertures.

    x is each steering magnet's kick in milliradians: eight horizontal, and then eight vertical.
    """
    x0 = np.zeros(2 * CELLS)
    return Simulator(
        "beamline",
        x0,
        _transmission,
        (misalignments(),),
        plausible=around(x0, 1),
        bounds=[(-5, 5)] * x0.size,
        maximize=True,
    )


def misalignments() -> Array:
    return 0.3 * np.random.default_rng(6).standard_normal((2, CELLS))


@compiled
def _transmission(kicks: Array, seed: int, offsets: Array) -> float:
    """A cell is a kick, a drift, and a thin lens that focuses one plane and defocuses the other."""
    np.random.seed(seed)
    passed = np.ones(PARTICLES, dtype=np.bool_)
    for plane in range(2):
        centre = INJECTION_JITTER * np.random.standard_normal()
        for particle in range(PARTICLES):
            place = centre + BEAM_SIZE * np.random.standard_normal()
            slope = BEAM_DIVERGENCE * np.random.standard_normal()
            for cell in range(CELLS):
                slope += kicks[plane * CELLS + cell]
                place += DRIFT * slope
                off_axis = place - offsets[plane, cell]
                passed[particle] &= abs(off_axis) < APERTURE
                slope += (off_axis if (cell + plane) % 2 else -off_axis) / FOCAL_LENGTH
    return passed.mean()
