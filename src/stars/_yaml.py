"""Reading YAML as people type it: names stay text, and what could be misread is refused."""

import codecs
import itertools
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from stars._errors import StarsError
from stars._types import UnquotedKey

TEXT_KEYS = ("study", "name", "label", "files", "command", "as")
# In a list of these, `0,1` is more likely one number than two.
FRACTION_KEYS = ("sigma", "tolerances")

# UTF-32's mark starts with UTF-16's, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NOTHING = ("", "~", "null", "Null", "NULL")
SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
INTEGER = re.compile(r"[-+]?[0-9]+(_[0-9]+)*")
PREFIXED = re.compile(r"[-+]?0(x[0-9a-fA-F]+|o[0-7]+|b[01]+)")
REAL = re.compile(r"[-+]?([0-9]+(_[0-9]+)*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
AMBIGUOUS = re.compile(r"[-+]?[0-9][0-9.]*([,:][0-9][0-9.]*)+([eE][-+]?[0-9]+)?")
# Aliases within aliases can make a short file stand for more values than any machine holds.
MOST_VALUES = 1_000_000


def read_yaml(path: Path, text_keys: Collection[str] = TEXT_KEYS) -> dict[str, Any]:
    """The keys and values of a file in UTF-8, UTF-16 or UTF-32.

    Keys are always text, and so is whatever stands under one of `text_keys`, alone or in a list.
    Elsewhere `1e-3` and `010` are decimal numbers, and yes, no, on and off are booleans.
    """
    try:
        content = path.read_bytes()
    except OSError as error:
        raise StarsError(f"cannot read {path}: {error.strerror or error}.") from None
    found = _YamlReader(_decode(content, path.name), path.name, text_keys).read("")
    if not isinstance(found, dict):
        raise StarsError(f"{path.name} must hold keys and values, such as 'budget: 100'.")
    return found


def read_value(key: str, text: str, source: str) -> Any:
    """`text`, read as it would be under `key` in a file."""
    return _YamlReader(text, source, TEXT_KEYS).read(key)


def check_size(value: Any, source: str) -> None:
    sizes: dict[int, int] = {}

    def size(part: Any) -> int:
        if not isinstance(part, dict | list):
            return 1
        if id(part) not in sizes:
            sizes[id(part)] = MOST_VALUES  # if it holds itself
            sizes[id(part)] = 1 + sum(map(size, part.values() if isinstance(part, dict) else part))
        return sizes[id(part)]

    if size(value) > MOST_VALUES:
        raise StarsError(
            f"{source} holds more than {MOST_VALUES:,} values once its aliases are filled in, "
            "which is the limit."
        )


def _decode(content: bytes, source: str) -> str:
    encoding = next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        cause = (
            f"is not valid {encoding.upper()}"
            if encoding
            else "is not UTF-8: the file seems to be in a code page such as Windows-1252"
        )
        raise StarsError(
            f"{source}, line {line}: the byte 0x{error.object[error.start]:02X} {cause}. "
            "Save it as UTF-8."
        ) from None
    return re.sub(r"\r\n?", "\n", text)


class _YamlReader:
    def __init__(self, text: str, source: str, text_keys: Collection[str]) -> None:
        self.text, self.source, self.text_keys = text, source, text_keys
        # An alias is read once, however often it is used.
        self._read: dict[tuple[int, str], Any] = {}

    def read(self, key: str) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):
                root = YAML(typ="base", pure=True).compose(self.text)
            found = None if root is None else self._value(root, key, top=True)
            check_size(found, self.source)
            return found
        except MarkedYAMLError as error:
            line = (error.problem_mark or error.context_mark).line
            problem = " ".join(f"{error.context or ''} {error.problem}".split())
            nearby = "".join(self.text.split("\n")[max(0, line - 1) : line + 1])
            hint = " Use plain spaces, not tabs." if re.search("[\t\xa0]", nearby) else ""
            raise self._fault(line, f"{problem}.{hint}") from None
        except ReaderError as error:
            line = self.text.count("\n", 0, error.position)
            raise self._fault(line, f"remove the character U+{error.character:04X}.") from None
        except AssertionError:  # how ruamel.yaml refuses a version
            raise self._fault(0, "only %YAML 1.1 and 1.2 exist. Remove the line.") from None
        except RecursionError:
            raise StarsError(f"{self.source} is nested without end.") from None

    def _fault(self, line: int, text: str) -> StarsError:
        return StarsError(f"{self.source}, line {line + 1}: {text}")

    def _value(self, node: Node, key: str, top: bool = False) -> Any:
        key = key.strip().lower()
        if (id(node), key) not in self._read:
            if node.tag and not str(node.tag).startswith("tag:yaml.org,2002:"):
                raise self._fault(node.start_mark.line, f"put {node.tag} in quotes.")
            if isinstance(node, MappingNode):
                value: Any = self._mapping(node, ignore_case=top)
            elif isinstance(node, SequenceNode):
                self._check_commas(node.value, key)
                value = [self._value(item, key) for item in node.value]
            else:
                value = self._scalar(node, key)
            self._read[id(node), key] = value
        return self._read[id(node), key]

    def _mapping(self, node: MappingNode, ignore_case: bool) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for (_, before), (after, _) in itertools.pairwise(node.value):
            if self._joined(before, after):
                raise self._ambiguous(before, f"{before.value},{after.value}")
        for name, value in node.value:
            line = name.start_mark.line
            if not isinstance(name, ScalarNode):
                raise self._fault(line, "a key must be a name. Put text with {…} in quotes.")
            key = self._key(name)
            same = key.strip().lower() if ignore_case else key
            if same in lines:
                raise self._fault(line, f"{key!r} is given twice, first on line {lines[same] + 1}.")
            lines[same] = line
            found = self._value(value, key)
            if key != "<<":
                own[key] = found
                continue
            for base in reversed(found if isinstance(found, list) else [found]):
                if not isinstance(base, dict):
                    raise self._fault(line, "<< must name keys and values.")
                merged |= base
        return merged | own

    def _key(self, node: ScalarNode) -> str:
        text = node.value.strip()
        # A key such as `on` or `no` is far more likely a name than a boolean.
        if node.style or not (REAL.fullmatch(text) or text.lower() in ("true", "false")):
            return node.value
        key = UnquotedKey(node.value)
        key.value = self._scalar(node, "")
        return key

    def _scalar(self, node: Any, key: str) -> Any:
        if node.style or self.text.startswith("!!str", node.start_mark.index):
            return node.value
        text = node.value.strip()
        if text in NOTHING:
            return None
        if key in self.text_keys:
            return text
        number = text.replace("−", "-")
        if INTEGER.fullmatch(number):
            return int(number)
        if PREFIXED.fullmatch(number):
            return int(number, 0)
        if REAL.fullmatch(number):
            return float(number)
        if NOT_FINITE.fullmatch(number):
            return float(number.replace(".", ""))
        if AMBIGUOUS.fullmatch(number):
            raise self._ambiguous(node, text)
        return SWITCHES.get(text.lower(), text)

    def _check_commas(self, items: list[Node], key: str) -> None:
        """`[1,2,3]` is a list, but `[0,001]` and `[0,5, 1,5]` may hold decimal commas."""
        pairs = list(itertools.pairwise(items))
        spaced = any(b.start_mark.index > a.end_mark.index + 1 for a, b in pairs)
        for before, after in pairs:
            if self._joined(before, after) and (
                re.match("0[0-9]", after.value)
                or (spaced and key != "seeds")
                or (key in FRACTION_KEYS and after.value.isdigit() and len(items) == 2)
            ):
                raise self._ambiguous(before, f"{before.value},{after.value}")

    def _joined(self, before: Node, after: Node) -> bool:
        """Whether two values read as one number with a comma in it."""
        return (
            all(isinstance(node, ScalarNode) and not node.style for node in (before, after))
            and self.text[before.end_mark.index : after.start_mark.index] == ","
            and bool(INTEGER.fullmatch(before.value))
            and bool(re.fullmatch(r"[0-9]+([eE][-+]?[0-9]+)?", after.value))
        )

    def _ambiguous(self, node: Node, text: str) -> StarsError:
        return self._fault(
            node.start_mark.line,
            f"{text} is ambiguous. Write a number with a point and no separators, as in 1500.5; "
            "several as [1, 5], with a space; and text in quotes.",
        )
