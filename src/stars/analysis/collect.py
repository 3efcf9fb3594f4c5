"""One pass over the run files, which gives runs.csv, profiles.csv and the summary."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from stars._types import Array
from stars.analysis import profiles
from stars.analysis.outputs import Outputs
from stars.analysis.summary import Summary
from stars.analysis.table_formats import write_csv
from stars.experiment.storage import check_same_problem, read_runs
from stars.experiment.study import Cell, Study

INSTANCE_COLUMNS = ("problem", "n", "noise", "distribution", "sigma", "seed")
RUN_COLUMNS = (*INSTANCE_COLUMNS, "variant", "evaluations", "f0", "f_best", "f_final", "failure")
FAILURE_COLUMNS = ("variant", *INSTANCE_COLUMNS, "evaluations", "failure")
PROFILE_COLUMNS = ("noise", "sigma", "tau", "variant", "budget", "solved", "low", "high")
PROGRESS_POINTS = 60


def write_collected(study: Study, **header: Any) -> None:
    """`header` is kept in the summary's file too."""
    outputs, summary = Outputs(study), _empty_summary(study)
    write_csv(outputs.runs, (*RUN_COLUMNS, "file", "cut_off"), _run_rows(summary))
    write_csv(outputs.profiles, PROFILE_COLUMNS, _profile_rows(summary))
    summary.save(**header)


def _empty_summary(study: Study) -> Summary:
    grid = (len(study.sigma), len(study.noise), len(study.variants), len(study.problems))
    runs = (*grid, len(study.distributions) * len(study.seeds))
    return Summary(
        study,
        failures=[],
        n=np.zeros(len(study.problems), dtype=int),
        f0=np.zeros(len(study.problems)),
        evaluations=np.zeros(runs),
        solver_seconds=np.zeros(runs),
        failed=np.zeros(runs, dtype=bool),
        cut_off=np.zeros(runs, dtype=bool),
        gain=np.zeros(runs),
        improved=np.zeros((*runs[:2], *runs[3:]), dtype=bool),
        solved_at=np.zeros((len(study.tolerances), *runs)),
        solved_by_answer=np.zeros((len(study.tolerances), *runs), dtype=bool),
        progress=np.zeros((*grid, 3, PROGRESS_POINTS)),
        progress_budgets=np.geomspace(min(0.1, study.budget / 100), study.budget, PROGRESS_POINTS),
    )


def _run_rows(summary: Summary) -> Iterator[dict[str, Any]]:
    """The rows of runs.csv. On the way it fills the summary, a few files in memory at a time."""
    study = summary.study
    # For each problem, σ and noise: blocks of instances, each with one cell for each variant.
    blocks: dict[Any, dict[Any, list[Cell]]] = defaultdict(lambda: defaultdict(list))
    for cell in study.cells:
        block = study.distributions.index(cell.distribution), cell.seeds
        blocks[cell.problem.identity, cell.sigma, cell.noise][block].append(cell)

    axes = enumerate(study.problems), enumerate(study.sigma), enumerate(study.noise)
    for (p, problem), (s, sigma), (k, noise) in itertools.product(*axes):
        curves: list[list[Array]] = []
        for _, cells in sorted(blocks[problem.identity, sigma, noise].items()):
            stored = [read_runs(cell.path) for cell in cells]
            for seed in range(len(cells[0].seeds)):
                runs = [
                    file.runs[seed]
                    | {"problem": problem.label, "variant": cell.variant.name}
                    | {"file": cell.path.as_posix()}
                    for file, cell in zip(stored, cells, strict=True)
                ]
                traces = [file.progress[seed] for file in stored]
                curves.append(_add_instance(summary, (s, k, p, len(curves)), runs, traces))
                yield from runs
        quartiles: Array = np.quantile(np.array(curves), [0.25, 0.5, 0.75], axis=0)
        summary.progress[s, k, :, p] = quartiles.swapaxes(0, 1)


def _add_instance(
    summary: Summary,
    place: tuple[int, int, int, int],
    runs: list[dict[str, Any]],
    traces: list[tuple[Array, Array]],
) -> list[Array]:
    """Score all variants on one instance, and give their best f at the progress budgets."""
    s, k, p, instance = place
    if not summary.n[p]:
        summary.n[p], summary.f0[p] = runs[0]["n"], runs[0]["f0"]
    for run in runs:
        check_same_problem(summary.study.problems[p], summary.f0[p], run["f0"])
    # Machines may round f(x0) differently, and that is no progress.
    f0 = min(run["f0"] for run in runs)
    f_star = min(
        run[key] for run in runs for key in ("f_best", "f_final") if math.isfinite(run[key])
    )
    targets = profiles.target_value(f0, f_star, np.array(summary.study.tolerances))
    summary.improved[place] = f_star < f0
    for v, (run, trace) in enumerate(zip(runs, traces, strict=True)):
        at = (s, k, v, p, instance)
        summary.evaluations[at] = run["evaluations"]
        summary.cut_off[at] = run["cut_off"]
        summary.solver_seconds[at] = run["solver_seconds"]
        summary.solved_at[:, *at] = profiles.evaluations_to_reach(*trace, targets)
        summary.solved_by_answer[:, *at] = (run["f_final"] <= targets) & (not run["failure"])
        if run["f_best"] < f0:
            summary.gain[at] = (f0 - run["f_best"]) / (f0 - f_star)
        if run["failure"]:
            summary.failed[at] = True
            summary.failures.append({key: run[key] for key in FAILURE_COLUMNS})
    budgets = summary.progress_budgets * (summary.n[p] + 1)
    return [best[np.searchsorted(at, budgets, side="right") - 1] for at, best in traces]


def _profile_rows(summary: Summary) -> Iterator[dict[str, Any]]:
    study = summary.study
    budgets = profiles.budget_grid(study.budget)
    for noise, sigma, tau in itertools.product(study.noise, study.sigma, study.tolerances):
        for variant, costs in zip(study.variants, summary.costs(tau, sigma, noise), strict=True):
            solved = profiles.data_profile(costs, budgets)
            band = profiles.bootstrap_band(costs, budgets)
            for numbers in np.column_stack([budgets, solved, *band]).tolist():
                values = (noise, sigma, tau, variant.name, *numbers)
                yield dict(zip(PROFILE_COLUMNS, values, strict=True))
