"""The tables that come from a study's runs."""

import itertools
from typing import Any

import numpy as np

from stars.analysis import reference
from stars.analysis.claims import claim_rows, claim_sentences
from stars.analysis.collect import FAILURE_COLUMNS
from stars.analysis.findings import FAILURE_KIND, caveats, failure_counts
from stars.analysis.outputs import Outputs
from stars.analysis.results_table import write_results
from stars.analysis.returned.tables import write_returned_tables
from stars.analysis.summary import Summary
from stars.analysis.table_formats import write_for_reading, write_spreadsheet, write_table
from stars.analysis.variants import variant_rows
from stars.experiment.study import Study


def write_tables(study: Study) -> None:
    """What a user must not miss goes to the console too."""
    outputs = Outputs(study)
    write_table(outputs.table("variants"), variant_rows(study))
    if outputs.has_returned:
        write_returned_tables(study)
    if study.has_profiles:
        _write_profile_tables(outputs, Summary.load(study))


def _write_profile_tables(outputs: Outputs, summary: Summary) -> None:
    study = summary.study
    write_results(outputs.table("results"), summary)
    write_spreadsheet(outputs.table("failures.csv"), FAILURE_COLUMNS, summary.failures)
    write_for_reading(outputs.table("failures"), failure_counts(summary), (*FAILURE_KIND, "runs"))
    for sentence in caveats(summary):
        print(f"Note: {sentence}")
    if summary.failures:
        print(f"The failed runs are listed in {outputs.table('failures.csv')}")
    if outputs.scaled_families:
        write_table(outputs.table("scaling"), scaling_rows(summary))
    if outputs.has_claims:
        claims = claim_rows(summary)
        write_table(outputs.table("claims"), claims)
        print(*claim_sentences(study, claims), sep="\n")
    for committed in outputs.reference:
        rows = reference.comparison_rows(study, outputs.profiles, committed)
        write_table(outputs.table("reference"), rows, reference.COLUMNS)
        print(reference.comparison_sentence(study, rows, committed))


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
