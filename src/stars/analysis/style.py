"""One look for all figures, and one style for each variant."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from stars._files import atomic_write

mpl.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "grid.color": "0.92",
        "lines.linewidth": 1.4,
        "lines.markersize": 4.5,
        "legend.frameon": False,
        "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    }
)

WIDTH = 7.0
LEGEND_ROW = 0.2
# Okabe and Ito's colours come first. Dashes and markers tell the lines apart in grey too.
COLOURS = ["#56B4E9", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#777777", "#000000", "#882255"]
COLOURS += ["#D55E00", "#332288", "#999933", "#AA4499"]
COLOURS += ["#E41A1C", "#8C510A", "#7CD250", "#6A3DFF", "#004D40", "#F0C800", "#FF8FA3", "#00C2C7"]
DASHES = ["-", "--", "-.", ":", "--", "-.", "-", ":", "-", "--", "-.", ":"]
MARKERS = "osv^D<xP*hXp>d+1H2834"
# These keep their style from one study to the next.
FAMILIAR = [f"G-STARS-{p}" for p in (1, 2, 5, 10, 20, "n")]
FAMILIAR += ["I-STARS-n", "H-STARS-5", "STARS", "CMA-ES", "SPSA", "Direct search"]


def line_styles(names: Sequence[str]) -> list[dict[str, Any]]:
    taken = {FAMILIAR.index(name) for name in names if name in FAMILIAR}
    preferred = itertools.chain([1, 8, 2, 3, 6, 4, 0, 9, 7, 10, 5, 11], itertools.count(12))
    free = (slot for slot in preferred if slot not in taken)
    slots = [FAMILIAR.index(name) if name in FAMILIAR else next(free) for name in names]
    return [
        {
            "color": COLOURS[slot % len(COLOURS)],
            "linestyle": DASHES[(slot + slot // len(DASHES)) % len(DASHES)],
            "marker": MARKERS[slot % len(MARKERS)],
        }
        for slot in slots
    ]


def staggered(index: int, count: int) -> tuple[float, float]:
    """A `markevery` that keeps the markers of lines that coincide apart."""
    return 0.03 + 0.2 * index / count, 0.2


def figure_with_legend(
    names: Sequence[str],
    rows: int,
    columns: int,
    row_height: float = 2.7,
    fixed_margins: bool = False,
    **sharing: Any,
) -> tuple[Figure, Any]:
    """A grid of axes above a legend of these names.

    `fixed_margins` suit one row under a title, and save a layout that takes longer than drawing.
    """
    across = max(1, min(len(names), 4, 90 // (8 + max(map(len, names)))))
    height = rows * row_height + LEGEND_ROW * (1 + (len(names) - 1) // across)
    figure = Figure(figsize=(WIDTH, height), layout=None if fixed_margins else "constrained")
    if fixed_margins:
        bottom, top = 1 - (row_height - 0.6) / height, 1 - 0.55 / height
        figure.subplots_adjust(0.12, bottom, 0.98, top, wspace=0.3)
    handles = [Line2D([], [], **style) for style in line_styles(names)]
    legend = figure.legend(
        handles, ["x"] * len(names), loc="outside lower center", ncols=across, handlelength=3
    )
    # Set afterwards, because Matplotlib drops a label that starts with _ and typesets $…$.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def save(figure: Figure, stem: Path, dpi: int = 200) -> None:
    with atomic_write(Path(f"{stem}.png")) as stream:
        figure.savefig(stream, format="png", dpi=dpi)
    figure.set_layout_engine("none")  # it is laid out now, and doing so again is slow
    with atomic_write(Path(f"{stem}.pdf")) as stream:
        figure.savefig(stream, format="pdf", metadata={"CreationDate": None})
