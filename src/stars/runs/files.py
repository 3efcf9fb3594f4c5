"""Run files: the runs of one group, with the settings that made them."""

import glob
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stars._errors import StarsError
from stars._files import DAMAGED, read_npz, write_npz
from stars._types import Array
from stars.harness.record import RunRecord
from stars.runs import machine
from stars.study.axes import NO_TRANSFORM
from stars.study.run_groups import RunGroup
from stars.study.specs import RUNS, ProblemSpec

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
# Beyond this n, the returned points would be most of a file.
LARGEST_POINT_KEPT = 1000
HISTORIES = ("reached_at", "best", "incumbent_at", "incumbent")
# For each name: the evaluations from which on each value holds, and those values.
Logged = dict[str, tuple[Array, Array]]


class RunFile(NamedTuple):
    """`runs` has a row of scalars for each seed; `progress` its (reached_at, best) arrays.

    `points` has each returned point, or None. `incumbents` has each (incumbent_at, incumbent),
    which are None in the files of releases before 1.3.
    """

    settings: dict[str, Any]
    runs: list[dict[str, Any]]
    progress: list[tuple[Array, Array]]
    points: list[Array | None]
    incumbents: list[tuple[Array, Array] | tuple[None, None]]
    # `machine.arithmetic` where the runs were computed, if that is known and the same for all.
    machine: str
    # The versions of the packages that its job imported, beyond those that every job needs.
    versions: dict[str, str]
    # For each run: the machine that computed it, in words, and the numbers that its solver logged.
    # Both are empty in files of releases before 1.3.
    origins: list[str]
    logged: list[Logged]

    def record(self, index: int) -> RunRecord:
        run, (reached_at, best) = self.runs[index], self.progress[index]
        scalars = {field.name: run[field.name] for field in fields(RunRecord) if field.name in run}
        record = RunRecord(**scalars, x=self.points[index])
        record.reached_at, record.best = reached_at.tolist(), best.tolist()
        named_at, values = self.incumbents[index]
        assert named_at is not None and values is not None  # older files have other digests
        record.incumbent_at, record.incumbent = named_at.tolist(), values.tolist()
        record.logged = {k: (at.tolist(), v.tolist()) for k, (at, v) in self.logged[index].items()}
        return record

    @property
    def rows(self) -> Iterator[dict[str, Any]]:
        """The runs with their histories and points."""
        for index, run in enumerate(self.runs):
            histories = zip(
                HISTORIES, (*self.progress[index], *self.incumbents[index]), strict=True
            )
            yield run | dict(histories) | {"x": self.points[index], "logged": self.logged[index]}


def write_runs(
    path: Path,
    settings: dict[str, Any],
    name: str,
    n: int,
    records: Sequence[RunRecord],
    made_on: str | None = None,
    versions: dict[str, str] | None = None,
    origins: list[str] | None = None,
) -> None:
    logged = [{name: _changes(*r.logged[name]) for name in r.logged} for r in records]
    header = {
        "format": FORMAT,
        "settings": settings,
        "problem": name,
        "n": n,
        "numpy": np.__version__,
        "machine": machine.arithmetic() if made_on is None else made_on,
        "versions": versions or {},
        "failures": [record.failure for record in records],
        "cut_off": [record.cut_off for record in records],
        "origins": origins or [machine.in_words()] * len(records),
        "logged": [{name: own[name].shape[1] for name in own} for own in logged],
    }
    scalars = [[r.evaluations, r.f0, r.f_final, r.solver_seconds, len(r.best)] for r in records]
    arrays = {name: np.concatenate([getattr(r, name) for r in records]) for name in HISTORIES}
    arrays["scalars"] = np.array(scalars, dtype=float)
    arrays["incumbents"] = np.array([len(record.incumbent) for record in records])
    if any(logged):
        arrays["logged"] = np.hstack([pair for own in logged for pair in own.values()])
    if "post_replications" in settings:
        arrays["stderr"] = np.array([[r.final_stderr, r.gain_stderr] for r in records])
    if n <= LARGEST_POINT_KEPT:
        arrays["x"] = np.array([np.full(n, np.nan) if r.x is None else r.x for r in records])
    write_npz(path, header, arrays)


def _changes(at: list[int], values: list[float]) -> Array:
    """The evaluations and the values as two rows, without the values that only repeat."""
    pairs = np.array([at, values], dtype=float)
    return pairs[:, np.append(True, pairs[1, 1:] != pairs[1, :-1])]


def read_runs(path: Path, compact: bool = False) -> RunFile:
    """A job that holds all runs of a large study reads them `compact`: without the logged numbers,
    and with the counts of evaluations in 32 bits where they fit.
    """
    if not path.is_file():
        raise StarsError(f"there is no run file {path}. Run the study to compute it.")
    try:
        header, arrays = read_npz(path)
        if header["format"] == FORMAT:
            if compact:
                header["logged"] = None
                if arrays["scalars"][:, 0].max() < 2**31:
                    for key in arrays.keys() & {"reached_at", "incumbent_at"}:
                        arrays[key] = arrays[key].astype(np.int32)
            return _unpack(header, arrays)
    except DAMAGED as error:
        raise StarsError(
            f"the run file {path} is damaged ({error or type(error).__name__}). "
            "Delete it and run again: only its runs are redone."
        ) from None
    raise StarsError(f"{path} has format {header['format']}, from a later release. Upgrade stars.")


