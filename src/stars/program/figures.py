"""The report's figures of the variables and the outputs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stars.library.plot import ANSWER, BAD, LINE, SAMPLES, draw_output
from stars.program.journal import Row
from stars.program.spec import Spec

MOST_PANELS, ACROSS, MOST_RESIDUALS_NAMED = 24, 3, 40
TARGET = "#009E73"


def paths(spec: Spec, rows: Sequence[Row], incumbents: dict[int, list[float]]) -> Figure:
    figure, panels = _panels(list(spec.variables))
    numbers = np.array([row.evaluation for row in rows])
    bad = np.array([bool(row.failure) for row in rows], dtype=bool)
    for index, (ax, variable) in enumerate(zip(panels, spec.variables.values(), strict=False)):
        tried = np.array([row.x[index] for row in rows])
        ax.plot(numbers[~bad], tried[~bad], ".", **SAMPLES)
        if bad.any():
            ax.plot(numbers[bad], tried[bad], "x", color=BAD, markersize=4, label="bad sample")
        path = [variable.start, *(x[index] for x in incumbents.values())]
        ax.plot([0, *incumbents], path, drawstyle="steps-post", color=LINE, label="incumbent")
        if variable.log:
            ax.set_yscale("log")
        elif variable.is_whole:
            ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    return _with_legend(figure)


def outputs(spec: Spec, rows: Sequence[Row], answer: dict[str, Any]) -> Figure:
    figure, panels = _panels(list(spec.outputs))
    numbers = np.array([row.evaluation for row in rows])
    for index, (ax, name) in enumerate(zip(panels, spec.outputs, strict=False)):
        output, found = (
            spec.outputs[name],
            (answer["outputs"][name], answer["outputs_stderr"][name]),
        )
        values = np.array([row.outputs[index] for row in rows])
        draw_output(ax, numbers, values, (answer["nfev"], *found), output.interval, output.match)
        if output.match is not None:
            band = output.match - output.scale, output.match + output.scale
            ax.axhline(output.match, color=TARGET, linewidth=1)
            ax.axhspan(*band, color=TARGET, alpha=0.15, linewidth=0, label="match ± scale")
    return _with_legend(figure)


def residuals(spec: Spec, answer: dict[str, Any]) -> Figure:
    matched = {name: output for name, output in spec.outputs.items() if output.match is not None}
    figure = Figure(figsize=(9, 3), layout="constrained")
    ax, places = figure.add_subplot(), np.arange(1, len(matched) + 1)
    ax.axhspan(-1, 1, color=TARGET, alpha=0.15, linewidth=0, label="match ± scale")
    ax.axhline(0, color=TARGET, linewidth=1)
    means = [output.residual(answer["outputs"][name]) for name, output in matched.items()]
    margins = [2 * answer["outputs_stderr"][name] / one.scale for name, one in matched.items()]
    ax.errorbar(places, means, margins, **ANSWER)
    ax.set(ylabel="residual", xlim=(0.5, len(matched) + 0.5))
    if len(matched) <= MOST_RESIDUALS_NAMED:
        fits = len(matched) * (2 + max(map(len, matched))) < 100
        ax.set_xticks(places, list(matched), rotation=0 if fits else 90, parse_math=False)
    return _with_legend(figure)


def _panels(names: list[str]) -> tuple[Figure, list[Axes]]:
    names = names[:MOST_PANELS]
    across = min(ACROSS, len(names))
    down = math.ceil(len(names) / across)
    figure = Figure(figsize=(9, 0.8 + 2 * down), layout="constrained")
    for index, name in enumerate(names):
        figure.add_subplot(down, across, index + 1).set_title(name, parse_math=False)
    figure.supxlabel("evaluations", fontsize="medium")
    return figure, figure.axes


def _with_legend(figure: Figure) -> Figure:
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
    return figure
