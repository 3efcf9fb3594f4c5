"""Telling the lock of a live Snakemake from one that a killed Snakemake left behind."""

import json
import re
import socket
import sys
from pathlib import Path
from typing import TextIO

from stars._errors import StarsError
from stars.study.study import MANIFESTS

FOLDER = Path(".snakemake")
# These tell our locks from another workflow's: only ours reads or writes such paths.
OUR_INPUT = re.compile(r"(\.work|\.snakemake/stars)/study-\w+\.json$|results/runs/cutest/", re.M)
OUR_OUTPUT = re.compile(r"\.work/study-\w+\.json$|results/runs/(cutest/|.*-seeds.*\.npz$)", re.M)
_held: list[TextIO] = []


def clear_stale_lock() -> None:
    """Remove this workflow's locks if none of its runs is alive, and mark this process as alive.

    Every run holds a shared flock, which the kernel drops however the process dies.
    """
    if sys.platform == "win32" or _held:
        return
    import fcntl

    host = socket.gethostname()
    try:
        FOLDER.mkdir(exist_ok=True)
        alive = (FOLDER / "stars.alive").open("a+")
        _held.append(alive)
        try:
            fcntl.flock(alive, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print("Another Snakemake is running here; its lock stays.", file=sys.stderr)
        else:
            alive.seek(0)
            others = set(alive.read().split()) - {host}
            if locks := list(filter(_is_ours, FOLDER.glob("locks/*.lock"))):
                if others:
                    # A network file system may not show us another machine's flock.
                    raise StarsError(
                        f"a run on {', '.join(sorted(others))} locked this folder. "
                        "If it is no longer running, type: rm -r .snakemake/locks"
                    )
                for lock in locks:
                    lock.unlink()
            alive.truncate(0)
        print(host, file=alive, flush=True)
        fcntl.flock(alive, fcntl.LOCK_SH)
    except OSError:
        pass  # no flock on this file system: Snakemake's own lock and message still apply


def _is_ours(lock: Path) -> bool:
    """A lock lists the files that its run reads, or those that it writes."""
    listed = lock.read_text(errors="replace")
    if lock.name.endswith(".input.lock"):
        return bool(OUR_INPUT.search(listed))
    return bool(OUR_OUTPUT.search(listed)) or any(map(_is_of_a_study, listed.splitlines()))


def _is_of_a_study(name: str) -> bool:
    return any(
        Path(name).relative_to(folder).as_posix()
        in json.loads(entry.read_bytes()).get("outputs", [])
        for folder in Path(name).parents
        for entry in folder.glob(f".work/{MANIFESTS}")
    )
