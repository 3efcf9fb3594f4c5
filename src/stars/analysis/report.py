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
from stars.analysis.findings import failure_counts, findings, flat_lines
from stars.analysis.outputs import Outputs
from stars.analysis.reference import comparison_sentence
from stars.analysis.results_table import result_blocks
from stars.analysis.returned.page import returned_section
from stars.analysis.summary import Summary
from stars.analysis.table_formats import for_reading, read_spreadsheet
from stars.experiment.storage import check_same_problem
from stars.experiment.study import Study

TEXT_COLUMNS = ("variant", "problem", "failure", "source", "beaten_by", "best_peer")


def write_report(study: Study) -> None:
    outputs = Outputs(study)
    tables = {
        path.stem: read_spreadsheet(path)
        for path in outputs.all_files
        if path == outputs.table(f"{path.stem}.csv")
    }
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"embedded": _embedded, "readable": _readable}
    provenance = json.loads(outputs.provenance.read_bytes())
    page = environment.get_template("report.html").render(
        study=study,
        outputs=outputs,
        returned=returned_section(study) if outputs.has_returned else None,
        **(_profile_section(outputs, tables) if study.has_profiles else {}),
        runs=sum(len(cell.seeds) for cell in study.cells),
        verdicts=_verdicts(outputs, tables),
        tables=tables,
        provenance=provenance,
        config=json.dumps(provenance["config"], indent=1, ensure_ascii=False),
    )
    write_text(outputs.report, page)


def _profile_section(outputs: Outputs, tables: dict[str, list[dict[str, Any]]]) -> dict[str, Any]:
    summary = Summary.load(outputs.study)
    # Table 1 evaluates each problem afresh, so it can show that all stored runs are stale.
    for problem, f0, row in zip(outputs.study.problems, summary.f0, tables["table1"], strict=True):
        check_same_problem(problem, f0, float(row["f0"]))
    return {
        "headline": _headline(outputs),
        "findings": findings(summary),
        "results": partial(result_blocks, summary),
        "flat_lines": partial(flat_lines, summary),
        "failures": failure_counts(summary),
    }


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


def _headline(outputs: Outputs) -> list[tuple[Path, str]]:
    """The figures that show what the study varies, with their captions."""
    study = outputs.study
    figures = [
        (study.theory, outputs.figure("theory"), "The paper's theorems, measured."),
        (outputs.scaled_families, outputs.figure("scaling"), "Cost against the size n."),
        (len(study.sigma) > 1, outputs.figure("noise"), "The share solved against σ."),
        (True, outputs.figure1, "Data profiles: the share of instances solved within a budget."),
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
