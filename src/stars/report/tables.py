"""The tables that come from a study's runs."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stars._files import write_text
from stars.analysis import comparisons
from stars.analysis.claims import claim_rows, claim_sentences
from stars.analysis.results import Results
from stars.report import reference
from stars.report.collect import INSTANCE_COLUMNS, run_rows
from stars.report.findings import FAILURE_KIND, caveats, failure_counts
from stars.report.formats import write_for_reading, write_spreadsheet, write_table
from stars.report.incumbents import different_rankings
from stars.report.outputs import Outputs
from stars.report.results_table import write_results
from stars.report.returned_tables import write_returned_tables
from stars.report.table_kinds import chosen_table
from stars.report.variants import variant_rows
from stars.study.settings import main_settings, settings

FAILURE_COLUMNS = ("variant", *INSTANCE_COLUMNS, "evaluations", "failure")


def write_tables(results: Results) -> None:
    """What a user must not miss goes to the console too."""
    study = results.study
    outputs = Outputs(study)
    write_table(outputs.table("variants"), variant_rows(study))
    if outputs.has_returned:
        write_returned_tables(results)
    write_results(outputs.table("results"), results)
    for sentence in [*caveats(results), *different_rankings(results)]:
        print(f"Note: {sentence}")
    _write_failures(outputs, results)
    if outputs.scaled_families:
        write_table(outputs.table("scaling"), scaling_rows(results))
    for keys in study.tables:
        rows, block = chosen_table(results, keys)
        stem = outputs.table(keys["name"])
        if not any(row.get("runs", 1) for row in rows):
            print(f"Warning: the table {keys['name']} is empty. {block.note}")
        write_spreadsheet(Path(f"{stem}.csv"), list(rows[0] if rows else comparisons.COLUMNS), rows)
        write_text(Path(f"{stem}.md"), block.as_markdown())
        write_text(Path(f"{stem}.tex"), block.as_latex())
    if outputs.has_claims:
        claims = claim_rows(results)
        write_table(outputs.table("claims"), claims)
        print(*claim_sentences(study, claims), sep="\n")
    for committed in outputs.reference:
        rows = reference.comparison_rows(study, outputs.profiles, committed)
        write_table(outputs.table("reference"), rows, reference.COLUMNS)
        print(reference.comparison_sentence(study, rows, committed))


def _write_failures(outputs: Outputs, results: Results) -> None:
    columns = [*FAILURE_COLUMNS, *("budget", "transform") * outputs.has_returned]
    counts = failure_counts(results)
    failed = [row for row in run_rows(results, columns) if row["failure"]] if counts else []
    write_spreadsheet(outputs.table("failures.csv"), columns, failed)
    write_for_reading(outputs.table("failures"), counts, (*FAILURE_KIND, "runs"))
    if failed:
        print(f"The failed runs are listed in {outputs.table('failures.csv')}")


def scaling_rows(results: Results) -> list[dict[str, Any]]:
    """For problems at several sizes: medians over the instances of the main settings."""
    study, rows, choice = results.study, [], results.everything()
    for family in Outputs(study).scaled_families:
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
