"""Paired comparisons of two variants, in which each function is one observation.

Seeds and sizes only sharpen its mean. More of them cannot make a lead on few functions general.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from stars._types import Array
from stars.analysis.run_table import in_settings
from stars.analysis.selection import like_with_like
from stars.study.settings import AXES, Setting

Row = dict[str, Any]

LEVEL = 0.05
POOLED = "all"
DIGITS, GAP = "digits", "percent of the gap"
# On one problem, a smaller difference is a tie.
TIES = {DIGITS: 0.1, GAP: 2.0}
AHEAD, BEHIND, UNDECIDED = "ahead", "behind", "undecided"
RESULTS = ("lead", "low", "high", "p_value", "wins", "ties", "losses")
COLUMNS = ("variant", "against", *AXES, *RESULTS, "verdict", "p_raw", "problems", "measure")


def paired_tests(
    runs: pd.DataFrame, settings: list[Setting], variant: str, others: list[str]
) -> list[Row]:
    """For each other variant, a row for each setting and then the pooled one.

    Holm's correction is over the pooled rows, and apart from those over the settings' rows.
    """
    known = runs.groupby("p").digits.count() > 0
    measure = DIGITS if known.mean() >= 0.5 else GAP
    scores = runs.digits if measure == DIGITS else runs.gap_closed
    runs = runs.assign(score=scores).dropna(subset="score")
    found: list[Row] = []
    for other in others:
        leads = _leads(runs, variant, other)
        places = [(one.columns, in_settings(leads, [one])) for one in settings]
        found += [
            {"variant": variant, "against": other, **place} | _tested(_by_function(own), measure)
            for place, own in [*places, (dict.fromkeys(AXES, POOLED), leads)]
            if len(own)
        ]
    for is_pooled in (True, False):
        family = [row for row in found if (row["noise"] == POOLED) == is_pooled]
        for row, p_value in zip(family, holm([row["p_raw"] for row in family]), strict=True):
            decided = AHEAD if row["lead"] > 0 else BEHIND
            is_clear = p_value < LEVEL and not is_tie(row)
            row |= {"p_value": p_value, "verdict": decided if is_clear else UNDECIDED}
    return [{column: row[column] for column in COLUMNS} for row in found]


def _leads(runs: pd.DataFrame, variant: str, other: str) -> pd.DataFrame:
    """The first variant's mean lead on each problem and setting, over the seeds that both have."""
    pair = like_with_like(runs[runs.variant.isin([variant, other])], paired=True).runs
    if pair.variant.nunique() < 2:
        return pair.assign(lead=0.0)[:0]
    scores = pair.pivot(
        index=["function", "case", "axes", "seed"], columns="variant", values="score"
    )
    leads = (scores[variant] - scores[other]).rename("lead")
    return leads.groupby(level=["function", "case", "axes"]).mean().reset_index()


def _by_function(leads: pd.DataFrame) -> Array:
    return leads.groupby("function").lead.mean().to_numpy()


def is_tie(row: Row) -> bool:
    return abs(row["lead"]) <= TIES[row["measure"]]


def _tested(leads: Array, measure: str) -> Row:
    """Student's t-test of the mean lead, and its 95% interval. One problem allows neither.

    Differences within the tie margin mean nothing, so the leads' spread is at least that.
    """
    from scipy.special import stdtr, stdtrit

    count, lead, tie = leads.size, float(leads.mean()), TIES[measure]
    half = p_raw = math.nan
    if count > 1:
        stderr = max(float(leads.std(ddof=1)), tie) / math.sqrt(count)
        half = float(stdtrit(count - 1, 1 - LEVEL / 2)) * stderr
        p_raw = float(2 * stdtr(count - 1, -abs(lead) / stderr))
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
