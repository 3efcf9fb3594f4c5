"""One warning if the workers wait much of the time, with what would keep them busy."""

import time
import warnings

from stars.library.workers.call import Workers

SMALL_ASKS_TO_WARN = 3
# Below this fraction of busy time, over so many rounds and seconds, waiting is worth a warning.
BUSY_ENOUGH, ROUNDS, SECONDS = 0.6, 5, 1.0
# Shorter rounds show our own overhead, and not the objective's run times.
SHORTEST_ROUND = 0.02
# From the caller of minimize or resume.
CALLER = 7


class Idleness:
    def __init__(self, workers: Workers, batch_size: int | None) -> None:
        self._width, self._guessed, self._batch_size = workers.width, workers.guessed, batch_size
        self._small_asks = self._rounds = 0
        self._seconds = self._busy = self._began = 0.0
        self._ends: list[float] = []
        self._has_warned = False

    def round_begins(self, points: int) -> None:
        self._began, self._ends = time.monotonic(), []
        if points < self._width and self._has_small_batches:
            self._small_asks += 1
            if self._small_asks == SMALL_ASKS_TO_WARN:
                asked = f"{points} points" if points > 1 else "1 point"
                warnings.warn(
                    f"workers sit idle: the algorithm asked for {asked} "
                    f"at a time. Set batch_size to the number of workers, such as {self._width}.",
                    stacklevel=CALLER,
                )

    def job_ends(self) -> None:
        if self._width > 1:
            self._ends.append(time.monotonic() - self._began)

    def round_ends(self) -> None:
        """Each worker is busy from the round's start until one of the last jobs ends."""
        if self._has_warned or self._guessed or self._has_small_batches or not self._ends:
            return
        if self._ends[-1] >= SHORTEST_ROUND:
            self._rounds, self._seconds = self._rounds + 1, self._seconds + self._ends[-1]
            self._busy += sum(self._ends[-self._width :]) / self._width
        if self._rounds < ROUNDS or self._seconds < SECONDS:
            return
        if (busy := self._busy / self._seconds) < BUSY_ENOUGH:
            self._has_warned = True
            larger = f"batch_size={4 * self._batch_size}" if self._batch_size else "more samples"
            warnings.warn(
                f"the {self._width} workers are busy only {busy:.0%} of the time, since each "
                f"batch waits for its slowest evaluation. A new run with {larger} keeps them "
                "busier, but needs a larger budget. Fewer workers, or a timeout, help too.",
                stacklevel=CALLER,
            )

    @property
    def _has_small_batches(self) -> bool:
        least = 2 if self._guessed else self._width
        return self._batch_size is not None and self._batch_size < least
