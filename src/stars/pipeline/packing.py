"""Packing a study's run groups into jobs, and the time that they need."""

import math
import threading
import time
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stars._types import Array
from stars.harness.incumbent import scored_budgets
from stars.pipeline.snakemake_api import log_info
from stars.study.axes import NO_TRANSFORM
from stars.study.run_groups import RunGroup
from stars.study.specs import SIMULATOR_MICROSECONDS
from stars.study.study import Study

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

EVERY_SECONDS = 30


@dataclass(frozen=True)
class PackedJob:
    groups: list[RunGroup]
    seconds: float
    # The memory that the job needs beside that of its runs.
    megabytes: float = 800

    @property
    def compiled(self) -> list[Path]:
        problems = [group.problem for group in self.groups]
        return sorted({problem.compiled for problem in problems if problem.compiled})

    def seconds_of(self, files: Container[Path]) -> float:
        """The part of `seconds` that goes into these run files."""
        estimates = {group.path: _seconds(group) for group in self.groups}
        wanted = sum(seconds for path, seconds in estimates.items() if path in files)
        return self.seconds * wanted / sum(estimates.values())

    def minutes(self, wildcards: object, attempt: int) -> int:
        """A generous time limit, which grows with each retry."""
        return math.ceil((5 + self.seconds / 12) * 3 ** (attempt - 1))

    def memory(self, wildcards: object, attempt: int) -> int:
        return math.ceil(
            (self.megabytes + max(map(_megabytes, self.groups), default=0)) * 2 ** (attempt - 1)
        )


@dataclass(frozen=True)
class Packing:
    """Each job has one value of each of the `wildcards`. `inside` has the other axes' values,
    for each of a job's files.
    """

    inside: dict[str, list[str]]
    wildcards: list[str]
    jobs: dict[tuple[str, ...], PackedJob]

    def job(self, wildcards: Mapping[str, str]) -> PackedJob:
        return self.jobs[tuple(wildcards[axis] for axis in self.wildcards)]


def pack(study: Study, job_seconds: float | None, time_factor: float) -> Packing:
    """This depends on the config alone, never on which files exist: a cluster node reads the
    Snakefile later, and must find the same jobs.
    """
    groups = study.distinct_groups
    seconds = time_factor * np.array([_seconds(group) for group in groups])
    if job_seconds is None:
        mean = min(max(seconds.sum() / JOBS, SHORTEST), LONGEST)
        longest, candidates = max(4 * mean, seconds.max()), ORDER[:-1]
    else:
        mean, longest, candidates = job_seconds, job_seconds, ORDER
    codes = {
        axis: np.unique([group.wildcards[axis] for group in groups], return_inverse=True)[1]
        for axis in groups[0].wildcards
        if axis != "transform" or study.transforms != [NO_TRANSFORM]
    }

    def classes(axes: Iterable[str]) -> Array:
        """For each group, a number that stands for its values on these axes."""
        numbers = np.zeros(len(groups), int)
        for axis in axes:
            numbers = np.unique(numbers * len(groups) + codes[axis], return_inverse=True)[1]
        return numbers

    def count(inside: list[str]) -> float:
        """The number of jobs with these axes inside, or infinity if they are not allowed."""
        files = classes(inside).max() + 1
        if files * len(groups) > MOST_MATCHES:
            too_many.append(inside)
            return math.inf
        loads = np.bincount(classes(axis for axis in codes if axis not in inside), seconds)
        # All jobs of a rule have the same outputs, so each must have all these combinations.
        fits = len(loads) * files == len(groups) and loads.mean() <= mean and loads.max() <= longest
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
        # An axis with few values may have used up the files that a job can have, and kept out
        # one with many. So try each axis first, and take the packing with the fewest jobs.
        packed = min([packed, *map(packed_from, candidates)], key=lambda axes: -classes(axes).max())

    examples = np.sort(np.unique(classes(packed), return_index=True)[1])
    inside = {axis: [groups[index].wildcards[axis] for index in examples] for axis in packed}
    wildcards = [axis for axis in codes if axis not in inside]
    members: dict[tuple[str, ...], list[int]] = {}
    for index, group in enumerate(groups):
        members.setdefault(tuple(group.wildcards[axis] for axis in wildcards), []).append(index)
    jobs = {
        key: PackedJob([groups[index] for index in indices], float(seconds[indices].sum()))
        for key, indices in members.items()
    }
    return Packing(inside, wildcards, jobs)


def scoring_job(study: Study, time_factor: float) -> PackedJob:
    """The job that scores the runs. It simulates each problem's x0, and holds all runs at once."""
    replications = sum(problem.post_replications or 0 for problem in study.problems)
    runs = sum(len(group.seeds) for group in study.groups)
    seconds = time_factor * replications * SIMULATOR_MICROSECONDS / 1e6 + runs / 1000
    return PackedJob([], seconds, megabytes=1500 + runs / 50)


def _seconds(group: RunGroup) -> float:
    problem, variant, n = group.problem, group.variant, group.problem.rough_size
    microseconds = problem.microseconds
    if not problem.simulator:
        microseconds += 5 + 0.0005 * n * n if group.transform == "rotated" else 0
        alone = group.transform != NO_TRANSFORM or bool(group.own_noise) or not problem.h_opt
        microseconds = variant.microseconds(n, microseconds, alone)
    microseconds += 5 if group.own_noise else 0
    evaluations = len(group.seeds) * group.evaluations(n)
    seconds = evaluations * (microseconds / 1e6 + variant.own_milliseconds / 1e3)
    if replications := problem.post_replications:
        scored = len(scored_budgets(group.evaluations(n), replications))
        seconds += len(group.seeds) * scored * replications * microseconds / 1e6
    return seconds


def _megabytes(group: RunGroup) -> float:
    """Beyond the interpreter: six copies of the solver's points, and of any rotation matrix."""
    n = group.problem.rough_size
    rows = group.variant.points_held(n) + (n if group.transform == "rotated" else 0)
    return 6 * 8 * rows * n / 1e6


def show_time_left(jobs: Iterable[PackedJob], root: Path) -> None:
    """From a thread, until the runs are done or Snakemake ends."""
    costs = {
        root / group.path: job.seconds / len(job.groups) for job in jobs for group in job.groups
    }
    threading.Thread(target=_watch, args=(_unfinished(costs),), daemon=True).start()


def _watch(costs: dict[Path, float]) -> None:
    started, total = time.monotonic(), sum(costs.values())
    while costs:
        time.sleep(EVERY_SECONDS)
        before, costs = len(costs), _unfinished(costs)
        if 0 < len(costs) < before:
            log_info(time_left_text(1 - sum(costs.values()) / total, time.monotonic() - started))


def _unfinished(costs: dict[Path, float]) -> dict[Path, float]:
    return {path: cost for path, cost in costs.items() if not path.exists()}


def time_left_text(done: float, seconds: float) -> str:
    minutes = max(1, round(seconds * (1 - done) / done / 60))
    left = f"{minutes} min" if minutes < 120 else f"{minutes / 60:.0f} h"
    done = min(done, 0.99)
    return f"About {done:.0%} of the runs' work is done. At this pace they need {left} more."
