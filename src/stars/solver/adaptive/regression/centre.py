"""The point that a search stands on, and when it moves."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.sampling.noise import FAR_OUT, SIGNIFICANT
from stars.solver.adaptive.sampling.samples import BAD, NO_OUTPUTS, PointEstimate

# With a clear signal, a step may seem this many standard deviations uphill.
ALLOWED_RISE = 2.0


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
    leeway: float = 0.0

    @property
    def estimate(self) -> PointEstimate:
        return PointEstimate(self.x, self.f, self.error, self.outputs, self.violation, self.leeway)

    def accepted(self, tried: Tried, clear: bool, jumps: bool) -> int | None:
        """The row to move to: the trial point's, or that of a probe which is clearly lower.

        At the noise floor the model knows more than one value does, unless f `jumps` on a lattice.
        """
        merits, sigma = tried.merits, tried.sigma
        lowest, rival = int(merits.argmin()), min(merits[0], self.f)
        if clear:
            row = lowest if merits[lowest] < rival - SIGNIFICANT * sigma else 0
            return row if merits[row] < self.f + ALLOWED_RISE * sigma else None
        if jumps and merits[lowest] < rival - FAR_OUT * sigma:
            return lowest
        good = merits[merits < BAD]
        return (
            0
            if good.size and merits[0] < max(self.f + SIGNIFICANT * sigma, np.median(good))
            else None
        )

    def moved(self, tried: Tried, row: int, clear: bool, sigma: float) -> Self:
        """With the model's value there, unless the sample contradicts it."""
        x, f, value = tried.points[row].copy(), float(tried.values[row]), tried.first_samples[row]
        error = sigma
        if abs(tried.expected[row] - f) < SIGNIFICANT * sigma or not (clear or row):
            f = float(tried.expected[row])
            error = min(math.hypot(self.error, tried.deviations[row]), sigma)
        return type(self)(x, f, error, float(value), self.checked_at)

    def with_outputs(self, outputs: Array, goal: Goal, leeway: float = 0.0) -> Self:
        violation = float(goal.violation(*outputs))
        return self._replace(outputs=outputs, violation=violation, leeway=leeway)

    def checked(self) -> Self:
        return self._replace(checked_at=self.f)
