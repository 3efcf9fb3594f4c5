"""Sampling a point again: to measure the noise, and to find outliers."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.sampling.noise import ROUNDING, Noise
from stars.solver.adaptive.sampling.samples import BAD


class Finding(NamedTuple):
    point: Array
    value: float
    # The errors of single samples that the repeats show, and whether the first value was wrong.
    errors: Array
    corrects: bool
    # The distance between the lowest and the highest value.
    spread: float


class Repeat(NamedTuple):
    # The point to sample again with the next batch, and its values so far.
    point: Array | None = None
    values: Array = np.empty(0)
    # Differences up to this are no sign of noise, because the point is slightly displaced.
    slack: float = 0.0
    # The displaced point's mirror image, where a third look goes.
    mirror: Array | None = None
    outliers: bool = False
    # The first value that looked like a penalty and was sampled again. Its repeats count as BAD.
    penalty: float | None = None
    # While f seems exact: the sample that has surprised the model most, its value and by how many
    # standard deviations, and the evaluations after which the next such sample is repeated.
    suspect: Array | None = None
    suspect_value: float = 0.0
    surprise: float = 0.0
    next_test: int = 0

    def after_surprises(self, points: Array, values: Array, surprises: Array) -> Self:
        surprises = surprises * (values < BAD)
        if surprises.max(initial=0) <= self.surprise:
            return self
        row = int(surprises.argmax())
        value, surprise = float(values[row]), float(surprises[row])
        return self._replace(suspect=points[row].copy(), suspect_value=value, surprise=surprise)

    def at_suspect(self, spent: int) -> Self:
        """A rare event seldom hits the repeats of the centre, but it shows as a surprise."""
        is_due = spent >= self.next_test and self.surprise > tuning.SIGNIFICANT
        if self.suspect is None or self.point is not None or not is_due:
            return self
        later = self._replace(
            suspect=None, surprise=0.0, next_test=tuning.EXACTNESS_TEST_GROWTH * spent
        )
        return later.at(self.suspect, self.suspect_value)

    def at(
        self,
        point: Array,
        value: float,
        urgent: bool = False,
        nudge: Array | None = None,
        slack: float = 0.0,
    ) -> Self:
        """Plan a repeat at this point, unless another is planned.

        An `urgent` one replaces another, unless that one is to settle two contradictory values.
        """
        if self.values.size > urgent:
            return self
        point, mirror = (point.copy(), None) if nudge is None else (point + nudge, point - nudge)
        return self._replace(point=point, values=np.array([value]), slack=slack, mirror=mirror)

    def after(self, value: float, noise: Noise, f: float) -> tuple[Self, Finding | None]:
        """Two values that agree settle it. If they do not, a third decides."""
        assert self.point is not None
        values = np.append(self.values, value)
        ordered = np.sort(values)
        gaps = np.diff(ordered) / math.sqrt(2)
        gaps[gaps <= self.slack + ROUNDING * abs(ordered[0])] = 0
        tolerance = tuning.CONTRADICTION * float(noise.at(ordered[0] - f))
        if values.size == 2 and gaps[0] > tolerance:
            third = self.point if self.mirror is None else self.mirror
            return self._replace(point=third, values=values), None
        settled = self._replace(point=None, values=np.empty(0))
        if values.size == 2:
            return settled, Finding(
                self.point, float(values.mean()), gaps, False, math.sqrt(2) * gaps[0]
            )
        if gaps.max() > tuning.CONTRADICTION * gaps.min():
            settled, gaps = settled._replace(outliers=True), gaps.min(keepdims=True)
        spread = float(np.ptp(np.where(values < BAD, values, self.penalty or BAD)))
        return settled, Finding(self.point, float(ordered[1]), gaps, True, spread)
