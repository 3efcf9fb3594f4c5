"""The tables for simulators, whose values mean something in their own units."""

from typing import Any

import pandas as pd

from stars.analysis.run_table import ALL, by_budget, parts, source_of
from stars.analysis.selection import like_with_like, mean_of, means_by_variant, seed_stderr
from stars.study.study import Study

Row = dict[str, Any]

# A variant keeps up with the best peer if it has this share of that peer's gain over the start.
KEEPS_UP = 0.95
KEEPING_UP, AHEAD, WITHIN_MARGIN = (
    "with_95_percent_of_best_gain",
    "ahead_of_unseeded",
    "within_margin",
)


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
            verdicts = [_verdict(variant.name, setting, study.margin) for setting in settings]
            if not variant.peer and (table := pd.DataFrame(filter(None, verdicts))).size:
                counts = {key: int(table[key].sum()) for key in table}
                rows.append(
                    {"part": part, "variant": variant.name, "settings": len(table)} | counts
                )
    return rows


def _gains(runs: pd.DataFrame) -> pd.Series:
    return means_by_variant(runs, runs.f0 - runs.value)


def _verdict(name: str, setting: pd.DataFrame, margin: float | None) -> dict[str, bool] | None:
    gain, peers = _gains(setting).get(name), setting[setting.peer]
    if gain is None or peers.empty:
        return None
    best = _gains(peers).max()
    verdict = {
        KEEPING_UP: gain >= best - (1 - KEEPS_UP) * abs(best),
        AHEAD: (gain > _gains(peers[~peers.seeded])).all(),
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
            "start": mean_of(own, own["sign"] * own.f0),
            "mean": mean_of(own, own["sign"] * own.value),
            "stderr_seeds": seed_stderr(own, "value"),
            "stderr_replications": mean_of(own, "stderr"),
        }
        if any(variant.peer for variant in study.all_variants):
            row["percent_of_best_gain"] = float(100 * gains[name] / best) if best > 0 else None
        rows.append(row | {"seeds": own.seed.nunique(), "rows": source_of(own)})
    return rows
