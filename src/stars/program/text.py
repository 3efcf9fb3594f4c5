"""Files of the user's program, whose encoding we neither choose nor change."""

import codecs
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

# Output is read from its end, in overlapping windows. Both sizes are in bytes.
WINDOW, OVERLAP = 2**18, 2**14
LONGEST_SHOWN = 200
COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")

# UTF-32's mark starts with UTF-16's, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes show. UTF-8 stands for all that agree with ASCII."""
    for mark, name in MARKS.items():
        if head.startswith(mark):
            return name
    if len(head) >= 4 and head[:4].count(0) == 2 and head[0:1].count(0) == head[2:3].count(0):
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8"


def decoded(content: bytes) -> str:
    return content.decode(encoding_of(content), "replace").lstrip("\ufeff")


def windows_from_the_end(path: Path) -> Iterator[str]:
    """A file of any length in bounded memory, without colours and with plain line ends."""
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


def tail(path: Path, lines: int = 10) -> str:
    """The end of a file, short enough for a message."""
    try:
        text = next(windows_from_the_end(path), "")
    except OSError:
        return ""
    return "\n".join(map(printable, text.strip().split("\n")[-lines:]))


@lru_cache(maxsize=4)  # thousands of outputs may come from one long line
def one_line(text: str) -> str:
    """A line or a JSON document, as one short line."""
    return printable(" ".join(text.split()))


def printable(line: str) -> str:
    return "".join(c if c.isprintable() else " " for c in line[-LONGEST_SHOWN:])


def _break_in(text: str) -> int:
    return text.find("\n") if "\n" in text else text.find(" ")
