"""Evaluating a batch by running the program, some copies at once."""

import math
import shlex
import shutil
import sys
import tempfile
import textwrap
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from tqdm import tqdm

from stars._errors import StarsError
from stars.library.workers.call import Deliver, Job, WrongValue
from stars.library.workers.portable import Raised
from stars.program import launch, values
from stars.program.command import STREAMS, Command
from stars.program.folder import ResultsFolder
from stars.program.journal import Journal, Row
from stars.program.spec import Spec

# The console shows the output of this many failures; report.html lists them all.
FAILURES_SHOWN = 3


class BadSample(Exception):
    pass


class Evaluator:
    guessed = False

    def __init__(
        self, spec: Spec, command: Command, folder: ResultsFolder, journal: Journal, width: int
    ) -> None:
        self.spec, self.command, self.folder, self.journal = spec, command, folder, journal
        self.width, self._pattern = width, values.compiled(spec.pattern)
        self._earlier = {row[:3]: row for row in journal.rows}
        self._has_worked = any(math.isfinite(row.value) for row in journal.rows)
        self._running: dict[launch.Launch, Job] = {}
        self._failures = 0

    def run(self, jobs: list[Job], deliver: Deliver, stop: Callable[[], bool]) -> None:
        queue: deque[Job] = deque()
        for job in jobs:
            # The journal is ahead of the checkpoint by what finished just before a kill.
            if (row := self._earlier.get(_key(job))) is None:
                queue.append(job)
            else:
                deliver(job, (row.value,))
        try:
            may_start = len(queue) == len(jobs) or not stop()
            while self._running or (queue and may_start):
                while queue and may_start and len(self._running) < self.width:
                    self._start(queue.popleft())
                self._await_one(deliver)
                may_start = not stop()
        except BaseException:
            for finished in [one for one in self._running if one.process.poll() == 0]:
                self._finish(finished, deliver)
            raise

    def close(self) -> None:
        launch.end(list(self._running))
        shutil.rmtree(self.folder.scratch, ignore_errors=True)

    def _start(self, job: Job) -> None:
        given = job.x | {"seed": job.seed}
        try:
            self.folder.scratch.mkdir(exist_ok=True)
            # A name of its own, since a program can outlive a killed run and go on writing.
            scratch = Path(tempfile.mkdtemp(prefix=f"{job.number + 1}-", dir=self.folder.scratch))
            self._running[launch.Launch(self.command.prepare(given, scratch), scratch)] = job
        except OSError as error:
            raise StarsError(f"cannot prepare a scratch folder: {error}.") from error

    def _await_one(self, deliver: Deliver) -> None:
        timeout = self.spec.timeout or math.inf
        while not (ended := [one for one in self._running if one.process.poll() is not None]):
            if overdue := [one for one in self._running if one.seconds > timeout]:
                launch.end(overdue)
                for one in overdue:
                    self._finish(one, deliver, f"timeout after {timeout:g} s")
                return
            # Short programs are looked at often, and long ones cost no CPU.
            time.sleep(min(0.1, 0.001 + min(one.seconds for one in self._running) / 30))
        for one in ended:
            self._finish(one, deliver)

    def _finish(self, ended: launch.Launch, deliver: Deliver, failure: str = "") -> None:
        job, value, fatal = self._running[ended], math.nan, self.spec.errors == "raise"
        if not (failure := failure or ended.exit_failure()):
            value, failure, comma = self._read(ended)
            fatal = comma or (fatal and not failure.startswith("the value is"))
        elif failure.startswith("timeout"):
            fatal = False
        row = Row(*_key(job), value, round(ended.seconds, 3), failure)
        if not failure:
            self.journal.append(row)
            del self._running[ended]
            deliver(job, (value,))
            shutil.rmtree(ended.scratch, ignore_errors=True)
            return
        launch.end([ended])
        del self._running[ended]
        kept = self.folder.keep_failure(ended.scratch, row.evaluation)
        account = self._account(ended, kept, failure)
        if not job.number and not self._has_worked:
            raise StarsError(f"the first evaluation failed: {account}")
        if fatal:
            deliver(job, Raised(WrongValue(f"evaluation {row.evaluation} failed: {account}")))
            return
        self.journal.append(row._replace(folder=kept.relative_to(self.folder.path).as_posix()))
        self._failures += 1
        if self._failures <= FAILURES_SHOWN:
            more = "\nFurther ones are only counted." * (self._failures == FAILURES_SHOWN)
            tqdm.write(f"Evaluation {row.evaluation} is a bad sample: {account}{more}", sys.stderr)
        deliver(job, Raised(BadSample(f"{failure}; see {kept}")))

    def _read(self, ended: launch.Launch) -> tuple[float, str, bool]:
        """The value, what is wrong with it, and whether that is a decimal comma."""
        source = self.spec.output or "its output"
        try:
            path = ended.scratch / (self.spec.output or STREAMS[0])
            value, line = values.read_value(path, self._pattern)
        except OSError:
            return math.nan, f"the program wrote no file {source}", False
        except values.DecimalComma as error:
            return (
                math.nan,
                f"{source} has {error}. Print a plain number; LC_ALL=C often helps",
                True,
            )
        except values.Unreadable as error:
            return math.nan, f"{source} has {error}", False
        if not math.isfinite(value):
            return math.nan, "the value is NaN or infinite", False
        if not self._has_worked:
            # A run time or a step count after the value would pass unnoticed otherwise.
            tqdm.write(f"The first value is {value!r}, from: {line.strip()[-200:]!r}", sys.stderr)
            self._has_worked = True
        return value, "", False

    def _account(self, ended: launch.Launch, kept: Path, failure: str) -> str:
        lines = [f"{failure}.", f"  command: {shlex.join(ended.words)}", f"  folder: {kept}"]
        for name in dict.fromkeys([*STREAMS, self.spec.output or STREAMS[0]]):
            if text := values.tail(kept / name):
                lines += [f"  {name} ends with:", textwrap.indent(text, "    ")]
        return "\n".join(lines)


def _key(job: Job) -> tuple[int, tuple[float, ...], int | None]:
    return job.number + 1, tuple(job.x.values()), job.seed
