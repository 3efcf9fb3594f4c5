"""Problems for tens of evaluations: each has a box, which is also its plausible ranges.

A function starts at the box's lower quartile, or a steep one at a guess near its minimum. It is
shifted so that its minimum is 0, and scaled so that its value at the start is its `height`. So one
level of noise gives faint and clear signals.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stars._types import Array
from stars.problems.constrained import PROGRAMMES
from stars.problems.functions import Function
from stars.problems.structured import Constrained, Mixed, Programme, Structured

FAINT, PLAIN, CLEAR = 0.4, 1.0, 20.0


class Boxed(NamedTuple):
    """`f` takes a batch."""

    f: Callable[[Array], Array]
    box: Any
    minimum: float = 0.0
    height: float = PLAIN
    integers: Sequence[int] = ()
    start: Sequence[float] | None = None


def _function(name: str, n: int, height: float = PLAIN) -> Boxed:
    return Boxed(Function(name, n, 0).f, [(-3, 3)] * n, height=height)


def _mixed(name: str, n: int, integers: int, height: float = PLAIN) -> Boxed:
    mixed = Mixed(Function(name, n, 0), integers)
    return Boxed(mixed.f, mixed.bounds, height=height, integers=mixed.integers)


def _branin(x: Array) -> Array:
    a, b = x.T
    trough = b - 5.1 * (a / (2 * np.pi)) ** 2 + 5 * a / np.pi - 6
    return trough**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def _camel(x: Array) -> Array:
    a, b = x.T
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def _hartmann(steepness: Any, centres: Any) -> Callable[[Array], Array]:
    def f(x: Array) -> Array:
        distances = (steepness * (x[:, None] - np.divide(centres, 1e4)) ** 2).sum(axis=2)
        return -np.vecdot(np.exp(-distances), [1, 1.2, 3, 3.2])

    return f


_HARTMANN_3 = _hartmann(
    [[3, 10, 30], [0.1, 10, 35]] * 2,
    [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
)
_HARTMANN_6 = _hartmann(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ],
)


def _levy(x: Array) -> Array:
    z = (x - 1) / 4
    inner = z[:, :-1] ** 2 * (1 + 10 * np.sin(np.pi * z[:, :-1] + 1) ** 2)
    last = z[:, -1] ** 2 * (1 + np.sin(2 * np.pi * z[:, -1]) ** 2)
    return np.sin(np.pi * z[:, 0]) ** 2 + inner.sum(axis=1) + last


def _reactor(x: Array) -> Array:
    """Minus the yield of B in A → B → C. The catalyst speeds the first step, and costs yield."""
    kelvin, minutes, catalyst = x.T
    heat = 1 / 350 - 1 / kelvin
    first, second = 0.2 * np.exp(6000 * heat) * catalyst / (1 + catalyst), np.exp(9000 * heat) / 60
    made = first * minutes * np.exp(-first * minutes)
    lag = (second - first) * minutes
    fraction = np.divide(-np.expm1(-lag), lag, out=np.ones_like(lag), where=lag != 0)
    return 0.02 * catalyst + minutes / 600 - made * fraction


def _cliff(x: Array) -> Array:
    """A bowl with a jump just beyond its minimum, as where a process breaks down."""
    z = x - [0.7, 0.55, 0.8]
    return np.vecdot(z**2, [1, 3, 2]) + (z.sum(axis=1) > 0.1)


def _ripples(x: Array) -> Array:
    z = x - np.linspace(0.2, 0.85, x.shape[1])
    return (z**2 + 0.02 * np.sin(5 * np.pi * z) ** 2).sum(axis=1)


def _three_of_ten(x: Array) -> Array:
    z = x - np.linspace(0.9, 0.3, 10)
    a, b, c = z[:, ::4].T
    return np.log1p(8 * (a + b) ** 2 + 3 * (b - c) ** 2 + 5 * c**2) + np.vecdot(z, z) / 100


def _gorge(x: Array) -> Array:
    """Rosenbrock's valley."""
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def _cauldron(x: Array) -> Array:
    """Exponential walls that couple each variable to the next."""
    z = x - np.linspace(-2, 3, x.shape[1])
    return (np.cosh(z + np.roll(z, 1, axis=1) / 2) - 1).sum(axis=1)


