"""What a worker does: loading a run's problem, noise and solver, and letting them meet."""

import copy
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from stars._errors import StarsError
from stars._user_code import load_object
from stars.harness.journal import RunJournal
from stars.harness.line_protocol import end_program
from stars.harness.lockstep import run_in_lockstep
from stars.harness.noise import Instance
from stars.harness.own_noise import own_noise_sampler
from stars.harness.record import RunRecord
from stars.harness.samples import POST_REPLICATIONS, score_point
from stars.problems import Problem
from stars.problems.structured import Structured
from stars.problems.transforms import Transformed
from stars.runs.worker import isolated
from stars.study.axes import NO_TRANSFORM
from stars.study.entries import as_written
from stars.study.run_groups import RunGroup
from stars.study.specs import RunInstances
from stars.study.transforms import problem_for


class PlannedRun(NamedTuple):
    group: RunGroup
    seed: int


def may_run_together(group: RunGroup) -> bool:
    """A transform is drawn for each seed, and runs on different problems cannot share steps."""
    variant = group.variant
    return variant.may_run_together and group.transform == NO_TRANSFORM and not variant.run_seconds


def name_and_size(run: PlannedRun) -> tuple[str, int]:
    """The problem's name and n."""
    problem = _problem_of(run)
    return problem.name, problem.n


def run_together(runs: list[PlannedRun]) -> list[RunRecord]:
    problem = _problem_of(runs[0])
    records = _solver(runs[0].group, problem)([_instance(run, problem) for run in runs])
    return [_with_own_point(record, problem) for record in records]


def run_alone(run: PlannedRun, journal_file: Path | None) -> RunRecord:
    problem = _problem_of(run)
    solve, instance = _solver(run.group, problem), _instance(run, problem)
    journal = _kept("journal", journal_file, lambda: RunJournal(journal_file))

    def task(reply: Callable[[Callable[[], RunRecord]], None]) -> RunRecord:
        def on_refusal(finish: Callable[[], RunRecord]) -> None:
            reply(lambda: _with_own_point(finish(), problem))

        [record] = solve([instance], journal=journal, on_refusal=on_refusal)
        return _with_own_point(record, problem)

    if not run.group.variant.needs_isolation:
        return _with_own_point(solve([instance], journal=journal)[0], problem)
    return isolated(task)


def _with_own_point(record: RunRecord, problem: Problem) -> RunRecord:
    """A run file has the point that was scored, in the untransformed problem's variables."""
    record = copy.copy(record)
    if record.x is not None and isinstance(problem, Structured):
        record.x = problem.rounded(record.x)
    if record.x is not None and isinstance(problem, Transformed):
        record.x = problem.original(record.x)
    return record


_last: dict[str, tuple[Any, Any]] = {}


def _kept(kind: str, key: Any, make: Callable[[], Any]) -> Any:
    """A cache with one entry for each kind, since consecutive runs mostly need the same."""
    if kind not in _last or _last[kind][0] != key:
        _last[kind] = key, make()
    return _last[kind][1]


def _problem_of(run: PlannedRun) -> Problem:
    spec, transform = run.group.problem, run.group.transform
    plain = _kept("problem", spec.folder, lambda: spec.load())

    def checked() -> Problem:
        problem = problem_for(plain, spec.identity, transform, run.seed)
        f0 = score_point(problem, problem.x0, spec.post_replications or POST_REPLICATIONS).value
        if not math.isfinite(f0):
            raise StarsError(f"f(x0) is {f0}, so no progress can be measured.")
        return problem

    draw = None if transform == NO_TRANSFORM else (transform, run.seed)
    return _kept("transformed", (spec.folder, draw), checked)


def _instance(run: PlannedRun, problem: Problem) -> Instance:
    group, own = run.group, run.group.own_noise
    if own is None:
        return Instance(
            group.problem.identity, group.noise, group.distribution, group.sigma, run.seed
        )
    function = own_noise_sampler(load_object(own.python), as_written(own.params), problem)
    return Instance(
        group.problem.identity, own.python, group.distribution, group.sigma, run.seed, function
    )


def _solver(group: RunGroup, problem: Problem) -> RunInstances:
    if not group.variant.program:
        end_program()
    options, budget = group.solver["options"], group.evaluations(problem.n)
    if group.in_lockstep:
        return lambda instances, **_: list(run_in_lockstep(options, problem, instances, budget))
    post_replications = group.problem.post_replications or POST_REPLICATIONS
    return group.variant.runner(options, problem, budget, post_replications)
