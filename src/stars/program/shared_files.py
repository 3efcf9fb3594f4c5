"""Files that the command names, which all evaluations share for as long as none writes to them."""

import filecmp
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from stars._errors import StarsError

# Programs may be mended during a run, so they are not watched.
CODE = {".py", ".sh", ".r", ".jl", ".m", ".js", ".pl", ".rb", ".lua", ".awk", ".tcl", ".jar"}
LARGEST_BACKUP = 2**30
MOST_ENTRIES_WATCHED = 100


class SharedFiles:
    def __init__(self, paths: Iterable[Path], backups: Path) -> None:
        paths = list(dict.fromkeys(paths))
        self._folders = {
            path: _listing(path) for path in paths if path.is_dir() and path not in backups.parents
        }
        self._stamps = {path: _stamp(path) for path in paths if path.is_file() and not _runs(path)}
        self._backups: dict[Path, Path] = {}
        for path in self._stamps:
            if path.stat().st_size <= LARGEST_BACKUP and os.access(path, os.W_OK):
                try:
                    backups.mkdir(exist_ok=True)
                    # A folder of its own, so that a backup which outlived a kill is never replaced.
                    self._backups[path] = Path(shutil.copy2(path, tempfile.mkdtemp(dir=backups)))
                except OSError as error:
                    raise StarsError(f"cannot keep a copy of {path}: {error}.") from error

    def written(self) -> list[Path]:
        return [path for path, stamp in self._stamps.items() if _stamp(path) != stamp]

    def is_intact(self, path: Path) -> bool:
        """Whether only its date has changed. That is then forgotten."""
        with suppress(OSError, KeyError):
            stamp = _stamp(path)
            if filecmp.cmp(path, self._backups[path], shallow=False):
                self._stamps[path] = stamp
                return True
        return False

    def restore(self, path: Path) -> None:
        if path not in self._backups:
            raise self.refusal(path)
        shutil.copy2(self._backups[path], path)
        del self._stamps[path]

    def refusal(self, path: Path) -> StarsError:
        del self._stamps[path]
        backup = self._backups.pop(path, None)
        return StarsError(
            f"{path} changed during the run, and all evaluations share it. If you edited it, run "
            "again. If the program writes it, list it under `files` or give an absolute path."
            + (f" Its earlier content is in {backup}." if backup else "")
        )

    def warn_of_folders(self) -> None:
        for path in [path for path, before in self._folders.items() if _listing(path) != before]:
            del self._folders[path]
            warnings.warn(
                f"the program writes in {path}, which all evaluations share. If it reads back "
                "what it writes there, its values are wrong: list the folder under `files`.",
                stacklevel=1,
            )

    def close(self) -> None:
        for backup in self._backups.values():
            shutil.rmtree(backup.parent, ignore_errors=True)
            with suppress(OSError):
                backup.parent.parent.rmdir()


def _runs(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as stream:
        if stream.read(4).startswith((b"#!", b"\x7fELF")):
            return True
    return path.suffix.lower() in CODE


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ino


def _listing(folder: Path) -> list[tuple[int, ...]]:
    with suppress(OSError), os.scandir(folder) as entries:
        paths = [folder, *map(Path, islice(entries, MOST_ENTRIES_WATCHED))]
        return [_stamp(path) for path in paths]
    return []
