"""The work of one job: computing run files, each as far as it can be whatever the others do."""

import itertools
import math
import sys
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from stars._errors import StarsError
from stars._user_code import load_object
from stars.experiment.fingerprints import check_unchanged
from stars.experiment.harness.noise import Instance
from stars.experiment.harness.objective import run_solver
from stars.experiment.harness.record import Record
from stars.experiment.harness.rows import run_structured
from stars.experiment.harness.sources import POST_REPLICATIONS, judge
from stars.experiment.harness.stars_runs import run_stars
from stars.experiment.problem_entries import load_problem
from stars.experiment.storage import write_runs
from stars.experiment.study import Cell
from stars.experiment.variant_entries import library_options
from stars.experiment.worker import TaskFailed, Worker
from stars.problems.structured import Structured

MOST_FAULTS_LISTED = 10


class _Run(NamedTuple):
    cell: Cell
    seed: int


def compute(cells: Sequence[Cell]) -> None:
    """Write the cells' files. Those that cannot be computed are reported at the end."""
    batches: dict[Any, list[Cell]] = defaultdict(list)
    for cell in cells:
        batches[cell.batch].append(cell)
    # The library is imported by now, so undoing an edit later must not make a batch pass.
    edits = {key: _edit(batch[0]) for key, batch in batches.items()}
    faults = [edit for edit in edits.values() if edit]
    worker = Worker()
    try:
        for key, batch in batches.items():
            if not edits[key]:
                faults += _Batch(batch, worker).compute()
        worker.close()
    finally:
        worker.kill()
    if faults := list(dict.fromkeys(faults)):
        more = len(faults) - MOST_FAULTS_LISTED
        listed = faults[:MOST_FAULTS_LISTED] + [f"and {more} more."] * (more > 0)
        raise StarsError("\n".join(listed))


def _edit(cell: Cell) -> str:
    """The complaint, if the code or data behind a cell is no longer what its path stands for."""
    try:
        check_unchanged(cell.problem.sources | cell.variant.sources)
    except StarsError as error:
        return str(error)
    return ""


class _Batch:
    """Cells that differ in their noise alone. The worker computes; this process writes."""

    def __init__(self, cells: list[Cell], worker: Worker) -> None:
        self.worker, self.first = worker, cells[0]
        self.waiting = deque(_Run(cell, seed) for cell in cells for seed in cell.seeds)
        self.records: list[Record] = []
        # Runs that advance together can neither be timed nor blamed one by one.
        variant = self.first.variant
        self.together = variant.solver.get("algorithm") == "paper" and not variant.run_seconds

    def compute(self) -> list[str]:
        faults: list[str] = []
        while self.waiting:
            try:
                self._receive()
            except TaskFailed as error:
                if edit := _edit(self.first):
                    return [*faults, edit]
                if self.together:
                    self.together = False
                    continue
                cell, seed = self.waiting[0]
                faults.append(f"{cell}, seed {seed}: {error}")
                _log(f"failed: {faults[-1]}")
                self.waiting = deque(run for run in self.waiting if run.cell is not cell)
                self.records = []
            except _Edited as edit:
                self.worker.kill()
                return [*faults, str(edit)]
        return faults

    def _receive(self) -> None:
        """Take the waiting runs from the worker, until all are done or one is out of time."""
        limit = self.first.variant.run_seconds
        self._announce()
        self.worker.start(_records, list(self.waiting), self.together)
        name, n, f0 = self.worker.next()
        self._check()
        in_time = True
        while self.waiting and in_time:
            try:
                self.records.append(self.worker.next(limit))
            except TimeoutError:
                failure = f"TimeoutError: stopped after run_seconds = {limit:g}"
                self.records.append(Record(f0, f_final=f0, failure=failure))
                in_time = False
            cell = self.waiting.popleft().cell
            if len(self.records) == len(cell.seeds):
                self._check()
                write_runs(cell.path, cell.settings, name, n, self.records)
                self.records = []
                if self.waiting and in_time:
                    self._announce()

    def _announce(self) -> None:
        cell = self.waiting[0].cell
        _log(f"running {cell}: {cell.path}")

    def _check(self) -> None:
        if edit := _edit(self.first):
            raise _Edited(edit)


class _Edited(Exception):
    pass


def _log(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _records(runs: list[_Run], together: bool) -> Iterator[Any]:
    """In the worker: the problem's name, n and f(x0) once all is loaded, then each run's record."""
    first = runs[0].cell
    problem = load_problem(first.problem)
    replications = first.problem.post_replications or POST_REPLICATIONS
    if not math.isfinite(f0 := judge(problem, problem.x0, replications).value):
        raise StarsError(f"f(x0) is {f0}, so no progress can be measured.")
    budget = first.evaluations(problem.n)
    solver = first.solver
    instances = [
        Instance(cell.problem.identity, cell.noise, cell.distribution, cell.sigma, seed)
        for cell, seed in runs
    ]
    records: Iterator[Record]
    if "algorithm" in solver:
        options = {"algorithm": solver["algorithm"], **library_options(solver["options"])}
        groups = [instances] if together else [[one] for one in instances]
        records = itertools.chain.from_iterable(
            run_stars(options, problem, group, budget, replications) for group in groups
        )
    else:
        solve = load_object(solver["callable"])
        run: Any = run_structured if isinstance(problem, Structured) else run_solver
        records = (
            run(solve, solver["options"], problem, one, budget, replications) for one in instances
        )
    yield problem.name, problem.n, f0
    yield from records
