"""Reading one of several outputs by its name, for which no other number may stand in."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from stars.program.reading import columns, patterns
from stars.program.reading.fields import NOTHING, Unreadable, as_number, fields_of, is_numeric
from stars.program.reading.last_number import Found
from stars.program.reading.reader import Reading, search
from stars.program.text import decoded, shown

LONGEST_FILE_OF_ONE_NUMBER = 1000


class NamedReader:
    """The first output shows how the name stands to its value, and later ones must agree."""

    def __init__(self, name: str, has_own_file: bool, learnt: dict[str, Any] | None = None) -> None:
        self._name, self._has_own_file, self.learnt = name, has_own_file, learnt

    def read(self, path: Path) -> Reading:
        """Raises Unreadable, or OSError if there is no such file."""
        fault = f"no name {self._name!r}"
        for way, found in self._candidates(path):
            if is_numeric(found.field) or found.field in NOTHING:
                if math.isfinite(value := as_number(found.field)):
                    self.learnt = {"way": way}
                return Reading(value, shown(found.line))
            fault = f"no number for {self._name!r} in {shown(found.line)!r}"
        raise Unreadable(fault)

    def _candidates(self, path: Path) -> Iterator[tuple[str, Found]]:
        way = self.learnt and self.learnt["way"]
        after_name = partial(patterns.after_name, self._name, keys_only=way == "key")
        if way in (None, "key", "label") and (named := search(path, after_name)):
            yield "key" if named[1] else "label", named[0]
        if way in (None, "column") and (found := columns.under_heading(self._name, path)):
            yield "column", found
        if way in (None, "alone") and self._has_own_file and (found := _only_field(path)):
            yield "alone", found


def _only_field(path: Path) -> Found | None:
    if path.stat().st_size > LONGEST_FILE_OF_ONE_NUMBER:
        return None
    text = decoded(path.read_bytes()).replace("−", "-").strip()
    fields = fields_of(text)
    return Found(fields[0], text) if len(fields) == 1 else None
