"""What the harness writes down about a run."""

import math
from dataclasses import dataclass, field

import numpy as np

from stars._types import Array


@dataclass
class Record:
    """A run's true progress: `best[i]` was first reached after `reached_at[i]` evaluations.

    Values are those of −f for a problem that is maximised. Where they are means of
    post-replications, `final_stderr` is that of f_final and `gain_stderr` that of f0 − f_final.
    """

    f0: float
    f_final: float = math.nan
    evaluations: int = 0
    solver_seconds: float = 0.0
    failure: str = ""
    reached_at: list[int] = field(default_factory=list)
    best: list[float] = field(default_factory=list)
    final_stderr: float = 0.0
    gain_stderr: float = 0.0
    # The point that was scored, and whether it is only the least sample's, for want of an answer.
    x: Array | None = field(default=None, compare=False)
    cut_off: bool = False

    def __post_init__(self) -> None:
        self.reached_at.append(0)
        self.best.append(self.f0)

    def add(self, paid_at: Array, values: Array) -> None:
        """Note points whose last samples were evaluations number `paid_at`."""
        finite = np.where(np.isfinite(values), values, np.inf)
        running = np.minimum.accumulate(np.concatenate([self.best[-1:], finite]))
        improved = running[1:] < running[:-1]
        self.reached_at += paid_at[improved].tolist()
        self.best += values[improved].tolist()

    def add_one(self, paid_at: int, value: float) -> None:
        if -math.inf < value < self.best[-1]:
            self.reached_at.append(paid_at)
            self.best.append(value)
