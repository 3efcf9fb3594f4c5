"""Tables as CSV, Markdown and LaTeX, in which any text stays text."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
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


def write_table(stem: Path, rows: Sequence[Row], columns: Sequence[str] = ()) -> None:
    """The CSV has every digit; the other two round for the eye."""
    columns = columns or list(rows[0])
    write_spreadsheet(Path(f"{stem}.csv"), columns, rows)
    write_for_reading(stem, rows, columns)


def write_for_reading(stem: Path, rows: Sequence[Row], columns: Sequence[str]) -> None:
    header, cells, numeric = for_reading(rows, columns)
    write_text(Path(f"{stem}.md"), markdown(header, cells, numeric))
    write_text(Path(f"{stem}.tex"), latex.table(header, cells, numeric))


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
        return [*map(shown, values)]
    return [f"{v:.{decimals}f}" if isinstance(v, float) and shown(v) else shown(v) for v in values]


def shown(value: Any) -> str:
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
