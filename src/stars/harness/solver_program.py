"""A solver that is a program: its processes, its two named pipes, and its CPU time."""

import os
import signal
import subprocess
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from select import select
from time import monotonic, sleep
from typing import Any

from stars._errors import StarsError
from stars.harness.clock import SolverClock
from stars.harness.processes import adopt_orphans, cpu_seconds, descendants, kill_programs

# The thread that waits for the program puts this line behind all that the program wrote.
END = b"\0"
# So many bytes without a line break are taken as a line, or they could fill the memory.
LONGEST_LINE = 2**24
# Finding a program's processes takes milliseconds, so during a run it is done only this often.
SECONDS_BETWEEN_READINGS = 0.25
KILLING_ROUNDS = 3
SECONDS_TO_LOAD = 0.02


class SolverProgram:
    """The harness holds both ends of both pipes, so the program may open them in any order."""

    def __init__(self, words: Sequence[str], folder: Path, scratch: Path | None) -> None:
        self.exit_code: int | None = None
        self._lines: deque[bytes] = deque()
        self._partial, self._unsent, self._seconds_at_exit = bytearray(), bytearray(), 0.0
        adopt_orphans()
        self._pipes = tempfile.TemporaryDirectory(prefix="stars-", dir=scratch)
        paths = {name: str(Path(self._pipes.name, name)) for name in ("STARS_IN", "STARS_OUT")}
        self._unread, self._input = _named_pipe(paths["STARS_IN"])
        self._output, own_writer = _named_pipe(paths["STARS_OUT"])
        # A program may send any number of points before it reads, so writing must never wait.
        os.set_blocking(self._input, False)
        environment = os.environ | paths | {"PWD": str(folder)}
        try:
            self._process = subprocess.Popen(
                words, cwd=folder, env=environment, stdin=subprocess.DEVNULL
            )
        except OSError as error:
            for end in (self._unread, self._input, self._output, own_writer):
                os.close(end)
            self._pipes.cleanup()
            raise StarsError(f"cannot start {words[0]}: {error.strerror or error}.") from None
        self._waiter = threading.Thread(target=self._await_exit, args=[own_writer], daemon=True)
        self._waiter.start()

    def _await_exit(self, own_writer: int) -> None:
        _, status, usage = os.wait4(self._process.pid, 0)
        self._seconds_at_exit = usage.ru_utime + usage.ru_stime
        self.exit_code = self._process.returncode = os.waitstatus_to_exitcode(status)
        # A crash may have cut off the last line. END then joins that line, and so cancels it.
        with suppress(BrokenPipeError):
            os.write(own_writer, (b"" if self.exit_code else b"\n") + END + b"\n")
        os.close(own_writer)

    def send(self, text: bytes) -> None:
        self._unsent += text
        try:  # noqa: SIM105  `suppress` would cost a microsecond for each evaluation.
            del self._unsent[: os.write(self._input, self._unsent)]
        except BlockingIOError:
            pass

    def read_line(self) -> bytes | None:
        """None once the program has ended, and all its lines are read."""
        while not self._lines:
            self._receive(None)
        if self.exit_code is not None and (
            self._lines[0].endswith(END) if self.exit_code else self._lines[0] == END
        ):
            return None
        return self._lines.popleft()

    def _receive(self, timeout: float | None) -> None:
        if self._unsent or timeout is not None:
            writing = [self._input] if self._unsent else []
            readable, writable, _ = select([self._output], writing, [], timeout)
            if writable:
                self.send(b"")
            if not readable:
                return
        self._partial += (more := os.read(self._output, 2**16))
        if len(self._partial) > LONGEST_LINE:
            self._partial += b"\n"
        elif b"\n" not in more:
            return
        *lines, rest = bytes(self._partial).split(b"\n")
        self._lines.extend(lines)
        self._partial[:] = rest

    @property
    def has_read_all(self) -> bool:
        return not self._unsent and not select([self._unread], [], [], 0)[0]

    @property
    def has_written(self) -> bool:
        """Whether a line of the program's own waits to be read."""
        return any(line not in (b"", END) for line in self._lines)

    def writes_before_reading_all(self, deadline: float) -> bool:
        """Wait for either. If true, `read_line` will not wait. Raises TimeoutError."""
        pause = 1e-4
        while not self._lines and not self.has_read_all:
            if monotonic() > deadline:
                raise TimeoutError
            self._receive(pause)
            pause = min(1.5 * pause, 0.01)
        self._receive(0)
        return bool(self._lines)

    def cpu_seconds(self) -> float:
        """Those of all its processes so far."""
        processes = self._processes()
        seconds = cpu_seconds(processes)
        if any(one.pid == self._process.pid and one.is_running() for one in processes):
            return seconds
        # It has ended, and the waiting thread has its time or is about to.
        while self.exit_code is None:
            self._waiter.join(1e-3)
        return self._seconds_at_exit + cpu_seconds(self._processes())

    def _processes(self) -> list[Any]:
        """The program and all below it. Those that it has orphaned are known by their environment,
        since a problem may have processes of its own.
        """
        import psutil

        found: list[Any] = []
        for process in descendants():  # parents come before their children
            with suppress(psutil.Error):
                if (
                    process.pid == self._process.pid
                    or process.ppid() in [one.pid for one in found]
                    or _environment(process).get("STARS_OUT", "").startswith(self._pipes.name)
                ):
                    found.append(process)
        return found

    def close(self, seconds: float = 0) -> None:
        """The program reads the end of its input, and has so long to exit by itself."""
        os.close(self._input)
        self._waiter.join(seconds)
        # Where orphans cannot be adopted, they must be listed while their parent lives.
        family = self._processes()
        if self.exit_code is None:
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, signal.SIGKILL)
        os.close(self._output)
        os.close(self._unread)
        while self.exit_code is None:
            self._waiter.join(1e-3)
        # One of them may start another just before it ends, so look again.
        for _ in range(KILLING_ROUNDS):
            kill_programs([one.pid for one in {*family, *self._processes()} if one.is_running()])
        self._waiter.join()
        self._pipes.cleanup()


def _environment(process: Any) -> dict[str, str]:
    """It reads as empty while a process is loading its program."""
    if environment := process.environ():
        return environment
    sleep(SECONDS_TO_LOAD)
    return process.environ()


def _named_pipe(path: str) -> tuple[int, int]:
    """Its ends for reading and for writing."""
    os.mkfifo(path)
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    os.set_blocking(reader, True)
    return reader, os.open(path, os.O_WRONLY)


class ProgramClock(SolverClock):
    """A program's CPU time from now on. `fun` runs in another process, so no pause is needed."""

    def __init__(self, program: SolverProgram) -> None:
        self.seconds, self._program = 0.0, program
        self._at_start, self._read_at = program.cpu_seconds(), monotonic()

    def pause(self) -> None:
        if monotonic() > self._read_at + SECONDS_BETWEEN_READINGS:
            self.stop()

    def resume(self) -> None:
        pass

    def stop(self) -> float:
        self.seconds = max(self.seconds, self._program.cpu_seconds() - self._at_start)
        self._read_at = monotonic()
        return self.seconds

    @contextmanager
    def running(self, allow: Callable[[float], None]) -> Iterator[None]:
        yield
