"""Problems with residuals that touch every variable. The linear ones have m = 2n."""

import math

import numpy as np

from stars._types import Array
from stars.problems.paper.formula import Blocks, Formula, define, indices, row_dots, row_sums

PENALTY_WEIGHT = 1e-5**0.5


@define("BROWNALE")
def brown_almost_linear(n: int) -> Formula:
    def residuals(x: Array) -> Blocks:
        return x[:, :-1] + (row_sums(x) - (n + 1)), x.prod(axis=1, keepdims=True) - 1

    return Formula(np.full(n, 0.5), residuals)


@define("CHEBYQAD")
def chebyquad(n: int) -> Formula:
    integrals = np.zeros(n)
    integrals[1::2] = -1 / (indices(n)[1::2] ** 2 - 1)
    return Formula(indices(n) / (n + 1), lambda x: [_chebyshev_sums(2 * x - 1) / n - integrals])


def _chebyshev_sums(y: Array) -> Array:
    """Σ_j T_i(y_j) for i = 1..n, in 2√n passes over y instead of n.

    With a stride s, T_{gs+b} = 2·T_{gs}·T_b − T_{gs−b}, and T_{gs} = T_g(T_s).
    """
    k, n = y.shape
    stride = math.isqrt(n) + 1
    small = _chebyshev_table(y, stride)
    large = _chebyshev_table(small[stride], n // stride)
    products = large.transpose(1, 0, 2) @ small[:stride].transpose(1, 2, 0)
    sums = products.copy()
    for g in range(1, len(large)):
        sums[:, g, 1:] = 2 * products[:, g, 1:] - sums[:, g - 1, :0:-1]
    return sums.reshape(k, -1)[:, 1 : n + 1]


def _chebyshev_table(y: Array, degree: int) -> Array:
    table = np.empty((degree + 1, *y.shape))
    table[0] = 1
    table[1:2] = y
    twice = 2 * y
    for i in range(2, degree + 1):
        np.multiply(twice, table[i - 1], out=table[i])
        table[i] -= table[i - 2]
    return table


@define("Penalty2")
def penalty_two(n: int) -> Formula:
    targets = np.exp(indices(n) / n)
    pair_targets = targets[1:] + targets[:-1]
    weights = 100 / n**2 * indices(n)[::-1]

    def residuals(x: Array) -> Blocks:
        e = np.exp(x / n)
        return (
            x[:, :1] - 0.2,
            PENALTY_WEIGHT * (e[:, 1:] + e[:, :-1] - pair_targets),
            PENALTY_WEIGHT * (e[:, 1:] - math.exp(-1 / n)),
            row_dots(x * x, weights) - 1,
        )

    return Formula(np.full(n, 0.5), residuals)


@define("PENLT1NE")
def penalty_one(n: int) -> Formula:
    return Formula(indices(n), lambda x: [PENALTY_WEIGHT * (x - 1), row_dots(x, x) - 0.25])


@define("VARDIMNE")
def variably_dimensioned(n: int) -> Formula:
    j = indices(n)

    def residuals(x: Array) -> Blocks:
        errors = x - 1
        weighted = row_dots(errors, j)
        return errors, weighted, weighted * weighted

    return Formula(1 - j / n, residuals)


@define("VarTrig")
def trigonometric(n: int) -> Formula:
    i = indices(n)

    def residuals(x: Array) -> Blocks:
        versine = 1 - np.cos(x)
        return [row_sums(versine) + i * versine - np.sin(x)]

    return Formula(np.full(n, 1 / n), residuals)


@define("ARGLALE")
def full_rank(n: int) -> Formula:
    def residuals(x: Array) -> Blocks:
        common = row_sums(x) / n + 1
        return x - common, np.repeat(-common, n, axis=1)

    return Formula(np.ones(n), residuals)


@define("ARGLBLE")
def rank_one(n: int) -> Formula:
    return _outer_product(indices(2 * n), indices(n))


@define("ARGLCLE")
def rank_one_with_zero_edges(n: int) -> Formula:
    rows, columns = indices(2 * n) - 1, indices(n)
    rows[-1] = columns[0] = columns[-1] = 0
    return _outer_product(rows, columns)


def _outer_product(rows: Array, columns: Array) -> Formula:
    return Formula(np.ones(columns.size), lambda x: [row_dots(x, columns) * rows - 1])
