"""The figures that a study file or a notebook asks for."""

import textwrap
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stars.analysis.results import Results
from stars.analysis.selection import Selection
from stars.report import curves, style
from stars.report.specs import INCUMBENT, FigureEntry, axis_of
from stars.study.settings import AXES, Setting, main_settings, series_over, words

# In inches: the least width of a panel, and the most height.
PANEL_WIDTH, PANEL_HEIGHT = 3.0, 2.6
# Journals set captions at 8 points.
SMALL = {"font.size": 8, "axes.titlesize": 8, "lines.linewidth": 1.1, "lines.markersize": 3.5}
LETTERS_PER_INCH = 14


class _Panel(NamedTuple):
    """A sensitivity to σ or the budget has several settings, and a convergence one problem."""

    settings: list[Setting]
    tau: float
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
    entry = FigureEntry.of(results.study, keys)
    if entry.kind != "sensitivity":
        results.check_history(entry, ratios=entry.kind == "performance_profile")
    if axes is None:
        from matplotlib import pyplot

        drawn = chosen_figure(results, keys, pyplot.figure).axes
        return drawn[0] if len(drawn) == 1 else drawn
    panels = _panels(results, entry)
    main = main_settings([panel.settings[0] for panel in panels])[0]
    panel = next(panel for panel in panels if panel.settings[0] == main)
    _draw(axes, results, entry, panel, axes.bbox.width / axes.figure.dpi)
    if len(panels) > 1:
        warnings.warn(
            f"these runs need {len(panels)} panels, so only the one in the title is drawn. Choose "
            f"with problems, tau, {', '.join(AXES)}; or leave out ax.",
            stacklevel=3,
        )
    if entry.title:
        axes.set_title(entry.title)
    style.add_legend(axes, _styles(results, entry), entry.labels)
    return axes


def caption(results: Results, keys: dict[str, Any]) -> str:
    """What each of the figure's panels counts."""
    entry = FigureEntry.of(results.study, keys)
    lacking = (
        ""
        if entry.kind == "sensitivity"
        else results.lacking_history(entry, entry.settings(results.study))
    )
    axes = Figure().add_subplot()
    counted = [_curves(axes, results, entry, one, False).caption for one in _panels(results, entry)]
    return " ".join([*dict.fromkeys(counted), lacking]).strip()


def _panels(results: Results, entry: FigureEntry) -> list[_Panel]:
    study, first = results.study, entry.tau[0]
    if entry.kind == "convergence":
        return [
            _Panel([setting], first, study.problems.index(problem))
            for problem in entry.chosen_problems(study)
            for setting in entry.settings(study, [problem])
        ]
    groups, tolerances = [[setting] for setting in entry.settings(study)], entry.tau
    if entry.kind == "sensitivity":
        owner, name = axis_of(study, str(entry.option))
        groups = series_over(name, entry.settings(study)) if owner == "study" else groups
        tolerances = [first] if entry.value == "digits" else tolerances
    return [_Panel(group, tau) for tau in tolerances for group in groups]


def _styles(results: Results, entry: FigureEntry) -> style.Styles:
    if entry.kind == "sensitivity":
        return curves.series_styles(results, entry)[1]
    return curves.traced_styles(results, entry.variants, entry.progress)


def _curves(
    axes: Axes, results: Results, entry: FigureEntry, panel: _Panel, bands: bool
) -> Selection:
    entry, setting = entry.model_copy(update={"tau": [panel.tau]}), panel.settings[0]
    if entry.kind == "sensitivity":
        return curves.sensitivity(axes, results, entry, panel.settings)
    if panel.problem is not None:
        return curves.convergence(axes, results, entry, setting, panel.problem, bands)
    default = "linear" if entry.kind == "data_profile" else "log"
    log = (entry.x_scale or default) == "log"
    return getattr(curves, entry.kind)(axes, results, entry, setting, log, bands)


def _draw(axes: Axes, results: Results, entry: FigureEntry, panel: _Panel, width: float) -> None:
    study, selection = results.study, _curves(axes, results, entry, panel, entry.bands)
    spanned = [axis_of(study, str(entry.option)).name] if len(panel.settings) > 1 else []
    title, tau = words(panel.settings[0], results.further_axes, spanned), f", τ = {panel.tau:g}"
    if panel.problem is not None:
        axes.set_ylabel(curves.progress_label(study.problems[panel.problem], entry.progress))
        if entry.x_scale == "linear":
            axes.set_xscale("linear")
        title = f"{study.problem_names[panel.problem]}: {title}"
    elif entry.kind == "sensitivity" and entry.value == "digits":
        axes.set_ylabel("Digits gained")
    else:
        label = "% solved" if entry.kind == "sensitivity" else "Share solved"
        label += " by the incumbent" if entry.progress == INCUMBENT else ""
        # Panels side by side share a label, so several tolerances go into their titles.
        label, title = (label, title + tau) if len(entry.tau) > 1 else (label + tau, title)
        axes.set_ylabel(label if len(label) < 30 else label.replace(", ", ",\n"))
    if entry.kind == "sensitivity":
        axes.set_xlabel(entry.labels.get(str(entry.option), style.as_text(str(entry.option))))
    if entry.y_scale and entry.y_scale != axes.get_yscale():
        axes.set_yscale(entry.y_scale)
        axes.autoscale(axis="y")
    if entry.title != "":
        title = (title + curves.omission_note(selection)).replace("τ = ", "τ\u00a0=\u00a0")
        axes.set_title(
            textwrap.fill(title, max(20, int(LETTERS_PER_INCH * width))), parse_math=False
        )
    axes.set_xlabel(axes.get_xlabel() if entry.x_label is None else entry.x_label)
    axes.set_ylabel(axes.get_ylabel() if entry.y_label is None else entry.y_label)
    style.use_plain_ticks(axes)
