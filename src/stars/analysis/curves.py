"""Drawing one panel. The workflow's figures and `Results.plot` are made of these."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from stars._types import Array
from stars.analysis import profiles
from stars.analysis.results import Results
from stars.analysis.runs import mean_of, seed_stderr, swept_column
from stars.analysis.style import Styles, staggered, styles_of
from stars.experiment.axes import budget_text
from stars.experiment.exhibits import Choice, FigureEntry
from stars.experiment.settings import Setting

BUDGET_LABEL = "Noisy evaluations / (n + 1)"
RATIO_LABEL = "Evaluations / fewest of any variant"
SHARE_LABEL = "Share of instances solved"
CURVE_POINTS, PROGRESS_POINTS = 600, 60
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def traced_styles(results: Results, names: list[str]) -> Styles:
    """Those of the variants that have a history to draw."""
    styles, runs = styles_of(results.study), results.table
    traced = set(runs.variant[runs.traced])
    return {name: styles[name] for name in names if name in traced}


def data_profile(
    axes: Axes, results: Results, choice: Choice, setting: Setting, log: bool, bands: bool
) -> None:
    longest = results.longest(setting)
    budgets: Array = np.linspace(0, longest, CURVE_POINTS)
    if log:
        budgets = np.geomspace(profiles.budget_grid(longest)[1], longest, CURVE_POINTS)
    _shares(axes, results, choice, setting, "cost", budgets, bands)
    axes.set(xscale="log" if log else "linear", xlim=(budgets[0], longest), xlabel=BUDGET_LABEL)
    if log and longest >= 10:
        axes.xaxis.minorticks_off()
        axes.xaxis.set_major_formatter(_power_of_ten)


def performance_profile(
    axes: Axes, results: Results, choice: Choice, setting: Setting, log: bool, bands: bool
) -> None:
    ratios = results.ratio_grid(choice.tolerance, setting, CURVE_POINTS)
    _shares(axes, results, choice, setting, "ratio", ratios, bands)
    if log:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, ratios[-1]), xlabel=RATIO_LABEL)


def _shares(
    axes: Axes,
    results: Results,
    choice: Choice,
    setting: Setting,
    column: str,
    grid: Array,
    bands: bool,
) -> None:
    styles, count = styles_of(results.study), len(choice.variants)
    for name, runs in results.by_variant(choice, setting):
        style, marks = styles[name], staggered(choice.variants.index(name), count)
        shares = profiles.data_profile(runs[column].to_numpy(), grid)
        axes.plot(grid, shares, markevery=marks, label=name, **style)
        if bands:
            band = profiles.bootstrap_band(profiles.by_problem(runs, column), grid[::-3])
            axes.fill_between(grid[::-3], *band, color=style["color"], alpha=0.2, lw=0)
    axes.set_ylim(-0.01, 1.02)


def convergence(
    axes: Axes, runs: pd.DataFrame, styles: Styles, longest: float, bands: bool = True
) -> None:
    """The median of the best true f on one problem, and the band between the quartiles."""
    budgets = np.geomspace(min(0.1, longest / 100), longest, PROGRESS_POINTS)
    groups, drawn = dict(iter(runs[runs.traced].groupby("variant"))), []
    for index, (name, style) in enumerate(styles.items()):
        if (own := groups.get(name)) is None:
            continue
        spent = budgets * (own.n.iloc[0] + 1)
        progress = [
            best[at.searchsorted(spent, side="right") - 1]
            for at, best in zip(own.reached_at, own.best, strict=True)
        ]
        drawn.append(own["sign"].iloc[0] * np.quantile(progress, [0.25, 0.5, 0.75], axis=0))
        low, median, high = drawn[-1]
        axes.plot(budgets, median, markevery=staggered(index, len(styles)), label=name, **style)
        if bands:
            axes.fill_between(budgets, low, high, color=style["color"], alpha=0.15, lw=0)
    wide = bool(drawn) and np.min(drawn) > 0 and np.ptp(np.log10(drawn)) > 1.5
    axes.set(xscale="log", yscale="log" if wide else "linear", xlabel=BUDGET_LABEL)
    axes.minorticks_off()
    for axis in (axes.xaxis, axes.yaxis) if wide else (axes.xaxis,):
        axis.set_major_formatter(_power_of_ten)


def progress_label(runs: pd.DataFrame) -> str:
    return "Greatest true f" if runs.maximize.any() else "Least true f"


def _power_of_ten(value: float, position: float) -> str:
    """Plain text: typesetting the ticks as mathematics is slow, and embeds another font."""
    exponent = round(np.log10(value))
    if not np.isclose(value, 10.0**exponent, atol=0):
        return f"{value:g}"
    return f"10{str(exponent).translate(SUPERSCRIPTS)}"


def log_axis(axes: Axes, values: list[float]) -> None:
    """Logarithmic, but with room for 0."""
    if min(values) > 0:
        axes.set_xscale("log")
    else:
        axes.set_xscale("symlog", linthresh=min((abs(one) for one in values if one), default=1))


def series_styles(results: Results, entry: FigureEntry) -> tuple[dict[str, str], Styles]:
    """The line of a sensitivity that each variant lies on, and each line's style.

    A line has the style of its first variant, in the whole study.
    """
    study, option = results.study, str(entry.option)
    lines = {one.name: one.series(option) for one in study.all_variants}
    first = {lines[name]: style for name, style in reversed(list(styles_of(study).items()))}
    chosen = {name: lines[name] for name in entry.variants}
    return chosen, {line: first[line] for line in chosen.values()}


def sensitivity(axes: Axes, results: Results, entry: FigureEntry, runs: pd.DataFrame) -> None:
    """A score against an option, with its error over the seeds. Variants without it are level."""
    study, option = results.study, str(entry.option)
    lines, styles = series_styles(results, entry)
    runs = runs[runs.variant.isin(lines)]
    values = (
        runs[option] if option not in study.swept_options else swept_column(study, runs, option)
    )
    if option == "budget" and not all(isinstance(one, float) and one for one in values):
        values = values.map(budget_text)
    runs = runs.assign(solved=100.0 * (runs.left <= entry.tolerance), line=runs.variant.map(lines))
    ticks = list(dict.fromkeys(values.dropna()))
    numeric = all(
        isinstance(one, int | float | np.number) and not isinstance(one, bool) for one in ticks
    )
    ticks = sorted(ticks) if numeric else ticks
    places: dict[Any, Any] = {one: one if numeric else index for index, one in enumerate(ticks)}
    for line, style in styles.items():
        own = runs.line == line
        points = [(one, runs[own & (values == one)]) for one in ticks]
        points = [(one, at) for one, at in points if at[entry.value].count()]
        if points:
            means = [mean_of(at[entry.value]) or 0.0 for _, at in points]
            errors = [entry.bands * (seed_stderr(at, entry.value) or 0.0) for _, at in points]
            axes.errorbar([places[one] for one, _ in points], means, errors, label=line, **style)
        elif (level := mean_of(runs[own][entry.value])) is not None:
            ends = [places[ticks[0]], places[ticks[-1]]] if ticks else [0, 1]
            axes.plot(ends, [level] * 2, label=line, **style)
    if numeric and ticks:
        spread = ticks[0] > 0 and ticks[-1] >= 20 * ticks[0]
        if entry.x_scale == "log" or (spread and entry.x_scale is None):
            log_axis(axes, ticks)
    axes.set_xticks(
        list(places.values()),
        [f"{one:g}" if numeric else str(one) for one in ticks],
        parse_math=False,
    )
    axes.xaxis.minorticks_off()
