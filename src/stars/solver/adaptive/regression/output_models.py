"""The models of limited outputs and residuals, (11), and of the sum of squares of the latter."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.regression import hidden_constraints
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.samples import Samples


class SharedVariances(NamedTuple):
    """The variances that all outputs share."""

    # Of the cubic terms, over that of the quadratic ones.
    roughness: float = 0.02
    # The fraction of the noise that a common seed leaves.
    own_fraction: float = 0.5

    def scaled(self, factor: float) -> Self:
        """In a region so many times as large."""
        return type(self)(
            min(max(self.roughness * factor**2, tuning.ROUGHNESS_LIMITS[0] / 10), 10),
            self.own_fraction,
        )


class OutputModels:
    """The fit to `values` (k, m) at coordinates `z`, each the mean of `counts` samples.

    Constant and slope have a flat prior. The data enter through contrasts that are blind to them,
    and in which the kernel is the identity and the noise diagonal. So each output has a curvature
    and a noise of its own, at O(k²) more.
    """

    def __init__(
        self,
        z: Array,
        values: Array,
        counts: Array,
        seeds: Array,
        sigmas: Array,
        shared: SharedVariances,
        limited: int = 0,
    ) -> None:
        from scipy.linalg import cholesky, solve_triangular

        self._z, self._z2, self._squares = z, z * z, (z * z).sum(axis=1)
        self.shared, self._noise, self._mixed = shared, sigmas**2, z.shape[1] ** -0.5
        self._least_noise = (
            tuning.LEAST_OUTPUT_NOISE * self._noise * (np.arange(sigmas.size) < limited)
        )
        self._own, self.evaluations = 1 / counts, int(counts.sum())
        together = (seeds[:, None] == seeds) / counts
        self._errors = (
            shared.own_fraction * np.diag(self._own) + (1 - shared.own_fraction) * together
        )
        self._rough = self._rough_kernel(z)
        kernel = self._smooth_kernel(z) + self._rough
        nugget = tuning.NOISY_NUGGET if sigmas.any() else tuning.NUGGET
        while True:
            try:
                self._kernel = kernel + np.diag(nugget * kernel.diagonal())
                factor = cholesky(self._kernel, lower=True, check_finite=False)
                break
            except np.linalg.LinAlgError:
                nugget *= 100
        root = solve_triangular(factor, np.eye(len(z)), lower=True, check_finite=False)
        left, sizes, right = np.linalg.svd(root @ _affine(z))
        rank = int(np.sum(sizes > tuning.FLAT_DIRECTION * sizes[0]))
        self._to_affine = (right[:rank].T / sizes[:rank]) @ left[:, :rank].T @ root
        self._contrasts = left[:, rank:].T @ root
        self._levels = np.zeros(len(self._contrasts))
        if sigmas.any() and self._levels.size:
            levels, turn = np.linalg.eigh(self._contrasts @ self._errors @ self._contrasts.T)
            self._levels, self._contrasts = levels.clip(min=0), turn.T @ self._contrasts
        self._fit(values)
        self.centre_errors = self.errors(0 * z[:1])[0] * (sigmas > 0)
        self._last: tuple[bytes, Array, Array] | None = None

    def _fit(self, values: Array) -> None:
        origin = values[self._squares.argmin()]
        values = values - origin
        seen, noise = self._contrasts @ values, np.outer(self._levels, self._noise)
        slopes = np.linalg.norm(self._to_affine[1:] @ values, axis=0)
        least = (1e-12 * slopes) ** 2 + 1e-3 * self._noise / self._own.size * self._own.min()
        least += 1e-250
        # The variance of each output's curvature, by MacKay's rule.
        self.scales = least + (slopes / 10) ** 2
        if len(seen):
            self.scales = least + np.average(seen**2, 0, (self._levels + self._levels[0] + 1) ** -2)
        measured = self._noise
        for _ in range(tuning.SCALE_ITERATIONS if noise.any() else 0):
            variances = self.scales + noise
            fractions, surprises = self.scales / variances, seen**2 / variances
            self.scales = least + self.scales * (fractions * surprises).sum(axis=0) / fractions.sum(
                axis=0
            )
            found = (
                self._noise * ((1 - fractions) * surprises).sum(axis=0)
                + tuning.OUTPUT_PRIOR_REPEATS * measured
            )
            found /= (1 - fractions).sum(axis=0) + tuning.OUTPUT_PRIOR_REPEATS
            self._noise = found.clip(self._least_noise, tuning.MOST_OUTPUT_NOISE * measured)
            noise = np.outer(self._levels, self._noise)
        self._variances = self.scales + noise
        self._duals = self._contrasts.T @ (seen / self._variances)
        self._weights = self._duals * self.scales
        self._affine = self._to_affine @ (values - self._errors @ self._duals * self._noise)
        self._affine[0] += origin
        self.centre, self.gradients = self._affine[0], self._affine[1:]

    def smooth(self, z: Array) -> tuple[Array, Array]:
        """The outputs (m,) at one point and their slopes (n, m), without the samples' misfit."""
        # SLSQP asks for each point several times.
        if self._last is not None and self._last[0] == z.tobytes():
            return self._last[1:]
        inner, cubic = self._z @ z, self.shared.roughness * self._mixed
        row = inner * inner * (self._mixed + cubic * inner)
        curvatures = self._z2 + self._squares[:, None]
        row += curvatures @ (z * z)
        slopes = (
            self._z.T * (inner * (2 * self._mixed + 3 * cubic * inner)) + 2 * (curvatures * z).T
        )
        values = self.centre + z @ self.gradients + row @ self._weights
        self._last = z.tobytes(), values, self.gradients + slopes @ self._weights
        return self._last[1:]

    def means(self, z: Array) -> Array:
        """The outputs (k, m) at these points."""
        kernel = self._quadratic_kernel(z) + self._rough_kernel(z)
        return _affine(z) @ self._affine + kernel @ self._weights

    def errors(self, z: Array, from_centre: bool = False) -> Array:
        """The standard deviations (k, m) of `means`, or of their differences from the centre's."""
        kernel, affine = self._smooth_kernel(z) + self._rough_kernel(z), _affine(z)
        squares = (z * z).sum(axis=1)
        prior = squares + (1 + self._mixed) * squares**2 + (z**4).sum(axis=1) + 1
        prior += self.shared.roughness * self._mixed * squares**3 + self._misfit(squares)
        if from_centre:
            kernel, prior, affine[:, 0] = kernel - 1, prior - 1, 0
        # The error of the affine fit alone, less what the contrasts know of it.
        weights = affine @ self._to_affine
        of_f = prior + (weights * (weights @ self._kernel - 2 * kernel)).sum(axis=1)
        noise = weights @ self._errors
        variances = np.outer(of_f, self.scales)
        variances += np.outer((weights * noise).sum(axis=1), self._noise)
        a, b, inverse = kernel @ self._contrasts.T, noise @ self._contrasts.T, 1 / self._variances
        variances -= (a * a) @ (inverse * self.scales) * self.scales
        if self._noise.any():
            variances += (2 * (a * b) @ inverse * self.scales - (b * b) @ inverse * self._noise) * (
                self._noise
            )
        return np.sqrt(variances.clip(min=0))

    @property
    def surprises(self) -> Array:
        """The squares (k, m) of the leave-one-out residuals, over their variances."""
        return self._duals**2 / ((self._contrasts**2).T @ (1 / self._variances) + 1e-300)

    @property
    def half_curvatures(self) -> Array:
        """Half of each Hessian's diagonal (n, m)."""
        return ((1 + self._mixed) * self._z2 + self._squares[:, None]).T @ self._weights

    @property
    def sigmas(self) -> Array:
        return np.sqrt(self._noise)

    @property
    def misfits(self) -> Array:
        """The variance of what each quadratic leaves unexplained at the region's edge."""
        return self.scales * self.shared.roughness * (self._mixed + tuning.OUTPUT_MISFIT)

    def next_shared(self, importance: Array, seeded: bool) -> SharedVariances:
        """(10) for the outputs together, each as far as it matters."""
        roughness, own = self.shared
        curved = self.scales * importance**2
        roughness *= self._evidence(self._rough, self.scales, curved / (curved.max() or 1))
        if seeded:
            own *= self._evidence(np.diag(own * self._own), self._noise, 1.0 * (importance > 0))
        return SharedVariances(
            float(np.clip(roughness, *tuning.ROUGHNESS_LIMITS)),
            float(np.clip(own, *tuning.OWN_NOISE_LIMITS)),
        )

    def _evidence(self, part: Array, factors: Array, weights: Array) -> float:
        """A part's fraction of the data, over the fraction that it would expect."""
        found = (self._duals * factors * (part @ self._duals)).sum(axis=0)
        diagonal = (self._contrasts @ part * self._contrasts).sum(axis=1)
        expected = diagonal @ (factors / self._variances)
        ratio = (found @ weights + 0.5) / (expected @ weights + 0.5)
        return (
            min(max(ratio, 1 / tuning.FASTEST_SHARED_CHANGE), tuning.FASTEST_SHARED_CHANGE)
            if math.isfinite(ratio)
            else 1.0
        )

    def _quadratic_kernel(self, z: Array) -> Array:
        """Any Hessian, a diagonal one and a round bowl."""
        return self._mixed * (z @ self._z.T) ** 2 + (z * z) @ (self._z2 + self._squares[:, None]).T

    def _smooth_kernel(self, z: Array) -> Array:
        return 1 + z @ self._z.T + self._quadratic_kernel(z)

    def _rough_kernel(self, z: Array) -> Array:
        """Cubic terms, and a misfit that only samples of the same point share."""
        inner, squares = z @ self._z.T, (z * z).sum(axis=1)[:, None]
        same = squares + self._squares - 2 * inner <= 1e-14 * squares
        cubic = self.shared.roughness * self._mixed * inner * inner * inner
        return cubic + same * self._misfit(squares)

    def _misfit(self, squares: Array) -> Array:
        return (
            tuning.OUTPUT_MISFIT
            * self.shared.roughness
            * squares**3
            * (1 + tuning.OUTPUT_MISFIT * squares)
        )


