"""The figures that a study file or a notebook asks for: a class for each kind."""

import textwrap
import warnings
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import AfterValidator, Field

from stars._errors import StarsError, choose
from stars._validation import Number, lower_keys, one_of, within
from stars.analysis import profiles
from stars.analysis.choice import INCUMBENT, SAMPLED, spelt_name
from stars.analysis.results import Results
from stars.analysis.run_table import axis_column
from stars.analysis.selection import (
    Selection,
    each_like_with_like,
    like_with_like,
    seed_stderr,
    weighted_mean,
)
from stars.report import curves
from stars.report.specs import SCORES, Label, OutputSpec, ScoreSpec
from stars.report.style import (
    LOOK,
    Styles,
    add_legend,
    as_text,
    legend_shape,
    styles_of,
    use_plain_ticks,
)
from stars.study.axes import budget_text
from stars.study.settings import (
    AXES,
    Setting,
    axes_by_name,
    axis_of,
    main_settings,
    series_over,
    words,
)
from stars.study.study import Study

# In inches: the least width of a panel, and the most height.
PANEL_WIDTH, PANEL_HEIGHT = 3.0, 2.6
# Journals set captions at 8 points.
SMALL = {"font.size": 8, "axes.titlesize": 8, "lines.linewidth": 1.1, "lines.markersize": 3.5}
LETTERS_PER_INCH = 14
SCORE_LABELS = {
    "digits": "Digits gained",
    "gap_closed": "% of f(x₀) − f* closed",
    "solver_seconds": "Solver's CPU time (s)",
}


Scale = Annotated[str, one_of("linear", "log")]
Inches = Annotated[Number, Field(ge=1, le=50)]


class Panel(NamedTuple):
    """A sensitivity to σ or the budget has several settings, and a convergence one problem."""

    settings: list[Setting]
    tau: float
    problem: int | None = None


class FigureSpec(OutputSpec):
    """The keys of every figure. A kind overrides `draw`, and whatever else differs for it."""

    # Whether panels side by side have one y axis.
    shares_y_axis: ClassVar[bool] = True
    # Whether it shows a history of each run.
    needs_history: ClassVar[bool] = True
    # Whether it compares the variants on each instance, and so needs two of them.
    is_paired: ClassVar[bool] = False

    kind: Annotated[str, AfterValidator(lambda name: choose("value", name, FIGURE_KINDS))]
    """`data_profile`, `performance_profile`, `log_ratio`, `convergence`, `trace` or
    `sensitivity`."""
    option: str | None = None
    """For a `sensitivity`: the quantity on the horizontal axis. It is a swept option, `sigma` or
    `budget`."""
    value: Annotated[str, one_of("digits", "solved")] = "digits"
    """For a `sensitivity`: the measure on the vertical axis. For a `trace`: the name of the
    number that the solver logged."""
    width: Inches = 7.0
    """The printed width in inches. Text is set in 8 points."""
    height: Inches | None = None
    """The printed height in inches. By default it follows from the panels."""
    x_scale: Scale | None = None
    """`linear` or `log`. The default depends on the kind."""
    y_scale: Scale | None = None
    """`linear` or `log`. The default depends on the kind."""
    bands: bool = True
    """`false` hides the spread over the seeds. That is the 95% band of a profile, the quartiles
    of a convergence plot, or the standard errors of a sensitivity."""
    title: Label | None = None
    """A title in place of the panels' own, written like a label. An empty text leaves the titles
    out."""
    x_label: Label | None = None
    """The label of the horizontal axis."""
    y_label: Label | None = None
    """The label of the vertical axis."""

    def _spelt(self, study: Study) -> dict[str, Any]:
        return super()._spelt(study) | {"option": self._spelt_option(study)}

    def _spelt_option(self, study: Study) -> str | None:
        if self.option is not None:
            raise StarsError("option: goes with kind: sensitivity only.")
        return None

    def at(self, panel: Panel) -> Self:
        """With the one tolerance of this panel."""
        return self.model_copy(update={"tau": [panel.tau]})

    def panels(self, study: Study) -> list[Panel]:
        return [Panel([setting], tau) for tau in self.tau for setting in self.settings(study)]

    def styles(self, results: Results) -> Styles:
        """The lines of the legend."""
        return curves.traced_styles(results, self.variants, self.progress)

    def draw(self, axes: Axes, results: Results, panel: Panel, bands: bool) -> Selection:
        """Draw one panel's curves, and give the runs that they count."""
        raise NotImplementedError

    def fault(self, results: Results) -> str:
        """Why there is nothing to draw, where that could not be known before the runs."""
        return ""

    def label_axes(self, axes: Axes, study: Study, panel: Panel, title: str) -> str:
        """Set the axes' labels, and give the panel's title. `title` has its setting in words."""
        by = " by the incumbent" if self.progress == INCUMBENT else ""
        return self._label_with_tau(axes, panel, f"Fraction solved{by}", title)

    def note(self, selection: Selection) -> str:
        """What the caption says of a panel, beside the runs that it counts."""
        return ""

    def _label_with_tau(self, axes: Axes, panel: Panel, label: str, title: str) -> str:
        tau = f", τ = {panel.tau:g}"
        # Panels side by side share a label, so several tolerances go into their titles.
        label, title = (label, title + tau) if len(self.tau) > 1 else (label + tau, title)
        axes.set_ylabel(label if len(label) < 33 else label.replace(", ", ",\n"))
        return title


