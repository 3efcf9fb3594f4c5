"""The processes below this one: finding them, timing them, ending them, and why one died."""

import ctypes
import os
import signal
import sys
from contextlib import suppress
from typing import Any

_AFFECTS_RUNS = False

# These come from a user, a memory limit or a cluster. Any other is a process's own fault.
FROM_OUTSIDE = (
    "SIGKILL",
    "SIGTERM",
    "SIGINT",
    "SIGHUP",
    "SIGQUIT",
    "SIGXCPU",
    "SIGUSR1",
    "SIGUSR2",
)
# From Linux's prctl.h.
PR_SET_CHILD_SUBREAPER = 36
SECONDS_TO_LEAVE = 0.1


def descendants() -> list[Any]:
    """The processes below this one. Listing them is slow, so first ask whether there are any."""
    if hasattr(os, "waitid"):
        try:
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return []
    import psutil

    return psutil.Process().children(recursive=True)


def adopt_orphans() -> None:
    """On Linux, a process whose parent dies then becomes this one's child, and can be found."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def cpu_seconds(processes: list[Any]) -> float:
    if not processes:
        return 0.0
    import psutil

    seconds = 0.0
    for process in processes:
        # Once it has ended and been waited for, its time is in that of its parent's children.
        with suppress(psutil.Error):
            seconds += sum(process.cpu_times()[:4])
    return seconds


def kill_programs(numbers: list[int]) -> None:
    if not numbers:
        return
    import psutil

    programs = []
    for number in numbers:
        with suppress(psutil.Error):
            programs.append(psutil.Process(number))
    # Those that clean up after their parent get a moment to do so.
    staying = psutil.wait_procs(programs, SECONDS_TO_LEAVE)[1]
    for program in staying:
        with suppress(psutil.Error):
            program.kill()
    psutil.wait_procs(staying, SECONDS_TO_LEAVE)


def cause_of_death(code: int) -> str:
    """`code` is an exit code, or minus a signal."""
    return f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"


def is_from_outside(code: int) -> bool:
    return -code in [getattr(signal, name, None) for name in FROM_OUTSIDE]
