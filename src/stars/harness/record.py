"""What the harness writes down about a run."""

import math
from dataclasses import dataclass, field

import numpy as np

from stars._types import Array

# Of the numbers that a solver logs, one is kept for each time that the evaluations grow by this
# factor. So a long run adds about a hundred to its file, however often it reports.
LOG_SPACING = 1.05


def log_interval(evaluations: int) -> int:
    """Of several numbers with one name that are logged in one interval, the last is kept."""
    return int(math.log(evaluations, LOG_SPACING)) if evaluations else -1


@dataclass
class RunRecord:
    """A run's true progress, by its best sample and by its incumbent.

    `best[i]` was first sampled after `reached_at[i]` evaluations. From `incumbent_at[i]`
    evaluations on, the solver would have returned a point of the value `incumbent[i]`.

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
    incumbent_at: list[int] = field(default_factory=list)
    incumbent: list[float] = field(default_factory=list)
    final_stderr: float = 0.0
    gain_stderr: float = 0.0
    # The point that was scored. If the solver gave no answer, that is the point of its lowest
    # sample, and the run is `cut_off`.
    x: Array | None = field(default=None, compare=False)
    cut_off: bool = False
    # For each name that the solver gave to `report`: the evaluations so far, and the values.
    logged: dict[str, tuple[list[int], list[float]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.reached_at.append(0)
        self.best.append(self.f0)
        self.incumbent_at.append(0)
        self.incumbent.append(self.f0)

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

    def add_incumbents(self, named_at: Array, values: Array) -> None:
        """Note the values of successive incumbents. One that is not finite counts as infinite."""
        finite = np.where(np.isfinite(values), values, np.inf)
        changed = finite != np.concatenate([self.incumbent[-1:], finite[:-1]])
        self.incumbent_at += named_at[changed].tolist()
        self.incumbent += finite[changed].tolist()

    def add_incumbent(self, named_at: int, value: float) -> None:
        value = value if -math.inf < value < math.inf else math.inf
        if value != self.incumbent[-1]:
            self.incumbent_at.append(named_at)
            self.incumbent.append(value)

    def log(self, name: str, value: float) -> None:
        at, values = self.logged.setdefault(name, ([], []))
        if at and log_interval(at[-1]) == log_interval(self.evaluations):
            del at[-1], values[-1]
        at.append(self.evaluations)
        values.append(value)
