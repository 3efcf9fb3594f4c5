"""`stars verify`: remaking an archive's tables, and computing a sample of its runs again."""

import itertools
import json
import math
import os
import random
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stars import __version__, _user_code
from stars._errors import MissingSoftwareError, StarsError
from stars._types import Array
from stars._yaml import read_yaml
from stars.analysis.results import Results
from stars.analysis.run_table import MOST_DIGITS, digits_gained
from stars.pipeline import jobs, provenance
from stars.pipeline.archive import CONFIG, ArchiveManifest, sha256, unpack
from stars.pipeline.config import resolve_study
from stars.pipeline.loading import load_folder
from stars.report.formats import read_csv
from stars.report.outputs import StudyFiles
from stars.runs import machine
from stars.runs.files import HISTORIES, RunFile, read_runs
from stars.runs.runner import compute
from stars.study.config import Config
from stars.study.digests import fingerprint
from stars.study.entries import as_list
from stars.study.imports import PACKAGE
from stars.study.run_groups import RunGroup
from stars.study.stored_results import STORED_FILE, StoredResults, StoredRun, load_stored
from stars.study.study import SUMMARY, Study

EXACT, STATISTICAL, UNDECIDED, DIFFERS = "exact", "statistical", "undecided", "differs"
HEADINGS = {
    EXACT: "Agrees exactly",
    STATISTICAL: "Agrees only statistically",
    UNDECIDED: "Cannot be judged",
    DIFFERS: "Differs",
}
# Snakemake sets these to 1 for a job, and the number of threads changes the last digits.
THREADS = ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")

# Another processor may round f(x0), and what is made of it, differently.
ROUNDING = 1e-9
NUMBER = re.compile(r"\d+(?:\.\d+)?")

SEEDS_AT_ONCE = 5
# The chance of calling an honest study from another machine different.
LEVEL = 1e-3
# A smaller shift of the digits is no finding, however steady it is.
LEAST_SHIFT = 0.01
# Runs that take other paths agree if there are so many, and if the 95% interval of their mean
# shift lies within so many digits.
FEWEST_RUNS, MOST_SHIFT = 5, 1.0
# If f* is only the study's best value, the run that found it would have every digit by luck. So
# fewer digits are compared there.
DIGITS_WITHOUT_MINIMUM = 3
MEASURES = ("returned point", "best sample", "incumbent")
HISTORY_POINTS = 20


class Agreement(NamedTuple):
    """How one part of an archive agrees with its repeat: one of HEADINGS, and a sentence."""

    outcome: str
    text: str


def verify(source: Path, seconds: float) -> bool:
    """Tell what agrees and what differs. Gives whether all is shown to agree."""
    return worst_outcome(source, seconds) not in (DIFFERS, UNDECIDED)


def worst_outcome(source: Path, seconds: float) -> str:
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
    for outcome, heading in HEADINGS.items():
        if texts := [finding.text for finding in findings if finding.outcome == outcome]:
            print(f"{heading}:", *texts, sep="\n  ")
            worst = outcome
    endings = {DIFFERS: f"{source} does NOT verify.", UNDECIDED: f"{source} is NOT verified."}
    print(endings.get(worst, "Nothing differs."))
    print(
        "Figures, the report and any peers' stored results were checked by their checksums alone."
    )
    return worst


