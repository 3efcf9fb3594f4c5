"""Counting bad samples, and telling a dead simulator from a flaky one or a forbidden region."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array

# After so many bad samples in a row, x0 is tried again; after the larger number the run may end.
SUSPICIOUS, HOPELESS = 20, 50
FEWEST_TRIES = 8
# The chance that a simulator which fails at random, at its rate so far, passes for dead.
FALSE_ALARM = 1e-6


class Failures(NamedTuple):
    nbad: int = 0
    # The bad samples since the last good one, and those of them at points that were good before.
    streak: int = 0
    tries: int = 0
    # Whether the run should try x0, since the algorithm goes back to no such point by itself.
    suspect: bool = False

    def add(self, values: Array, at_good_point: int) -> Self:
        """The first `at_good_point` of these values were taken at a point that was good before."""
        good = np.isfinite(values)
        bad = values.size - int(np.count_nonzero(good))
        if not bad:
            return type(self)(self.nbad) if self.streak else self
        if bad == values.size:
            tries = self.tries + min(at_good_point, bad)
            return type(self)(self.nbad + bad, self.streak + bad, tries, self.suspect)
        streak = int(np.argmax(good[::-1]))
        tries = max(0, min(at_good_point, values.size) - (values.size - streak))
        return type(self)(self.nbad + bad, streak, tries)

    def after_iteration(self, before: Self, evaluations: int) -> Self:
        if self.streak >= max(SUSPICIOUS, evaluations + 1) and self.tries == before.tries:
            return self._replace(suspect=True)
        return self

    def dead(self, nfev: int, at_the_end: bool) -> bool:
        if self.tries < FEWEST_TRIES or self.streak < (SUSPICIOUS if at_the_end else HOPELESS):
            return False
        rate = (self.nbad - self.streak + 1) / (nfev - self.streak + 2)
        return self.tries * math.log(rate) < math.log(FALSE_ALARM)
