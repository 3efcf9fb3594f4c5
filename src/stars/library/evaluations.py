"""`result.evaluations`: a logbook in the user's terms, and such a table as `known`."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stars._errors import StarsError, unknown
from stars._types import Array
from stars.library.logbook import NUMBER, POINT, SEED, VALUE, in_order
from stars.library.setup import Setup
from stars.library.variables import Variables

_AFFECTS_RUNS = False

# The name of a vector that has none.
RESIDUAL = "residual"
ENTRY = re.compile(r"(.*)\[\d+\]", re.DOTALL)


class Evaluations(Sequence[Any]):
    """A dict for each evaluation, as `pandas.DataFrame` takes them. A name gives a whole column."""

    def __init__(self, rows: Array, nfev: int, setup: Setup) -> None:
        variables, outputs = setup.variables, setup.outputs
        self._rows, self._nfev, self._variables = rows, nfev, variables
        self._seeded, self._sign = setup.seeded, setup.sign
        self._lengths, self._places = dict(outputs.lengths), outputs.places
        self._objective, self._names = outputs.objective, variable_names(variables)

    @cached_property
    def columns(self) -> dict[str, Array]:
        rows, variables = in_order(self._rows), self._variables
        points = variables.steps.values(variables.rounded(rows[:, POINT : POINT + variables.n]))
        found = {
            name: column.astype(int) if is_int and np.abs(column).max(initial=0) < 2**62 else column
            for name, column, is_int in zip(self._names, points.T, variables.are_ints, strict=True)
        }
        outputs: dict[str, Array] = {}
        for name, length in self._lengths.items():
            first = POINT + variables.n + self._places[name]
            label, sign = (
                _free(name or RESIDUAL, found),
                self._sign if name == self._objective else 1,
            )
            labels = [f"{label}[{i}]" for i in range(length)] or [label]
            outputs |= dict(
                zip(labels, sign * rows[:, first : first + len(labels)].T, strict=False)
            )
        own = {"seed": _as_seeds(rows[:, SEED])} if self._seeded else {}
        own["value"] = self._sign * rows[:, VALUE]
        if len(rows) < self._nfev:
            own = {"evaluation": self._numbers} | own
        found |= {_free(name, found | outputs): column for name, column in own.items()} | outputs
        for column in found.values():
            column.flags.writeable = False
        return found

    def of_output(self, name: str) -> tuple[Array, Array]:
        """The evaluations' numbers from 1, and this output's values, whatever its column's name."""
        return self._numbers, self[_free(name, self._names)]

    @cached_property
    def _numbers(self) -> Array:
        return in_order(self._rows)[:, NUMBER].astype(int) + 1

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self.columns[key]
        if isinstance(key, slice):
            return [self[row] for row in range(len(self))[key]]
        return {name: column.item(key) for name, column in self.columns.items()}

    def __iter__(self) -> Iterator[dict[str, Any]]:
        lists = (column.tolist() for column in self.columns.values())
        return (dict(zip(self.columns, row, strict=True)) for row in zip(*lists, strict=True))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Evaluations) or self.columns.keys() != other.columns.keys():
            return False
        return all(np.array_equal(one, other[name], True) for name, one in self.columns.items())

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, which later releases open whatever becomes of the classes."""
        return {"columns": self.columns, "_numbers": self._numbers, "_names": self._names}

    def __repr__(self) -> str:
        return f"<{len(self):,} evaluations, for pandas.DataFrame>"


def variable_names(variables: Variables) -> list[str]:
    return variables.names or ["x" + "_".join(map(str, at)) for at in np.ndindex(variables.shape)]


def _free(name: str, taken: Iterable[str]) -> str:
    """Our own columns give way to the user's names, and outputs to variables."""
    while name in taken:
        name += "_"
    return name


def _as_seeds(seeds: Array) -> Array:
    """An adopted evaluation has none."""
    return seeds if np.isnan(seeds).any() else seeds.astype(int)


def as_columns(known: Any) -> Mapping[str, Any] | None:
    """Those of a table of evaluations, or None for (points, values)."""
    if isinstance(known, Evaluations):
        return known.columns
    if hasattr(known, "keys"):
        return {name: known[name] for name in known.keys()}  # noqa: SIM118  It may be a DataFrame.
    is_rows = isinstance(known, list) and all(isinstance(row, Mapping) for row in known)
    if is_rows and known and known[0].keys() == known[-1].keys():
        return {name: [row.get(name, np.nan) for row in known] for name in known[0]}
    return None


def points_and_values(columns: Mapping[str, Any], setup: Setup) -> tuple[Array, Any]:
    """As `known` takes them, from a table like `result.evaluations`."""
    names, outputs = variable_names(setup.variables), setup.outputs

    def numbers(name: str) -> Array:
        if name not in columns:
            raise StarsError(f"known: {unknown('column', name, map(str, list(columns)[:50]))}")
        try:
            return np.asarray(columns[name], float)
        except (TypeError, ValueError):
            raise StarsError(f"known: the column {name!r} must hold numbers.") from None

    points, taken = np.column_stack([numbers(name) for name in names]), set(names)
    if outputs.plain:
        return points, numbers(_free("value", taken))
    needed = {
        _free(name or RESIDUAL, taken): name for name in (*outputs.limits, outputs.objective or "")
    }
    vectors_named = {label for label in needed if f"{label}[0]" in columns}
    own = {
        _free(name, taken | (needed.keys() - vectors_named))
        for name in ("evaluation", "seed", "value")
    }
    parts: dict[str, list[Array]] = {}
    for label in columns:
        is_output = label not in taken and label not in own
        if is_output and np.asarray(columns[label]).dtype.kind in "iuf":
            entry = None if label in needed else ENTRY.fullmatch(str(label))
            parts.setdefault(entry[1] if entry else label, []).append(numbers(label))
    for label in needed.keys() - parts.keys():
        parts[label] = [numbers(label)]
    vectors = {needed.get(label, label): np.column_stack(part) for label, part in parts.items()}
    if outputs.objective is None:
        return points, list(vectors[""])
    return points, [{name: one[row] for name, one in vectors.items()} for row in range(len(points))]
