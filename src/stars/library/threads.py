"""The conditions under which an algorithm computes. The user's function keeps its own."""

import functools
import threading
from typing import Any

import numpy as np

_AFFECTS_RUNS = False


@functools.cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  It brings a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _SolverArithmetic:
    """No floating-point warnings, and one BLAS thread: on small matrices, more are far slower."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside: dict[int, list[Any]] = {}
        self._threads: list[int] = []

    def __enter__(self) -> None:
        (quiet := np.errstate(all="ignore")).__enter__()
        # Runs in several threads share the BLAS: the first limits it, and the last frees it.
        with self._lock:
            if not self._inside:
                self._threads = [library.get_num_threads() for library in _blas_libraries()]
                self._set([1] * len(self._threads))
            self._inside.setdefault(threading.get_ident(), []).append(quiet)

    def __exit__(self, *error: Any) -> None:
        with self._lock:
            own = self._inside[threading.get_ident()]
            own.pop().__exit__(*error)
            if not own:
                del self._inside[threading.get_ident()]
            if not self._inside:
                self._set(self._threads)

    def _set(self, counts: list[int]) -> None:
        for library, usual, count in zip(_blas_libraries(), self._threads, counts, strict=True):
            if usual != 1:
                library.set_num_threads(count)


solver_arithmetic = _SolverArithmetic()
