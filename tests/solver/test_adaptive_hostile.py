"""Random mixtures of awkward objectives and options. Whatever happens, the contract holds."""

import numpy as np
import pytest

import stars

SHAPES = [
    lambda x: np.sum((x - 1) ** 2, axis=1),
    lambda x: np.zeros(len(x)),
    lambda x: x.sum(axis=1),
    lambda x: -np.sum(x * x, axis=1),
    lambda x: np.exp(np.sum(x * x, axis=1) * 30),
    lambda x: np.floor(3 * x).sum(axis=1) ** 2,
    lambda x: np.sin(50 * x).sum(axis=1),
    lambda x: np.abs(x - 0.3).max(axis=1),
    lambda x: np.log(np.abs(x)).sum(axis=1),
    lambda x: (x[:, 0] - 2) ** 2,
]
NOISES = [
    lambda f, rng: f,
    lambda f, rng: f + 1e-9 * rng.normal(size=f.size),
    lambda f, rng: f + 10 * rng.normal(size=f.size),
    lambda f, rng: f * np.exp(3 * rng.normal(size=f.size)),
    lambda f, rng: f + rng.standard_cauchy(f.size) ** 3,
    lambda f, rng: 1.0 * (f > rng.normal(size=f.size)),
]
FAULTS = [
    lambda x, x0, rng: np.zeros(len(x), bool),
    lambda x, x0, rng: rng.random(len(x)) < 0.4,
    lambda x, x0, rng: x[:, 0] > x0[0],
    lambda x, x0, rng: np.abs(x - x0).max(axis=1) > 0.1,
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


@pytest.mark.slow
@pytest.mark.parametrize("case", [*range(40), 369, 1214, 2061])
def test_no_objective_breaks_the_contract(case):
    rng = np.random.default_rng(case)
    n = pick(rng, [1, 2, 5, 35])
    x0 = pick(rng, [0, 1e-8, 1, 1e6]) * rng.normal(size=n)
    shape, noise, fault = (pick(rng, kind) for kind in (SHAPES, NOISES, FAULTS))
    factor, bad = pick(rng, [1, 1, 1e-200, 1e200]), pick(rng, [np.nan, np.inf, 1e30])
    lower, upper = x0 - pick(rng, [0, 1, np.inf]), x0 + pick(rng, [1e-6, 2, np.inf])
    budget, asked = int(pick(rng, [1, 3, 12, 70, 400, 400]) * n**0.5), []

    @np.errstate(all="ignore")
    def fun(x, seed=None):
        asked.extend(x)
        values = np.where(fault(x, x0, rng), bad, factor * noise(shape(x), rng))
        # Without one good value there, the run is refused.
        return np.where((x == x0).all(axis=1) & ~np.isfinite(values), factor, values)

    result = stars.minimize(
        fun,
        x0,
        bounds=list(zip(lower, upper, strict=True)),
        budget=budget,
        rng=case,
        vectorized=True,
        seeded=pick(rng, [False, False, True]),
        batch_size=pick(rng, [1, 1, 7]),
    )
    points = np.array([*asked, result.x])
    assert np.isfinite(points).all() and (points >= lower).all() and (points <= upper).all()
    assert len(asked) == result.nfev <= budget
