"""Functions unlike the paper's: badly scaled, rotated, nonsmooth, multimodal, bounded, periodic,
flat far away, or in mixed units. Each has the minimum 0, at a random centre that n determines.

As in formula.py, a row's value must not depend on its batch, so products go row by row.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stars._types import Array
from stars.problems.problem import Problem


class _Geometry:
    """The random constants of size n. The large ones are drawn only if a function uses them."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.ramp = np.linspace(0, 1, n)
        self.centre = self._generator(0).uniform(-2, 2, n)

    def _generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.n, purpose])

    @cached_property
    def _rotation(self) -> Array:
        q, r = np.linalg.qr(self._generator(1).normal(size=(self.n, self.n)))
        return np.ascontiguousarray(q * np.sign(np.diag(r)))  # the same signs from any LAPACK

    @cached_property
    def _data(self) -> Array:
        return self._generator(2).normal(size=(5 * self.n, self.n))

    @cached_property
    def intercepts(self) -> Array:
        return self._generator(3).normal(size=5 * self.n)

    def turned(self, z: Array) -> Array:
        return np.vecdot(z[:, None, :], self._rotation)

    def predictions(self, z: Array) -> Array:
        """Those of a linear model on 5n random cases."""
        return np.vecdot(z[:, None, :], self._data)


class _Shape(NamedTuple):
    f: Callable[[Array], Array]
    x0: Array
    minimiser: Array
    bounds: Any = None


_Builder = Callable[[_Geometry], _Shape]


def _centred(formula: Callable[[Array, _Geometry], Array]) -> _Builder:
    """A function of z = x − centre, from x0 = 0."""
    return lambda g: _Shape(lambda x: formula(x - g.centre, g), np.zeros(g.n), g.centre)


def _squares(z: Array) -> Array:
    return np.vecdot(z, z)


def _valley(z: Array, g: _Geometry) -> Array:
    y = z / 2 + 1
    return 100 * _squares(y[:, 1:] - y[:, :-1] ** 2) + _squares(y - 1)


def _logistic(z: Array, g: _Geometry) -> Array:
    t, b = g.predictions(z), g.intercepts
    return (np.logaddexp(0, t + b) - np.logaddexp(0, b) - t / (1 + np.exp(-b))).sum(axis=1)


def _exponential(z: Array, g: _Geometry) -> Array:
    y = g.turned(z)
    return (np.expm1(y) - y).sum(axis=1)


def _ackley(z: Array, g: _Geometry) -> Array:
    ripples = np.exp(np.cos(2 * np.pi * z).mean(axis=1))
    return np.e - ripples - 20 * np.expm1(-0.2 * np.sqrt(_squares(z) / g.n))


def _griewank(z: Array, g: _Geometry) -> Array:
    return 1 + _squares(z) / 40 - np.cos(z / np.sqrt(1 + g.n * g.ramp)).prod(axis=1)


def _rotors(z: Array, g: _Geometry) -> Array:
    return 10 * ((1 - np.cos(z)).sum(axis=1) + (1 - np.cos(np.diff(z))).sum(axis=1) / 2)


def _interference(z: Array, g: _Geometry) -> Array:
    """What n waves and a reference wave lack of their greatest intensity, in per cent."""
    intensity = (1 + np.cos(z).sum(axis=1)) ** 2 + np.sin(z).sum(axis=1) ** 2
    return 100 * (1 - intensity / (g.n + 1) ** 2)


def _well(z: Array, g: _Geometry) -> Array:
    """The start is on the rim, at 95% of the plateau's height."""
    weights = 3**g.ramp
    rim = _squares(g.turned(g.centre[None]) * weights)
    return -100 * np.expm1(-3 * _squares(g.turned(z) * weights) / rim)


