"""One number for a sample's outputs, (14). Acceptance and the region see nothing else."""

import math

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.regression.model import Model
from stars.solver.adaptive.regression.output_models import OutputModels, Squares
from stars.solver.adaptive.regression.priors import QUADRATIC
from stars.solver.adaptive.regression.step import Step
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.oracle import Oracle


class Merit:
    """The plain case, and that of limits far away: the objective alone."""

    def __init__(self, model: Model | Squares) -> None:
        self.model, self.sigma = model, model.noise.sigma
        # Whether outputs other than the objective decide where to sample.
        self.weighs_outputs, self.limit_error = False, 0.0

    def penalties(self, outputs: Array) -> Array | float:
        """What to add to the objective, beside what is added at the centre."""
        return 0.0

    def deviations(self, z: Array) -> Array:
        """How unsure the models are at these steps."""
        return self.model.predict(z)[1]

    def outputs_at(self, z: Array, sample: Array, errors: Array) -> Array:
        """Their means and standard errors at a step, where this sample has these errors."""
        return np.array([sample, errors])

    def surprising(self, z: Array, outputs: Array, oracle: Oracle) -> int | None:
        """The row to repeat, since an output that has seemed exact is far from its model there."""
        return None

    def roughness(self, radii: Array) -> tuple[Noise, float, Array, float]:
        """For (16): the noise, f's increase at the edge, the misfit, and f's allowed increase."""
        assert isinstance(self.model, Model)
        return (
            self.model.noise,
            self.model.increase,
            self.model.misfit(radii),
            tuning.HIGHEST_SAMPLES * self.sigma,
        )

    def shape(self, high_snr: bool, turning: Array | None) -> tuple[Array, Array]:
        """For (17): curvatures and their directions. Only the `turning` axes may mix."""
        model = self.model
        assert isinstance(model, Model)
        curvatures, directions = model.curvatures, model.directions
        if turning is not None:
            hessian, block = model.prior.hessian, np.ix_(turning, turning)
            curvatures, directions = hessian.diagonal().copy(), np.eye(turning.size)
            curvatures[turning], directions[block] = np.linalg.eigh(hessian[block])
        # A curvature that the samples cannot tell from 0 must not stretch the region without end.
        unresolved = tuning.VARIANCE_FLOOR * math.sqrt(model.prior.variances[QUADRATIC])
        if not high_snr:
            unresolved = curvatures.size * model.noise.sigma / math.sqrt(model.evaluations)
        return np.abs(curvatures) + unresolved, directions


