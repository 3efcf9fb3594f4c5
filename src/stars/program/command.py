"""How values reach the program: its arguments, and the files in its scratch folder."""

import difflib
import shutil
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from stars._errors import StarsError, unknown
from stars.program.placeholders import Form, Placeholder, TooWide
from stars.program.scratch import Scratch, Template, normal
from stars.program.spec import Spec


class Command:
    def __init__(self, spec: Spec, home: Path) -> None:
        self._spec, self._home = spec, home
        self._names = dict.fromkeys([*spec.variables, "seed", "worker"])
        optional = {"worker"} - spec.variables.keys()
        self.templates = [Template(home / name, self._names, optional) for name in spec.template]
        self._scratch = Scratch(spec, home, self.templates)
        self._forms = [Form(word, "command", self._names, optional) for word in spec.command]
        forms = [*self._forms, *(template.form for template in self.templates)]
        self._uses: dict[str, list[Placeholder]] = {}
        for form in forms:
            for placeholder in form.placeholders:
                self._uses.setdefault(placeholder.name, []).append(placeholder)
        self.seeded = "seed" in self._uses
        self._check_placeholders(forms)
        # The files and folders beside the YAML file that every evaluation is given.
        self.shared: list[Path] = []
        self._words = self._located_words()

    def prepare(self, x: Iterable[float], seed: int | None, slot: int, scratch: Path) -> list[str]:
        """Fill the scratch folder, and give the command to run in it."""
        values = self._values(x, seed, slot)
        self._scratch.fill(values, scratch)
        return [word if isinstance(word, str) else word.as_argument(values) for word in self._words]

    def received(self, x: Iterable[float]) -> tuple[float, ...]:
        """The point as the program gets it: each variable in the finest of its formats."""
        return tuple(
            self._spec.variables[name].typed(
                min(
                    (_read_back(use, value) for use in self._uses[name]),
                    key=lambda y: abs(y - value),
                )
            )
            for name, value in self._named(x).items()
        )

    def stop_sharing(self, path: Path) -> None:
        """From now on each evaluation gets a copy of this file."""
        inside = normal(path).is_relative_to(home := normal(self._home))
        self._scratch.add_copy(path, normal(path).relative_to(home) if inside else None)
        self._words = self._located_words()

    def _values(self, x: Iterable[float], seed: int | None, slot: int) -> Mapping[str, Any]:
        return {"seed": seed, "worker": slot} | self._named(x)

    def _named(self, x: Iterable[float]) -> dict[str, float]:
        pairs = zip(self._spec.variables.items(), x, strict=True)
        return {name: variable.typed(value) for (name, variable), value in pairs}

    def _located_words(self) -> list[str | Form]:
        self.shared = []
        words = [
            form if form.placeholders else self._located(form.fill({})) for form in self._forms
        ]
        program = self._spec.command[0]
        if PurePath(program).name == program and shutil.which(program):
            words[0] = program
        elif isinstance(words[0], str) and self._scratch.place_of(program):
            words[0] = f"./{words[0].removeprefix('./')}"
        self.shared = [path for path in self.shared if path != self._home / program]
        return words

    def _located(self, word: str) -> str:
        """The program runs elsewhere, so a word that names a file here, alone or after =, becomes
        the path of the evaluation's own version, or else an absolute path.

        A folder needs a slash, or `cargo run` could turn into a path.
        """
        flag, equals, after = word.partition("=")
        for prefix, name in [("", word), (flag + equals, after)]:
            if not name or PurePath(name).is_absolute():
                continue
            path, slash = self._home / name, "/" * name.endswith("/")
            with suppress(OSError):  # a word too long for a path, for one
                is_here = path.is_file() or ("/" in name[1:] and path.is_dir())
                place = self._scratch.place_of(name)
                if place is not None and place != PurePath(name) and "/" in name:
                    return f"{prefix}{place}{slash}"
                if place is None and is_here:
                    self.shared.append(path)
                    return f"{prefix}{path}{slash}"
        return word

    def _check_placeholders(self, forms: list[Form]) -> None:
        unknown_names = {word for form in forms for word in form.unknown_names}
        for name in self._spec.variables:
            if name not in self._uses:
                close = difflib.get_close_matches(name.lower(), unknown_names, n=1)
                raise StarsError(
                    f"the variable {name!r} never reaches the program: write {{{name}}}, in single "
                    "braces, in the command or the template."
                    + (f" Is {{{close[0]}}} a misspelling of it?" if close else "")
                )
        for word in self._spec.command:
            if (
                word[1:-1] in unknown_names
                and word == f"{{{word[1:-1]}}}"
                and word[1:-1].isidentifier()
            ):
                raise StarsError(f"command: {unknown('variable', word[1:-1], self._names)}")
        spelling = {name.casefold(): name for name in self._uses}
        for word in sorted(unknown_names - self._names.keys()):
            if name := spelling.get(word.casefold().partition("!")[0], ""):
                warnings.warn(
                    f"{{{word}}} is left as it is. Did you mean {{{name}}}?", stacklevel=1
                )
        start = [variable.start for variable in self._spec.variables.values()]
        try:
            for form in forms:
                form.fill(self._values(start, 2**31 - 1, 0))
        except TooWide as error:
            raise StarsError(f"{error}. Widen it.") from None


def _read_back(placeholder: Placeholder, value: float) -> float:
    try:
        return float(placeholder.text(value)) + 0.0 if placeholder.format else value
    except ValueError:  # a format with padding of the user's own
        return value
