"""Drawing one panel. The workflow's figures and `Results.plot` are made of these."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from stars._types import Array
from stars.analysis import profiles
from stars.analysis.choice import INCUMBENT, SAMPLED, Choice
from stars.analysis.results import HISTORY, Results
from stars.analysis.selection import (
    Selection,
    like_with_like,
)
from stars.report.style import Styles, staggered, styles_of
from stars.study.settings import Setting
from stars.study.specs import ProblemSpec

BUDGET_LABEL = "Noisy evaluations / (n + 1)"
RATIO_LABEL = "Evaluations / fewest of these variants"
FRACTION_LABELS = {
    SAMPLED: "Fraction of instances solved",
    INCUMBENT: "Fraction solved by the incumbent",
}
CURVE_POINTS, PROGRESS_POINTS = 600, 60


def traced_styles(results: Results, names: list[str], progress: str = SAMPLED) -> Styles:
    """Those of the variants that have a history to draw."""
    styles, traced = styles_of(results.study), set(results.with_history(progress).variant)
    return {name: styles[name] for name in names if name in traced}


def data_profile(
    axes: Axes, results: Results, choice: Choice, setting: Setting, log: bool, bands: bool
) -> Selection:
    longest, selection = results.longest(setting), results.for_profile(choice, setting)
    budgets: Array = np.linspace(0, longest, CURVE_POINTS)
    if log:
        budgets = np.geomspace(profiles.budget_grid(longest)[1], longest, CURVE_POINTS)
    _draw_fractions(axes, results, choice, selection, "cost", budgets, bands)
    axes.set(xscale="log" if log else "linear", xlim=(budgets[0], longest), xlabel=BUDGET_LABEL)
    if log and longest >= 10:
        axes.xaxis.minorticks_off()
    return selection


def performance_profile(
    axes: Axes, results: Results, choice: Choice, setting: Setting, log: bool, bands: bool
) -> Selection:
    selection = results.for_profile(choice, setting, ratios=True)
    ratios = profiles.ratio_grid(selection.runs, CURVE_POINTS)
    _draw_fractions(axes, results, choice, selection, "ratio", ratios, bands)
    if log:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, ratios[-1]), xlabel=RATIO_LABEL)
    return selection


def _draw_fractions(
    axes: Axes,
    results: Results,
    choice: Choice,
    selection: Selection,
    column: str,
    grid: Array,
    bands: bool,
) -> None:
    styles, count = styles_of(results.study), len(choice.variants)
    for name, runs in selection.by_variant(choice.variants):
        style, marks = styles[name], staggered(choice.variants.index(name), count)
        axes.plot(
            grid,
            profiles.fractions_solved(runs, column, grid),
            markevery=marks,
            label=name,
            **style,
        )
        if bands:
            band = profiles.band(runs, column, grid[::-3])
            axes.fill_between(grid[::-3], *band, color=style["color"], alpha=0.2, lw=0)
    axes.set_ylim(-0.01, 1.02)


def omission_note(selection: Selection) -> str:
    """For a panel's title, since a figure may be shown without its caption."""
    if selection.left_out.empty:
        return ""
    total = len(set(selection.runs.instance) | set(selection.left_out.instance))
    return f" ({selection.runs.instance.nunique():,} of {total:,} instances: those that all ran)"


def convergence_curves(
    axes: Axes, results: Results, choice: Choice, setting: Setting, p: int, bands: bool = True
) -> Selection:
    """The true f on problem number p, in the problem's own sign."""
    runs = results.with_history(choice.progress)
    runs = runs[runs.p == p]
    runs = runs.assign(curve=list(zip(*(runs[k] for k in HISTORY[choice.progress]), strict=True)))
    sign = -1 if results.study.problems[p].maximize else 1
    return median_curves(axes, results, choice, runs, setting, p, bands, sign)


def median_curves(
    axes: Axes,
    results: Results,
    choice: Choice,
    runs: pd.DataFrame,
    setting: Setting,
    p: int,
    bands: bool,
    sign: int = 1,
) -> Selection:
    """The median of each variant's runs on problem number p, and the band between the quartiles.

    Each run has a `curve`: the evaluations from which on each value holds, and those values.
    """
    selection = like_with_like(results.select(choice, [setting], runs[runs.p == p]))
    problem = results.study.problems[p]
    longest = results.longest(setting, [problem]) if len(selection.runs) else 1
    budgets = np.geomspace(min(0.1, longest / 100), longest, PROGRESS_POINTS)
    styles, drawn = styles_of(results.study), []
    for name, own in selection.by_variant(choice.variants):
        drawn.append(sign * profiles.quartiles(own.curve, budgets * (own.n.iloc[0] + 1)))
        low, median, high = drawn[-1]
        marks = staggered(choice.variants.index(name), len(choice.variants))
        axes.plot(budgets, median, markevery=marks, label=name, **styles[name])
        if bands:
            axes.fill_between(budgets, low, high, color=styles[name]["color"], alpha=0.15, lw=0)
    finite = np.array(drawn)[np.isfinite(drawn)]
    wide = bool(finite.size) and finite.min() > 0 and np.ptp(np.log10(finite)) > 1.5
    axes.set(xscale="log", yscale="log" if wide else "linear", xlabel=BUDGET_LABEL)
    axes.minorticks_off()
    return selection


def progress_label(problem: ProblemSpec, progress: str) -> str:
    if progress == INCUMBENT:
        return "True f of the incumbent"
    return "Greatest true f" if problem.maximize else "Least true f"


def log_axis(axes: Axes, values: list[float]) -> None:
    """Logarithmic, but with room for 0."""
    if min(values) > 0:
        axes.set_xscale("log")
    else:
        axes.set_xscale("symlog", linthresh=min((abs(one) for one in values if one), default=1))
