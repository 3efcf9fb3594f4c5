"""Without a pattern: the last number of the first output, and its place in later ones."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

from stars.program.reading.fields import (
    LOCALISED,
    NOT_FINITE,
    NOTHING,
    NUMBER,
    POINTED,
    DecimalComma,
    Unreadable,
    fields_of,
    is_numeric,
    is_row,
)
from stars.program.reading.records import Leaf, records_from_the_end
from stars.program.text import one_line

# A null under such a key says that all is well, not that the value is missing.
REMARKS = re.compile(r"err(or)?s?|exception|traceback|message|msg|warnings?|notes?|reason", re.I)
# In a line with another delimiter, or with a comma in quotes, a comma may be part of a number.
OTHER_DELIMITER = re.compile(r'[;|]|\d *\t|"[^",]+,\d')
# A line such as 3,125.5 is most likely a row, but may be one number with a mark for thousands.
ROW_OR_THOUSANDS = re.compile(r"\s*([1-9]\d?\d?),([1-9]\d\d\.\d*)\s*")
# Up to this many unlabelled lines of one shape are different quantities; more are a history.
FEW_LINES = 3
MOST_LINES_LEARNT = 2000
NUMERAL = "#"
NOT_IN_PLACE = "no number where the first output had its value"


class Line(NamedTuple):
    text: str
    fields: list[str]
    # Whether its commas are known to part columns.
    has_columns: bool = False
    # The words of a string in JSON, which are no fields.
    quoted: Sequence[str] = ()

    @property
    def shape(self) -> list[str]:
        """The fields without what differs between evaluations: numbers, digits and paths."""
        return [NUMERAL if _is_value(field) else _masked(field) for field in self.fields]

    @property
    def last_number(self) -> int | None:
        columns = range(len(self.fields) - 1, -1, -1)
        return next((column for column in columns if is_numeric(self.fields[column])), None)

    @property
    def is_stars(self) -> bool:
        return bool(re.fullmatch(r"\s*\*{3,}\s*", self.text))


@dataclass
class Place:
    """Where the value stood in the first output."""

    # Its line, for messages, and that line's shape before and after it.
    example: str
    before: list[str]
    after: list[str]
    # How many lines had that shape, and how many lines of stars came after the last.
    lines: int
    banners: int
    # The shapes of the other lines that mention its label.
    chatter: list[list[str]]
    has_columns: bool
    # The shapes of the nulls after it in JSON. One that turns into a number may be the value.
    nulls: list[list[str]]
    # The 3 of 3,125.5, until a later row shows that the comma parts columns.
    thousands: str = ""

    @property
    def label(self) -> list[str]:
        return _label(self.before)

    def column_in(self, line: Line) -> int | None:
        shape, column = line.shape, len(self.before)
        if not self.label:
            fits = shape[: column + 2] == [*self.before, NUMERAL, *self.after]
            return column if fits else None
        if shape[: column + 1] == [*self.before, NUMERAL]:
            return None if set(shape[column + 1 :]) == {NUMERAL} else column
        # The words further left may vary, as a weekday or "not converged" does.
        last = line.last_number
        fits = last is not None and _label(shape[:last]) == self.label
        return last if fits and shape not in self.chatter else None

    def is_vacant_in(self, line: Line) -> bool:
        """Whether this is the value's line without the value."""
        shape = line.shape
        return (
            bool(self.label)
            and shape[: len(self.before)] == self.before
            and (shape not in self.chatter)
        )


class Found(NamedTuple):
    field: str
    line: str
    # What else the value could be.
    warning: str = ""


def first_value(text: str, is_csv: bool) -> tuple[Found, Place] | None:
    # Without a decimal point, even a .csv file's 0,25 has two readings.
    lines = _lines(text, is_csv and "." in text.rstrip().rpartition("\n")[2])
    later = []
    for line in lines:
        if (column := line.last_number) is not None:
            break
        later.append(line)
    else:
        return None
    if row := ROW_OR_THOUSANDS.fullmatch(line.text):
        warning = f"{line.text.strip()} is taken for two columns, so the value is {row[2]} and not "
        place = Place(one_line(line.text), [NUMERAL], [], 1, 0, [], True, [], thousands=row[1])
        return Found(row[2], line.text, f"{warning}{row[1]}{row[2]}."), place
    # The lines of one JSON document share their text.
    nulls = [other for other in later if other.text is line.text and _has_null(other.fields)]
    if line.fields[column].isdigit() and (nulls or _has_null(line.fields[column:])):
        raise Unreadable("a null after a count. If the count is the value, set `pattern`")
    if any(NUMBER.fullmatch(word) and "." in word for other in later for word in other.quoted):
        raise Unreadable("a number in a string after its last one. Name the value in `pattern`")
    shape = line.shape
    place = Place(
        example=one_line(line.text),
        before=shape[:column],
        after=shape[column + 1 : column + 2],
        lines=1,
        banners=sum(other.is_stars for other in later),
        chatter=[],
        has_columns=line.has_columns,
        nulls=[other.shape for other in nulls],
    )
    for other in [*later[-MOST_LINES_LEARNT:], *islice(lines, MOST_LINES_LEARNT)]:
        shape = other.shape
        if place.label and shape[: column + 1] != [*place.before, NUMERAL]:
            if place.label[0] in shape and shape not in place.chatter:
                place.chatter.append(shape)
        elif place.column_in(other) is not None:
            place.lines += 1
    warning = f"the value is taken to be {line.fields[column]}, and not the null after it."
    return Found(line.fields[column], line.text, warning * bool(nulls)), place


