"""`stars merge`: taking over the run files that someone else has computed.

A run file's path holds the digests of its settings and code. So a file from elsewhere is either
the very one that a study here needs, or is never used.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from stars._errors import StarsError
from stars._files import read_npz, write_npz
from stars.pipeline.archive import unpack
from stars.runs.files import read_runs
from stars.study.specs import RESULTS, RUNS
from stars.study.study import MANIFESTS


class MergeCounts(NamedTuple):
    files: int
    runs: int
    # The source's files that were here already, and that stay as they are.
    present: int


def merge_runs(source: Path, workflow: Path) -> MergeCounts:
    """Copy the run files that the workflow lacks. If any is damaged, none is copied."""
    if not any((workflow / name).exists() for name in ("Snakefile", RESULTS)):
        raise StarsError(
            f"{workflow.absolute()} has neither a Snakefile nor {RESULTS}/. "
            "Run this in your workflow's folder."
        )
    with _run_files(source) as (files, machine):
        if not files:
            raise StarsError(
                f"there are no run files in {source}. Give an archive, a workflow's folder, its "
                "results/, or a study's folder in that."
            )
        targets = {file: workflow.joinpath(RUNS, *file.parts[-3:]) for file in files}
        new = [file for file in files if not targets[file].exists()]
        try:
            runs = sum(len(read_runs(file, compact=True).runs) for file in new)
        except StarsError as error:
            raise StarsError(f"nothing was merged from {source}: {error}") from None
        name = source.name if source.is_file() else Path(*_absolute(source).parts[-2:]).as_posix()
        for file in new:
            header, arrays = read_npz(file)
            origins = header.get("origins") or [machine] * len(header["failures"])
            # A run that has been passed on keeps the name of those who computed it.
            origins = [one if "; from " in one else f"{one}; from {name}" for one in origins]
            write_npz(targets[file], header | {"origins": origins}, arrays)
    return MergeCounts(len(new), runs, len(files) - len(new))


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100  (a link must stay a link)


@contextmanager
def _run_files(source: Path) -> Iterator[tuple[list[Path], str]]:
    """The source's run files, and the machine of those that are too old to name their own."""
    if source.is_file():
        with TemporaryDirectory() as scratch:
            manifest = unpack(source, Path(scratch))
            root = Path(scratch, manifest.root)
            yield _files_under(root / RUNS), _machine_of(root / manifest.study)
    elif not source.is_dir():
        raise StarsError(f"there is no file or folder {source}.")
    elif manifests := list(source.glob(f".work/{MANIFESTS}")):
        root = _absolute(source).parents[1]
        listed = [
            root / name for name in json.loads(manifests[0].read_bytes()).get("run_files", [])
        ]
        yield [file for file in listed if file.is_file()], _machine_of(source)
    else:
        folder = next(filter(Path.is_dir, [source / RUNS, source / RUNS.name, source]))
        yield _files_under(folder), _machine_of(source)


def _files_under(runs: Path) -> list[Path]:
    return sorted(runs.glob("*/*/*-seeds*.npz"))


def _machine_of(study: Path) -> str:
    with suppress(OSError, ValueError, KeyError):
        facts = json.loads((study / "provenance.json").read_bytes())
        return f"{facts['cpu']}, {facts['cores']} cores, {facts['system']}"
    return "not recorded"
