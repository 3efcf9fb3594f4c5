"""Checking a study's runs against its problems, and writing runs.csv and profiles.csv."""

from collections.abc import Iterator
from typing import Any

from stars.analysis.results import PROFILE_COLUMNS, Results
from stars.report.formats import write_csv
from stars.report.outputs import Outputs
from stars.runs.facts import computed_runs, gather
from stars.study.axes import budget_text
from stars.study.settings import settings
from stars.study.study import Study

INSTANCE_COLUMNS = ("problem", "n", "noise", "distribution", "sigma", "seed")
OUTCOME_COLUMNS = ("evaluations", "f0", "f_best", "f_final", "failure")
RUN_COLUMNS = (*INSTANCE_COLUMNS, "variant", *OUTCOME_COLUMNS, "file", "cut_off")
# The paper's study has one value of each.
FURTHER_COLUMNS = ("budget", "transform", "final_stderr", "stored")


def write_collected(study: Study) -> None:
    outputs, computed = Outputs(study), list(computed_runs(study.cells))
    results = Results(study, gather(study, computed), computed)
    columns = [*RUN_COLUMNS, *FURTHER_COLUMNS * outputs.has_returned]
    write_csv(outputs.runs, columns, run_rows(results, columns))
    everything = settings(study)
    choices = [results.everything(tau) for tau in study.tolerances]
    rows = (
        row
        for setting in everything
        for choice in choices
        for row in results.profile_rows(choice, setting, "budget")
    )
    write_csv(outputs.profiles, [*PROFILE_COLUMNS, *results.further_columns(everything[0])], rows)
    results.save(computed)


def run_rows(results: Results, columns: list[str]) -> Iterator[dict[str, Any]]:
    """In each problem's own sign. What a stored row lacks stays empty."""
    runs = results.runs.astype({"evaluations": "Int64"})
    table = runs.assign(budget=runs.budget.map(budget_text))[columns].astype(object)
    yield from table.where(table.notna(), None).to_dict("records")
