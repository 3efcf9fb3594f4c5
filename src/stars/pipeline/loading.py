"""`stars.load_study`: opening a study's folder or archive, without running any of its code."""

import json
import os
import warnings
import zipfile
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from stars._errors import StarsError
from stars._files import DAMAGED, read_npz
from stars.analysis.results import Results
from stars.pipeline.archive import unpack
from stars.runs.facts import computed_runs, gather_so_far
from stars.study.axes import abridged
from stars.study.specs import RUNS
from stars.study.stored_results import STORED_FILE, StoredResults, load_stored
from stars.study.study import MANIFESTS, SUMMARY, Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LoadedStudy(Results):
    """The results of a study, as `stars.load_study` returns them.

    `data_profile`, `performance_profile`, `compare` and `plot` use all runs by default. To choose
    some, pass `variants`, `problems`, `noise`, `distribution`, `sigma`, `budget` or `transform`,
    each with one value or a list. Choosing runs does not change f*.
    """

    missing: list[str]
    """The run files that an unfinished study still lacks."""

    def plot(self, kind: str, ax: "Axes | None" = None, **keys: Any) -> Any:
        """Draw a figure with Matplotlib.

        Args:
            kind: The kind of figure, such as `"data_profile"` or `"convergence"`.
            ax: The axes to draw on. They take one setting, and a warning says if the chosen runs
                have more. Without `ax`, a new figure gets a panel for each setting.
            **keys: Any other keys of an entry of `figures` in a study file.

        Returns:
            The axes, or a list of them if there are several panels.
        """
        from stars.report.figure_kinds import plot_on_axes

        return plot_on_axes(self, keys | {"kind": kind}, ax)


def load_study(path: str | PathLike[str]) -> LoadedStudy:
    """Open the results of a study, without running any of its code.

    A study that is still running gives its runs so far, and a warning says what is missing.

    Args:
        path: The study's folder, such as `results/mine`, or a file of `stars archive`. A folder
            without run files, such as one of `results/reference`, gives its stored results.

    Returns:
        A `LoadedStudy`, which has the table of runs, the profiles and the comparisons.
    """
    source = Path(os.path.abspath(path))  # noqa: PTH100  (a link must stay a link)
    if not (source.is_file() and (source.suffix == ".zip" or zipfile.is_zipfile(source))):
        return load_folder(source)
    with TemporaryDirectory() as scratch:
        manifest = unpack(source, Path(scratch))
        return load_folder(Path(scratch, manifest.root, manifest.study))


def load_folder(folder: Path, compact: bool = False) -> LoadedStudy:
    """`compact` is as for `read_runs`, and also leaves out the returned points."""
    header = _header(folder / SUMMARY)
    # The study's folder, or results/, may be a link.
    runs_folder = folder.parent / RUNS.name
    runs_folder = runs_folder if runs_folder.is_dir() else folder.resolve().parent / RUNS.name
    study = Study.from_description(header["study"]) if "study" in header else None
    if study is None or not all(_exist(study, runs_folder)):
        entries = [json.loads(path.read_bytes()) for path in folder.glob(f".work/{MANIFESTS}")]
        if entries and "study" in entries[0]:
            return _unfinished(entries[0], runs_folder)
    if study is None:
        return _from_rows(folder)
    computed = []
    runs = computed_runs(study.groups, runs_folder, compact)
    for run, violation in zip(runs, header["violations"], strict=True):
        run.update(violation=violation, x=None if compact else run["x"])
        computed.append(run)
    return LoadedStudy(study, StoredResults.from_data(header["facts"]), computed)


def _exist(study: Study, runs_folder: Path) -> list[bool]:
    return [(runs_folder / group.path.relative_to(RUNS)).is_file() for group in study.groups]


def _unfinished(entry: dict[str, Any], runs_folder: Path) -> LoadedStudy:
    root = runs_folder.parents[1]
    files = {key: os.path.normpath(root / name) for key, name in entry["inputs"].items()}
    study = Study.from_description(entry["study"] | {"files": files})
    exists = _exist(study, runs_folder)
    groups = [group for group, found in zip(study.groups, exists, strict=True) if found]
    missing = [group for group, found in zip(study.groups, exists, strict=True) if not found]
    if not groups:
        raise StarsError(f"the study {study.name!r} has started, but has no run file yet.")
    runs = list(computed_runs(groups, runs_folder, compact=False))
    results = LoadedStudy(study, gather_so_far(study, runs), runs)
    results.missing = sorted({group.path.as_posix() for group in missing})
    if missing:
        count = sum(len(group.seeds) for group in missing)
        variants = abridged(list(dict.fromkeys(group.variant.name for group in missing)))
        problems = abridged(list(dict.fromkeys(group.problem.label for group in missing)))
        warnings.warn(
            f"the study {study.name!r} has not finished: {count:,} of {count + len(runs):,} runs "
            f"are missing, of {variants} on {problems}. `.missing` lists their files. Profiles and "
            "comparisons count only what their variants have in common.",
            stacklevel=4,
        )
    return results


def _from_rows(folder: Path) -> LoadedStudy:
    """A folder of results/reference, or of an earlier release, has its stored results."""
    rows, provenance = folder / STORED_FILE, folder / "provenance.json"
    if not (rows.is_file() and provenance.is_file()):
        raise StarsError(
            f"there is no finished study in {folder}. Give a folder such as results/mine, "
            "after Snakemake has run it with this release."
        )
    try:
        study = Study.from_description(json.loads(provenance.read_bytes())["config"])
    except (ValueError, KeyError, TypeError) as error:
        raise StarsError(f"{provenance} is damaged ({error}). Run the study again.") from None
    return LoadedStudy(study, load_stored(rows), [])


def _header(summary: Path) -> dict[str, Any]:
    try:
        return read_npz(summary)[0] if summary.is_file() else {}
    except DAMAGED as error:
        raise StarsError(
            f"{summary} is damaged ({error}). Delete it and run the study again: no run is redone."
        ) from None
