"""report.html: one file, with its figures inside."""

import base64
import io
import math
import shlex
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stars.library.plot import ANSWER, BAD, LINE, SAMPLES, draw_output, plot
from stars.program.answer import correlations, facts, limits_in_words, output_rows, plain
from stars.program.folder import ResultsFolder
from stars.program.journal import Row
from stars.program.scratch import STREAMS
from stars.program.spec import Spec
from stars.program.text import tail

MOST_FAILURES, MOST_CORRELATED = 100, 12


def render(
    name: str,
    spec: Spec,
    result: Any,
    answer: dict[str, Any],
    rows: Sequence[Row],
    folder: ResultsFolder,
) -> str:
    progress = Figure(figsize=(9, 3.6), layout="constrained")
    plot(result, progress.add_subplot())
    failed = [row for row in rows if row.failure]
    streams = {
        row.evaluation: {name: tail(folder.path / row.folder / name) for name in STREAMS}
        for row in failed[:MOST_FAILURES]
    }
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    page = environment.from_string(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))
    return page.render(
        name=name,
        spec=spec,
        command=shlex.join(spec.command),
        answer=answer,
        facts=facts(answer, spec),
        progress=_embedded(progress),
        paths=_embedded(
            _draw_paths(spec, rows, folder.incumbents() | {result.nfev: [*answer["x"].values()]})
        ),
        panels=MOST_PANELS,
        output_rows=output_rows(answer, spec),
        samples=spec.outputs and _embedded(_draw_outputs(spec, rows, answer)),
        residuals=spec.is_calibration and _embedded(_draw_residuals(spec, answer)),
        correlations=correlations(answer, MOST_CORRELATED),
        most_correlated=MOST_CORRELATED,
        number=plain,
        limits_in_words=limits_in_words,
        causes=Counter(row.failure for row in failed).most_common(MOST_FAILURES),
        failed=failed[:MOST_FAILURES],
        unlisted=len(failed[MOST_FAILURES:]),
        streams=streams,
    )


def _embedded(figure: Figure) -> str:
    """As SVG with real text, so that the browser finds a font for any name."""
    stream = io.BytesIO()
    for ax in figure.axes:
        for artist in [*ax.lines, *ax.collections]:
            artist.set_rasterized(True)  # or the file would grow with the budget
    with warnings.catch_warnings(), mpl.rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(stream, format="svg", dpi=150)
    return f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}"


MOST_PANELS, ACROSS, MOST_RESIDUALS_NAMED = 24, 3, 40
TARGET = "#009E73"


def _draw_paths(spec: Spec, rows: Sequence[Row], incumbents: dict[int, list[float]]) -> Figure:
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
        elif variable.is_integer:
            ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    return _with_legend(figure)


def _draw_outputs(spec: Spec, rows: Sequence[Row], answer: dict[str, Any]) -> Figure:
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


def _draw_residuals(spec: Spec, answer: dict[str, Any]) -> Figure:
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
