"""Reading each output of a run in the way that its first output was read."""

import math
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from stars.program.reading import last_number, patterns
from stars.program.reading.fields import Unreadable, as_number
from stars.program.reading.last_number import Found, Place
from stars.program.text import shown, windows_from_the_end

T = TypeVar("T")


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

    def read(self, path: Path) -> Reading:
        """Raises Unreadable, or OSError if there is no such file."""
        if self._pattern is None:
            found, place = self._last_number(path)
        else:
            found, place = self._by_pattern(path, self._pattern)
        value, doubt = as_number(found.field), found.doubt
        if isinstance(place, Name) and place.text not in (None, self._pattern):
            doubt = f"the output has no name {self._pattern!r}, so {place.text!r} is taken for it."
        if math.isfinite(value):  # NaN may be printed in another way, so it shows nothing
            self._place = place
        return Reading(value, shown(found.line), doubt)

    def _last_number(self, path: Path) -> tuple[Found, Place | Name]:
        if isinstance(place := self._place, Place):
            if found := search(path, partial(last_number.value_at, place)):
                return found, place
            raise last_number.missing(place)
        is_csv = path.suffix.lower() == ".csv"
        if first := search(path, partial(last_number.first_value, is_csv=is_csv)):
            return first
        raise Unreadable("no number")

    def _by_pattern(self, path: Path, pattern: str) -> tuple[Found, Place | Name]:
        known = self._place if isinstance(self._place, Name) else None
        name = known.text if known else _name_in(path, pattern)
        if name is None:
            if found := search(path, partial(patterns.last_match, patterns.compiled(pattern))):
                return found, Name(None)
        else:
            keys_only = known is not None and known.is_json_key
            if named := search(path, lambda text: patterns.after_name(name, text, keys_only)):
                return named[0], Name(name, named[1])
        raise Unreadable(f"no match for {pattern!r}")


def _name_in(path: Path, pattern: str) -> str | None:
    """The name that a pattern stands for in this output, or None for a regular expression."""
    if not patterns.is_plain(pattern):
        return None
    if search(path, lambda text: patterns.after_name(pattern, text, keys_only=False)):
        return pattern
    if re.search(r"[.(\[]", pattern):
        return None
    return search(path, partial(patterns.longer_name, pattern)) or pattern


def search(path: Path, find: Callable[[str], T | None]) -> T | None:
    return next(filter(None, map(find, windows_from_the_end(path))), None)
