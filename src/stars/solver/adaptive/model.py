"""A Bayesian regression of the samples on a polynomial around the centre.

Its terms up to degree 4 have Gaussian priors, so it is a Gaussian process, and it is solved with
one equation for each sample however many terms there are. The priors' widths move toward their
greatest marginal likelihood, by MacKay's rule, with each fit.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.noise import ROUNDING, Noise
from stars.solver.adaptive.region import Region
from stars.solver.adaptive.samples import Samples

# The parts of the prior. The separable one has a square for each of the user's variables, and the
# last two are independent errors that grow with the distance.
LINEAR, QUADRATIC, SEPARABLE, CUBIC, QUARTIC, NEAR_MISFIT, FAR_MISFIT = range(7)
DEGREES = np.array([1, 2, 2, 3, 4, 3, 5])
FIRST_WIDTHS = np.array([1, 0.5, 0.5, 0.1, 0.02, 0.01, 0.001])
# No model explains a value far above the centre's to better than this share of the gap.
HIGH_ERROR = 0.02
# Residuals beyond this many standard deviations are doubted, at first.
OUTLYING = 3.5
# A part needs this many degrees of freedom of evidence to shrink at full speed.
INERTIA = 0.5
# Under noise, higher terms are held below this share of the model's own variation.
HIERARCHY = 0.3
NOISY_SLOPE = 0.1
LEAST_CHANGE = 0.03
CURVED = 0.0
LSL = 0.1
SPARSE = 0.5
TIE = 0.1
LINC = 2.0
W2 = WS = W3 = W4 = WN = 1.0
ISO = 10.0
STIFF = 100.0


class Belief(NamedTuple):
    """What one model hands to the next."""

    variances: Array
    gradient: Array
    hessian: Array

    @classmethod
    def vague(cls, size: float, dimension: int) -> Self:
        return cls((size * FIRST_WIDTHS * np.array([1, W2, WS, W3, W4, WN, WN])) ** 2, np.zeros(dimension), np.zeros((dimension, dimension)))

    def moved(self, step: Array, change: Array, factor: float) -> Self:
        """The same belief around another centre, in the coordinates of a changed region."""
        hessian = change.T @ self.hessian @ change
        variances = self.variances * factor ** (2 * DEGREES)
        variances[QUADRATIC] = max(variances[QUADRATIC], (LEAST_CHANGE * np.abs(hessian).max() / 2) ** 2)
        variances = np.maximum(variances, 1e-12 * variances[QUADRATIC] + 1e-200)
        return type(self)(variances, (self.gradient + self.hessian @ step) @ change, hessian)


class Model:
    """The fit to samples at offsets from the centre, with values measured from the centre's.

    While the signal is `clear`, the Hessian's prior is centred on the last one and the noise is
    what repeats showed. Otherwise that would count the same noise twice, and the noise is fitted.
    """

    def __init__(
        self,
        samples: Samples,
        z: Array,
        f: float,
        region: Region,
        belief: Belief,
        noise: Noise,
        clear: bool,
        robust: bool,
    ) -> None:
        self._z, self._squares = z, (z * z).sum(axis=1)
        self._to_variables = region.axes / region.extents[:, None]
        self._separate = (z @ self._to_variables.T) ** 2
        self._carried = belief.hessian if clear else 0 * belief.hessian
        self.doubts = samples.doubts if robust else 0 * samples.doubts
        self.threshold = OUTLYING * max(1, samples.counts.sum() / 400) ** 0.25
        self.evaluations = int(samples.counts.sum())
        self.replicates = self.evaluations / len(z)
        # All samples' coordinates and which of them are bad, if the bad ones may show a wall.
        self.wall: tuple[Array, Array] | None = None
        variances = self._fit(samples, f, belief, noise, clear, robust)

        weights, used = self._weights, self._used
        hessian = used[QUADRATIC] * (z.T * weights) @ z
        separate = used[SEPARABLE] * (weights @ self._separate)
        hessian += (self._to_variables.T * separate) @ self._to_variables
        hessian.flat[:: len(hessian) + 1] += self._isotropic * (weights @ self._squares)
        self.belief = Belief(variances[:7], used[LINEAR] * weights @ z, self._carried + 2 * hessian)
        self.f = f + self._constant * weights.sum()
        self.curvatures, self.directions = np.linalg.eigh(self.belief.hessian)
        # How far f typically rises at the region's edge.
        self.rise = float(np.abs(self.curvatures).sum()) / (2 * len(hessian))
        self.signal = math.sqrt(self.belief.gradient @ self.belief.gradient) + self.rise
        self.noise = noise if clear else noise._replace(drift=min(float(variances[7] / variances[8]), 100), slope=math.sqrt(variances[9]))

    def predict(self, steps: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of f at these steps minus f at the centre."""
        v, inner, squares = self._used, steps @ self._z.T, (steps * steps).sum(axis=1)
        separate = (steps @ self._to_variables.T) ** 2
        shared = inner * (v[LINEAR] + inner * (v[QUADRATIC] + inner * (v[CUBIC] + inner * v[QUARTIC])))
        shared += (self._isotropic * squares)[:, None] * self._squares
        shared += (v[SEPARABLE] * separate) @ self._separate.T
        high = v[CUBIC] + v[NEAR_MISFIT] + squares * (v[QUARTIC] + squares * v[FAR_MISFIT])
        prior = squares * (v[LINEAR] + squares * (v[QUADRATIC] + self._isotropic + squares * high))
        prior += v[SEPARABLE] * (separate * separate).sum(axis=1)
        explained = shared @ self._root.T
        variance = np.maximum(prior - (explained * explained).sum(axis=1), 0)
        return shared @ self._weights + ((steps @ self._carried) * steps).sum(axis=1) / 2, np.sqrt(variance)

    def higher_slopes(self, steps: Array) -> Array:
        """The gradient of the cubic and quartic terms at these steps."""
        inner = steps @ self._z.T
        factors = inner * inner * (3 * self._used[CUBIC] + 4 * self._used[QUARTIC] * inner)
        return (factors * self._weights) @ self._z

    def misfit(self, radii: Array) -> Array:
        """The variance of what a quadratic leaves unexplained at these distances."""
        return radii[:, None] ** (2 * DEGREES[CUBIC:]) @ self.belief.variances[CUBIC:]

    @property
    def f_error(self) -> float:
        explained = self._constant * self._root.sum(axis=1)
        return math.sqrt(max(self._constant - explained @ explained, 0))

    def _fit(
        self, samples: Samples, f: float, belief: Belief, noise: Noise, clear: bool, robust: bool
    ) -> Array:
        """Solve for the weights, again if the priors prove far off. Gives the next variances."""
        from scipy.linalg.lapack import dpotrf, dtrtri

        z, squares, count = self._z, self._squares, len(self._z)
        quadratic = ((z @ belief.hessian) * z).sum(axis=1) / 2
        heights = np.maximum(z @ belief.gradient + quadratic, 0)
        gaps = samples.values - f
        targets = gaps - quadratic if clear else gaps
        kernels = self._kernels(samples.times, drifts=not clear or noise.drift > 0)
        in_kernel = [LINEAR, QUADRATIC, SEPARABLE, CUBIC, QUARTIC, 7][: len(kernels)]
        own = np.empty((4, count))
        own[0] = squares * squares * squares
        own[1] = own[0] * squares * squares
        on_diagonal = [NEAR_MISFIT, FAR_MISFIT, 8, 9]
        high = np.maximum(gaps - OUTLYING * noise.at(heights), 0)
        fixed = (ROUNDING * samples.values) ** 2 + (HIGH_ERROR * high) ** 2 * np.minimum(squares, 1)
        slope2, rise2 = belief.gradient @ belief.gradient, (belief.hessian**2).sum() / (4 * z.shape[1])
        v = np.array([*belief.variances, noise.drift * noise.sigma**2, noise.sigma**2, noise.slope**2])
        parts = in_kernel + on_diagonal

        for _ in range(3):
            if clear:
                v[LINEAR] = STIFF * (slope2 / z.shape[1] + v[QUADRATIC] + v[8])
            else:
                v[8] = max(v[8], 1e-14 * v[QUADRATIC])
                v[LINEAR] = max(v[LINEAR], NOISY_SLOPE**2 * v[8] / self.replicates, CURVED * rise2, LINC * v[CUBIC])
                v[CUBIC:7] = np.minimum(v[CUBIC:7], HIERARCHY**2 * (slope2 + rise2 + v[LINEAR]))
                v[CUBIC:NEAR_MISFIT] = np.maximum(v[CUBIC:NEAR_MISFIT], 1e-5 * v[8] / self.replicates)
                v[NEAR_MISFIT:7] = np.minimum(v[NEAR_MISFIT:7], TIE * v[CUBIC:NEAR_MISFIT])
                v[7], v[9] = max(v[7], 1e-5 * v[8] / self.replicates**2), min(max(v[9], LSL**2 * v[8] / (rise2 + v[8])), 4)
            sigma, slope = math.sqrt(v[8]) + 1e-150, math.sqrt(v[9]) + 1e-150
            spread = (sigma + slope * heights) / samples.counts
            own[2], own[3] = spread / sigma, spread * heights / slope
            self._isotropic = ISO * (rise2 + v[QUADRATIC] + v[8])
            self._constant = v[LINEAR] + self._isotropic
            matrix = (v[in_kernel] @ kernels).reshape(count, count)
            matrix += (self._isotropic * squares)[:, None] * squares + self._constant
            diagonal = matrix.diagonal().copy()
            errors, info = v[on_diagonal] @ own + fixed + 1e-13 * diagonal, 1
            while info:
                matrix.flat[:: count + 1] = diagonal + errors + self.doubts
                factor, info = dpotrf(matrix.T, lower=1)
                errors = 10 * errors if info else errors
            self._root = root = dtrtri(factor, lower=1, overwrite_c=1)[0]
            self._weights = weights = (root @ targets) @ root
            self._used, inverse = v, root.T @ root

            # Each part's share of the data, and the share that its variance would expect.
            found = np.concatenate([(kernels.reshape(-1, count) @ weights).reshape(-1, count) @ weights, own @ weights**2])
            expected = np.concatenate([kernels @ inverse.ravel(), own @ inverse.diagonal()])
            found, expected = np.maximum(found * v[parts], 0), np.maximum(expected * v[parts], 0)
            inertia = np.where(found > expected, 1e-9, INERTIA)
            ratios, clearly = np.ones(10), np.zeros(10)
            ratios[parts] = ((found + inertia) / (expected + inertia)).clip(0.1, 100)
            if clear:
                ratios[LINEAR] = ratios[7:] = 1
            else:
                sparse = ((found + 1e-30) / (expected + 1e-30) / (1 + SPARSE / (1 + expected))).clip(0.3, 100)
                if SPARSE:
                    ratios[[CUBIC, QUARTIC, 7]] = sparse[3:6]
            ratios[8] = 1
            clearly[parts] = np.minimum(found, 1)
            again = (ratios * clearly).max() > 10
            if robust:
                changed, share = self._doubt(inverse.diagonal(), errors, samples.counts if clear else None)
                again = again or changed
                # When most samples look wrong, it is the model that is too sure.
                ratios *= 1 + 5 * max(share - 0.35, 0)
            v = v * ratios
            if not again:
                break
        return v

    def _kernels(self, times: Array, drifts: bool) -> Array:
        count = len(self._z)
        kernels = np.empty((5 + drifts, count, count))
        inner = np.matmul(self._z, self._z.T.copy(), out=kernels[LINEAR])
        squared = np.multiply(inner, inner, out=kernels[QUADRATIC])
        np.matmul(self._separate, self._separate.T.copy(), out=kernels[SEPARABLE])
        np.multiply(squared, inner, out=kernels[CUBIC])
        np.multiply(squared, squared, out=kernels[QUARTIC])
        if drifts:
            # A random walk back in time, so that the constant term is f as it is now.
            ages = times.max() - times
            np.minimum.outer(ages, ages, out=kernels[-1])
        return kernels.reshape(len(kernels), -1)

    def _doubt(self, precisions: Array, errors: Array, counts: Array | None) -> tuple[bool, float]:
        """Doubt what the other samples contradict. Says if that changed much, and how many it hit."""
        residuals = self._weights / precisions
        variances = np.maximum(1 / precisions - self.doubts, errors)
        doubts = np.maximum(residuals**2 - self.threshold**2 * variances, 0)
        if counts is not None:
            doubts[counts > 1] = 0
        changed = np.abs(np.log((doubts + variances) / (self.doubts + variances))).max() > 3
        self.doubts = doubts
        return bool(changed), np.count_nonzero(doubts) / doubts.size
