"""The 53 problems of Moré and Wild (2009): 22 sums of squares, at several sizes and starts.

The first 18 functions are those of Moré, Garbow and Hillstrom (1981). Sizes, starts and fitting
data are those of BenDFO. Each function maps a batch (k, n) to blocks of residuals (k, m_i).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.problems.paper.banded import banded_quartic, cube
from stars.problems.paper.dense import brown_almost_linear, chebyquad
from stars.problems.paper.formula import Blocks, Formula, indices, row_dots, row_sums
from stars.problems.paper.mancino import mancino
from stars.problems.problem import Problem

# fmt: off
BARD = np.array([
    0.14, 0.18, 0.22, 0.25, 0.29, 0.32, 0.35, 0.39, 0.37, 0.58, 0.73, 0.96, 1.34, 2.1, 4.39,
])
KOWALIK_OSBORNE_RATES = np.array([
    4.0, 2.0, 1.0, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625,
])
KOWALIK_OSBORNE = np.array([
    0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246,
])
MEYER = np.array([
    34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427, 3820,
    3307, 2872,
])
OSBORNE_1 = np.array([
    0.844, 0.908, 0.932, 0.936, 0.925, 0.908, 0.881, 0.85, 0.818, 0.784, 0.751, 0.718, 0.685,
    0.658, 0.628, 0.603, 0.58, 0.558, 0.538, 0.522, 0.506, 0.49, 0.478, 0.467, 0.457, 0.448,
    0.438, 0.431, 0.424, 0.42, 0.414, 0.411, 0.406,
])
OSBORNE_2 = np.array([
    1.366, 1.191, 1.112, 1.013, 0.991, 0.885, 0.831, 0.847, 0.786, 0.725, 0.746, 0.679, 0.608,
    0.655, 0.616, 0.606, 0.602, 0.626, 0.651, 0.724, 0.649, 0.649, 0.694, 0.644, 0.624, 0.661,
    0.612, 0.558, 0.533, 0.495, 0.5, 0.423, 0.395, 0.375, 0.372, 0.391, 0.396, 0.405, 0.428,
    0.429, 0.523, 0.562, 0.607, 0.653, 0.672, 0.708, 0.633, 0.668, 0.645, 0.632, 0.591, 0.559,
    0.597, 0.625, 0.739, 0.71, 0.729, 0.72, 0.636, 0.581, 0.428, 0.292, 0.162, 0.098, 0.054,
])
HEART = np.array([
    -0.69, -0.044, -1.57, -1.31, -2.65, 2.0, -12.6, 9.48,
])
# fmt: on


def _columns(x: Array) -> Array:
    """Each variable as a column (k, 1), which broadcasts against a function's data."""
    return x.T[:, :, None]


def _linear_full_rank(x: Array) -> Blocks:
    common = 2 * row_sums(x) / 45 + 1
    return x - common, np.repeat(-common, 45 - x.shape[1], axis=1)


def _linear_rank_one(x: Array) -> Blocks:
    return [indices(35) * row_dots(x, indices(x.shape[1])) - 1]


def _linear_with_zero_edges(x: Array) -> Blocks:
    rows = np.append(np.arange(34.0), 0)
    return [rows * row_dots(x[:, 1:-1], indices(x.shape[1])[1:-1]) - 1]


def _rosenbrock(x: Array) -> Blocks:
    a, b = _columns(x)
    return 10 * (b - a * a), 1 - a


def _helical_valley(x: Array) -> Blocks:
    a, b, c = _columns(x)
    # The angle is in turns, from −1/4 to 3/4.
    angle = np.arctan2(b, a + 0.0) / (2 * np.pi)
    angle += angle < -0.25
    return 10 * (c - 10 * angle), 10 * (np.hypot(a, b) - 1), c


def _powell_singular(x: Array) -> Blocks:
    a, b, c, d = _columns(x)
    return a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2


def _freudenstein_roth(x: Array) -> Blocks:
    a, b = _columns(x)
    return a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((1 + b) * b - 14) * b


def _bard(x: Array) -> Blocks:
    (a, b, c), u = _columns(x), indices(15)
    return [BARD - a - u / ((16 - u) * b + np.minimum(u, 16 - u) * c)]


def _kowalik_osborne(x: Array) -> Blocks:
    (a, b, c, d), u = _columns(x), KOWALIK_OSBORNE_RATES
    return [KOWALIK_OSBORNE - a * u * (u + b) / (u * (u + c) + d)]


def _meyer(x: Array) -> Blocks:
    a, b, c = _columns(x)
    return [a * np.exp(b / (45 + 5 * indices(16) + c)) - MEYER]


def _watson(x: Array) -> Blocks:
    """How far a polynomial p is from solving p′ = p² + 1 with p(0) = 0."""
    n = x.shape[1]
    powers = np.vander(indices(29) / 29, n, increasing=True)
    value = np.vecdot(x[:, None], powers)
    slope = np.vecdot(x[:, None, 1:], indices(n - 1) * powers[:, :-1])
    return slope - value * value - 1, x[:, :1], x[:, 1:2] - x[:, :1] ** 2 - 1


def _box_3d(x: Array) -> Blocks:
    (a, b, c), t = _columns(x), indices(10) / 10
    return [np.exp(-t * a) - np.exp(-t * b) - c * (np.exp(-t) - np.exp(-10 * t))]


def _jennrich_sampson(x: Array) -> Blocks:
    (a, b), i = _columns(x), indices(10)
    return [2 + 2 * i - np.exp(i * a) - np.exp(i * b)]


def _brown_dennis(x: Array) -> Blocks:
    (a, b, c, d), t = _columns(x), indices(20) / 5
    return [(a + t * b - np.exp(t)) ** 2 + (c + d * np.sin(t) - np.cos(t)) ** 2]


