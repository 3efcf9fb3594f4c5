"""Writing the tables of the returned points."""

from typing import Any

import pandas as pd

from stars.analysis.outputs import Outputs
from stars.analysis.returned import findings, scores, values, verdicts
from stars.analysis.returned.collect import PLACE
from stars.analysis.returned.runs import load_returned, scored_runs
from stars.analysis.table_formats import write_table
from stars.experiment import stored_rows
from stars.experiment.study import Study, budget_text

# For tables that may have no row.
COLUMNS = {"standing": ("part", "variant", "settings"), "failures": (*PLACE, "failure")}
COLUMNS |= {"verdicts": ("part", "problem", "verdict"), "verdict_counts": ("part", "rows")}


def table_rows(study: Study, runs: pd.DataFrame, names: list[str]) -> findings.Tables:
    makers = {
        "scores": scores.score_rows,
        "scores_by_noise": scores.noise_rows,
        "problems": lambda study, runs: scores.problem_rows(runs),
        "values": values.value_rows,
        "verdicts": verdicts.verdict_rows,
        "verdict_counts": verdicts.count_rows,
        "standing": values.standing_rows,
        "failures": _failure_rows,
    }
    return {name: makers[name](study, runs) for name in names}


def write_returned_tables(study: Study) -> None:
    outputs, returned = Outputs(study), load_returned(study)
    stored_rows.save(outputs.returned, returned)
    tables = table_rows(study, scored_runs(study, returned), outputs.returned_tables)
    for name, rows in tables.items():
        write_table(outputs.table(name), rows, () if rows else COLUMNS[name])
    print(*findings.leaders(study, tables), sep="\n")
    for sentence in findings.caveats(tables):
        print(f"Note: {sentence}")
    if tables.get("failures"):
        print(f"The failed runs are listed in {outputs.table('failures')}.md")


def _failure_rows(study: Study, runs: pd.DataFrame) -> list[dict[str, Any]]:
    rows = [
        run
        | run["noise"]._asdict()
        | {"problem": run["label"], "budget": budget_text(run["budget"])}
        for run in runs[runs.failed].to_dict("records")
    ]
    return [{key: row[key] for key in COLUMNS["failures"]} for row in rows]
