"""The models of the samples that lie nearest: the objective's, and those of the outputs."""

from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.regression import walls
from stars.solver.adaptive.regression.outputs import Models, Shared
from stars.solver.adaptive.sampling.noise import CONTRADICTION, SIGNIFICANT
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.samples import Samples

# A limit needs no model while the samples keep from it by so many times their range.
SLACK = 3.0


class Chosen(NamedTuple):
    """The samples of a fit, and their coordinates."""

    samples: Samples
    z: Array

    def are_far_from_the_limits(self, goal: Goal, sigmas: Array) -> bool:
        outputs = self.samples.outputs[:, : goal.limited]
        reach = SLACK * np.ptp(outputs, axis=0) + SIGNIFICANT * sigmas[: goal.limited]
        return bool((goal.excess(outputs) + reach < 0).all())

    def models(self, shared: Shared, oracle: Oracle) -> Models:
        """Residuals that the others contradict are left out. A limited output never is."""
        samples, z, sigmas, limited = self.samples, self.z, oracle.sigmas, oracle.goal.limited
        apart = oracle.account.next_seed is not None
        seeds = samples.seeds if apart else np.arange(len(z))
        models = Models(z, samples.outputs, samples.counts, seeds, sigmas, shared, limited)
        if sigmas[limited:].any() and len(z) > 2 * z.shape[1] + 4:
            surprises = models.surprises[:, limited:].mean(axis=1)
            if (kept := surprises < CONTRADICTION**2 * max(np.median(surprises), 1)).all():
                return models
            outputs, counts = samples.outputs[kept], samples.counts[kept]
            return Models(z[kept], outputs, counts, seeds[kept], sigmas, shared, limited)
        return models


def penalised(outputs: Array, centre: Array, squares: Array, sigmas: Array) -> Array:
    """The samples in which a limited output is a huge penalty, at these squared distances."""
    bad = np.zeros(len(outputs), bool)
    for column, sigma in enumerate(sigmas):
        bad |= walls.blocked(np.abs(outputs[:, column] - centre[column]), squares, sigma)
    return bad
