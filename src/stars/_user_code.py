"""Finding the objects that a config names as `file.py:name` or `module:name`."""

import functools
import hashlib
import importlib
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from stars._errors import StarsError, unknown

_folders: list[str] = []


def search_in(places: Iterable[str | Path]) -> None:
    """Set the folders in which a relative path is looked for, in this order."""
    _folders[:] = dict.fromkeys(str(Path(place).absolute()) for place in places)


def folders() -> list[str]:
    return list(_folders) or [str(Path.cwd())]


def find_path(name: str) -> Path:
    for folder in folders():
        if (path := Path(folder, name)).exists():
            return path
    raise StarsError(f"there is no file {name!r} in {' or '.join(folders())}.")


def load_object(reference: str) -> Any:
    module, name = _resolve(reference)
    if not hasattr(module, name):
        public = [key for key in vars(module) if not key.startswith("_")]
        raise unknown(f"name in {reference.rpartition(':')[0]}:", name, public)
    return getattr(module, name)


def source_file(reference: str) -> Path:
    return Path(str(_resolve(reference)[0].__file__))


def _resolve(reference: str) -> tuple[ModuleType, str]:
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise StarsError(f"{reference!r} must look like 'file.py:name' or 'module:name'.")
    path = find_path(source).resolve() if source.endswith(".py") else None
    try:
        with _no_bytecode(), repeatable():
            if path:
                return _run_file(path, path.read_bytes()), name
            for folder in folders():
                _search(Path(folder))
            return importlib.import_module(source), name
    except Exception as error:
        raise StarsError(f"cannot import {source}: {type(error).__name__}: {error}") from error


@contextmanager
def repeatable() -> Iterator[None]:
    """Code that draws from the global generators while it loads gets the same numbers each time."""
    states = random.getstate(), np.random.get_state()
    random.seed(0)
    np.random.seed(0)
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])


@contextmanager
def _no_bytecode() -> Iterator[None]:
    """Python's bytecode cache misses an edit made within a second, and the old code would run."""
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before


@functools.cache
def _run_file(path: Path, code: bytes) -> ModuleType:
    module = ModuleType(f"stars_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _search(path.parent)
    exec(compile(code, path, "exec"), vars(module))
    return module


def _search(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
