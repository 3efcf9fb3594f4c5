"""The solver's time: what all its processes spend outside the harness and outside imports."""

import importlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter, process_time
from typing import Any

from stars._user_code import repeatable
from stars.harness.processes import cpu_seconds, descendants

_AFFECTS_RUNS = False

# No program starts and ends within so many seconds.
TOO_SHORT_FOR_A_PROCESS = 2e-4
# The modules that solvers have imported in this process before changing sys.path or the
# environment. A worker may therefore import them ahead of the next run.
IMPORTED: list[str] = []


class SolverClock:
    """Counts CPU-seconds within `running`, while it is not paused. Pauses may be nested."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._pauses = 1
        self._running = descendants()
        self._looked, self._of_children = -1.0, 0.0
        self._since = 0.0

    def pause(self) -> None:
        self._pauses += 1
        if self._pauses == 1:
            self.seconds += self._now() - self._since

    def resume(self) -> None:
        self._pauses -= 1
        if not self._pauses:
            self._since = self._now()

    def stop(self) -> float:
        """The total, with the processes that the solver has started and left running."""
        self.pause()
        started = [process for process in descendants() if process not in self._running]
        return self.seconds + cpu_seconds(started)

    def _now(self) -> float:
        before, self._looked = self._looked, perf_counter()
        if self._running or self._looked - before > TOO_SHORT_FOR_A_PROCESS:
            self._of_children = sum(os.times()[2:4]) + cpu_seconds(self._running)
        return process_time() + self._of_children

    @contextmanager
    def running(self, allow: Callable[[float], None]) -> Iterator[None]:
        """Run the clock, except while a module loads. `allow` gets the wall time of each import."""
        # Every way to import a new module passes through this function, and no public hook does.
        machinery: Any = importlib._bootstrap
        load, surroundings = machinery._find_and_load, _surroundings()

        def unclocked(name: str, *arguments: Any) -> Any:
            if self._pauses or name in sys.modules:
                return load(name, *arguments)
            self.pause()
            started, as_at_first = perf_counter(), _surroundings() == surroundings
            try:
                with repeatable():
                    module = load(name, *arguments)
                if as_at_first:
                    IMPORTED.append(name)
                return module
            finally:
                allow(perf_counter() - started)
                self.resume()

        machinery._find_and_load = unclocked
        self.resume()
        try:
            yield
        finally:
            self.pause()
            machinery._find_and_load = load


def _surroundings() -> tuple[Any, ...]:
    return list(sys.path), dict(os.environ)