def _affine(z: Array) -> Array:
    return np.column_stack([np.ones(len(z)), z])


class Squares:
    """It stands in for `Model`."""

    threshold = tuning.OUTLIER_THRESHOLD

    def __init__(self, models: OutputModels, goal: Goal, prior: Prior, noise: Noise) -> None:
        self._models, self._goal, centre = models, goal, models.centre
        slopes = models.gradients[:, goal.limited :]
        gradient, hessian = 2 * slopes @ centre[goal.limited :], 2 * slopes @ slopes.T
        self.prior = prior._replace(gradient=gradient, hessian=hessian)
        self.signal = float(np.linalg.norm(gradient) + hessian.trace() / (2 * gradient.size))
        self.f = float(goal.objective(centre))
        self.f_error = float(goal.objective_error(centre, models.centre_errors))
        sigma = float(goal.objective_error(centre, models.sigmas))
        self.noise = noise._replace(sigma=sigma, slope=0.0, seen=noise.seen or sigma > 0)

    def predict(self, steps: Array) -> tuple[Array, Array]:
        means, errors = self._models.means(steps), self._models.errors(steps, from_centre=True)
        return self._goal.objective(means) - self.f, self._goal.objective_error(means, errors)

    def smooth(self, z: Array) -> tuple[float, Array]:
        (values, slopes), first = self._models.smooth(z), self._goal.limited
        return float(self._goal.objective(values)) - self.f, 2 * slopes[:, first:] @ values[first:]