def _box(g: _Geometry) -> _Shape:
    """Every other variable ends on its lower bound, with a slope against it."""
    active = np.arange(g.n) % 2 == 0
    lower, upper = np.where(active, g.centre, -3.0), np.full(g.n, 3.0)
    weights, slopes = 5**g.ramp, 2.0 * active

    def f(x: Array) -> Array:
        z = x - g.centre
        return _squares(g.turned(z) * weights) + np.vecdot(z, slopes)

    return _Shape(f, (lower + 3 * upper) / 4, g.centre, np.column_stack([lower, upper]))


def _reciprocal(g: _Geometry) -> _Shape:
    """A cost that grows with x, against one that grows with 1/x: a wall at the bound."""
    best = np.exp(g.centre / 2)

    def f(x: Array) -> Array:
        return (x / best + best / x - 2).sum(axis=1)

    return _Shape(f, np.full(g.n, 8.0), best, [(0.01, None)] * g.n)


def _mixed_units(g: _Geometry) -> _Shape:
    units, weights = 10 ** (12 * g.ramp - 6), 3**g.ramp
    best = 2**g.centre
    return _Shape(lambda x: _squares(g.turned(x / units - best) * weights), units, best * units)


def _rates(g: _Geometry) -> _Shape:
    """Positive variables over six decades, which act through their logarithms."""
    start, weights = 10 ** (3 - 6 * g.ramp), 3**g.ramp
    best = start * np.exp(g.centre)
    bounds = np.column_stack([start / 1000, start * 1000])
    return _Shape(lambda x: _squares(g.turned(np.log(x / best)) * weights), start, best, bounds)


def _staircase(g: _Geometry) -> _Shape:
    """A bowl whose inputs are rounded to 0.05, so it is flat at small scales."""

    def f(x: Array) -> Array:
        return _squares(np.round(20 * (x - g.centre)) / 20 * 3**g.ramp)

    return _Shape(f, np.full(g.n, 3.0), g.centre, [(-4, 4)] * g.n)


FUNCTIONS: dict[str, _Builder] = {
    "absolute-values": _centred(lambda z, g: np.abs(g.turned(z)).sum(axis=1)),
    "ackley": _centred(_ackley),
    "box": _box,
    "cauchy-loss": _centred(lambda z, g: np.log1p(g.predictions(z) ** 2).sum(axis=1)),
    "cigar": _centred(lambda z, g: _squares(g.turned(z) * np.where(g.ramp > 0, 300, 1))),
    "cone": _centred(lambda z, g: np.sqrt(_squares(z * 3**g.ramp))),
    "different-powers": _centred(lambda z, g: (np.abs(z) ** (2 + 4 * g.ramp)).sum(axis=1)),
    "discus": _centred(lambda z, g: _squares(g.turned(z) * np.where(g.ramp > 0, 1, 300))),
    "ellipsoid": _centred(lambda z, g: _squares(z * 1000**g.ramp)),
    "exponential": _centred(_exponential),
    "griewank": _centred(_griewank),
    "interference": _centred(_interference),
    "largest-entry": _centred(lambda z, g: np.abs(z).max(axis=1)),
    "logistic": _centred(_logistic),
    "mixed-units": _mixed_units,
    "quartic": _centred(lambda z, g: _squares(g.turned(z) ** 2 * 3**g.ramp)),
    "rates": _rates,
    "reciprocal": _reciprocal,
    "rotated-ellipsoid": _centred(lambda z, g: _squares(g.turned(z) * 100**g.ramp)),
    "rotors": _centred(_rotors),
    "sphere": _centred(lambda z, g: _squares(z)),
    "staircase": _staircase,
    "valley": _centred(_valley),
    "well": _centred(_well),
}


class Function(Problem):
    """One of FUNCTIONS plus a constant, which is then its minimum."""

    def __init__(self, name: str, n: int, offset: float) -> None:
        shape = FUNCTIONS[name](_Geometry(n))
        super().__init__(name, shape.x0, f=shape.f, bounds=shape.bounds, vectorized=True)
        self.optimum = self._offset = float(offset)
        self._formula, self._minimiser = shape.f, shape.minimiser

    def _values(self, points: Array) -> Array:
        return self._formula(points) + self._offset