class OutputsMerit(Merit):
    """With models of the limited outputs and the residuals."""

    def __init__(
        self, model: Model | Squares, models: OutputModels, goal: Goal, prices: Array | float
    ) -> None:
        super().__init__(model)
        self.models, self.goal, limited = models, goal, goal.limited
        changes = np.linalg.norm(models.gradients, axis=0) + np.abs(models.half_curvatures).mean(
            axis=0
        )
        # Noisy samples may all be equal, as those of a 0 or 1 are. A slope of 0 would then put an
        # infinite price on the limit.
        changes[:limited] = np.maximum(changes, models.centre_errors)[:limited]
        changes[limited:] = np.linalg.norm(changes[limited:])
        self._changes, self.size = changes + 1e-150, model.prior.change
        # How much each limited output changes across the region.
        sizes = np.maximum(
            self._changes[:limited], goal.excess(models.centre) / tuning.FURTHEST_VIOLATION
        )
        # Poor models overrate how fast an output changes, which would make a violation cheap.
        # So the price of a unit of it falls only slowly.
        self.prices = np.zeros(limited) + tuning.PRICE_FALL * prices
        self.sizes = np.minimum(sizes, self.size / (self.prices + 1e-150))
        # What each output's errors weigh, in the objective's unit.
        self.weights = np.zeros(changes.size)
        self._margins, self._penalty, self._here = np.zeros(limited), 0.0, 0.0

    def violation(self, outputs: Array, margins: Array) -> Array:
        """The greatest, in radii."""
        return (self.goal.excess(outputs, margins) / self.sizes).max(axis=-1, initial=0)

    def settled(self, step: Step, centre: Array, margins: Array) -> Step:
        """The step in terms of the merit. It shows which limits bind, and sets the penalty."""
        limited, (means, errors), increase = self.goal.limited, centre, -step.decrease
        [trial], [trial_errors] = (
            self.models.means(step.z[None]),
            self.models.errors(step.z[None], True),
        )
        binds = self.goal.excess(trial, margins) > -tuning.BINDING_RADII * self.sizes
        binds |= self.goal.excess(means) > 0
        self.prices = np.maximum(binds * self.size / self.sizes, self.prices)
        self.weights = self.size / self._changes
        self.weights[:limited] = binds * self.size / self.sizes
        self.weighs_outputs = bool(self.weights.any())
        self._margins, self._here = margins, float(self.violation(means, margins))
        cure = self._here - float(self.violation(trial, margins))
        self._penalty = 2 * max(increase / cure if cure > 1e-12 else 0.0, self.size)
        self.sigma = self.error(self.model.noise.sigma, self.models.sigmas)
        self.limit_error = self.error(0.0, errors)
        decrease = step.decrease - float(self.penalties(trial))
        return step._replace(decrease=decrease, deviation=self.error(step.deviation, trial_errors))

    def penalties(self, outputs: Array) -> Array:
        return self._penalty * (self.violation(outputs, self._margins) - self._here)

    def error(self, of_objective: float, of_outputs: Array) -> float:
        """The merit's standard deviation, with multipliers of about 1."""
        of_limits = (of_outputs * self.weights)[: self.goal.limited].max(initial=0)
        return math.hypot(of_objective, of_limits)

    def deviations(self, z: Array) -> Array:
        if not self.weighs_outputs:
            return super().deviations(z)
        return self.models.errors(z, from_centre=True)[:, self.weights.argmax()]

    def outputs_at(self, z: Array, sample: Array, errors: Array) -> Array:
        [means], variances = self.models.means(z[None]), self.models.errors(z[None])[0] ** 2
        variances += np.maximum((sample - means) ** 2 - (tuning.SIGNIFICANT * errors) ** 2, 0)
        trust = np.where(errors > 0, errors**2 / (variances + errors**2), 0)
        return np.array([sample + trust * (means - sample), errors * np.sqrt(1 - trust)])

    def surprising(self, z: Array, outputs: Array, oracle: Oracle) -> int | None:
        known = oracle.sampler_state.outputs
        assert known is not None
        exact = ~known.noise.seen
        exact[self.goal.limited :] = exact[self.goal.limited :].all()
        exact[: self.goal.limited] = ~oracle.has_spikes
        if not exact.any() or not oracle.may_test_outputs:
            return None
        misses = np.abs(outputs - self.models.means(z))
        misses /= (
            tuning.FAR_OUT * (self.models.errors(z) + oracle.sigmas)
            + self._changes / tuning.FURTHEST_VIOLATION
        )
        misses = np.nan_to_num(misses[:, exact]).max(axis=1)
        return int(misses.argmax()) if misses.max() > 1 else None

    def roughness(self, radii: Array) -> tuple[Noise, float, Array, float]:
        if not self.weighs_outputs:
            return super().roughness(radii)
        models, weights = self.models, self.weights**2
        variance, misfit = models.sigmas**2 @ weights, models.misfits @ weights * radii**6
        increase = (models.half_curvatures**2).mean(axis=0) @ weights
        if isinstance(self.model, Model):
            variance, increase = (
                variance + self.model.noise.sigma**2,
                increase + self.model.increase**2,
            )
            misfit = misfit + self.model.misfit(radii)
        sigma = math.sqrt(variance)
        return Noise(sigma), math.sqrt(increase), misfit, tuning.HIGHEST_OUTPUTS * sigma

    def shape(self, high_snr: bool, turning: Array | None) -> tuple[Array, Array]:
        """Outputs curve each in its own way, so the axes stay, and become equally sensitive."""
        if not self.weighs_outputs:
            return super().shape(high_snr, turning)
        squares = (self.models.gradients**2 + 4 * self.models.half_curvatures**2) @ self.weights**2
        if isinstance(self.model, Model):
            squares += self.model.prior.gradient**2 + self.model.prior.hessian.diagonal() ** 2
        sensitivities = np.sqrt(squares) + np.sqrt(squares.max()) / 100
        return sensitivities, np.eye(squares.size)
