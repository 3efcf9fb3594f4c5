"""What a worker does: loading a run's problem, noise and solver, and letting them meet."""

import copy
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from stars._errors import StarsError
from stars._user_code import load_object
from stars.harness.journal import Journal
from stars.harness.noise import Instance
from stars.harness.objective import run_solver
from stars.harness.own_noise import sampler
from stars.harness.record import Record
from stars.harness.samples import POST_REPLICATIONS, judge
from stars.harness.stars_runs import run_stars
from stars.harness.structured import run_structured
from stars.problems import Problem
from stars.problems.structured import Structured
from stars.problems.transforms import Transformed
from stars.runs.worker import isolated
from stars.study.axes import NO_TRANSFORM
from stars.study.entries import as_written
from stars.study.problem_kinds import load_problem
from stars.study.run_groups import Cell
from stars.study.transforms import problem_for
from stars.study.variant_kinds import library_options


class Run(NamedTuple):
    cell: Cell
    seed: int


def may_run_together(cell: Cell) -> bool:
    """A transform is drawn for each seed, and runs on different problems cannot."""
    variant = cell.variant
    is_plain = cell.transform == NO_TRANSFORM and not variant.run_seconds
    return variant.solver.get("algorithm") == "paper" and is_plain and not variant.references


def load(run: Run) -> tuple[str, int]:
    """The problem's name and n."""
    problem = _problem_of(run)
    return problem.name, problem.n


def run_together(runs: list[Run]) -> list[Record]:
    problem = _problem_of(runs[0])
    records = _solver(runs[0].cell, problem)([_instance(run, problem) for run in runs])
    return [_with_own_point(record, problem) for record in records]


def run_alone(run: Run, journal_file: Path | None) -> Record:
    problem = _problem_of(run)
    solve, instance = _solver(run.cell, problem), _instance(run, problem)
    journal = _kept("journal", journal_file, lambda: Journal(journal_file))

    def task(reply: Callable[[Callable[[], Record]], None]) -> Record:
        def on_refusal(finish: Callable[[], Record]) -> None:
            reply(lambda: _with_own_point(finish(), problem))

        [record] = solve([instance], journal=journal, on_refusal=on_refusal)
        return _with_own_point(record, problem)

    # STARS and the peers' adapters keep no state, and stop when they are told to.
    if all(name.startswith("stars.peers.") for name in run.cell.variant.references):
        return _with_own_point(solve([instance], journal=journal)[0], problem)
    return isolated(task)


def _with_own_point(record: Record, problem: Problem) -> Record:
    """A run file has the point that was scored, in the untransformed problem's variables."""
    record = copy.copy(record)
    if record.x is not None and isinstance(problem, Structured):
        record.x = problem.rounded(record.x)
    if record.x is not None and isinstance(problem, Transformed):
        record.x = problem.original(record.x)
    return record


_last: dict[str, tuple[Any, Any]] = {}


def _kept(kind: str, key: Any, make: Callable[[], Any]) -> Any:
    """The last thing of each kind serves the next run too."""
    if kind not in _last or _last[kind][0] != key:
        _last[kind] = key, make()
    return _last[kind][1]


def _problem_of(run: Run) -> Problem:
    spec, transform = run.cell.problem, run.cell.transform
    plain = _kept("problem", spec.folder, lambda: load_problem(spec))

    def checked() -> Problem:
        problem = problem_for(plain, spec.identity, transform, run.seed)
        f0 = judge(problem, problem.x0, spec.post_replications or POST_REPLICATIONS).value
        if not math.isfinite(f0):
            raise StarsError(f"f(x0) is {f0}, so no progress can be measured.")
        return problem

    draw = None if transform == NO_TRANSFORM else (transform, run.seed)
    return _kept("transformed", (spec.folder, draw), checked)


def _instance(run: Run, problem: Problem) -> Instance:
    cell, own = run.cell, run.cell.own_noise
    if own is None:
        return Instance(cell.problem.identity, cell.noise, cell.distribution, cell.sigma, run.seed)
    function = sampler(load_object(own.python), as_written(own.params), problem)
    return Instance(
        cell.problem.identity, own.python, cell.distribution, cell.sigma, run.seed, function
    )


def _solver(cell: Cell, problem: Problem) -> Callable[..., list[Record]]:
    """It takes the instances, and the keywords of `run_solver`. The user's code is loaded now."""
    solver = cell.solver
    limits = cell.evaluations(problem.n), cell.problem.post_replications or POST_REPLICATIONS
    if "algorithm" in solver:
        options = {"algorithm": solver["algorithm"], **library_options(solver["options"])}
        return lambda group, **keys: list(run_stars(options, problem, group, *limits, **keys))
    function, options = load_object(solver["callable"]), as_written(solver["options"])
    run: Any = run_structured if isinstance(problem, Structured) else run_solver
    return lambda group, **keys: [run(function, options, problem, *group, *limits, **keys)]
