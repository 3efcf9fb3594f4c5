"""Making again, from an archive's config and runs, all that its tables and `load_study` show."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stars._errors import StarsError
from stars._yaml import read_yaml
from stars.analysis.results import Results
from stars.pipeline import jobs
from stars.pipeline.loading import load_folder
from stars.pipeline.recheck import DIFFERS, EXACT, STATISTICAL, UNDECIDED, Finding
from stars.report.formats import read_csv
from stars.report.outputs import SUMMARY, Outputs
from stars.runs.files import read_runs
from stars.study import stored_results
from stars.study.config import load_study
from stars.study.entries import as_list
from stars.study.stored_results import Returned
from stars.study.study import Study

# Another processor may round f(x0), and what is made of it, differently.
ROUNDING = 1e-9
NUMBER = re.compile(r"\d+(?:\.\d+)?")


def compare(study: Study, config: Path, archived: Results, old: Path, advice: str) -> list[Finding]:
    """`old` is the archived folder of outputs. With `advice`, another release has written it."""
    try:
        findings = list(_config(study, config, old, advice))
        for problem in study.problems:
            if "cutest" in problem.source:
                jobs.compile_cutest(study, problem.cutest_cache.name)
        jobs.collect(study)
        jobs.tables(study)
        if Outputs(study).problem_table_files:
            jobs.problem_table(study)
        return [*findings, *_scores(study, archived, old), *_tables(study, old, advice)]
    except StarsError as error:
        return [Finding(DIFFERS, f"the tables cannot be remade: {error}")]


def _config(study: Study, config: Path, old: Path, advice: str) -> Iterator[Finding]:
    described = _without_code(study.description)
    resolved = _without_code(load_study(read_yaml(config) | study.files).description)
    if keys := [key for key in resolved if not _close(resolved[key], described[key])]:
        yield _unlike(f"{config.name} gives other {', '.join(keys)} than the study has", advice)
    recorded = json.loads((old / "provenance.json").read_bytes())["config"]
    if not _close(_without_code(Study.from_description(recorded).description), described):
        yield Finding(DIFFERS, "provenance.json describes another study")
    for cell in study.stored_cells:
        if not _close(read_runs(cell.path).settings, cell.settings):
            yield Finding(DIFFERS, f"{cell.path} holds the runs of other settings")


def _without_code(description: dict[str, Any]) -> dict[str, Any]:
    """The digests of code depend on the release, and computing runs again checks the code."""
    plain = json.loads(json.dumps(description))
    parts = [plain[key] for key in ("problems", "variants")] + [plain["own_noises"].values()]
    for entry in (entry for part in parts for entry in part):
        entry.update(code="", minimum=None)
    for entry in [*plain["figures"], *plain["tables"]]:
        entry["tau"] = as_list(entry.get("tau"))
    return plain | {"transform_code": "", "files_digest": ""}


def _scores(study: Study, archived: Results, old: Path) -> Iterator[Finding]:
    """What `load_study` takes from elsewhere than the run files."""
    remade, outputs = load_folder(study.folder), Outputs(study)
    shown = [
        [_without_versions(one.facts), one.table[["violation", "stored"]].to_dict("list")]
        for one in (archived, remade)
    ]
    if not _close(*shown):
        yield Finding(DIFFERS, f"{SUMMARY.as_posix()} is not what the problems and runs give")
    if outputs.has_returned:
        rows = (
            stored_results.load(folder / stored_results.FILE_NAME) for folder in (old, study.folder)
        )
        if not _close(*map(_without_versions, rows)):
            yield Finding(DIFFERS, f"{stored_results.FILE_NAME} is not what the runs give")


def _without_versions(rows: Returned) -> list[Any]:
    entries = {name: facts["entry"] for name, facts in rows.variants.items()}
    # Two builds of zlib may pack one history differently.
    answers = [
        {key: value.tobytes() if hasattr(value, "shape") else value for key, value in run.items()}
        for run in map(stored_results.Answer.as_run, rows.answers)
    ]
    # The probes have a tolerance of their own, and no score depends on them.
    problems = {name: facts | {"probes": None} for name, facts in rows.problems.items()}
    return [problems, entries, answers]


def _tables(study: Study, archived: Path, advice: str) -> Iterator[Finding]:
    outputs = Outputs(study)
    remade = [outputs.runs, outputs.profiles, *outputs.table_files, *outputs.problem_table_files]
    names = [file.relative_to(study.folder) for file in remade if file != outputs.returned]
    same = 0
    for name in names:
        old, new = archived / name, study.folder / name
        if not old.is_file():
            yield Finding(DIFFERS, f"{name.as_posix()} is missing")
        elif old.read_bytes() == new.read_bytes() or (advice and _has_the_same_cells(old, new)):
            same += 1
        elif name.suffix == ".csv" and _close(*_numbers(old, new, shared_only=bool(advice))):
            yield Finding(STATISTICAL, f"{name.as_posix()}, up to a relative {ROUNDING:g}")
        else:
            yield _unlike(f"{name.as_posix()} is not what the runs give", advice)
    if same:
        yield Finding(EXACT, f"{same} of {len(names)} table files, remade from the runs")


def _unlike(text: str, advice: str) -> Finding:
    if advice:
        return Finding(UNDECIDED, f"{text} by this release's rules: {advice}")
    return Finding(DIFFERS, text)


def _has_the_same_cells(old: Path, new: Path) -> bool:
    """A later release may add columns, and word its captions otherwise."""
    if old.suffix == ".csv":
        before, after = _numbers(old, new, shared_only=True)
        return repr(before) == repr(after)
    rows = [
        [line for line in path.read_text("utf-8").splitlines() if " & " in line or " | " in line]
        for path in (old, new)
    ]
    remaining = iter(NUMBER.findall(" ".join(rows[1])))
    return all(number in remaining for number in NUMBER.findall(" ".join(rows[0])))


def _numbers(old: Path, new: Path, shared_only: bool) -> list[list[dict[str, Any]]]:
    def typed(cell: str) -> Any:
        try:
            return float(cell)
        except (TypeError, ValueError):
            return cell

    before, after = read_csv(old), read_csv(new)
    if shared_only and before:
        after = [{key: row.get(key, "") for key in before[0]} for row in after]
    return [[{key: typed(row[key]) for key in row} for row in rows] for rows in (before, after)]


def _close(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_close(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_close, one, other))
    if isinstance(one, float) and isinstance(other, float):
        both_unknown = math.isnan(one) and math.isnan(other)
        return both_unknown or math.isclose(one, other, rel_tol=ROUNDING, abs_tol=1e-14)
    return bool(one == other)
