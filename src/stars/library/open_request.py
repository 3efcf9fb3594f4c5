"""A request on its way to being answered."""

from collections.abc import Sequence

import numpy as np

from stars._types import Array
from stars.solver.protocol import Request

# One ask holds at most this many numbers.
LARGEST_ASK = 2**21


class OpenRequest:
    """A row for each sample, filled from the top. Rows go by their evaluation's number."""

    def __init__(self, request: Request, first: int) -> None:
        self._request, self.first, self.filled = request, first, 0
        self._points = request.points.reshape(request.points.shape[-2:])
        self.values = np.empty(len(self._points) * request.samples)

    def wanted(self, width: int, batch_size: int) -> int:
        """The rows of the next ask. A point's samples, and a batch, stay together if they can."""
        together = max(self._request.samples, batch_size)
        most = max(batch_size, LARGEST_ASK // width)
        most -= most % together if most > together else 0
        return min((self.filled // most + 1) * most, self.values.size) - self.filled

    def points(self, numbers: Sequence[int]) -> Array:
        if len(numbers) == self.values.size:
            return self._points.repeat(self._request.samples, axis=0)
        return self._points[(np.array(numbers, int) - self.first) // self._request.samples]

    def scenarios(self, numbers: Sequence[int]) -> Array | None:
        scenarios = self._request.scenarios
        return None if scenarios is None else scenarios.flat[np.array(numbers, int) - self.first]

    def fill(self, values: Array) -> None:
        self.values[self.filled : self.filled + values.size] = values
        self.filled += values.size

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + self.values.size)

    def shaped(self, rows: Array) -> Array:
        """As the algorithm takes them, with an axis for each point's samples."""
        request = self._request
        return rows.reshape(*request.points.shape[:-1], request.samples, *rows.shape[1:])

    def values_at_incumbent(self) -> Array:
        request = self._request
        return self.values[: min(self.filled, request.samples * request.starts_at_incumbent)]

    def is_at(self, x: Array) -> Array:
        """For each row."""
        return (self._points == x).all(axis=1).repeat(self._request.samples)

    def values_if_only_at(self, x: Array) -> Array:
        only = len(self._points) == 1 and (self._points == x).all()
        return self.values[: self.values.size * only]

    def good_rows_at(self, x: Array) -> Array:
        """Samples that share a seed count once."""
        rows = np.flatnonzero(self.is_at(x) & np.isfinite(self.values))
        if (scenarios := self._request.scenarios) is not None:
            rows = rows[np.unique(scenarios.flat[rows], return_index=True)[1]]
        return rows