class DataProfileFigure(FigureSpec):
    def draw(self, axes: Axes, results: Results, panel: Panel, bands: bool) -> Selection:
        log = self.x_scale == "log"
        return curves.data_profile(axes, results, self, panel.settings[0], log, bands)


class PerformanceProfileFigure(FigureSpec):
    is_paired = True

    def draw(self, axes: Axes, results: Results, panel: Panel, bands: bool) -> Selection:
        log = self.x_scale != "linear"
        return curves.performance_profile(axes, results, self, panel.settings[0], log, bands)


class LogRatioFigure(FigureSpec):
    """Morales' profile of two variants: the sorted log-ratios of their evaluations to solve."""

    is_paired, shares_y_axis = True, False

    def _check(self, study: Study) -> None:
        if len(self.variants) != 2:
            raise StarsError(
                f"variants: a log_ratio compares two, not {len(self.variants)}. "
                "Write variants: [A, B]."
            )

    def styles(self, results: Results) -> Styles:
        lines = super().styles(results)
        return {name: {"color": lines[name]["color"], "linewidth": 5} for name in lines}

    def draw(self, axes: Axes, results: Results, panel: Panel, bands: bool) -> Selection:
        selection = results.for_profile(self, panel.settings[0], ratios=True)
        ratios = profiles.log_ratios(selection.runs, *self.variants)
        # An instance that only one of them solves stands beyond all the others, in a paler colour.
        top = 1.15 * np.abs(ratios[np.isfinite(ratios)]).max(initial=1)
        edges, styles = np.arange(ratios.size + 1), styles_of(results.study)
        for name, sign in zip(self.variants, (-1, 1), strict=True):
            for is_finite, alpha in ((True, 1.0), (False, 0.4)):
                shown = (sign * ratios > 0) & (np.isfinite(ratios) == is_finite)
                if shown.any():
                    heights = np.where(shown, ratios.clip(-top, top), 0)
                    look = {"color": styles[name]["color"], "alpha": alpha, "linewidth": 0}
                    axes.stairs(heights, edges, fill=True, zorder=2, **look)
        axes.axhline(0, color="0.3", linewidth=0.6)
        axes.set(xlim=(0, max(ratios.size, 1)), ylim=(-top, top), xlabel="Instances, sorted")
        axes.locator_params(axis="x", integer=True)
        return selection

    def label_axes(self, axes: Axes, study: Study, panel: Panel, title: str) -> str:
        first, second = (self.labels.get(name, as_text(name)) for name in self.variants)
        axes.set_ylabel(f"log₂ of the evaluations,\n{first} / {second}")
        by = ", by the incumbent" if self.progress == INCUMBENT else ""
        return f"{title}, τ = {panel.tau:g}{by}"

    def note(self, selection: Selection) -> str:
        solved = np.isfinite(selection.runs.solved_at).groupby(selection.runs.instance).any()
        return (
            "A bar has the colour of the variant that solves its instance first, and is pale if "
            f"the other never does. Instances that neither solves have no bar: {(~solved).sum():,}."
        )


