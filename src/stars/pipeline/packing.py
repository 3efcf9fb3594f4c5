"""Packing a study's cells into jobs, by a rough estimate of what they cost."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path

from stars.experiment.study import Cell, ProblemSpec, Study, digest

# By default a study makes about this many jobs, each within these limits in seconds.
JOBS, SHORTEST, LONGEST = 32, 2.0, 900.0


@dataclass(frozen=True)
class Job:
    """Cells `first` to `stop` of the study, of which `missing` are still to be computed."""

    name: str
    first: int
    stop: int
    missing: list[Path]
    compiled: list[Path]
    seconds: float
    megabytes: float

    def minutes(self, wildcards: object, attempt: int) -> int:
        """A generous time limit, which grows with each retry."""
        return math.ceil((5 + self.seconds / 12) * 3 ** (attempt - 1))

    def memory(self, wildcards: object, attempt: int) -> int:
        return math.ceil((800 + self.megabytes) * 2 ** (attempt - 1))


def pack(study: Study, job_seconds: float | None, time_factor: float) -> list[Job]:
    """The jobs that have work to do.

    The cuts depend on the config alone, never on which files exist: a cluster node reads the
    Snakefile later, and must find the same job under the same name.
    """
    cells = study.cells
    seconds = [time_factor * _seconds(cell) for cell in cells]
    target = (
        min(max(sum(seconds) / JOBS, SHORTEST), LONGEST) if job_seconds is None else job_seconds
    )
    cuts, load = [], math.inf
    for _, group in itertools.groupby(range(len(cells)), lambda index: cells[index].batch):
        batch = list(group)
        together = sum(seconds[index] for index in batch) <= target
        for part in [batch] if together else [[index] for index in batch]:
            cost = sum(seconds[index] for index in part)
            if load + cost > target:
                cuts.append(part[0])
                load = 0
            load += cost

    jobs, seen = [], set()
    for first, stop in itertools.pairwise([*cuts, len(cells)]):
        todo = []
        for index in range(first, stop):
            # Two variants with the same settings share their files.
            if cells[index].path not in seen and not cells[index].path.exists():
                todo.append(index)
            seen.add(cells[index].path)
        if todo:
            problems = [cells[index].problem for index in todo]
            jobs.append(
                Job(
                    name=f"runs_{digest([first, [str(c.path) for c in cells[first:stop]]])[:10]}",
                    first=first,
                    stop=stop,
                    missing=[cells[index].path for index in todo],
                    compiled=sorted({p.cutest_cache for p in problems if "cutest" in p.source}),
                    seconds=sum(seconds[index] for index in todo),
                    megabytes=max(_megabytes(cells[index]) for index in todo),
                )
            )
    return jobs


def _size(problem: ProblemSpec) -> int:
    """n, or before a CUTEst problem is compiled, a guess from its parameters."""
    sizes = [value for value in problem.source.get("params", {}).values() if type(value) is int]
    return problem.n or max([100, *sizes])


def _seconds(cell: Cell) -> float:
    n, solver = _size(cell.problem), cell.variant.solver
    evaluations = len(cell.seeds) * cell.budget * (n + 1)
    per_point = 0.015 * n if "builtin" in cell.problem.source else 10 + 0.1 * n
    samples = solver["options"].get("samples")
    if solver.get("algorithm") == "paper":
        per_point += 0.01 * n + (0 if cell.problem.h_opt else 40)
        microseconds = 0.015 + per_point / (samples if isinstance(samples, int) else 1)
    elif "algorithm" in solver:
        microseconds = 5 + 0.05 * n + per_point
    else:
        microseconds = 50 + 0.2 * n + per_point
    return evaluations * microseconds / 1e6


def _megabytes(cell: Cell) -> float:
    """Beyond the interpreter: some copies of the p×n points, taking p = n for other solvers."""
    n, solver = _size(cell.problem), cell.variant.solver
    p = solver["options"].get("subspace_dim")
    if solver.get("algorithm") == "adaptive":
        p = 100
    elif not isinstance(p, int):
        p = solver["options"].get("max_subspace_dim") or n
    return 6 * 8 * p * n / 1e6
