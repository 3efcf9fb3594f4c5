"""Values that are more than a number: named outputs with limits, and residuals."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from stars._bounds import parse_bounds
from stars._errors import StarsError, unknown
from stars._types import Array
from stars.library.rows import about_none, as_array, as_values, marked_bad
from stars.solver.adaptive.goal import Goal

# Equal limits are met within this fraction of their size, or of 1 if they are 0.
EQUAL = 1e-8


class CutShort(StarsError):
    """Fewer residuals than before, as from a simulation that blew up half-way."""


def each_value(given: Any, count: int | None, keyed: bool) -> list[Any]:
    """`count` values as plain data, from a list of them, an array, or a dict of columns.

    A labelled array, such as a pandas Series, is a dict only if the outputs are `keyed`.
    """

    def unlabelled(one: Any) -> Any:
        is_array = not keyed and hasattr(one, "keys") and hasattr(one, "__array__")
        return np.asarray(one) if is_array else one

    if hasattr(given := unlabelled(given), "keys"):
        outputs = _numbers(given)
        sizes = [len(column) for column in outputs.values() if column.ndim]
        if (count := count or max(sizes, default=1)) == 1:
            return [outputs]
        columns = {key: column for key, column in outputs.items() if column.shape[:1] == (count,)}
        return [{key: column[row] for key, column in columns.items()} for row in range(count)]
    rows = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if count == 1 and len(rows) != 1:
        rows = [given]
    if len(rows) != (count or len(rows)):
        raise StarsError(f"expected {count} values, one for each point, not {len(rows)}.")
    rows = [unlabelled(row) for row in rows]
    try:
        return [_numbers(row) if hasattr(row, "keys") else _real(row) for row in rows]
    except (TypeError, ValueError):
        raise StarsError(
            f"the objective must return real numbers, not {given!r:.80}.{about_none(given)}"
        ) from None


def _real(given: Any) -> Array:
    if given is None:
        raise TypeError
    return marked_bad(as_array(given).astype(float, casting="same_kind"))


def _numbers(outputs: Any) -> dict[str, Array]:
    """Outputs of other kinds, such as texts, are left out."""
    found = {}
    for name in outputs.keys():  # noqa: SIM118  A pandas Series iterates over its values.
        with suppress(TypeError, ValueError):
            found[str(name)] = _real(outputs[name])
    return found


class Outputs:
    """A value becomes a number, and a vector: the limited outputs, the objective, then the rest."""

    def __init__(self, objective: Any, limits: Any, residuals: Any, sign: float) -> None:
        if not isinstance(objective, str | None):
            raise StarsError(f"objective must be the name of an output, not {objective!r:.80}.")
        if not isinstance(residuals, bool | np.bool_):
            raise StarsError(f"residuals must be True or False, not {residuals!r:.80}.")
        if residuals and sign < 0:
            raise StarsError("residuals=True minimises their squares, so maximize cannot be True.")
        self.objective, self.residuals, self._sign = objective, bool(residuals), sign
        self.limits = _parse_limits({} if limits is None else limits, objective)
        lower, upper = np.array([*self.limits.values()]).reshape(-1, 2).T
        slack = np.where(lower == upper, EQUAL * (np.abs(lower) + (lower == 0)), 0)
        self.goal = Goal(lower - slack, upper + slack, self.residuals)
        self.keyed = objective is not None
        self.plain = not (self.keyed or residuals)
        # Each output's length, or 0 for a number, as the first good value had them.
        self.lengths: dict[str, int] = {}
        # Until then: for each output that the search needs, the entries that were never finite.
        self._never_finite: dict[str, Array] = {}

    @property
    def modelled(self) -> int:
        """The entries of a vector that the search uses."""
        return len(self.limits) + (self.lengths.get(self.objective or "", 0) or 1)

    @property
    def width(self) -> int:
        return self.modelled + sum(self.lengths[name] or 1 for name in self._recorded(self.lengths))

    def parse(self, given: Any, count: int | None) -> tuple[Array, Array | None]:
        """What is minimised (k,), and the vectors (k, width). Bad samples are NaN."""
        if self.plain:
            return self._sign * as_values(given, count), None
        lengths, vectors = dict(self.lengths), {}
        for row, value in enumerate(values := each_value(given, count, self.keyed)):
            if isinstance(value, dict) or value.size != 1 or np.isfinite(value).all():
                vectors[row] = self._vector(self._named(value), lengths)
        self.lengths = lengths
        rows = np.full((len(values), self.width), math.nan)
        for row, vector in vectors.items():
            rows[row] = math.nan if vector is None else vector
        with np.errstate(over="ignore"):
            return self.goal.objective(rows[:, : self.modelled]), rows

    @property
    def places(self) -> dict[str, int]:
        """Where each output begins in a vector."""
        found, first = {}, 0
        for name in [*self.limits, self.objective or "", *self._recorded(self.lengths)]:
            found[name], first = first, first + (self.lengths.get(name) or 1)
        return found

    def named(self, vector: Array, signed: bool) -> Any:
        """A vector in the form of a value."""
        found = {}
        for name, first in self.places.items():
            part = vector[first : first + (self.lengths[name] or 1)]
            part = part * (self._sign if signed and first == len(self.limits) else 1)
            found[name] = part if self.lengths[name] else float(part[0])
        return {name: found[name] for name in self.lengths} if self.objective else found[""]

    @property
    def gaps(self) -> str:
        """Which part of the values has made every sample bad, if it is only a part."""
        if self.lengths or all(bad.all() for bad in self._never_finite.values()):
            return ""
        for name, bad in self._never_finite.items():
            if bad.size > 1 and bad.any():
                return (
                    f"{bad.sum()} of the {bad.size} residuals ({_stretches(bad)}) were never "
                    "finite. If their data are missing, leave them out of the vector."
                )
            if bad.any():
                return f"the output {name!r} was never finite."
        return ""

    def _note_gaps(self, needed: dict[str, Array]) -> None:
        for name, output in needed.items():
            bad, before = ~np.isfinite(output.ravel()), self._never_finite.get(name)
            is_like = before is not None and before.shape == bad.shape
            self._never_finite[name] = bad & before if is_like else bad

    def _recorded(self, lengths: dict[str, int]) -> list[str]:
        return [name for name in lengths if name not in (self.objective or "", *self.limits)]

    def _named(self, value: Any) -> dict[str, Array]:
        if isinstance(value, dict) != (self.objective is not None):
            wanted = "a dict of outputs" if self.objective else "a vector, or objective= a key"
            raise StarsError(f"the objective must return {wanted}, not {value!r:.80}.")
        return value if self.objective else {"": value}

    def _vector(self, outputs: dict[str, Array], lengths: dict[str, int]) -> Array | None:
        """None for a bad sample. The first good one fills `lengths`."""
        objective = self.objective or ""
        if not lengths:
            self._note_gaps(
                {k: one for k, one in outputs.items() if k in (*self.limits, objective)}
            )
        if any(name in outputs and not np.isfinite(outputs[name]).all() for name in self.limits):
            return None
        if objective in outputs and not np.isfinite(outputs[objective]).all():
            return None
        for name in (*self.limits, objective):
            if name not in outputs:
                raise StarsError(f"a value lacks a number: {unknown('output', name, outputs)}")
            size = outputs[name].size
            if self.residuals and name == objective and name not in self.limits:
                if size != lengths.get(name, size or 1):
                    before = f" after {lengths[name]}" if lengths else ""
                    said = f"the objective returned {size} residuals{before}."
                    if size < lengths.get(name, 1):
                        advice = 'To make that a bad sample, return NaN or pass errors="skip".'
                        raise CutShort(f"{said} {advice}")
                    raise StarsError(said)
            elif size != 1:
                raise StarsError(f"the output {name!r} must be one number, not {size}.")
        if not lengths:
            lengths |= {name: one.size * (one.size > 1) for name, one in outputs.items()}
            lengths[objective] = outputs[objective].size * self.residuals
        parts = [*(outputs[name] for name in self.limits), self._sign * outputs[objective]]
        for name in self._recorded(lengths):
            part, size = outputs.get(name, np.empty(0)), lengths[name] or 1
            parts.append(part if part.size == size else np.full(size, math.nan))
        return np.concatenate([part.ravel() for part in parts])


def _stretches(mask: Array, most: int = 8) -> str:
    """Such as "indices 0 to 99, 130"."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    parts = [
        f"{first} to {end - 1}" if end > first + 1 else f"{first}" for first, end in edges.tolist()
    ]
    return f"indices {', '.join(parts[:most])}{' and more' if len(parts) > most else ''}"


def _parse_limits(limits: Any, objective: str | None) -> dict[str, list[float]]:
    if not isinstance(limits, Mapping) or not all(isinstance(name, str) for name in limits):
        raise StarsError(f"limits must map outputs' names to (low, high), not {limits!r:.80}.")
    if limits and objective is None:
        raise StarsError("limits need objective=, the name of the output to optimise.")
    parsed = {}
    for name, pair in limits.items():
        try:
            parsed[name] = np.ravel(parse_bounds([pair], 1)).tolist()
        except StarsError:
            raise StarsError(
                f"limits[{name!r}] must be (low, high) with low ≤ high, not {pair!r}."
            ) from None
    return parsed
