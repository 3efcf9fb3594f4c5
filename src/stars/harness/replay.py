"""Random numbers that are drawn once for all the variants that meet the same instances.

Every variant draws the same noise on an instance, and every Gaussian variant the same normal
numbers for its subspaces. Drawing them again would be a third of the time of the paper's runs.
Replaying the start of each stream changes no number.
"""

import copy
import functools
import mmap
from collections.abc import Callable, Sequence

import numpy as np

from stars._types import Array
from stars.harness.noise import DRAWN_AHEAD, Instance, NoiseStreams, draw_terms
from stars.solver.paper.sketches import SketchStream
from stars.solver.protocol import private_generator

# How many numbers are kept for all instances together, at eight bytes each. Memory is taken only
# as they are drawn. The paper's runs reach both limits.
SKETCH_NUMBERS, NOISE_NUMBERS = 25_000_000, 12_500_000

Draw = Callable[[Instance, np.random.Generator, Array], None]


class Tape:
    """The start of one stream for each instance. `draw` fills an array from a generator."""

    def __init__(
        self, instances: Sequence[Instance], rngs: list[np.random.Generator], draw: Draw, size: int
    ) -> None:
        self.instances, self.rngs, self.draw = instances, rngs, draw
        # NumPy would ask for huge pages, which take memory long before the numbers fill them.
        length = size // len(instances)
        memory = mmap.mmap(-1, 8 * length * len(instances), access=mmap.ACCESS_COPY)
        self.numbers = np.frombuffer(memory).reshape(len(instances), length)
        self._drawn = [0] * len(instances)

    def draw_until(self, rows: range, end: int) -> None:
        for row in rows:
            if (start := self._drawn[row]) < end:
                self.draw(self.instances[row], self.rngs[row], self.numbers[row, start:end])
                self._drawn[row] = end


class Replay:
    """Reads some rows of a tape from its start. Beyond its end, the streams are drawn privately."""

    def __init__(self, tape: Tape, rows: slice) -> None:
        self._tape, self._rows = tape, range(len(tape.instances))[rows]
        self._kept = tape.numbers[rows]
        # The numbers at hand, how many of them are used, and the generators beyond the tape.
        self._ready, self._position = self._kept[:, :0], 0
        self._beyond: list[np.random.Generator] = []

    def take(self, count: int) -> Array:
        """The next numbers of each row. They must not be changed in place."""
        if self._position + count > self._ready.shape[1]:
            self._prepare(count)
        start, self._position = self._position, self._position + count
        return self._ready[:, start : self._position]

    def _prepare(self, count: int) -> None:
        tape, rows = self._tape, self._rows
        if not self._beyond:
            end = min(self._position + count + 4 * DRAWN_AHEAD, self._kept.shape[1])
            tape.draw_until(rows, end)
            self._ready = self._kept[:, :end]
            if self._position + count <= end:
                return
            self._beyond = [copy.deepcopy(tape.rngs[row]) for row in rows]
        left = self._ready.shape[1] - self._position
        longer = np.empty((len(rows), max(count, left + DRAWN_AHEAD)))
        longer[:, :left] = self._ready[:, self._position :]
        for row, rng, numbers in zip(rows, self._beyond, longer, strict=True):
            tape.draw(tape.instances[row], rng, numbers[left:])
        self._ready, self._position = longer, 0


def _draw_normal(instance: Instance, rng: np.random.Generator, out: Array) -> None:
    rng.standard_normal(out=out)


@functools.lru_cache(1)
def _sketch_tape(instances: tuple[Instance, ...]) -> Tape:
    rngs = [private_generator(one.generator("solver")) for one in instances]
    return Tape(instances, rngs, _draw_normal, SKETCH_NUMBERS)


@functools.lru_cache(1)
def _noise_tape(instances: tuple[Instance, ...]) -> Tape:
    return Tape(instances, [one.generator("noise") for one in instances], draw_terms, NOISE_NUMBERS)


class ReplayedSketches(SketchStream):
    """The matrices of `sketches.gaussian`, for `rows` among these instances."""

    def __init__(self, among: Sequence[Instance], rows: slice, shape: tuple[int, int]) -> None:
        # σ is no part of the solver's stream.
        tape = _sketch_tape(tuple(one._replace(sigma=0.0) for one in among))
        self._replay, (self._p, self._n) = Replay(tape, rows), shape

    def draw(self) -> Array:
        return self._replay.take(self._p * self._n).reshape(-1, self._p, self._n) * self._p**-0.5


class ReplayedNoise(NoiseStreams):
    def __init__(self, among: Sequence[Instance], rows: slice, optimum: float | None) -> None:
        super().__init__(among[rows], optimum)
        self._replay = Replay(_noise_tape(tuple(among)), rows)

    def _take(self, count: int) -> Array:
        return self._replay.take(count).copy()
