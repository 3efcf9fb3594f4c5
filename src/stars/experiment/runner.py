"""The work of one job: computing the run files that a range of cells still lacks."""

import itertools
import math
from collections.abc import Iterator, Sequence

from stars._errors import StarsError
from stars._user_code import load_object
from stars.experiment.harness.noise import Instance
from stars.experiment.harness.objective import run_solver
from stars.experiment.harness.record import Record
from stars.experiment.harness.stars_runs import run_stars
from stars.experiment.problem_entries import load_problem
from stars.experiment.storage import write_runs
from stars.experiment.study import Cell
from stars.experiment.variant_entries import library_options
from stars.problems import Problem


def compute_missing(cells: Sequence[Cell]) -> None:
    for _, group in itertools.groupby(cells, lambda cell: cell.batch):
        batch = [cell for cell in group if not cell.path.exists()]
        if not batch:
            continue
        what = f"{batch[0].variant.name} on {batch[0].problem.label}"
        print(f"running {what}", flush=True)
        try:
            problem = load_problem(batch[0].problem)
            records = _run(batch, problem)
            for cell in batch:
                own = list(itertools.islice(records, len(cell.seeds)))
                write_runs(cell.path, cell.settings, problem.name, problem.n, own)
        except StarsError as error:
            raise StarsError(f"{what}: {error}") from error


def _run(batch: Sequence[Cell], problem: Problem) -> Iterator[Record]:
    if not math.isfinite(f0 := problem.f(problem.x0)):
        raise StarsError(f"f(x0) is {f0}, so no progress can be measured.")
    first = batch[0]
    budget = max(1, math.floor(first.budget * (problem.n + 1) + 1e-9))
    solver = first.variant.solver_for(first.problem)
    instances = [
        Instance(cell.problem.identity, cell.noise, cell.distribution, cell.sigma, seed)
        for cell in batch
        for seed in cell.seeds
    ]
    if "algorithm" in solver:
        options = {"algorithm": solver["algorithm"], **library_options(solver["options"])}
        return run_stars(options, problem, instances, budget)
    function = load_object(solver["callable"])
    return (run_solver(function, solver["options"], problem, one, budget) for one in instances)
