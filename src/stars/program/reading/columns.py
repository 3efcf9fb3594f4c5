"""An output that ends in a table: the cell of its last row, in the column that a name heads."""

import csv
from collections.abc import Iterator
from pathlib import Path

from stars.program.reading.fields import Unreadable, is_numeric
from stars.program.reading.last_number import Found
from stars.program.text import windows_from_the_end

# A comma may be a decimal one, so it comes after those that cannot.
DELIMITERS = ";\t|, "


def under_heading(name: str, path: Path) -> Found | None:
    lines = _lines_from_the_end(path)
    last = next(lines, "")
    delimiter = next((one for one in DELIMITERS if one in last.strip()), " ")
    row = _cells(last, delimiter)
    # Words among spaces are chatter, not a row.
    if not row or (delimiter == " " and not all(map(is_numeric, row))):
        return None
    for line in lines:
        cells = _cells(line.lstrip("#% "), delimiter)
        if any(map(is_numeric, cells)) or not any(map(str.isalpha, line)):
            continue
        if name not in cells:
            name, cells = name.casefold(), [cell.casefold() for cell in cells]
        if name not in cells:
            return None
        if len(cells) != len(row) or cells.count(name) > 1:
            raise Unreadable(f"a last row that does not fit the header with {name!r}")
        return Found(row[cells.index(name)], last)
    return None


def _lines_from_the_end(path: Path) -> Iterator[str]:
    for text in windows_from_the_end(path):
        yield from filter(str.strip, reversed(text.split("\n")))


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line.strip(" ")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]
