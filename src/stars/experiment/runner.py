"""The work of one job: computing run files, each as far as it can be whatever the others do."""

import functools
import math
import sys
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stars._errors import StarsError
from stars._user_code import load_object
from stars.experiment import machine
from stars.experiment.axes import NO_TRANSFORM
from stars.experiment.cells import Cell
from stars.experiment.fingerprints import check_unchanged
from stars.experiment.harness.noise import Instance
from stars.experiment.harness.objective import run_solver
from stars.experiment.harness.own_noise import sampler
from stars.experiment.harness.record import Record
from stars.experiment.harness.rows import run_structured
from stars.experiment.harness.sources import POST_REPLICATIONS, judge
from stars.experiment.harness.stars_runs import run_stars
from stars.experiment.problem_entries import load_problem
from stars.experiment.storage import files_with_other_seeds, write_runs
from stars.experiment.transform_entries import problem_for
from stars.experiment.variant_entries import library_options
from stars.experiment.worker import TaskFailed, Worker
from stars.problems import Problem
from stars.problems.structured import Structured
from stars.problems.transforms import Transformed

MOST_FAULTS_LISTED = 10


class _Run(NamedTuple):
    cell: Cell
    seed: int


def compute(cells: Sequence[Cell], forced: Sequence[Cell] = ()) -> None:
    """Write the cells' files. Those that cannot be computed are reported at the end.

    A run that another file holds already is copied from there, unless its cell is `forced`.
    """
    batches: dict[Any, list[Cell]] = defaultdict(list)
    for cell in cells:
        batches[cell.batch].append(cell)
    # The library is imported by now, so undoing an edit later must not make a batch pass.
    edits = {key: _edit(batch) for key, batch in batches.items()}
    faults = [edit for edit in edits.values() if edit]
    worker = Worker()
    try:
        for key, batch in batches.items():
            if not edits[key]:
                faults += _Batch(batch, worker, {cell.path for cell in forced}).compute()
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

    def __init__(self, cells: list[Cell], worker: Worker, forced: set[Path]) -> None:
        self.worker, self.cells, self.first = worker, cells, cells[0]
        # For each file: its finished runs by their seeds, and the machines that computed them.
        self.records: dict[Path, dict[int, Record]] = {cell.path: {} for cell in cells}
        self.machines: dict[Path, set[str]] = {cell.path: set() for cell in cells}
        for cell in cells:
            if cell.path not in forced:
                self._take_finished(cell)
        self.waiting = deque(
            _Run(cell, seed)
            for cell in cells
            for seed in cell.seeds
            if cell.path in self.records and seed not in self.records[cell.path]
        )
        # Runs that advance together can neither be timed nor blamed one by one.
        variant = self.first.variant
        self.together = variant.solver.get("algorithm") == "paper" and not variant.run_seconds

    def _take_finished(self, cell: Cell) -> None:
        for file in files_with_other_seeds(cell):
            for index, run in enumerate(file.runs):
                if run["seed"] in cell.seeds and cell.path in self.records:
                    self._keep(_Run(cell, run["seed"]), file.record(index), file.machine)
                    self._write_if_whole(cell, run["problem"], run["n"])

    def _keep(self, run: _Run, record: Record, made_on: str) -> None:
        self.records[run.cell.path][run.seed] = record
        self.machines[run.cell.path].add(made_on)

    def _write_if_whole(self, cell: Cell, name: str, n: int) -> None:
        if len(self.records[cell.path]) < len(cell.seeds):
            return
        found, (made_on, *others) = self.records.pop(cell.path), self.machines[cell.path]
        records = [found[seed] for seed in cell.seeds]
        write_runs(cell.path, cell.settings, name, n, records, "" if others else made_on)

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
        """Take the waiting runs from the worker, until all are done or one is out of time."""
        limit = self.first.variant.run_seconds
        self._announce()
        self.worker.start(_records, list(self.waiting), self.together)
        name, n, starts = self.worker.next()
        self._check()
        in_time = True
        while self.waiting and in_time:
            run = self.waiting[0]
            try:
                record = self.worker.next(limit)
            except TimeoutError:
                failure = f"TimeoutError: stopped after run_seconds = {limit:g}"
                record = Record(starts[run.seed], f_final=starts[run.seed], failure=failure)
                in_time = False
            self._keep(self.waiting.popleft(), record, machine.arithmetic())
            if not self.waiting or self.waiting[0].cell is not run.cell:
                self._check()
                self._write_if_whole(run.cell, name, n)
                if self.waiting and in_time:
                    self._announce()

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


def _records(runs: list[_Run], together: bool) -> Iterator[Any]:
    """In the worker: the problem's name, n and each seed's f(x0), then each run's record."""
    first = runs[0].cell
    plain = load_problem(first.problem)
    replications = first.problem.post_replications or POST_REPLICATIONS
    # A transform is drawn for each seed, and runs on different problems cannot advance together.
    untransformed = first.transform == NO_TRANSFORM
    groups = [runs] if together and untransformed else [[run] for run in runs]

    @functools.lru_cache(1)
    def problem_of(seed: int) -> Problem:
        if untransformed:
            return plain
        return problem_for(plain, first.problem.identity, first.transform, seed)

    starts = {}
    for seed in dict.fromkeys(run.seed for run in runs):
        starts[seed] = f0 = judge(problem_of(seed), problem_of(seed).x0, replications).value
        if not math.isfinite(f0):
            raise StarsError(f"f(x0) is {f0}, so no progress can be measured.")
    solve = _solver(first, first.evaluations(plain.n), replications)
    instances = [[_instance(run, plain) for run in group] for group in groups]
    yield plain.name, plain.n, starts
    for group in instances:
        problem = problem_of(group[0].seed)
        for record in solve(problem, group):
            if isinstance(problem, Transformed) and record.x is not None:
                record.x = problem.original(record.x)
            yield record


def _instance(run: _Run, problem: Problem) -> Instance:
    cell, own = run.cell, run.cell.own_noise
    if own is None:
        return Instance(cell.problem.identity, cell.noise, cell.distribution, cell.sigma, run.seed)
    function = sampler(load_object(own.python), own.params, problem)
    return Instance(
        cell.problem.identity, own.python, cell.distribution, cell.sigma, run.seed, function
    )


def _solver(
    cell: Cell, budget: int, replications: int
) -> Callable[[Problem, list[Instance]], Iterable[Record]]:
    solver = cell.solver
    if "algorithm" in solver:
        options = {"algorithm": solver["algorithm"], **library_options(solver["options"])}
        return lambda problem, group: run_stars(options, problem, group, budget, replications)
    function = load_object(solver["callable"])

    def solve(problem: Problem, group: list[Instance]) -> Iterator[Record]:
        run: Any = run_structured if isinstance(problem, Structured) else run_solver
        for instance in group:
            yield run(function, solver["options"], problem, instance, budget, replications)

    return solve
