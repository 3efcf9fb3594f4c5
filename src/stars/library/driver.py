"""Running an Optimizer to its end on some workers, without losing a finished evaluation."""

import math
import time
from contextlib import ExitStack
from itertools import pairwise
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from stars._errors import StarsError
from stars.library.optimizer import Optimizer
from stars.library.outputs import CutShort
from stars.library.status import Status
from stars.library.workers.call import Job, TimedOut, Workers, WrongValue
from stars.library.workers.idleness import Idleness
from stars.library.workers.portable import Raised

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

SECONDS_BETWEEN_CHECKPOINTS = 5.0
# Values that arrive sooner than this after a tell wait for a later one, as groups are cheaper.
SECONDS_BETWEEN_TELLS = 0.1


class Driver:
    def __init__(
        self,
        optimizer: Optimizer,
        workers: Workers,
        vectorized: bool = False,
        skip_errors: bool = False,
        checkpoint: str | PathLike[str] | None = None,
    ) -> None:
        self.optimizer, self.workers = optimizer, workers
        self.vectorized, self.skip_errors, self.checkpoint = vectorized, skip_errors, checkpoint
        self._values: dict[int, Any] = {}
        self._error: BaseException | None = None
        self._skipped: BaseException | None = None
        self._bar: Any = None
        self._idleness = Idleness(workers, optimizer.batch_size)
        self._tell_at = self._save_at = time.monotonic()

    def run(self, progress: bool, seconds_between_bars: float = 0.1) -> "OptimizeResult":
        """Ctrl-C returns the result so far, and any other exception carries it as `.result`."""
        try:
            self._run_to_the_end(progress, seconds_between_bars)
        except KeyboardInterrupt:
            return self._unfinished(Status.INTERRUPTED)
        except BaseException as error:
            vars(error)["result"] = self._unfinished(Status.FAILED)
            raise
        result = self.optimizer.result
        if result.status == Status.FAILED and self._skipped is not None:
            result.message += f" {self._last_failure()}"
        return result

    def _run_to_the_end(self, progress: bool, seconds_between_bars: float) -> None:
        optimizer = self.optimizer
        with ExitStack() as stack:
            if self.checkpoint is not None:
                self._save()  # a path that cannot be written fails before any work
                stack.callback(self._save)
            stack.callback(self.workers.close)
            if progress:
                from tqdm.auto import tqdm

                bar = tqdm(
                    total=optimizer.budget, initial=optimizer.nfev, mininterval=seconds_between_bars
                )
                self._bar = stack.enter_context(bar)
            optimizer.at_once = None if self.vectorized else self.workers.width
            stack.callback(setattr, optimizer, "at_once", None)
            while not optimizer.done:
                self._round()

    def _round(self) -> None:
        jobs = self._jobs()
        self._idleness.round_begins(len(self.optimizer.numbers))
        try:
            self.workers.run(jobs, self._deliver, self._should_stop)
            self._tell()
        except BaseException:
            self._tell()
            raise
        if self._error is not None:
            raise self._error
        self._idleness.round_ends()
        self.optimizer.check_time()

    def _jobs(self) -> list[Job]:
        optimizer, width = self.optimizer, self.workers.width
        points, numbers = optimizer.ask(), optimizer.numbers
        seeds = optimizer.seeds if optimizer.seeded else None
        if not self.vectorized:
            each = [None] * len(points) if seeds is None else seeds.tolist()
            return list(map(Job, range(len(points)), numbers, points, each))
        parts = min(width, len(points))
        edges = [-(-len(points) * part // parts) for part in range(parts + 1)]
        return [
            Job(a, numbers[a], _columns(points[a:b]), None if seeds is None else seeds[a:b], b - a)
            for a, b in pairwise(edges)
        ]

    def _deliver(self, job: Job, outcome: Any) -> None:
        self._idleness.job_ends()
        numbers = outcome
        if self.optimizer.has_outputs and not isinstance(outcome, Raised):
            try:
                outcome, numbers = self._checked(outcome)
            except StarsError as wrong:
                outcome = Raised(WrongValue(*wrong.args))
        if isinstance(outcome, Raised):
            error = outcome.error
            skippable = isinstance(error, Exception) and not isinstance(error, WrongValue)
            if not (isinstance(error, TimedOut) or (self.skip_errors and skippable)):
                self._error = error if self._error is None else self._error
                return
            self._skipped = error
            numbers = outcome = [math.nan] * job.size
        self._values.update(enumerate(outcome, job.row))
        # A bad value is told at once, since it may be the one that ends the run.
        if not math.isfinite(numbers[-1]) or time.monotonic() >= self._tell_at:
            self._tell()

    def _checked(self, values: Any) -> tuple[Any, Any]:
        """The values as they are to be told, and the numbers that they stand for."""
        try:
            return values, self.optimizer.checked(values)
        except CutShort as error:
            if not self.skip_errors:
                raise
            self._skipped = error
        if len(values) == 1:
            return [math.nan], [math.nan]
        return self._checked([self._checked([value])[0][0] for value in values])

    def _should_stop(self) -> bool:
        optimizer = self.optimizer
        return self._error is not None or optimizer.done or optimizer.time_is_up(len(self._values))

    def _tell(self) -> None:
        if not self._values:
            return
        optimizer, rows, before = self.optimizer, sorted(self._values), self.optimizer.nfev
        values = [self._values[row] for row in rows]
        try:
            optimizer.tell(values, None if len(rows) == len(optimizer.numbers) else rows)
        except StarsError as error:
            if self._skipped is None or np.isfinite(optimizer.checked(values[-1:])).all():
                raise
            raise StarsError(f"{error} {self._last_failure()}") from self._skipped
        finally:
            # After Ctrl-C they are either all taken, or none.
            self._values = self._values if optimizer.nfev == before else {}
        now = time.monotonic()
        self._tell_at = now + SECONDS_BETWEEN_TELLS
        if self._bar is not None:
            so_far = optimizer.summary()
            self._bar.set_postfix_str(f"f={so_far.fun:.6g} ± {so_far.fun_stderr:.2g}", False)
            self._bar.update(self.optimizer.nfev - self._bar.n)
        if self.checkpoint is not None and now >= self._save_at:
            self._save()

    def _save(self) -> None:
        assert self.checkpoint is not None
        started = time.monotonic()
        self.optimizer.save(self.checkpoint)
        # A long history or a slow disk must not take over the run.
        now = time.monotonic()
        self._save_at = now + max(SECONDS_BETWEEN_CHECKPOINTS, 20 * (now - started))

    def _last_failure(self) -> str:
        return f"The last failure was {type(self._skipped).__name__}: {self._skipped}"

    def _unfinished(self, status: Status) -> "OptimizeResult":
        result = self.optimizer.result
        result.update(status=status, success=False, message=status.message)
        return result


def _columns(points: Any) -> Any:
    """A vectorized objective gets one array, or one for each name."""
    if not isinstance(points, list):
        return points
    return {name: np.array([point[name] for point in points]) for name in points[0]}
