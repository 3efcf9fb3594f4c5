"""Objectives that mislead a solver. Each figure is the true value at the returned point.

A fault leaves a good part of the gap, so these bounds are gross. The studies judge finer.
"""

import itertools

import numpy as np
import pytest

import stars

SEEDS = range(3)
UNITS = np.array([2e-9, 3, 5e5])


def g(x):
    return np.sum((x - 1) ** 2, axis=-1)


def results(noisy, x0, budget, seeds=SEEDS, **options):
    """`noisy(points, rng, calls)` gives the samples; `calls` counts them."""
    for seed in seeds:
        rng, calls = np.random.default_rng(100 + seed), itertools.count()

        def fun(x, rng=rng, calls=calls):
            return noisy(x, rng, np.fromiter(calls, float, len(x)))

        yield stars.minimize(fun, x0, budget=budget, rng=seed, vectorized=True, **options)


def reached(noisy, x0, budget, truth=g, **options):
    """The median, so that no single run decides."""
    return np.median([truth(result.x) for result in results(noisy, x0, budget, **options)])


def normal(x, rng):
    return rng.normal(size=len(x))


@pytest.mark.slow
def test_a_larger_budget_gives_a_better_answer_at_the_noise_floor():
    def noisy(x, rng, _):
        return g(x) + normal(x, rng)

    small, large = (reached(noisy, np.zeros(5), budget) for budget in (60, 3000))
    assert large < small and large < 0.1


def test_cauchy_outliers():
    def noisy(x, rng, _):
        wild = (rng.random(len(x)) < 0.2) * rng.standard_cauchy(len(x))
        return g(x) + 0.001 * normal(x, rng) + wild

    # Over a tenth of the runs are misled, so a median of few would often fail.
    assert sum(g(result.x) < 1e-2 for result in results(noisy, np.zeros(5), 600, range(12))) >= 4


def test_a_constant_under_multiplicative_noise():
    values = reached(lambda x, rng, _: 80 + g(x) * (1 + 0.01 * normal(x, rng)), np.zeros(5), 150)
    assert values < 1e-6


@pytest.mark.parametrize("n", [3, 40])
@pytest.mark.parametrize(("shift", "factor"), [(80, 1), (-1e4, 1), (0, 1e-30), (5e20, 3e20)])
def test_shifting_and_scaling_f_changes_nothing_but_rounding(n, shift, factor):
    def path(shift, factor):
        points = []

        def noisy(x, rng, _):
            points.extend(x)
            return shift + factor * (g(x) + np.cosh(x[:, 0]) + 0.05 * normal(x, rng))

        next(results(noisy, np.zeros(n), 12 * n))
        return np.array(points)

    np.testing.assert_allclose(path(shift, factor), path(0, 1), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [1e10, np.nan])
@pytest.mark.parametrize(("n", "budget"), [(5, 200), (50, 2000)])
def test_penalties_at_random(penalty, n, budget):
    def noisy(x, rng, _):
        return np.where(rng.random(len(x)) < 0.05, penalty, g(x) + 0.01 * normal(x, rng))

    assert reached(noisy, np.zeros(n), budget) < 0.02 * n


def test_a_wall_of_penalties_beside_the_start():
    def noisy(x, rng, _):
        return np.where(x.min(axis=1) < 0, 1e10, g(x) + 0.01 * normal(x, rng))

    assert reached(noisy, np.full(5, 0.1), 300) < 0.2


def test_severe_lognormal_noise():
    def noisy(x, rng, _):
        return (1 + g(x)) * np.exp(normal(x, rng) - 0.5)

    assert reached(noisy, [0, 0], 500, seeds=range(7)) < 1


