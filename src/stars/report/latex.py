"""Tables that pdflatex compiles without any package, and that fit an article's page."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import Self

# In points at \footnotesize: the article class's line, and the padding of a column.
LINE, PADDING = 345, 6
# Upper estimates for Computer Modern; other characters count as a capital.
WIDTHS = {
    character: width
    for characters, width in [
        (".,:;il'", 2.4),
        (" -fjrstI()", 3.4),
        ("0123456789acegoz/", 4.3),
        ("bdhknpquvxyS", 4.8),
        ("MWm", 8.8),
    ]
    for character in characters
}
# A tabular cannot break across pages, so a table of more lines than this is cut into several.
LINES = 48
# No word up to this width is broken.
WORD = 90
# The least width of the note below a table. It fits a column of a two-column page.
NOTE = 225

ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After \\, a bracket or a star would be read as its argument.
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "°": r"$^\circ$",
    "ε": r"$\varepsilon$",
}
SYMBOLS = {"≥": "geq", "≤": "leq", "×": "times", "±": "pm", "≈": "approx", "∞": "infty"}
SYMBOLS |= {"·": "cdot", "∇": "nabla", "→": "to", "√": "surd", "λ": "lambda", "Λ": "Lambda"}
SYMBOLS |= {c: unicodedata.name(c).split()[-1].lower() for c in "αβγδζηθικμνξπρστυφχψω"}
SYMBOLS |= {c: unicodedata.name(c).split()[-1].title() for c in "ΓΔΘΞΠΣΥΦΨΩ"}
ESCAPES |= {character: f"$\\{name}$" for character, name in SYMBOLS.items()}
LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L"}
ESCAPES |= {character: f"{{\\{name}}}" for character, name in LETTERS.items()}
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# For the commands of packages that take an argument. A symbol is shown by its name.
STAND_INS = dict.fromkeys(["mathbb", "mathbfit", "boldsymbol"], r"\mathbf")
STAND_INS |= dict.fromkeys(["mathfrak", "mathscr"], r"\mathcal")
STAND_INS |= dict.fromkeys(["operatorname", "mathregular", "mathdefault"], r"\mathrm")
STAND_INS |= {"text": r"\mbox", "dfrac": r"\frac", "overset": r"\stackrel"}
MATHEMATICS = re.compile(r"(?<!\\)(\$.*?(?<!\\)\$)")


class Typeset(str):
    """Plain text for the other formats, which has LaTeX of its own."""

    tex: str
    bold: bool

    def __new__(cls, text: str, tex: str, bold: bool = False) -> Self:
        cell = super().__new__(cls, text)
        cell.tex, cell.bold = tex, bold
        return cell


def label(text: str) -> Typeset:
    """A label whose $…$ are mathematics."""
    pieces = MATHEMATICS.split(text)
    pieces[::2] = [piece.replace(r"\$", "$") for piece in pieces[::2]]
    tex = [
        _mathematics(piece) if odd else escape(piece)
        for odd, piece in zip(itertools.cycle((0, 1)), pieces)
    ]
    pieces[1::2] = [re.sub(r"[$\\{}]", "", piece) for piece in pieces[1::2]]
    return Typeset("".join(pieces), "".join(tex))


def _mathematics(formula: str) -> str:
    """A command that needs a package gets a stand-in, for documents that do not load it."""
    stand_ins = "".join(
        rf"\providecommand{{\{name}}}{{{STAND_INS.get(name) or _spelt_out(name)}}}"
        for name in dict.fromkeys(re.findall(r"\\([A-Za-z]+)", formula))
        if not _is_plain(name)
    )
    plain = re.sub(r"[^ -~]|(?<!\\)[&#%]", lambda found: rf"\mbox{{{escape(found[0])}}}", formula)
    return f"{{{stand_ins}{plain}}}" if stand_ins else plain


def _is_plain(command: str) -> bool:
    """The commonest commands that need no package. For any other, a stand-in does no harm."""
    return command in (*SYMBOLS.values(), "varepsilon", "epsilon", "mathrm", "mathbf", "frac")


def _spelt_out(command: str) -> str:
    return rf"\mathrm{{{command}}}"


def number(mean: str, error: str = "", bold: bool = False) -> Typeset:
    def typeset(text: str) -> str:
        return re.sub(r"e\+?(-?)0*(\d+)", r"{\\cdot}10^{\1\2}", text).replace("inf", r"\infty")

    tex = rf"\mathbf{{{typeset(mean)}}}" if bold else typeset(mean)
    if not error:
        return Typeset(mean, f"${tex}$", bold)
    return Typeset(f"{mean} ± {error}", rf"${tex} \pm {typeset(error)}$", bold)


def escape(text: str) -> str:
    if isinstance(text, Typeset):
        return text.tex
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


@functools.cache
def _character(character: str) -> str:
    """What pdflatex has no glyph for is shown by its code point."""
    if character in ESCAPES or " " <= character <= "~":
        return ESCAPES.get(character, character)
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if form := {"<sub>": "_", "<super>": "^"}.get(
        unicodedata.decomposition(character).split(" ")[0]
    ):
        return f"${form}{{\\mbox{{\\tiny {escape(base + ''.join(marks))}}}}}$"
    if len(marks) == 1 and marks[0] in ACCENTS and base.isascii():
        return f"\\{ACCENTS[marks[0]]}{{{base}}}"
    if (plain := unicodedata.normalize("NFKC", character)) != character:
        return escape(plain)
    return f"{{[}}U+{ord(character):04X}]"


def table(
    header: list[str],
    rows: list[list[str]],
    numeric: list[bool],
    groups: Sequence[tuple[str, int]] = (),
    note: str = "",
) -> str:
    """`groups` are titles above the header, each with its number of columns."""
    widths = _column_widths(header, rows, numeric, groups)
    leading = 2 if numeric[1:2] == [False] and not groups else 1
    # A table that is too wide is cut in two, between its groups. Both get the leading text.
    counts = [count for _, count in groups] or [1] * len(header)
    cuts = [cut for cut in itertools.accumulate(counts[:-1]) if cut > leading]
    if cuts and not _fits(widths):
        cut = max((cut for cut in cuts if _fits(widths[:cut])), default=cuts[0])
        halves = [range(cut), [*range(leading), *range(cut, len(header))]]
        starts = list(itertools.accumulate(counts, initial=0))
        return "\\medskip\n".join(
            table(
                [header[i] for i in half],
                [[row[i] for i in half] for row in rows],
                [numeric[i] for i in half],
                [group for group, start in zip(groups, starts, strict=False) if start in half],
                note * (half is halves[1]),
            )
            for half in halves
        )
    top = [r"\hline"]
    if groups:
        top += [_row([rf"\multicolumn{{{count}}}{{c}}{{{escape(t)}}}" for t, count in groups])]
    top += [_row([*map(_stacked, header, numeric)]), r"\hline"]
    bottom = [r"\hline"]

    pages: list[list[str]] = [[]]
    used = 0.0
    for row in rows:
        height = max(
            -(-_width(cell) // max(width, 1)) for cell, width in zip(row, widths, strict=True)
        )
        if used + height > LINES and pages[-1]:
            pages.append([])
            used = 0
        used += max(1, height)
        pages[-1].append(_row([*map(_wrapped, row, widths)]))
    layout = "".join("r" if right else "l" for right in numeric)
    parts = [
        "\n".join([rf"\begin{{tabular}}{{{layout}}}", *top, *page, *bottom, r"\end{tabular}"])
        for page in pages
    ]
    start = r"\par\noindent{\footnotesize\setlength{\tabcolsep}{3pt}%" + "\n"
    if note:
        box = _wrapped(note, max(0.97 * sum(widths) + PADDING * (len(widths) - 1), NOTE))
        parts[-1] += rf"\par\smallskip\noindent{{{box}}}"
    return "".join(f"{start}{part}}}\\par\n" for part in parts)


def _width(text: str) -> float:
    width = sum(42 if "U+" in _character(c) else WIDTHS.get(c, 6.9) for c in text)
    # Bold digits are wider, and so are the signs of mathematics.
    return 1.05 * width + 3 if isinstance(text, Typeset) else width


def _column_widths(
    header: list[str], rows: list[list[str]], numeric: list[bool], groups: Sequence[tuple[str, int]]
) -> list[float]:
    """If the table is too wide, the widest columns of text are narrowed until it fits."""
    least = [
        max(
            [
                *map(_width, _words(title)),
                *(min(WORD, _width(word)) for row in rows for word in _words(row[i])),
            ]
        )
        for i, title in enumerate(header)
    ]
    widths = [max([floor, *(_width(row[i]) for row in rows)]) for i, floor in enumerate(least)]
    ends = itertools.accumulate(count for _, count in groups)
    for (title, count), end in zip(groups, ends, strict=True):
        room = sum(widths[end - count : end]) + PADDING * (count - 1)
        widths[end - 1] += max(0, _width(title) - room)
    for cap in range(LINE, 20, -2):
        capped = [
            width if right else max(floor, min(width, cap))
            for width, floor, right in zip(widths, least, numeric, strict=True)
        ]
        if _fits(capped):
            break
    return capped


def _fits(widths: list[float]) -> bool:
    return sum(widths) + PADDING * len(widths) <= LINE


def _words(text: str) -> list[str]:
    return [text] if isinstance(text, Typeset) else text.split() or [""]


def _wrapped(text: str, width: float) -> str:
    if _width(text) <= width:
        return escape(text)
    if isinstance(text, Typeset):
        return rf"\parbox[t]{{{width:.0f}pt}}{{\raggedright {text.tex}\strut}}"
    words = [
        escape(word) if _width(word) <= width else r"\hspace{0pt}".join(map(escape, word))
        for word in unicodedata.normalize("NFC", text).split(" ")
    ]
    return rf"\parbox[t]{{{width:.0f}pt}}{{\raggedright {' '.join(words)}\strut}}"


def _stacked(title: str, right: bool) -> str:
    words = [escape(word) for word in _words(title)]
    if len(words) < 2:
        return escape(title)
    lines = r"\\".join(words)
    return rf"\begin{{tabular}}[b]{{@{{}}{'r' if right else 'l'}@{{}}}}{lines}\end{{tabular}}"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
