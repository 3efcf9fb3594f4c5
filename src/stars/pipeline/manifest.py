"""A study's manifest: which files it owns and which run files it uses, as of its last config."""

import json
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from stars._errors import StarsError
from stars._files import write_text
from stars.pipeline.job_spec import JobSpec
from stars.pipeline.locks import FOLDER
from stars.pipeline.reuse import ASIDE, output_digests, set_aside
from stars.report.formats import read_csv
from stars.report.outputs import StudyFiles
from stars.study.imports import PACKAGE
from stars.study.specs import RESULTS, RUNS
from stars.study.study import MANIFESTS

# Release 1.0 kept no list of its outputs.
UNLISTED = (
    "figures/*_profiles_tau*_sigma*.p??",
    "figures/problems/[0-9][0-9]*_*.p??",
    *(f"figures/{name}.p??" for name in ("noise", "scaling", "theory")),
    *(f"tables/{name}.*" for name in ("claims", "scaling", "alignment", "complexity", "reference")),
)


def replace_manifest(job_spec: JobSpec) -> None:
    """Remove what earlier configs of this study produced, and nothing that a user put there."""
    study = job_spec.study
    outputs = StudyFiles(study)
    stale = [*outputs.all_files, outputs.report]
    shutil.rmtree(study.folder / ASIDE, ignore_errors=True)
    for entry in [json.loads(old.read_bytes()) for old in outputs.work.glob(MANIFESTS)]:
        set_aside(study, entry.get("digests", {}), output_digests(study, job_spec.code))
        if "outputs" in entry:
            stale += [outputs.folder / name for name in entry["outputs"]]
        else:
            stale += [file for pattern in UNLISTED for file in outputs.folder.glob(pattern)]
    for file in stale:
        file.unlink(missing_ok=True)
    for file in filter(Path.is_file, outputs.work.glob("*")):
        file.unlink()
    write_text(Path(job_spec.settings), _manifest_text(job_spec))


def renew_manifest(job_spec: JobSpec) -> None:
    """The study is the same, but its files may have moved or been edited. No output is redone."""
    path, entry = Path(job_spec.settings), _manifest_text(job_spec)
    if path.read_text(encoding="utf-8") != entry:
        written = path.stat()
        write_text(path, entry)
        os.utime(path, ns=(written.st_atime_ns, written.st_mtime_ns))


def _manifest_text(job_spec: JobSpec) -> str:
    study, outputs = job_spec.study, StudyFiles(job_spec.study)
    owned = [*outputs.all_files, outputs.report]
    entry = {
        "outputs": [file.relative_to(outputs.folder).as_posix() for file in owned],
        "run_files": [group.path.as_posix() for group in study.distinct_groups],
        "study": study.description,
        "digests": output_digests(study, job_spec.code),
    }
    return json.dumps(entry | _origins(job_spec))


def _origins(job_spec: JobSpec) -> dict[str, Any]:
    """What an archive needs. Paths start at the workflow's folder, which may move."""

    def relative(paths: Iterable[str]) -> list[str]:
        return [os.path.relpath(path.parent.resolve() / path.name) for path in map(Path, paths)]

    study = job_spec.study
    parts: list[Any] = [*study.problems, *study.variants, *study.own_noises.values()]
    meanings = {name: meaning for part in parts for name, (_, meaning) in part.sources.items()}
    own = [name for name in meanings if not Path(name).is_relative_to(PACKAGE)]
    return {
        "config": job_spec.config,
        "study_files": relative(job_spec.study_files),
        "config_files": dict(
            zip(relative(job_spec.config_files), job_spec.config_files.values(), strict=True)
        ),
        "folders": relative(map(os.path.realpath, job_spec.folders)),
        "python_path": relative(job_spec.python_path),
        "inputs": dict(zip(study.files, relative(study.files.values()), strict=True)),
        "sources": {os.path.relpath(name): meanings[name] for name in sorted(own)},
        "library": {
            Path(name).relative_to(PACKAGE).as_posix(): meanings[name]
            for name in sorted(meanings.keys() - set(own))
        },
    }


def unused_run_files(folder: Path) -> list[Path]:
    """The run files that no study in this workflow's results names, finished or not."""
    if not (folder / RUNS).is_dir():
        raise StarsError(f"there is no {folder / RUNS}. Give the workflow's folder.")
    used = set()
    for entry in (folder / RESULTS).glob(f"*/.work/{MANIFESTS}"):
        used.update(json.loads(entry.read_bytes()).get("run_files", []))
    for table in (folder / RESULTS).glob("*/runs.csv"):
        used.update(row.get("file") for row in read_csv(table))
    files = [*(folder / RUNS).rglob("*.npz"), *(folder / RUNS).rglob(".*.partial")]
    return sorted(file for file in files if file.relative_to(folder).as_posix() not in used)


def delete_run_files(folder: Path, files: list[Path]) -> None:
    if any((folder / FOLDER).glob("locks/*")):
        raise StarsError(
            "nothing was deleted, because Snakemake has locked this folder. Let the study finish, "
            "or if none is running, type: snakemake --unlock"
        )
    try:
        for file in files:
            file.unlink()
            for parent in file.parents:
                if parent == folder / RUNS or any(parent.iterdir()):
                    break
                parent.rmdir()
    except OSError as error:
        raise StarsError(f"cannot delete {error.filename}: {error.strerror}.") from None
