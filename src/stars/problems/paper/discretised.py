"""Discretised differential and integral equations."""

import math
from collections.abc import Callable

import numpy as np

from stars._types import Array
from stars.problems.paper.formula import (
    Blocks,
    Formula,
    ValidSizes,
    add_neighbours,
    define,
    indices,
)

SQUARE_GRID = ValidSizes("n = d²", lambda d: d * d)
TURNING_POINT = 6.80812
LARGEST_STORED_KERNEL = 1000


@define("MOREBV")
def boundary_value(n: int) -> Formula:
    h = 1 / (n + 1)
    t = indices(n) * h

    def residuals(x: Array) -> Blocks:
        y = x + (t + 1)
        return [add_neighbours(2 * x + h * h / 2 * (y * y * y), x, -1, -1)]

    return Formula(t * (t - 1), residuals)


@define("BDVALUES")
def boundary_value_from_afar(n: int) -> Formula:
    x0, residuals = boundary_value(n)
    return Formula(1000 * x0, residuals)


@define("INTEGREQ")
def integral_equation(n: int) -> Formula:
    h = 1 / (n + 1)
    t = indices(n) * h

    def residuals(x: Array) -> Blocks:
        shifted = x + (t + 1)
        y = shifted * shifted * shifted
        below = np.cumsum(t * y, axis=1)
        above = np.cumsum((1 - t) * y, axis=1)
        return [x + (h / 2 * (1 - t)) * below + (h / 2 * t) * (above[:, -1:] - above)]

    return Formula(t * (t - 1), residuals)


@define("CHANDHEQ")
def chandrasekhar(n: int) -> Formula:
    i = indices(n)
    kernel = 1 / (i[:, None] + i) if n <= LARGEST_STORED_KERNEL else None

    def residuals(x: Array) -> Blocks:
        if kernel is None:
            sums = np.array([np.correlate(1 / np.arange(2, 2 * n + 1), row) for row in x])
        else:
            sums = (x[:, None] @ kernel)[:, 0]
        return [x - 1 - x * (i / (2 * n)) * sums]

    return Formula(np.ones(n), residuals)


@define("BRATU2D", SQUARE_GRID)
def bratu_2d(n: int) -> Formula:
    return _bratu(math.isqrt(n), 2, 4.0)


@define("BRATU2DT", SQUARE_GRID)
def bratu_2d_at_turning_point(n: int) -> Formula:
    return _bratu(math.isqrt(n), 2, TURNING_POINT)


@define("BRATU3D", ValidSizes("n = d³", lambda d: d**3))
def bratu_3d(n: int) -> Formula:
    return _bratu(round(n ** (1 / 3)), 3, TURNING_POINT)


@define("CBRATU2D", ValidSizes("n = 2d²", lambda d: 2 * d * d))
def complex_bratu(n: int) -> Formula:
    side = math.isqrt(n // 2)
    laplacian = _laplacian(side, 2)

    def residuals(x: Array) -> Blocks:
        u, v = x[:, : n // 2].copy(), x[:, n // 2 :].copy()
        source = 5 / (side + 1) ** 2 * np.exp(u)
        return laplacian(u) + source * np.cos(v), laplacian(v) + source * np.sin(v)

    return Formula(np.zeros(n), residuals)


def _bratu(side: int, dimensions: int, strength: float) -> Formula:
    laplacian = _laplacian(side, dimensions)
    weight = strength / (side + 1) ** 2
    return Formula(np.zeros(side**dimensions), lambda u: [laplacian(u) + weight * np.exp(u)])


def _laplacian(side: int, dimensions: int) -> Callable[[Array], Array]:
    """The grid's stencil on flat rows, whose long inner loops are faster than a grid's."""
    nodes = np.arange(side**dimensions)
    strides = [side**axis for axis in range(dimensions)]
    links = [(nodes[:-stride] // stride % side < side - 1).astype(float) for stride in strides]

    def apply(u: Array) -> Array:
        result = -2.0 * dimensions * u
        for stride, linked in zip(strides, links, strict=True):
            result[:, :-stride] += linked * u[:, stride:]
            result[:, stride:] += linked * u[:, :-stride]
        return result

    return apply