def test_values_of_0_and_1():
    def chance(x):
        return 1 - 0.8 * np.exp(-g(x) / 4)

    def noisy(x, rng, _):
        return 1.0 * (rng.random(len(x)) < chance(x))

    # From 0.62 at the start, to 0.2 at best.
    assert reached(noisy, np.zeros(3), 2000, chance, bounds=[(-3, 3)] * 3) < 0.4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "noisy", "budget"),
    [
        (lambda x: x[0] ** 2, lambda x, rng, _: 1.0 * (rng.random(len(x)) < x[:, 0] ** 2), 300),
        (lambda x: x[0] ** 2, lambda x, rng, _: 1.0 * (rng.random(len(x)) < x[:, 0] ** 2), 30),
        (g, lambda x, rng, _: g(x) + 0.1 * normal(x, rng), 6),
        (g, lambda x, rng, _: g(x) + 0.1 * normal(x, rng), 25),
        (g, lambda x, rng, _: g(x) + 0.1 * (rng.exponential(size=len(x)) - 1), 60),
    ],
)
def test_two_standard_errors_cover_the_truth(truth, noisy, budget):
    runs = results(noisy, [0.7], budget, range(8 if budget > 100 else 20), bounds=[(-1, 1)])
    # benchmarks/answers.py measures the rate. An error of 0 covers in none.
    assert np.mean([abs(r.fun - truth(r.x)) <= 2 * r.fun_stderr for r in runs]) > 0.6


@pytest.mark.parametrize("bounds", [None, [(0, None)] * 3])
def test_mixed_units_need_no_scale(bounds):
    def noisy(x, rng, _):
        return g(x / UNITS) + 0.01 * normal(x, rng)

    values = reached(noisy, [1e-9, 1, 1e6], 200, lambda x: g(x / UNITS), bounds=bounds)
    assert values < 0.1


@pytest.mark.parametrize("x0", [[1e-9], [1e-9, 1]])
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_a_tiny_start_is_no_tiny_scale(x0, sigma):
    values = reached(
        lambda x, rng, _: g(x / 3) + sigma * normal(x, rng), x0, 100, lambda x: g(x / 3)
    )
    assert values < 0.1


def test_a_rig_that_warms_up():
    def noisy(x, rng, calls):
        return g(x) + 10 * (1 - np.exp(-calls / 100)) + 0.01 * normal(x, rng)

    assert reached(noisy, np.zeros(3), 1000) < 0.3


def test_rosenbrock_without_noise():
    def rosenbrock(x):
        return 100 * (x[..., 1] - x[..., 0] ** 2) ** 2 + (1 - x[..., 0]) ** 2

    assert reached(lambda x, *_: rosenbrock(x), [-1.2, 1], 150, rosenbrock) < 1e-4


@pytest.mark.parametrize("budget", [1, 2, 3, 7, 30, 150])
@pytest.mark.parametrize("n", [1, 4, 40])
@pytest.mark.parametrize(
    "f", [lambda x: np.abs(x - 1).max(axis=-1), lambda x: g(x) + np.sin(7 * x).sum(axis=-1)]
)
def test_without_noise_it_returns_its_best_sample(f, n, budget):
    seen = []
    [result] = results(lambda x, *_: seen.extend(f(x)) or f(x), np.zeros(n), budget, [0])
    assert f(result.x) == min(seen) == pytest.approx(result.fun, rel=1e-14, abs=0)


@pytest.mark.slow
def test_skewed_noise_does_not_move_the_optimum():
    def noisy(x, rng, _):
        return g(x) + (1 + 2 * x[:, 0]) * (rng.exponential(size=len(x)) - 1)

    bounds = [(0, 3), (None, None)]
    # The median of the samples is least at 1.3.
    found = reached(noisy, [0, 0], 6000, lambda x: x[0], bounds=bounds, seeds=range(7))
    assert found < 1.2


@pytest.mark.slow
@pytest.mark.parametrize(("n", "budget"), [(2, 40), (6, 400), (40, 1500)])
def test_at_the_optimum_it_says_that_it_found_nothing(n, budget):
    runs = list(results(lambda x, rng, _: g(x) + normal(x, rng), np.ones(n), budget, range(8)))
    stayed = [run for run in runs if (run.x == 1).all()]
    assert len(stayed) >= 3 and all("no improvement" in run.message for run in stayed)


@pytest.mark.slow
@pytest.mark.parametrize("n", [6, 40])
def test_it_does_not_run_away_on_a_periodic_function(n):
    furthest = []

    def noisy(x, rng, _):
        furthest.append(np.abs(x).max())
        return -np.cos(x - 0.8).mean(axis=1) + 0.05 * normal(x, rng)

    values = reached(noisy, np.zeros(n), 100 * n, lambda x: -np.cos(x - 0.8).mean())
    assert values < -0.85 and max(furthest) < 100
