"""Tables as CSV, Markdown and LaTeX, in which any text stays text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from stars._files import atomic_write, write_text

Row = Mapping[str, Any]

LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After \\, a bracket or a star would be read as its argument.
    "[": "{[}",
    "*": "{*}",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "−": "$-$",
}
LATEX |= {
    letter: f"$\\{name}$"
    for letter, name in zip(
        "αβγδεηθλμπρστ",
        "alpha beta gamma delta varepsilon eta theta lambda mu pi rho sigma tau".split(),  # noqa: SIM905
        strict=True,
    )
}
WRAPPED_BEYOND = 45


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    with atomic_write(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
        writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        text.detach()


def read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def write_table(stem: Path, rows: Sequence[Row], columns: Sequence[str] = ()) -> None:
    """The CSV has every digit; the other two round for the eye."""
    columns = columns or list(rows[0])
    write_csv(Path(f"{stem}.csv"), columns, rows)
    cells = [[shown(row[column]) for column in columns] for row in rows]
    numeric = [not any(isinstance(row[column], str) for row in rows) for column in columns]
    header = [column.replace("_", " ") for column in columns]
    write_text(Path(f"{stem}.md"), _markdown([header, *cells], numeric))
    write_text(Path(f"{stem}.tex"), _latex([header, *cells], numeric))


def shown(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else " ".join(str(value).split())


def _markdown(rows: list[list[str]], numeric: list[bool]) -> str:
    header, *body = [[re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", c) for c in row] for row in rows]
    rule = ["--:" if right else ":--" for right in numeric]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *body])


def _latex(rows: list[list[str]], numeric: list[bool]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = "".join(
        "r" if right else r"p{0.25\linewidth}" if width > WRAPPED_BEYOND else "l"
        for right, width in zip(numeric, widths, strict=True)
    )
    escapes = str.maketrans(LATEX)
    header, *body = [" & ".join(cell.translate(escapes) for cell in row) + r" \\" for row in rows]
    lines = [rf"\begin{{tabular}}{{{layout}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])
