"""The point that a search stands on, and when it moves."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.sampling.samples import BAD, NO_OUTPUTS, PointEstimate


class Tried(NamedTuple):
    """New points, the trial first, with their values and what the model had expected."""

    points: Array
    values: Array
    first_samples: Array
    expected: Array
    deviations: Array
    # The values with the limits' penalties, less the centre's, and the noise of such a merit.
    merits: Array
    sigma: float


class Centre(NamedTuple):
    x: Array
    # The estimate of f there with its standard error, and one raw sample to compare repeats with.
    f: float
    error: float
    value: float
    # The estimate when the noise was last measured, and whether a repeat has borne `value` out.
    checked_at: float = math.inf
    verified: bool = False
    # As in a PointEstimate.
    outputs: Array = NO_OUTPUTS
    violation: float = 0.0
    limit_error: float = 0.0

    @property
    def estimate(self) -> PointEstimate:
        return PointEstimate(
            self.x, self.f, self.error, self.outputs, self.violation, self.limit_error
        )

    def accepted(self, tried: Tried, high_snr: bool, jumps: bool) -> int | None:
        """The row to move to, or None. It is the trial point's unless another is clearly lower.

        At the noise floor the model knows more than one value does, so the trial point is accepted
        unless it is clearly higher. On a lattice f `jumps`, and a far lower sample wins there too.
        """
        merits, sigma = tried.merits, tried.sigma
        lowest, best_sample = int(merits.argmin()), min(merits[0], self.f)
        if high_snr:
            row = lowest if merits[lowest] < best_sample - tuning.SIGNIFICANT * sigma else 0
            return row if merits[row] < self.f + tuning.ALLOWED_INCREASE * sigma else None
        if jumps and merits[lowest] < best_sample - tuning.FAR_OUT * sigma:
            return lowest
        good = merits[merits < BAD]
        return (
            0
            if good.size and merits[0] < max(self.f + tuning.SIGNIFICANT * sigma, np.median(good))
            else None
        )

    def moved(self, tried: Tried, row: int, high_snr: bool, sigma: float) -> Self:
        """With the model's value there, unless the sample contradicts it."""
        x, f, value = tried.points[row].copy(), float(tried.values[row]), tried.first_samples[row]
        error = sigma
        if abs(tried.expected[row] - f) < tuning.SIGNIFICANT * sigma or not (high_snr or row):
            f = float(tried.expected[row])
            error = min(math.hypot(self.error, tried.deviations[row]), sigma)
        return type(self)(x, f, error, float(value), self.checked_at)

    def with_outputs(self, outputs: Array, goal: Goal, limit_error: float = 0.0) -> Self:
        violation = float(goal.violation(*outputs))
        return self._replace(outputs=outputs, violation=violation, limit_error=limit_error)

    def checked(self) -> Self:
        return self._replace(checked_at=self.f)
