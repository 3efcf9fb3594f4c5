"""With a regular expression: its group, or the field that follows its last match."""

import re
from contextlib import suppress

from stars.program.reading.fields import (
    BRACKETED,
    GROUPING,
    LOCALISED,
    LONGEST_NUMBER,
    NUMBER,
    WORD,
    Brackets,
    DecimalComma,
    fields_of,
    is_numeric,
)
from stars.program.reading.last_number import Found

# What may stand between a name and its value, as in `"loss": `, `loss -> ` or `loss=tensor(`.
GAP = re.compile(r"""(?:[=:][ \t]*(?:[\w.]*[(\[])+|->|\.{2,}|[^\S\n]|[=:"'|,;>*])*""")
ANY_VALUE = (
    rf"(?:{NUMBER.pattern}|{BRACKETED.pattern}|[-+]?(?i:nan|inf(?:inity)?)|NA|null|None"
    r"|\*{3,})(?![\w:/*])"
)
SYNTAX = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\((?:\?P<\w+>|\?)?|\)", re.DOTALL)


def is_plain(pattern: str) -> bool:
    """Brackets and dots are common in names, such as v(out), so they alone make no expression."""
    return not re.search(r"[\\^$*+?|{\n]", pattern)


def compile_pattern(pattern: str) -> re.Pattern[str]:
    try:
        regex = re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise ValueError(f"{pattern!r} is no regular expression: {error}.") from None
    if not pattern.strip() or (regex.groups > 1 and "value" not in regex.groupindex):
        raise ValueError("mark the number with one group (…), or among several with (?P<value>…).")
    with suppress(re.error):
        return re.compile(_for_any_value(pattern, "value" in regex.groupindex), re.MULTILINE)
    return regex


def _for_any_value(pattern: str, is_named: bool) -> str:
    """The pattern with a wider group. One that misses -0.25 or nan would find an older value."""
    depth = start = 0
    for token in SYNTAX.finditer(pattern):
        if depth:
            depth += token[0].startswith("(") - (token[0] == ")")
            if not depth:
                head, body, rest = pattern[:start], pattern[start : token.start()], token.start()
                words = SYNTAX.sub("", head + pattern[rest:])
                others = f"|{ANY_VALUE}" if any(map(str.isalpha, words)) else ""
                return f"{head}(?:{body})|[-+](?:{body}){others}{pattern[rest:]}"
        elif token[0] == "(?P<value>" or (not is_named and re.fullmatch(r"\((\?P.*)?", token[0])):
            depth, start = 1, token.end()
    return pattern


def last_match(regex: re.Pattern[str], text: str) -> Found | None:
    if (match := _last(regex, text)) is None:
        return None
    if not regex.groups:
        return Found(field_after(text, match.end()), line_at(text, match.end()))
    start, end = match.span("value" if "value" in regex.groupindex else 1)
    word = text[start:end].strip()
    # A group such as ([\d.]+) must not cut the sign, the exponent or a comma's digits off.
    if NUMBER.fullmatch(word):
        start = text.index(word, start)
        written = regex.pattern.replace(ANY_VALUE, "")
        if r"\(" not in written and (bracketed := _brackets_at(text, start)):
            raise Brackets(bracketed)
        word = _widened(text, start, start + len(word), has_columns="," in written)
    numbers = [field for field in fields_of(word) if is_numeric(field)]
    is_one_word = len(word.split()) == 1
    return Found(numbers[-1] if numbers and is_one_word else word, line_at(text, start))


def field_after(text: str, position: int) -> str:
    rest = text[position : position + LONGEST_NUMBER]
    gap = _edge(rf"\A{GAP.pattern}", rest)
    if "***" in gap:
        return "***"
    if bracketed := _brackets_at(text, position + len(gap)):
        return bracketed
    word = WORD.match(rest, len(gap))
    return next(iter(fields_of(word[0], has_columns=gap == ",")), "") if word else ""


def _brackets_at(text: str, position: int) -> str:
    """The accountant's number that covers this position, if any."""
    if "(" not in text[max(0, position - LONGEST_NUMBER) : position + LONGEST_NUMBER]:
        return ""
    near = BRACKETED.finditer(text, max(0, position - LONGEST_NUMBER), position + LONGEST_NUMBER)
    return next((one[0] for one in near if one.start() <= position < one.end()), "")


def _last(regex: re.Pattern[str], text: str) -> re.Match[str] | None:
    match = None
    for match in regex.finditer(text):  # noqa: B007
        pass
    return match


def line_at(text: str, position: int) -> str:
    end = text.find("\n", position)
    return text[text.rfind("\n", 0, position) + 1 : None if end < 0 else end]


def _widened(text: str, start: int, end: int, has_columns: bool) -> str:
    """The whole of the number that lies between `start` and `end`."""
    word = text[start:end]
    before, after = text[max(0, start - LONGEST_NUMBER) : start], text[end : end + LONGEST_NUMBER]
    around = _edge(rf"[\d.,{GROUPING}]*\Z", before) + word + _edge(rf"\A[\d.,{GROUPING}]*", after)
    if LOCALISED.fullmatch(around.strip(f".,{GROUPING}")) and not has_columns:
        raise DecimalComma(around)
    left = _edge(r"[-+]?(?:[\d.]*\d\.?(?:[eEdD][-+]?)?|(?<!\.)\.)?\Z", before)
    right = _edge(r"\A[\d.]*(?:[eEdD][-+]?\d+|[-+]\d\d\d\b|-(?!\S))?", after)
    return ("" if word[0] in "+-" and not left[-1:].isalpha() else left) + word + right


def _edge(pattern: str, text: str) -> str:
    found = re.search(pattern, text)
    return found[0] if found else ""
