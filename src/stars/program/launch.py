"""One run of the user's program, in a process group and a scratch folder of its own."""

import errno
import os
import shlex
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil  # type: ignore[import-untyped, unused-ignore]

from stars._errors import StarsError
from stars.program.scratch import STREAMS

# srun and mpirun need a moment after SIGTERM to end their tasks on other machines.
SECONDS_TO_LEAVE = 2.0


class Launch:
    def __init__(self, words: list[str], scratch: Path) -> None:
        self.words, self.scratch = words, scratch
        with (scratch / STREAMS[0]).open("wb") as out, (scratch / STREAMS[1]).open("wb") as err:
            try:
                self.process = subprocess.Popen(
                    words,
                    cwd=scratch,
                    env=os.environ | {"PWD": str(scratch)},
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                )
            except OSError as error:
                raise StarsError(
                    f"cannot start {words[0]}: {_why_not(error, Path(words[0]))}\n"
                    f"  command: {shlex.join(words)}"
                ) from None
        self._started = time.monotonic()
        self._ended: float | None = None

    @property
    def seconds(self) -> float:
        return (self._ended or time.monotonic()) - self._started

    @property
    def has_ended(self) -> bool:
        if self._ended is None and self.process.poll() is not None:
            self._ended = time.monotonic()
        return self._ended is not None

    def exit_failure(self) -> str:
        code = self.process.returncode
        if code < 0:
            return f"ended by signal {-code} ({signal.strsignal(-code)})"
        return f"exit code {code}" if code else ""


def end(launches: Sequence[Launch]) -> None:
    """End these programs and their children, also those that have left the group or the family."""
    family = []
    for launch in launches:
        with suppress(psutil.Error):
            if launch.process.poll() is None:
                parent = psutil.Process(launch.process.pid)
                family += [parent, *parent.children(recursive=True)]
    try:
        _signal(launches, family, signal.SIGTERM)
        deadline = time.monotonic() + SECONDS_TO_LEAVE
        while any(map(_alive, family)) and time.monotonic() < deadline:
            time.sleep(0.01)
    finally:
        _signal(launches, family, getattr(signal, "SIGKILL", signal.SIGTERM))
    for launch in launches:
        with suppress(subprocess.TimeoutExpired):
            launch.process.wait(SECONDS_TO_LEAVE)


def _signal(launches: Sequence[Launch], family: list[psutil.Process], number: int) -> None:
    groups = {launch.process.pid for launch in launches} if hasattr(os, "killpg") else set()
    for group in groups:
        with suppress(OSError):
            os.killpg(group, number)
    for member in family:
        with suppress(psutil.Error, OSError):
            if not groups or os.getpgid(member.pid) not in groups:
                member.send_signal(number)


def _alive(process: psutil.Process) -> bool:
    try:
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _why_not(error: OSError, program: Path) -> str:
    if error.errno == errno.EACCES:
        return "it is not executable. Use chmod +x, or put its interpreter in front."
    if error.errno == errno.ENOEXEC:
        return "it has no first line like #!/bin/sh. Add one, or put its interpreter in front."
    if error.errno == errno.ENOENT and program.is_absolute() and program.exists():
        return "the interpreter in its #! line is missing, or that line ends in Windows's CR LF."
    if error.errno == errno.ENOENT:
        return "it is neither beside the YAML file nor on the PATH."
    return f"{error.strerror or error}."
