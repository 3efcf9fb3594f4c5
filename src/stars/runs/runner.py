"""The work of one job: computing run files, each as far as it can be whatever the others do."""

import sys
import tempfile
from collections import defaultdict, deque
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from stars._errors import StarsError
from stars.harness.journal import Journal
from stars.harness.record import Record
from stars.runs import machine, solving
from stars.runs.files import files_with_other_seeds, write_runs
from stars.runs.solving import Run
from stars.runs.worker import ProcessDied, TaskFailed, Worker
from stars.study.digests import check_unchanged
from stars.study.run_groups import Cell

MOST_FAULTS_LISTED = 10


def compute(cells: Sequence[Cell], forced: Sequence[Cell] = (), fresh: bool = False) -> None:
    """Write the cells' files. Those that cannot be computed are reported at the end.

    A run that another file holds already is copied from there, unless its cell is `forced`.
    `fresh` is for the `Worker`.
    """
    batches: dict[Any, list[Cell]] = defaultdict(list)
    for cell in cells:
        batches[cell.batch].append(cell)
    # The library is imported by now, so undoing an edit later must not make a batch pass.
    edits = {key: _edit(batch) for key, batch in batches.items()}
    faults = [edit for edit in edits.values() if edit]
    worker, redone = Worker(fresh), {cell.path for cell in forced}
    with tempfile.TemporaryDirectory(prefix="stars-", ignore_cleanup_errors=True) as scratch:
        journal = Journal(Path(scratch, "journal"))
        try:
            for key, batch in batches.items():
                if not edits[key]:
                    faults += _Batch(batch, worker, journal, redone).compute()
            worker.close()
        finally:
            worker.kill()
    if faults := list(dict.fromkeys(faults)):
        more = len(faults) - MOST_FAULTS_LISTED
        listed = faults[:MOST_FAULTS_LISTED] + [f"and {more} more."] * (more > 0)
        raise StarsError("\n".join(listed))


def _edit(cells: list[Cell]) -> str:
    """The complaint, if the code or data behind a cell is no longer what its path stands for."""
    try:
        check_unchanged({name: facts for cell in cells for name, facts in cell.sources.items()})
    except StarsError as error:
        return str(error)
    return ""


class _Batch:
    """Cells that differ in their noise alone. The worker computes; this process writes."""

    def __init__(
        self, cells: list[Cell], worker: Worker, journal: Journal, forced: set[Path]
    ) -> None:
        self.worker, self.journal, self.cells, self.first = worker, journal, cells, cells[0]
        # For each file: its finished runs by their seeds, and the machines that computed them.
        self.records: dict[Path, dict[int, Record]] = {cell.path: {} for cell in cells}
        self.machines: dict[Path, set[str]] = {cell.path: set() for cell in cells}
        self.versions: dict[str, str] = {}
        for cell in cells:
            if cell.path not in forced:
                self._take_finished(cell)
        self.waiting = deque(
            Run(cell, seed)
            for cell in cells
            for seed in cell.seeds
            if cell.path in self.records and seed not in self.records[cell.path]
        )
        # Runs that advance together can neither be timed nor blamed one by one.
        self.together = solving.may_run_together(self.first)

    def _take_finished(self, cell: Cell) -> None:
        for file in files_with_other_seeds(cell):
            for index, run in enumerate(file.runs):
                if run["seed"] in cell.seeds and cell.path in self.records:
                    self.versions |= file.versions
                    self._keep(Run(cell, run["seed"]), file.record(index), file.machine)
                    self._write_if_whole(cell, run["problem"], run["n"])

    def _keep(self, run: Run, record: Record, made_on: str) -> None:
        self.records[run.cell.path][run.seed] = record
        self.machines[run.cell.path].add(made_on)

    def _write_if_whole(self, cell: Cell, name: str, n: int) -> None:
        if len(self.records[cell.path]) < len(cell.seeds):
            return
        found, (made_on, *others) = self.records.pop(cell.path), self.machines[cell.path]
        records = [found[seed] for seed in cell.seeds]
        versions = machine.versions_of(self.worker.packages - sys.modules.keys()) | self.versions
        write_runs(cell.path, cell.settings, name, n, records, "" if others else made_on, versions)

    def compute(self) -> list[str]:
        faults: list[str] = []
        while self.waiting:
            try:
                self._receive()
            except TaskFailed as error:
                if edit := _edit(self.cells):
                    return [*faults, edit]
                if self.together:
                    self.together = False
                    continue
                cell, seed = self.waiting[0]
                faults.append(f"{cell}, seed {seed}: {error}")
                _log(f"failed: {faults[-1]}")
                self.waiting = deque(run for run in self.waiting if run.cell is not cell)
            except _Edited as edit:
                self.worker.kill()
                return [*faults, str(edit)]
        return faults

    def _receive(self) -> None:
        """Take the waiting runs from the worker, until all are done or one cannot be."""
        self._announce()
        name, n = self.worker.call(partial(solving.load, self.waiting[0]))
        self._check()
        while self.waiting:
            for record in self._next_records():
                run = self.waiting.popleft()
                self._keep(run, record, machine.arithmetic())
                if not self.waiting or self.waiting[0].cell is not run.cell:
                    self._check()
                    self._write_if_whole(run.cell, name, n)
                    if self.waiting:
                        self._announce()

    def _next_records(self) -> list[Record]:
        if self.together:
            return self.worker.call(partial(solving.run_together, list(self.waiting)))
        variant, journal = self.first.variant, self.journal
        journal.clear()
        try:
            task = partial(solving.run_alone, self.waiting[0], journal.path)
            return [self.worker.call(task, partial(journal.is_over, variant.run_seconds))]
        except TimeoutError:
            limit = variant.run_seconds or 0
            return [journal.failed_run(f"TimeoutError: stopped after run_seconds = {limit:g}")]
        except ProcessDied as death:
            # As with exceptions, a fault of the problem or of STARS must not pass as a result.
            if not (death.by_itself and journal.in_solver and "callable" in variant.solver):
                raise
            return [journal.failed_run(f"the solver crashed ({death.cause})")]

    def _announce(self) -> None:
        cell = self.waiting[0].cell
        _log(f"running {cell}: {cell.path}")

    def _check(self) -> None:
        if edit := _edit(self.cells):
            raise _Edited(edit)


class _Edited(Exception):
    pass


def _log(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
