"""The choice among the ways to run a batch, and those on a pool of the user's."""

import secrets
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from stars._errors import StarsError
from stars.library.workers.call import Call, Deliver, Job, TimedOut, Workers
from stars.library.workers.portable import Raised, sendable


def make_workers(workers: Any, call: Call, timeout: float | None, key: int) -> Workers:
    """`key` sets this run's noise apart from that of others in the workers' global generators."""
    if hasattr(workers, "get_executor"):  # Dask's Client
        workers = workers.get_executor()
    if isinstance(workers, Executor):
        return OnExecutor(workers, _Remote(call.seeding(key), timeout))
    if callable(workers) and workers is not map:
        return ThroughMap(workers, _Remote(call, timeout))
    count = 1 if workers is map else workers
    if not isinstance(count, Integral) or int(count) not in range(-1, 2**16) or count == 0:
        raise StarsError(
            "workers must be a positive number, -1 for all cores, a concurrent.futures.Executor "
            "or a map function."
        )
    width = cpu_count() if count == -1 else int(count)
    if width == 1 and timeout is None:
        return Workers(call)
    from stars.library.workers.processes import Processes

    return Processes(width, call.seeding(key), timeout)


def cpu_count() -> int:
    """The cores that this process may use, by its affinity and its container's quota."""
    import loky

    return int(loky.cpu_count())


class ThroughMap(Workers):
    guessed = True

    def __init__(self, mapper: Callable[..., Any], call: "_Remote") -> None:
        self._mapper, self._call, self.width = mapper, call, cpu_count()

    def run(self, jobs: list[Job], deliver: Deliver, stop: Callable[[], bool]) -> None:
        """A map cannot be stopped without losing what it has finished."""
        for job, outcome in zip(jobs, self._mapper(self._call, jobs), strict=True):
            deliver(job, outcome)


class OnExecutor(Workers):
    def __init__(self, executor: Executor, call: "_Remote") -> None:
        self._executor, self._remote = executor, call
        # Executor has no public size. These are the names in the standard library, in mpi4py and
        # in Dask.
        known = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
        self._dask = getattr(executor, "_client", None)
        if self._dask is not None:
            known = sum(self._dask.nthreads().values())
        self.width = known or max(2, cpu_count())
        self.guessed = not known

    def run(self, jobs: list[Job], deliver: Deliver, stop: Callable[[], bool]) -> None:
        queue, open_jobs = deque(jobs), dict[Future[Any], Job]()
        # Dask cancels running jobs too, and loses their values. So it gets only a few ahead.
        most = len(jobs) if self._dask is None else self.width + -(-self.width // 4)
        try:
            while queue or open_jobs:
                while queue and len(open_jobs) < most:
                    # Dask would take equal calls for one, and hand out a single sample many times.
                    job = queue.popleft()
                    open_jobs[self._executor.submit(self._remote, job, secrets.token_hex(8))] = job
                # `wait` can miss a future that someone else cancels, so it looks again.
                wait(open_jobs, timeout=1, return_when=FIRST_COMPLETED)
                for future in [future for future in open_jobs if future.done()]:
                    deliver(open_jobs.pop(future), future.result())
                if stop():
                    queue.clear()
                    if self._dask is None:
                        open_jobs = {f: job for f, job in open_jobs.items() if not f.cancel()}
        except BaseException:
            for future, job in open_jobs.items():
                finished = not future.cancel() and future.done() and not future.exception()
                if finished and not isinstance(future.result(), Raised):
                    deliver(job, future.result())
            raise


@dataclass
class _Remote:
    """A call on a worker that is not ours to end. After `timeout` it is left to itself."""

    call: Call
    timeout: float | None
    _sendable: Any = None

    def __call__(self, job: Job, _unique: str = "") -> Any:
        if self.timeout is None:
            return self.call(job)
        outcomes: list[Any] = []
        thread = threading.Thread(target=lambda: outcomes.append(self.call(job)), daemon=True)
        thread.start()
        thread.join(self.timeout * job.size)
        return outcomes[0] if outcomes else Raised(TimedOut(self.timeout))

    def __reduce__(self) -> tuple[Any, ...]:
        if self._sendable is None:
            try:
                self._sendable = sendable(self.call)
            except Exception:
                self._sendable = self.call  # the pool's own pickler may know better
        return type(self), (self._sendable, self.timeout)
