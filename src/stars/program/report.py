"""report.html: one file, with its figures inside."""

import base64
import io
import shlex
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
from matplotlib.figure import Figure

from stars.library.plot import plot
from stars.program import figures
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
            figures.paths(spec, rows, folder.incumbents() | {result.nfev: [*answer["x"].values()]})
        ),
        panels=figures.MOST_PANELS,
        output_rows=output_rows(answer, spec),
        samples=spec.outputs and _embedded(figures.outputs(spec, rows, answer)),
        residuals=spec.is_calibration and _embedded(figures.residuals(spec, answer)),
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
