"""Where the best sample and the incumbent rank the variants differently."""

import itertools
from typing import NamedTuple

import numpy as np

from stars.analysis.profiles import profile_area
from stars.analysis.results import Results
from stars.analysis.selection import mean_of
from stars.report.specs import INCUMBENT, SAMPLED
from stars.study.settings import Setting, main_settings, settings, words

MOST_NOTES = 3


class _Standing(NamedTuple):
    """Variants rank by their share solved in the end, and then by how soon they got there."""

    solved: float
    area: float


def incumbent_findings(results: Results) -> list[str]:
    """A sentence for each main setting, and for each other one in which the rankings differ."""
    everything = settings(results.study)
    main = main_settings(everything)
    found = {setting: _compared(results, setting) for setting in everything}
    return [
        text for setting, (text, differs) in found.items() if differs or (text and setting in main)
    ]


def different_rankings(results: Results) -> list[str]:
    """For the console."""
    compared = (_compared(results, setting) for setting in settings(results.study))
    texts = [text for text, differs in compared if differs]
    if len(texts) <= MOST_NOTES:
        return texts
    return [
        f"The best sample and the incumbent rank the variants differently in "
        f"{len(texts)} settings. The report has each."
    ]


def _compared(results: Results, setting: Setting) -> tuple[str, bool]:
    names = [name for name, _ in results.by_variant(results.everything(None, INCUMBENT), setting)]
    if not names:
        return "", False
    sampled, incumbent = (_standings(results, setting, names, one) for one in (SAMPLED, INCUMBENT))
    differs = any(
        sampled[one] > sampled[other] and incumbent[one] < incumbent[other]
        for one, other in itertools.permutations(names, 2)
    )
    where = f"Under {words(setting, results.further_axes)}, at τ = {results.study.main_tolerance:g}"
    failures = results.for_profile(results.everything(None, INCUMBENT), setting).failures
    how = "differently" if differs else "alike"
    return (
        f"{where}, the best sample and the incumbent rank the variants {how}. Solved by the best "
        f"sample: {_ranked(sampled)}. By the incumbent: {_ranked(incumbent)}."
        + (f" {failures} Their progress until then counts." if failures else "")
    ), differs


def _standings(
    results: Results, setting: Setting, names: list[str], progress: str
) -> dict[str, _Standing]:
    choice = results.everything(None, progress).model_copy(update={"variants": names})
    longest = results.longest(setting)
    return {
        name: _Standing(mean_of(runs, np.isfinite(runs.cost)) or 0.0, profile_area(runs, longest))
        for name, runs in results.by_variant(choice, setting)
    }


def _ranked(standings: dict[str, _Standing]) -> str:
    names = sorted(standings, key=standings.__getitem__, reverse=True)
    return "; ".join(f"{name} {standings[name].solved:.0%}" for name in names)
