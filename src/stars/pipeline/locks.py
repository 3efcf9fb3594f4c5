"""Telling the lock of a live Snakemake from one that a killed Snakemake left behind."""

import shutil
import socket
import sys
from pathlib import Path
from typing import TextIO

from stars._errors import StarsError

FOLDER = Path(".snakemake")
_held: list[TextIO] = []


def clear_stale_lock() -> None:
    """Remove Snakemake's lock if no run is alive, and mark this process as alive.

    Every run holds a shared flock, which the kernel drops however the process dies.
    """
    if sys.platform == "win32" or _held:
        return
    import fcntl

    locks, host = FOLDER / "locks", socket.gethostname()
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
            if any(locks.glob("*")):
                if others:
                    # A network file system may not show us another machine's flock.
                    raise StarsError(
                        f"a run on {', '.join(sorted(others))} locked this folder. "
                        "If it is no longer running, type: rm -r .snakemake/locks"
                    )
                shutil.rmtree(locks)
            alive.truncate(0)
        print(host, file=alive, flush=True)
        fcntl.flock(alive, fcntl.LOCK_SH)
    except OSError:
        pass  # no flock on this file system: Snakemake's own lock and message still apply
