"""Noticing discrete values, such as 0 and 1, which are noisy even while they are equal."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.sampling.noise import ROUNDING
from stars.solver.adaptive.sampling.samples import BAD

# Of the last STREAK values, discrete ones take each of their levels this often on average.
STREAK, REPEATS = 20, 4


class Levels(NamedTuple):
    recent: Array = np.empty(0)
    # The least gap between the levels, or 0 while the values are continuous.
    quantum: float = 0.0

    def quantum_beside(self, gain: float) -> float:
        """Levels that are tiny beside the run's gain only show that it has converged."""
        return self.quantum if self.quantum > 1e-6 * gain else 0.0

    def after(self, values: Array) -> Self:
        recent = np.concatenate([self.recent, values.ravel()[-STREAK:]])[-STREAK:]
        levels, quantum = sorted(set(recent.tolist()) - {BAD}), self.quantum
        if 2 * len(levels) > STREAK:
            quantum = 0.0
        elif 1 < len(levels) <= recent.size // REPEATS:
            gap = float(np.diff(levels).min())
            quantum = gap if gap > 100 * ROUNDING * abs(levels[0]) else quantum
        return type(self)(recent, quantum)
