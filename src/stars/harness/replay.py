"""Normal numbers drawn once for all the variants that share a seed.

Every Gaussian variant starts the same stream on an instance, and drawing it is a quarter of their
time. Replaying its start changes no number.
"""

import copy
import functools

import numpy as np

from stars._types import Array
from stars.harness.noise import Instance
from stars.solver.protocol import private_generator

# At most 190 MB in all.
INSTANCES_KEPT, NUMBERS_KEPT = 80, 300_000


class _Tape:
    def __init__(self, instance: Instance) -> None:
        self.rng = private_generator(instance.generator("solver"))
        self.numbers = np.empty(NUMBERS_KEPT)
        self.drawn = 0


_tape = functools.lru_cache(INSTANCES_KEPT)(_Tape)


class Replay:
    """Stands in for the solver's generator where only `standard_normal(out=)` is called."""

    def __init__(self, instance: Instance) -> None:
        self._tape = _tape(instance._replace(sigma=0.0))  # σ is no part of the stream
        self._position = 0
        self._beyond: np.random.Generator | None = None

    def standard_normal(self, *, out: Array) -> None:
        tape, flat = self._tape, out.reshape(-1)
        start, end = self._position, min(self._position + flat.size, NUMBERS_KEPT)
        if end > tape.drawn:
            tape.rng.standard_normal(out=tape.numbers[tape.drawn : end])
            tape.drawn = end
        flat[: end - start] = tape.numbers[start:end]
        self._position = end
        if end - start < flat.size:
            self._beyond = self._beyond or copy.deepcopy(tape.rng)
            self._beyond.standard_normal(out=flat[end - start :])
