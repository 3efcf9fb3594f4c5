"""The headline figure: what each variant's returned points achieve."""

import math
import textwrap
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from stars.analysis import style
from stars.analysis.outputs import Outputs
from stars.analysis.returned.runs import (
    FEASIBLE,
    HELD_OUT,
    load_returned,
    part_titles,
    scored_runs,
    variant_names,
)
from stars.analysis.returned.scores import score_rows, solved_column
from stars.analysis.returned.values import value_rows
from stars.experiment.study import Study

MOST_PANELS = 24


def write_returned_figure(study: Study) -> None:
    runs, names = scored_runs(study, load_returned(study)), variant_names(study)
    few = runs.groupby(["group", "budget"]).ngroups <= MOST_PANELS
    if runs.simulator.all() and few:
        figure = _values(names, pd.DataFrame(value_rows(study, runs)), runs)
    else:
        figure = _scores(study, names, pd.DataFrame(score_rows(study, runs)))
    style.save(figure, Outputs(study).figure("returned"), dpi=150)


def _scores(study: Study, names: list[str], table: pd.DataFrame) -> Figure:
    """Lines over the budgets, or bars if there is one."""
    tau, budgets = study.main_tolerance, list(dict.fromkeys(table.budget))
    titles = part_titles(study)
    shown = [part for part in titles if (table.part == part).any()]
    measures = [
        (solved_column(tau), "solved_stderr", f"Per cent solved, τ = {tau:g}"),
        ("digits", "digits_stderr", "Mean digits gained"),
    ]
    if FEASIBLE in table:
        table = table.assign(no_error=0.0)
        measures.append((FEASIBLE, "no_error", "Per cent truly feasible"))
    figure, axes = style.figure_with_legend(names, len(shown), len(measures), sharey="col")
    for part, row in zip(shown, axes, strict=True):
        for (column, error, label), axis in zip(measures, row, strict=True):
            for index, look in enumerate(style.line_styles(names)):
                own = table[(table.part == part) & (table.variant == names[index])]
                heights, errors = own[column], own[error].astype(float).fillna(0)
                if len(budgets) == 1:
                    axis.bar(
                        [index] * len(own), heights, yerr=errors, color=look["color"], zorder=2
                    )
                    axis.plot([index] * len(own), [0] * len(own), clip_on=False, zorder=3, **look)
                else:
                    places = [budgets.index(budget) for budget in own.budget]
                    axis.errorbar(places, heights, errors, clip_on=False, **look)
            axis.set(title=titles[part], ylabel=label)
            if len(budgets) == 1:
                axis.set(xticks=[], xlabel=_budget_label(budgets[0]))
            else:
                axis.set_xticks(range(len(budgets)), budgets)
                axis.set_xlabel("Budget / (n + 1)")
    for axis in axes[0, ::2]:
        axis.set_ylim(0, 100)
    axes[0, 1].set_ylim(bottom=0)
    return figure


def _budget_label(budget: str) -> str:
    return "own budget" if budget == "own" else f"{budget}(n + 1) evaluations"


def _values(names: list[str], table: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    """A panel for each setting, with better always upwards."""
    maximised = runs.groupby("group").maximize.first()
    settings = list(table.groupby(["problem", "budget"], sort=False))
    columns = 4 if len(settings) % 4 == 0 else min(3, len(settings))
    rows = math.ceil(len(settings) / columns)
    figure, axes = style.figure_with_legend(names, rows, columns, 2.7 if rows == 1 else 1.9)
    for axis, ((group, budget), rows_of_parts) in zip(axes.flat, settings, strict=False):
        part = rows_of_parts.part.iloc[0]
        _value_panel(axis, names, rows_of_parts[rows_of_parts.part == part])
        title = group + " (held out)" * (part == HELD_OUT)
        # The tick labels take a share of each panel's width.
        axis.set_title(_wrapped(title, 84 // columns - 4), parse_math=False)
        axis.set_xlabel("" if budget == "own" else f"Budget {budget}(n + 1)")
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


def _value_panel(axis: Any, names: list[str], table: pd.DataFrame) -> None:
    axis.axhline(table.start.iloc[0], color="0.4", linestyle="--", linewidth=0.8)
    for index, look in enumerate(style.line_styles(names)):
        own = table[table.variant == names[index]]
        errors = own.stderr_seeds.astype(float).fillna(0)
        axis.errorbar([index] * len(own), own["mean"], errors, **look)
    axis.set(xticks=[], xlim=(-0.7, len(names) - 0.3))
