"""report.html: a study's findings, figures and tables in one file that needs no network."""

import base64
import json
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from stars._files import write_text
from stars.analysis.choice import SAMPLED
from stars.analysis.problem_table import step_warnings
from stars.analysis.results import Results
from stars.analysis.run_table import ALL, FEASIBLE, HELD_OUT, part_titles
from stars.analysis.scores import captions, solved_column
from stars.analysis.summaries import failure_counts
from stars.report.figure_kinds import figure_caption
from stars.report.findings import (
    caveats,
    claim_sentences,
    findings,
    flat_lines,
    incumbent_findings,
    leaders,
    paired_test_sentences,
    score_caveats,
)
from stars.report.formats import Block, Pivot, for_reading, read_spreadsheet
from stars.report.outputs import StudyFiles, incumbent_stem, problem_stem, profile_stem
from stars.report.reference import reference_sentence
from stars.report.table_kinds import chosen_table
from stars.report.tables import result_blocks
from stars.study.axes import budget_text, budget_words
from stars.study.settings import Setting, main_settings, pages, settings

TEXT_COLUMNS = ("variant", "against", "problem", "failure", "source", "beaten_by", "best_peer")
# The report keeps "ahead" and "behind" for the paired test. These tables only compare means.
UNTESTED = ("verdicts", "verdict_counts", "standing")
PLAINER = {"ahead": "better", "behind": "worse", "ahead_of_unseeded": "better_than_unseeded"}
# The tables that the sentences on the returned points are made from.
IN_SENTENCES = ("scores", "comparisons", "problems", "values", "verdicts", "standing")


def write_report(results: Results) -> None:
    study = results.study
    outputs = StudyFiles(study)
    # Other jobs have built the tables, some at great cost, so their files are read here.
    tables = {
        one.name: read_spreadsheet(study.folder / f"{one.stem}.csv")
        for one in outputs.outputs
        if one.is_table
    }
    for row in (row for name in UNTESTED for row in tables.get(name, [])):
        plain = {
            PLAINER.get(key, key): PLAINER.get(text, text) if key == "verdict" else text
            for key, text in row.items()
        }
        row.clear()
        row.update(plain)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {
        "embedded": lambda stem: _embedded(study.folder / stem),
        "readable": _readable,
        "in_words": lambda budget: budget_words(budget_text(budget)),
    }
    provenance = json.loads(outputs.provenance.read_bytes())
    page = environment.get_template("report.html").render(
        study=study,
        titles={one.name: one.title for one in outputs.outputs if one.is_table and one.title},
        figures={one.stem for one in outputs.outputs if not one.is_table},
        pages=pages(study),
        profile_stem=partial(profile_stem, study),
        problem_stem=partial(problem_stem, study),
        incumbent_stem=incumbent_stem(study),
        returned=returned_section(results) if study.scores_returned else None,
        caveats=caveats(results) + step_warnings(study, tables.get("table1", [])),
        chosen_tables={keys["name"]: chosen_table(results, keys)[1] for keys in study.tables},
        headline=_headline(results, outputs),
        findings=findings(results),
        incumbents=incumbent_findings(results),
        figure_caption=partial(figure_caption, results),
        counted=partial(_counted, results),
        main=main_settings(settings(study)),
        results=partial(result_blocks, results),
        flat_lines=partial(flat_lines, results),
        failures=failure_counts(results),
        runs=results.table,
        verdicts=_verdicts(outputs, tables),
        tables=tables,
        provenance=provenance,
        config=json.dumps(provenance["config"], indent=1, ensure_ascii=False),
    )
    write_text(outputs.report, page)


def _counted(results: Results, page: list[Setting], progress: str, ratios: bool = False) -> str:
    choice = results.everything(progress=progress)
    captions = [results.for_profile(choice, setting, ratios).caption for setting in page]
    return " ".join([*captions, results.lacking_history(choice, page)]).strip()


def _embedded(stem: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(Path(f"{stem}.png").read_bytes()).decode()


def _readable(rows: list[dict[str, Any]]) -> tuple[list[str], list[list[str]], list[bool]]:
    """Rows that were read from a CSV file, with their numbers as numbers again."""
    columns = {column: _typed(column, [row[column] for row in rows]) for column in rows[0]}
    typed = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return for_reading(typed, list(columns))


def _typed(column: str, cells: list[Any]) -> list[Any]:
    for kind in () if column in TEXT_COLUMNS else (int, float):
        with suppress(ValueError):
            return [None if cell == "" else kind(cell) for cell in cells]
    return cells


def _headline(results: Results, files: StudyFiles) -> list[tuple[str, str]]:
    """The figures that show what the study varies, with their captions."""
    counted = _counted(results, main_settings(settings(results.study)), SAMPLED)
    profiles = f"Data profiles: the fraction of instances solved within a budget. {counted}"
    titled = [(one.stem, one.title) for one in files.outputs if one.title and not one.is_table]
    return [*titled, ("figure1", profiles)]


def _verdicts(outputs: StudyFiles, tables: dict[str, list[dict[str, Any]]]) -> dict[str, list[str]]:
    study, found = outputs.study, {}
    if study.theory:
        held = [float(row["aligned"]) >= float(row["bound"]) for row in tables["alignment"]]
        found["Theory"] = [
            f"The chance of a well-aligned sketch meets the Gaussian theorem's bound in "
            f"{sum(held)} of {len(held)} cases."
        ]
    if study.has_claims:
        found["The paper's claims"] = claim_sentences(study, tables["claims"])
    for committed in outputs.reference:
        found["Reproduction"] = [reference_sentence(study, tables["reference"], committed)]
    return found


def returned_section(results: Results) -> dict[str, Any]:
    study, runs = results.study, results.table
    outputs = StudyFiles(study).of_rule("tables")
    tables = {one.name: one.build(results).rows for one in outputs if one.name in IN_SENTENCES}
    sentences = {
        "By the returned point": leaders(results, tables),
        "Paired tests over the functions, with all settings pooled": paired_test_sentences(tables),
        "Keep in mind": score_caveats(tables),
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
    grid = Pivot(rows, "variant", "budget")
    budgets = grid.columns

    def text(row: Mapping[str, Any], column: str, form: str) -> str:
        if row.get(column) is None:
            return "–"
        has_fewer_seeds = row["seeds"] is not None and row["seeds"] < len(study.seeds)
        return format(row[column], form) + ("*" if has_fewer_seeds else "")

    columns = (
        [text(row, *shape) for row in grid.column(budget)]
        for shape in measures.values()
        for budget in budgets
    )
    body = grid.body(columns, str)
    units = "as evaluations / batch size" if "/" in budgets[0] else "in units of n + 1"
    note = f"{part_titles(study)[part]}, with budgets {units}. {captions(results.table, part)}"
    if any(cell.endswith("*") for row in body for cell in row[1:]):
        note += " * marks fewer seeds than the study's."
    header = [f"at {budget}" if len(budgets) == 1 else budget for budget in budgets] * len(measures)
    groups = [("", 1), *((title, len(budgets)) for title in measures)]
    return Block(groups=groups, header=["variant", *header], rows=body, note=note)
