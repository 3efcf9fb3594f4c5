"""A copy of a run's record in shared memory, which outlives the process that makes the run."""

import mmap
import time
from pathlib import Path

import numpy as np

from stars.harness.record import RunRecord

# The positions of the numbers in the header. Each entry after it has three numbers: which history
# it belongs to, the evaluations so far, and the value.
STARTED, F0, EVALUATIONS, SECONDS, IN_PROBLEM, OTHER_PROCESS, LENGTH, HEADER = range(8)
BEST, INCUMBENT = 0, 1
# The file is sparse. A run with more improvements than this keeps the first ones if it dies.
MOST_ENTRIES = 2**20
FILE_SIZE = 8 * (HEADER + 3 * MOST_ENTRIES)

UNCOUNTED = (
    "the solver called fun or report in another process, where the harness cannot count it. "
    "Call them in the solver's own process: threads are fine, and fun takes batches."
)


class RunJournal:
    """Without a file it has only the header, which the processes that a solver forks share."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        if path is None:
            memory = mmap.mmap(-1, 8 * HEADER)
        else:
            with path.open("a+b") as file:
                file.truncate(FILE_SIZE)
                memory = mmap.mmap(file.fileno(), FILE_SIZE)
        self.slots = memoryview(memory).cast("d")
        self._best = self._incumbents = 1

    def clear(self) -> None:
        for place in range(HEADER):
            self.slots[place] = 0.0

    def begin(self, f0: float) -> None:
        self.clear()
        self._best = self._incumbents = 1
        self.slots[F0], self.slots[STARTED] = f0, time.monotonic()

    def note(self, record: RunRecord, solver_seconds: float) -> None:
        """Catch up with the record. The solver's own code runs from now on."""
        slots = self.slots
        slots[EVALUATIONS], slots[SECONDS] = record.evaluations, solver_seconds
        slots[IN_PROBLEM] = 0.0
        if len(record.best) > self._best:
            self._best = self._append(BEST, record.reached_at, record.best, self._best)
        if len(record.incumbent) > self._incumbents:
            history = record.incumbent_at, record.incumbent
            self._incumbents = self._append(INCUMBENT, *history, self._incumbents)

    def _append(self, history: int, at: list[int], values: list[float], first: int) -> int:
        slots = self.slots
        for index in range(first, len(values)):
            if (place := HEADER + 3 * int(slots[LENGTH])) < len(slots):
                slots[place], slots[place + 1], slots[place + 2] = history, at[index], values[index]
                slots[LENGTH] += 1
        return len(values)

    def allow(self, seconds: float) -> None:
        """This time was not the solver's, and does not count against its limit."""
        self.slots[STARTED] += seconds

    @property
    def in_solver(self) -> bool:
        """Whether a run has begun, and the solver's code was the last to run."""
        return bool(self.slots[STARTED]) and not self.slots[IN_PROBLEM]

    @property
    def uncounted(self) -> bool:
        return bool(self.slots[OTHER_PROCESS])

    def is_over(self, limit: float | None) -> bool:
        """Whether the run must be stopped from outside."""
        started = self.slots[STARTED]
        return self.uncounted or bool(limit and started and time.monotonic() > started + limit)

    def failed_run(self, failure: str) -> RunRecord:
        """The record up to the run's last finished call."""
        slots = self.slots
        record = RunRecord(slots[F0], slots[F0], int(slots[EVALUATIONS]), slots[SECONDS])
        record.failure = UNCOUNTED if self.uncounted else failure
        entries = np.array(slots[HEADER : HEADER + 3 * int(slots[LENGTH])]).reshape(-1, 3)
        for history, add in ((BEST, record.add), (INCUMBENT, record.add_incumbents)):
            _, at, values = entries[entries[:, 0] == history].T
            add(at.astype(int), values)
        return record