class ConvergenceFigure(FigureSpec):
    """The true f against the budget, with a panel for each problem and setting."""

    shares_y_axis = False

    def panels(self, study: Study) -> list[Panel]:
        return [
            Panel([setting], self.tau[0], study.problems.index(problem))
            for problem in self.chosen_problems(study)
            for setting in self.settings(study, [problem])
        ]

    def draw(self, axes: Axes, results: Results, panel: Panel, bands: bool) -> Selection:
        assert panel.problem is not None
        setting = panel.settings[0]
        return curves.convergence_curves(axes, results, self, setting, panel.problem, bands)

    def label_axes(self, axes: Axes, study: Study, panel: Panel, title: str) -> str:
        assert panel.problem is not None
        axes.set_ylabel(curves.progress_label(study.problems[panel.problem], self.progress))
        if self.x_scale == "linear":
            axes.set_xscale("linear")
        return f"{study.problem_names[panel.problem]}: {title}"


class TraceFigure(ConvergenceFigure):
    """A number that the solvers gave to `report`, against the budget."""

    needs_history = False

    value: str

    def _spelt(self, study: Study) -> dict[str, Any]:
        spelt = super()._spelt(study)
        logged = {one.name: one.logged_names for one in study.all_variants}
        known = [logged[name] for name in spelt["variants"]]
        if None not in known:
            if not (names := [name for own in known for name in own or ()]):
                raise StarsError("variants: none of these logs a number with report().")
            spelt["value"] = spelt_name("value", self.value, names)
        return spelt

    def _check(self, study: Study) -> None:
        if self.progress != SAMPLED:
            raise StarsError("progress: a trace shows what the solvers logged. Leave it out.")

    def _runs(self, results: Results) -> pd.DataFrame:
        runs = results.select(self, self.settings(results.study), results.table)
        return runs.loc[[isinstance(own, dict) and self.value in own for own in runs.logged]]

    def styles(self, results: Results) -> Styles:
        styles, logging = styles_of(results.study), set(self._runs(results).variant)
        return {name: styles[name] for name in self.variants if name in logging}

    def fault(self, results: Results) -> str:
        if len(self._runs(results)):
            return ""
        names = {name for own in results.table.logged if isinstance(own, dict) for name in own}
        return (
            f"value: none of these runs has logged {self.value!r}. "
            f"The study's solvers have logged: {', '.join(sorted(names)) or 'nothing'}."
        )

    def draw(self, axes: Axes, results: Results, panel: Panel, bands: bool) -> Selection:
        assert panel.problem is not None
        runs, setting = self._runs(results), panel.settings[0]
        runs = runs.assign(curve=[own[self.value] for own in runs.logged])
        return curves.median_curves(axes, results, self, runs, setting, panel.problem, bands)

    def label_axes(self, axes: Axes, study: Study, panel: Panel, title: str) -> str:
        title = super().label_axes(axes, study, panel, title)
        axes.set_ylabel(as_text(self.value))
        return title

    def note(self, selection: Selection) -> str:
        return f"The median of the logged {self.value}, over the runs that have logged it by then."


