"""Planning a treatment with radiation, whose dose is known from a Monte Carlo calculation."""

import numpy as np

from stars._types import Array
from stars.problems.field.simulator import Simulator

BEAMS, BEAMLETS, GRID = 9, 13, 18
ATTENUATION, BEAMLET_WIDTH = 0.4, 0.06
# A cell's simulated dose has this variance for each unit of its dose.
VARIANCE = 0.01
TUMOUR_WEIGHT, ORGAN_WEIGHT, TISSUE_WEIGHT = 100.0, 10.0, 5.0


def radiotherapy() -> Simulator:
    """x is each beamlet's intensity, from an even field. The cost is the weighted squared error of
    the dose in a round body, whose tumour curls around an organ that should get none.
    """
    axis = np.linspace(-1, 1, GRID)
    cells = (axis + 1j * axis[:, None]).ravel()
    cells = cells[np.abs(cells) < 1]
    organ = np.abs(cells - 0.15) < 0.2
    tumour = (np.abs(cells) < 0.55) & (np.abs(cells - 0.25) > 0.36)
    weights = np.select(
        [tumour, organ],
        [TUMOUR_WEIGHT / tumour.sum(), ORGAN_WEIGHT / organ.sum()],
        TISSUE_WEIGHT / (~tumour & ~organ).sum(),
    )
    seen = cells * np.exp(2j * np.pi * np.arange(BEAMS) / BEAMS)[:, None, None]
    depth = np.sqrt(1 - seen.imag**2) + seen.real
    aside = (seen.imag - np.linspace(-0.6, 0.6, BEAMLETS)[:, None]) / BEAMLET_WIDTH
    doses = np.exp(-ATTENUATION * depth - aside**2 / 2).reshape(-1, cells.size)
    doses /= doses.sum(axis=0)[tumour].mean()
    return Simulator(
        "radiotherapy",
        np.ones(len(doses)),
        _simulated_cost,
        (doses, 1.0 * tumour, weights),
        mean=_mean_cost,
        plausible=(0, 3),
        bounds=[(0, None)] * len(doses),
    )


def _mean_cost(x: Array, doses: Array, wanted: Array, weights: Array) -> float:
    dose = x @ doses
    return weights @ ((dose - wanted) ** 2 + VARIANCE * dose)


def _simulated_cost(x: Array, seed: int, doses: Array, wanted: Array, weights: Array) -> float:
    dose = x @ doses
    dose += np.sqrt(VARIANCE * dose) * np.random.default_rng(seed).standard_normal(dose.size)
    return weights @ (dose - wanted) ** 2
