"""Chained and banded problems: each residual touches a few variables."""

import numpy as np

from stars._types import Array
from stars.problems.paper.formula import (
    Blocks,
    Formula,
    add_neighbours,
    at_least,
    define,
    indices,
    multiple_of,
    repeated,
)


@define("ARTIF")
def artificial_turning_point(n: int) -> Formula:
    frequencies = indices(n) % 100

    def residuals(x: Array) -> Blocks:
        own = np.arctan(np.sin(frequencies * x)) - x / 20
        return [add_neighbours(own, x, -1 / 20, -1 / 20)]

    return Formula(np.ones(n), residuals)


@define("ARWHDNE", at_least(2))
def arrowhead(n: int) -> Formula:
    def residuals(x: Array) -> Blocks:
        squares = x * x
        return squares[:, :-1] + squares[:, -1:], 3 - 4 * x[:, :-1]

    return Formula(np.ones(n), residuals)


@define("BDQRTIC", at_least(5))
def banded_quartic(n: int) -> Formula:
    def residuals(x: Array) -> Blocks:
        s = x * x
        band = s[:, :-4] + 2 * s[:, 1:-3] + 3 * s[:, 2:-2] + 4 * s[:, 3:-1] + 5 * s[:, -1:]
        return 3 - 4 * x[:, :-4], band

    return Formula(np.ones(n), residuals)


@define("BROYDN3D")
def broyden_tridiagonal(n: int) -> Formula:
    return Formula(-np.ones(n), lambda x: [add_neighbours((3 - 2 * x) * x + 1, x, -1, -2)])


@define("BROYDNBD")
def broyden_banded(n: int) -> Formula:
    def residuals(x: Array) -> Blocks:
        coupling = x * (1 + x)
        r = x * (2 + 5 * x * x) + 1
        r[:, :-1] -= coupling[:, 1:]
        for lag in range(1, 6):
            r[:, lag:] -= coupling[:, :-lag]
        return [r]

    return Formula(-np.ones(n), residuals)


@define("ConnBand", at_least(2))
def conn_band(n: int) -> Formula:
    def residuals(x: Array) -> Blocks:
        band = x[:, :-2] + x[:, 1:-1] + x[:, -1:]
        return band * band, x[:, :1] - x[:, 1:2], x[:, -2:-1] - x[:, -1:]

    return Formula(repeated([1, -1], n), residuals)


@define("CUBE")
def cube(n: int) -> Formula:
    def residuals(x: Array) -> Blocks:
        return x[:, :1] - 1, 10 * (x[:, 1:] - (x * x * x)[:, :-1])

    return Formula(np.r_[-1.2, np.ones(n - 1)], residuals)


@define("EXTROSNB")
def extended_rosenbrock(n: int) -> Formula:
    return Formula(-np.ones(n), lambda x: [x[:, :1], 10 * ((x * x)[:, 1:] - x[:, :-1])])


@define("FREUROTH", multiple_of(2))
def freudenstein_roth(n: int) -> Formula:
    def residuals(x: Array) -> Blocks:
        first = ((5 - x) * x - 2) * x - 13
        second = ((1 + x) * x - 14) * x - 29
        return x[:, :-1] + first[:, 1:], x[:, :-1] + second[:, 1:]

    return Formula(repeated([0.5, -2], n), residuals)


@define("OSCIGRNE", at_least(2))
def oscillating_gradient(n: int) -> Formula:
    def residuals(x: Array) -> Blocks:
        w = x[:, 1:] - (2 * x * x - 1)[:, :-1]
        first = (x[:, :1] - 1) / 2 - 2000 * x[:, :1] * w[:, :1]
        return first, 1000 * (w[:, :-1] - 4 * x[:, 1:-1] * w[:, 1:]), 1000 * w[:, -1:]

    return Formula(np.r_[-2.0, np.ones(n - 1)], residuals)


@define("POWELLSG", multiple_of(4))
def powell_singular(n: int) -> Formula:
    return _powell(n, 5**0.5, 10**0.5)


@define("POWELLSE", multiple_of(4))
def powell_singular_equations(n: int) -> Formula:
    return _powell(n, 5, 10)


def _powell(n: int, linear_weight: float, square_weight: float) -> Formula:
    def residuals(x: Array) -> Blocks:
        a, b, c, d = (x[:, offset::4] for offset in range(4))
        return a + 10 * b, linear_weight * (c - d), (b - 2 * c) ** 2, square_weight * (a - d) ** 2

    return Formula(repeated([3, -1, 0, 1], n), residuals)


@define("ROSENBR", at_least(2))
def chained_rosenbrock(n: int) -> Formula:
    return Formula(-np.ones(n), lambda x: [10 * ((x * x)[:, :-1] - x[:, 1:]), x[:, :-1] - 1])


@define("SROSENBR", multiple_of(2))
def separable_rosenbrock(n: int) -> Formula:
    # The test set overwrites every other linear residual; see docs/reference/problems.md.
    kept = (n // 2 + indices(n // 2)) % 2 == 0

    def residuals(x: Array) -> Blocks:
        odd = x[:, ::2]
        return 10 * (x[:, 1::2] - odd * odd), np.where(kept, 1 - odd, 0.0)

    return Formula(repeated([-1.2, 1], n), residuals)
