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
from matplotlib.figure import Figure

from stars.library.plot import BAD, LINE, plot
from stars.program.answer import facts
from stars.program.folder import ResultsFolder
from stars.program.journal import Row
from stars.program.scratch import STREAMS
from stars.program.spec import Spec
from stars.program.text import tail

MOST_PANELS, ACROSS, MOST_FAILURES = 24, 3, 100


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
    outputs = {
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
        facts=facts(answer),
        progress=_embedded(progress),
        paths=_embedded(
            _paths(spec, rows, folder.incumbents() | {result.nfev: [*answer["x"].values()]})
        ),
        panels=min(MOST_PANELS, len(spec.variables)),
        causes=Counter(row.failure for row in failed).most_common(MOST_FAILURES),
        failed=failed[:MOST_FAILURES],
        unlisted=len(failed[MOST_FAILURES:]),
        outputs=outputs,
    )


def _paths(spec: Spec, rows: Sequence[Row], incumbents: dict[int, list[float]]) -> Figure:
    shown = list(spec.variables.items())[:MOST_PANELS]
    across = min(ACROSS, len(shown))
    down = math.ceil(len(shown) / across)
    figure = Figure(figsize=(9, 0.8 + 2 * down), layout="constrained")
    numbers = np.array([row.evaluation for row in rows])
    bad = np.array([bool(row.failure) for row in rows], dtype=bool)
    for index, (name, variable) in enumerate(shown):
        ax = figure.add_subplot(down, across, index + 1)
        tried = np.array([row.x[index] for row in rows])
        ax.plot(numbers[~bad], tried[~bad], ".", color="0.75", markersize=3, label="evaluated")
        if bad.any():
            ax.plot(numbers[bad], tried[bad], "x", color=BAD, markersize=4, label="bad sample")
        path = [variable.start, *(x[index] for x in incumbents.values())]
        ax.plot([0, *incumbents], path, drawstyle="steps-post", color=LINE, label="incumbent")
        ax.set_title(name, parse_math=False)
        ax.set_yscale("log" if variable.log else "linear")
    figure.supxlabel("evaluations", fontsize="medium")
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=3, frameon=False)
    return figure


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
