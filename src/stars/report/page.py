"""report.html: a study's findings, figures and tables in one file that needs no network."""

import base64
import json
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from stars._files import write_text
from stars.analysis.claims import claim_sentences
from stars.analysis.results import Results
from stars.analysis.steps import step_warnings
from stars.report.figure_kinds import caption
from stars.report.findings import caveats, failure_counts, findings, flat_lines
from stars.report.formats import for_reading, read_spreadsheet
from stars.report.incumbents import incumbent_findings
from stars.report.outputs import Outputs
from stars.report.reference import comparison_sentence
from stars.report.results_table import result_blocks
from stars.report.returned_page import returned_section
from stars.report.specs import SAMPLED
from stars.report.table_kinds import chosen_table
from stars.study.axes import budget_text, budget_words
from stars.study.settings import Setting, main_settings, settings

TEXT_COLUMNS = ("variant", "against", "problem", "failure", "source", "beaten_by", "best_peer")
# The report keeps "ahead" and "behind" for the paired test. These tables only compare means.
UNTESTED = ("verdicts", "verdict_counts", "standing")
PLAINER = {"ahead": "better", "behind": "worse", "ahead_of_unseeded": "better_than_unseeded"}


def write_report(results: Results) -> None:
    study = results.study
    outputs = Outputs(study)
    tables = {
        path.stem: read_spreadsheet(path)
        for path in outputs.all_files
        if path == outputs.table(f"{path.stem}.csv")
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
        "embedded": _embedded,
        "readable": _readable,
        "in_words": lambda budget: budget_words(budget_text(budget)),
    }
    provenance = json.loads(outputs.provenance.read_bytes())
    page = environment.get_template("report.html").render(
        study=study,
        outputs=outputs,
        returned=returned_section(results) if outputs.has_returned else None,
        caveats=caveats(results) + step_warnings(study, tables.get("table1", [])),
        chosen_tables={keys["name"]: chosen_table(results, keys)[1] for keys in study.tables},
        headline=_headline(results),
        findings=findings(results),
        incumbents=incumbent_findings(results),
        figure_caption=partial(caption, results),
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


def _headline(results: Results) -> list[tuple[Path, str]]:
    """The figures that show what the study varies, with their captions."""
    study, outputs = results.study, Outputs(results.study)
    counted = _counted(results, main_settings(settings(study)), SAMPLED)
    profiles = f"Data profiles: the share of instances solved within a budget. {counted}"
    figures = [
        (study.theory, outputs.figure("theory"), "The paper's theorems, measured."),
        (outputs.scaled_families, outputs.figure("scaling"), "Cost against the size n."),
        (outputs.sigma_series, outputs.figure("noise"), "The share solved against σ."),
        (True, outputs.figure1, profiles),
    ]
    return [(stem, caption) for present, stem, caption in figures if present]


def _verdicts(outputs: Outputs, tables: dict[str, list[dict[str, Any]]]) -> dict[str, list[str]]:
    study, found = outputs.study, {}
    if study.theory:
        held = [float(row["aligned"]) >= float(row["bound"]) for row in tables["alignment"]]
        found["Theory"] = [
            f"The chance of a well-aligned sketch meets the Gaussian theorem's bound in "
            f"{sum(held)} of {len(held)} cases."
        ]
    if outputs.has_claims:
        found["The paper's claims"] = claim_sentences(study, tables["claims"])
    for committed in outputs.reference:
        found["Reproduction"] = [comparison_sentence(study, tables["reference"], committed)]
    return found
