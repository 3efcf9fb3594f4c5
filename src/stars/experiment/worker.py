"""A child process for the runs, so that a job outlives a crash or a hang and can name its cause."""

import faulthandler
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from stars import _user_code
from stars._errors import StarsError

# A fork saves importing everything again. Elsewhere than on Linux it is not safe.
CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


class TaskFailed(Exception):
    """The task raised an exception, or its process died."""


class Worker:
    """Runs generators, one at a time. After a failure, the next gets a new process."""

    def __init__(self) -> None:
        self._process: Any = None

    def start(self, task: Callable[..., Iterator[Any]], *arguments: Any) -> None:
        if self._process is None:
            self._pipe, theirs = CONTEXT.Pipe()
            self._process = CONTEXT.Process(target=_serve, args=(theirs, _user_code.folders()))
            self._process.start()
            theirs.close()
        with suppress(OSError):  # `next` reports a dead process
            self._pipe.send((task, arguments))

    def next(self, seconds: float | None = None) -> Any:
        """The task's next item. Raises TaskFailed, or TimeoutError after `seconds`."""
        deadline = time.monotonic() + (seconds or math.inf)
        # A grandchild can keep the pipe open after the child's death, so look at both.
        while not self._pipe.poll(min(1, max(0, deadline - time.monotonic()))):
            if not self._process.is_alive() and not self._pipe.poll():
                raise self._death()
            if time.monotonic() >= deadline:
                self.kill()
                raise TimeoutError
        try:
            error, item = self._pipe.recv()
        except (EOFError, OSError):
            raise self._death() from None
        if error:
            self.close()
            raise TaskFailed(error)
        return item

    def close(self) -> None:
        """Let an idle process end by itself, so that the user's code can clean up."""
        if self._process is not None:
            with suppress(OSError):
                self._pipe.send(None)
            self._process.join(5)
            self.kill()

    def kill(self) -> None:
        """End the process now, with any program that it started."""
        if self._process is None:
            return
        if self._process.is_alive():
            import psutil

            with suppress(psutil.Error):
                for child in psutil.Process(self._process.pid).children(recursive=True):
                    with suppress(psutil.Error):
                        child.kill()
            self._process.kill()
        self._process.join()
        self._pipe.close()
        self._process = None

    def _death(self) -> TaskFailed:
        self._process.join(5)
        code = self._process.exitcode or 0
        self.kill()
        cause = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
        return TaskFailed(f"the process died ({cause}).")


def _serve(pipe: Any, folders: list[str]) -> None:
    _user_code.search_in(folders)
    faulthandler.enable(file=2)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(KeyboardInterrupt, EOFError, BrokenPipeError):
        while order := pipe.recv():
            task, arguments = order
            try:
                for item in task(*arguments):
                    sys.stdout.flush()
                    pipe.send(("", item))
            except StarsError as error:
                pipe.send((str(error), None))
            except (Exception, SystemExit) as error:
                traceback.print_exc()
                pipe.send((f"{type(error).__name__}: {error}", None))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
