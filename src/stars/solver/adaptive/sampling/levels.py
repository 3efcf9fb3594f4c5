"""Noticing discrete values, such as 0 and 1, which are noisy even while they are equal."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.sampling.noise import ROUNDING
from stars.solver.adaptive.sampling.samples import BAD

# Of the last STREAK values, discrete ones take each of their levels this often on average.
STREAK, REPEATS = 20, 4
# A value this many times their spread above them is left out.
PENALTY = 100


class Levels(NamedTuple):
    recent: Array = np.empty(0)
    # The least gap between the levels, or 0 while the values are continuous.
    quantum: float = 0.0

    def quantum_beside(self, gain: float) -> float:
        """Levels that are tiny beside the run's gain only show that it has converged."""
        return self.quantum if self.quantum > 1e-6 * gain else 0.0

    def after(self, values: Array) -> Self:
        values = values.ravel()[-STREAK:]
        if self.recent.size and (spread := np.ptp(self.recent)):
            # A penalty repeats too, but it is no level of the noise.
            values = values[values < self.recent.max() + PENALTY * spread]
        recent = np.concatenate([self.recent, values[values < BAD]])[-STREAK:]
        levels, quantum = sorted(set(recent.tolist())), self.quantum
        if 2 * len(levels) > STREAK:
            quantum = 0.0
        elif 1 < len(levels) <= recent.size // REPEATS:
            gap = float(np.diff(levels).min())
            quantum = gap if gap > 100 * ROUNDING * abs(levels[0]) else quantum
        return type(self)(recent, quantum)
