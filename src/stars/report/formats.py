"""Tables as CSV, Markdown and LaTeX, in which any text stays text."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stars._files import atomic_write, write_text
from stars.report import latex

Row = Mapping[str, Any]

# A spreadsheet takes such a cell for a formula, unless it starts with a quote.
FORMULA = re.compile(r"'*[=+\-@\t\r]")
# After the point of a mean in scientific notation.
MOST_DIGITS = 9


class Block(NamedTuple):
    """A table to look at. `groups` are titles above the header, each with its number of columns."""

    groups: list[tuple[str, int]]
    header: list[str]
    rows: list[list[str]]
    note: str
    # How many columns, from the left, hold text.
    texts: int = 1

    @property
    def numeric(self) -> list[bool]:
        return [index >= self.texts for index in range(len(self.header))]

    def as_markdown(self) -> str:
        titles = [t for title, count in self.groups for t in [title, *[""] * (count - 1)]]
        header = [
            f"{title}: {name}" if title else name
            for title, name in itertools.zip_longest(titles, self.header)
        ]
        return f"{as_markdown(self.note)}\n\n{markdown(header, self.rows, self.numeric)}"

    def as_latex(self) -> str:
        return latex.table(self.header, self.rows, self.numeric, self.groups, self.note)


class Pivot:
    """Rows laid out as a grid, with a line for each value of one key and a column for each value
    of another. Both are in the order of their first row, unless that is given.
    """

    def __init__(
        self, rows: Iterable[Row], down: str, across: str, lines: Iterable[Any] | None = None
    ) -> None:
        self._cells = {(row[down], row[across]): row for row in rows}
        present = dict.fromkeys(line for line, _ in self._cells)
        self.lines = [line for line in lines or present if line in present]
        self.columns = list(dict.fromkeys(column for _, column in self._cells))

    def column(self, column: Any) -> list[Row]:
        """A row for each line. It is empty where the grid has a gap."""
        return [self._cells.get((line, column), {}) for line in self.lines]

    def line(self, line: Any) -> list[Row]:
        return [self._cells.get((line, column), {}) for column in self.columns]

    def body(
        self, columns: Iterable[Sequence[str]], label: Callable[[Any], str] | None = None
    ) -> list[list[str]]:
        """The lines of a table that has these columns of text, each with its label in front."""
        labels = map(label or cell_text, self.lines)
        return [list(line) for line in zip(labels, *columns, strict=True)]


def score_cells(
    scores: Sequence[tuple[float | None, float | None]], decimals: int | None, sign: float = 1
) -> list[str]:
    """Each mean ± its error. Bold are those that print as the best; with no `sign`, none."""
    texts = [None if mean is None else _rounded(mean, error, decimals) for mean, error in scores]
    ranked = [
        (sign * (mean or 0), text[0]) for (mean, _), text in zip(scores, texts, strict=True) if text
    ]
    best = max(ranked)[1] if sign and len(ranked) > 1 else None
    return [latex.number(*text, bold=text[0] == best) if text else "–" for text in texts]


def _rounded(mean: float, error: float | None, decimals: int | None) -> tuple[str, str]:
    """Without `decimals`, the error has two digits, and the mean ends at the same place."""
    if decimals is None:
        if not error or not math.isfinite(mean + error):
            return f"{mean:.4g}", "" if error is None else f"{error:g}"
        decimals = 1 - int(f"{error:.1e}".partition("e")[2])
        if not -3 <= decimals <= 6:
            digits = int(f"{mean:e}".partition("e")[2]) + decimals
            return f"{mean:.{min(max(digits, 0), MOST_DIGITS)}e}", f"{error:.1e}"

    def text(number: float) -> str:
        return f"{round(number, decimals) + 0.0:.{max(decimals, 0)}f}"

    return text(mean), "" if error is None else text(error)


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    with atomic_write(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
        writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        text.detach()


def read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def write_spreadsheet(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    def as_text(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value

    write_csv(path, columns, ({key: as_text(row[key]) for key in columns} for row in rows))


def read_spreadsheet(path: Path) -> list[dict[str, str]]:
    return [
        {key: text.removeprefix("'") if FORMULA.match(text) else text for key, text in row.items()}
        for row in read_csv(path)
    ]


class OutputTable(NamedTuple):
    """The CSV has every digit of `rows`. The other formats round them, unless they are given."""

    rows: Sequence[Row]
    # Only a table that may have no row needs to name its columns.
    columns: Sequence[str] = ()
    # These give the text when it is written, since the report needs only the rows.
    markdown: Callable[[], str] | None = None
    latex: Callable[[], str] | None = None


def write_table(stem: Path, table: OutputTable) -> None:
    columns = list(table.rows[0]) if table.rows else table.columns
    write_spreadsheet(Path(f"{stem}.csv"), columns, table.rows)
    texts = {"md": (table.markdown, markdown), "tex": (table.latex, latex.table)}
    for suffix, (own, typeset) in texts.items():
        text = own() if own else typeset(*for_reading(table.rows, columns))
        write_text(Path(f"{stem}.{suffix}"), text)


def for_reading(
    rows: Sequence[Row], columns: Sequence[str]
) -> tuple[list[str], list[list[str]], list[bool]]:
    """The headings, the rounded cells, and which columns hold numbers."""
    values = {column: [row[column] for row in rows] for column in columns}
    cells = zip(*(_aligned(column, values[column]) for column in columns), strict=True)
    numeric = [not any(isinstance(value, str) for value in values[column]) for column in columns]
    return [*map(_heading, columns)], [*map(list, cells)], numeric


def _heading(column: str) -> str:
    column = re.sub(r"^percent_solved_(.*)", r"percent_solved, τ = \1", column)
    return re.sub(r"(?<=\d)_percent|percent", "%", column).replace("_", " ")


def _aligned(column: str, values: list[Any]) -> list[str]:
    """With the same decimals throughout, unless the sizes differ too much for that."""
    sizes = [abs(v) for v in values if isinstance(v, float) and math.isfinite(v) and v]
    if "percent" in column or column == "solved_stderr":
        decimals = 1
    elif column.startswith("digits"):
        decimals = 2
    elif sizes and min(sizes) >= 1e-5 and max(sizes) <= min(1e7, 1e3 * min(sizes)):
        # The largest gets four digits, or two if it is an error, and the smallest at least two.
        high, low = (math.floor(math.log10(size)) for size in (max(sizes), min(sizes)))
        most = max((1 if "stderr" in column else 3) - high, 1 - low, 0)
        decimals = max(len(f"{size:.{most}f}".partition(".")[2].rstrip("0")) for size in sizes)
    else:
        return [*map(cell_text, values)]
    return [
        f"{v:.{decimals}f}" if isinstance(v, float) and cell_text(v) else cell_text(v)
        for v in values
    ]


def cell_text(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return f"{value:.4g}" if isinstance(value, float) else " ".join(str(value).split())


def as_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text)


def markdown(header: list[str], rows: list[list[str]], numeric: list[bool]) -> str:
    def escaped(cell: str) -> str:
        text = as_markdown(cell)
        return f"**{text}**" if getattr(cell, "bold", False) else text

    top, *body = [list(map(escaped, row)) for row in [header, *rows]]
    rule = ["--:" if right else ":--" for right in numeric]
    return "".join(f"| {' | '.join(row)} |\n" for row in [top, rule, *body])


def p_text(p_value: float) -> str:
    return "–" if math.isnan(p_value) else "< 0.001" if p_value < 1e-3 else f"{p_value:.3f}"
