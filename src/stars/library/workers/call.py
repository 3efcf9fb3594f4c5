"""One call of the user's objective, and what all ways of making such calls have in common."""

import hashlib
import inspect
import os
import pickle
import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stars._errors import StarsError
from stars.library.outputs import each_value
from stars.library.rows import as_values
from stars.library.workers.portable import Raised


class Job(NamedTuple):
    """A point, or if vectorized some points, from `row` of the batch on."""

    row: int
    # The first evaluation's number in the run.
    number: int
    x: Any
    seed: Any
    size: int = 1


# Takes a job's values, or the Raised that came instead.
Deliver = Callable[[Job, Any], None]


class Workers:
    """One worker, which calls in a loop. The other kinds replace `run`."""

    # How many jobs can run at once, and whether that is only a guess.
    width, guessed = 1, False

    def __init__(self, call: Callable[[Job], Any]) -> None:
        self._call = call

    def run(self, jobs: list[Job], deliver: Deliver, stop: Callable[[], bool]) -> None:
        """Deliver each job as it ends. Once `stop` says so, start no more but await the others."""
        for job in jobs:
            deliver(job, self._call(job))
            if stop():
                return

    def close(self) -> None:
        """End what was started. A pool of the user's is left as it is."""


class WrongValue(StarsError):
    """The objective returned no number. That is a bug, and never a bad sample."""


class TimedOut(Exception):
    def __str__(self) -> str:
        return f"an evaluation took longer than timeout = {self.args[0]:g} s"


class GlobalStreams(NamedTuple):
    """Seeds a worker's global generators for each evaluation.

    Forked workers would all replay the parent's streams, and so the same noise. These seeds
    follow from the parent's state without a draw, so a seeded script repeats.
    """

    parent: int
    numpy: int
    python: int

    @classmethod
    def of_this_process(cls, key: int) -> "GlobalStreams":
        states = (np.random.get_state(legacy=False), random.getstate())
        digests = (hashlib.sha256(pickle.dumps((key, state))).digest() for state in states)
        return cls(os.getpid(), *(int.from_bytes(digest[:8]) for digest in digests))

    def seed(self, number: int) -> None:
        if os.getpid() != self.parent:
            np.random.seed([*divmod(self.numpy, 2**32), *divmod(number, 2**32)])
            random.seed(self.python + (number << 64))


@dataclass(frozen=True)
class Call:
    """The objective with its arguments; a class, so that it can be sent to a worker."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    has_outputs: bool = False
    # Whether the outputs have names, and are not one vector of residuals.
    keyed: bool = True
    streams: GlobalStreams | None = None

    def check_seed(self, seeded: bool) -> None:
        """Refuse an objective that could be called only with the other value of `seeded`."""
        if self._accepts(seed=0) == seeded or self._accepts() != seeded:
            return
        if seeded:
            raise StarsError("with seeded=True, fun must take the argument `seed`.")
        raise StarsError("fun needs the argument `seed`, which it gets only with seeded=True.")

    def _accepts(self, **keywords: int) -> bool:
        try:
            inspect.signature(self.fun, follow_wrapped=False).bind(None, *self.args, **keywords)
        except (TypeError, ValueError):
            return False
        return True

    def seeding(self, key: int) -> "Call":
        return replace(self, streams=GlobalStreams.of_this_process(key))

    def __call__(self, job: Job) -> Any:
        if self.streams is not None:
            self.streams.seed(job.number)
        try:
            if job.seed is None:
                value = self.fun(job.x, *self.args)
            else:
                value = self.fun(job.x, *self.args, seed=job.seed)
        except BaseException as error:
            return Raised(error)
        if job.size == 1 and isinstance(value, float) and not self.has_outputs:
            return (value,)
        try:
            if self.has_outputs:
                return each_value(value, job.size, self.keyed)
            return as_values(value, job.size).tolist()
        except StarsError as error:
            return Raised(WrongValue(*error.args))
