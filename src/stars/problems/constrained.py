"""Problems with inequality constraints: from Hock and Schittkowski, and from engineering design.

Each gives its cost and then its constraints, which hold at or below 0. A constraint is divided by
its limit or its constant term, where it has one, so that one level of noise suits them all.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stars._types import Array
from stars.problems.structured import Programme

PROGRAMMES: dict[str, Programme] = {}
ROOT2 = 2**0.5

_Formula = Callable[..., list[Array]]


def _define(
    name: str, x0: Sequence[float], best: float, bounds: Any = None
) -> Callable[[_Formula], _Formula]:
    def register(formula: _Formula) -> _Formula:
        PROGRAMMES[name] = Programme(formula, x0, best, bounds)
        return formula

    return register


@_define("HS10", [-10, 10], -1)
def _hs10(a: Array, b: Array) -> list[Array]:
    return [a - b, 3 * a**2 - 2 * a * b + b**2 - 1]


@_define("HS12", [0, 0], -30)
def _hs12(a: Array, b: Array) -> list[Array]:
    return [a**2 / 2 + b**2 - a * b - 7 * (a + b), (4 * a**2 + b**2) / 25 - 1]


@_define("HS18", [2, 2], 5, [(2, 50), (0, 50)])
def _hs18(a: Array, b: Array) -> list[Array]:
    return [a**2 / 100 + b**2, 1 - a * b / 25, 1 - (a**2 + b**2) / 25]


@_define("HS22", [2, 2], 1)
def _hs22(a: Array, b: Array) -> list[Array]:
    return [(a - 2) ** 2 + (b - 1) ** 2, (a + b) / 2 - 1, a**2 - b]


@_define("HS29", [1, 1, 1], -16 * ROOT2)
def _hs29(a: Array, b: Array, c: Array) -> list[Array]:
    return [-a * b * c, (a**2 + 2 * b**2 + 4 * c**2) / 48 - 1]


@_define("HS34", [0, 1.05, 2.9], -np.log(np.log(10)), [(0, 100), (0, 100), (0, 10)])
def _hs34(a: Array, b: Array, c: Array) -> list[Array]:
    return [-a, np.exp(a) - b, np.exp(b) - c]


@_define("HS35", [0.5] * 3, 1 / 9, [(0, None)] * 3)
def _hs35(a: Array, b: Array, c: Array) -> list[Array]:
    cost = 9 - 8 * a - 6 * b - 4 * c + 2 * a**2 + 2 * b**2 + c**2 + 2 * a * (b + c)
    return [cost, (a + b + 2 * c) / 3 - 1]


@_define("HS43", [0] * 4, -44)
def _hs43(a: Array, b: Array, c: Array, d: Array) -> list[Array]:
    return [
        a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
        (a**2 + b**2 + c**2 + d**2 + a - b + c - d) / 8 - 1,
        (a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d) / 10 - 1,
        (2 * a**2 + b**2 + c**2 + 2 * a - b - d) / 5 - 1,
    ]


@_define("HS64", [1] * 3, 6299.842427921, [(1e-5, None)] * 3)
def _hs64(a: Array, b: Array, c: Array) -> list[Array]:
    cost = 5 * a + 50_000 / a + 20 * b + 72_000 / b + 10 * c + 144_000 / c
    return [cost, 4 / a + 32 / b + 120 / c - 1]


@_define("HS65", [-4.5, 4.5, 0], 0.9535288568048, [(-4.5, 4.5), (-4.5, 4.5), (-5, 5)])
def _hs65(a: Array, b: Array, c: Array) -> list[Array]:
    return [(a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2, (a**2 + b**2 + c**2) / 48 - 1]


@_define("HS76", [0.5] * 4, -103 / 22, [(0, None)] * 4)
def _hs76(a: Array, b: Array, c: Array, d: Array) -> list[Array]:
    return [
        a**2 + b**2 / 2 + c**2 + d**2 / 2 - a * c + c * d - a - 3 * b + c - d,
        (a + 2 * b + c + d) / 5 - 1,
        (3 * a + b + 2 * c - d) / 4 - 1,
        1 - (b + 4 * c) / 1.5,
    ]


@_define("HS83", [78, 33, 27, 27, 27], -30665.53867178, [(78, 102), (33, 45), *[(27, 45)] * 3])
def _hs83(a: Array, b: Array, c: Array, d: Array, e: Array) -> list[Array]:
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return [cost, -u / 92, u / 92 - 1, 1 - v / 90, v / 110 - 1, 1 - w / 20, w / 25 - 1]


@_define("HS100", [1, 2, 0, 4, 0, 1, 1], 680.6300573744)
def _hs100(*x: Array) -> list[Array]:
    a, b, c, d, e, f, g = x
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return [
        cost + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
        (2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e) / 127 - 1,
        (7 * a + 3 * b + 10 * c**2 + d - e) / 282 - 1,
        (23 * a + b**2 + 6 * f**2 - 8 * g) / 196 - 1,
        (4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g) / 10,
    ]


@_define("HS113", [2, 3, 5, 5, 1, 2, 7, 3, 6, 10], 24.30620906818)
def _hs113(*x: Array) -> list[Array]:
    a, b, c, d, e, f, g, h, i, j = x
    cost = a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    cost += 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2 + (j - 7) ** 2
    return [
        cost + 45,
        (4 * a + 5 * b - 3 * g + 9 * h) / 105 - 1,
        (10 * a - 8 * b - 17 * g + 2 * h) / 10,
        (-8 * a + 2 * b + 5 * i - 2 * j) / 12 - 1,
        (3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d) / 120 - 1,
        (5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d) / 40 - 1,
        ((a - 8) ** 2 / 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f) / 30 - 1,
        (a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f) / 10,
        (-3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j) / 10,
    ]


@_define("cantilever", [5] * 5, 1.339956360599, [(0.01, 100)] * 5)
def _cantilever(*heights: Array) -> list[Array]:
    """The weight of five hollow sections, with a limit on the tip's deflection."""
    bending = sum(share / h**3 for share, h in zip((61, 37, 19, 7, 1), heights, strict=True))
    return [0.0624 * np.sum(heights, axis=0), np.asarray(bending) - 1]


