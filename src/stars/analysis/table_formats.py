"""Tables as CSV, Markdown and LaTeX, in which any text stays text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from stars._files import atomic_write, write_text
from stars.analysis import latex

Row = Mapping[str, Any]

# A spreadsheet takes such a cell for a formula, unless it starts with a quote.
FORMULA = re.compile(r"'*[=+\-@\t\r]")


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
    cells = [[shown(row[column]) for column in columns] for row in rows]
    numeric = [not any(isinstance(row[column], str) for row in rows) for column in columns]
    header = [column.replace("_", " ") for column in columns]
    write_text(Path(f"{stem}.md"), markdown(header, cells, numeric))
    write_text(Path(f"{stem}.tex"), latex.table(header, cells, numeric))


def shown(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else " ".join(str(value).split())


def markdown(header: list[str], rows: list[list[str]], numeric: list[bool]) -> str:
    top, *body = [
        [re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", cell) for cell in row] for row in [header, *rows]
    ]
    rule = ["--:" if right else ":--" for right in numeric]
    return "".join(f"| {' | '.join(row)} |\n" for row in [top, rule, *body])
