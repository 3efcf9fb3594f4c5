"""`stars run` from start to finish."""

import hashlib
import math
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from stars._errors import StarsError
from stars._files import write_text
from stars._validation import within
from stars.library.driver import Driver
from stars.library.optimizer import Optimizer
from stars.library.status import Status
from stars.library.workers.executors import cpu_count
from stars.program.answer import answer_in_words, answer_of, as_json
from stars.program.command import Command
from stars.program.evaluator import Evaluator
from stars.program.folder import ResultsFolder
from stars.program.journal import EvaluationLog, Row
from stars.program.known import read_known
from stars.program.spec import ProgramGoal, Spec, read_bytes, read_spec

# A run may go on with other values of these keys.
FREE_TO_CHANGE = {"budget", "max_time", "target", "tol", "timeout", "errors", "workers", "progress"}
FREE_TO_CHANGE |= {"keep", "max_output_mb", "absolute_sigma"}
# Keys of a variable that older folders do not know.
LATER_KEYS = ("integer", "plausible", "step")
SECONDS_BETWEEN_UPDATES = 10.0


def run(file: Path, workers: int | None, out: Path | None) -> Status:
    spec, options = read_spec(file)
    home = file.absolute().parent
    command = within(file.name, Command, spec, home)
    width = spec.workers if workers is None else workers
    if width < 1 and width != -1:
        raise StarsError(f"workers must be a positive number, or -1 for all cores, not {width}.")
    width = cpu_count() if width == -1 else width
    fresh = within(file.name, new_optimizer, spec, options, command.seeded, width, home)
    spec_as_given, spec = spec, with_start_inside(spec, fresh)
    folder = ResultsFolder(out or file.with_name(f"{file.stem}-results"))
    with folder.locked(), ending_like_ctrl_c():
        journal = folder.open(_identity(spec_as_given, options, command, home))
        optimizer = Optimizer.load(folder.checkpoint) if folder.checkpoint.exists() else fresh
        optimizer.absolute_sigma = spec.absolute_sigma
        optimizer.callback = lambda so_far: folder.note_incumbent(so_far.nfev, [*so_far.x.values()])
        _catch_up(optimizer, journal.rows, spec, command)
        optimizer.set_stopping(**spec.model_dump(include=set(optimizer.stopping)))
        _say_how_it_starts(optimizer, journal, folder, width)
        results = ResultFiles(file.name, spec, command, folder, journal)
        meanwhile = partial(results.update, optimizer)
        evaluator = Evaluator(spec, command, folder, journal, width, meanwhile)
        driver = Driver(optimizer, evaluator, skip_errors=True, checkpoint=folder.checkpoint)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "workers sit idle")
                # A log file gets a line now and then, not ten a second.
                result = driver.run(
                    spec.progress and not optimizer.done, 0.1 if sys.stderr.isatty() else 10
                )
        except StarsError as error:
            if optimizer.nfev and (so_far := getattr(error, "result", None)) is not None:
                so_far.message = f"The run ended in an error: {error}"
                with suppress(StarsError):  # on a full disk, the first error says more
                    results.write(so_far)
            raise
        print(answer_in_words(results.write(result), spec))
    print(f"Report: {folder.report}")
    if result.status in (Status.INTERRUPTED, Status.FAILED, Status.TIME_SPENT):
        print("The same command goes on from here.")
    return result.status


def new_optimizer(
    spec: Spec, options: dict[str, Any], seeded: bool, width: int, home: Path
) -> Optimizer:
    default_batch: dict[str, Any] = {"batch_size": width} if spec.algorithm == "adaptive" else {}
    return Optimizer(
        spec.start,
        known=spec.known and read_known(home / spec.known, spec),
        seeded=seeded,
        **spec.model_dump(include={"algorithm", "budget", "maximize", "x_scale", "rng"}),
        **spec.space,
        **default_batch | options,
        **ProgramGoal(spec).options,
    )


