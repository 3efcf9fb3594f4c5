"""Worker processes of our own. Each has its own pipe, so one can be ended without the others."""

import math
import multiprocessing
import signal
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pickle import PicklingError
from typing import Any

from loky.backend import get_context
from loky.backend.utils import kill_process_tree
from threadpoolctl import ThreadpoolController

from stars._errors import StarsError
from stars.library.workers.call import Call, Deliver, Job, TimedOut, Workers
from stars.library.workers.portable import Raised, by_value

READY = "ready"
SECONDS_TO_LEAVE = 2.0


def _serve(connection: Connection, call: Call, inherited: list[Connection]) -> None:
    # Ctrl-C reaches the whole process group, and is the parent's to handle.
    signal.signal(signal.SIGINT, lambda *_: None)
    for other in inherited:  # or no worker would notice that the parent has been killed
        other.close()
    with suppress(EOFError, ConnectionError):
        connection.send(READY)
        while (job := connection.recv()) is not None:
            connection.send(call(job))


class _Worker:
    def __init__(self, context: Any, call: Any, others: list["_Worker"]) -> None:
        self.connection, theirs = context.Pipe()
        forks = context.get_start_method() == "fork"
        inherited = [worker.connection for worker in (self, *others)] if forks else []
        self.process = context.Process(target=_serve, args=(theirs, call, inherited))
        with theirs:
            self.process.start()
        self.job: Job | None = None
        # When the job began. Starting the process is no part of it.
        self.since = math.inf
        self.ready = False

    def start(self, job: Job) -> None:
        self.job, self.since = job, time.monotonic() if self.ready else math.inf
        with suppress(ConnectionError):  # its death shows when the answer is read
            self.connection.send(job)

    def kill(self) -> None:
        if self.process.is_alive():
            kill_process_tree(self.process)
        self.process.join()
        self.connection.close()


class Processes(Workers):
    def __init__(self, width: int, call: Call, timeout: float | None) -> None:
        self.width, self._timeout = width, timeout or math.inf
        self._workers: list[_Worker] = []
        method = multiprocessing.get_start_method(allow_none=True)
        method = method or multiprocessing.get_all_start_methods()[0]
        # A fork needs no pickle and keeps what the user's modules have set up, but OpenMP hangs in
        # one. Otherwise loky takes lambdas and notebooks' functions, and the platform's own way is
        # left for what cannot be sent.
        self._context: Any = multiprocessing.get_context(method)
        self._call: Any = call
        if method != "fork" or ThreadpoolController().select(user_api="openmp"):
            with suppress(Exception):
                self._call, self._context = by_value(call), get_context("loky")

    def run(self, jobs: list[Job], deliver: Deliver, stop: Callable[[], bool]) -> None:
        queue = deque(jobs)
        try:
            self._hand_out(queue)
            while busy := [worker for worker in self._workers if worker.job is not None]:
                patience = min(map(self._deadline, busy)) - time.monotonic()
                wait([worker.connection for worker in busy], max(0, min(patience, 60)))
                for worker in busy:
                    self._attend(worker, deliver)
                if not stop():
                    self._hand_out(queue)
        except BaseException:
            self._salvage(deliver)
            raise

    def close(self) -> None:
        for worker in self._workers:
            if worker.job is None:
                with suppress(OSError):
                    worker.connection.send(None)
            else:
                worker.kill()
        for worker in self._workers:
            worker.process.join(SECONDS_TO_LEAVE)
            worker.kill()

    def _hand_out(self, queue: deque[Job]) -> None:
        for worker in self._workers:
            if queue and worker.job is None:
                worker.start(queue.popleft())
        while queue and len(self._workers) < self.width:
            try:
                self._workers.append(_Worker(self._context, self._call, self._workers))
            except (TypeError, AttributeError, PicklingError) as error:
                raise StarsError(
                    f"fun and args cannot be sent to another process ({error}). Make such objects "
                    "inside fun, or pass a ThreadPoolExecutor as workers."
                ) from error
            self._workers[-1].start(queue.popleft())

    def _deadline(self, worker: _Worker) -> float:
        assert worker.job is not None
        return worker.since + self._timeout * worker.job.size

    def _attend(self, worker: _Worker, deliver: Deliver) -> None:
        job = worker.job
        assert job is not None
        if worker.connection.poll():
            try:
                outcome = worker.connection.recv()
            except (EOFError, ConnectionError):
                outcome = self._bury(worker)
        elif time.monotonic() >= self._deadline(worker):
            self._workers.remove(worker)
            worker.kill()
            outcome = Raised(TimedOut(self._timeout))
        else:
            return
        if outcome == READY:
            worker.ready, worker.since = True, time.monotonic()
        else:
            worker.job = None
            deliver(job, outcome)

    def _bury(self, worker: _Worker) -> Raised:
        self._workers.remove(worker)
        worker.process.join(SECONDS_TO_LEAVE)
        worker.kill()
        code = worker.process.exitcode
        if not worker.ready:
            raise StarsError(
                f"a worker process could not start (exit code {code}); see its output."
            )
        return Raised(BrokenProcessPool(f"the objective ended its process with exit code {code}"))

    def _salvage(self, deliver: Deliver) -> None:
        """Keep the values that have arrived. An error may be Ctrl-C's doing, so it is no sample."""
        for worker in self._workers:
            with suppress(Exception):
                while worker.job is not None and worker.connection.poll():
                    if isinstance(outcome := worker.connection.recv(), list | tuple):
                        job, worker.job = worker.job, None
                        deliver(job, outcome)
