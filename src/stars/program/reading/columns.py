"""An output that ends in a table: the cell of its last row, in the column that a name heads."""

import csv
from collections.abc import Iterator
from pathlib import Path

from stars.program.reading.fields import Unreadable, is_numeric
from stars.program.reading.last_number import Found
from stars.program.text import windows_from_the_end

# A comma may be a decimal one, so it comes after those that cannot.
DELIMITERS = ";\t|, "


class Table:
    def __init__(self, header: list[str], row: list[str], line: str) -> None:
        self._row, self._line, self._fits = row, line, len(header) == len(row)
        self._exact: dict[str, list[int]] = {}
        self._any_case: dict[str, list[int]] = {}
        for column, heading in enumerate(header):
            self._exact.setdefault(heading, []).append(column)
            self._any_case.setdefault(heading.casefold(), []).append(column)

    def under(self, name: str) -> Found | None:
        if not (columns := self._exact.get(name) or self._any_case.get(name.casefold())):
            return None
        if not self._fits or len(columns) > 1:
            raise Unreadable(f"a last row that does not fit the header with {name!r}")
        return Found(self._row[columns[0]], self._line)


def last_table(path: Path) -> Table | None:
    lines = _lines_from_the_end(path)
    last = next(lines, "")
    delimiter = next((one for one in DELIMITERS if one in last.strip()), " ")
    row = _cells(last, delimiter)
    # Words among spaces are chatter, not a row.
    if not row or (delimiter == " " and not all(map(is_numeric, row))):
        return None
    for line in lines:
        cells = _cells(line.lstrip("#% "), delimiter)
        if any(map(str.isalpha, line)) and not any(map(is_numeric, cells)):
            return Table(cells, row, last)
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
