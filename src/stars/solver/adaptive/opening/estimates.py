"""The global model in the search's terms: samples go in, and estimates at points come out."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.opening.model import DOUBT, WideModel
from stars.solver.adaptive.regression.subproblem import one_sided
from stars.solver.adaptive.sampling.noise import FAR_OUT
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples


class RegionModel:
    """Fitted to samples in and around the ranges of `region`. `sigmas` are the outputs' noise."""

    def __init__(
        self,
        samples: Samples,
        region: Box,
        goal: Goal,
        sigmas: Array,
        theta: Array | None,
        fresh: int,
    ) -> None:
        self.samples, self.region, self.goal, self.sigmas = samples, region, goal, sigmas
        self._sides = columns, signs, limits = one_sided(goal.lower, goal.upper)
        values = np.where(samples.values < BAD, samples.values, np.nan)
        values = np.column_stack([signs * (limits - samples.outputs[:, columns]), values])
        self.wide = WideModel(
            region.in_ranges(samples.points), values, sigmas[columns], theta, fresh
        )

    def estimate(self, x: Array) -> PointEstimate:
        (columns, signs, limits), outputs = self._sides, np.zeros((2, self.sigmas.size))
        means, errors = self.wide.estimates(self.region.in_ranges(x))
        outputs[:, columns] = limits - signs * means[:-1], errors[:-1]
        violation = float(self.goal.violation(*outputs))
        return PointEstimate(x, float(means[-1]), float(errors[-1]), outputs, violation)

    def least(self, points: Array) -> int:
        return self.wide.least(self.region.in_ranges(points))

    def most_surprising(self) -> Array:
        """The row, if any, of the unrepeated sample that lies furthest above the others' model."""
        return self._unrepeated_maximum(self.wide.surprises)

    def likely_spike(self, outputs: Array) -> Array:
        """The row, if any, of an unrepeated sample in which one of these seems to have a spike."""
        misses, columns = self.wide.misses, self._sides[0]
        # The model follows spikes in part, which raises its other errors too.
        usual = np.maximum(np.quantile(np.abs(misses), 0.25, axis=0), self.sigmas[columns])
        matters = (self.goal.excess(self.samples.outputs)[:, columns] > 0) & outputs[columns]
        surprises = (misses / (usual + 1 / BAD) * matters).max(axis=1, initial=0)
        return self._unrepeated_maximum(surprises * (surprises > FAR_OUT))

    def _unrepeated_maximum(self, surprises: Array) -> Array:
        points = self.samples.points
        rows = np.flatnonzero(surprises > 0)
        rows = rows[(points[rows, None] == points).all(axis=2).sum(axis=1) == 1]
        return rows[np.argsort(-surprises[rows])[:1]]

    def is_far_above(self, sample: Samples) -> bool:
        """Whether the model contradicts this low value."""
        is_doubted = sample.times[0] in self.samples.times[self.wide.doubted]
        excess = self.estimate(sample.points[0]).f - sample.values[0]
        return bool(is_doubted or excess > DOUBT * self.wide.sigma)
