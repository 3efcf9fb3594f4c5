"""A Bayesian regression of the samples on a polynomial around the centre.

Its terms up to degree 4 have Gaussian priors, so it is a Gaussian process, (8) and (9). It is
solved with one equation for each sample however many terms there are.
"""

import math

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.regression import priors
from stars.solver.adaptive.regression.priors import (
    CUBIC,
    DRIFT,
    FAR_MISFIT,
    LINEAR,
    NEAR_MISFIT,
    NOISE,
    NOISE_SLOPE,
    QUADRATIC,
    QUARTIC,
    SEPARABLE,
    Prior,
)
from stars.solver.adaptive.sampling.noise import ROUNDING, Noise
from stars.solver.adaptive.sampling.samples import Samples

# The parts that samples share, and those that each has for itself.
SHARED = [LINEAR, QUADRATIC, SEPARABLE, CUBIC, QUARTIC, DRIFT]
OWN = [NEAR_MISFIT, FAR_MISFIT, NOISE, NOISE_SLOPE]


class Model:
    """The fit to samples at coordinates `z`, with values measured from the centre's `f`.

    `to_variables` is the region's matrix of that name. At a high signal-to-noise ratio the slope
    is free. A `robust` fit downweights outliers.
    """

    def __init__(
        self,
        samples: Samples,
        z: Array,
        f: float,
        to_variables: Array,
        prior: Prior,
        noise: Noise,
        high_snr: bool,
        robust: bool,
        offset_variance: float = 0.0,
    ) -> None:
        # What is left of the seeds' offsets, which the samples of one batch share.
        together = offset_variance and samples.seeds[:, None] == samples.seeds
        self._offsets = offset_variance / samples.counts * together
        self._z, self._squares = z, (z * z).sum(axis=1)
        self._to_variables = to_variables
        self._separate = (z @ self._to_variables.T) ** 2
        self.outlier_variances = (
            samples.outlier_variances if robust else 0 * samples.outlier_variances
        )
        self.evaluations = int(samples.counts.sum())
        self.threshold = (
            tuning.OUTLIER_THRESHOLD * max(1, self.evaluations / tuning.OUTLIER_EVALUATIONS) ** 0.25
        )
        v = self._fit(samples, f, prior, noise, high_snr, robust)

        gradient = self._used[LINEAR] * self._weights @ z
        self.prior = Prior(v[priors.OF_F], gradient, self._hessian())
        self.f = f + self._constant * self._weights.sum()
        self.curvatures, self.directions = np.linalg.eigh(self.prior.hessian)
        # How far f typically rises at the region's edge.
        self.increase = float(np.abs(self.curvatures).sum()) / (2 * gradient.size)
        self.signal = math.sqrt(gradient @ gradient) + self.increase
        self.noise = noise
        if not high_snr:
            drift = min(float(v[DRIFT] / v[NOISE]), tuning.FREE_VARIANCE)
            self.noise = noise._replace(drift=drift, slope=math.sqrt(v[NOISE_SLOPE]))

    def predict(self, steps: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of f at these steps minus f at the centre."""
        v, inner, squares = self._used, steps @ self._z.T, (steps * steps).sum(axis=1)
        separate = (steps @ self._to_variables.T) ** 2
        shared = inner * (v[QUADRATIC] + inner * (v[CUBIC] + inner * v[QUARTIC]))
        shared = inner * (v[LINEAR] + shared)
        shared += (self._round * squares)[:, None] * self._squares
        shared += (v[SEPARABLE] * separate) @ self._separate.T
        high = v[CUBIC] + v[NEAR_MISFIT] + squares * (v[QUARTIC] + squares * v[FAR_MISFIT])
        prior = squares * (v[LINEAR] + squares * (v[QUADRATIC] + self._round + squares * high))
        prior += v[SEPARABLE] * (separate * separate).sum(axis=1)
        explained = shared @ self._root.T
        variance = np.maximum(prior - (explained * explained).sum(axis=1), 0)
        return shared @ self._weights, np.sqrt(variance)

    def smooth(self, z: Array) -> tuple[float, Array]:
        """The mean at one step, and its gradient."""
        v, inner, weights = self._used, self._z @ z, self._weights
        higher = weights * inner * inner
        slope, curvature_term = self.prior.gradient, self.prior.hessian @ z
        increase = (slope + curvature_term / 2) @ z + higher @ (
            inner * (v[CUBIC] + inner * v[QUARTIC])
        )
        return float(increase), slope + curvature_term + higher * (
            3 * v[CUBIC] + 4 * inner * v[QUARTIC]
        ) @ self._z

    def misfit(self, radii: Array) -> Array:
        """The variance of what a quadratic leaves unexplained at these distances."""
        powers = radii[:, None] ** (2 * priors.DEGREES[priors.HIGHER])
        return powers @ self.prior.variances[priors.HIGHER]

    @property
    def residuals(self) -> Array:
        """Each value less what the others predict for it."""
        return self._weights / (self._root**2).sum(axis=0)

    @property
    def f_error(self) -> float:
        explained = self._constant * self._root.sum(axis=1)
        return math.sqrt(max(self._constant - explained @ explained, 0))

    def _hessian(self) -> Array:
        z, weights, v = self._z, self._weights, self._used
        half = v[QUADRATIC] * (z.T * weights) @ z
        separate = v[SEPARABLE] * (weights @ self._separate)
        half += (self._to_variables.T * separate) @ self._to_variables
        half.flat[:: len(half) + 1] += self._round * (weights @ self._squares)
        return 2 * half

    def _fit(
        self, samples: Samples, f: float, prior: Prior, noise: Noise, high_snr: bool, robust: bool
    ) -> Array:
        """Solve for the weights, again if the priors prove far off. Gives the next variances."""
        z, squares, count = self._z, self._squares, len(self._z)
        quadratic = ((z @ prior.hessian) * z).sum(axis=1) / 2
        heights, gaps = np.maximum(z @ prior.gradient + quadratic, 0), samples.values - f
        kernels = self._kernels(samples.times, drifts=not high_snr or noise.drift > 0)
        own = np.empty((len(OWN), count))
        own[0] = squares * squares * squares
        own[1] = own[0] * squares * squares
        rounding = (ROUNDING * samples.values) ** 2
        slope2, increase2, noise2 = prior.squared_slope, prior.squared_increase, noise.sigma**2
        v = np.array([*prior.variances, noise.drift * noise2, noise2, noise.slope**2])

        for _ in range(tuning.FIT_PASSES):
            if high_snr:
                v[LINEAR] = tuning.FREE_VARIANCE * (slope2 / z.shape[1] + v[QUADRATIC] + v[NOISE])
            else:
                priors.hold_under_noise(v, slope2, increase2, self.evaluations / count)
            # The variance (σ + slope·height)², as a sum of a term for each.
            sigma, slope = math.sqrt(v[NOISE]) + 1e-150, math.sqrt(v[NOISE_SLOPE]) + 1e-150
            spread = (sigma + slope * heights) / samples.counts
            own[2], own[3] = spread / sigma, spread * heights / slope
            # The region is shaped so that f is round in it, and any such bowl comes cheap.
            self._used, self._round = v, tuning.FIT_FAR_OFF * (increase2 + v[QUADRATIC] + v[NOISE])
            self._constant = v[LINEAR] + self._round
            errors = self._solve(kernels, v[OWN] @ own + rounding, gaps)

            inverse = self._root.T @ self._root
            found, expected = self._fractions(kernels, own, inverse)
            ratios = priors.evidence_ratios(found, expected, high_snr)
            again = (ratios * np.minimum(found, 1)).max() > tuning.FIT_FAR_OFF
            if robust:
                again |= self._downweight_outliers(
                    inverse.diagonal(), errors, high_snr & (samples.counts > 1)
                )
                ratios *= 1 + 5 * max(
                    np.count_nonzero(self.outlier_variances) / count - tuning.MOST_OUTLIERS, 0
                )
            v = v * ratios
            if not again:
                break
        return v

    def _kernels(self, times: Array, drifts: bool) -> Array:
        """The covariances of the shared parts at unit variance, each as one row."""
        count = len(self._z)
        kernels = np.empty((len(SHARED) - (not drifts), count, count))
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

    def _solve(self, kernels: Array, errors: Array, targets: Array) -> Array:
        """Set the weights. Gives the samples' own variances, raised as far as rounding needs."""
        from scipy.linalg.lapack import dpotrf, dtrtri

        count = len(targets)
        matrix = (self._used[SHARED[: len(kernels)]] @ kernels).reshape(count, count)
        matrix += (self._round * self._squares)[:, None] * self._squares + self._constant
        matrix += self._offsets
        diagonal = matrix.diagonal().copy()
        errors = errors + 1e-13 * diagonal
        while True:
            matrix.flat[:: count + 1] = diagonal + errors + self.outlier_variances
            factor, failed = dpotrf(matrix.T, lower=1)
            if not failed:
                break
            errors = 10 * errors
        self._root = dtrtri(factor, lower=1, overwrite_c=1)[0]
        self._weights = (self._root @ targets) @ self._root
        return errors

    def _fractions(self, kernels: Array, own: Array, inverse: Array) -> Array:
        """Each part's fraction of the data, and the fraction that its variance would expect."""
        weights, shared = self._weights, SHARED[: len(kernels)]
        count, fractions = len(weights), np.zeros((2, self._used.size))
        fractions[0, shared] = (kernels.reshape(-1, count) @ weights).reshape(-1, count) @ weights
        fractions[1, shared] = kernels @ inverse.ravel()
        fractions[0, OWN], fractions[1, OWN] = own @ weights**2, own @ inverse.diagonal()
        return np.maximum(fractions * self._used, 0)

    def _downweight_outliers(self, precisions: Array, errors: Array, confirmed: Array) -> bool:
        """Downweight the samples that the others contradict. Says whether that changed much."""
        residuals = self._weights / precisions
        variances = np.maximum(1 / precisions - self.outlier_variances, errors)
        outlier_variances = np.maximum(residuals**2 - self.threshold**2 * variances, 0) * ~confirmed
        change = np.abs(
            np.log((outlier_variances + variances) / (self.outlier_variances + variances))
        ).max()
        self.outlier_variances = outlier_variances
        return bool(change > 3)
