"""Calling the user's objective: in a loop, on whole batches, or in parallel."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array

Evaluate = Callable[[Array], Iterator[Any]]


def as_values(given: Any, count: int) -> Array:
    """`count` real numbers as a vector, or an error that says what came instead."""
    try:
        values = np.array(given.astype(float).filled(np.nan) if hasattr(given, "filled") else given)
        if values.dtype == object:
            values = np.array([float(value) for value in values.flat]).reshape(values.shape)
    except (TypeError, ValueError):
        values = np.array("")
    if values.dtype.kind not in "fiub":
        raise StarsError(f"the objective must return a real scalar, not {given!r:.80}.")
    if values.size != count or (count > 1 and count not in values.shape):
        expected = "a scalar" if count == 1 else f"{count} values, one scalar for each point"
        raise StarsError(f"expected {expected} from the objective, not shape {values.shape}.")
    return values.astype(float).reshape(count)


@dataclass
class _Call:
    """The objective with its arguments; a class, so that a process pool can pickle it."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Array) -> Any:
        count = len(x) if x.ndim == 2 else 1
        value = self.fun(x, *self.args)
        return (value,) if x.ndim == 1 and isinstance(value, float) else as_values(value, count)


def _serial_map(call: _Call, tasks: list[Array]) -> Iterator[Any]:
    """Unlike `map`, it does not mistake the objective's StopIteration for its own end."""
    return (call(task) for task in tasks)


_call_in_worker: _Call


def _start_worker(call: _Call) -> None:
    global _call_in_worker
    _call_in_worker = call
    # Forked workers would all replay the parent's global stream, and so the same noise.
    np.random.seed()


def _work(x: Array) -> Any:
    return _call_in_worker(x)


@contextmanager
def evaluator(
    fun: Callable[..., Any], args: tuple[Any, ...], vectorized: bool, workers: Any
) -> Iterator[Evaluate]:
    """A function from points to their values, which come in order and in groups."""
    if not callable(fun):
        raise StarsError(f"fun must be a function, not {fun!r:.80}.")
    if not (callable(workers) or (isinstance(workers, Integral) and workers in range(-1, 2**16))):
        workers = 0
    if workers == 0:
        raise StarsError("workers must be a positive number, -1 for all cores, or a map function.")
    call = _Call(fun, args)
    count = (os.cpu_count() or 1) if callable(workers) or workers == -1 else int(workers)

    def tasks(points: Array) -> list[Array]:
        return np.array_split(points, min(count, len(points))) if vectorized else list(points)

    if callable(workers) or count == 1:
        mapper = workers if callable(workers) else _serial_map
        yield lambda points: iter(mapper(call, tasks(points)))
        return

    from concurrent.futures import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, initializer=_start_worker, initargs=(call,))
    try:
        yield lambda points: pool.map(_work, tasks(points))
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()
