"""`stars verify`: remaking an archive's tables, and computing a sample of its runs again."""

import json
import math
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

from stars import __version__, _user_code
from stars._errors import StarsError
from stars.analysis.outputs import Outputs
from stars.analysis.results import Results
from stars.analysis.table_formats import read_csv
from stars.experiment.fingerprints import fingerprint
from stars.experiment.imports import PACKAGE
from stars.experiment.study import Study
from stars.pipeline import jobs, provenance, recheck
from stars.pipeline.archive import Manifest, sha256, unpack
from stars.pipeline.recheck import DIFFERS, EXACT, STATISTICAL, Finding

# Another processor may round f(x0), and what is made of it, differently.
ROUNDING = 1e-9
HEADINGS = {EXACT: "Agrees exactly", STATISTICAL: "Agrees only statistically", DIFFERS: "Differs"}


def verify(source: Path, seconds: float) -> bool:
    """Tell what agrees and what differs. Gives whether nothing differs."""
    if not source.is_file():
        raise StarsError(f"there is no file {source}.")
    print(
        f"This will run the code in {source} with your rights. Ctrl-C stops it.",
        flush=True,
    )
    try:
        folder = Path(tempfile.mkdtemp(prefix="stars-verify-", dir=Path.cwd()))
    except OSError as error:
        raise StarsError(f"cannot make a folder here: {error.strerror}.") from None
    print(f"SHA-256 {sha256(source)}. Working in {folder.name}/.", flush=True)
    manifest = unpack(source, unpacked := folder / "archive")
    print(f"All {len(manifest.sha256):,} files match their checksums.", flush=True)

    archived = Results.load(unpacked / manifest.root / manifest.study)
    study = replace(
        archived.study, files={k: str(unpacked / v) for k, v in manifest.inputs.items()}
    )
    if study.folder.as_posix() != manifest.study or not all(
        (unpacked / cell.path).resolve().is_relative_to(unpacked.resolve()) for cell in study.cells
    ):
        raise StarsError(f"{source} was altered: its study names files outside its folder.")
    with _inside(unpacked, manifest):
        changes = _other_software(study, manifest)
        for change in changes:
            print(f"Note: {change}.")
        outputs = study.folder.rename(folder / "archived-outputs")
        with (folder / "verify.log").open("w") as log, redirect_stdout(log), redirect_stderr(log):
            findings = list(_remade_tables(study, outputs))
            findings += recheck.sample(study, archived.table, seconds, same_software=not changes)
    for verdict, heading in HEADINGS.items():
        if texts := [finding.text for finding in findings if finding.verdict == verdict]:
            print(f"{heading}:", *texts, sep="\n  ")
    agrees = all(finding.verdict != DIFFERS for finding in findings)
    print("Nothing differs." if agrees else f"{source} does NOT verify.")
    print("Figures, the report and any stored peers' rows were checked by their checksums alone.")
    return agrees


@contextmanager
def _inside(unpacked: Path, manifest: Manifest) -> Iterator[None]:
    """Find the user's files as the workflow did, and keep all caches in this folder."""
    import scipy.linalg  # noqa: F401  (so that its BLAS is limited too)
    from threadpoolctl import threadpool_limits

    path, folders, environment = list(sys.path), _user_code.folders(), dict(os.environ)
    sys.path[:0] = [str(unpacked / name) for name in manifest.python_path]
    _user_code.search_in(unpacked / name for name in manifest.folders)
    caches = ("MPLCONFIGDIR", "NUMBA_CACHE_DIR", "PYTHONPYCACHEPREFIX")
    os.environ.update(dict.fromkeys(caches, str(unpacked.parent / "caches")))
    bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        # Snakemake gives a job one thread, and the number of threads changes the last digits.
        with chdir(unpacked / manifest.root), threadpool_limits(1):
            yield
    finally:
        sys.path[:], sys.dont_write_bytecode = path, bytecode
        _user_code.search_in(folders)
        os.environ.clear()
        os.environ.update(environment)


def _other_software(study: Study, manifest: Manifest) -> list[str]:
    then, now = (
        json.loads(Outputs(study).provenance.read_bytes())["versions"],
        provenance.versions(),
    )
    changes = [
        f"the study ran with {name} {then[name]}, and this is {now[name]}"
        for name in sorted(then.keys() & now.keys() - {"snakemake", "matplotlib"})
        if then[name] != now[name]
    ]
    files = [PACKAGE / name for name in manifest.library]
    sources = fingerprint(filter(Path.is_file, files)).sources
    if [sources.get(str(file), "  ")[1] for file in files] != list(manifest.library.values()):
        changes.append(
            f"the code of stars {manifest.stars} there is not that of {__version__} here"
        )
    return changes


def _remade_tables(study: Study, archived: Path) -> Iterator[Finding]:
    outputs = Outputs(study)
    try:
        for problem in study.problems:
            if "cutest" in problem.source:
                jobs.compile_cutest(study, problem.folder)
        jobs.collect(study)
        jobs.tables(study)
        if outputs.problem_table_files:
            jobs.problem_table(study)
    except StarsError as error:
        yield Finding(DIFFERS, f"the tables cannot be remade: {error}")
        return
    remade = [outputs.runs, outputs.profiles, *outputs.table_files, *outputs.problem_table_files]
    # That file names the versions of this machine.
    names = [file.relative_to(study.folder) for file in remade if file != outputs.returned]
    same = 0
    for name in names:
        old, new = archived / name, study.folder / name
        if old.is_file() and old.read_bytes() == new.read_bytes():
            same += 1
        elif old.is_file() and name.suffix == ".csv" and _same_numbers(old, new):
            yield Finding(STATISTICAL, f"{name.as_posix()}, up to a relative {ROUNDING:g}")
        else:
            yield Finding(DIFFERS, f"{name.as_posix()} is not what the runs give")
    if same:
        yield Finding(EXACT, f"{same} of {len(names)} table files, remade from the runs")


def _same_numbers(old: Path, new: Path) -> bool:
    def close(one: str, other: str) -> bool:
        try:
            return one == other or math.isclose(
                float(one), float(other), rel_tol=ROUNDING, abs_tol=1e-14
            )
        except (TypeError, ValueError):
            return False

    before, after = read_csv(old), read_csv(new)
    return len(before) == len(after) and all(
        one.keys() == other.keys() and all(close(one[key], other[key]) for key in one)
        for one, other in zip(before, after, strict=True)
    )
