"""The tables of fractions and digits."""

from typing import Any

import numpy as np
import pandas as pd

from stars.analysis.run_table import FEASIBLE, by_budget, parts, source_of
from stars.analysis.selection import Selection, like_with_like, seed_stderr, weighted_mean
from stars.runs.facts import FROM_THE_RUNS
from stars.study.axes import NO_TRANSFORM, NoiseSetting
from stars.study.study import Study

Row = dict[str, Any]

BEST_PEER = "(best peer for each noise)"


def solved_column(tau: float) -> str:
    return f"percent_solved_{tau:g}"


def score_rows(study: Study, runs: pd.DataFrame) -> list[Row]:
    """For each part, budget and variant. The last row of each takes the best peer for each noise
    and measure, and then the mean over the noises.
    """
    feasible = _feasible_column(runs)
    measures = [*map(solved_column, study.tolerances), "digits", *feasible]
    rows = []
    for part, in_part in parts(_with_noise_names(runs)):
        for budget, at_budget in by_budget(in_part):
            place = {"part": part, "budget": budget}
            selection = like_with_like(_measured(study, at_budget))
            found = _variant_rows(study, selection, feasible)
            peers = selection.runs[selection.runs.peer]
            if peers.variant.nunique() > 1 and peers.noise.nunique() > 1:
                best = {measure: _best_of_each_noise(peers, measure) for measure in measures}
                found.append(dict.fromkeys(found[0]) | {"variant": BEST_PEER} | best)
            rows += [place | row for row in found]
    return rows


def _best_of_each_noise(peers: pd.DataFrame, measure: str) -> float | None:
    """Each noise has the weight that it has in the other rows: that of its problems."""
    cases = peers.groupby(["noise", "variant", "case"])[measure].mean().dropna()
    if cases.empty:
        return None
    by_peer = cases.groupby(level=["noise", "variant"]).agg(["mean", "size"])
    best = by_peer.groupby(level="noise").max()
    return float(np.average(best["mean"], weights=best["size"]))


def captions(runs: pd.DataFrame, part: str, noise: str | None = None) -> str:
    """What the rows of one part count, for all noises or for one, at each budget."""
    runs = dict(parts(runs))[part]
    runs = runs if noise is None else runs[_with_noise_names(runs).noise == noise]
    budgets: dict[str, list[str]] = {}
    for budget, at_budget in by_budget(runs):
        selection = like_with_like(at_budget)
        text = f"{selection.caption} {selection.digits_caption}".strip()
        budgets.setdefault(text, []).append(budget)
    if len(budgets) == 1:
        return next(iter(budgets))
    return " ".join(f"Budget {' and '.join(own)}. {text}" for text, own in budgets.items())


def noise_rows(study: Study, runs: pd.DataFrame) -> list[Row]:
    """The same for each noise."""
    feasible = _feasible_column(runs)
    return [
        {"part": part, "noise": noise, "budget": budget}
        | {key: value for key, value in row.items() if key != "solved_stderr"}
        for part, in_part in parts(_with_noise_names(runs))
        for noise, with_noise in in_part.groupby("noise", sort=False)
        for budget, at_budget in by_budget(with_noise)
        for row in _variant_rows(study, like_with_like(_measured(study, at_budget)), feasible)
    ]


def problem_rows(runs: pd.DataFrame) -> list[Row]:
    """Each problem's f* with its source, and whether a run has beaten it."""
    rows = []
    for _, on_problem in runs.groupby("p"):
        best = on_problem.loc[on_problem.value.idxmin()]
        beaten = best.f_star - best.value > 1e-9 * max(abs(best.f0 - best.f_star), abs(best.f_star))
        rows.append(
            {"problem": best.problem, "n": int(best.n), "part": best.part}
            | {"goal": "max" if best.maximize else "min"}
            | {
                key: float(best["sign"] * best[column]) + 0.0
                for key, column in [("f0", "f_start"), ("f_star", "f_star")]
            }
            | {"source": best.source, "best_returned": float(best["sign"] * best.value) + 0.0}
            | {"beaten_by": best.variant if beaten and best.source != FROM_THE_RUNS else ""}
        )
    return rows


def _with_noise_names(runs: pd.DataFrame) -> pd.DataFrame:
    """With the whole noise setting, and any transform, in words in the column `noise`."""
    axes = zip(runs.noise, runs.distribution, runs.sigma, runs["transform"], strict=True)
    names = [
        str(NoiseSetting(*noise)) + (f", {name}" if name != NO_TRANSFORM else "")
        for *noise, name in axes
    ]
    return runs.assign(noise=names)


def _feasible_column(runs: pd.DataFrame) -> list[str]:
    """Only a study with constraints has it."""
    return [FEASIBLE] if runs[FEASIBLE].count() else []


def _measured(study: Study, runs: pd.DataFrame) -> pd.DataFrame:
    return runs.assign(
        **{solved_column(tau): 100.0 * (runs.left <= tau) for tau in study.tolerances}
    )


def _variant_rows(study: Study, selection: Selection, feasible: list[str]) -> list[Row]:
    """A standard error is that of the seeds, with the problems fixed."""
    rows = []
    for name, own in selection.by_variant(study.variant_names):
        solved = {key: weighted_mean(own, key) for key in map(solved_column, study.tolerances)}
        rows.append(
            {"variant": name, **solved}
            | {"solved_stderr": seed_stderr(own, solved_column(study.main_tolerance))}
            | {"digits": weighted_mean(own, "digits"), "digits_stderr": seed_stderr(own, "digits")}
            | {key: weighted_mean(own, key) for key in feasible}
            | {
                "percent_worse": weighted_mean(own, 100 * own.worse),
                "failed": int(own.failed.sum()),
            }
            | {"cut_off": None if own.cut_off.isna().all() else int(own.cut_off.sum())}
            | {"seeds": own.seed.nunique(), "rows": source_of(own)}
            | {
                "problems": own.p.nunique(),
                "problems_with_digits": own.p[own.digits.notna()].nunique(),
            }
        )
    return rows
