"""Finding the objects that a config names as `file.py:name` or `module:name`."""

import functools
import hashlib
import importlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from stars._errors import StarsError, unknown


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
    if source.endswith(".py") and not Path(source).is_file():
        raise StarsError(f"there is no file {source!r} (paths start at the workflow's folder).")
    try:
        if source.endswith(".py"):
            path = Path(source).resolve()
            return _run_file(path, path.read_bytes()), name
        _search(Path.cwd())
        return importlib.import_module(source), name
    except Exception as error:
        raise StarsError(f"cannot import {source}: {type(error).__name__}: {error}") from error


@functools.cache
def _run_file(path: Path, code: bytes) -> ModuleType:
    # Compiled from the source: Python's bytecode cache misses an edit made within a second.
    module = ModuleType(f"stars_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _search(path.parent)
    exec(compile(code, path, "exec"), vars(module))
    return module


def _search(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