def _unpack(header: dict[str, Any], arrays: dict[str, Array]) -> RunFile:
    settings = header["settings"]
    runs: list[dict[str, Any]] = []
    progress, end = [], 0
    rows = zip(settings["seeds"], arrays["scalars"].tolist(), header["failures"], strict=True)
    errors = arrays.get("stderr", np.zeros((len(settings["seeds"]), 2))).tolist()
    # Files of release 1.0 have neither.
    cut_off = header.get("cut_off", [False] * len(errors))
    kept = arrays.get("x", np.full((len(errors), 1), np.nan))
    points = [None if np.isnan(x).all() else x for x in kept]
    for seed, (evaluations, f0, f_final, seconds, length), failure in rows:
        span = slice(end, end := end + int(length))
        progress.append((arrays["reached_at"][span], arrays["best"][span]))
        runs.append(
            {
                "problem": header["problem"],
                "n": header["n"],
                "noise": settings["noise"],
                "distribution": settings["distribution"],
                "sigma": settings["sigma"],
                "budget": settings["budget"],
                "transform": settings.get("transform", NO_TRANSFORM),
                "seed": seed,
                "evaluations": int(evaluations),
                "f0": f0,
                "f_best": float(arrays["best"][end - 1]),
                "f_final": f_final,
                "failure": failure,
                "cut_off": cut_off[len(runs)],
                "solver_seconds": seconds,
                "final_stderr": errors[len(runs)][0],
                "gain_stderr": errors[len(runs)][1],
            }
        )
    incumbents: list[Any] = [(None, None)] * len(runs)
    if "incumbents" in arrays:
        cuts = arrays["incumbents"].cumsum()[:-1]
        incumbents = list(zip(*(np.split(arrays[k], cuts) for k in HISTORIES[2:]), strict=True))
    origin = header.get("machine", ""), header.get("versions", {})
    origins = header.get("origins", [""] * len(runs))
    logged: list[Logged] = [{} for _ in runs]
    end = 0
    for own, lengths in zip(logged, header.get("logged") or [], strict=False):
        for name, length in lengths.items():
            at, values = arrays["logged"][:, end : (end := end + length)]
            own[name] = at.astype(int), values
    return RunFile(settings, runs, progress, points, incumbents, *origin, origins, logged)


def files_with_other_seeds(group: RunGroup) -> list[RunFile]:
    """The run files that differ from this group's in their block of seeds alone."""
    stem, found = group.path.name.rpartition("-seeds")[0], []
    for path in sorted(
        set(group.path.parent.glob(f"{glob.escape(stem)}-seeds*.npz")) - {group.path}
    ):
        with suppress(StarsError):  # its runs are then computed
            found.append(read_runs(path))
    return found


def check_same_problem(problem: ProblemSpec, f0: float, other_f0: float) -> None:
    if not math.isclose(f0, other_f0, rel_tol=1e-9, abs_tol=1e-300):
        raise StarsError(
            f"f(x0) of {problem.label} is both {f0:.12g} and {other_f0:.12g}, so its runs cannot "
            "be compared. If it reads a file that has changed, list that under `files`. If it is "
            f"random, seed it. Otherwise delete {RUNS / problem.folder} and run again."
        )


def load_runs(path: str | PathLike[str]) -> "pd.DataFrame":
    """Read run files, whichever studies they belong to. To open one study, use `load_study`.

    Args:
        path: A run file, or a folder such as `results/runs`, which is searched at any depth.

    Returns:
        A pandas DataFrame with a row for each run. `best[i]` is the least true f after
        `reached_at[i]` evaluations. `incumbent[i]` is the true f at the point that the solver
        would have returned from `incumbent_at[i]` evaluations on. Files of releases before 1.3
        have None in those two columns. `x` is the returned point, or None if the file does not
        keep it. `logged` has a pair of arrays for each name that the solver gave to `report`: the
        evaluations, and the values from then on. `settings` is a dict of everything that
        determined the run, and `file` is the run file's path. A problem that is maximised has the
        values of −f.
    """
    import pandas as pd

    root = Path(path)
    files = sorted(root.rglob("*.npz")) if root.is_dir() else [root]
    # A study keeps its working files in a hidden folder.
    files = [f for f in files if not any(p.startswith(".") for p in f.relative_to(root).parts)]
    if not files:
        raise StarsError(f"there are no run files under {root}.")
    return pd.DataFrame(
        run | {"settings": stored.settings, "file": str(file)}
        for file, stored in zip(files, map(read_runs, files), strict=True)
        for run in stored.rows
    )
