"""A file that the program wrote, parsed once however many outputs are read from it."""

import csv
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeVar

from stars.program.reading.fields import Unreadable, is_numeric
from stars.program.reading.last_number import Found
from stars.program.reading.records import Leaf, records_from_the_end
from stars.program.text import windows_from_the_end

# A comma may be a decimal one, so it comes after those that cannot.
DELIMITERS = ";\t|, "


class Table:
    """The header and the last row of a table with which an output ends."""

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


T = TypeVar("T")
WORD = re.compile(r"\w+")
# A file that serves several outputs keeps this many of its last windows.
WINDOWS_KEPT = 32


class Keyed(NamedTuple):
    """The values in one JSON document whose keys end alike, and where that document ends."""

    leaves: list[Leaf]
    document: str
    end: int


class Window:
    def __init__(self, text: str) -> None:
        self.text, self._is_indexed = text, False

    def places(self, name: str) -> list[int]:
        """Where the name occurs, in order. Some places inside longer words are left out."""
        if not self._is_indexed and name not in self.text:
            return []
        self._is_indexed = True
        words = [(self._words.get(word[0], []), word.start()) for word in WORD.finditer(name)]
        starts, offset = min(words, key=lambda one: len(one[0]), default=(range(len(self.text)), 0))
        return [at - offset for at in starts if self.text.startswith(name, at - offset)]

    def keyed(self, name: str) -> list[Keyed]:
        """From the last document to the first."""
        last = name.rpartition(".")[2]
        if "_keys" not in vars(self) and last not in self.text and "\\u" not in self.text:
            return []
        return self._keys.get(last, [])

    @cached_property
    def _words(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for match in WORD.finditer(self.text):
            found[word := match[0]].append(match.start())
            # A number may touch its name, as in drag1.5.
            if self.text.startswith(".", match.end()) and len(word) < 100:
                for end in range(max(1, len(word.rstrip("0123456789"))), len(word)):
                    found[word[:end]].append(match.start())
        return found

    @cached_property
    def _keys(self) -> dict[str, list[Keyed]]:
        found: dict[str, list[Keyed]] = defaultdict(list)
        start = len(self.text)
        for record in records_from_the_end(self.text) if "}" in self.text else ():
            start = self.text.rfind(record.text, 0, start)
            end = start + len(record.text)
            for leaf in record.leaves or ():
                same = found[".".join(leaf.keys).rpartition(".")[2]]
                if not same or same[-1].end != end:
                    same.append(Keyed([], record.text, end))
                same[-1].leaves.append(leaf)
        return found


class OutputFile:
    """Reading raises OSError if there is no such file."""

    def __init__(self, path: Path, is_shared: bool = False) -> None:
        self.path, self._most_kept = path, WINDOWS_KEPT * is_shared
        self._kept: list[Window] = []

    def search(self, find: Callable[[Window], T | None]) -> T | None:
        """What is found nearest to the end."""
        return next(filter(None, map(find, self._windows())), None)

    @cached_property
    def table(self) -> Table | None:
        return last_table(self.path)

    def _windows(self) -> Iterator[Window]:
        yield from self._kept
        for text in islice(windows_from_the_end(self.path), len(self._kept), None):
            window = Window(text)
            if len(self._kept) < self._most_kept:
                self._kept.append(window)
            yield window
