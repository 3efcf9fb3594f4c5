"""Files of the user's program, whose encoding we neither choose nor change."""

import codecs

# UTF-32's mark starts with UTF-16's, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def encoding_of(head: bytes) -> str:
    """By a file's first bytes. UTF-8 stands for all encodings that agree with ASCII."""
    for mark, name in MARKS.items():
        if head.startswith(mark):
            return name
    if len(head) >= 4 and head[:4].count(0) == 2 and head[0:1].count(0) == head[2:3].count(0):
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8"
