"""Packing a study's cells into jobs, by a rough estimate of what they cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stars.experiment.study import Cell, ProblemSpec, Study

# By default a study makes at least this many jobs, of a mean length within these seconds.
JOBS, SHORTEST, LONGEST = 32, 2.0, 900.0
# Axes go inside a job in this order. Runs that differ in the first two can advance together.
ORDER = ["distribution", "noise", "sigma", "budget", "seeds", "variant", "problem"]
# Snakemake matches each file against each output of the rule.
MOST_MATCHES, MOST_OUTPUTS = 2_000_000, 512


@dataclass(frozen=True)
class Job:
    cells: list[Cell]
    seconds: float

    @property
    def compiled(self) -> list[Path]:
        problems = [cell.problem for cell in self.cells]
        return sorted({problem.cutest_cache for problem in problems if "cutest" in problem.source})

    def minutes(self, wildcards: object, attempt: int) -> int:
        """A generous time limit, which grows with each retry."""
        return math.ceil((5 + self.seconds / 12) * 3 ** (attempt - 1))

    def memory(self, wildcards: object, attempt: int) -> int:
        return math.ceil((800 + max(map(_megabytes, self.cells))) * 2 ** (attempt - 1))


@dataclass(frozen=True)
class Packing:
    """Each job has all values of the axes `inside`, and one of each of the `wildcards`."""

    inside: dict[str, list[str]]
    wildcards: list[str]
    jobs: dict[tuple[str, ...], Job]

    def job(self, wildcards: Mapping[str, str]) -> Job:
        return self.jobs[tuple(wildcards[axis] for axis in self.wildcards)]


def pack(study: Study, job_seconds: float | None, time_factor: float) -> Packing:
    """This depends on the config alone, never on which files exist: a cluster node reads the
    Snakefile later, and must find the same jobs.
    """
    cells = study.stored_cells
    seconds = time_factor * np.array([_seconds(cell) for cell in cells])
    if job_seconds is None:
        mean = min(max(seconds.sum() / JOBS, SHORTEST), LONGEST)
        longest, candidates = max(4 * mean, seconds.max()), ORDER[:-1]
    else:
        mean, longest, candidates = job_seconds, job_seconds, ORDER
    values, codes = {}, {}
    for axis in cells[0].wildcards:
        labels = [cell.wildcards[axis] for cell in cells]
        values[axis] = list(dict.fromkeys(labels))
        codes[axis] = np.unique(labels, return_inverse=True)[1]

    inside: dict[str, list[str]] = {}
    for axis in candidates:
        trial = inside | {axis: values[axis]}
        files = math.prod(map(len, trial.values()))
        if len(values[axis]) == 1 or files > min(MOST_OUTPUTS, MOST_MATCHES / len(cells)):
            continue
        outside = [np.zeros(len(cells), int), *(codes[key] for key in codes if key not in trial)]
        job_of = np.unique(outside, axis=1, return_inverse=True)[1].ravel()
        loads = np.bincount(job_of, seconds)
        # All jobs of a rule have the same outputs, so the grid must have no gap along these axes.
        if len(loads) * files == len(cells) and loads.mean() <= mean and loads.max() <= longest:
            inside = trial

    wildcards = [axis for axis in values if axis not in inside]
    members: dict[tuple[str, ...], list[int]] = {}
    for index, cell in enumerate(cells):
        members.setdefault(tuple(cell.wildcards[axis] for axis in wildcards), []).append(index)
    jobs = {
        key: Job([cells[index] for index in indices], float(seconds[indices].sum()))
        for key, indices in members.items()
    }
    return Packing(inside, wildcards, jobs)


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
