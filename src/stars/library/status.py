"""How a run ends."""

from enum import IntEnum


class Status(IntEnum):
    BUDGET_SPENT = 0
    CONVERGED = 1
    STOPPED_BY_CALLBACK = 2
    RUNNING = 3
    INTERRUPTED = 4
    FAILED = 5
    TIME_SPENT = 6
    TARGET_REACHED = 7
    WITHIN_TOL = 8
    INFEASIBLE = 9

    @property
    def success(self) -> bool:
        unfinished = (Status.STOPPED_BY_CALLBACK, Status.RUNNING, Status.INTERRUPTED, Status.FAILED)
        return self not in (*unfinished, Status.INFEASIBLE)

    @property
    def message(self) -> str:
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
