"""How a run ends."""

from enum import IntEnum


class Status(IntEnum):
    """Why a run ended."""

    BUDGET_SPENT = 0
    """The budget is spent, or SciPy's `maxiter` is reached. This is a success."""
    CONVERGED = 1
    """The search has converged, and restarts find nothing better. This is a success."""
    STOPPED_BY_CALLBACK = 2
    """The callback stopped the run."""
    RUNNING = 3
    """The run has not ended yet."""
    INTERRUPTED = 4
    """Ctrl-C stopped the run."""
    FAILED = 5
    """An exception ended the run, or the objective has stopped giving values."""
    TIME_SPENT = 6
    """`max_time` is spent. This is a success."""
    TARGET_REACHED = 7
    """Fresh samples confirm that `target` is reached. This is a success."""
    WITHIN_TOL = 8
    """The estimate has long failed to improve by `tol`. This is a success."""
    INFEASIBLE = 9
    """The run found no point that meets its `limits`."""

    @property
    def success(self) -> bool:
        """Whether the run came to a regular end, at a point that meets its limits."""
        unfinished = (Status.STOPPED_BY_CALLBACK, Status.RUNNING, Status.INTERRUPTED, Status.FAILED)
        return self not in (*unfinished, Status.INFEASIBLE)

    @property
    def message(self) -> str:
        """The status as a sentence."""
        return {
            Status.BUDGET_SPENT: "The budget is spent.",
            Status.CONVERGED: "No further progress is possible.",
            Status.STOPPED_BY_CALLBACK: "The callback stopped the run.",
            Status.RUNNING: "The run has not ended.",
            Status.INTERRUPTED: "The run was interrupted.",
            Status.FAILED: "The run ended in an error.",
            Status.TIME_SPENT: "The time is spent.",
            Status.TARGET_REACHED: "Fresh samples confirm that the target is reached.",
            Status.WITHIN_TOL: "No gain of the size of tol is in sight.",
            Status.INFEASIBLE: "The answer does not meet its limits.",
        }[self]
