"""Reading one of several outputs by its name, for which no other number may stand in."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stars.program.reading.fields import NOTHING, Unreadable, as_number, fields_of, is_numeric
from stars.program.reading.last_number import Found
from stars.program.reading.names import Habit, Named, after_name, pattern_for
from stars.program.reading.output_file import OutputFile
from stars.program.reading.reader import Reading
from stars.program.text import decoded, shown

LONGEST_FILE_OF_ONE_NUMBER = 1000


class NamedReader:
    """The first output shows how the name stands to its value, and later ones must agree."""

    def __init__(self, name: str, has_own_file: bool, learnt: dict[str, Any] | None = None) -> None:
        self._name, self._has_own_file, self.learnt = name, has_own_file, learnt

    def read(self, file: OutputFile) -> Reading:
        """Raises Unreadable, or OSError if there is no such file."""
        name, fault = self._name, f"no name {self._name!r}"
        for way, (found, habit, rivals) in self._candidates(file):
            if rivals:
                raise Unreadable(f"several names that end in {name!r}. {pattern_for(name, rivals)}")
            if is_numeric(found.field) or found.field in NOTHING:
                if math.isfinite(value := as_number(found.field)):
                    self.learnt = {"way": way, "qualifier": habit.qualifier}
                return Reading(value, shown(found.line), found.doubt)
            fault = f"no number for {name!r} in {shown(found.line)!r}"
        raise Unreadable(fault + ". If it is there, set `pattern`" * (self.learnt is None))

    def _candidates(self, file: OutputFile) -> Iterator[tuple[str, Named]]:
        name, way = self._name, self.learnt and self.learnt["way"]
        habit = Habit(way == "key", self.learnt.get("qualifier")) if self.learnt else None
        if way in (None, "key", "label") and (
            named := file.search(lambda window: after_name(name, window, habit))
        ):
            yield "key" if named.habit.is_key else "label", named
        if way in (None, "column") and file.table and (found := file.table.under(name)):
            yield "column", Named(found)
        if way in (None, "alone") and self._has_own_file and (found := _only_field(file.path)):
            yield "alone", Named(found)


def _only_field(path: Path) -> Found | None:
    if path.stat().st_size > LONGEST_FILE_OF_ONE_NUMBER:
        return None
    text = decoded(path.read_bytes()).replace("−", "-").strip()
    fields = fields_of(text)
    return Found(fields[0], text) if len(fields) == 1 else None
