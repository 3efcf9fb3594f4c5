"""Mancino's function, whose n² transcendental terms would cost more than the other 39 problems.

Residual i holds a sum S_i of one variable, analytic in w = log(1 + t²·n/i). On panels of w, a
polynomial of degree 10 equals S_i to rounding error, so it stands in for the sum as a library's
polynomial stands in for a sine. A panel is fitted when it is first needed.
"""

import numpy as np
from numpy.polynomial import chebyshev

from stars._types import Array
from stars.problems.paper.formula import Formula, define, indices

DEGREE = 10
PANEL_WIDTH = 0.25
PANELS = 128


@define("MANCINO")
def mancino(n: int) -> Formula:
    cubes = (indices(n) - 50) ** 3
    sums = _TabulatedSums(n)
    x0 = -8.710996e-4 * (cubes + _direct_sums(np.zeros(n), indices(n), n))
    return Formula(x0, lambda x: [1400 * x + cubes + sums(x)])


def _direct_sums(t_squared: Array, i: Array, n: int) -> Array:
    """S_i(t), term by term, for vectors of t² and i."""
    sums = np.empty(t_squared.size)
    rows = max(1, 100_000 // n)
    for first in range(0, sums.size, rows):
        part = slice(first, first + rows)
        v = np.sqrt(t_squared[part, None] + i[part, None] / indices(n))
        sine, cosine = np.sin(np.log(v)), np.cos(np.log(v))
        sums[part] = (v * (sine * (sine**2) ** 2 + cosine * (cosine**2) ** 2)).sum(axis=1)
    return sums


class _TabulatedSums:
    def __init__(self, n: int) -> None:
        self.n = n
        self.i = indices(n)
        self.fitted = np.zeros(PANELS * n, dtype=bool)
        self.coefficients = np.zeros((DEGREE + 1, PANELS * n))
        self.nodes = chebyshev.chebpts1(DEGREE + 1)
        self.to_chebyshev = np.linalg.inv(chebyshev.chebvander(self.nodes, DEGREE))
        self.to_powers = np.zeros((DEGREE + 1, DEGREE + 1))
        for degree, unit in enumerate(np.eye(DEGREE + 1)):
            self.to_powers[: degree + 1, degree] = chebyshev.cheb2poly(unit)

    def __call__(self, x: Array) -> Array:
        position = np.log1p(x * x * (self.n / self.i)) / PANEL_WIDTH
        beyond = ~(position < PANELS)
        position[beyond] = 0
        panels = position.astype(np.intp)
        slots = panels * self.n + np.arange(self.n)
        fitted = self.fitted[slots]
        if not fitted.all():
            self._fit(np.unique(slots[~fitted]))
        local = 2 * (position - panels) - 1
        sums = self.coefficients[DEGREE].take(slots)
        for row in self.coefficients[DEGREE - 1 :: -1]:
            sums *= local
            sums += row.take(slots)
        if beyond.any():
            sums[beyond] = _direct_sums(x[beyond] ** 2, self.i[beyond.nonzero()[1]], self.n)
        return sums

    def _fit(self, slots: Array) -> None:
        panels, variables = np.divmod(slots, self.n)
        i = np.repeat(self.i[variables], DEGREE + 1)
        w = (panels[:, None] + (self.nodes + 1) / 2) * PANEL_WIDTH
        values = _direct_sums(np.expm1(w.ravel()) * i / self.n, i, self.n).reshape(w.shape)
        # Two steps, because one map from values to powers would amplify rounding.
        series = np.vecdot(values[:, None], self.to_chebyshev)
        self.coefficients[:, slots] = np.vecdot(series[:, None], self.to_powers).T
        self.fitted[slots] = True
