"""Every evaluation of a run, as rows of one array."""

import numpy as np

from stars._types import Array

_AFFECTS_RUNS = False

# 128 MB. A full logbook forgets its older half, so that a long run in many variables still fits.
MOST_NUMBERS = 2**24
# The first columns. The point follows, as `Variables.rows` has it, and then the outputs.
NUMBER, SEED, VALUE, POINT = range(4)


class Logbook:
    """Rows are only ever added, so `rows` is a snapshot that costs no copy."""

    def __init__(self, rows: Array) -> None:
        self._store, self._count = rows, len(rows)

    @property
    def rows(self) -> Array:
        """In the order in which they were told."""
        return self._store[: self._count]

    def add(
        self,
        numbers: Array,
        seeds: Array | float,
        values: Array,
        points: Array,
        vectors: Array | None,
    ) -> None:
        outputs = POINT + points.shape[1]
        width = outputs + (0 if vectors is None else vectors.shape[1])
        if self._count + len(points) > len(self._store) or width > self._store.shape[1]:
            self._grow(len(points), max(width, self._store.shape[1]))
        new = self._store[self._count : self._count + len(points)]
        new[:, NUMBER], new[:, SEED], new[:, VALUE] = numbers, seeds, values
        new[:, POINT:outputs], new[:, outputs:] = points, np.nan
        if vectors is not None:
            new[:, outputs:width] = vectors
        self._count += len(points)

    def close_gaps(self, nfev: int) -> None:
        """Rows that were given up leave their numbers to those that were told ahead of them."""
        if self.rows[:, NUMBER].max(initial=-1) < nfev:
            return
        rows = in_order(self.rows).copy()
        rows[:, NUMBER] = np.minimum(rows[:, NUMBER], np.arange(nfev - len(rows), nfev))
        self._store, self._count = rows, len(rows)

    def _grow(self, more: int, width: int) -> None:
        most, rows = MOST_NUMBERS // width, self.rows
        if len(rows) + more > most:
            rows = rows[max(0, len(rows) - most // 2) :]
        store = np.empty((max(len(rows) + more, min(2 * (len(rows) + more), most)), width))
        # The outputs' number is known only from the first good sample on.
        store[: len(rows), : rows.shape[1]], store[: len(rows), rows.shape[1] :] = rows, np.nan
        self._store, self._count = store, len(rows)


def in_order(rows: Array) -> Array:
    """By number. A row that was told again after Ctrl-C counts once."""
    if (np.diff(rows[:, NUMBER]) > 0).all():
        return rows
    return rows[::-1][np.unique(rows[::-1, NUMBER], return_index=True)[1]]
