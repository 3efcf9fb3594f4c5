"""Sending functions and exceptions to another process, also those that pickle refuses."""

import pickle
import traceback
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

_AFFECTS_RUNS = False


def picklable(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except Exception:
        return False
    return True


class by_value:
    """Stands in for a lambda or a closure, which is what comes out of the pickle."""

    def __init__(self, value: Any) -> None:
        import cloudpickle

        self._pickled = cloudpickle.dumps(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._pickled,)


def sendable(value: Any) -> Any:
    """What arrives in another process as `value`: by name where that process knows the name."""
    if not picklable(value):
        return by_value(value)
    by_name = pickle.dumps(value)
    # A spawned process lacks what a notebook has defined.
    return _Either(by_name, value) if b"__main__" in by_name else value


class _Either:
    def __init__(self, by_name: bytes, value: Any) -> None:
        self._pickles = by_name, pickle.dumps(by_value(value))

    def __reduce__(self) -> tuple[Any, ...]:
        return _first_that_loads, self._pickles


def _first_that_loads(by_name: bytes, whole: bytes) -> Any:
    try:
        return pickle.loads(by_name)
    except AttributeError:
        return pickle.loads(whole)


class Raised:
    """An exception of the objective. It arrives as the user's own class, whatever that takes."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __getstate__(self) -> tuple[Any, ...]:
        """The error's own pickle if that is faithful, and the parts to rebuild it from if not."""
        error, whole = self.error, b""
        with suppress(Exception):
            # A constructor that formats its arguments would format them twice.
            if str(pickle.loads(pickled := pickle.dumps(error))) == str(error):
                whole = pickled
        args = tuple(item if _survives(item) else repr(item) for item in error.args)
        attributes = {name: item for name, item in vars(error).items() if _survives(item)}
        lineage = [(base.__module__, base.__qualname__, id(base)) for base in type(error).__mro__]
        return whole, lineage, args, attributes, "".join(traceback.format_exception(error))

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        whole, lineage, args, attributes, trace = state
        try:
            self.error = pickle.loads(whole)
        except Exception:
            kind = _nearest_class(lineage)
            self.error = kind.__new__(kind, *args)
            self.error.args = args
            vars(self.error).update(attributes)
        self.error.__cause__ = WorkerTraceback(f"\n{trace}")


class WorkerTraceback(Exception):
    """Where in the worker the exception was raised."""


def _survives(value: Any) -> bool:
    with suppress(Exception):
        pickle.loads(pickle.dumps(value))
        return True
    return False


def _nearest_class(lineage: list[tuple[str, str, int]]) -> type[BaseException]:
    """The first of these classes that this process has. A forked worker's has the same id."""
    known = list(_descendants(BaseException))
    for module, name, identity in lineage:
        module = "__main__" if module == "__mp_main__" else module
        same_module = [kind for kind in known if kind.__module__ == module]
        # cloudpickle keeps only the last part of a local class's name.
        matches = [kind for kind in same_module if kind.__name__ == name.rpartition(".")[2]]
        if matches:
            return max(reversed(matches), key=lambda k: (id(k) == identity, k.__qualname__ == name))
    return BaseException


def _descendants(kind: type[BaseException]) -> Iterator[type[BaseException]]:
    yield kind
    for child in kind.__subclasses__():
        yield from _descendants(child)
