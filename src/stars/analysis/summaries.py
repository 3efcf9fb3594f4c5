"""The summaries of a study's profiles: fractions solved, cost against n, and failures."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from stars.analysis import profiles
from stars.analysis.results import Results
from stars.analysis.selection import weighted_mean
from stars.study.settings import Setting, main_settings, settings
from stars.study.study import Study

FAILURE_KIND = ("variant", "problem", "failure")
BY_ANSWER = "solved_by_returned_point"
F_STAR = {"reached": "the best reached on the instance", "known": "that of the scores"}


def scaling_rows(results: Results) -> list[dict[str, Any]]:
    """For problems at several sizes: medians over the instances of the main settings."""
    study, rows, choice = results.study, [], results.everything()
    for family in study.scaled_families:
        members = [problem for problem in study.problems if problem.family == family]
        shown = main_settings(settings(study, members))
        runs = pd.concat([results.for_profile(choice, setting).runs for setting in shown])
        runs = runs[runs.identity.isin([problem.identity for problem in members])]
        for name in study.variant_names:
            for (n, _), own in runs[runs.variant == name].groupby(["n", "p"]):
                each = 1e6 * own.solver_seconds / own.evaluations.clip(lower=1)
                rows.append(
                    {"problem": family, "variant": name, "n": int(n)}
                    | {"solved": float(np.isfinite(own.solved_at).mean())}
                    | {"evaluations_to_solve": float(np.median(own.solved_at))}
                    | {"solver_seconds": float(np.median(own.solver_seconds))}
                    | {"solver_microseconds_per_evaluation": float(np.median(each))}
                )
    return rows


def failure_counts(results: Results) -> list[dict[str, Any]]:
    failed = results.table[results.table.failed]
    counts = Counter(zip(*(failed[key] for key in FAILURE_KIND), strict=True))
    return [dict(zip(FAILURE_KIND, key, strict=True), runs=count) for key, count in counts.items()]


def solved_by_variant(results: Results, tau: float, setting: Setting) -> dict[str, dict[str, Any]]:
    """For each variant: the fraction solved at a few budgets, and by the point that it returned."""
    budgets = profiles.table_budgets(results.longest(setting))
    return {
        name: {
            f"solved_at_{budget:g}": weighted_mean(runs, runs.cost <= budget) for budget in budgets
        }
        | {BY_ANSWER: weighted_mean(runs, "answered"), "failed_runs": int(runs.failed.sum())}
        for name, runs in results.by_variant(results.everything(tau), setting)
    }


def result_rows(results: Results) -> list[dict[str, Any]]:
    study = results.study
    # The scores have a fraction by the returned point too, which may be against another f*.
    f_star = {"f_star": F_STAR[study.f_star]} if study.scores_returned else {}
    rows = [
        {"noise": setting.noise, "sigma": setting.sigma, "tau": tau, "variant": name}
        | fractions
        | results.further_columns(setting)
        | f_star
        for setting in settings(study)
        for tau in study.tolerances
        for name, fractions in solved_by_variant(results, tau, setting).items()
    ]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    budgets = sorted(
        (key for key in columns if key.startswith("solved_at_")), key=lambda key: float(key[10:])
    )
    return [dict.fromkeys([*columns[:4], *budgets]) | row for row in rows]


def variant_rows(study: Study) -> list[dict[str, Any]]:
    return [{"variant": one.name, "description": one.describe()} for one in study.all_variants]
