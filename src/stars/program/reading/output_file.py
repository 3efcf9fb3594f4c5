"""A file that the program wrote, parsed once however many outputs are read from it."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeVar

from stars.program.reading.columns import Table, last_table
from stars.program.reading.records import Leaf, records_from_the_end
from stars.program.text import windows_from_the_end

T = TypeVar("T")
WORD = re.compile(r"\w+")
# A file that serves several outputs keeps so many of its last windows.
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