def _osborne_1(x: Array) -> Blocks:
    (a, b, c, d, e), t = _columns(x), 10.0 * np.arange(33)
    return [OSBORNE_1 - (a + b * np.exp(-t * d) + c * np.exp(-t * e))]


def _osborne_2(x: Array) -> Blocks:
    """A decay and three Gaussian peaks."""
    v, t = _columns(x), np.arange(65) / 10
    peaks = sum(v[j] * np.exp(-v[j + 4] * (t - v[j + 7]) ** 2) for j in (1, 2, 3))
    return [OSBORNE_2 - (v[0] * np.exp(-t * v[4]) + peaks)]


def _heart(x: Array) -> Blocks:
    """The dipole model of the heart: four complex equations p·zᵏ + q·wᵏ = σₖ."""
    a, b, c, d, t, u, v, w = _columns(x)
    first, second, blocks = (a, c), (b, d), []
    for real, imaginary in HEART.reshape(4, 2):
        blocks += [first[0] + second[0] - real, first[1] + second[1] - imaginary]
        first = first[0] * t - first[1] * v, first[0] * v + first[1] * t
        second = second[0] * u - second[1] * w, second[0] * w + second[1] * u
    return blocks


class MoreWildProblem(NamedTuple):
    """`function` is one of the 22, and `best` is the least value of f that is known."""

    function: str
    formula: Formula
    best: float


def _near(
    name: str, residuals: Callable[[Array], Blocks], x0: Sequence[float], best: float = 0
) -> dict[str, MoreWildProblem]:
    return {name: MoreWildProblem(name, Formula(np.array(x0, dtype=float), residuals), best)}


def _near_and_far(
    name: str, residuals: Callable[[Array], Blocks], x0: Sequence[float], best: float = 0
) -> dict[str, MoreWildProblem]:
    """The second starts at ten times the usual start."""
    far = _near(name, residuals, [10 * value for value in x0], best)[name]
    return _near(name, residuals, x0, best) | {f"{name}-far": far}


def _at_sizes(
    name: str, build: Callable[[int], Formula], best: dict[int, float], far: Sequence[int] = ()
) -> dict[str, MoreWildProblem]:
    found: dict[str, MoreWildProblem] = {}
    for n in best:
        x0, residuals = build(n)
        starts = _near_and_far if n in far else _near
        found |= starts(f"{name}-{n}", residuals, x0.tolist(), best[n])
    return {key: problem._replace(function=name) for key, problem in found.items()}


# In Moré and Wild's order. The minima of the linear functions are exact, and the other nonzero
# ones are the least that Levenberg–Marquardt finds.
MORE_WILD = {
    **_near_and_far("linear-full-rank", _linear_full_rank, [1] * 9, 36),
    **_near_and_far("linear-rank-1", _linear_rank_one, [1] * 7, 595 / 71),
    **_near_and_far("linear-rank-1-zero-edges", _linear_with_zero_edges, [1] * 7, 662 / 67),
    **_near_and_far("rosenbrock", _rosenbrock, [-1.2, 1]),
    **_near_and_far("helical-valley", _helical_valley, [-1, 0, 0]),
    **_near_and_far("powell-singular", _powell_singular, [3, -1, 0, 1]),
    **_near_and_far("freudenstein-roth", _freudenstein_roth, [0.5, -2]),
    **_near_and_far("bard", _bard, [1, 1, 1], 0.008214877306579),
    **_near("kowalik-osborne", _kowalik_osborne, [0.25, 0.39, 0.415, 0.39], 0.0003075056038492),
    **_near("meyer", _meyer, [0.02, 4000, 250], 87.94585517039),
    **_at_sizes(
        "watson",
        lambda n: Formula(np.full(n, 0.5), _watson),
        {6: 0.002287670053552, 9: 1.399760138095e-06, 12: 4.722381102701e-10},
        far=(6, 9, 12),
    ),
    **_near("box-3d", _box_3d, [0, 10, 20]),
    **_near("jennrich-sampson", _jennrich_sampson, [0.3, 0.4], 124.3621823556),
    **_near_and_far("brown-dennis", _brown_dennis, [25, 5, -5, -1], 85822.20162636),
    **_at_sizes(
        "chebyquad",
        chebyquad,
        {6: 0, 7: 0, 8: 0.003516873725678, 9: 0, 10: 0.004772713696375, 11: 0.002799761551866},
    ),
    **_near("brown-almost-linear", brown_almost_linear(10).residuals, [0.5] * 10),
    **_near("osborne-1", _osborne_1, [0.5, 1.5, 1, 0.01, 0.02], 5.464894697482e-05),
    **_near_and_far(
        "osborne-2", _osborne_2, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], 0.04013773629355
    ),
    **_at_sizes(
        "bdqrtic",
        banded_quartic,
        {8: 10.23897342132, 10: 18.28116175359, 11: 22.26059173488, 12: 26.27276639679},
    ),
    **_at_sizes("cube", lambda n: cube(n)._replace(x0=np.full(n, 0.5)), {5: 0, 6: 0, 8: 0}),
    **_at_sizes("mancino", mancino, {5: 0, 8: 0, 10: 0, 12: 0}, far=(5, 12)),
    **_near_and_far("heart-8", _heart, [-0.3, -0.39, 0.3, -0.344, -1.2, 2.69, 1.59, -1.5]),
}


def more_wild_problem(name: str) -> Problem:
    _, (x0, blocks), best = MORE_WILD[name]
    return Problem(
        name,
        x0,
        residuals=lambda x: np.concatenate(blocks(x), axis=1),
        vectorized=True,
        minimum=best,
    )