def _findings(
    source: Path, folder: Path, manifest: ArchiveManifest, seconds: float
) -> list[Agreement]:
    unpacked = folder / "archive"
    archived = load_folder(unpacked / manifest.root / manifest.study)
    inputs = {key: str(unpacked / name) for key, name in manifest.inputs.items()}
    study = replace(archived.study, files=inputs)
    if study.folder.as_posix() != manifest.study or not all(
        (unpacked / group.path).resolve().is_relative_to(unpacked.resolve())
        for group in study.groups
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
            try:
                findings = remake_tables(study, unpacked / CONFIG, archived, outputs, advice)
            except MissingSoftwareError as error:
                text = f"no table or run was checked, since this machine lacks software: {error}"
                return [Agreement(UNDECIDED, text)]
            return findings + repeat_sample(study, archived.table, seconds, not changes, advice)


@contextmanager
def _inside(unpacked: Path, manifest: ArchiveManifest) -> Iterator[None]:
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


def _other_software(study: Study, manifest: ArchiveManifest) -> list[str]:
    then = json.loads(StudyFiles(study).provenance.read_bytes())["versions"]
    now = {
        name: provenance.installed_version(name)
        for name in then.keys() - {"snakemake", "matplotlib"}
    }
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


def remake_tables(
    study: Study, config: Path, archived: Results, old: Path, advice: str
) -> list[Agreement]:
    """`old` is the archived folder of outputs. With `advice`, another release has written it."""
    try:
        findings = list(_config(study, config, old, advice))
        for problem in study.problems:
            if problem.compiled:
                jobs.compile_cutest(study, problem.compiled.name)
        jobs.collect(study)
        jobs.tables(study)
        if StudyFiles(study).problem_table_files:
            jobs.problem_table(study)
        return [*findings, *_scores(study, archived, old), *_tables(study, old, advice)]
    except MissingSoftwareError:
        raise
    except StarsError as error:
        return [Agreement(DIFFERS, f"the tables cannot be remade: {error}")]


def _config(study: Study, config: Path, old: Path, advice: str) -> Iterator[Agreement]:
    described = _without_code(study.description)
    paths = {key: path for key, path in study.files.items() if key in Config.model_fields}
    resolved = _without_code(resolve_study(read_yaml(config) | paths, study.files).description)
    if keys := [key for key in resolved if not _close(resolved[key], described[key])]:
        yield _unlike(f"{config.name} gives other {', '.join(keys)} than the study has", advice)
    recorded = json.loads((old / "provenance.json").read_bytes())["config"]
    if not _close(_without_code(Study.from_description(recorded).description), described):
        yield Agreement(DIFFERS, "provenance.json describes another study")
    for group in study.distinct_groups:
        if not _close(read_runs(group.path).settings, group.settings):
            yield Agreement(DIFFERS, f"{group.path} holds the runs of other settings")


def _without_code(description: dict[str, Any]) -> dict[str, Any]:
    """The digests of code depend on the release, and computing runs again checks the code."""
    plain = json.loads(json.dumps(description))
    parts = [plain[key] for key in ("problems", "variants")] + [plain["own_noises"].values()]
    for entry in (entry for part in parts for entry in part):
        entry.update(code="", lockstep_code="", minimum=None, is_plain=None)
    for entry in [*plain["figures"], *plain["tables"]]:
        entry["tau"] = as_list(entry.get("tau"))
    return plain | {"transform_code": "", "files_digest": ""}


def _scores(study: Study, archived: Results, old: Path) -> Iterator[Agreement]:
    """What `load_study` takes from elsewhere than the run files."""
    remade, outputs = load_folder(study.folder), StudyFiles(study)
    shown = [
        [_without_versions(one.facts), one.table[["violation", "stored"]].to_dict("list")]
        for one in (archived, remade)
    ]
    if not _close(*shown):
        yield Agreement(DIFFERS, f"{SUMMARY.as_posix()} is not what the problems and runs give")
    if outputs.stored:
        rows = (load_stored(folder / STORED_FILE) for folder in (old, study.folder))
        if not _close(*map(_without_versions, rows)):
            yield Agreement(DIFFERS, f"{STORED_FILE} is not what the runs give")


def _without_versions(rows: StoredResults) -> list[Any]:
    entries = {name: facts["entry"] for name, facts in rows.variants.items()}
    # Two builds of zlib may pack one history differently.
    answers = [
        {key: value.tobytes() if hasattr(value, "shape") else value for key, value in run.items()}
        for run in map(StoredRun.as_run, rows.answers)
    ]
    # The check values have a tolerance of their own, and no score depends on them.
    problems = {name: facts | {"probes": None} for name, facts in rows.problems.items()}
    return [problems, entries, answers]


def _tables(study: Study, archived: Path, advice: str) -> Iterator[Agreement]:
    outputs = StudyFiles(study)
    remade = [outputs.runs, outputs.profiles, *outputs.table_files, *outputs.problem_table_files]
    names = [file.relative_to(study.folder) for file in remade if file not in outputs.stored]
    same = 0
    for name in names:
        old, new = archived / name, study.folder / name
        if not old.is_file():
            yield Agreement(DIFFERS, f"{name.as_posix()} is missing")
        elif old.read_bytes() == new.read_bytes() or (advice and _has_the_same_cells(old, new)):
            same += 1
        elif name.suffix == ".csv" and _close(*_numbers(old, new, shared_only=bool(advice))):
            yield Agreement(STATISTICAL, f"{name.as_posix()}, up to a relative {ROUNDING:g}")
        else:
            yield _unlike(f"{name.as_posix()} is not what the runs give", advice)
    if same:
        yield Agreement(EXACT, f"{same} of {len(names)} table files, remade from the runs")


def _unlike(text: str, advice: str) -> Agreement:
    if advice:
        return Agreement(UNDECIDED, f"{text} by this release's rules: {advice}")
    return Agreement(DIFFERS, text)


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


class _Pair(NamedTuple):
    """An archived run beside its repeat."""

    exact: bool
    # The repeat's digits less the archived run's, by each of the MEASURES.
    shifts: tuple[float, ...]
    # Why the run cannot be right, whatever the others do.
    fault: str = ""


class _Minimum(NamedTuple):
    f_star: float
    most_digits: float


def repeat_sample(
    study: Study, table: pd.DataFrame, seconds: float, same_software: bool, advice: str = ""
) -> list[Agreement]:
    """Each variant takes its turn, at least once, until the time is up or no run is left.

    The sample is new each time, so that an author cannot know it. `advice` is for an archive of
    another release, whose solvers may have been others.
    """
    turns = {one.name: _pieces(study, one.name) for one in study.variants}
    most = np.where(table.digits.notna(), MOST_DIGITS, DIGITS_WITHOUT_MINIMUM)
    minima = dict(zip(table.identity, map(_Minimum, table.f_star, most), strict=True))
    pairs: dict[str, list[_Pair]] = {name: [] for name in turns}
    deadline = time.monotonic() + seconds
    for pieces in itertools.zip_longest(*turns.values()):
        for group, seeds in filter(None, pieces):
            own = pairs[group.variant.name]
            try:
                own += _repeat(group, seeds, minima[group.problem.identity], same_software)
            except StarsError as error:
                own.append(_Pair(False, (), f"{group.path} cannot be computed again: {error}"))
        if time.monotonic() > deadline:
            break
    counts, findings = table[~table.stored].variant.value_counts(), []
    for variant in (one for one in study.variants if pairs[one.name]):
        is_ours = all(name.startswith("stars.") for name in variant.references)
        own, total = pairs[variant.name], counts[variant.name]
        findings.append(_judged(variant.name, own, total, len(pairs), advice if is_ours else ""))
    return findings


def _pieces(study: Study, name: str) -> list[tuple[RunGroup, tuple[int, ...]]]:
    pieces = [
        (group, group.seeds[first : first + SEEDS_AT_ONCE])
        for group in study.groups
        if group.variant.name == name
        for first in range(0, len(group.seeds), SEEDS_AT_ONCE)
    ]
    return random.SystemRandom().sample(pieces, len(pieces))


def _computed(group: RunGroup, seeds: tuple[int, ...], fresh: bool = False) -> RunFile:
    """Beside the archive's run files, which stay as they are."""
    lockstep_code = "again" if group.variant.lockstep_code else ""
    variant = replace(group.variant, code="again", lockstep_code=lockstep_code)
    again = replace(group, seeds=seeds, variant=variant)
    compute([again], forced=[again], fresh=fresh)
    return read_runs(again.path)


def _repeat(
    group: RunGroup, seeds: tuple[int, ...], minimum: _Minimum, same_software: bool
) -> Iterator[_Pair]:
    file, first = read_runs(group.path), group.seeds.index(seeds[0])
    old, new = list(file.rows)[first : first + len(seeds)], list(_computed(group, seeds).rows)
    exact = list(map(_identical, old, new))
    # Here a run must repeat bit for bit, unless its solver draws numbers that nobody seeded.
    strict = same_software and file.machine == machine.arithmetic() and not all(exact)
    # A solver may depend on the order of a set, which is a job's only in a new Python. Starting one
    # is slow, so that is tried only after a run has differed.
    third = list(_computed(group, seeds, fresh=True).rows) if strict else None
    if third and all(map(_identical, old, third)):
        new, exact = third, [True] * len(seeds)
    for i, (seed, before, after) in enumerate(zip(seeds, old, new, strict=True)):
        fault = ""
        timed_out = any(run["failure"].startswith("TimeoutError") for run in (before, after))
        if not math.isclose(before["f0"], after["f0"], rel_tol=1e-9):
            fault = f"f(x0) is {after['f0']:.12g}, not {before['f0']:.12g}"
        elif after["failure"] and not before["failure"]:
            fault = f"it now fails ({after['failure']}). An archive has only the `files` declared"
        elif third and not exact[i] and not timed_out and _identical(after, third[i]):
            fault = (
                f"on the same kind of machine it takes another path, and ends at "
                f"{after['f_final']:.6g} against {before['f_final']:.6g}"
            )
        budgets = np.linspace(0, before["evaluations"], HISTORY_POINTS + 1)[1:]
        shifts = _digits(after, minimum, budgets) - _digits(before, minimum, budgets)
        where = f"{group.path}, seed {seed}"
        yield _Pair(exact[i], tuple(np.nan_to_num(shifts)), fault and f"{where}: {fault}")


def _identical(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Whether two runs agree in all that the older one has kept, except the time."""
    keys = ("evaluations", "f0", "f_final", "final_stderr", "gain_stderr", "failure", "cut_off")
    arrays = [key for key in (*HISTORIES, "x") if old[key] is not None]
    return all(repr(old[key]) == repr(new[key]) for key in keys) and all(
        np.array_equal(old[key], new[key]) for key in arrays
    )


def _digits(run: dict[str, Any], minimum: _Minimum, budgets: Array) -> Array:
    """A run's digits by each of the MEASURES. For a history, the mean over these budgets."""
    gap = run["f0"] - minimum.f_star
    values = [np.array([run["f0"] if run["failure"] else run["f_final"]])]
    for at, history in (HISTORIES[:2], HISTORIES[2:]):
        known = run[history] is not None
        values.append(
            run[history][run[at].searchsorted(budgets, "right") - 1] if known else np.nan * budgets
        )
    if not gap > 0:
        return np.zeros(len(values))
    left = [(one - minimum.f_star) / gap for one in values]
    return np.array([digits_gained(one, minimum.most_digits).mean() for one in left])


def _judged(
    name: str, pairs: list[_Pair], total: int, variants: int, advice: str = ""
) -> Agreement:
    count, exact = len(pairs), sum(pair.exact for pair in pairs)
    if faults := [pair.fault for pair in pairs if pair.fault]:
        more = f"; and {len(faults) - 1} more" if len(faults) > 1 else ""
        return Agreement(DIFFERS, f"{name}: {faults[0]}{more}")
    if exact == count:
        return Agreement(EXACT, f"{name}: {count:,} of its {total:,} runs, computed again")
    shifts = np.array([pair.shifts for pair in pairs]).T
    outcomes = [_tested(one, LEVEL / variants / len(shifts)) for one in shifts]
    outcome = max(outcomes, key=[STATISTICAL, UNDECIDED, DIFFERS].index)
    worst = outcomes.index(outcome)
    text = f"{name}: {exact:,} of {count:,} runs repeat exactly, and the digits of the "
    text += f"{MEASURES[worst]} move by {shifts[worst].mean():+.2f}"
    text += f" ± {shifts[worst].std(ddof=1) / math.sqrt(count):.2f}" if count > 1 else ""
    if advice and outcome != STATISTICAL:
        return Agreement(UNDECIDED, f"{text}. The solver may have changed since: {advice}")
    if outcome == UNDECIDED:
        more = "; raise --seconds" if count < total else ""
        text += f". These are too few repeats to judge{more}"
    return Agreement(outcome, text)


def _tested(shifts: Array, level: float) -> str:
    """They agree only if they show that the mean shift is small."""
    from scipy.stats import t

    count, shift = shifts.size, abs(shifts.mean())
    if np.abs(shifts).max() <= LEAST_SHIFT:
        return STATISTICAL
    if count < 2:
        return UNDECIDED
    stderr = max(shifts.std(ddof=1), LEAST_SHIFT) / math.sqrt(count)
    if shift > max(t.isf(level / 2, count - 1) * stderr, LEAST_SHIFT):
        return DIFFERS
    is_small = shift + t.isf(0.025, count - 1) * stderr <= MOST_SHIFT
    return STATISTICAL if is_small and count >= FEWEST_RUNS else UNDECIDED
