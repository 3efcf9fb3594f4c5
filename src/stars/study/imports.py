"""Which files of this library, and of the user's own, a Python file imports."""

import ast
import functools
import importlib.util
import json
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from importlib.machinery import all_suffixes
from pathlib import Path

from stars._errors import StarsError

PACKAGE = Path(__file__).resolve().parent.parent
INIT = "__init__.py"


def imported_files(path: Path, tree: ast.Module) -> set[Path]:
    """Imports inside functions count too. Third-party packages and imports for typing do not."""
    nodes = list(_statements(tree))
    plain = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    # This package's files name each module that they use, which spares reading their expressions.
    if not path.is_relative_to(PACKAGE) or "stars" in plain:
        nodes = list(ast.walk(tree))
    for_typing = {
        inner
        for node in nodes
        if isinstance(node, ast.If) and _dotted(node.test)[-1:] == ["TYPE_CHECKING"]
        for statement in node.body
        for inner in ast.walk(statement)
        if path != PACKAGE / INIT
    }
    attributes = [_dotted(node) for node in nodes if isinstance(node, ast.Attribute)]
    changes_path = ["sys", "path"] in attributes or ["site", "addsitedir"] in attributes
    found: set[Path] = set()
    for node in nodes:
        if not isinstance(node, ast.Import | ast.ImportFrom) or node in for_typing:
            continue
        for alias in node.names:
            parts = [*_module(node), *alias.name.split(".")]
            if level := getattr(node, "level", 0):
                found.update(_along(path.parents[min(level, len(path.parents)) - 1], parts))
            elif parts[0] == "stars":
                # Only the parts of this package that are used count. A solver that calls
                # `stars.minimize` does not depend on the built-in problems.
                name = alias.asname or alias.name.partition(".")[0]
                bound = parts if alias.asname or isinstance(node, ast.ImportFrom) else parts[:1]
                uses = [bound + chain[1:] for chain in attributes if chain[:1] == [name]]
                found.update(file for use in [parts, *uses] for file in _in_library(use))
            elif home := _local_home(parts[0], path):
                files = list(_along(home, parts))
                if changes_path and not files and not (home / parts[0]).is_dir():
                    _warn_of(parts[0], path)
                found.update(files)
    return found


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for inner in getattr(node, block, ()):
            yield from _statements(inner)


@functools.cache
def _warn_of(name: str, importer: Path) -> None:
    print(
        f"Warning: {importer.name} imports {name} from a folder that is not on sys.path once it "
        f"is loaded, so editing {name} will redo no run. List that folder under `files`.",
        file=sys.stderr,
    )


def _module(node: ast.AST) -> list[str]:
    return node.module.split(".") if isinstance(node, ast.ImportFrom) and node.module else []


def _dotted(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Attribute):
        return [*_dotted(node.value), node.attr]
    return [node.id if isinstance(node, ast.Name) else ""]


def _in_library(parts: list[str]) -> Iterator[Path]:
    """The file that defines a dotted name, looking through the names that a package passes on."""
    folder = PACKAGE
    for index, part in enumerate(parts[1:], start=1):
        if (folder / f"{part}.py").is_file():
            yield folder / f"{part}.py"
            return
        if not (folder / part / INIT).is_file():
            for node in ast.walk(ast.parse((folder / INIT).read_bytes())):
                for alias in node.names if isinstance(node, ast.ImportFrom) else []:
                    if (alias.asname or alias.name) == part and _module(node)[:1] == ["stars"]:
                        yield from _in_library([*_module(node), alias.name, *parts[index + 1 :]])
                        return
            yield folder / INIT
            return
        folder /= part


def _along(folder: Path, parts: list[str]) -> Iterator[Path]:
    """The files that Python runs to import a dotted name from this folder."""
    for part in parts:
        if (folder / part / INIT).is_file():
            yield folder / part / INIT
        elif files := [f for end in all_suffixes() if (f := folder / (part + end)).is_file()]:
            yield files[0]
            return
        folder /= part


def _local_home(name: str, importer: Path) -> Path | None:
    """The folder from which a top-level name is imported, unless it is a third party's."""
    if name in sys.stdlib_module_names:
        return None
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return importer.parent
    places = [*(spec.submodule_search_locations or []), spec.origin or ""]
    home = Path(places[0]).parent.resolve()
    if {"site-packages", "dist-packages"} & set(home.parts):
        is_own = importer.is_relative_to(home / name) or name in _installed_from_source(home)
        return home if is_own else None
    if home.is_relative_to(sysconfig.get_path("stdlib")):
        return None
    beside = importer.parent / f"{name}.py"
    if beside.is_file() and home != importer.parent and not (importer.parent / INIT).is_file():
        raise StarsError(
            f"{importer.name} imports {name}, but Python takes that from {home}, not {beside}. "
            "Give the two modules different names."
        )
    return home


@functools.cache
def _installed_from_source(home: Path) -> set[str]:
    """The top-level names that came from a folder or a repository, and so may be the user's."""
    names: set[str] = set()
    for record in home.glob("*.dist-info/direct_url.json"):
        package = metadata.Distribution.at(record.parent)
        with suppress(OSError, ValueError):
            # Conda's packages name the folder in which they were built.
            is_conda = "conda" in (package.read_text("INSTALLER") or "")
            if not is_conda and {"dir_info", "vcs_info"} & json.loads(record.read_bytes()).keys():
                names |= {file.parts[0].partition(".")[0] for file in package.files or ()}
    return names
