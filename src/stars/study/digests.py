"""Digests of the code and data that a result depends on. Snakemake does not follow imports.

A digest covers some root files and all that they import, without comments, docstrings and layout.
A module that can change no number of a run opts out, together with whatever only it imports, by
the line `_AFFECTS_RUNS = False`.
"""

import ast
import functools
import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from stars._errors import StarsError
from stars.study.imports import PACKAGE, imported_files

HARNESS = PACKAGE / "harness"
# Each algorithm's own folder, and the modules in it that the library imports only to offer it.
ALGORITHMS = {"adaptive": "solver/adaptive", "paper": "solver/paper"}
ENTRY_MODULES = ("algorithm.py", "options.py")
OPT_OUT = "_AFFECTS_RUNS"
# For each file's path: its size and times, which are cheap to compare, and the digest of its
# syntax tree or, for a data file, of its bytes.
Sources = dict[str, tuple[str, str]]
# The files that an entry declares, by their paths as the user's code knows them.
Declared = Mapping[str, Path] | None


class Code(NamedTuple):
    digest: str
    sources: Sources

    def with_key_order(self, arguments: Mapping[str, Any]) -> "Code":
        """Digests of settings sort all keys. But a user's code can see the order of the keys within
        one of its arguments, so an unsorted order is added to the digest.
        """
        values = [arguments[key] for key in sorted(arguments)]
        if (text := json.dumps(values)) == json.dumps(values, sort_keys=True):
            return self
        return self._replace(digest=_hash(self.digest + text))


def algorithm_code(name: str, user_files: Iterable[Path], declared: Declared = None) -> Code:
    """The code of a run through `stars.Optimizer`, which imports every algorithm but runs one.

    Of another algorithm's folder, only the helpers that the library itself imports are counted.
    """
    others = [PACKAGE / folder for other, folder in ALGORITHMS.items() if other != name]

    def follows(importer: Path, imported: Path) -> bool:
        if imported == HARNESS / "lockstep.py":
            return name == "paper"
        other = next((folder for folder in others if imported.is_relative_to(folder)), None)
        if other is None:
            return True
        return not importer.is_relative_to(other) and imported.name not in ENTRY_MODULES

    library = reached([HARNESS / "stars_runs.py"], follows)
    return _with_declared(library | reached(user_files), declared)


def lockstep_code() -> Code:
    """All that the paper's runs execute when they advance together."""
    return fingerprint(reached([HARNESS / "lockstep.py"]))


def callable_code(files: Iterable[Path], packages: Iterable[str], declared: Declared) -> Code:
    return _with_declared(reached([HARNESS / "objective.py", *files]), declared, packages)


def problem_code(files: Iterable[Path], *modules: str, declared: Declared = None) -> Code:
    own = [PACKAGE / f"problems/{name}.py" for name in ("problem", *modules)]
    return _with_declared(reached([*own, *files]), declared)


def noise_code(file: Path, declared: Declared) -> Code:
    return _with_declared(reached([file, HARNESS / "own_noise.py"]), declared)


def _with_declared(files: set[Path], declared: Declared, packages: Iterable[str] = ()) -> Code:
    """A declared file counts under its own path, since code may open it by that."""
    if not declared:
        return fingerprint(files, packages)
    modules = [path for path in declared.values() if path.suffix == ".py"]
    code, data = fingerprint(files | reached(modules), packages), fingerprint(declared.values())
    parts = sorted(f"{name} {data.sources[str(path)][1]}" for name, path in declared.items())
    return Code(_hash("\n".join([code.digest, *parts])), code.sources | data.sources)


def fingerprint(files: Iterable[Path], packages: Iterable[str] = ()) -> Code:
    """A digest of just these files, wherever they lie, and of these packages' versions."""
    sources = {str(path): (stamp := _stamp(path), _meaning(path, stamp)) for path in files}
    names = _distinct_names(list(map(Path, sources)))
    parts = sorted(f"{names[Path(path)]} {meaning}" for path, (_, meaning) in sources.items())
    parts += [metadata.version(package) for package in packages]
    return Code(_hash("\n".join(parts)), sources)


def _distinct_names(files: list[Path]) -> dict[Path, str]:
    """A file counts under its base name, so that moving a study redoes nothing. Several files of
    the user's with one name count under their paths from their common folder.
    """
    namesakes = defaultdict(list)
    for file in files:
        namesakes[file.name, str(file).startswith(f"{PACKAGE}{os.sep}")].append(file)
    names: dict[Path, str] = {}
    for (name, in_library), group in namesakes.items():
        shared = None if in_library or len(group) == 1 else os.path.commonpath(group)
        names |= {file: file.relative_to(shared).as_posix() if shared else name for file in group}
    return names


def reached(
    roots: Iterable[Path], follows: Callable[[Path, Path], bool] = lambda importer, imported: True
) -> set[Path]:
    """The roots, and what they import directly or not."""
    found = {root.resolve() for root in roots}
    waiting = list(found)
    while waiting:
        path = waiting.pop()
        for imported in _imports(path, _stamp(path)) - found:
            if follows(path, imported) and not _opts_out(imported, _stamp(imported)):
                found.add(imported)
                waiting.append(imported)
    return found


def check_unchanged(sources: Mapping[str, tuple[str, str]]) -> None:
    """Raise if a file no longer means what it did when its digest was taken."""
    for name, (stamp, meaning) in sources.items():
        now = _stamp(Path(name))
        if now != stamp and (not now or _meaning(Path(name), now) != meaning):
            raise StarsError(
                f"{name} changed while the study was running, so nothing more is stored for it. "
                "Start the study again."
            )


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def _stamp(path: Path) -> str:
    try:
        status = path.stat()
    except OSError:
        return ""
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


@functools.cache
def _tree(path: Path, stamp: str) -> ast.Module | None:
    try:
        return ast.parse(path.read_bytes()) if path.suffix == ".py" else None
    except (OSError, SyntaxError, ValueError):
        return None


@functools.cache
def _imports(path: Path, stamp: str) -> set[Path]:
    tree = _tree(path, stamp)
    return set() if tree is None else imported_files(path, tree)


@functools.cache
def _opts_out(path: Path, stamp: str) -> bool:
    tree = _tree(path, stamp)
    assignments = [node for node in (tree.body if tree else []) if isinstance(node, ast.Assign)]
    return any(
        getattr(node.targets[0], "id", "") == OPT_OUT and ast.unparse(node.value) == "False"
        for node in assignments
    )


@functools.cache
def _meaning(path: Path, stamp: str) -> str:
    if tree := _tree(path, stamp):
        return _hash(_plain(tree))
    try:
        if path.is_dir():
            return _hash(repr([entry.name for entry in visible_entries(path)]))
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
    except OSError as error:
        raise StarsError(f"cannot read {path}: {error.strerror or error}.") from None


def visible_entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__pyc")))


def _plain(node: Any) -> str:
    """A syntax tree as text, without docstrings, and without the empty fields that new Pythons add.

    Users' stored studies hold digests of this text, so its form must never change.
    """
    if isinstance(node, list):
        return f"[{', '.join([_plain(item) for item in node if not _is_docstring(item)])}]"
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = []
    for name in node._fields:
        if (value := getattr(node, name, None)) is not None and (text := _plain(value)) != "[]":
            fields.append(f"('{name}', {text})")
    return f"('{type(node).__name__}', [{', '.join(fields)}])"


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
