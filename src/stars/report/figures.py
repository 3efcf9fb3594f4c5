"""Writing a study's figures, and building those that `outputs.py` lists for every study."""

import gc
import math
import textwrap
from collections.abc import Container, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stars.analysis import theory
from stars.analysis.choice import SAMPLED
from stars.analysis.results import Results
from stars.analysis.run_table import ALL, FEASIBLE, HELD_OUT, part_titles
from stars.analysis.scores import score_rows, solved_column
from stars.analysis.selection import settings_text, weighted_mean
from stars.analysis.simulators import value_rows
from stars.analysis.summaries import scaling_rows
from stars.report import curves
from stars.report.outputs import StudyFiles
from stars.report.style import (
    WIDTH,
    Styles,
    figure_with_legend,
    line_styles,
    panels,
    save_figure,
    styles_of,
    use_fonts_for,
    use_look,
)
from stars.study.axes import budget_words
from stars.study.settings import Setting, main_settings, settings, sigma_series, title
from stars.study.study import Study

TITLE_LETTERS = 48

MOST_PANELS = 24

BOUND: dict[str, Any] = {"color": "0.6", "linewidth": 2.5, "zorder": 1}


def write_figures(
    source: Results | Study, rule: str = "figures", done: Container[str] = ()
) -> None:
    """Write the figures of one rule, except the stems that are `done`.

    That of the theorems needs no runs.
    """
    study = source if isinstance(source, Study) else source.study
    use_look()
    if (missing := use_fonts_for(labels(study))) and rule == "figures":
        print(
            f"Warning: no installed font has {missing}, so the figures show boxes. Use other "
            "labels, or install a font such as Noto Sans and run again with -R figures convergence."
        )
    for output in StudyFiles(study).of_rule(rule):
        if not output.is_table and output.stem not in done:
            save_figure(output.build(source), study.folder / output.stem, output.dpi)
            gc.collect(1)  # a figure and its pixels are a cycle, and would pile up


def labels(study: Study) -> list[str]:
    problems = [text for problem in study.problems for text in (problem.label, problem.family)]
    chosen = [text for keys in study.figures for text in keys.get("labels", {}).values()]
    chosen += [
        keys.get(key) or "" for keys in study.figures for key in ("title", "x_label", "y_label")
    ]
    return [*study.variant_names, *problems, *chosen]


def in_papers_order(shown: list[Setting]) -> list[Setting]:
    """Multiplicative on the left."""
    return sorted(shown, key=lambda setting: setting.noise != "multiplicative")


def panel_title(
    results: Results, setting: Setting, detail: str = "", without: Iterable[str] = ()
) -> str:
    text = title(setting, results.further_axes, without) + detail
    return textwrap.fill(text.replace(" = ", "\u00a0=\u00a0"), TITLE_LETTERS)


def profile_figure(
    results: Results,
    kind: str,
    tau: float,
    shown: list[Setting],
    detailed: bool = True,
    progress: str = SAMPLED,
) -> Figure:
    """As in the paper, or `detailed`: with a logarithmic axis and, for data profiles, bands."""
    choice = results.everything(tau, progress)
    figure, row = _fraction_panels(results, len(shown), progress)
    for setting, axes in zip(in_papers_order(shown), row, strict=True):
        draw = curves.data_profile if kind == "data" else curves.performance_profile
        selection = draw(axes, results, choice, setting, detailed, detailed and kind == "data")
        detail = f", τ = {tau:g}{curves.omission_note(selection)}"
        axes.set_title(panel_title(results, setting, detail), parse_math=False)
    return figure


def noise_figure(results: Results) -> Figure:
    choice, series = results.everything(), sigma_series(results.study)
    styles = curves.traced_styles(results, choice.variants)
    figure, row = _fraction_panels(results, len(series))
    series = sorted(series, key=lambda shown: shown[0].noise != "multiplicative")
    for shown, axes in zip(series, row, strict=True):
        points: dict[str, list[tuple[float, float]]] = {}
        for setting in shown:
            for name, runs in results.by_variant(choice, setting):
                solved = weighted_mean(runs, np.isfinite(runs.cost)) or 0.0
                points.setdefault(name, []).append((setting.sigma, solved))
        for name, own in points.items():
            axes.plot(*zip(*sorted(own), strict=True), **styles[name])
        curves.log_axis(axes, [setting.sigma for setting in shown])
        detail = f", τ = {choice.tolerance:g}, full budget"
        axes.set_title(panel_title(results, shown[0], detail, ["sigma"]), parse_math=False)
        axes.set(xlabel="σ", ylim=(-0.01, 1.02))
    return figure


