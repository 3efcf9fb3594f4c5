"""The widths of the regression's priors, and how the evidence moves them."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array

# The parts of a sample. The separable one has a square for each of the user's variables. The
# misfits are independent errors that grow with the distance, so that far samples fade.
LINEAR, QUADRATIC, SEPARABLE, CUBIC, QUARTIC, NEAR_MISFIT, FAR_MISFIT = range(7)
DRIFT, NOISE, NOISE_SLOPE = range(7, 10)
OF_F, HIGHER = slice(LINEAR, DRIFT), slice(CUBIC, DRIFT)
HIGH_TERMS, MISFITS = slice(CUBIC, NEAR_MISFIT), slice(NEAR_MISFIT, DRIFT)
DEGREES = np.array([1, 2, 2, 3, 4, 3, 5])
# As shares of the variation that the first probes show.
FIRST_WIDTHS = np.array([1, 0.5, 0.5, 0.1, 0.02, 0.01, 0.001])
# The Hessian may always change by this share from one step to the next.
LEAST_CHANGE = 0.03
# A variance this many times what the data need leaves a part free.
FREE = 100.0
# Under noise, higher terms are held below this share of the model's own variation.
HIERARCHY = 0.3
# Under noise, a part keeps this share of the one that could hide it, so that it can come back.
TRACE, FAINT_TRACE = 0.1, 1e-5
# A part needs this many degrees of freedom of evidence to shrink at full speed.
INERTIA = 0.5
# The most that one fit shrinks a variance, and one that is only there when the data ask for it.
FASTEST, FASTEST_SPARSE = 0.1, 0.3


class Prior(NamedTuple):
    """What one model hands to the next."""

    variances: Array
    gradient: Array
    hessian: Array

    @classmethod
    def vague(cls, size: float, dimension: int) -> Self:
        zeros = np.zeros((dimension, dimension))
        return cls((size * FIRST_WIDTHS) ** 2, zeros[0], zeros)

    @property
    def squared_slope(self) -> float:
        return float(self.gradient @ self.gradient)

    @property
    def squared_rise(self) -> float:
        """That of the quadratic term at the region's edge, on average."""
        return float((self.hessian**2).sum()) / (4 * self.gradient.size)

    @property
    def change(self) -> float:
        """How much the objective changes across the region: S in (20)."""
        curvature = np.linalg.norm(self.hessian) / self.gradient.size**0.5
        return float(np.linalg.norm(self.gradient) + curvature / 2) + 1e-150

    def moved(self, step: Array, change: Array, factor: float) -> Self:
        """The same prior around another centre, in the coordinates of a changed region."""
        hessian = change.T @ self.hessian @ change
        variances = self.variances * factor ** (2 * DEGREES)
        least = (LEAST_CHANGE * np.abs(hessian).max() / 2) ** 2
        variances[QUADRATIC] = max(variances[QUADRATIC], least)
        variances = np.maximum(variances, 1e-12 * variances[QUADRATIC] + 1e-200)
        return type(self)(variances, (self.gradient + self.hessian @ step) @ change, hessian)


def hold_under_noise(v: Array, slope2: float, rise2: float, replicates: float) -> None:
    """Keep the variances of all parts where a few noisy samples cannot mislead them."""
    v[NOISE] = noise = max(v[NOISE], 1e-14 * v[QUADRATIC])
    v[LINEAR] = max(v[LINEAR], TRACE**2 * noise / replicates, 2 * v[CUBIC])
    v[HIGHER] = np.minimum(v[HIGHER], HIERARCHY**2 * (slope2 + rise2 + v[LINEAR]))
    v[HIGH_TERMS] = np.maximum(v[HIGH_TERMS], FAINT_TRACE * noise / replicates)
    v[MISFITS] = np.minimum(v[MISFITS], TRACE * v[HIGH_TERMS])
    v[DRIFT] = max(v[DRIFT], FAINT_TRACE * noise / replicates**2)
    v[NOISE_SLOPE] = min(max(v[NOISE_SLOPE], TRACE**2 * noise / (rise2 + noise)), 4)


def evidence_ratios(found: Array, expected: Array, clear: bool) -> Array:
    """MacKay's factors, (6): each part's share of the data, over the share that it would expect.

    σ is never fitted, since misfit would pass for noise. It comes from repeats.
    """
    inertia = np.where(found > expected, 1e-9, INERTIA)
    ratios = ((found + inertia) / (expected + inertia)).clip(FASTEST, FREE)
    if clear:
        ratios[LINEAR] = ratios[DRIFT:] = 1
        return ratios
    # These cost accuracy at the noise floor, so they fade unless the data ask for them.
    sparse = [CUBIC, QUARTIC, DRIFT]
    asked = (found + 1e-30) / (expected + 1e-30) / (1 + INERTIA / (1 + expected))
    ratios[sparse], ratios[NOISE] = asked[sparse].clip(FASTEST_SPARSE, FREE), 1
    return ratios
