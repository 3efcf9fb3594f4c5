"""Reading each output of a run in the way that its first output was read."""

import math
import re
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

from stars.program.reading import last_number, patterns
from stars.program.reading.fields import Unreadable, as_number
from stars.program.reading.last_number import Found, Place
from stars.program.reading.names import Habit, after_name, longer_name
from stars.program.reading.output_file import OutputFile
from stars.program.text import shown


class Reading(NamedTuple):
    value: float
    line: str
    # What the user should check, if anything.
    doubt: str = ""


@dataclass
class Name:
    """How the pattern was found in the first output. Without `text`, as a regular expression."""

    text: str | None
    is_json_key: bool = False
    qualifier: str | None = None


class Reader:
    def __init__(self, pattern: str | None, learnt: dict[str, Any] | None = None) -> None:
        self._pattern = pattern
        self._place: Place | Name | None = None
        if learnt:
            self._place = (Place if pattern is None else Name)(**learnt)

    @property
    def learnt(self) -> dict[str, Any] | None:
        """What the first output showed, as data for a later Reader."""
        return None if self._place is None else asdict(self._place)

    def read(self, file: OutputFile) -> Reading:
        """Raises Unreadable, or OSError if there is no such file."""
        if self._pattern is None:
            found, place = self._last_number(file)
        else:
            found, place = self._by_pattern(file, self._pattern)
        value, doubt = as_number(found.field), found.doubt
        if isinstance(place, Name) and place.text not in (None, self._pattern):
            doubt = f"the output has no name {self._pattern!r}, so {place.text!r} is taken for it."
        if math.isfinite(value):  # NaN may be printed in another way, so it shows nothing
            self._place = place
        return Reading(value, shown(found.line), doubt)

    def _last_number(self, file: OutputFile) -> tuple[Found, Place | Name]:
        if isinstance(place := self._place, Place):
            if found := file.search(lambda window: last_number.value_at(place, window.text)):
                return found, place
            raise last_number.missing(place)
        is_csv = file.path.suffix.lower() == ".csv"
        if first := file.search(lambda window: last_number.first_value(window.text, is_csv)):
            return first
        raise Unreadable("no number")

    def _by_pattern(self, file: OutputFile, pattern: str) -> tuple[Found, Place | Name]:
        known = self._place if isinstance(self._place, Name) else None
        name = known.text if known else _name_in(file, pattern)
        habit = Habit(known.is_json_key, known.qualifier) if known else None
        if name is None:
            if found := file.search(lambda window: patterns.last_match(self._regex, window.text)):
                return found, Name(None)
        elif named := file.search(lambda window: after_name(name, window, habit)):
            doubt = f"the last of {', '.join(map(repr, named.rivals))} is taken for {name!r}."
            found = named.found._replace(doubt=doubt) if named.rivals else named.found
            return found, Name(name, *named.habit)
        raise Unreadable(f"no match for {pattern!r}")

    @cached_property
    def _regex(self) -> re.Pattern[str]:
        assert self._pattern is not None
        return patterns.compiled(self._pattern)


def _name_in(file: OutputFile, pattern: str) -> str | None:
    """The name that a pattern stands for in this output, or None for a regular expression."""
    if not patterns.is_plain(pattern):
        return None
    if file.search(lambda window: after_name(pattern, window)):
        return pattern
    if re.search(r"[.(\[]", pattern):
        return None
    return file.search(lambda window: longer_name(pattern, window)) or pattern