def with_start_inside(spec: Spec, fresh: Optimizer) -> Spec:
    """The file with the start that the run has, which the library moves inside the constraints."""
    broken = [one for one in spec.constraints if one.miss(one.sum_at(spec.start))]
    moved = {
        name: spec.variables[name].model_copy(update={"start": value})
        for name, value in (fresh.x if broken else {}).items()
        if not math.isclose(value, spec.variables[name].start)
    }
    if moved:
        where = ", ".join(f"{name} = {variable.start:.8g}" for name, variable in moved.items())
        print(
            f"The start breaks the constraint on {broken[0].formula}, so it moves to {where}.",
            file=sys.stderr,
        )
    return spec.model_copy(update={"variables": spec.variables | moved})


def _identity(spec: Spec, options: dict[str, Any], command: Command, home: Path) -> dict[str, Any]:
    """What the evaluations so far depend on, short of the program's own files."""
    # Lists keep the order, which is that of the journal's columns.
    variables = [
        [name, one.model_dump(exclude={key for key in LATER_KEYS if not getattr(one, key)})]
        for name, one in spec.variables.items()
    ]
    given = spec.model_dump(exclude=FREE_TO_CHANGE, exclude_defaults=True)
    return (
        given
        | ({"outputs": list(given["outputs"].items())} if spec.outputs else {})
        | options
        | {
            "variables": variables,
            "template": {template.name: template.digest for template in command.templates},
            "known": spec.known and hashlib.sha256(read_bytes(home / spec.known)).hexdigest(),
        }
    )


def _catch_up(optimizer: Optimizer, rows: list[Row], spec: Spec, command: Command) -> None:
    """The journal is ahead of the checkpoint by what finished just before a kill."""
    ahead, sample = {row.evaluation - 1: row for row in rows}, ProgramGoal(spec).sample
    while optimizer.nfev < len(ahead) and not optimizer.done:
        points, numbers = optimizer.ask(), optimizer.numbers
        found = {
            place: sample(ahead[number].value, ahead[number].outputs)
            for place, (number, x) in enumerate(zip(numbers, points, strict=True))
            if number in ahead and command.received(ahead[number].x) == command.received(x.values())
        }
        if found:
            optimizer.tell(list(found.values()), rows=list(found))
        else:
            # Another version of the algorithm asked for the rest.
            rest = list(ahead.values())[optimizer.nfev :]
            given = [dict(zip(spec.variables, row.x, strict=True)) for row in rest]
            optimizer.adopt(given, [sample(row.value, row.outputs) for row in rest])


def _say_how_it_starts(
    optimizer: Optimizer, journal: EvaluationLog, folder: ResultsFolder, width: int
) -> None:
    if optimizer.done:
        print(f"The run in {folder.path} has ended. A larger budget extends it.", file=sys.stderr)
        return
    if journal.rows:
        print(f"Going on after {len(journal.rows):,} evaluations.", file=sys.stderr)
    if (optimizer.batch_size or width) < width:
        warnings.warn(
            f"this run has batch_size {optimizer.batch_size}, so some of the {width} workers "
            "will sit idle.",
            stacklevel=1,
        )


@contextmanager
def ending_like_ctrl_c() -> Iterator[None]:
    """A scheduler's SIGTERM and a closed terminal must end the programs too. nohup still holds."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


class ResultFiles:
    """Writes result.json and report.html, at the end of a run and now and then before."""

    def __init__(
        self, name: str, spec: Spec, command: Command, folder: ResultsFolder, journal: EvaluationLog
    ) -> None:
        self._name, self._spec, self._command = name, spec, command
        self._folder, self._journal = folder, journal
        self._due, self._nfev = time.monotonic() + SECONDS_BETWEEN_UPDATES, 0

    def write(self, result: Any) -> dict[str, Any]:
        from stars.program.report import render  # Matplotlib would delay the first evaluation

        rows, folder = self._journal.rows, self._folder
        answer = answer_of(result, self._spec, rows, self._command.received)
        write_text(folder.result, as_json(answer))
        write_text(folder.report, render(self._name, self._spec, result, answer, rows, folder))
        return answer

    def update(self, optimizer: Optimizer) -> None:
        """Write after new evaluations, but seldom enough to take at most 5% of the time."""
        started = time.monotonic()
        if started < self._due or optimizer.nfev == self._nfev or optimizer.done:
            return
        with suppress(StarsError):  # the last write will say what is wrong with the disk
            self.write(optimizer.result)
        now = time.monotonic()
        self._due = now + max(SECONDS_BETWEEN_UPDATES, 20 * (now - started))
        self._nfev = optimizer.nfev