class SensitivityFigure(FigureSpec, ScoreSpec):
    """A score of the returned points against a swept option, σ or the budget."""

    needs_history = False

    value: Annotated[str, one_of(*SCORES)] = "digits"

    def _spelt(self, study: Study) -> dict[str, Any]:
        spelt = super()._spelt(study)
        owner, name = within("option", axis_of, study, spelt["option"])
        sweeping = [v.name for v in study.all_variants if owner == "variant" and name in v.swept]
        if sweeping and not self.variants:
            spelt["variants"] = sweeping
        elif sweeping and not set(sweeping) & set(spelt["variants"]):
            raise StarsError(f"variants: none of these sweeps {spelt['option']}.")
        return spelt

    def _spelt_option(self, study: Study) -> str:
        options = [
            name
            for name, (axis, *_) in axes_by_name(study).items()
            if axis.owner != "study" or axis.name in ("sigma", "budget")
        ]
        if self.option is None:
            raise StarsError(
                f"option: is required for a sensitivity. Choices: {', '.join(options)}."
            )
        return spelt_name("option", self.option, options)

    def _check(self, study: Study) -> None:
        if self.progress != SAMPLED:
            raise StarsError("progress: a sensitivity shows the returned points. Leave it out.")

    def panels(self, study: Study) -> list[Panel]:
        owner, name = axis_of(study, str(self.option))
        settings = self.settings(study)
        groups = series_over(name, settings) if owner == "study" else [[one] for one in settings]
        tolerances = self.tau if self.value == "solved" else self.tau[:1]
        return [Panel(group, tau) for tau in tolerances for group in groups]

    def styles(self, results: Results) -> Styles:
        return self._lines(results.study)[1]

    def _lines(self, study: Study) -> tuple[dict[str, str], Styles]:
        """The line that each variant lies on, and each line's style.

        A line has the style of its first variant, in the whole study.
        """
        owner, option = axis_of(study, str(self.option))
        lines = {
            v.name: v.series(option) if owner == "variant" else v.name for v in study.all_variants
        }
        first = {lines[name]: style for name, style in reversed(list(styles_of(study).items()))}
        chosen = {name: lines[name] for name in self.variants}
        return chosen, {line: first[line] for line in chosen.values()}

    def draw(self, axes: Axes, results: Results, panel: Panel, bands: bool) -> Selection:
        """The errors are over the seeds. A variant without the option gets a level line."""
        axis = axis_of(results.study, str(self.option))
        lines, styles = self._lines(results.study)
        runs = results.select(self, panel.settings, results.table)
        runs = runs.assign(x=axis_column(results.study, runs, axis))
        selection = (
            like_with_like(runs) if axis.tells_variants_apart else each_like_with_like(runs, "x")
        )
        runs, values = selection.runs, selection.runs.x
        if axis == ("study", "budget") and not all(
            isinstance(one, float) and one for one in values
        ):
            values = values.map(budget_text)
        runs = runs.assign(score=self.scores(runs), line=runs.variant.map(lines))
        ticks = list(dict.fromkeys(values.dropna()))
        numeric = all(
            isinstance(one, int | float | np.number) and not isinstance(one, bool) for one in ticks
        )
        ticks = sorted(ticks) if numeric else ticks
        places: dict[Any, Any] = {one: one if numeric else index for index, one in enumerate(ticks)}
        for line, style in styles.items():
            own = runs.line == line
            points = [(one, runs[own & (values == one)]) for one in ticks]
            points = [(one, at) for one, at in points if at.score.count()]
            if points:
                means = [weighted_mean(at, "score") or 0.0 for _, at in points]
                errors = [bands * (seed_stderr(at, "score") or 0.0) for _, at in points]
                axes.errorbar(
                    [places[one] for one, _ in points], means, errors, label=line, **style
                )
            elif (level := weighted_mean(runs[own], "score")) is not None:
                ends = [places[ticks[0]], places[ticks[-1]]] if ticks else [0, 1]
                axes.plot(ends, [level] * 2, label=line, **style)
        if numeric and ticks:
            spread = ticks[0] > 0 and ticks[-1] >= 20 * ticks[0]
            if self.x_scale == "log" or (spread and self.x_scale is None):
                curves.log_axis(axes, ticks)
        axes.set_xticks(
            list(places.values()),
            [f"{one:g}" if numeric else str(one) for one in ticks],
            parse_math=False,
        )
        axes.xaxis.minorticks_off()
        return selection

    def note(self, selection: Selection) -> str:
        return self.value_note(selection.runs)

    def label_axes(self, axes: Axes, study: Study, panel: Panel, title: str) -> str:
        axes.set_xlabel(self.labels.get(str(self.option), as_text(str(self.option))))
        if self.value == "solved":
            return self._label_with_tau(axes, panel, "% solved", title)
        label = SCORE_LABELS[self.value]
        has_minima = any(problem.has_minimum for problem in self.chosen_problems(study))
        if self.value == "gap_closed" and not has_minima:
            label = "% of the gap closed\nto the best value found"
        axes.set_ylabel(label)
        if self.value == "solver_seconds" and axes.dataLim.minposy < np.inf:
            axes.set_yscale("log")
        return title


