"""The tables that come from a study's runs."""

import itertools
from typing import Any

import numpy as np

from stars.analysis import profiles, reference
from stars.analysis.claims import claim_rows
from stars.analysis.collect import FAILURE_COLUMNS
from stars.analysis.outputs import Outputs
from stars.analysis.summary import Summary
from stars.analysis.table_formats import write_table
from stars.experiment.study import Study


def write_tables(study: Study) -> None:
    outputs, summary = Outputs(study), Summary.load(study)
    write_table(outputs.table("results"), result_rows(summary))
    write_table(outputs.table("failures"), summary.failures, FAILURE_COLUMNS)
    if summary.failures:
        print(f"{len(summary.failures)} runs failed; see {outputs.table('failures')}.md")
    if outputs.scaled_families:
        write_table(outputs.table("scaling"), scaling_rows(summary))
    if outputs.has_claims:
        claims = claim_rows(summary)
        write_table(outputs.table("claims"), claims)
        for row in claims:
            print(f"Claim {row['no']}, {row['verdict']}: {row['claim']}")
    for committed in outputs.reference:
        rows = reference.comparison_rows(outputs.profiles, committed)
        write_table(outputs.table("reference"), rows, reference.COLUMNS)
        print(reference.comparison_sentence(rows))


def result_rows(summary: Summary) -> list[dict[str, Any]]:
    """The share solved at a few budgets, and by the point that each run returned."""
    study, rows = summary.study, []
    budgets = np.array([*(b for b in profiles.TABLE_BUDGETS if b < study.budget), study.budget])
    failed = [(run["noise"], run["sigma"], run["variant"]) for run in summary.failures]
    for noise, sigma, tau in itertools.product(study.noise, study.sigma, study.tolerances):
        by_answer = summary.solved_by_answer[summary.panel(tau, sigma, noise)]
        for v, costs in enumerate(summary.costs(tau, sigma, noise)):
            name, shares = study.variants[v].name, profiles.data_profile(costs, budgets).tolist()
            rows.append(
                {"noise": noise, "sigma": sigma, "tau": tau, "variant": name}
                | {f"solved_at_{b:g}": share for b, share in zip(budgets, shares, strict=True)}
                | {"solved_by_returned_point": float(by_answer[v].mean())}
                | {"failed_runs": failed.count((noise, sigma, name))}
            )
    return rows


def scaling_rows(summary: Summary) -> list[dict[str, Any]]:
    """For problems at several sizes: medians over all instances at the main σ and τ."""
    study, rows = summary.study, []
    t, s, _ = summary.panel(study.main_tolerance, study.main_sigma, study.noise[0])
    for family in Outputs(study).scaled_families:
        members = [p for p, problem in enumerate(study.problems) if problem.family == family]
        members.sort(key=lambda p: summary.n[p])
        for (v, variant), p in itertools.product(enumerate(study.variants), members):
            solved_at = summary.solved_at[t, s, :, v, p]
            spent = np.maximum(summary.evaluations[s, :, v, p], 1)
            seconds = summary.solver_seconds[s, :, v, p]
            rows.append(
                {"problem": family, "variant": variant.name, "n": int(summary.n[p])}
                | {"solved": float(np.isfinite(solved_at).mean())}
                | {"evaluations_to_solve": float(np.median(solved_at))}
                | {"solver_seconds": float(np.median(seconds))}
                | {"solver_microseconds_per_evaluation": float(np.median(1e6 * seconds / spent))}
            )
    return rows
