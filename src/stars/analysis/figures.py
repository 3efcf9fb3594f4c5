"""The figures that compare variants over a whole study."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stars._types import Array
from stars.analysis import profiles
from stars.analysis.fonts import use_fonts_for
from stars.analysis.outputs import Outputs
from stars.analysis.returned.figure import write_returned_figure
from stars.analysis.style import figure_with_legend, line_styles, save, staggered
from stars.analysis.summary import Summary
from stars.analysis.tables import scaling_rows
from stars.experiment.study import Study

BUDGET_LABEL = "Noisy evaluations / (n + 1)"
SHARE_LABEL = "Share of instances solved"
CURVE_POINTS = 600


def write_figures(study: Study) -> None:
    outputs = Outputs(study)
    if missing := use_fonts_for(labels(study)):
        print(
            f"Warning: no installed font has {missing}, so the figures show boxes. Use other "
            "labels, or install a font such as Noto Sans and run again with -R figures convergence."
        )
    if outputs.has_returned:
        write_returned_figure(study)
    if not study.has_profiles:
        return
    summary = Summary.load(study)
    save(data_figure(summary, study.main_tolerance, study.main_sigma, False), outputs.figure1)
    for tau, sigma in itertools.product(study.tolerances, study.sigma):
        save(data_figure(summary, tau, sigma, True), outputs.profile_figure("data", tau, sigma))
        figure = performance_figure(summary, tau, sigma)
        save(figure, outputs.profile_figure("performance", tau, sigma))
    if len(study.sigma) > 1:
        save(noise_figure(summary), outputs.figure("noise"))
    if outputs.scaled_families:
        save(scaling_figure(summary), outputs.figure("scaling"))


def variant_names(study: Study) -> list[str]:
    return [variant.name for variant in study.variants]


def labels(study: Study) -> list[str]:
    problems = [text for problem in study.problems for text in (problem.label, problem.family)]
    return [*variant_names(study), *(peer.name for peer in study.stored_peers), *problems]


def noise_order(study: Study) -> list[str]:
    """Multiplicative on the left, as in the paper."""
    return sorted(study.noise, reverse=True)


def data_figure(summary: Summary, tau: float, sigma: float, detailed: bool) -> Figure:
    """As in the paper, or `detailed`: with a logarithmic axis and the bootstrap bands."""
    study = summary.study
    grid = profiles.budget_grid(study.budget)[1:]
    budgets = (
        np.geomspace(grid[0], study.budget, CURVE_POINTS)
        if detailed
        else np.linspace(0, study.budget, CURVE_POINTS)
    )
    figure, panels = _share_panels(study, BUDGET_LABEL, f"σ = {sigma:g}, τ = {tau:g}")
    for noise, axes in panels:
        for costs, style in _styled(study, summary.costs(tau, sigma, noise)):
            axes.plot(budgets, profiles.data_profile(costs, budgets), **style)
            if detailed:
                band = profiles.bootstrap_band(costs, budgets[::-3])
                axes.fill_between(budgets[::-3], *band, color=style["color"], alpha=0.2, lw=0)
        axes.set(xscale="log" if detailed else "linear", xlim=(budgets[0], study.budget))
    return figure


def performance_figure(summary: Summary, tau: float, sigma: float) -> Figure:
    study = summary.study
    label = "Evaluations / fewest of any variant"
    figure, panels = _share_panels(study, label, f"σ = {sigma:g}, τ = {tau:g}")
    for noise, axes in panels:
        ratios = profiles.performance_ratios(summary.solved_at[summary.panel(tau, sigma, noise)])
        grid = np.geomspace(1, 2 * ratios[np.isfinite(ratios)].max(initial=1), CURVE_POINTS)
        for own, style in _styled(study, ratios):
            axes.plot(grid, profiles.data_profile(own, grid), **style)
        axes.set_xscale("log", base=2)
        axes.set_xlim(1, grid[-1])
    return figure


def noise_figure(summary: Summary) -> Figure:
    study, tau = summary.study, summary.study.main_tolerance
    sigmas = sorted(study.sigma)
    figure, panels = _share_panels(study, "σ", f"τ = {tau:g}, full budget")
    for noise, axes in panels:
        shares = [np.isfinite(summary.costs(tau, s, noise)).mean(axis=(1, 2)) for s in sigmas]
        for own, style in _styled(study, np.transpose(shares)):
            axes.plot(sigmas, own, **style)[0].set_markevery(1)
        if sigmas[0] > 0:
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=sigmas[1])
    return figure


def scaling_figure(summary: Summary) -> Figure:
    study, rows = summary.study, scaling_rows(summary)
    families, names = Outputs(study).scaled_families, variant_names(study)
    across = min(len(families), 5)
    bands = -(-len(families) // across)
    figure, grid = figure_with_legend(names, 2 * bands, across, 2.2, sharex=True, sharey="row")
    measures = {
        "evaluations_to_solve": f"Evaluations to solve,\nτ = {study.main_tolerance:g}",
        "solver_microseconds_per_evaluation": "Solver time\nper evaluation (µs)",
    }
    for index, family in enumerate(families):
        band, column = divmod(index, across)
        for axes, (key, label) in zip(grid[2 * band :, column], measures.items(), strict=False):
            axes.set(xscale="log", yscale="log", ylabel="" if column else label)
            for name, style in zip(names, line_styles(names), strict=True):
                own = [row for row in rows if (row["problem"], row["variant"]) == (family, name)]
                sizes, values = np.transpose([(row["n"], row[key]) for row in own])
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


def _share_panels(study: Study, xlabel: str, detail: str) -> tuple[Figure, list[tuple[str, Axes]]]:
    figure, [row] = figure_with_legend(variant_names(study), 1, len(study.noise), sharey=True)
    panels = list(zip(noise_order(study), row, strict=True))
    for noise, axes in panels:
        axes.set(title=f"{noise.capitalize()} noise, {detail}", xlabel=xlabel, ylim=(-0.01, 1.02))
    row[0].set_ylabel(SHARE_LABEL)
    return figure, panels


def _styled(study: Study, by_variant: Array) -> Iterator[tuple[Array, dict[str, Any]]]:
    for index, style in enumerate(line_styles(variant_names(study))):
        yield by_variant[index], style | {"markevery": staggered(index, len(by_variant))}
