"""What an evaluation finds in its scratch folder: copies of `files`, and the filled templates."""

import hashlib
import os
import shutil
import stat
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path, PurePath
from typing import Any

from stars._errors import StarsError
from stars.program.folder import OUTPUTS, PRIVATE
from stars.program.placeholders import Form
from stars.program.spec import Spec, read_bytes
from stars.program.text import encoding_of

TEMPLATE_SUFFIXES = (".template", ".tmpl", ".tpl")
STREAMS = ("stdout.txt", "stderr.txt")


def normal(path: PurePath) -> Path:
    """Without `..`, but with its links, since the user thinks of a file by the name given."""
    return Path(os.path.normpath(path))


class Template:
    def __init__(self, path: Path, names: Collection[str], optional: Collection[str]) -> None:
        content = read_bytes(path)
        self.source = normal(path)
        self.name = path.stem if path.suffix in TEMPLATE_SUFFIXES else path.name
        self.digest = hashlib.sha256(content).hexdigest()
        # Where it is filled, from the scratch folder.
        self.places: list[PurePath] = []
        self._encoding, self._mode = encoding_of(content), path.stat().st_mode
        try:
            text = content.decode(self._encoding, "surrogateescape")
        except UnicodeDecodeError:
            raise StarsError(f"{path} is not valid {self._encoding}. Save it as UTF-8.") from None
        self.form = Form(text, path.name, names, optional)

    def write(self, values: Mapping[str, Any], scratch: Path) -> None:
        content = self.form.fill(values).encode(self._encoding, "surrogateescape")
        for place in self.places:
            (scratch / place).parent.mkdir(parents=True, exist_ok=True)
            _remove(scratch / place)
            (scratch / place).write_bytes(content)
            (scratch / place).chmod(self._mode)


class Scratch:
    def __init__(self, spec: Spec, home: Path, templates: list[Template]) -> None:
        self.templates, self._home = templates, normal(home)
        self._outputs = set(map(PurePath, spec.output_files))
        # For each file or folder to copy, by its plain path: where it lies, and where it goes.
        self._copies: dict[Path, tuple[Path, PurePath]] = {}
        for name in spec.files:
            if not (home / name).exists():
                raise StarsError(f"files: there is no {home / name}.")
            self.add_copy(home / name)
        self._place_templates()
        filled = {template.source for template in templates}
        names = [place for template in templates for place in template.places]
        names += [place for path, (_, place) in self._copies.items() if path not in filled]
        taken = Counter([*names, *{*map(PurePath, STREAMS), *self._outputs}])
        for place in names:
            if taken[place] > 1:
                raise StarsError(f"two files in the scratch folder would be called {place}.")
        self._own = {*names, *self._outputs}

    def add_copy(self, path: Path, place: PurePath | None = None) -> None:
        plain = normal(path)
        self._copies[plain] = path, place or PurePath("" if plain == self._home else plain.name)

    def _place_templates(self) -> None:
        """At its own path, inside any copy of its folder, and at the top if its name is free."""
        names = Counter(template.name for template in self.templates)
        names.update(path.name for path in self._copies.keys() - {t.source for t in self.templates})
        for template in self.templates:
            filled = template.source.with_name(template.name)
            places = self._copies_of(filled)
            if filled.is_relative_to(self._home):
                places.append(filled.relative_to(self._home))
            if names[template.name] == 1 or not places:
                places.append(PurePath(template.name))
            else:
                template.name = places[-1].as_posix()
            template.places = list(dict.fromkeys(places))

    def _copies_of(self, path: Path) -> list[PurePath]:
        return [
            self._copies[folder][1] / path.relative_to(folder)
            for folder in [path, *path.parents]
            if folder in self._copies
        ]

    def place_of(self, name: str) -> PurePath | None:
        """Where an evaluation has its own version of the file that a relative path names."""
        if PurePath(name).is_absolute():
            return None
        if PurePath(name) in self._own:
            return PurePath(name)
        path = normal(self._home / name)
        for template in self.templates:
            if path == template.source.with_name(PurePath(template.name).name):
                return template.places[0]
        return next(iter(self._copies_of(path)), None)

    def fill(self, values: Mapping[str, Any], scratch: Path) -> None:
        for path, place in self._copies.values():
            if path.is_dir():
                shutil.copytree(
                    path,
                    scratch / place,
                    ignore=_results_among,
                    ignore_dangling_symlinks=True,
                    dirs_exist_ok=True,
                )
                for folder, _, _ in os.walk(scratch / place):
                    Path(folder).chmod(Path(folder).stat().st_mode | stat.S_IRWXU)
            else:
                (scratch / place).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, scratch / place)
        # Release 1.0 copied `.` under the folder's own name, if the results lay elsewhere.
        alias = scratch / self._home.name
        if self._home in self._copies and self._home not in scratch.parents and not alias.exists():
            alias.symlink_to(".")
        for template in self.templates:
            template.write(values, scratch)
        for name in [*STREAMS, *map(str, self._outputs)]:
            _remove(scratch / name)


def _results_among(folder: str, names: list[str]) -> list[str]:
    """What `stars run` wrote, in this folder or in those below it."""
    own = [PRIVATE, *OUTPUTS] if PRIVATE in names else []
    return own + [name for name in names if Path(folder, name, PRIVATE).is_dir()]


def _remove(path: Path) -> None:
    if not path.is_dir():
        path.unlink(missing_ok=True)
