"""Scoring each run by the point that it returned."""

import numpy as np
import pandas as pd

from stars.runs.facts import FROM_THE_RUNS

# Beyond this, a difference is mostly rounding, and one easy problem would decide a mean.
MOST_DIGITS = 10
# COBYQA and COBYLA accept a violation of 1.5e-8, so more digits would only compare tolerances.
MOST_DIGITS_WITH_CONSTRAINTS = 8
# A smaller violation is within the tolerance of a solver for noise-free constraints.
MOST_VIOLATION = 1e-6
FEASIBLE = "percent_feasible"


def least_reached(runs: pd.DataFrame, keys: list[str]) -> pd.Series:
    least = runs[["f0", "f_best", "f_final"]].replace(-np.inf, np.nan).min(axis=1)
    return least.groupby([runs[key] for key in keys]).transform("min")


def add_scores(runs: pd.DataFrame) -> None:
    """A run that failed returned nothing, so x0 stands in.

    `left` is the share of f0 − f* that a run left. With constraints, f is such a share already.
    """
    known = runs.source != FROM_THE_RUNS
    runs["f_star"] = runs.f_star.where(known, np.fmin(runs.f_star, least_reached(runs, ["p"])))
    runs["failed"] = runs.failure != ""
    runs["value"] = runs.f_final.where(~runs.failed, runs.f0)
    runs["stderr"] = runs.final_stderr.where(~runs.failed, runs.f0_stderr)
    rounding, free = 1e-12 * runs.f0.abs(), runs.violation.isna()
    gap = runs.f0 - runs.f_star
    runs["span"] = gap.where(gap > rounding).where(free, 1.0)
    runs[FEASIBLE] = (100.0 * (runs.violation <= MOST_VIOLATION)).where(~free)
    runs["left"] = ((runs.value - runs.f_star) / runs.span).fillna(1.0)
    most = np.where(free, MOST_DIGITS, MOST_DIGITS_WITH_CONSTRAINTS)
    # Against the best of the runs, that run would get all the digits, however poor it is.
    runs["digits"] = np.log10(1 / runs.left.clip(10.0**-most, 1)).where(known)
    runs["worse"] = runs.f_final - runs.f0 > 2 * runs.gain_stderr + rounding
    runs["sign"] = np.where(runs.maximize, -1.0, 1.0)
