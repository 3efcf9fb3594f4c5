"""The figures that compare variants over a whole study."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from stars.analysis.results import Results
from stars.analysis.selection import mean_of
from stars.report import curves
from stars.report.figure_kinds import chosen_figure
from stars.report.fonts import use_fonts_for
from stars.report.outputs import Outputs
from stars.report.returned_figure import write_returned_figure
from stars.report.specs import INCUMBENT, SAMPLED
from stars.report.style import figure_with_legend, panels, save, use_look
from stars.report.tables import scaling_rows
from stars.study.settings import Setting, main_settings, settings, title
from stars.study.study import Study

TITLE_LETTERS = 48


def write_figures(results: Results) -> None:
    study = results.study
    outputs = Outputs(study)
    use_look()
    if missing := use_fonts_for(labels(study)):
        print(
            f"Warning: no installed font has {missing}, so the figures show boxes. Use other "
            "labels, or install a font such as Noto Sans and run again with -R figures convergence."
        )
    if outputs.has_returned:
        write_returned_figure(results)
    main = main_settings(settings(study))
    save(profile_figure(results, "data", study.main_tolerance, main, False), outputs.figure1)
    if outputs.has_returned:
        figure = profile_figure(results, "data", study.main_tolerance, main, progress=INCUMBENT)
        save(figure, outputs.incumbent_figure)
    for tau in study.tolerances:
        for page, shown in outputs.pages.items():
            for kind in ("data", "performance"):
                figure = profile_figure(results, kind, tau, shown)
                save(figure, outputs.profile_figure(kind, tau, *page))
    if outputs.sigma_series:
        save(noise_figure(results, outputs.sigma_series), outputs.figure("noise"))
    if outputs.scaled_families:
        save(scaling_figure(results), outputs.figure("scaling"))
    for keys in study.figures:
        save(chosen_figure(results, keys), outputs.figure(keys["name"]), dpi=300)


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
    figure, row = _share_panels(results, len(shown), progress)
    for setting, axes in zip(in_papers_order(shown), row, strict=True):
        draw = curves.data_profile if kind == "data" else curves.performance_profile
        selection = draw(axes, results, choice, setting, detailed, detailed and kind == "data")
        detail = f", τ = {tau:g}{curves.omission_note(selection)}"
        axes.set_title(panel_title(results, setting, detail), parse_math=False)
    return figure


def noise_figure(results: Results, series: list[list[Setting]]) -> Figure:
    choice = results.everything()
    styles = curves.traced_styles(results, choice.variants)
    figure, row = _share_panels(results, len(series))
    series = sorted(series, key=lambda shown: shown[0].noise != "multiplicative")
    for shown, axes in zip(series, row, strict=True):
        points: dict[str, list[tuple[float, float]]] = {}
        for setting in shown:
            for name, runs in results.by_variant(choice, setting):
                solved = mean_of(runs, np.isfinite(runs.cost)) or 0.0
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
    families = Outputs(study).scaled_families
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


def _share_panels(results: Results, count: int, progress: str = SAMPLED) -> tuple[Figure, Any]:
    styles = curves.traced_styles(results, results.study.variant_names, progress)
    figure, row = panels(styles, count, sharey=True)
    for axes in row[::2]:
        axes.set_ylabel(curves.SHARE_LABELS[progress])
    return figure, row
