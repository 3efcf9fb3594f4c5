"""A request on its way to being answered."""

from collections.abc import Sequence

import numpy as np

from stars._types import Array
from stars.solver.protocol import Request
from stars.solver.seeds import Seeds

# One ask holds at most this many numbers.
LARGEST_ASK = 2**21


class Sheet:
    """A row for each sample, filled from the top. Rows go by their evaluation's number."""

    def __init__(self, request: Request, first: int) -> None:
        self.request, self.first, self.filled = request, first, 0
        self._points = request.points.reshape(request.points.shape[-2:])
        self.values = np.empty(len(self._points) * request.samples)

    def wanted(self, width: int) -> int:
        """The rows of the next ask. A point's samples stay together if they can."""
        samples, most = self.request.samples, max(1, LARGEST_ASK // width)
        most -= most % samples if most > samples else 0
        return min((self.filled // most + 1) * most, self.values.size) - self.filled

    def points(self, numbers: Sequence[int]) -> Array:
        if len(numbers) == self.values.size:
            return self._points.repeat(self.request.samples, axis=0)
        return self._points[(_as_array(numbers) - self.first) // self.request.samples]

    def seeds(self, numbers: Sequence[int], seeds: Seeds) -> Array:
        if self.request.scenarios is None:
            return seeds.for_evaluations(_as_array(numbers))
        return seeds.for_scenarios(self.request.scenarios.ravel()[_as_array(numbers) - self.first])

    def fill(self, values: Array) -> None:
        self.values[self.filled : self.filled + values.size] = values
        self.filled += values.size

    def answer(self) -> Array:
        return self.values.reshape(*self.request.points.shape[:-1], self.request.samples)


def _as_array(numbers: Sequence[int]) -> Array:
    if isinstance(numbers, range):
        return np.arange(numbers.start, numbers.stop)
    return np.array(numbers, dtype=int)