def value_at(place: Place, text: str) -> Found | None:
    lines = _lines(text, place.has_columns)
    passed_over, banners = "", 0
    for line in lines:
        if place.thousands:
            _settle_the_comma(place, line.text.strip())
        if (column := place.column_in(line)) is not None:
            break
        banners += line.is_stars
        if banners > place.banners and not place.label:
            raise Unreadable("stars where a number did not fit its field")
        if place.is_vacant_in(line):
            raise missing(place)
        if line.last_number is not None:
            if line.shape in place.nulls:
                raise Unreadable("a number where the first output had null. Set `pattern`")
            if not passed_over and len(line.fields) == 1 and _is_never_a_value(line.fields[0]):
                return Found(line.fields[0], line.text)
            passed_over = passed_over or line.text
    else:
        return None
    # Among lines of one shape only the last is the value, so it must be known to be the last.
    if place.lines > 1 and passed_over:
        raise missing(place)
    if not place.label and 1 < place.lines <= FEW_LINES:
        alike = (other for other in lines if place.column_in(other) is not None)
        if len(list(islice(alike, place.lines - 1))) < place.lines - 1:
            raise missing(place)
    warning = passed_over and (
        f"the value is taken from {one_line(line.text)!r}, as in the first output, and not from "
        f"the later {one_line(passed_over)!r}."
    )
    return Found(line.fields[column], line.text, warning)


def _settle_the_comma(place: Place, text: str) -> None:
    """While the first cell stays, the two readings differ by a constant and rank points alike."""
    if row := ROW_OR_THOUSANDS.fullmatch(text):
        if row[1] != place.thousands:
            raise DecimalComma(text)
    elif re.fullmatch(rf"[-+]?{POINTED}", text):
        raise DecimalComma(place.example)
    elif LOCALISED.fullmatch(text) and "." in text:
        raise DecimalComma(text)
    elif is_row(text) and all(map(NUMBER.fullmatch, text.split(","))):
        place.thousands = ""


def missing(place: Place) -> Unreadable:
    return Unreadable(f"{NOT_IN_PLACE}, in {place.example!r}")


def _lines(text: str, has_columns: bool) -> Iterator[Line]:
    """From the end. Each value of a JSON document is a line, with its keys as the label."""
    for record in records_from_the_end(text):
        if record.leaves and any(_is_bare_value(leaf.text) for leaf in record.leaves):
            yield from (_line_of(leaf, record.text) for leaf in reversed(record.leaves))
        else:
            in_table = has_columns or _is_in_table(record.text, record.line_above)
            in_table = in_table and not OTHER_DELIMITER.search(record.text)
            yield Line(record.text, fields_of(record.text, in_table), in_table)


def _line_of(leaf: Leaf, document: str) -> Line:
    keys = [f"key {key}" if _is_value(key) else key for key in leaf.keys]
    words = fields_of(leaf.text)
    # A string is a value only if it holds one number and nothing else.
    if len(words) == 1:
        return Line(document, keys + words)
    return Line(document, [*keys, "text"], quoted=words)


def _is_bare_value(text: str) -> bool:
    return len(words := fields_of(text)) == 1 and _is_value(words[0])


def _is_in_table(line: str, above: str) -> bool:
    """Whether its commas part columns, as `3,0.5` shows by itself, or `step,cost` above it."""
    if "," not in line or len(line.split()) > 1:
        return False
    if all(map(NUMBER.fullmatch, line.strip().split(","))) and is_row(line.strip()):
        return True
    if above.count(",") != line.count(",") or ", " in above:
        return False
    return is_row(above.strip()) or not any(map(is_numeric, fields_of(above)))


def _has_null(fields: list[str]) -> bool:
    return any(b in NOTHING and not REMARKS.fullmatch(a) for a, b in pairwise(fields))


def _is_never_a_value(field: str) -> bool:
    """A bare NaN or 0,5 is refused for what it is, wherever it stands."""
    return bool(NOT_FINITE.fullmatch(field)) or "," in field


def _is_value(field: str) -> bool:
    return field in NOTHING or is_numeric(field)


def _masked(name: str) -> str:
    if name.isalpha():
        return name
    return "/" if name.count("/") > 1 else re.sub(r"\d+", "0", name)


def _label(before: list[str]) -> list[str]:
    """The last name, and the numbers between it and the value."""
    named = [column for column, field in enumerate(before) if field != NUMERAL]
    return before[named[-1] :] if named else []
