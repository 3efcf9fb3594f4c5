"""The choice of the answer: models nominate points, and samples decide between them."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.sampling.noise import SIGNIFICANT
from stars.solver.adaptive.sampling.samples import PointEstimate, Samples

# The noise cannot tell apart two samples that differ by up to so many standard deviations.
TIED = 4.0


def contenders(samples: Samples, sigma: float, sigmas: Array, goal: Goal) -> Array:
    """The rows that no other sample clearly beats, feasibility first."""
    excess, margins = goal.excess(samples.outputs), SIGNIFICANT * sigmas[: goal.limited]
    violations = (excess - margins).clip(min=0).sum(axis=1)
    possible = violations == violations.min()
    safe = (goal.excess(samples.outputs, margins) <= 0).all(axis=1)
    level = samples.values[safe].min(initial=np.inf)
    return np.flatnonzero(possible & (samples.values <= level + TIED * sigma))


def as_sampled(
    modelled: PointEstimate, sample: Samples, sigma: float, sigmas: Array, goal: Goal
) -> PointEstimate:
    """A model's estimates at a sampled point, except where the sample contradicts them."""
    [x], [value], [outputs] = sample.points, sample.values, sample.outputs
    f, error = modelled.f, modelled.error
    if not (abs(f - value) <= SIGNIFICANT * sigma and error <= SIGNIFICANT * sigma):
        f, error = float(value), sigma
    agree = np.maximum(np.abs(modelled.outputs[0] - outputs), modelled.outputs[1])
    outputs = np.where(agree <= SIGNIFICANT * sigmas, modelled.outputs, [outputs, sigmas])
    return PointEstimate(x, f, error, outputs, float(goal.violation(*outputs)))
