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
from stars.analysis.returned.runs import MOST_DIGITS
from stars.experiment import machine
from stars.experiment.cells import Cell
from stars.experiment.runner import compute
from stars.experiment.storage import RunFile, read_runs
from stars.experiment.study import Study

EXACT, STATISTICAL, DIFFERS = "exact", "statistical", "differs"
SEEDS_AT_ONCE = 5
# The chance of calling an honest study from another machine different.
LEVEL = 1e-3
# A smaller shift of the mean digits is no finding, however steady it is.
LEAST_SHIFT = 0.01


class Finding(NamedTuple):
    verdict: str
    text: str


class _Pair(NamedTuple):
    """An archived run beside its repeat."""

    exact: bool
    # The repeat's digits less the archived run's.
    shift: float
    # Why the run cannot be right, whatever the others do.
    fault: str = ""


def sample(study: Study, table: pd.DataFrame, seconds: float, same_software: bool) -> list[Finding]:
    """Each variant takes its turn, at least once, until the time is up or no run is left.

    The sample is new each time, so that an author cannot know it.
    """
    turns = {one.name: _pieces(study, one.name) for one in study.variants}
    f_stars = dict(zip(table.identity, table.f_star, strict=True))
    pairs: dict[str, list[_Pair]] = {name: [] for name in turns}
    deadline = time.monotonic() + seconds
    for pieces in itertools.zip_longest(*turns.values()):
        for cell, seeds in filter(None, pieces):
            own = pairs[cell.variant.name]
            try:
                own += _repeat(cell, seeds, f_stars[cell.problem.identity], same_software)
            except StarsError as error:
                own.append(_Pair(False, 0.0, f"{cell.path} cannot be computed again: {error}"))
        if time.monotonic() > deadline:
            break
    counts = table[~table.stored].variant.value_counts()
    return [_judged(name, own, counts[name], len(pairs)) for name, own in pairs.items() if own]


def _pieces(study: Study, name: str) -> list[tuple[Cell, tuple[int, ...]]]:
    pieces = [
        (cell, cell.seeds[first : first + SEEDS_AT_ONCE])
        for cell in study.cells
        if cell.variant.name == name
        for first in range(0, len(cell.seeds), SEEDS_AT_ONCE)
    ]
    return random.SystemRandom().sample(pieces, len(pieces))


def _computed(cell: Cell, seeds: tuple[int, ...]) -> RunFile:
    """Beside the archive's run files, which stay as they are."""
    again = replace(cell, seeds=seeds, variant=replace(cell.variant, code="again"))
    compute([again], forced=[again])
    return read_runs(again.path)


def _repeat(
    cell: Cell, seeds: tuple[int, ...], f_star: float, same_software: bool
) -> Iterator[_Pair]:
    old, new = read_runs(cell.path), _computed(cell, seeds)
    first = cell.seeds.index(seeds[0])
    exact = [_identical(old, first + i, new, i) for i in range(len(seeds))]
    # Here a run must repeat bit for bit, unless its solver draws numbers that nobody seeded.
    strict = same_software and old.machine == machine.arithmetic() and not all(exact)
    third = _computed(cell, seeds) if strict else None
    for i, seed in enumerate(seeds):
        before, after, fault = old.runs[first + i], new.runs[i], ""
        timed_out = any(run["failure"].startswith("TimeoutError") for run in (before, after))
        if not math.isclose(before["f0"], after["f0"], rel_tol=1e-9):
            fault = f"f(x0) is {after['f0']:.12g}, not {before['f0']:.12g}"
        elif third and not exact[i] and not timed_out and _identical(new, i, third, i):
            fault = (
                f"on the same kind of machine it takes another path, and ends at "
                f"{after['f_final']:.6g} against {before['f_final']:.6g}"
            )
        shift = _digits(after, f_star) - _digits(before, f_star)
        yield _Pair(exact[i], shift, fault and f"{cell.path}, seed {seed}: {fault}")


def _identical(one: RunFile, i: int, other: RunFile, j: int) -> bool:
    keys = ("evaluations", "f0", "f_final", "failure")
    same = all(repr(one.runs[i][key]) == repr(other.runs[j][key]) for key in keys)
    return same and all(map(np.array_equal, one.progress[i], other.progress[j]))


def _digits(run: dict[str, Any], f_star: float) -> float:
    gap = run["f0"] - f_star
    left = (run["f_final"] - f_star) / gap if gap > 0 and not run["failure"] else 1.0
    return -math.log10(min(max(left, 10.0**-MOST_DIGITS), 1))


def _judged(name: str, pairs: list[_Pair], total: int, variants: int) -> Finding:
    from scipy.stats import ttest_1samp

    count, exact = len(pairs), sum(pair.exact for pair in pairs)
    if faults := [pair.fault for pair in pairs if pair.fault]:
        more = f"; and {len(faults) - 1} more" if len(faults) > 1 else ""
        return Finding(DIFFERS, f"{name}: {faults[0]}{more}")
    if exact == count:
        return Finding(EXACT, f"{name}: {count:,} of its {total:,} runs, computed again")
    shifts = np.array([pair.shift for pair in pairs])
    text = f"{name}: {exact:,} of {count:,} runs repeat exactly"
    text += f", and the digits move by {shifts.mean():+.2f}"
    if count < 2:
        return Finding(STATISTICAL, f"{text}, which one run cannot test")
    stderr = shifts.std(ddof=1) / math.sqrt(count)
    p_value = ttest_1samp(shifts, 0).pvalue if stderr > 1e-9 else 0.0
    differs = p_value < LEVEL / variants and abs(shifts.mean()) > LEAST_SHIFT
    return Finding(DIFFERS if differs else STATISTICAL, f"{text} ± {stderr:.2f}")
