"""How a run ends."""

from enum import IntEnum


class Status(IntEnum):
    BUDGET_SPENT = 0
    CONVERGED = 1
    STOPPED_BY_CALLBACK = 2
    RUNNING = 3
    INTERRUPTED = 4
    FAILED = 5

    @property
    def success(self) -> bool:
        return self in (Status.BUDGET_SPENT, Status.CONVERGED)

    @property
    def message(self) -> str:
        return {
            Status.BUDGET_SPENT: "The budget is spent.",
            Status.CONVERGED: "No further progress is possible.",
            Status.STOPPED_BY_CALLBACK: "The callback stopped the run.",
            Status.RUNNING: "The run has not ended.",
            Status.INTERRUPTED: "The run was interrupted.",
            Status.FAILED: "The run ended in an error.",
        }[self]