class NearestSamples(NamedTuple):
    """The samples of a fit, and their coordinates."""

    samples: Samples
    z: Array

    def are_far_from_the_limits(self, goal: Goal, sigmas: Array) -> bool:
        outputs = self.samples.outputs[:, : goal.limited]
        reach = (
            tuning.LIMIT_SLACK * np.ptp(outputs, axis=0)
            + tuning.SIGNIFICANT * sigmas[: goal.limited]
        )
        return bool((goal.excess(outputs) + reach < 0).all())

    def models(self, shared: SharedVariances, oracle: Oracle) -> OutputModels:
        """Residuals that the others contradict are left out. A limited output never is."""
        samples, z, sigmas, limited = self.samples, self.z, oracle.sigmas, oracle.goal.limited
        apart = oracle.sampler_state.next_seed is not None
        seeds = samples.seeds if apart else np.arange(len(z))
        models = OutputModels(z, samples.outputs, samples.counts, seeds, sigmas, shared, limited)
        if sigmas[limited:].any() and len(z) > 2 * z.shape[1] + 4:
            surprises = models.surprises[:, limited:].mean(axis=1)
            if (kept := surprises < tuning.CONTRADICTION**2 * max(np.median(surprises), 1)).all():
                return models
            outputs, counts = samples.outputs[kept], samples.counts[kept]
            return OutputModels(z[kept], outputs, counts, seeds[kept], sigmas, shared, limited)
        return models


def penalised(outputs: Array, centre: Array, squares: Array, sigmas: Array) -> Array:
    """The samples in which a limited output is a huge penalty, at these squared distances."""
    bad = np.zeros(len(outputs), bool)
    for column, sigma in enumerate(sigmas):
        bad |= hidden_constraints.blocked(
            np.abs(outputs[:, column] - centre[column]), squares, sigma
        )
    return bad
