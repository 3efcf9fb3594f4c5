"""The headline figure: what each variant's returned points achieve."""

import math
import textwrap
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from stars.analysis.results import Results
from stars.analysis.run_scores import FEASIBLE
from stars.analysis.run_table import ALL, HELD_OUT, part_titles
from stars.analysis.scores import score_rows, solved_column
from stars.analysis.selection import settings_text
from stars.analysis.simulators import value_rows
from stars.report import style
from stars.report.outputs import Outputs
from stars.study.axes import budget_words
from stars.study.study import Study

MOST_PANELS = 24


def write_returned_figure(results: Results) -> None:
    study, runs = results.study, results.table
    styles = style.styles_of(study)
    few = runs.groupby(["group", "budget_rank"]).ngroups <= MOST_PANELS
    if runs.simulator.all() and few:
        figure = _values(styles, pd.DataFrame(value_rows(study, runs)), runs)
    else:
        figure = _scores(study, styles, pd.DataFrame(score_rows(study, runs)))
        pooled = settings_text(runs.assign(budget=0.0))  # the budgets have an axis
        figure.suptitle(textwrap.fill(f"Under {pooled}", 110), size=8, parse_math=False)
    style.save(figure, Outputs(study).figure("returned"), dpi=150)


def _scores(study: Study, styles: style.Styles, table: pd.DataFrame) -> Figure:
    """Lines over the budgets, or bars if there is one."""
    tau, budgets = study.main_tolerance, list(dict.fromkeys(table.budget))
    titles = part_titles(study)
    totals = {ALL: len(study.problems), HELD_OUT: sum(one.held_out for one in study.problems)}
    shown = [part for part in titles if (table.part == part).any()]
    measures = [
        (solved_column(tau), "solved_stderr", f"Per cent solved, τ = {tau:g}"),
    ]
    if table.digits.count():
        measures.append(("digits", "digits_stderr", "Mean digits gained"))
    if FEASIBLE in table:
        table = table.assign(no_error=0.0)
        measures.append((FEASIBLE, "no_error", "Per cent truly feasible"))
    figure, axes = style.figure_with_legend(styles, len(shown), len(measures), sharey="col")
    for part, row in zip(shown, axes, strict=True):
        # A line would suggest a trend between budgets that have different problems.
        is_trend = "own" not in budgets and table.problems[table.part == part].nunique() == 1
        lines = {} if is_trend else {"linestyle": "none"}
        for (column, error, label), axis in zip(measures, row, strict=True):
            for index, (name, look) in enumerate(styles.items()):
                own = table[(table.part == part) & (table.variant == name)]
                heights, errors = own[column].astype(float), own[error].astype(float).fillna(0)
                if len(budgets) == 1:
                    axis.bar(
                        [index] * len(own), heights, yerr=errors, color=look["color"], zorder=2
                    )
                    axis.plot([index] * len(own), [0] * len(own), clip_on=False, zorder=3, **look)
                else:
                    places = [budgets.index(budget) for budget in own.budget]
                    axis.errorbar(places, heights, errors, clip_on=False, **look | lines)
            counts = table[table.part == part]
            counts = counts.problems_with_digits if column == "digits" else counts.problems
            axis.set(title=_covered(titles[part], counts, totals[part]), ylabel=label)
            if len(budgets) == 1:
                axis.set(xticks=[], xlabel=budget_words(budgets[0]))
            else:
                is_crowded = len(budgets) * max(len(str(one)) for one in budgets) > 24
                axis.set_xticks(range(len(budgets)), budgets, rotation=30 * is_crowded)
                axis.set_xlabel(
                    "Evaluations / batch size" if "/" in budgets[0] else "Budget / (n + 1)"
                )
    for (column, _, _), axis in zip(measures, axes[0], strict=True):
        axis.set_ylim(0, None if column == "digits" else 100)
    return figure


def _covered(title: str, counts: pd.Series, total: int) -> str:
    """Such as "All problems", or "4 of the 6 problems"."""
    fewest, most = int(counts.min()), int(counts.max())
    if fewest == total:
        return title
    count = str(most) if fewest == most else f"{fewest} to {most}"
    return f"{count} of the {total} {title.lower().removeprefix('all ')}"


def _values(styles: style.Styles, table: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    """A panel for each setting, with better always upwards."""
    maximised = runs.groupby("group").maximize.first()
    settings = list(table.groupby(["problem", "budget"], sort=False))
    columns = 4 if len(settings) % 4 == 0 else min(3, len(settings))
    rows = math.ceil(len(settings) / columns)
    figure, axes = style.figure_with_legend(styles, rows, columns, 2.7 if rows == 1 else 1.9)
    for axis, ((group, budget), rows_of_parts) in zip(axes.flat, settings, strict=False):
        part = rows_of_parts.part.iloc[0]
        _value_panel(axis, styles, rows_of_parts[rows_of_parts.part == part])
        title = group + " (held out)" * (part == HELD_OUT)
        # The tick labels take a share of each panel's width.
        axis.set_title(_wrapped(title, 84 // columns - 4), parse_math=False)
        axis.set_xlabel(
            "" if budget == "own" else f"Budget {budget}" + "(n + 1)" * ("/" not in budget)
        )
        if not maximised[group]:
            axis.invert_yaxis()
    for axis in axes.flat[len(settings) :]:
        axis.set_visible(False)
    figure.supylabel("Mean returned value", size=9)
    figure.suptitle("Higher up is better. Dashes mark the start.", size=8)
    return figure


def _wrapped(title: str, width: int) -> str:
    """At its first comma, if it needs a break."""
    lines = title.replace(", ", ",\n", len(title) > width).splitlines()
    return "\n".join(textwrap.fill(line, width) for line in lines)


def _value_panel(axis: Any, styles: style.Styles, table: pd.DataFrame) -> None:
    axis.axhline(table.start.iloc[0], color="0.4", linestyle="--", linewidth=0.8)
    for index, (name, look) in enumerate(styles.items()):
        own = table[table.variant == name]
        errors = own.stderr_seeds.astype(float).fillna(0)
        axis.errorbar([index] * len(own), own["mean"], errors, **look)
    axis.set(xticks=[], xlim=(-0.7, len(styles) - 0.3))
