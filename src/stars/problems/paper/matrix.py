"""Matrix equations."""

import math
from collections.abc import Callable

import numpy as np

from stars._types import Array
from stars.problems.paper.formula import Blocks, Formula, ValidSizes, define, indices

EIGEN_SIZES = ValidSizes("n = d(d+1)", lambda d: d * (d + 1))
YATP_SIZES = ValidSizes("n = d² + 2d", lambda d: d * (d + 2))


@define("EIGENA", EIGEN_SIZES)
def diagonal_eigenproblem(n: int) -> Formula:
    return _eigenproblem(indices(math.isqrt(n)), 0)


@define("EIGENB", EIGEN_SIZES)
def second_difference_eigenproblem(n: int) -> Formula:
    return _eigenproblem(np.full(math.isqrt(n), 2.0), -1)


@define("EIGENC", EIGEN_SIZES)
def graded_eigenproblem(n: int) -> Formula:
    return _eigenproblem(indices(math.isqrt(n))[::-1], 1)


def _eigenproblem(diagonal: Array, beside: float) -> Formula:
    d = diagonal.size
    lower = np.flatnonzero(np.tri(d))
    target = (np.diag(diagonal) + beside * np.eye(d, k=-1)).take(lower)
    identity = np.eye(d).take(lower)

    def residuals(x: Array) -> Blocks:
        q_transposed = x[:, : d * d].reshape(-1, d, d)
        q = q_transposed.mT.copy()
        product = ((q_transposed * x[:, None, d * d :]) @ q).reshape(len(x), -1)
        gram = (q_transposed @ q).reshape(len(x), -1)
        return target - product.take(lower, axis=1), identity - gram.take(lower, axis=1)

    return Formula(np.r_[np.eye(d).ravel(), np.ones(d)], residuals)


def _sines(n: int) -> Array:
    return np.sin(indices(n) ** 2)


@define("MSQRTA", ValidSizes("n = d² with d ≥ 3", lambda d: d * d, 3))
def square_root_with_a_zero(n: int) -> Formula:
    root = _sines(n)
    root[2 * math.isqrt(n)] = 0
    return _square_root(root)


@define("MSQRTB", ValidSizes("n = d²", lambda d: d * d))
def square_root(n: int) -> Formula:
    return _square_root(_sines(n))


def _square_root(root: Array) -> Formula:
    d = math.isqrt(root.size)

    def square(x: Array) -> Array:
        matrices = x.reshape(-1, d, d)
        return (matrices @ matrices).reshape(x.shape)

    target = square(root)
    return Formula(root - 0.8 * _sines(root.size), lambda x: [target - square(x)])


@define("SPMSQRT", ValidSizes("n = 3d − 2 with d ≥ 5", lambda d: 3 * d - 2, 5))
def tridiagonal_square_root(n: int) -> Formula:
    def square(x: Array) -> Array:
        main, above, below = x[:, ::3], x[:, 1::3], x[:, 2::3]
        diagonal, cross, pairs = main * main, above * below, main[:, :-1] + main[:, 1:]
        diagonal[:, :-1] += cross
        diagonal[:, 1:] += cross
        second = above[:, :-1] * above[:, 1:], below[:, :-1] * below[:, 1:]
        return np.concatenate([diagonal, above * pairs, below * pairs, *second], axis=1)

    target = square(_sines(n)[None])
    return Formula(0.2 * _sines(n), lambda x: [square(x) - target])


@define("YATP1SQ", YATP_SIZES)
def yet_another_one(n: int) -> Formula:
    def terms(t: Array, w: Array) -> tuple[Array, Array]:
        sine = np.sin(t)
        return t * (t * (t - 10) - w * np.cos(t - sine)), np.where(t == 0, 1.0, sine / t)

    return _yet_another(n, 6.0, terms)


@define("YATP2SQ", YATP_SIZES)
def yet_another_two(n: int) -> Formula:
    return _yet_another(n, 10.0, lambda t, w: (t - w * (1 + np.cos(t)) - 1, t + np.sin(t)))


def _yet_another(
    n: int, start: float, terms: Callable[[Array, Array], tuple[Array, Array]]
) -> Formula:
    """`terms` gives each entry's residual and its share of its row's and column's sum."""
    d = math.isqrt(n)
    ones = np.ones(d)

    def residuals(x: Array) -> Blocks:
        w = np.tile(x[:, :d] + x[:, d : 2 * d], d)
        entries, shares = terms(x[:, 2 * d :].copy(), w)
        grid = shares.reshape(-1, d, d)
        return entries, grid @ ones - 1, ones @ grid - 1

    return Formula(np.r_[np.zeros(2 * d), np.full(d * d, start)], residuals)