@_define("column", [8, 0.5], 26.53132788013, [(2, 14), (0.2, 0.8)])
def _column(diameter: Array, wall: Array) -> list[Array]:
    """A tube under a load, which must neither yield nor buckle."""
    stress = 2500 / (np.pi * diameter * wall)
    buckling = np.pi**2 * 0.85e6 * (diameter**2 + wall**2) / (8 * 250**2)
    return [9.82 * diameter * wall + 2 * diameter, stress / 500 - 1, stress / buckling - 1]


@_define(
    "pressure-vessel", [2, 1, 60, 100], 5885.332773616, [*[(0.0625, 6.1875)] * 2, *[(10, 200)] * 2]
)
def _pressure_vessel(shell: Array, head: Array, radius: Array, length: Array) -> list[Array]:
    """The version whose plates come in any thickness."""
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return [
        material + shell**2 * (3.1661 * length + 19.84 * radius),
        0.0193 * radius / shell - 1,
        0.00954 * radius / head - 1,
        1 - np.pi * radius**2 * (length + 4 * radius / 3) / 1_296_000,
    ]


@_define(
    "speed-reducer",
    [3.1, 0.75, 22.5, 7.8, 7.8, 3.4, 5.25],
    2994.471066147,
    [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
)
def _speed_reducer(*x: Array) -> list[Array]:
    """Golinski's gearbox, with any number of teeth. Each shaft has a length and a diameter."""
    width, module, teeth, l1, l2, d1, d2 = x
    pitch = module * teeth
    gears = 0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    shafts = 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    return [
        gears + shafts - 1.508 * width * (d1**2 + d2**2),
        27 / (width * module * pitch) - 1,
        397.5 / (width * pitch**2) - 1,
        1.93 * l1**3 / (pitch * d1**4) - 1,
        1.93 * l2**3 / (pitch * d2**4) - 1,
        np.sqrt((745 * l1 / pitch) ** 2 + 16.9e6) / (110 * d1**3) - 1,
        np.sqrt((745 * l2 / pitch) ** 2 + 157.5e6) / (85 * d2**3) - 1,
        pitch / 40 - 1,
        5 * module / width - 1,
        width / (12 * module) - 1,
        (1.5 * d1 + 1.9) / l1 - 1,
        (1.1 * d2 + 1.9) / l2 - 1,
    ]


@_define("spring", [0.07, 0.7, 8], 0.01266523278832, [(0.05, 2), (0.25, 1.3), (2, 15)])
def _spring(wire: Array, coil: Array, turns: Array) -> list[Array]:
    """Its weight, with limits on deflection, shear stress, surge frequency and outer diameter."""
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return [
        (turns + 2) * coil * wire**2,
        1 - coil**3 * turns / (71785 * wire**4),
        shear - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


@_define("truss", [0.9, 0.9], 263.8958433765, [(0.01, 1)] * 2)
def _truss(outer: Array, middle: Array) -> list[Array]:
    """The volume of three bars, with a limit on the stress in each."""
    stiffness = ROOT2 * outer**2 + 2 * outer * middle
    return [
        100 * (2 * ROOT2 * outer + middle),
        (ROOT2 * outer + middle) / stiffness - 1,
        middle / stiffness - 1,
        1 / (outer + ROOT2 * middle) - 1,
    ]


@_define(
    "welded-beam", [0.5, 5, 8, 0.6], 1.724852308597, [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)]
)
def _welded_beam(weld: Array, seam: Array, height: Array, width: Array) -> list[Array]:
    """Its cost, with limits on shear, bending, the weld's size, deflection and buckling."""
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    arm, area = (weld + height) / 2, ROOT2 * weld * seam
    radius = np.hypot(seam / 2, arm)
    direct = load / area
    torsion = load * (span + seam / 2) * radius / (2 * area * (seam**2 / 12 + arm**2))
    shear = np.sqrt(direct**2 + direct * torsion * seam / radius + torsion**2)
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (4 * span) * np.sqrt(young / rigidity)
    return [
        1.10471 * weld**2 * seam + 0.04811 * height * width * (span + seam),
        shear / 13_600 - 1,
        6 * load * span / (width * height**2) / 30_000 - 1,
        weld / width - 1,
        4 * load * span**3 / (young * height**3 * width) / 0.25 - 1,
        1 - buckling / load,
    ]
