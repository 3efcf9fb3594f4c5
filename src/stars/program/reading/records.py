"""An output from its end, as records: a line of text, or a JSON document of one or more lines."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

OPENERS = {"}": "{", "]": "["}


class Leaf(NamedTuple):
    """A value in a JSON document, as it is spelt, and the keys that lead to it."""

    keys: tuple[str, ...]
    text: str


class OutputRecord(NamedTuple):
    text: str
    # None for plain text.
    leaves: list[Leaf] | None = None
    line_above: str = ""


def records_from_the_end(text: str) -> Iterator[OutputRecord]:
    lines = text.split("\n")
    while lines:
        line = lines.pop()
        if not (closer := line.rstrip()[-1:]):
            continue
        if closer in OPENERS and not line.endswith("] "):  # that is R's index, before nothing
            first = _first_line(lines, OPENERS[closer]) if line[0] == closer else len(lines)
            whole = "\n".join([*lines[first:], line])
            start = max(0, whole.find("{")) if closer == "}" else 0
            if (leaves := _leaves_in(whole[start:])) is not None:
                yield OutputRecord(whole[start:], leaves)
                lines[first:] = [whole[:start]]
                continue
        yield OutputRecord(line, None, lines[-1] if lines else "")


def _first_line(lines: list[str], opener: str) -> int:
    """Of an indented document: only its first and last lines start at the margin."""
    for index in range(len(lines) - 1, -1, -1):
        if lines[index][:1].strip():
            return index if opener in lines[index] else len(lines)
    return len(lines)


def _leaves_in(text: str) -> list[Leaf] | None:
    """Objects are read as tuples of pairs, since a dict would hide a key that comes twice."""
    as_spelt: dict[str, Any] = dict.fromkeys(["parse_float", "parse_int", "parse_constant"], str)
    try:
        return list(_walk(json.loads(text, object_pairs_hook=tuple, **as_spelt), ()))
    except (ValueError, RecursionError):
        return None


def _walk(node: Any, keys: tuple[str, ...]) -> Iterator[Leaf]:
    if isinstance(node, tuple):
        for key, value in node:
            yield from _walk(value, (*keys, key))
    elif isinstance(node, list):
        for value in node:
            yield from _walk(value, keys)
    else:
        yield Leaf(keys, node.strip() if isinstance(node, str) else json.dumps(node))
