"""For each simulator: whether a variant is behind, level with or ahead of the best peer."""

import math
from typing import Any

import pandas as pd

from stars.analysis.run_table import ALL, HELD_OUT, TUNING
from stars.analysis.selection import like_with_like, mean_of, means_by_variant, seed_stderr
from stars.study.axes import budget_text, budget_words
from stars.study.run_groups import Variant
from stars.study.study import Study

Row = dict[str, Any]

# A lead counts if it is more than this share of the peer's gain, and this many standard errors.
SHARE, ERRORS = 0.02, 2
BEHIND, LEVEL, AHEAD, UNDECIDED = VERDICTS = ("behind", "level", "ahead", "undecided")


def verdict_rows(study: Study, runs: pd.DataFrame) -> list[Row]:
    """A variant without seeds meets the peers that use none, and one with seeds meets them all."""
    rows = []
    for part in (TUNING, HELD_OUT):
        in_part = runs[runs.simulator & (runs.part == part)]
        for (group, budget), setting in in_part.groupby(["group", "budget"], sort=False):
            place = {"part": part, "problem": group, "budget": budget_text(budget)}
            shared = like_with_like(setting).runs
            found = (_compared(variant, shared) for variant in study.variants if not variant.peer)
            rows += [place | row for row in found if row]
    return rows


def count_rows(study: Study, runs: pd.DataFrame) -> list[Row]:
    """How often each verdict falls in each part, over all variants and for each."""
    rows = verdict_rows(study, runs)
    names = list(dict.fromkeys(row["variant"] for row in rows))
    chosen = [("(all)", names)] * (len(names) > 1) + [(name, [name]) for name in names]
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


def sentences(rows: list[Row]) -> list[str]:
    """One for each part and variant."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["part"], row["variant"]), []).append(row)
    split = any(part == HELD_OUT for part, _ in groups)
    told = []
    for (part, variant), own in groups.items():
        count = {verdict: sum(row["verdict"] == verdict for row in own) for verdict in VERDICTS}
        budgets = {row["budget"] for row in own} - {"own"}
        when = {budget: f" at {budget_words(budget)}" for budget in budgets if len(budgets) > 1}
        lost = [
            row["problem"] + when.get(row["budget"], "") for row in own if row["verdict"] == BEHIND
        ]
        which = f"{part.replace(' ', '-')} " if split else ""
        told.append(
            f"In {len(own)} {which}setting{'s' * (len(own) > 1)}, "
            f"the mean of {variant} is better than the best peer's, "
            f"by over {ERRORS} standard errors of the seeds, in {count[AHEAD]}, level in "
            f"{count[LEVEL]} and worse in {count[BEHIND]}"
            + (f" ({'; '.join(lost)})" if lost else "")
            + (f"; one seed cannot decide {count[UNDECIDED]}." if count[UNDECIDED] else ".")
        )
    return told


def _compared(variant: Variant, setting: pd.DataFrame) -> Row | None:
    own = setting[setting.variant == variant.name]
    peers = setting[setting.peer & (variant.seeded | ~setting.seeded)]
    if own.empty or peers.empty:
        return None
    values = means_by_variant(setting, setting.value)
    name = values[peers.variant.unique()].idxmin()
    best = peers[peers.variant == name]
    gain, lead = (
        mean_of(best, best.f0 - best.value) or 0.0,
        float(values[name] - values[variant.name]),
    )
    mine, theirs = seed_stderr(own, "value"), seed_stderr(best, "value")
    stderr = None if mine is None or theirs is None else math.hypot(mine, theirs)
    if abs(lead) <= max(SHARE * abs(gain), ERRORS * (stderr or 0)):
        verdict = LEVEL
    else:
        verdict = UNDECIDED if stderr is None else AHEAD if lead > 0 else BEHIND
    return {
        "variant": variant.name,
        "verdict": verdict,
        "start": mean_of(own, own["sign"] * own.f0),
        "mean": mean_of(own, own["sign"] * own.value),
        "best_peer": name,
        "peer_mean": mean_of(best, best["sign"] * best.value),
        "lead": lead,
        "stderr": stderr,
        "lead_percent_of_gain": 100 * lead / gain if gain > 0 else None,
        "peer_seeds": best.seed.nunique(),
    }
