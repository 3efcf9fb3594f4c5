"""`{name}` and `{name:12.5E}` in a text. Other braces are the program's."""

import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from stars._errors import StarsError

BRACES = re.compile(
    r"\{\{(?P<escaped>[^{}:\n]+)\}\}|\{(?P<name>[^{}:\n]+)(?::(?P<format>[^{}\n]*))?\}"
)
FORMAT = re.compile(r"[-+ <>#]*(?P<width>[0-9]*)[-+ <>#0-9.]*[a-zA-Z]")
# Without its letter a format could be the program's own text, as in {x:0.5}, but hardly these.
UNFINISHED_FORMAT = re.compile(r"%\S*[eEfFgG]|[<>+]?([4-9]|\d\d|)\.\d\d?|[\d,_]*[,_]\.\d+[eEfFgG]")


class TooWide(StarsError):
    """A value does not fit its columns."""


class Placeholder(NamedTuple):
    written: str
    name: str
    format: str
    width: int
    # Whether nothing but its width parts it from a neighbouring number.
    is_packed: bool = False

    def text(self, value: Any) -> str:
        try:
            return format(value, self.format)
        except ValueError:
            raise StarsError(f"{self.written} has no format for real numbers, like .6e.") from None


class Form:
    """A template's text or a word of the command, cut once into text and placeholders."""

    def __init__(
        self, text: str, source: str, names: Collection[str], optional: Collection[str] = ()
    ) -> None:
        """A shell's `${name}` is left alone for the `optional` names."""
        self._source, self._too_wide = source, set[str]()
        self._texts, self.placeholders = [""], list[Placeholder]()
        # Words in braces that are no names of ours.
        self.unknown_names: set[str] = set()
        end = 0
        for match in BRACES.finditer(text):
            self._texts[-1] += text[end : match.start()]
            end, after_dollar = match.end(), text[match.start() - 1 : match.start()] == "$"
            written = match["escaped"] or match["name"]
            name = written if written in names else written.strip(" \t")
            if name not in names or (after_dollar and name in optional):
                if not after_dollar:
                    self.unknown_names.add(name)
                self._texts[-1] += match[0]
            elif isinstance(part := self._parsed(match, name, after_dollar), str):
                self._texts[-1] += part
            else:
                self.placeholders.append(part)
                self._texts.append("")
        self._texts[-1] += text[end:]
        self._mark_packed()

    def _parsed(self, match: re.Match[str], name: str, after_dollar: bool) -> Placeholder | str:
        def slip(written: str, advice: str) -> StarsError:
            line = match.string.count("\n", 0, match.start()) + 1
            where = self._source + f", line {line}" * ("\n" in match.string)
            return StarsError(f"{where}: {written} would not become the value. {advice}.")

        meant = f"Write {{{name}}} for the value"
        if match["escaped"] == name:
            return f"{{{name}}}"
        if match["escaped"]:
            raise slip(match[0], f"{meant}, or {{ {{{name}}} }} for the value in braces")
        if after_dollar and match[0] == f"{{{name}}}":
            raise slip(
                f"${match[0]}",
                f"{meant}, ${{{{{name}}}}} for a shell's variable, or ${{ {name} }} for a price",
            )
        if match["format"] is None:
            return Placeholder(match[0], name, "", 0)
        if found := FORMAT.fullmatch(spec := match["format"].rstrip(" \t")):
            return Placeholder(match[0], name, spec, int(found["width"] or 0))
        if UNFINISHED_FORMAT.fullmatch(spec):
            raise slip(
                match[0],
                f"Write a format like {{{name}:8.3f}}, or a space after the colon for plain text",
            )
        return match[0]

    def _mark_packed(self) -> None:
        last = len(self.placeholders) - 1
        for index, placeholder in enumerate(self.placeholders):
            left = self._texts[index][-1:] or "0" * (index > 0)
            right = self._texts[index + 1][:1] or "0" * (index < last)
            if placeholder.width and (left.isdigit() or right.isdigit()):
                self.placeholders[index] = placeholder._replace(is_packed=True)

    def fill(self, values: Mapping[str, Any]) -> str:
        parts = [self._texts[0]]
        for placeholder, text in zip(self.placeholders, self._texts[1:], strict=True):
            parts += [self._fitted(placeholder, values[placeholder.name]), text]
        return "".join(parts)

    def as_argument(self, values: Mapping[str, Any]) -> str:
        """Parsers such as argparse take -5e-05 for an option, but -0.00005 for a number."""
        word = self.fill(values)
        is_bare = self._texts == ["", ""] and not self.placeholders[0].format
        if is_bare and word.startswith("-") and "e" in word:
            return np.format_float_positional(float(word), trim="0")
        return word

    def _fitted(self, placeholder: Placeholder, value: Any) -> str:
        text = placeholder.text(value)
        if 0 < placeholder.width < len(text):
            fault = f"{placeholder.written} in {self._source} is too narrow for {text}"
            if placeholder.is_packed:
                raise TooWide(f"{fault}, which would shift its neighbour")
            if placeholder.written not in self._too_wide:
                self._too_wide.add(placeholder.written)
                warnings.warn(f"{fault}. Widen it if the program reads columns.", stacklevel=1)
        return text