def _runaway(x: Array) -> Array:
    """The misfit of a decay toward a level, which explodes where its rate is negative."""
    times, (size, rate, level) = np.arange(8), x.T[..., None]
    return ((size * np.exp(-rate * times) + level - 6 * np.exp(-0.5 * times) - 2) ** 2).sum(axis=1)


def _islands(a: Array, b: Array) -> list[Array]:
    """Gramacy's problem: a wavy limit gives a linear cost three local minima."""
    return [a + b, 1.5 - a - 2 * b - np.sin(2 * np.pi * (a**2 - 2 * b)) / 2, a**2 + b**2 - 1.5]


def _servers(*speeds: Array) -> list[Array]:
    """The price of eight stations in a row, with a limit on the time through them all."""
    x, loads = np.array(speeds).T, np.arange(1, 9)
    return [x.sum(axis=1), (loads**2 / x).sum(axis=1) / 36 - 1]


COSTLY: dict[str, Boxed | Programme] = {
    # Smooth
    "branin": Boxed(_branin, [(-5, 10), (0, 15)], 5 / (4 * np.pi)),
    "camel": Boxed(_camel, [(-3, 3), (-2, 2)], -1.0316284534898774),
    "hartmann-3": Boxed(_HARTMANN_3, [(0, 1)] * 3, -3.862779787332663, FAINT),
    "reactor": Boxed(_reactor, [(300, 420), (1, 60), (0.1, 5)], -0.6894187480030403),
    "banana": _function("valley", 4, CLEAR),
    "peak": _function("well", 5),
    "hartmann-6": Boxed(_HARTMANN_6, [(0, 1)] * 6, -3.322368011415515),
    "three-of-ten": Boxed(_three_of_ten, [(0, 1)] * 10, height=FAINT),
    "big-bowl": _function("quartic", 12),
    # Rough
    "cliff": Boxed(_cliff, [(0, 1)] * 3),
    "funnel": _function("ackley", 3),
    "levy": Boxed(_levy, [(-14, 6)] * 5),
    "kinks": _function("absolute-values", 6),
    "ripples": Boxed(_ripples, [(0, 1)] * 8),
    # With integers
    "notched-bowl": _mixed("rotated-ellipsoid", 3, 1, CLEAR),
    "notched-cone": _mixed("cone", 5, 3),
    "notched-loss": _mixed("logistic", 9, 4, FAINT),
    # With limits
    "islands": Programme(_islands, [0.75, 0.75], 0.5997880520078, [(0, 1)] * 2),
    "tube": PROGRAMMES["column"],
    "vessel": PROGRAMMES["pressure-vessel"],
    "servers": Programme(_servers, [9] * 8, 36, [(0.5, 12)] * 8),
    # Steep, in wide bounds
    "gorge": Boxed(_gorge, [(-20, 20)] * 2, height=CLEAR, start=[-1.2, 1]),
    "cauldron": Boxed(_cauldron, [(-15, 25)] * 5, start=[0] * 5),
    "runaway": Boxed(_runaway, [(0, 100), (-3, 10), (-50, 50)], height=CLEAR, start=[3, 1, 1]),
}


class _Scaled(Structured):
    optimum = 0.0

    def __init__(self, name: str, boxed: Boxed) -> None:
        box, self.integers = np.array(boxed.box, dtype=float), list(boxed.integers)
        x0 = box @ [0.75, 0.25] if boxed.start is None else np.array(boxed.start, dtype=float)
        x0[self.integers] = np.round(x0[self.integers])
        unit = (boxed.f(x0[None])[0] - boxed.minimum) / boxed.height
        super().__init__(
            name, x0, f=lambda x: (boxed.f(x) - boxed.minimum) / unit, bounds=box, vectorized=True
        )


def costly_size(name: str) -> int:
    entry = COSTLY[name]
    return len(entry.box if isinstance(entry, Boxed) else entry.x0)


def costly_problem(name: str) -> Structured:
    entry = COSTLY[name]
    problem = _Scaled(name, entry) if isinstance(entry, Boxed) else Constrained(name, entry)
    problem.plausible = problem.bounds
    return problem
