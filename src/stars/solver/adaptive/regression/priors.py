"""The widths of the regression's priors, and how the evidence moves them."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning

# The parts of a sample. The separable one has a square for each of the user's variables. The
# misfits are independent errors that grow with the distance, so that far samples fade.
LINEAR, QUADRATIC, SEPARABLE, CUBIC, QUARTIC, NEAR_MISFIT, FAR_MISFIT = range(7)
DRIFT, NOISE, NOISE_SLOPE = range(7, 10)
OF_F, HIGHER = slice(LINEAR, DRIFT), slice(CUBIC, DRIFT)
HIGH_TERMS, MISFITS = slice(CUBIC, NEAR_MISFIT), slice(NEAR_MISFIT, DRIFT)
DEGREES = np.array([1, 2, 2, 3, 4, 3, 5])


class Prior(NamedTuple):
    """What one model hands to the next."""

    variances: Array
    gradient: Array
    hessian: Array

    @classmethod
    def vague(cls, size: float, dimension: int) -> Self:
        zeros = np.zeros((dimension, dimension))
        return cls((size * tuning.FIRST_WIDTHS) ** 2, zeros[0], zeros)

    @property
    def squared_slope(self) -> float:
        return float(self.gradient @ self.gradient)

    @property
    def squared_increase(self) -> float:
        """That of the quadratic term at the region's edge, on average."""
        return float((self.hessian**2).sum()) / (4 * self.gradient.size)

    @property
    def change(self) -> float:
        """How much the objective changes across the region: S in (13)."""
        curvature = np.linalg.norm(self.hessian) / self.gradient.size**0.5
        return float(np.linalg.norm(self.gradient) + curvature / 2) + 1e-150

    def moved(self, step: Array, change: Array, factor: float) -> Self:
        """The same prior around another centre, in the coordinates of a changed region."""
        hessian = change.T @ self.hessian @ change
        variances = self.variances * factor ** (2 * DEGREES)
        least = (tuning.LEAST_HESSIAN_CHANGE * np.abs(hessian).max() / 2) ** 2
        variances[QUADRATIC] = max(variances[QUADRATIC], least)
        variances = np.maximum(variances, 1e-12 * variances[QUADRATIC] + 1e-200)
        return type(self)(variances, (self.gradient + self.hessian @ step) @ change, hessian)


def hold_under_noise(v: Array, slope2: float, increase2: float, replicates: float) -> None:
    """Keep the variances of all parts where a few noisy samples cannot mislead them."""
    v[NOISE] = noise = max(v[NOISE], 1e-14 * v[QUADRATIC])
    v[LINEAR] = max(v[LINEAR], tuning.VARIANCE_FLOOR**2 * noise / replicates, 2 * v[CUBIC])
    v[HIGHER] = np.minimum(v[HIGHER], tuning.HIERARCHY**2 * (slope2 + increase2 + v[LINEAR]))
    v[HIGH_TERMS] = np.maximum(v[HIGH_TERMS], tuning.FAINT_VARIANCE_FLOOR * noise / replicates)
    v[MISFITS] = np.minimum(v[MISFITS], tuning.VARIANCE_FLOOR * v[HIGH_TERMS])
    v[DRIFT] = max(v[DRIFT], tuning.FAINT_VARIANCE_FLOOR * noise / replicates**2)
    v[NOISE_SLOPE] = min(
        max(v[NOISE_SLOPE], tuning.VARIANCE_FLOOR**2 * noise / (increase2 + noise)), 4
    )


def evidence_ratios(found: Array, expected: Array, high_snr: bool) -> Array:
    """MacKay's factors, (10): how much of the data each term explains, over how much it should.

    σ is never fitted, since misfit would pass for noise. It comes from repeats.
    """
    inertia = np.where(found > expected, 1e-9, tuning.INERTIA)
    ratios = ((found + inertia) / (expected + inertia)).clip(
        tuning.FASTEST_SHRINKING, tuning.FREE_VARIANCE
    )
    if high_snr:
        ratios[LINEAR] = ratios[DRIFT:] = 1
        return ratios
    # These cost accuracy at the noise floor, so they fade unless the data ask for them.
    sparse = [CUBIC, QUARTIC, DRIFT]
    asked = (found + 1e-30) / (expected + 1e-30) / (1 + tuning.INERTIA / (1 + expected))
    ratios[sparse], ratios[NOISE] = (
        asked[sparse].clip(tuning.FASTEST_SPARSE_SHRINKING, tuning.FREE_VARIANCE),
        1,
    )
    return ratios
