"""The value that a name stands for in an output, where longer names and other keys abound."""

import re
from typing import NamedTuple

from stars.program.reading.fields import LONGEST_NUMBER, NOT_FINITE, NOTHING, Unreadable, is_numeric
from stars.program.reading.last_number import Found
from stars.program.reading.output_file import Window
from stars.program.reading.patterns import field_after, line_at
from stars.program.reading.records import Leaf

# A name goes on through letters, digits and a joining sign, but a number may touch it.
NAME_STARTS = re.compile(r"(?<!\w)(?<!\w[-./])(?<!</)")
NAME_ENDS = re.compile(r"(?![^\W\d]|\d+(?![\d.])|[-./](?!(?i:nan|inf))[^\W\d])")
# A number that is part of a longer name, as in `wait 95% = 3` or `wait 2: 3`.
NUMBER_IN_NAME = re.compile(
    r"[ \t]+\(?\d[\d.]*(?:[ \t]*%?\)?[ \t]*(?:=|:(?!\d\d))"
    r"|[ \t]*%\)?[ \t]*(?i:ci|ile|quantile|percentile|interval)?[ \t]*(?:[=:]|[-+.]?\d))"
)
# The word in front of a name, as in `max wait` or `95% wait`, unless it is another name's value.
QUALIFIER = re.compile(r"((?<![\w=])(?<!= )[^\W\d]\w*|(?<=\d)%)\.?[^\S\n]+\Z")
LONGEST_QUALIFIER = 40


class NameContext(NamedTuple):
    """How the name appeared in the first output."""

    is_key: bool = False
    # The word in front, which later outputs must have too. None for any.
    qualifier: str | None = None


class Named(NamedTuple):
    found: Found
    context: NameContext = NameContext()
    # If the first output leaves the choice open: the names that it has, such as "max wait".
    rivals: tuple[str, ...] = ()


def after_name(name: str, window: Window, context: NameContext | None = None) -> Named | None:
    """What follows the name's last occurrence. The first output has no `context` yet."""
    text = window.text
    places = [] if context and context.is_key else _whole(name, window)
    if context and context.qualifier is not None:
        places = _like_before(places, text, context.qualifier)
    for keyed in window.keyed(name):
        if places and places[-1] >= keyed.end:
            break
        if (field := _under_key(name, keyed.leaves)) is not None:
            return Named(Found(field, keyed.document), NameContext(is_key=True))
    if not places:
        return None
    if context:
        return Named(_found(text, places[-1] + len(name)), context)
    return _chosen(name, places, text)


def longer_name(name: str, window: Window) -> str | None:
    """The last name that ends in this one, such as val_loss for loss."""
    text, start = window.text, len(window.text) + 1
    while (start := text.rfind(name, 0, start + len(name) - 1)) >= 0:
        if _ends(name, text, start):
            head = re.search(r"\w[-\w./]*\Z", text[max(0, start - LONGEST_NUMBER) : start])
            return (head[0] if head else "") + name
    return None


def pattern_for(name: str, rivals: tuple[str, ...]) -> str:
    """Advice for the choice among these names."""
    patterns = [f"'^{name}'" if rival == name else repr(rival) for rival in rivals[-5:]]
    return f"Set `pattern` to {' or '.join(patterns)}"


def _whole(name: str, window: Window) -> list[int]:
    text, is_word = window.text, re.match(r"\w", name)
    return [
        start
        for start in window.places(name)
        if (not is_word or NAME_STARTS.match(text, start))
        and _ends(name, text, start)
        and not NUMBER_IN_NAME.match(text, start + len(name))
    ]


def _ends(name: str, text: str, start: int) -> bool:
    return not re.match(r"\w", name[-1]) or bool(NAME_ENDS.match(text, start + len(name)))


def _qualifier(text: str, start: int) -> str:
    word = QUALIFIER.search(text, max(0, start - LONGEST_QUALIFIER), start)
    return "" if word is None or NOT_FINITE.fullmatch(word[1]) else word[1]


def _found(text: str, end: int) -> Found:
    return Found(field_after(text, end), line_at(text, end))


def _is_value(field: str) -> bool:
    return is_numeric(field) or field in NOTHING


def _chosen(name: str, places: list[int], text: str) -> Named:
    """The first output shows which of `wait`, `max wait` and `final wait` is meant."""
    last, qualifier = _found(text, places[-1] + len(name)), _qualifier(text, places[-1])
    kinds: dict[str, list[int]] = {}
    for start in places:
        if _is_value(field_after(text, start + len(name))):
            kinds.setdefault(_qualifier(text, start), []).append(start)
    if len(kinds) < 2 or qualifier.lower() in ("", "final") or not _is_value(last.field):
        return Named(last, NameContext(qualifier=qualifier))
    rivals = tuple(f"{word} {name}".lstrip() for word in kinds)
    if len(kinds.get("", ())) != 1:
        return Named(last, rivals=rivals)
    others = ", ".join(repr(rival) for rival in rivals if rival != name)
    warning = f"{name!r} is read where it stands alone, and not in {others}."
    return Named(
        _found(text, kinds[""][0] + len(name))._replace(warning=warning), NameContext(qualifier="")
    )


def _like_before(places: list[int], text: str, qualifier: str) -> list[int]:
    """A word such as `converged` may give way to another, but `max wait` is never `wait`."""
    words = [_qualifier(text, start) for start in places]
    if qualifier and len(set(words)) == 1:
        return places
    return [start for start, word in zip(places, words, strict=True) if word == qualifier]


def _under_key(name: str, leaves: list[Leaf]) -> str | None:
    """The key at the top, or a path such as test.loss, or else the one such key at any depth."""
    paths = [(".".join(leaf.keys), leaf.text) for leaf in leaves]
    named = [one for one in paths if one[0] == name]
    named = named or [one for one in paths if one[0].endswith(f".{name}")]
    if len(rivals := tuple(dict(named))) > 1:
        raise Unreadable(f"several keys {name!r}. {pattern_for(name, rivals)}")
    if len(named) > 1:
        raise Unreadable(f"{len(named)} values under the key {name!r}")
    return named[0][1] if named else None
