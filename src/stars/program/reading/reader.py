"""Reading each output of a run in the way that its first output was read."""

import math
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from stars.program.reading import last_number, patterns
from stars.program.reading.fields import NOTHING, Unreadable, as_number, fields_of, is_numeric
from stars.program.reading.last_number import Found, Place
from stars.program.reading.names import NameContext, Named, after_name, longer_name, pattern_for
from stars.program.reading.output_file import OutputFile
from stars.program.text import decoded, one_line


class Reading(NamedTuple):
    value: float
    line: str
    # What the user should check, if anything.
    warning: str = ""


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
        value, warning = as_number(found.field), found.warning
        if isinstance(place, Name) and place.text not in (None, self._pattern):
            warning = (
                f"the output has no name {self._pattern!r}, so {place.text!r} is taken for it."
            )
        if math.isfinite(value):  # NaN may be printed in another way, so it shows nothing
            self._place = place
        return Reading(value, one_line(found.line), warning)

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
        context = NameContext(known.is_json_key, known.qualifier) if known else None
        if name is None:
            if found := file.search(lambda window: patterns.last_match(self._regex, window.text)):
                return found, Name(None)
        elif named := file.search(lambda window: after_name(name, window, context)):
            warning = f"the last of {', '.join(map(repr, named.rivals))} is taken for {name!r}."
            found = named.found._replace(warning=warning) if named.rivals else named.found
            return found, Name(name, *named.context)
        raise Unreadable(f"no match for {pattern!r}")

    @cached_property
    def _regex(self) -> re.Pattern[str]:
        assert self._pattern is not None
        return patterns.compile_pattern(self._pattern)


def _name_in(file: OutputFile, pattern: str) -> str | None:
    """The name that a pattern stands for in this output, or None for a regular expression."""
    if not patterns.is_plain(pattern):
        return None
    if file.search(lambda window: after_name(pattern, window)):
        return pattern
    if re.search(r"[.(\[]", pattern):
        return None
    return file.search(lambda window: longer_name(pattern, window)) or pattern


LONGEST_FILE_OF_ONE_NUMBER = 1000


class NamedReader:
    """Reads one of several outputs by its name, for which no other number may stand in.

    The first output shows whether the name is a key, a label or a heading. Later ones must agree.
    """

    def __init__(self, name: str, has_own_file: bool, learnt: dict[str, Any] | None = None) -> None:
        self._name, self._has_own_file, self.learnt = name, has_own_file, learnt

    def read(self, file: OutputFile) -> Reading:
        """Raises Unreadable, or OSError if there is no such file."""
        name, fault = self._name, f"no name {self._name!r}"
        for way, (found, context, rivals) in self._candidates(file):
            if rivals:
                raise Unreadable(f"several names that end in {name!r}. {pattern_for(name, rivals)}")
            if is_numeric(found.field) or found.field in NOTHING:
                if math.isfinite(value := as_number(found.field)):
                    self.learnt = {"way": way, "qualifier": context.qualifier}
                return Reading(value, one_line(found.line), found.warning)
            fault = f"no number for {name!r} in {one_line(found.line)!r}"
        raise Unreadable(fault + ". If it is there, set `pattern`" * (self.learnt is None))

    def _candidates(self, file: OutputFile) -> Iterator[tuple[str, Named]]:
        name, way = self._name, self.learnt and self.learnt["way"]
        context = NameContext(way == "key", self.learnt.get("qualifier")) if self.learnt else None
        if way in (None, "key", "label") and (
            named := file.search(lambda window: after_name(name, window, context))
        ):
            yield "key" if named.context.is_key else "label", named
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
