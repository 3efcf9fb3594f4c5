"""Evaluating a batch by running the program, some copies at once."""

import math
import shutil
import sys
import tempfile
import textwrap
import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from stars._errors import StarsError
from stars.library.workers.call import Deliver, Job, Workers, WrongValue
from stars.library.workers.portable import Raised
from stars.program import disk, launch
from stars.program.command import Command
from stars.program.folder import ResultsFolder
from stars.program.journal import NEVER_CHANGES, EvaluationLog, Row, never_changes
from stars.program.launch import Launch
from stars.program.outcome import ONLY, TOO_MUCH, Outcome, OutcomeReader
from stars.program.placeholders import TooWide
from stars.program.scratch import STREAMS
from stars.program.shared_files import SharedFiles
from stars.program.spec import ProgramGoal, Spec

# The console shows the output of this many failures; report.html lists them all.
FAILURES_SHOWN = 3
FIRST_LINES_SHOWN, LONGEST_SHOWN = 20, 300


class BadSample(Exception):
    pass


class Running(NamedTuple):
    job: Job
    slot: int


class Evaluator(Workers):
    def __init__(
        self,
        spec: Spec,
        command: Command,
        folder: ResultsFolder,
        journal: EvaluationLog,
        width: int,
        meanwhile: Callable[[], None],
    ) -> None:
        self.spec, self.command, self.folder, self.journal = spec, command, folder, journal
        self.width, self._meanwhile = width, meanwhile
        self._noted = folder.place()
        self._reader, self._goal = OutcomeReader(spec, self._noted), ProgramGoal(spec)
        self._earlier = {
            (row.evaluation, command.received(row.x), row.seed): row for row in journal.rows
        }
        good = [row for row in journal.rows if math.isfinite(row.value)]
        self._best = min(good, key=self._loss, default=None)
        self._cut_files = disk.CutFiles([STREAMS[0], *spec.output_files])
        self._shared: SharedFiles | None = None
        self._queue: deque[Job] = deque()
        self._running: dict[Launch, Running] = {}
        # Both count from the start of this process.
        self._successes = self._failures = 0

    def run(self, jobs: list[Job], deliver: Deliver, stop: Callable[[], bool]) -> None:
        self._deliver, self._queue = deliver, deque()
        for job in jobs:
            # The journal is ahead of the checkpoint by what finished just before a kill.
            if (row := self._earlier.get(self._key(job))) is None:
                self._queue.append(job)
            else:
                self._deliver_row(job, row)
        try:
            may_start = len(self._queue) == len(jobs) or not stop()
            while self._running or (self._queue and may_start):
                while self._queue and may_start and len(self._running) < self.width:
                    self._start(self._queue.popleft())
                self._await_one()
                may_start = not stop()
        except disk.DiskFull:
            raise
        except BaseException:
            if self._best is not None and not self._files().written():
                with suppress(disk.DiskFull):
                    for one in self._finished():
                        if not one.process.returncode:
                            self._finish(one, self._reader.outcome(one))
            raise

    def close(self) -> None:
        launch.end(list(self._running))
        shutil.rmtree(self.folder.scratch, ignore_errors=True)
        if self._shared is not None:
            try:
                self._unshare(self._shared.written())
            finally:
                self._shared.close()

    def _files(self) -> SharedFiles:
        if self._shared is None:
            self._shared = SharedFiles(self.command.shared, self.folder.backups)
        return self._shared

    def _start(self, job: Job) -> None:
        self._files()
        slot = min({*range(len(self._running) + 1)} - {one.slot for one in self._running.values()})
        try:
            self.folder.scratch.mkdir(exist_ok=True)
            # A name of its own, since a program can outlive a killed run and go on writing.
            scratch = Path(tempfile.mkdtemp(prefix=f"{job.number + 1}-", dir=self.folder.scratch))
            words = self.command.prepare(job.x.values(), job.seed, slot, scratch)
            self._running[Launch(words, scratch)] = Running(job, slot)
        except TooWide as error:
            shutil.rmtree(scratch, ignore_errors=True)
            row = Row(*self._key(job), math.nan, 0.0, f"the field {error}")
            self._fail(job, row, f"{row.failure}.", self.spec.errors == "raise")
        except OSError as error:
            raise StarsError(f"cannot prepare a scratch folder: {error}.") from error

    def _await_one(self) -> None:
        while self._running:
            self._meanwhile()
            ended = self._finished()
            if self._restart_if_a_file_was_shared():
                return
            for one in ended:
                self._finish(one, self._reader.outcome(one))
            alive = [one for one in self._running if not one.has_ended]
            excesses = {one: why for one in alive if (why := self._reader.excess(one))}
            launch.end(list(excesses))
            for one, why in excesses.items():
                self._finish(one, Outcome(failure=why))
            if ended or excesses:
                return
            # Short programs are looked at often, and long ones cost no CPU.
            time.sleep(min(0.1, 0.001 + min((one.seconds for one in alive), default=0) / 30))

    def _finished(self) -> list[Launch]:
        """The runs that have ended and can be read.

        The first output that is read shows where the value is. The first run to end is often one
        that gave up, so until then the others wait for the one that started first.
        """
        ended = [one for one in self._running if one.has_ended]
        if ended or disk.seems_full(self.folder.scratch):
            disk.require_space(self.folder.scratch)
        for one in ended:
            if not one.process.returncode:
                self._cut_files.require_whole(one.scratch)
        if self._reader.learnt is None and ended and ended[0] is not next(iter(self._running)):
            return [one for one in ended if one.process.returncode]
        return ended

    def _restart_if_a_file_was_shared(self) -> bool:
        files = self._files()
        if self.width > 1:
            files.warn_of_folders()
        written = files.written()
        if not written or (self._successes and all(map(files.is_intact, written))):
            return False
        running, self._running = self._running, {}
        launch.end(list(running))
        for one in running:
            shutil.rmtree(one.scratch, ignore_errors=True)
        self._queue.extendleft(reversed([one.job for one in running.values()]))
        self._unshare(files.written())
        return True

    def _unshare(self, written: list[Path]) -> None:
        """After evaluations that left a file alone, a change may be the user's and must stay."""
        files = self._files()
        for path in written:
            if not self._successes:
                files.restore(path)
                self.command.stop_sharing(path)
                warnings.warn(
                    f"the program writes to {path}. It is restored, and each evaluation gets a "
                    "copy. To spare a restart, list it under `files`.",
                    stacklevel=1,
                )
            elif not files.is_intact(path):
                raise files.refusal(path)

    def _finish(self, ended: Launch, outcome: Outcome) -> None:
        job = self._running[ended].job
        row = Row(*self._key(job), outcome.value, round(ended.seconds, 3), outcome.failure)
        row = row._replace(outputs=outcome.outputs)
        if outcome.failure:
            launch.end([ended])
            del self._running[ended]
            kept = self.folder.keep(ended.scratch, row.evaluation, failed=True)
            if outcome.failure.startswith(TOO_MUCH):
                self._reader.shorten(kept)
            description = self._reader.describe_failure(outcome.failure, ended.words, kept)
            self._fail(
                job, row._replace(folder=self._relative(kept)), description, outcome.ends_the_run
            )
            return
        if (learnt := self._reader.learnt) != self._noted:
            self.folder.note_place(learnt)
            self._noted = learnt
        if self._best is None:
            # A run time or a step count after the value would pass unnoticed otherwise.
            tqdm.write(_first_values(outcome), sys.stderr)
        self.journal.append(self._kept(row, ended.scratch))
        self._successes += 1
        del self._running[ended]
        self._deliver_row(job, row)
        shutil.rmtree(ended.scratch, ignore_errors=True)
        if len(self.journal.rows) == 10 + 2 * len(row.x) and never_changes(self.journal.rows):
            warnings.warn(NEVER_CHANGES, stacklevel=1)

    def _kept(self, row: Row, scratch: Path) -> Row:
        former = self._best
        if former is None or self._loss(row) < self._loss(former):
            self._best = row
        if self.spec.keep == "all":
            kept = self.folder.keep(scratch, row.evaluation, failed=False)
            return row._replace(folder=self._relative(kept))
        if self.spec.keep == "best" and self._best is row:
            self.folder.keep(scratch, row.evaluation, failed=False)
            if former is not None and not former.folder:
                self.folder.drop_kept(former.evaluation)
        return row

    def _fail(self, job: Job, row: Row, description: str, ends_the_run: bool) -> None:
        if not job.number and self._best is None:
            raise StarsError(f"the first evaluation failed: {description}")
        if ends_the_run:
            self._deliver(
                job, Raised(WrongValue(f"evaluation {row.evaluation} failed: {description}"))
            )
            return
        self.journal.append(row)
        self._failures += 1
        if self._failures <= FAILURES_SHOWN:
            more = "\nFurther ones are only counted." * (self._failures == FAILURES_SHOWN)
            tqdm.write(
                f"Evaluation {row.evaluation} is a bad sample: {description}{more}", sys.stderr
            )
        self._deliver(job, Raised(BadSample(f"{row.failure}; see {self.folder.path / row.folder}")))

    def _key(self, job: Job) -> tuple[int, tuple[float, ...], int | None]:
        return job.number + 1, self.command.received(job.x.values()), job.seed

    def _deliver_row(self, job: Job, row: Row) -> None:
        self._deliver(job, (self._goal.sample(row.value, row.outputs),))

    def _loss(self, row: Row) -> tuple[float, float]:
        return self._goal.rank(row.value, row.outputs)

    def _relative(self, kept: Path) -> str:
        return kept.relative_to(self.folder.path).as_posix()


def _first_values(outcome: Outcome) -> str:
    if ONLY in outcome.readings:
        return f"The first value is {outcome.value!r}, from: {outcome.readings[ONLY].line!r}"
    lines = ["The first outputs are:"]
    for line, values in list(outcome.by_line.items())[:FIRST_LINES_SHOWN]:
        found = ", ".join(f"{name} = {value!r}" for name, value in values.items())
        lines.append(f"  {textwrap.shorten(found, LONGEST_SHOWN)}, from: {line!r}")
    return "\n".join(lines)
