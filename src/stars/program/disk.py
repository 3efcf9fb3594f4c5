"""A full disk cuts a program's output short, often without an error. Such output is no sample."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from stars._errors import StarsError

# This is more than removing the small files of other evaluations would free.
LEAST_FREE_BYTES = 2**16
BLOCK = 4096


class DiskFull(StarsError):
    def __init__(self, folder: Path, sign: str) -> None:
        super().__init__(
            f"the disk of {folder} is full, or was just now: {sign}. Free some space and run "
            "again. The evaluations that were under way are then done anew."
        )


def require_space(folder: Path) -> None:
    """Try to write a file, since the free space that a disk reports ignores quotas."""
    try:
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(bytes(LEAST_FREE_BYTES))
    except FileNotFoundError:
        pass  # the program may have removed the folder
    except OSError as error:
        raise DiskFull(folder, error.strerror or str(error)) from error


def seems_full(folder: Path) -> bool:
    """A check that is cheap enough to make while programs run."""
    with suppress(OSError):
        return shutil.disk_usage(folder).free < LEAST_FREE_BYTES
    return False


class CutFiles:
    """The disk may have space again when a program ends, as when it removes its own large files."""

    def __init__(self, names: list[str]) -> None:
        self._names, self._ending_in_lines = names, set[str]()

    def require_whole(self, folder: Path) -> None:
        """Raise if a file that used to end with a line break now ends at the edge of a block."""
        for name in self._names:
            with suppress(OSError), (folder / name).open("rb") as stream:
                size = stream.seek(-1, 2) + 1
                if stream.read() == b"\n":
                    self._ending_in_lines.add(name)
                elif name in self._ending_in_lines and not size % BLOCK:
                    raise DiskFull(folder.parent, f"{name} breaks off after {size:,} bytes")
