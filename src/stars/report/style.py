"""One look for all figures: a style for each variant, legends, ticks and fonts."""

import itertools
import warnings
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import matplotlib as mpl
from fontTools import subset
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, LogFormatterMathtext

from stars._files import atomic_write
from stars.study.study import Study

Styles = Mapping[str, dict[str, Any]]

LOOK: Any = {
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
WIDTH = 7.0
LAYOUT_TABLES = ["GDEF", "GPOS", "GSUB", "MATH", "kern"]
LEGEND_ROW = 0.2
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Okabe and Ito's colours come first. Dashes and markers tell the lines apart in grey too.
COLOURS = ["#56B4E9", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#777777", "#000000", "#882255"]
COLOURS += ["#D55E00", "#332288", "#999933", "#AA4499"]
COLOURS += ["#E41A1C", "#8C510A", "#7CD250", "#6A3DFF", "#004D40", "#F0C800", "#FF8FA3", "#00C2C7"]
DASHES = ["-", "--", "-.", ":", "--", "-.", "-", ":", "-", "--", "-.", ":"]
MARKERS = "osv^D<xP*hXp>d+1H2834"
# These keep their style from one study to the next.
FAMILIAR = [f"G-STARS-{p}" for p in (1, 2, 5, 10, 20, "n")]
FAMILIAR += ["I-STARS-n", "H-STARS-5", "STARS", "CMA-ES", "SPSA", "Direct search"]
FAMILIAR += ["L-BFGS", "CMA-ES, large population", "COBYQA", "Py-BOBYQA", "Nelder-Mead", "COBYLA"]
FAMILIAR += ["NOMAD", "DFO-LS"]
# Other peers get one of so many further styles, by their name.
PEER_STYLES = 40


def use_look() -> None:
    """For the workflow's jobs. A notebook keeps its own settings."""
    mpl.rcParams.update(LOOK)
    # A PDF has each glyph's position, and needs no tables for laying out text. Cutting those down
    # to the glyphs in use would take two fifths of a figure's time. Matplotlib has no setting for
    # them, and if fontTools renames this default, the figures are only slower.
    usual = [table for table in subset.Options().drop_tables if table not in LAYOUT_TABLES]
    subset.Options._drop_tables_default = usual + LAYOUT_TABLES


def styles_of(study: Study) -> Styles:
    """Set for the whole study, so that a figure of a few variants keeps their colours."""
    peers = [one.name for one in study.all_variants if one.peer]
    return dict(zip(study.variant_names, line_styles(study.variant_names, peers), strict=True))


def line_styles(names: Sequence[str], peers: Collection[str] = ()) -> list[dict[str, Any]]:
    fixed = {name: FAMILIAR.index(name) for name in names if name in FAMILIAR}
    for name in sorted(set(peers) - fixed.keys()):
        own = itertools.count(len(FAMILIAR) + zlib.crc32(name.encode()) % PEER_STYLES)
        fixed[name] = next(slot for slot in own if slot not in fixed.values())
    taken = {slot % len(COLOURS) for slot in fixed.values()} | set(fixed.values())
    preferred = itertools.chain([1, 8, 2, 3, 6, 4, 0, 9, 7, 10, 5, 11], itertools.count(12))
    free = (slot for slot in preferred if slot not in taken)
    slots = [fixed[name] if name in fixed else next(free) for name in names]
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


def as_text(name: str) -> str:
    """So that Matplotlib typesets no $…$ in it."""
    return name.replace("$", r"\$")


def add_legend(owner: Any, styles: Styles, labels: Mapping[str, str], **layout: Any) -> None:
    """A name stays text, and its label may hold mathematics."""
    handles = [Line2D([], [], **style) for style in styles.values()]
    legend = owner.legend(handles, ["x"] * len(styles), handlelength=3, **layout)
    # Set afterwards, because Matplotlib drops a label that starts with _.
    for text, name in zip(legend.get_texts(), styles, strict=True):
        text.set(text=labels.get(name, name), parse_math=name in labels)


def legend_shape(names: Collection[str], width: float) -> tuple[int, float]:
    """Its number of columns, and its height in inches."""
    letters = 90 * width / WIDTH * LOOK["font.size"] / mpl.rcParams["font.size"]
    across = max(1, min(len(names), 4, int(letters) // (8 + max(map(len, names), default=0))))
    return across, LEGEND_ROW * (1 + (len(names) - 1) // across)


def figure_with_legend(
    styles: Styles,
    rows: int,
    columns: int,
    row_height: float = 2.7,
    fixed_margins: bool = False,
    **sharing: Any,
) -> tuple[Figure, Any]:
    """A grid of axes above a legend of these styles.

    `fixed_margins` suit one row under a title, and save a layout that takes longer than drawing.
    """
    across, legend_height = legend_shape(styles, WIDTH)
    height = rows * row_height + legend_height
    figure = Figure(figsize=(WIDTH, height), layout=None if fixed_margins else "constrained")
    if fixed_margins:
        bottom, top = 1 - (row_height - 0.6) / height, 1 - 0.55 / height
        figure.subplots_adjust(0.12, bottom, 0.98, top, wspace=0.3)
    add_legend(figure, styles, {}, loc="outside lower center", ncols=across)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def panels(styles: Styles, count: int, row_height: float = 2.7, **keys: Any) -> tuple[Figure, Any]:
    """So many axes, two in a row."""
    figure, grid = figure_with_legend(styles, -(-count // 2), min(count, 2), row_height, **keys)
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    return figure, grid.ravel()[:count]


class _PlainLogLabels(LogFormatter):
    """Plain text: typesetting the ticks as mathematics is slow, and embeds another font."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if x and not super().__call__(x, pos):  # a tick that is better left without a label
            return ""
        mantissa, exponent = f"{x:.6e}".split("e")
        if abs(int(exponent)) < 4:
            return f"{x:g}".replace("-", "−")
        power = f"10{str(int(exponent)).translate(SUPERSCRIPTS)}"
        return power if float(mantissa) == 1 else f"{float(mantissa):g}·{power}"


def use_plain_ticks(axes: Axes) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        for ticker in (axis.major, axis.minor):
            if isinstance(old := ticker.formatter, LogFormatterMathtext):
                ticker.formatter = plain = _PlainLogLabels(labelOnlyBase=old.labelOnlyBase)
                plain.set_axis(axis)


def save_figure(figure: Figure, stem: Path, dpi: int = 200) -> None:
    for axes in figure.axes:
        use_plain_ticks(axes)
    with atomic_write(Path(f"{stem}.png")) as stream:
        figure.savefig(stream, format="png", dpi=dpi)
    figure.set_layout_engine("none")  # it is laid out now, and doing so again is slow
    with atomic_write(Path(f"{stem}.pdf")) as stream:
        figure.savefig(stream, format="pdf", metadata={"CreationDate": None})


def use_fonts_for(labels: Iterable[str]) -> str:
    """Add installed fonts for what the default one lacks. Gives the characters that none has."""
    wanted = {character for label in labels for character in label if not character.isspace()}
    missing = wanted - _covered(font_manager.findfont(font_manager.FontProperties()), wanted)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # Matplotlib's "Last Resort" has a box for every character.
        usable = missing and font.style == "normal" and not font.name.startswith("Last Resort")
        if usable and (found := _covered(font.fname, missing)):
            mpl.rcParams["font.family"] = [*mpl.rcParams["font.family"], font.name]
            missing -= found
    if missing:
        warnings.filterwarnings("ignore", "Glyph .* missing from")
    return "".join(sorted(missing))


def _covered(file: str, characters: set[str]) -> set[str]:
    with suppress(OSError, RuntimeError):
        font = font_manager.get_font(file)
        return {character for character in characters if ord(character) in font.get_charmap()}
    return set()
