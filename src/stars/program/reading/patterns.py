"""With a pattern: the field after the last occurrence of a name, or an expression's group."""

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
    Unreadable,
    fields_of,
    is_numeric,
)
from stars.program.reading.last_number import Found
from stars.program.reading.records import Leaf, records_from_the_end

# What may stand between a name and its value, as in `"loss": `, `loss -> ` or `loss=tensor(`.
GAP = re.compile(r"""(?:[=:][ \t]*(?:[\w.]*[(\[])+|->|\.{2,}|[^\S\n]|[=:"'|,;>*])*""")
# A name goes on through letters, digits and a joining sign, but a number may touch it.
NAME_STARTS = r"(?<!\w)(?<!\w[-./])(?<!</)"
NAME_ENDS = r"(?![^\W\d]|\d+(?![\d.])|[-./](?!(?i:nan|inf))[^\W\d])"
ANY_VALUE = (
    rf"(?:{NUMBER.pattern}|{BRACKETED.pattern}|[-+]?(?i:nan|inf(?:inity)?)|NA|null|None"
    r"|\*{3,})(?![\w:/*])"
)
SYNTAX = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\((?:\?P<\w+>|\?)?|\)", re.DOTALL)


def is_plain(pattern: str) -> bool:
    """Brackets and dots are common in names, such as v(out), so they alone make no expression."""
    return not re.search(r"[\\^$*+?|{\n]", pattern)


def compiled(pattern: str) -> re.Pattern[str]:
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


def after_name(name: str, text: str, keys_only: bool) -> tuple[Found, bool] | None:
    """What follows the whole name's last occurrence, and whether that is a key in JSON."""
    if name.rpartition(".")[2] not in text and "\\u" not in text:
        return None
    regex = re.compile(NAME_STARTS * _is_letter(name[0]) + _with_its_end(name))
    for record in records_from_the_end(text):
        if record.leaves and (field := _under_key(name, record.leaves)) is not None:
            return Found(field, record.text), True
        if not keys_only and (match := _last(regex, record.text)):
            return Found(_field_after(match), _line_at(record.text, match.end())), False
    return None


def longer_name(name: str, text: str) -> str | None:
    """The last name that ends in this one, such as val_loss for loss."""
    match = _last(re.compile(_with_its_end(name)), text)
    if match is None:
        return None
    before = text[max(0, match.start() - LONGEST_NUMBER) : match.start()]
    return _edge(r"\w[-\w./]*\Z", before) + name


def last_match(regex: re.Pattern[str], text: str) -> Found | None:
    if (match := _last(regex, text)) is None:
        return None
    if not regex.groups:
        return Found(_field_after(match), _line_at(text, match.end()))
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
    return Found(numbers[-1] if numbers and is_one_word else word, _line_at(text, start))


def _is_letter(character: str) -> bool:
    return character.isalnum() or character == "_"


def _with_its_end(name: str) -> str:
    return re.escape(name) + NAME_ENDS * _is_letter(name[-1])


def _under_key(name: str, leaves: list[Leaf]) -> str | None:
    """The key at the top, or a path such as test.loss, or else the last such key at any depth."""
    named = [leaf for leaf in leaves if f".{'.'.join(leaf.keys)}".endswith(f".{name}")]
    if not named:
        return None
    keys = next((leaf.keys for leaf in named if ".".join(leaf.keys) == name), named[-1].keys)
    values = [leaf.text for leaf in named if leaf.keys == keys]
    if len(values) > 1:
        raise Unreadable(f"{len(values)} values under the key {name!r}")
    return values[0]


def _field_after(match: re.Match[str]) -> str:
    rest = match.string[match.end() : match.end() + LONGEST_NUMBER]
    gap = _edge(rf"\A{GAP.pattern}", rest)
    if "***" in gap:
        return "***"
    if bracketed := _brackets_at(match.string, match.end() + len(gap)):
        return bracketed
    word = WORD.match(rest, len(gap))
    return next(iter(fields_of(word[0], has_columns=gap == ",")), "") if word else ""


def _brackets_at(text: str, position: int) -> str:
    """The accountant's number that covers this position, if any."""
    near = BRACKETED.finditer(text, max(0, position - LONGEST_NUMBER), position + LONGEST_NUMBER)
    return next((one[0] for one in near if one.start() <= position < one.end()), "")


def _last(regex: re.Pattern[str], text: str) -> re.Match[str] | None:
    match = None
    for match in regex.finditer(text):  # noqa: B007
        pass
    return match


def _line_at(text: str, position: int) -> str:
    return text[text.rfind("\n", 0, position) + 1 :].partition("\n")[0]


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
