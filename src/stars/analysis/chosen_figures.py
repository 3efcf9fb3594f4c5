"""The figures that a study file or a notebook asks for."""

import textwrap
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stars.analysis import curves, style
from stars.analysis.results import Results
from stars.analysis.runs import in_settings
from stars.experiment.exhibits import FigureEntry
from stars.experiment.settings import AXES, Setting, main_settings, series_over, words

# In inches: the least width of a panel, and the most height.
PANEL_WIDTH, PANEL_HEIGHT = 3.0, 2.6
# Journals set captions at 8 points.
SMALL = {"font.size": 8, "axes.titlesize": 8, "lines.linewidth": 1.1, "lines.markersize": 3.5}
LETTERS_PER_INCH = 14


class _Panel(NamedTuple):
    """A sensitivity to σ or the budget has several settings, and a convergence one problem."""

    settings: list[Setting]
    problem: int | None = None


def chosen_figure(
    results: Results, keys: dict[str, Any], new: Callable[..., Figure] = Figure
) -> Figure:
    """At its printed size, with a panel for each setting and the legend below."""
    entry = FigureEntry.of(results.study, keys)
    panels, styles = _panels(results, entry), _styles(results, entry)
    columns = max(1, min(len(panels), int(entry.width / PANEL_WIDTH)))
    rows = -(-len(panels) // columns)
    with mpl.rc_context(style.LOOK | SMALL):
        shown = [entry.labels.get(name, name).replace("$", "") for name in styles]
        across, legend_height = style.legend_shape(shown, entry.width)
        panel_height = min(PANEL_HEIGHT, 0.66 * entry.width / columns)
        size = (entry.width, entry.height or rows * panel_height + legend_height)
        figure = new(figsize=size, layout="constrained")
        grid = figure.subplots(rows, columns, squeeze=False, sharey=entry.kind != "convergence")
        for index, axes in enumerate(grid.flat):
            if index >= len(panels):
                axes.remove()
                continue
            _draw(axes, results, entry, panels[index], entry.width / columns)
            if index % columns and entry.kind != "convergence":
                axes.set_ylabel("")
        if entry.title:
            figure.suptitle(entry.title, size=mpl.rcParams["font.size"])
        layout = {"loc": "outside lower center", "ncols": across, "columnspacing": 1.2}
        style.add_legend(figure, styles, entry.labels, **layout)
    return figure


def plot(results: Results, keys: dict[str, Any], axes: Axes | None) -> Any:
    if axes is None:
        from matplotlib import pyplot

        drawn = chosen_figure(results, keys, pyplot.figure).axes
        return drawn[0] if len(drawn) == 1 else drawn
    entry = FigureEntry.of(results.study, keys)
    panels = _panels(results, entry)
    main = main_settings([panel.settings[0] for panel in panels])[0]
    panel = next(panel for panel in panels if panel.settings[0] == main)
    _draw(axes, results, entry, panel, axes.bbox.width / axes.figure.dpi)
    if len(panels) > 1:
        warnings.warn(
            f"these runs need {len(panels)} panels, so only the one in the title is drawn. Choose "
            f"with problems, {', '.join(AXES)}; or leave out ax.",
            stacklevel=3,
        )
    if entry.title:
        axes.set_title(entry.title)
    style.add_legend(axes, _styles(results, entry), entry.labels)
    return axes


def _panels(results: Results, entry: FigureEntry) -> list[_Panel]:
    study = results.study
    if entry.kind == "convergence":
        return [
            _Panel([setting], study.problems.index(problem))
            for problem in entry.chosen_problems(study)
            for setting in entry.settings(study, [problem])
        ]
    settings = entry.settings(study)
    if entry.option in AXES and entry.option not in study.swept_options:
        return list(map(_Panel, series_over(entry.option, settings)))
    return [_Panel([setting]) for setting in settings]


def _styles(results: Results, entry: FigureEntry) -> style.Styles:
    if entry.kind == "sensitivity":
        return curves.series_styles(results, entry)[1]
    return curves.traced_styles(results, entry.variants)


def _draw(axes: Axes, results: Results, entry: FigureEntry, panel: _Panel, width: float) -> None:
    setting, tau = panel.settings[0], f"τ = {entry.tolerance:g}"
    spanned = [str(entry.option)] * (len(panel.settings) > 1)
    title = words(setting, results.further_axes, spanned)
    if entry.kind in ("data_profile", "performance_profile"):
        default = "linear" if entry.kind == "data_profile" else "log"
        log = (entry.x_scale or default) == "log"
        getattr(curves, entry.kind)(axes, results, entry, setting, log, entry.bands)
        axes.set_ylabel(f"Share solved, {tau}")
    else:
        runs = in_settings(results.chosen(entry, results.table), panel.settings)
        if panel.problem is None:
            curves.sensitivity(axes, results, entry, runs)
            option = str(entry.option)
            axes.set_xlabel(entry.labels.get(option, style.as_text(option)))
            axes.set_ylabel("Digits gained" if entry.value == "digits" else f"% solved, {tau}")
        else:
            runs, name = runs[runs.p == panel.problem], results.study.problem_names[panel.problem]
            styles = _styles(results, entry)
            longest = results.longest(setting, [results.study.problems[panel.problem]])
            curves.convergence(axes, runs, styles, longest, entry.bands)
            axes.set_ylabel(curves.progress_label(runs))
            if entry.x_scale == "linear":
                axes.set_xscale("linear")
            title = f"{name}: {title}"
    if entry.y_scale and entry.y_scale != axes.get_yscale():
        axes.set_yscale(entry.y_scale)
        axes.autoscale(axis="y")
    if entry.title != "":
        axes.set_title(
            textwrap.fill(title, max(20, int(LETTERS_PER_INCH * width))), parse_math=False
        )
    axes.set_xlabel(axes.get_xlabel() if entry.x_label is None else entry.x_label)
    axes.set_ylabel(axes.get_ylabel() if entry.y_label is None else entry.y_label)
