"""The report's section on the returned points."""

from typing import Any

from stars.analysis.results import Results
from stars.analysis.run_scores import FEASIBLE
from stars.analysis.run_table import ALL, HELD_OUT, part_titles
from stars.analysis.scores import captions, solved_column
from stars.report import returned_findings
from stars.report.formats import Block
from stars.report.outputs import Outputs
from stars.report.returned_tables import table_rows


def returned_section(results: Results) -> dict[str, Any]:
    study, runs = results.study, results.table
    names = [name for name in Outputs(study).returned_tables if name != "scores_by_noise"]
    tables = table_rows(results, names)
    sentences = {
        "By the returned point": returned_findings.leaders(results, tables),
        "Paired tests over the functions, with all settings pooled": returned_findings.tests(
            tables
        ),
        "Keep in mind": returned_findings.caveats(tables),
    }
    by_part = {
        part: [row for row in tables["scores"] if row["part"] == part] for part in (ALL, HELD_OUT)
    }
    return {
        "counted": captions(runs, ALL),
        "constrained": bool(runs[FEASIBLE].count()),
        "findings": {heading: texts for heading, texts in sentences.items() if texts},
        "blocks": [_block(results, part, rows) for part, rows in by_part.items() if rows],
    }


def _block(results: Results, part: str, rows: list[dict[str, Any]]) -> Block:
    """A row for each variant, and under each measure a column for each budget."""
    study, tau = results.study, results.study.main_tolerance
    measures = {
        f"% solved, τ = {tau:g}": (solved_column(tau), ".0f"),
        "Digits gained": ("digits", ".1f"),
        "% worse than x₀": ("percent_worse", ".1f"),
    }
    if FEASIBLE in rows[0]:
        measures["% feasible"] = (FEASIBLE, ".0f")
    cells = {(row["variant"], row["budget"]): row for row in rows}
    budgets = list(dict.fromkeys(budget for _, budget in cells))

    def text(name: str, budget: str, column: str, form: str) -> str:
        row = cells.get((name, budget))
        if row is None or row[column] is None:
            return "–"
        fewer = row["seeds"] is not None and row["seeds"] < len(study.seeds)
        return format(row[column], form) + "*" * fewer

    body = [
        [name, *(text(name, budget, *shape) for shape in measures.values() for budget in budgets)]
        for name in dict.fromkeys(name for name, _ in cells)
    ]
    units = "as evaluations / batch size" if "/" in budgets[0] else "in units of n + 1"
    note = f"{part_titles(study)[part]}, with budgets {units}. {captions(results.table, part)}"
    if any(cell.endswith("*") for row in body for cell in row[1:]):
        note += " * marks fewer seeds than the study's."
    header = [f"at {budget}" if len(budgets) == 1 else budget for budget in budgets] * len(measures)
    groups = [("", 1), *((title, len(budgets)) for title in measures)]
    return Block(groups=groups, header=["variant", *header], rows=body, note=note)
