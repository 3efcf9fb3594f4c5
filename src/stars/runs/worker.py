"""Child processes for the runs, so that a job outlives a crash or a hang and can name its cause."""

import faulthandler
import gc
import importlib
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from stars import _user_code
from stars._errors import StarsError
from stars.harness import clock
from stars.harness.line_protocol import end_program
from stars.harness.processes import (
    adopt_orphans,
    cause_of_death,
    descendants,
    is_from_outside,
    kill_programs,
)

# A fork saves importing everything again. Elsewhere than on Linux it is not safe.
CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
POLL_SECONDS, SECONDS_TO_CLEAN_UP = 0.1, 5
# A solver that calls again so often after it was refused will never stop.
MOST_REFUSALS = 100

Task = Callable[[], Any]


class TaskFailed(Exception):
    """The task raised an exception, or its process died."""


class ProcessDied(TaskFailed):
    """Its argument is the exit code, or minus the signal."""

    @property
    def cause(self) -> str:
        return cause_of_death(self.args[0])

    @property
    def by_itself(self) -> bool:
        return not is_from_outside(self.args[0])

    def __str__(self) -> str:
        return f"the process died ({self.cause})."


class _Reply(NamedTuple):
    error: TaskFailed | None
    result: Any
    # The top-level names of all that the process and its copies have imported.
    packages: set[str]
    # Whether the process ends after this reply. If so, `modules` are those that its solver has
    # imported, and `programs` are the processes that it leaves running.
    is_last: bool
    modules: list[str]
    programs: list[int]


class Worker:
    """Does one task at a time. After a failure, the next gets a new process."""

    def __init__(self, fresh: bool = False) -> None:
        """A `fresh` one is a new Python, which takes its settings from the environment."""
        self._context = multiprocessing.get_context("spawn") if fresh else CONTEXT
        self._process: Any = None
        self._pipe: Any = None
        self.imported: list[str] = []
        self.packages: set[str] = set()

    def call(self, task: Task, is_over: Callable[[], bool] = bool) -> Any:
        """The task's result. Raises TaskFailed, or TimeoutError once it `is_over`."""
        if self._process is None:
            self._pipe, theirs = self._context.Pipe()
            arguments = theirs, CONTEXT, _user_code.folders(), task
            self._process = self._context.Process(target=_serve, args=arguments)
            self._process.start()
            theirs.close()
        else:
            with suppress(OSError):  # `_receive` reports a dead process
                self._pipe.send(task)
        reply = self._receive(is_over)
        self.packages |= reply.packages
        if reply.is_last or reply.error:
            self.imported = reply.modules
            self.close()
            kill_programs(reply.programs)
        if reply.error:
            raise reply.error
        return reply.result

    def _receive(self, is_over: Callable[[], bool]) -> _Reply:
        # A grandchild can keep the pipe open after the child's death, so look at both.
        while not self._pipe.poll(POLL_SECONDS):
            if not self._process.is_alive() and not self._pipe.poll():
                raise self._death()
            if is_over():
                self.kill()
                raise TimeoutError
        try:
            return self._pipe.recv()
        except (EOFError, OSError):
            raise self._death() from None

    def close(self) -> None:
        """Let an idle process end by itself, so that the user's code can clean up."""
        if self._process is not None:
            with suppress(OSError):
                self._pipe.send(None)
            self._process.join(SECONDS_TO_CLEAN_UP)
            self.kill()

    def kill(self) -> None:
        """End the process now, with any program that it started."""
        if self._process is None:
            return
        if self._process.is_alive():
            import psutil

            below = []
            with suppress(psutil.Error):
                below = psutil.Process(self._process.pid).children(recursive=True)
            self._process.kill()
            for process in below:
                with suppress(psutil.Error):
                    process.kill()
        self._process.join()
        self._pipe.close()
        self._process = None

    def _death(self) -> ProcessDied:
        if self._process.is_alive():
            self._process.join(SECONDS_TO_CLEAN_UP)
        code = self._process.exitcode or 0
        self.kill()
        return ProcessDied(code)


def isolated(task: Callable[[Callable[[Task], None]], Any]) -> Any:
    """In a worker: do a task whose changes to its process no later task may see.

    The task runs in a fork of the worker where forking is safe. Otherwise it runs in the worker,
    which ends afterwards. The task's argument is a function through which it can send its result
    before it has returned.
    """

    def as_the_last() -> Any:
        _replier.is_last = True
        return task(_replier.reply)

    if not _can_fork():
        return as_the_last()
    gc.freeze()  # a collection in the copy would touch, and so copy, every page
    # The programs of a copy that crashes then become this process's children, and can be found.
    adopt_orphans()
    copy = Worker()
    try:
        result = copy.call(as_the_last)
    finally:
        kill_programs([one.pid for one in descendants()])
    _replier.packages |= copy.packages
    for name in copy.imported:  # which saves the next copy that time
        with suppress(Exception), _user_code.repeatable():
            importlib.import_module(name)
    return result


def _can_fork() -> bool:
    """A fork copies neither threads nor programs, such as those of JAX or of a Matlab engine."""
    if CONTEXT.get_start_method() != "fork":
        return False
    # A worker's own threads are the main one and the one that watches the parent.
    return len(os.listdir("/proc/self/task")) <= 2 and not descendants()  # noqa: PTH208


class _Replier:
    """A worker's end of the pipe. It replies once to each task, however often it is asked to."""

    def __init__(self) -> None:
        self.packages: set[str] = set()
        self._modules, self._lock = 0, threading.Lock()

    def serve(self, pipe: Any, task: Task) -> None:
        self._pipe, self._asked, self.is_last = pipe, 0, False
        self.reply(task)

    def reply(self, produce: Task) -> None:
        if not self._asked:
            error, result = _attempt(produce)
        with self._lock:
            # If `produce` has replied by itself, it is too late for its result.
            self._asked += 1
            if self._asked > MOST_REFUSALS:
                os._exit(0)
            if self._asked == 1:
                self._send(error, result)

    def _send(self, error: TaskFailed | None, result: Any) -> None:
        with suppress(AttributeError, ValueError):  # a solver may have closed it
            sys.stdout.flush()
        programs = [one.pid for one in descendants()] if self.is_last else []
        if self._modules != (count := len(sys.modules)):
            self._modules = count
            self.packages |= {name.partition(".")[0] for name in list(sys.modules)}
        ending = self.is_last, clock.IMPORTED, programs
        self._pipe.send(_Reply(error, result, self.packages, *ending))


_replier = _Replier()


def _attempt(task: Task) -> tuple[TaskFailed | None, Any]:
    try:
        return None, task()
    except TaskFailed as error:
        return error, None
    except StarsError as error:
        return TaskFailed(str(error)), None
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        return TaskFailed(f"{type(error).__name__}: {error}"), None


def _serve(pipe: Any, context: Any, folders: list[str], task: Task | None) -> None:
    global CONTEXT
    CONTEXT = context
    _user_code.search_in(folders)
    clock.IMPORTED.clear()
    faulthandler.enable(file=2)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(KeyboardInterrupt, EOFError, BrokenPipeError):
        while task:
            _replier.serve(pipe, task)
            task = None if _replier.is_last else pipe.recv()
    end_program()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
