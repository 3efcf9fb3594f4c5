"""Writing files so that a crash leaves the old file or the new one, never a part."""

import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stars._errors import StarsError
from stars._types import Array

_AFFECTS_RUNS = False

DAMAGED = (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error)


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A stream whose content replaces `path` only once it is whole and on disk."""
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StarsError(
            f"cannot write {path}: {error.strerror or error}. "
            "Free some disk space or make the folder writable, then run again."
        ) from error


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode())


def write_npz(path: Path, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """An .npz file with a JSON header, readable without pickle."""
    members: dict[str, Any] = {"header": np.array(json.dumps(header).encode()), **arrays}
    with atomic_write(path) as stream:
        np.savez(stream, **members)


def read_npz(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and arrays of `write_npz`. Raises one of DAMAGED for a broken file."""
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
        arrays = {name: archive[name] for name in archive.files}
    return json.loads(arrays.pop("header").item()), arrays
