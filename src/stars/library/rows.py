"""The rows that a run asks for: their points, their seeds, and values that come in any order."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars._validation import LARGEST_VALUE
from stars.solver.protocol import Request

MASK = 2**31 - 1
# One ask holds at most this many numbers.
LARGEST_ASK = 2**21


class Seeds(NamedTuple):
    """A keyed permutation of [0, 2³¹): scenarios take its even places, other samples the odd.

    An algorithm counts its scenarios up from 0, and the final re-evaluation counts down from −1.
    """

    key: int
    # Evaluations that were asked for and then given up, whose seeds must not come again.
    skipped: int = 0

    @classmethod
    def of(cls, rng: np.random.Generator) -> Self:
        """Read from the generator without a draw, so that seeding moves no point."""
        return cls(int(rng.bit_generator.state["state"]["state"][0]) >> 2)

    def for_scenarios(self, scenarios: Array) -> Array:
        return self._permuted(2 * scenarios.astype(np.int64))

    def for_evaluations(self, numbers: Array) -> Array:
        return self._permuted(2 * (numbers.astype(np.int64) + self.skipped) + 1)

    def _permuted(self, places: Array) -> Array:
        # Each step is one-to-one on 31 bits. Simple generators correlate on seeds in a progression.
        mixed = ((places + (self.key & MASK)) & MASK) * 0x2C1B3C6D & MASK
        mixed = (mixed ^ (mixed >> 15) ^ (self.key >> 31)) * 0x297A2D39 & MASK
        return mixed ^ (mixed >> 16)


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


def as_values(given: Any, count: int | None) -> Array:
    """`count` real numbers as a vector, or an error that says what came instead."""
    try:
        values = as_array(given)
    except (TypeError, ValueError):
        values = np.array("")
    if not np.can_cast(values.dtype, float, "same_kind"):
        hint = " For a dict of outputs, name one as objective=." if hasattr(given, "keys") else ""
        raise StarsError(
            f"the objective must return a real scalar, not {given!r:.80}.{hint}{about_none(given)}"
        )
    count = values.size if count is None else count
    if values.size != count or (count > 1 and count not in values.shape):
        expected = "a scalar" if count == 1 else f"{count} values, one scalar for each point"
        hint = " To fit a vector, pass residuals=True." if values.size > count else ""
        first = given[0] if isinstance(given, list) and len(given) == count else given
        if values.size == 2 * count and isinstance(first, tuple):
            hint = (
                " Of (mean, standard error), return the mean alone, since the run measures the "
                "noise itself. To keep more, return a dict and name one key as objective=."
            )
        raise StarsError(f"expected {expected} from the objective, not shape {values.shape}.{hint}")
    return marked_bad(values.astype(float, copy=False).reshape(count))


def about_none(given: Any) -> str:
    entries = given if isinstance(given, list | tuple) else [given]
    has_none = any(entry is None for entry in entries)
    return " For an evaluation that failed, give NaN." if has_none else ""


def marked_bad(values: Array) -> Array:
    return np.where(np.abs(values) < LARGEST_VALUE, values, np.nan)


def as_array(given: Any) -> Array:
    if hasattr(given, "detach"):  # a tensor may carry a gradient, or be of a type that NumPy lacks
        return np.array(given.detach().tolist())
    if hasattr(given, "filled"):
        return np.array(given.astype(float).filled(np.nan))
    if isinstance(given, list | tuple) and any(hasattr(item, "detach") for item in given):
        return np.array([as_array(item) for item in given])
    values = np.array(given)
    if values.dtype == object:
        return np.array([float(value) for value in values.flat]).reshape(values.shape)
    return values


class Rows:
    """A run takes values in order, so those that come early wait here.

    Rows go by their evaluation's number, and `taken` is the number that the run takes next.
    """

    def __init__(self, seeds: Seeds) -> None:
        self.seeds = seeds
        self.asked: Sequence[int] = ()
        self.early: dict[int, float] = {}
        # From a checkpoint of another revision: the seeds of its pending rows, by number, or
        # whether values may still come for points that it does not name.
        self.inherited_seeds: dict[int, int] = {}
        self.unnamed = False

    def ask(self, numbers: range) -> Sequence[int]:
        self.unnamed = False
        self.asked = [k for k in numbers if k not in self.early] if self.early else numbers
        return self.asked

    def seeds_of(self, numbers: Sequence[int], request: OpenRequest) -> Array:
        if request.first in self.inherited_seeds:
            return np.array([self.inherited_seeds.get(number, 0) for number in numbers])
        if (scenarios := request.scenarios(numbers)) is not None:
            return self.seeds.for_scenarios(scenarios)
        return self.seeds.for_evaluations(np.array(numbers))

    def withdraw(self, taken: int) -> Array:
        """Forget the asked rows. Gives the values that came early, which no request will take."""
        skipped = max(self.early, default=taken) - taken
        self.seeds = self.seeds._replace(skipped=self.seeds.skipped + skipped)
        values = np.array(list(self.early.values()))
        self.asked, self.early, self.inherited_seeds = (), {}, {}
        return values

    def waiting(self, taken: int) -> Sequence[int]:
        """The asked rows that have no value yet."""
        if not self.early and isinstance(self.asked, range):
            return range(max(taken, self.asked.start), self.asked.stop)
        return [k for k in self.asked if k >= taken and k not in self.early]

    def chosen(self, rows: Any, taken: int) -> Sequence[int]:
        """The numbers of these rows of the last ask, or of all that wait if `rows` is None."""
        if rows is None:
            return self.waiting(taken)
        indices = np.array(rows, ndmin=1)
        if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise StarsError(f"rows must be a list of row numbers, not {rows!r:.80}.")
        numbers: dict[int, None] = {}
        for row in indices.tolist():
            if not 0 <= row < len(self.asked):
                raise StarsError(f"the last ask() had rows 0 to {len(self.asked) - 1}, not {row}.")
            number = self.asked[row]
            if number < taken or number in self.early or number in numbers:
                raise StarsError(f"row {row} is told twice. Nothing of this tell() was taken.")
            numbers[number] = None
        return list(numbers)

    def in_order(self, numbers: Sequence[int], values: Array, taken: int) -> Array:
        """Add these values, and give up all that are now next in line."""
        if not self.early and isinstance(numbers, range) and numbers.start == taken:
            return values
        self.early.update(zip(numbers, values.tolist(), strict=True))
        ready: list[float] = []
        while taken + len(ready) in self.early:
            ready.append(self.early.pop(taken + len(ready)))
        return np.array(ready)
