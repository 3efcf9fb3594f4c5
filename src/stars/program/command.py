"""How values reach the program: its arguments, and the files in its scratch folder."""

import difflib
import hashlib
import re
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from stars._errors import StarsError, unknown
from stars.program.spec import Spec, read_bytes
from stars.program.text import encoding_of

TEMPLATE_SUFFIXES = (".template", ".tmpl", ".tpl")
STREAMS = ("stdout.txt", "stderr.txt")


class Placeholders:
    """`{name}` and `{name:12.5E}`. Other braces are the program's. `{{name}}` gives `{name}`."""

    def __init__(self, names: Iterable[str]) -> None:
        name = "|".join(map(re.escape, names))
        self._pattern = re.compile(
            rf"\{{(?P<escaped>\{{(?:{name})\}})\}}"
            rf"|\{{[ \t]*(?P<name>{name})(?::(?P<format>[-+ <>#0-9.]*[a-zA-Z]))?[ \t]*\}}"
        )

    def used_in(self, text: str) -> set[str]:
        return {match["name"] for match in self._pattern.finditer(text)} - {None}

    def fill(self, text: str, values: Mapping[str, Any]) -> str:
        def replacement(match: re.Match[str]) -> str:
            try:
                return match["escaped"] or format(values[match["name"]], match["format"] or "")
            except ValueError:
                raise StarsError(f"{match[0]} has no format for real numbers, like .6e.") from None

        return self._pattern.sub(replacement, text)


class Template:
    def __init__(self, path: Path) -> None:
        content = read_bytes(path)
        self.name = path.stem if path.suffix in TEMPLATE_SUFFIXES else path.name
        self.digest = hashlib.sha256(content).hexdigest()
        self._encoding, self._mode = encoding_of(content), path.stat().st_mode
        try:
            self.text = content.decode(self._encoding, "surrogateescape")
        except UnicodeDecodeError:
            raise StarsError(f"{path} is not valid {self._encoding}. Save it as UTF-8.") from None

    def write(self, text: str, scratch: Path) -> None:
        (scratch / self.name).write_bytes(text.encode(self._encoding, "surrogateescape"))
        (scratch / self.name).chmod(self._mode)


class Command:
    def __init__(self, spec: Spec, folder: Path) -> None:
        self.templates = [Template(folder / name) for name in spec.template]
        self._files = [folder / name for name in spec.files]
        for path in self._files:
            if not path.exists():
                raise StarsError(f"files: there is no {path}.")
        placed = [template.name for template in self.templates] + [p.name for p in self._files]
        output = [PurePath(spec.output).as_posix()] if spec.output else []
        for name in placed:
            if [*placed, *STREAMS, *output].count(name) > 1:
                raise StarsError(f"two files in the scratch folder would be called {name}.")
        self._placeholders = Placeholders([*spec.variables, "seed"])
        self.seeded = "seed" in self._check_placeholders(spec)
        self._folder, self._local = folder, {*placed, *output}
        program, *arguments = spec.command
        on_path = PurePath(program).name == program and shutil.which(program)
        self._words = [("", program) if on_path else self._located(program)]
        self._words += map(self._located, arguments)

    def prepare(self, values: Mapping[str, Any], scratch: Path) -> list[str]:
        """Fill the scratch folder, and give the command to run in it."""
        for template in self.templates:
            template.write(self._placeholders.fill(template.text, values), scratch)
        for path in self._files:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, scratch / path.name)
        return [path + self._placeholders.fill(rest, values) for path, rest in self._words]

    def _located(self, word: str) -> tuple[str, str]:
        """The word as a finished path, or else as text to fill in.

        The program runs elsewhere, so a word that names a file here, alone or after =, is made
        absolute. A folder needs a slash, or `cargo run` could turn into a path.
        """
        flag, equals, after = word.partition("=")
        for prefix, name in [("", word), (flag + equals, after)]:
            local = PurePath(name).as_posix() in self._local
            if not name or local or self._placeholders.used_in(word):
                continue
            path = self._folder / name
            with suppress(OSError):  # a word too long for a path, for one
                if path.is_file() or ("/" in name[1:] and path.is_dir()):
                    return f"{prefix}{path}{'/' * name.endswith('/')}", ""
        return "", word

    def _check_placeholders(self, spec: Spec) -> set[str]:
        texts = [*spec.command, *(template.text for template in self.templates)]
        used = set().union(*map(self._placeholders.used_in, texts))
        for text in texts:
            self._placeholders.fill(text, dict.fromkeys(spec.variables, 1.0) | {"seed": 1})
        strangers = {word for text in texts for word in re.findall(r"(?<!\$)\{(\w+)\}", text)}
        strangers -= {*spec.variables, "seed"}
        for name in spec.variables:
            if name not in used:
                close = difflib.get_close_matches(name.lower(), strangers, n=1)
                raise StarsError(
                    f"the variable {name!r} never reaches the program: write {{{name}}}, in single "
                    "braces, in the command or the template."
                    + (f" Is {{{close[0]}}} a misspelling of it?" if close else "")
                )
        for word in spec.command:
            if word[1:-1] in strangers and word == f"{{{word[1:-1]}}}":
                raise StarsError(
                    f"command: {unknown('variable', word[1:-1], [*spec.variables, 'seed'])}"
                )
        return used
