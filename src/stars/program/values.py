"""Finding the value in a program's output. Where a number could be misread, it is refused."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from stars.program.text import encoding_of

# Output is read from its end in windows of so many bytes, which overlap by the second number.
WINDOW, OVERLAP = 2**18, 2**14
LONGEST_WORD = 200

POINTED = r"(?:\d+\.\d*|\.\d+)"
EXPONENT = r"[eEdDqQ][-+]?\d+"
NUMBER = re.compile(rf"[-+]?(?:{POINTED}|\d+)(?:{EXPONENT})?", re.ASCII)
# Fortran drops the letter from an exponent of three digits, and the space before a minus.
BARE_EXPONENT = re.compile(rf"([-+]?{POINTED})([-+]\d\d\d)")
RUN_TOGETHER = re.compile(
    rf".*\d\.\d+(?:{EXPONENT})?(-{POINTED}(?:{EXPONENT})?)|.*[A-Z](-{POINTED}{EXPONENT})"
)
NOT_FINITE = re.compile(r"[-+]?(nan[qs]?|inf|infinity|∞|1\.#\w+)|(?-i:NA)", re.IGNORECASE)
# Fortran's stars for a number that does not fit, as opposed to a banner.
OVERFLOW = re.compile(r"^[^*]*[\w=:]\s*\*{3,}\s*$")
TIME = r"\d+:\d\d(:\d\d([.,]\d+)?)?"
STAMP = re.compile(rf"{TIME}|\d+([-/.])\d+\3\d+([T.][\w:.+-]*)?|\d+/\d+|\d+(st|nd|rd|th|D|-\w+)")
SEPARATED = re.compile(r"[-+]?\d{1,3}(,\d\d\d)+\.\d*")
GROUPING = "'\xa0\u2009\u202f"
LOCALISED = re.compile(
    rf"[-+]?(\d+,\d+|[1-9]\d?\d?(([,{GROUPING}]\d\d\d)+(\.\d*)?|([.{GROUPING}]\d\d\d)+,\d+))"
    rf"({EXPONENT})?"
)
LABEL = re.compile(r".*(?:[^\W\d][:,]|\.\.)")

WORD = re.compile(r"""(?:[^\s=()\[\]{}"<>;|]|(?<=\d)[\xa0\u2009\u202f](?=\d))+""")
WORTH_A_LOOK = re.compile(r"\d|na|inf|∞|\*\*\*", re.IGNORECASE)
COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


class Unreadable(Exception):
    """The output holds no number that we could take."""


class DecimalComma(Unreadable):
    """It comes from the program's locale, so it would spoil every evaluation."""


def compiled(pattern: str | None) -> re.Pattern[str] | None:
    if pattern is None:
        return None
    try:
        regex = re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise ValueError(f"{pattern!r} is no regular expression: {error}.") from None
    if not pattern.strip() or (regex.groups > 1 and "value" not in regex.groupindex):
        raise ValueError("mark the number with one group (…), or among several with (?P<value>…).")
    return regex


def read_value(path: Path, pattern: re.Pattern[str] | None) -> tuple[float, str]:
    """The last number in a file, or that of the pattern's last match, and the line that has it."""
    for text in _windows_from_the_end(path):
        found = _last_number(text) if pattern is None else _last_match(text, pattern)
        if found is not None:
            return found
    raise Unreadable("no number" if pattern is None else f"no match for {pattern.pattern!r}")


def tail(path: Path, lines: int = 10) -> str:
    """The end of a file, short enough for a message."""
    try:
        text = next(_windows_from_the_end(path), "")
    except OSError:
        return ""
    last = (line[-LONGEST_WORD:] for line in text.strip().split("\n")[-lines:])
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in last)


