"""What the paper's problems are made of.

A formula maps a batch of points (k, n) to blocks of residuals (k, m_i). Each row must come out
bit for bit the same whatever rows stand beside it, or a run would depend on its job's packing.
That rules out one matrix product over the whole batch, because BLAS picks its kernel by shape.
"""

import bisect
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.problems.problem import Problem

RESIDUAL_LIMIT = 1e16

Blocks = Sequence[Array]


class Formula(NamedTuple):
    x0: Array
    residuals: Callable[[Array], Blocks]


@dataclass(frozen=True)
class ValidSizes:
    """The valid sizes: `size(d)` for d = first, first + 1, ..."""

    rule: str
    size: Callable[[int], int]
    first: int = 1

    def check(self, name: str, n: int) -> None:
        try:
            n = operator.index(n)
        except TypeError:
            raise StarsError(f"{name}: n must be an integer, not {n!r}.") from None
        candidates = range(self.first, self.first + max(n, 0) + 1)
        above = candidates[bisect.bisect_left(candidates, n, key=self.size)]
        if self.size(above) != n:
            nearest = [str(self.size(d)) for d in (above - 1, above) if d >= self.first]
            raise StarsError(
                f"{name} needs {self.rule}, not n = {n}. Nearest valid: {' and '.join(nearest)}."
            )


def at_least(smallest: int) -> ValidSizes:
    return ValidSizes(f"n ≥ {smallest}", lambda d: d, smallest)


def multiple_of(factor: int) -> ValidSizes:
    return ValidSizes(f"n a multiple of {factor}", lambda d: factor * d)


class Definition(NamedTuple):
    sizes: ValidSizes
    build: Callable[[int], Formula]


DEFINITIONS: dict[str, Definition] = {}
ANY_SIZE = at_least(1)


def define(
    name: str, sizes: ValidSizes = ANY_SIZE
) -> Callable[[Callable[[int], Formula]], Callable[[int], Formula]]:
    def register(build: Callable[[int], Formula]) -> Callable[[int], Formula]:
        DEFINITIONS[name] = Definition(sizes, build)
        return build

    return register


class ClippedSquares(Problem):
    """The sum of squares of a formula's residuals, each clipped to ±1e16."""

    def __init__(self, name: str, formula: Formula, h_opt: float) -> None:
        super().__init__(name, formula.x0, residuals=formula.residuals, h_opt=h_opt)
        self._blocks = formula.residuals

    def _values(self, points: Array) -> Array:
        first, *others = self._blocks(points)
        values = np.vecdot(first, first)
        for block in others:
            values += np.vecdot(block, block)
        if not values.max() < RESIDUAL_LIMIT**2:
            clipped = ~(values < RESIDUAL_LIMIT**2)
            rows = self._residual_rows(points[clipped])
            values[clipped] = np.vecdot(rows, rows)
        return values

    def _residual_rows(self, points: Array) -> Array:
        rows = np.concatenate(self._blocks(points), axis=1)
        # At a finite point, NaN is what an overflow leaves behind.
        rows[np.isnan(rows) & np.isfinite(points).all(axis=1, keepdims=True)] = RESIDUAL_LIMIT
        return np.clip(rows, -RESIDUAL_LIMIT, RESIDUAL_LIMIT)


def indices(n: int) -> Array:
    """1, 2, ..., n."""
    return np.arange(1.0, n + 1)


def repeated(pattern: Sequence[float], n: int) -> Array:
    return np.resize(np.array(pattern, dtype=float), n)


def row_sums(x: Array) -> Array:
    return x.sum(axis=1, keepdims=True)


def row_dots(x: Array, y: Array) -> Array:
    return np.vecdot(x, y)[:, None]


def add_neighbours(target: Array, x: Array, before: float, after: float) -> Array:
    """target_i += before·x_{i−1} + after·x_{i+1}, in place."""
    target[:, 1:] += before * x[:, :-1]
    target[:, :-1] += after * x[:, 1:]
    return target
