"""`stars verify`: remaking an archive's tables, and computing a sample of its runs again."""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

from stars import __version__, _user_code
from stars._errors import StarsError
from stars.pipeline import provenance, recheck, remake
from stars.pipeline.archive import CONFIG, Manifest, sha256, unpack
from stars.pipeline.loading import load_folder
from stars.pipeline.recheck import DIFFERS, EXACT, STATISTICAL, UNDECIDED, Finding
from stars.report.outputs import Outputs
from stars.study.digests import fingerprint
from stars.study.imports import PACKAGE
from stars.study.study import Study

HEADINGS = {
    EXACT: "Agrees exactly",
    STATISTICAL: "Agrees only statistically",
    UNDECIDED: "Cannot be judged",
    DIFFERS: "Differs",
}
# Snakemake sets these to 1 for a job, and the number of threads changes the last digits.
THREADS = ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")


def verify(source: Path, seconds: float) -> bool:
    """Tell what agrees and what differs. Gives whether all is shown to agree."""
    return outcome(source, seconds) not in (DIFFERS, UNDECIDED)


def outcome(source: Path, seconds: float) -> str:
    """As `verify`, but it gives the worst of the findings."""
    if not source.is_file():
        raise StarsError(f"there is no file {source}.")
    print(f"This will run the code in {source} with your rights. Ctrl-C stops it.", flush=True)
    try:
        folder = Path(tempfile.mkdtemp(prefix="stars-verify-", dir=Path.cwd()))
    except OSError as error:
        raise StarsError(f"cannot make a folder here: {error.strerror}.") from None
    try:
        manifest = unpack(source, folder / "archive")
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    print(f"SHA-256 {sha256(source)}. Working in {folder.name}/.", flush=True)
    print(f"All {len(manifest.sha256):,} files match their checksums.", flush=True)

    findings = _findings(source, folder, manifest, seconds)
    worst = UNDECIDED
    for verdict, heading in HEADINGS.items():
        if texts := [finding.text for finding in findings if finding.verdict == verdict]:
            print(f"{heading}:", *texts, sep="\n  ")
            worst = verdict
    endings = {DIFFERS: f"{source} does NOT verify.", UNDECIDED: f"{source} is NOT verified."}
    print(endings.get(worst, "Nothing differs."))
    print("Figures, the report and any stored peers' rows were checked by their checksums alone.")
    return worst


def _findings(source: Path, folder: Path, manifest: Manifest, seconds: float) -> list[Finding]:
    unpacked = folder / "archive"
    archived = load_folder(unpacked / manifest.root / manifest.study)
    inputs = {key: str(unpacked / name) for key, name in manifest.inputs.items()}
    study = replace(archived.study, files=inputs)
    if study.folder.as_posix() != manifest.study or not all(
        (unpacked / cell.path).resolve().is_relative_to(unpacked.resolve()) for cell in study.cells
    ):
        raise StarsError(f"{source} was altered: its study names files outside its folder.")
    # Another release may have another algorithm, and other rules for its tables.
    advice = "" if manifest.stars == __version__ else f"install stars {manifest.stars} to judge it"
    with _inside(unpacked, manifest):
        changes = _other_software(study, manifest)
        for change in changes:
            print(f"Note: {change}.")
        outputs = study.folder.rename(folder / "archived-outputs")
        with (folder / "verify.log").open("w") as log, redirect_stdout(log), redirect_stderr(log):
            findings = remake.compare(study, unpacked / CONFIG, archived, outputs, advice)
            return findings + recheck.sample(study, archived.table, seconds, not changes, advice)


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
    # A worker that is spawned, as on macOS, gets the limit from these alone.
    limits = [*(f"{library}_NUM_THREADS" for library in THREADS), "VECLIB_MAXIMUM_THREADS"]
    os.environ.update(dict.fromkeys(limits, "1"), PYTHONHASHSEED="0")
    bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with chdir(unpacked / manifest.root), threadpool_limits(1):
            yield
    finally:
        sys.path[:], sys.dont_write_bytecode = path, bytecode
        _user_code.search_in(folders)
        # The next archive may have other modules of the same names.
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(unpacked)):
                del sys.modules[name]
        os.environ.clear()
        os.environ.update(environment)


def _other_software(study: Study, manifest: Manifest) -> list[str]:
    then = json.loads(Outputs(study).provenance.read_bytes())["versions"]
    now = {name: provenance.version(name) for name in then.keys() - {"snakemake", "matplotlib"}}
    changes = [
        f"the study ran with {name} {then[name]}, and this is {now[name]}"
        for name in sorted(now)
        if now[name] not in (then[name], None)
    ]
    files = [PACKAGE / name for name in manifest.library]
    sources = fingerprint(filter(Path.is_file, files)).sources
    if [sources.get(str(file), "  ")[1] for file in files] != list(manifest.library.values()):
        changes.append(
            f"the code of stars {manifest.stars} there is not that of {__version__} here"
        )
    return changes
