"""Paired comparisons of two variants, in which each problem is one observation.

Seeds only sharpen a problem's mean. More of them cannot make a lead on few problems general.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from stars._types import Array
from stars.analysis.runs import INSTANCE, in_settings
from stars.experiment.settings import AXES, Setting

Row = dict[str, Any]

LEVEL = 0.05
POOLED = "all"
DIGITS, GAP = "digits", "percent of the gap"
# On one problem, a smaller difference is a tie.
TIES = {DIGITS: 0.1, GAP: 2.0}
AHEAD, BEHIND, UNDECIDED = "ahead", "behind", "undecided"
RESULTS = ("lead", "low", "high", "p_value", "wins", "ties", "losses")
COLUMNS = ("variant", "against", *AXES, *RESULTS, "verdict", "p_raw", "problems", "measure")


def rows(runs: pd.DataFrame, settings: list[Setting], variant: str, others: list[str]) -> list[Row]:
    """For each other variant, a row for each setting and then the pooled one.

    Holm's correction is over the pooled rows, and apart from those over the settings' rows.
    """
    known = runs.groupby("p").digits.count() > 0
    measure = DIGITS if known.mean() >= 0.5 else GAP
    scores = runs.digits if measure == DIGITS else 100 * (1 - runs.left.clip(0, 1))
    paired = runs.assign(score=scores).pivot(index=INSTANCE, columns="variant", values="score")
    found: list[Row] = []
    for other in others:
        if not {variant, other} <= set(paired):
            continue
        leads = (paired[variant] - paired[other]).dropna().rename("lead").reset_index()
        means = {one: in_settings(leads, [one]).groupby("p").lead.mean() for one in settings}
        places = [(one.columns, own) for one, own in means.items() if own.size]
        if places:
            pooled = pd.concat([own for _, own in places]).groupby(level="p").mean()
            found += [
                {"variant": variant, "against": other, **place} | _tested(own.to_numpy(), measure)
                for place, own in [*places, (dict.fromkeys(AXES, POOLED), pooled)]
            ]
    for is_pooled in (True, False):
        family = [row for row in found if (row["noise"] == POOLED) == is_pooled]
        for row, p_value in zip(family, holm([row["p_raw"] for row in family]), strict=True):
            decided = AHEAD if row["lead"] > 0 else BEHIND
            row |= {"p_value": p_value, "verdict": decided if p_value < LEVEL else UNDECIDED}
    return [{column: row[column] for column in COLUMNS} for row in found]


def _tested(leads: Array, measure: str) -> Row:
    """Student's t-test of the mean lead, and its 95% interval. One problem allows neither."""
    from scipy.special import stdtr, stdtrit

    count, lead, tie = leads.size, float(leads.mean()), TIES[measure]
    half = p_raw = math.nan
    if count > 1:
        stderr = float(leads.std(ddof=1)) / math.sqrt(count)
        half = float(stdtrit(count - 1, 1 - LEVEL / 2)) * stderr
        p_raw = float(2 * stdtr(count - 1, -abs(lead) / stderr)) if stderr else float(not lead)
    wins, losses = int((leads > tie).sum()), int((leads < -tie).sum())
    return (
        {"lead": lead, "low": lead - half, "high": lead + half, "p_raw": p_raw}
        | {"wins": wins, "ties": count - wins - losses, "losses": losses}
        | {"problems": count, "measure": measure}
    )


def holm(p_values: list[float]) -> list[float]:
    """Adjusted so that the chance of any false finding is at most the level. NaN is no test."""
    raw = np.array(p_values, dtype=float)
    order = np.argsort(raw)[: np.isfinite(raw).sum()]
    adjusted = raw.copy()
    adjusted[order] = np.maximum.accumulate(raw[order] * np.arange(order.size, 0, -1))
    return np.minimum(adjusted, 1).tolist()


def p_text(p_value: float) -> str:
    return "–" if math.isnan(p_value) else "< 0.001" if p_value < 1e-3 else f"{p_value:.3f}"


def sentence(row: Row) -> str:
    first, second, unit = row["variant"], row["against"], row["measure"]
    if row["problems"] < 2:
        return (
            f"{first} and {second} cannot be tested on one problem, where they differ by "
            f"{row['lead']:+.2f} {unit}."
        )
    verdict = f"{first} is {'ahead of' if row['verdict'] == AHEAD else BEHIND} {second}"
    if row["verdict"] == UNDECIDED:
        verdict = f"The test does not separate {first} from {second}"
    p = p_text(row["p_value"])
    return (
        f"{verdict}: {row['lead']:+.2f} {unit} (95% interval {row['low']:+.2f} to "
        f"{row['high']:+.2f} over {row['problems']} problems, p {'= ' * ('<' not in p)}{p} "
        f"after Holm's correction; wins {row['wins']}, ties {row['ties']}, losses {row['losses']})."
    )