def _windows_from_the_end(path: Path) -> Iterator[str]:
    with path.open("rb") as stream:
        encoding = encoding_of(stream.read(4))
        size = end = stream.seek(0, 2)
        while end > 0:
            start = stream.seek(max(0, end - WINDOW) // 4 * 4)
            text = stream.read(end - start).decode(encoding, "replace").lstrip("\ufeff")
            text = COLOUR.sub("", text).replace("\r\n", "\n").replace("\r", "\n").replace("−", "-")
            # What a window's edge cuts is whole in its neighbour.
            first = _break_in(text[: OVERLAP // 16]) + 1 if start else 0
            rest = _break_in(text[: -OVERLAP // 16 : -1]) + 1 if end < size else 0
            yield text[first : len(text) - rest]
            end = start and start + OVERLAP


def _break_in(text: str) -> int:
    return text.find("\n") if "\n" in text else text.find(" ")


def _last_number(text: str) -> tuple[float, str] | None:
    for line in reversed(text.split("\n")):
        if WORTH_A_LOOK.search(line):
            if line.rstrip().endswith("***") and OVERFLOW.match(line[-LONGEST_WORD:]):
                raise Unreadable("stars where a number did not fit its field")
            for word in reversed(WORD.findall(line)):
                if (value := _as_number(word)) is not None:
                    return value, line
    return None


def _last_match(text: str, pattern: re.Pattern[str]) -> tuple[float, str] | None:
    match = None
    for match in pattern.finditer(text):  # noqa: B007
        pass
    if match is None:
        return None
    if pattern.groups:
        start, end = match.span("value" if "value" in pattern.groupindex else 1)
        word = text[start:end].strip()
        # A group such as ([\d.]+) must not cut the sign, the exponent or a comma's digits off.
        if NUMBER.fullmatch(word):
            start = text.index(word, start)
            word = _widened(text, start, start + len(word), has_columns="," in pattern.pattern)
    else:
        after = re.compile(rf"[ \t=:]*({WORD.pattern})?").match(text, match.end())
        start, word = match.end(), (after and after[1]) or ""
    if (value := _as_number(word)) is None:
        raise Unreadable(f"{word[:40]!r} where the pattern should find a number")
    return value, text[text.rfind("\n", 0, start) + 1 :].partition("\n")[0]


def _widened(text: str, start: int, end: int, has_columns: bool) -> str:
    """The whole of the number that lies between `start` and `end`."""
    word = text[start:end]
    before, after = text[max(0, start - LONGEST_WORD) : start], text[end : end + LONGEST_WORD]
    around = _edge(rf"[\d.,{GROUPING}]*\Z", before) + word + _edge(rf"\A[\d.,{GROUPING}]*", after)
    if LOCALISED.fullmatch(around.strip(f".,{GROUPING}")) and not has_columns:
        raise DecimalComma(_comma_in(around))
    left = _edge(r"[-+]?(?:[\d.]*\d\.?(?:[eEdD][-+]?)?|(?<!\.)\.)?\Z", before)
    right = _edge(r"\A[\d.]*(?:[eEdD][-+]?\d+|[-+]\d\d\d\b)?", after)
    return ("" if word[0] in "+-" and not left[-1:].isalpha() else left) + word + right


def _edge(pattern: str, text: str) -> str:
    found = re.search(pattern, text)
    return found[0] if found else ""


def _comma_in(word: str) -> str:
    return f"{word!r}, with what may be a decimal comma or a mark for thousands"


def _as_number(word: str) -> float | None:
    """None for a word that is plainly no value, such as a name, a date or a version."""
    word = word[-LONGEST_WORD:].strip("'`*").rstrip(".,:!?%").lstrip("$€£~≈")
    if NOT_FINITE.fullmatch(word.rpartition(",")[2].rpartition(":")[2]):
        return math.nan
    word = word[label.end() :] if (label := LABEL.match(word)) else word
    if NUMBER.fullmatch(word):
        return float(re.sub("[dDqQ]", "e", word))
    if bare := BARE_EXPONENT.fullmatch(word):
        return float(f"{bare[1]}e{bare[2]}")
    if STAMP.fullmatch(word):
        return None
    if re.search(r"\d,[-+\d]", word):
        column = word.rpartition(",")[2]
        if ("." in column or column[0] in "+-") and not SEPARATED.fullmatch(word):
            return _as_number(column)
        raise DecimalComma(_comma_in(word))
    if together := RUN_TOGETHER.fullmatch(word):
        return _as_number(together[1] or together[2])
    if re.match(r"[-+]?[.,]?\d", word):
        raise Unreadable(f"{word!r}, which is not a plain number")
    return None
