"""report.html: a study's findings, figures and tables in one file that needs no network."""

import base64
import json
from collections import Counter
from pathlib import Path
from typing import Any

import jinja2

from stars._files import write_text
from stars.analysis.outputs import Outputs
from stars.analysis.reference import comparison_sentence
from stars.analysis.table_formats import read_csv, shown
from stars.experiment.study import Study

TEXT_COLUMNS = ("variant", "problem", "failure")


def write_report(study: Study) -> None:
    outputs = Outputs(study)
    tables = {
        path.stem: read_csv(path)
        for path in outputs.all_files
        if path == outputs.table(f"{path.stem}.csv")
    }
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"embedded": _embedded, "cell": _cell}
    provenance = json.loads(outputs.provenance.read_bytes())
    page = environment.get_template("report.html").render(
        study=study,
        outputs=outputs,
        runs=sum(len(cell.seeds) for cell in study.cells),
        headline=_headline(outputs),
        findings=_findings(study, tables),
        tables=tables,
        provenance=provenance,
        config=json.dumps(provenance["config"], indent=1, ensure_ascii=False),
    )
    write_text(outputs.report, page)


def _embedded(stem: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(Path(f"{stem}.png").read_bytes()).decode()


def _cell(text: str, column: str) -> str:
    if column in TEXT_COLUMNS or text.isdigit():
        return text
    try:
        return shown(float(text))
    except ValueError:
        return text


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


def _findings(study: Study, tables: dict[str, list[dict[str, Any]]]) -> list[str]:
    findings = []
    if study.theory:
        held = [float(row["aligned"]) >= float(row["bound"]) for row in tables["alignment"]]
        findings.append(
            f"The chance of a well-aligned sketch meets the Gaussian theorem's bound in "
            f"{sum(held)} of {len(held)} cases."
        )
    for noise in study.noise:
        panel = (noise, study.main_sigma, study.main_tolerance)
        shares = {
            row["variant"]: float(row[f"solved_at_{study.budget:g}"])
            for row in tables["results"]
            if (row["noise"], float(row["sigma"]), float(row["tau"])) == panel
        }
        leaders = sorted(shares.items(), key=lambda item: -item[1])[:3]
        findings.append(
            f"Most solved under {noise} noise (σ = {panel[1]:g}, τ = {panel[2]:g}, full budget): "
            + ", ".join(f"{name} {share:.1%}" for name, share in leaders)
            + "."
        )
    findings += [f"{row['claim']}: {row['verdict']}." for row in tables.get("claims", [])]
    if "reference" in tables:
        findings.append(comparison_sentence(tables["reference"]))
    failed = Counter(row["variant"] for row in tables["failures"])
    findings += [f"{name} raised an error in {count} runs." for name, count in failed.items()]
    return findings
