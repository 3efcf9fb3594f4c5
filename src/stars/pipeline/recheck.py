"""Computing a random sample of a study's runs again, and judging how they agree."""

import itertools
import math
import random
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stars._errors import StarsError
from stars._types import Array
from stars.analysis.run_scores import MOST_DIGITS
from stars.runs import machine
from stars.runs.files import HISTORIES, RunFile, read_runs
from stars.runs.runner import compute
from stars.study.run_groups import Cell
from stars.study.study import Study

EXACT, STATISTICAL, UNDECIDED, DIFFERS = "exact", "statistical", "undecided", "differs"
SEEDS_AT_ONCE = 5
# The chance of calling an honest study from another machine different.
LEVEL = 1e-3
# A smaller shift of the digits is no finding, however steady it is.
LEAST_SHIFT = 0.01
# Runs that take other paths agree if there are so many, and if the 95% interval of their mean
# shift lies within so many digits.
FEWEST_RUNS, MOST_SHIFT = 5, 1.0
# Against the best value of a study, the run that found it has every digit by luck.
DIGITS_WITHOUT_MINIMUM = 3
MEASURES = ("returned point", "best sample", "incumbent")
HISTORY_POINTS = 20


class Finding(NamedTuple):
    verdict: str
    text: str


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


def sample(
    study: Study, table: pd.DataFrame, seconds: float, same_software: bool, advice: str = ""
) -> list[Finding]:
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
        for cell, seeds in filter(None, pieces):
            own = pairs[cell.variant.name]
            try:
                own += _repeat(cell, seeds, minima[cell.problem.identity], same_software)
            except StarsError as error:
                own.append(_Pair(False, (), f"{cell.path} cannot be computed again: {error}"))
        if time.monotonic() > deadline:
            break
    counts, findings = table[~table.stored].variant.value_counts(), []
    for variant in (one for one in study.variants if pairs[one.name]):
        is_ours = all(name.startswith("stars.") for name in variant.references)
        own, total = pairs[variant.name], counts[variant.name]
        findings.append(_judged(variant.name, own, total, len(pairs), advice if is_ours else ""))
    return findings


def _pieces(study: Study, name: str) -> list[tuple[Cell, tuple[int, ...]]]:
    pieces = [
        (cell, cell.seeds[first : first + SEEDS_AT_ONCE])
        for cell in study.cells
        if cell.variant.name == name
        for first in range(0, len(cell.seeds), SEEDS_AT_ONCE)
    ]
    return random.SystemRandom().sample(pieces, len(pieces))


def _computed(cell: Cell, seeds: tuple[int, ...], fresh: bool = False) -> RunFile:
    """Beside the archive's run files, which stay as they are."""
    again = replace(cell, seeds=seeds, variant=replace(cell.variant, code="again"))
    compute([again], forced=[again], fresh=fresh)
    return read_runs(again.path)


def _repeat(
    cell: Cell, seeds: tuple[int, ...], minimum: _Minimum, same_software: bool
) -> Iterator[_Pair]:
    file, first = read_runs(cell.path), cell.seeds.index(seeds[0])
    old, new = list(file.rows)[first : first + len(seeds)], list(_computed(cell, seeds).rows)
    exact = list(map(_identical, old, new))
    # Here a run must repeat bit for bit, unless its solver draws numbers that nobody seeded.
    strict = same_software and file.machine == machine.arithmetic() and not all(exact)
    # Only a new Python has a job's order of sets, and starting one is slow.
    third = list(_computed(cell, seeds, fresh=True).rows) if strict else None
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
        where = f"{cell.path}, seed {seed}"
        yield _Pair(exact[i], tuple(np.nan_to_num(shifts)), fault and f"{where}: {fault}")


def _identical(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """In all that the older of the two has kept, except the time."""
    keys = ("evaluations", "f0", "f_final", "final_stderr", "gain_stderr", "failure", "cut_off")
    arrays = [key for key in (*HISTORIES, "x") if old[key] is not None]
    return all(repr(old[key]) == repr(new[key]) for key in keys) and all(
        np.array_equal(old[key], new[key]) for key in arrays
    )


def _digits(run: dict[str, Any], minimum: _Minimum, budgets: Array) -> Array:
    """By each of the MEASURES, with those of a history as the mean over these budgets."""
    gap = run["f0"] - minimum.f_star
    values = [np.array([run["f0"] if run["failure"] else run["f_final"]])]
    for at, history in (HISTORIES[:2], HISTORIES[2:]):
        known = run[history] is not None
        values.append(
            run[history][run[at].searchsorted(budgets, "right") - 1] if known else np.nan * budgets
        )
    if not gap > 0:
        return np.zeros(len(values))
    left = [np.clip((one - minimum.f_star) / gap, 10.0**-minimum.most_digits, 1) for one in values]
    return np.array([-np.log10(one).mean() for one in left])


def _judged(name: str, pairs: list[_Pair], total: int, variants: int, advice: str = "") -> Finding:
    count, exact = len(pairs), sum(pair.exact for pair in pairs)
    if faults := [pair.fault for pair in pairs if pair.fault]:
        more = f"; and {len(faults) - 1} more" if len(faults) > 1 else ""
        return Finding(DIFFERS, f"{name}: {faults[0]}{more}")
    if exact == count:
        return Finding(EXACT, f"{name}: {count:,} of its {total:,} runs, computed again")
    shifts = np.array([pair.shifts for pair in pairs]).T
    verdicts = [_tested(one, LEVEL / variants / len(shifts)) for one in shifts]
    verdict = max(verdicts, key=[STATISTICAL, UNDECIDED, DIFFERS].index)
    worst = verdicts.index(verdict)
    text = f"{name}: {exact:,} of {count:,} runs repeat exactly, and the digits of the "
    text += f"{MEASURES[worst]} move by {shifts[worst].mean():+.2f}"
    text += f" ± {shifts[worst].std(ddof=1) / math.sqrt(count):.2f}" if count > 1 else ""
    if advice and verdict != STATISTICAL:
        return Finding(UNDECIDED, f"{text}. The solver may have changed since: {advice}")
    if verdict == UNDECIDED:
        more = "; raise --seconds" if count < total else ""
        text += f". These are too few repeats to judge{more}"
    return Finding(verdict, text)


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