FIGURE_KINDS: dict[str, type[FigureSpec]] = {
    "data_profile": DataProfileFigure,
    "performance_profile": PerformanceProfileFigure,
    "log_ratio": LogRatioFigure,
    "convergence": ConvergenceFigure,
    "trace": TraceFigure,
    "sensitivity": SensitivityFigure,
}


def figure_kind(keys: Any) -> type[FigureSpec]:
    """The class of an entry. If it names no kind, parsing it as a `FigureSpec` will say so."""
    kind = lower_keys(keys).get("kind") if isinstance(keys, Mapping) else None
    if kind is None:
        return FigureSpec
    return FIGURE_KINDS[within("kind", choose, "value", kind, FIGURE_KINDS)]


def chosen_figure(
    results: Results, keys: dict[str, Any], new: Callable[..., Figure] = Figure
) -> Figure:
    """At its printed size, with a panel for each setting and the legend below."""
    entry = figure_kind(keys).of(results.study, keys)
    panels, styles = entry.panels(results.study), entry.styles(results)
    if fault := entry.fault(results):
        print(f"Warning: the figure {entry.name} is empty. {fault}")
    columns = max(1, min(len(panels), int(entry.width / PANEL_WIDTH)))
    rows = -(-len(panels) // columns)
    with mpl.rc_context(LOOK | SMALL):
        shown = [entry.labels.get(name, name).replace("$", "") for name in styles]
        across, legend_height = legend_shape(shown, entry.width)
        panel_height = min(PANEL_HEIGHT, 0.66 * entry.width / columns)
        size = (entry.width, entry.height or rows * panel_height + legend_height)
        figure = new(figsize=size, layout="constrained")
        grid = figure.subplots(rows, columns, squeeze=False, sharey=entry.shares_y_axis)
        for index, axes in enumerate(grid.flat):
            if index >= len(panels):
                axes.remove()
                continue
            _draw(axes, results, entry, panels[index], entry.width / columns)
            if index % columns and entry.shares_y_axis:
                axes.set_ylabel("")
        if entry.title:
            figure.suptitle(entry.title, size=mpl.rcParams["font.size"])
        layout = {"loc": "outside lower center", "ncols": across, "columnspacing": 1.2}
        add_legend(figure, styles, entry.labels, **layout)
    return figure


def plot_on_axes(results: Results, keys: dict[str, Any], axes: Axes | None) -> Any:
    entry = figure_kind(keys).of(results.study, keys)
    if fault := entry.fault(results):
        raise StarsError(fault)
    if entry.needs_history:
        results.check_history(entry, ratios=entry.is_paired)
    if axes is None:
        from matplotlib import pyplot

        drawn = chosen_figure(results, keys, pyplot.figure).axes
        return drawn[0] if len(drawn) == 1 else drawn
    panels = entry.panels(results.study)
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
    add_legend(axes, entry.styles(results), entry.labels)
    return axes


def figure_caption(results: Results, keys: dict[str, Any]) -> str:
    """What each of the figure's panels counts."""
    entry = figure_kind(keys).of(results.study, keys)
    settings = entry.settings(results.study)
    lacking = results.lacking_history(entry, settings) if entry.needs_history else ""
    axes = Figure().add_subplot()
    panels = entry.panels(results.study)
    selections = [entry.at(panel).draw(axes, results, panel, False) for panel in panels]
    counted = [f"{one.caption} {entry.note(one)}".strip() for one in selections]
    return entry.fault(results) or " ".join([*dict.fromkeys(counted), lacking]).strip()


def _draw(axes: Axes, results: Results, entry: FigureSpec, panel: Panel, width: float) -> None:
    study, selection = results.study, entry.at(panel).draw(axes, results, panel, entry.bands)
    spanned = [axis_of(study, str(entry.option)).name] if len(panel.settings) > 1 else []
    setting = words(panel.settings[0], results.further_axes, spanned)
    title = entry.label_axes(axes, study, panel, setting)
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
    use_plain_ticks(axes)
