"""Packing a study's cells into jobs, by a rough estimate of what they cost."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stars._types import Array
from stars.harness.incumbent import scored_budgets
from stars.study.axes import NO_TRANSFORM
from stars.study.run_groups import Cell, ProblemSpec
from stars.study.study import Study
from stars.study.variant_kinds import own_milliseconds

# By default a study makes at least this many jobs, of a mean length within these seconds.
JOBS, SHORTEST, LONGEST = 32, 2.0, 900.0
# Axes go inside a job in this order. Runs that differ in the first two can advance together.
# Where the grid has gaps, axes that cannot go inside singly may do so together.
ORDER = [
    ["distribution"],
    ["noise"],
    ["sigma"],
    ["distribution", "noise", "sigma"],
    ["transform"],
    ["budget"],
    ["seeds"],
    ["variant"],
    ["budget", "seeds", "variant"],
    ["problem"],
]
# Snakemake matches each file against each output of the rule.
MOST_MATCHES = 2_000_000
SIMULATOR_MICROSECONDS = 1000.0


@dataclass(frozen=True)
class Job:
    cells: list[Cell]
    seconds: float
    # Beyond what its cells need.
    megabytes: float = 800

    @property
    def compiled(self) -> list[Path]:
        problems = [cell.problem for cell in self.cells]
        return sorted({problem.cutest_cache for problem in problems if "cutest" in problem.source})

    def minutes(self, wildcards: object, attempt: int) -> int:
        """A generous time limit, which grows with each retry."""
        return math.ceil((5 + self.seconds / 12) * 3 ** (attempt - 1))

    def memory(self, wildcards: object, attempt: int) -> int:
        return math.ceil(
            (self.megabytes + max(map(_megabytes, self.cells), default=0)) * 2 ** (attempt - 1)
        )


@dataclass(frozen=True)
class Packing:
    """Each job has one value of each of the `wildcards`. `inside` has the other axes' values,
    for each of a job's files.
    """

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
    codes = {
        axis: np.unique([cell.wildcards[axis] for cell in cells], return_inverse=True)[1]
        for axis in cells[0].wildcards
        if axis != "transform" or study.transforms != [NO_TRANSFORM]
    }

    def classes(axes: Iterable[str]) -> Array:
        """For each cell, a number that stands for its values on these axes."""
        numbers = np.zeros(len(cells), int)
        for axis in axes:
            numbers = np.unique(numbers * len(cells) + codes[axis], return_inverse=True)[1]
        return numbers

    def count(inside: list[str]) -> float:
        """The number of jobs with these axes inside, or infinity if they are not allowed."""
        files = classes(inside).max() + 1
        if files * len(cells) > MOST_MATCHES:
            too_many.append(inside)
            return math.inf
        loads = np.bincount(classes(axis for axis in codes if axis not in inside), seconds)
        # All jobs of a rule have the same outputs, so each must have all these combinations.
        fits = len(loads) * files == len(cells) and loads.mean() <= mean and loads.max() <= longest
        return len(loads) if fits else math.inf

    def packed_from(first: list[str]) -> list[str]:
        packed: list[str] = []
        for axes in [first, *candidates]:
            trial = packed + [axis for axis in axes if axis in varying and axis not in packed]
            if trial != packed and count(trial) < math.inf:
                packed = trial
        return packed

    varying = [axis for axis in codes if codes[axis].any()]
    too_many: list[list[str]] = []
    packed = packed_from([])
    if too_many:
        # A short axis may have taken the place of a long one.
        packed = min([packed, *map(packed_from, candidates)], key=lambda axes: -classes(axes).max())

    examples = np.sort(np.unique(classes(packed), return_index=True)[1])
    inside = {axis: [cells[index].wildcards[axis] for index in examples] for axis in packed}
    wildcards = [axis for axis in codes if axis not in inside]
    members: dict[tuple[str, ...], list[int]] = {}
    for index, cell in enumerate(cells):
        members.setdefault(tuple(cell.wildcards[axis] for axis in wildcards), []).append(index)
    jobs = {
        key: Job([cells[index] for index in indices], float(seconds[indices].sum()))
        for key, indices in members.items()
    }
    return Packing(inside, wildcards, jobs)


def scoring_job(study: Study, time_factor: float) -> Job:
    """It simulates each problem's x0, and holds all the runs."""
    replications = sum(problem.post_replications or 0 for problem in study.problems)
    runs = sum(len(cell.seeds) for cell in study.cells)
    seconds = time_factor * replications * SIMULATOR_MICROSECONDS / 1e6 + runs / 1000
    return Job([], seconds, megabytes=1500 + runs / 50)


def _size(problem: ProblemSpec) -> int:
    """n, or before a CUTEst problem is compiled, a guess from its parameters."""
    sizes = [value for value in problem.source.get("params", {}).values() if type(value) is int]
    return problem.n or max([100, *sizes])


def _seconds(cell: Cell) -> float:
    n, solver = _size(cell.problem), cell.variant.solver
    evaluations = len(cell.seeds) * cell.evaluations(n)
    per_point = 0.015 * n if "builtin" in cell.problem.source else 10 + 0.1 * n
    per_point += 5 + 0.0005 * n * n if cell.transform == "rotated" else 0
    alone = cell.transform != NO_TRANSFORM or cell.own_noise or not cell.problem.h_opt
    samples = solver["options"].get("samples")
    if cell.problem.simulator:
        microseconds = 300.0 if "qaoa" in cell.problem.source else SIMULATOR_MICROSECONDS
    elif solver.get("algorithm") == "paper":
        per_point += 0.01 * n + (40 if alone else 0)
        microseconds = 0.015 + per_point / (samples if isinstance(samples, int) else 1)
    elif "algorithm" in solver:
        microseconds = (150 if n <= 32 else 10 + 0.02 * n) + per_point
    else:
        microseconds = 50 + 0.2 * n + per_point
    microseconds += 5 if cell.own_noise else 0
    seconds = evaluations * (microseconds / 1e6 + own_milliseconds(solver) / 1e3)
    if replications := cell.problem.post_replications:
        scored = len(scored_budgets(cell.evaluations(n), replications))
        seconds += len(cell.seeds) * scored * replications * microseconds / 1e6
    return seconds


def _megabytes(cell: Cell) -> float:
    """Beyond the interpreter: some copies of the p×n points, taking p = n for other solvers."""
    n, solver = _size(cell.problem), cell.variant.solver
    p = solver["options"].get("subspace_dim")
    if solver.get("algorithm") == "adaptive":
        p = 100
    elif not isinstance(p, int):
        p = solver["options"].get("max_subspace_dim") or n
    return 6 * 8 * (p + n * (cell.transform == "rotated")) * n / 1e6
