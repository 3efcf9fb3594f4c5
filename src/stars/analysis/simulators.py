"""Simulators' returned values in their own units, and how they compare with the best peer's."""

import math
from typing import Any

import pandas as pd

from stars.analysis.run_table import ALL, HELD_OUT, TUNING, by_budget, parts, source_of
from stars.analysis.selection import like_with_like, means_by_variant, seed_stderr, weighted_mean
from stars.study.axes import budget_text
from stars.study.specs import Variant
from stars.study.study import Study

Row = dict[str, Any]

# A variant keeps up with the best peer if it has this fraction of that peer's gain over the start.
KEEPS_UP = 0.95
KEEPING_UP, AHEAD_OF_UNSEEDED, WITHIN_MARGIN = (
    "with_95_percent_of_best_gain",
    "ahead_of_unseeded",
    "within_margin",
)

# A lead counts if it is more than this fraction of the peer's gain, and this many standard errors.
LEAST_FRACTION, ERRORS = 0.02, 2
BEHIND, LEVEL, AHEAD, UNDECIDED = VERDICTS = ("behind", "level", "ahead", "undecided")


def value_rows(study: Study, runs: pd.DataFrame) -> list[Row]:
    """The mean returned value for each group of problems, budget and variant, in the user's sign.

    A group that is partly held out has rows for each part too.
    """
    rows = []
    for group, on_group in runs[runs.simulator].groupby("group", sort=False):
        split = list(parts(on_group))
        for part, in_part in split:
            whole = on_group.part.iloc[0] if len(split) == 1 and runs.part.nunique() > 1 else ALL
            for budget, at_budget in by_budget(in_part):
                place = {"problem": group, "part": whole if part == ALL else part}
                place |= {"budget": budget}
                rows += [place | row for row in _setting_rows(study, at_budget)]
    return rows


def standing_rows(study: Study, runs: pd.DataFrame) -> list[Row]:
    """In how many settings, of a group and a budget, each variant stands up to the peers."""
    rows = []
    for part, in_part in parts(runs[runs.simulator]):
        groups = in_part.groupby(["group", "budget"], sort=False)
        settings = [like_with_like(setting).runs for _, setting in groups]
        for variant in study.variants:
            verdicts = [_standing_in(variant.name, setting, study.margin) for setting in settings]
            if not variant.peer and (table := pd.DataFrame(filter(None, verdicts))).size:
                counts = {key: int(table[key].sum()) for key in table}
                rows.append(
                    {"part": part, "variant": variant.name, "settings": len(table)} | counts
                )
    return rows


def _gains(runs: pd.DataFrame) -> pd.Series:
    return means_by_variant(runs, runs.f0 - runs.value)


def _standing_in(name: str, setting: pd.DataFrame, margin: float | None) -> dict[str, bool] | None:
    gain, peers = _gains(setting).get(name), setting[setting.peer]
    if gain is None or peers.empty:
        return None
    best = _gains(peers).max()
    verdict = {
        KEEPING_UP: gain >= best - (1 - KEEPS_UP) * abs(best),
        AHEAD_OF_UNSEEDED: (gain > _gains(peers[~peers.seeded])).all(),
    }
    return verdict | ({WITHIN_MARGIN: gain >= best - margin} if margin else {})


def _setting_rows(study: Study, runs: pd.DataFrame) -> list[Row]:
    """The post-replications are common to all runs, so their error does not average out."""
    selection = like_with_like(runs)
    gains, best = _gains(selection.runs), _gains(selection.runs[selection.runs.peer]).max()
    rows = []
    for name, own in selection.by_variant(study.variant_names):
        row = {
            "variant": name,
            "start": weighted_mean(own, own["sign"] * own.f0),
            "mean": weighted_mean(own, own["sign"] * own.value),
            "stderr_seeds": seed_stderr(own, "value"),
            "stderr_replications": weighted_mean(own, "stderr"),
        }
        if any(variant.peer for variant in study.all_variants):
            row["percent_of_best_gain"] = float(100 * gains[name] / best) if best > 0 else None
        rows.append(row | {"seeds": own.seed.nunique(), "rows": source_of(own)})
    return rows


def verdict_rows(study: Study, runs: pd.DataFrame) -> list[Row]:
    """A variant without seeds meets the peers that use none, and one with seeds meets them all."""
    rows = []
    for part in (TUNING, HELD_OUT):
        in_part = runs[runs.simulator & (runs.part == part)]
        for (group, budget), setting in in_part.groupby(["group", "budget"], sort=False):
            place = {"part": part, "problem": group, "budget": budget_text(budget)}
            shared = like_with_like(setting).runs
            found = (
                _against_best_peer(variant, shared)
                for variant in study.variants
                if not variant.peer
            )
            rows += [place | row for row in found if row]
    return rows


def count_rows(study: Study, runs: pd.DataFrame) -> list[Row]:
    """How often each verdict falls in each part, over all variants and for each."""
    rows = verdict_rows(study, runs)
    names = list(dict.fromkeys(row["variant"] for row in rows))
    chosen = ([("(all)", names)] if len(names) > 1 else []) + [(name, [name]) for name in names]
    parts = list(dict.fromkeys(row["part"] for row in rows))
    counts = []
    for part in parts:
        for label, variants in chosen:
            found = [r["verdict"] for r in rows if r["part"] == part and r["variant"] in variants]
            counts.append(
                {"part": ALL if parts == [TUNING] else part, "variant": label, "rows": len(found)}
                | {verdict: found.count(verdict) for verdict in VERDICTS}
            )
    return counts


def _against_best_peer(variant: Variant, setting: pd.DataFrame) -> Row | None:
    own = setting[setting.variant == variant.name]
    peers = setting[setting.peer & (variant.seeded | ~setting.seeded)]
    if own.empty or peers.empty:
        return None
    values = means_by_variant(setting, setting.value)
    name = values[peers.variant.unique()].idxmin()
    best = peers[peers.variant == name]
    gain, lead = (
        weighted_mean(best, best.f0 - best.value) or 0.0,
        float(values[name] - values[variant.name]),
    )
    mine, theirs = seed_stderr(own, "value"), seed_stderr(best, "value")
    stderr = None if mine is None or theirs is None else math.hypot(mine, theirs)
    if abs(lead) <= max(LEAST_FRACTION * abs(gain), ERRORS * (stderr or 0)):
        verdict = LEVEL
    else:
        verdict = UNDECIDED if stderr is None else AHEAD if lead > 0 else BEHIND
    return {
        "variant": variant.name,
        "verdict": verdict,
        "start": weighted_mean(own, own["sign"] * own.f0),
        "mean": weighted_mean(own, own["sign"] * own.value),
        "best_peer": name,
        "peer_mean": weighted_mean(best, best["sign"] * best.value),
        "lead": lead,
        "stderr": stderr,
        "lead_percent_of_gain": 100 * lead / gain if gain > 0 else None,
        "peer_seeds": best.seed.nunique(),
    }