def scaling_figure(results: Results) -> Figure:
    study, rows = results.study, scaling_rows(results)
    families = study.scaled_families
    styles = curves.traced_styles(results, study.variant_names)
    across = min(len(families), 5)
    bands = -(-len(families) // across)
    figure, grid = figure_with_legend(styles, 2 * bands, across, 2.2, sharex=True, sharey="row")
    measures = {
        "evaluations_to_solve": f"Evaluations to solve,\nτ = {study.main_tolerance:g}",
        "solver_microseconds_per_evaluation": "Solver time\nper evaluation (µs)",
    }
    for index, family in enumerate(families):
        band, column = divmod(index, across)
        for axes, (key, label) in zip(grid[2 * band :, column], measures.items(), strict=False):
            axes.set(xscale="log", yscale="log", ylabel="" if column else label)
            for name, style in styles.items():
                own = [row for row in rows if (row["problem"], row["variant"]) == (family, name)]
                sizes, values = (
                    np.array([(row["n"], row[key]) for row in own], float).reshape(-1, 2).T
                )
                axes.plot(sizes, np.where(values > 0, values, np.nan), **style)
        sizes = np.unique([row["n"] for row in rows if row["problem"] == family])
        grid[2 * band, column].plot(sizes, study.budget * (sizes + 1), color="0.8", lw=3, zorder=1)
        grid[2 * band, column].set_title(family, parse_math=False)
        grid[2 * band + 1, column].set_xlabel("n")
    for index in range(len(families), bands * across):
        for axes in grid[-2:, index % across]:
            axes.set_visible(False)
    figure.suptitle("Medians. The grey line is the budget; a missing point is unsolved.", size=8)
    return figure


def _fraction_panels(results: Results, count: int, progress: str = SAMPLED) -> tuple[Figure, Any]:
    styles = curves.traced_styles(results, results.study.variant_names, progress)
    figure, row = panels(styles, count, sharey=True)
    for axes in row[::2]:
        axes.set_ylabel(curves.FRACTION_LABELS[progress])
    return figure, row


def problem_figure(results: Results, p: int) -> Figure:
    """Problem number p at its main σ and largest budget, and with the first transform."""
    study, choice, problem = results.study, results.everything(), results.study.problems[p]
    shown = settings(study, [problem], transform=study.transforms[:1])
    shown = in_papers_order(main_settings(shown))
    titles = [panel_title(results, setting) for setting in shown]
    plain = len(shown) <= 2 and "\n" not in "".join(titles)
    styles = curves.traced_styles(results, study.variant_names)
    figure, row = panels(styles, len(shown), 3.0, fixed_margins=plain)
    n = results.facts.problems[problem.identity]["n"]
    figure.suptitle(f"{problem.label}, n = {n}", parse_math=False, size=10)
    for setting, text, axes in zip(shown, titles, row, strict=True):
        curves.convergence_curves(axes, results, choice, setting, p)
        axes.set_title(text, y=1, parse_math=False)
    for axes in row[::2]:
        axes.set_ylabel(curves.progress_label(problem, choice.progress))
    return figure


def returned_figure(results: Results) -> Figure:
    """The leading figure: what each variant's returned points achieve."""
    study, runs = results.study, results.table
    styles = styles_of(study)
    few = runs.groupby(["group", "budget_rank"]).ngroups <= MOST_PANELS
    if runs.simulator.all() and few:
        figure = _value_figure(styles, pd.DataFrame(value_rows(study, runs)), runs)
    else:
        figure = _score_figure(study, styles, pd.DataFrame(score_rows(study, runs)))
        pooled = settings_text(runs.assign(budget=0.0))  # the budgets have an axis
        figure.suptitle(textwrap.fill(f"Under {pooled}", 110), size=8, parse_math=False)
    return figure


def _score_figure(study: Study, styles: Styles, table: pd.DataFrame) -> Figure:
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
    figure, axes = figure_with_legend(styles, len(shown), len(measures), sharey="col")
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


def _value_figure(styles: Styles, table: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    """A panel for each setting, with better always upwards."""
    maximised = runs.groupby("group").maximize.first()
    settings = list(table.groupby(["problem", "budget"], sort=False))
    columns = 4 if len(settings) % 4 == 0 else min(3, len(settings))
    rows = math.ceil(len(settings) / columns)
    figure, axes = figure_with_legend(styles, rows, columns, 2.7 if rows == 1 else 1.9)
    for axis, ((group, budget), rows_of_parts) in zip(axes.flat, settings, strict=False):
        part = rows_of_parts.part.iloc[0]
        _value_panel(axis, styles, rows_of_parts[rows_of_parts.part == part])
        title = group + (" (held out)" if part == HELD_OUT else "")
        # The tick labels take a fraction of each panel's width.
        axis.set_title(_wrapped(title, 84 // columns - 4), parse_math=False)
        axis.set_xlabel(
            "" if budget == "own" else f"Budget {budget}" + ("(n + 1)" if "/" not in budget else "")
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


def _value_panel(axis: Any, styles: Styles, table: pd.DataFrame) -> None:
    axis.axhline(table.start.iloc[0], color="0.4", linestyle="--", linewidth=0.8)
    for index, (name, look) in enumerate(styles.items()):
        own = table[table.variant == name]
        errors = own.stderr_seeds.astype(float).fillna(0)
        axis.errorbar([index] * len(own), own["mean"], errors, **look)
    axis.set(xticks=[], xlim=(-0.7, len(styles) - 0.3))


def theory_figure(study: Study) -> Figure:
    return theorems_beside_bounds(theory.alignment(), theory.complexity())


def theorems_beside_bounds(
    alignment: list[dict[str, Any]], complexity: list[dict[str, Any]]
) -> Figure:
    figure = Figure(figsize=(WIDTH, 5.6), layout="constrained")
    *aligned_axes, iterations = figure.subplots(2, 2).ravel()
    aligned = pd.DataFrame(alignment)
    cases = [("Gaussian", "dense"), ("1-hashing", "dense"), ("1-hashing", "two entries")]
    for axes, (sketch, vector) in zip(aligned_axes, cases, strict=True):
        by_size = aligned[(aligned.sketch == sketch) & (aligned.vector == vector)].groupby("n")
        for (n, rows), style in zip(by_size, line_styles([""] * len(by_size)), strict=True):
            axes.plot(rows.p, rows.aligned, label=f"n = {n:,}", **style)
        axes.plot(rows.p, rows.bound, label="Gaussian theorem's bound", **BOUND)
        axes.set(title=f"{sketch}, v {'is' if vector == 'dense' else 'has'} {vector}", xlabel="p")
        axes.set(xscale="log", ylim=(0, 1.02), ylabel=r"Chance of $\|Q^T v\|^2 \geq \|v\|^2/2$")
        axes.set_xticks(list(rows.p), [str(p) for p in rows.p])
    aligned_axes[0].legend(loc="lower right", fontsize=7)

    table = pd.DataFrame(complexity)
    by_function = table.groupby("function", sort=False)
    styles = line_styles([""] * (3 + len(by_function)))[3:]
    for (name, rows), style in zip(by_function, styles, strict=True):
        iterations.plot(1 / rows.epsilon, rows.mean_iterations, label=name, **style)
    constant = table.times_epsilon_squared[np.isfinite(table.mean_iterations)].max()
    iterations.plot(1 / rows.epsilon, constant / rows.epsilon**2, label="slope of 1/ε²", **BOUND)
    iterations.set(xscale="log", yscale="log", xlabel="1/ε", ylabel="Mean iterations")
    iterations.set_title(r"Iterations until $\|\nabla f\| \leq \epsilon$")
    iterations.legend(fontsize=7)
    return figure
