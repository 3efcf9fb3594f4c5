"""The objective's model where it is a sum of squares: Gauss and Newton's, on each residual's."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.regression.model import OUTLYING
from stars.solver.adaptive.regression.outputs import Models
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.sampling.noise import Noise


class Squares:
    """It stands in for `Model`."""

    threshold = OUTLYING

    def __init__(self, models: Models, goal: Goal, prior: Prior, noise: Noise) -> None:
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
