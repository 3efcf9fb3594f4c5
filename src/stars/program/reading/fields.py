"""The fields of a line of text, and the numbers that they spell."""

import math
import re
from collections.abc import Iterator

LONGEST_NUMBER = 400

POINTED = r"(?:\d+\.\d*|\.\d+)"
EXPONENT = r"[eEdDqQ][-+]?\d+"
NUMBER = re.compile(rf"[-+]?(?:{POINTED}|\d+)(?:{EXPONENT})?", re.ASCII)
# Fortran drops the letter from an exponent of three digits, and the space before a minus.
BARE_EXPONENT = re.compile(rf"([-+]?{POINTED})([-+]\d\d\d)")
RUN_TOGETHER = re.compile(rf"(?<=\d)(?=-{POINTED})|(?<=[A-Z])(?=-{POINTED}{EXPONENT}$)")
NOT_FINITE = re.compile(r"[-+]?(nan[qs]?|inf|infinity|∞|1\.#\w+)|(?-i:NA(_real_)?)", re.IGNORECASE)
NOTHING = ("null", "NULL", "None")
# Fortran's stars for a number that does not fit, as opposed to a banner.
OVERFLOW = re.compile(r"[^*]*[\w=:]\s*(\*{3,})\s*")
TIME = r"\d+:\d\d(:\d\d([.,]\d+)?)?"
STAMP = re.compile(
    rf"{TIME}|\d+([-/.])\d+\3\d+([T.][\w:.+-]*)?|\d+/\d+|\d+(st|nd|rd|th|D|-\w+)|cuda:\d"
)
GROUPING = "'\xa0\u2009\u202f"
LOCALISED = re.compile(
    rf"[-+]?(\d+,\d+|[1-9]\d?\d?(([,{GROUPING}]\d\d\d)+(\.\d*)?|([.{GROUPING}]\d\d\d)+,\d+))"
    rf"({EXPONENT})?"
)

CURRENCY = r"(?:[$€£¥%]|[A-Z]{3})?"
# An accountant's minus, as opposed to the brackets of tensor(0.25) or of an index.
BRACKETED = re.compile(
    rf"(?:[$€£¥] *)?(?<![\w(\[\])])\( *{CURRENCY} *(?:{POINTED}|\d[\d,{GROUPING}]*\d\.\d*|\d+"
    rf"|\d+(?:[.{GROUPING}]\d\d\d)*,\d+)(?:{EXPONENT})? *{CURRENCY}\)(?! *[=:])"
)
WORD = re.compile(
    BRACKETED.pattern + r"""|(?:[^\s=()\[\]{}"<>;|]|(?<=\d)[\xa0\u2009\u202f](?=\d))+"""
)
# R's index in front of a line, and a name in quotes such as device='gpu:0'.
ASIDE = re.compile(r"""^ *\[\d+,?\](?= )|(?<==)(['"])[^\W\d][\w/]*:\d\1""")
LABEL = re.compile(r"(?![-+]?\.?\d)([^:,]*)[:,]")
BREAK = re.compile(r"\.{2,}|,(?![-+]?\.?\d)")


class Unreadable(Exception):
    """The output holds no number that we could take."""


class TwoReadings(Unreadable):
    """It is the program's way to print numbers, so bad samples would spoil the whole run."""


class DecimalComma(TwoReadings):
    def __init__(self, word: str) -> None:
        super().__init__(
            f"{word!r}, with what may be a decimal comma or a mark for thousands. Print a plain "
            r"number; LC_ALL=C often helps. If the comma parts columns, set pattern: ',([^,\s]+)$'"
        )


class Brackets(TwoReadings):
    def __init__(self, word: str) -> None:
        super().__init__(
            f"{word!r}, whose brackets may stand for a minus. Print a plain number with its sign. "
            r"If they mean nothing, set pattern: '\((\S+)\)'"
        )


def fields_of(line: str, has_columns: bool = False) -> list[str]:
    """Names and numbers. A comma between digits parts them only where it can do nothing else."""
    overflow = OVERFLOW.fullmatch(line[-LONGEST_NUMBER:]) if "***" in line else None
    if overflow:
        line = line.rstrip().rstrip("*")
    fields = []
    for word in WORD.findall(ASIDE.sub("", line)):
        if word.isalpha() or word[-1] == ")":
            fields.append(word)
            continue
        for part in BREAK.split(word[-LONGEST_NUMBER:]):
            fields += filter(None, _split(part, has_columns))
    return [*fields, overflow[1]] if overflow else fields


def _split(word: str, has_columns: bool) -> Iterator[str]:
    word = word.strip("'`*").rstrip(".,:!?%").strip("'").lstrip("$€£~≈")
    if NUMBER.fullmatch(word) or STAMP.fullmatch(word):
        yield word
    elif label := LABEL.match(word):
        yield label[1].rstrip("'")
        yield from _split(word[label.end() :], has_columns)
    elif "," in word and (has_columns or is_row(word) or not re.search(r"(^|[-+\d]),\d", word)):
        for cell in word.split(","):
            yield from _split(cell, has_columns)
    elif NOT_FINITE.fullmatch(last := word.rpartition(":")[2]):
        yield last
    elif "." in word.partition("-")[0] or word[:1].isalpha() or word.count(".") > 1:
        yield from RUN_TOGETHER.split(word)
    else:
        yield word


def is_row(word: str) -> bool:
    """Whether its commas must be column breaks, since the numbers have a point of their own."""
    return bool(re.search(r"\.|,[-+]", word)) and "," in word and not LOCALISED.fullmatch(word)


def is_numeric(field: str) -> bool:
    """False for what is plainly no value, such as a name, a date or a version."""
    if NOT_FINITE.fullmatch(field) or field.startswith("***") or BRACKETED.fullmatch(field):
        return True
    return bool(re.match(r"[-+]?[.,]?\d", field)) and not STAMP.fullmatch(field)


def as_number(field: str) -> float:
    if NOT_FINITE.fullmatch(field) or field in NOTHING:
        return math.nan
    if NUMBER.fullmatch(field):
        return float(re.sub("[dDqQ]", "e", field))
    if bare := BARE_EXPONENT.fullmatch(field):
        return float(f"{bare[1]}e{bare[2]}")
    if field.startswith("***"):
        raise Unreadable("stars where a number did not fit its field")
    if BRACKETED.fullmatch(field):
        raise Brackets(field)
    if not is_numeric(field):
        raise Unreadable(f"{field[:40]!r} where the value should stand")
    if field.endswith("-") and NUMBER.fullmatch(field[:-1]):
        raise TwoReadings(f"{field!r}, which may be negative. Print the sign in front")
    if "," in field:
        raise DecimalComma(field)
    raise Unreadable(f"{field[:40]!r}, which is not a plain number")
