"""The solver keeps the ground that it has gained, and finds the scale at which f changes."""

import numpy as np
import pytest
from test_adaptive_faults import g, normal, reached, results

import stars
from stars.solver.adaptive.sampling.noise import Levels


@pytest.mark.parametrize("start", [0, 10])
def test_probes_lengthen_until_f_notices(start):
    def f(x):
        return np.mean((x / 1500 - 1) ** 2, axis=-1)

    def noisy(x, rng, _):
        return f(x) + 0.02 * normal(x, rng)

    assert reached(noisy, np.full(4, start), 300, f, bounds=[(0, 5000)] * 4) < 0.1


def test_the_first_steps_lengthen_for_as_long_as_f_is_straight():
    def noisy(x, rng, _):
        return np.mean((x / 1000 - 1) ** 2, axis=-1) + 1e-3 * normal(x, rng)

    runs = results(noisy, np.zeros(5), 250, range(5))
    # f first notices steps of about 20.
    assert np.median([result.history[1]["radius"] for result in runs]) > 50


@pytest.mark.slow
def test_heavy_noise_does_not_carry_it_uphill():
    def f(x):
        return 3 * np.mean((x - 1.2) ** 2, axis=-1)

    def noisy(x, rng, _):
        return f(x) + 0.5 * normal(x, rng)

    assert reached(noisy, np.ones(20), 3000, f, bounds=[(0, 2)] * 20) < 0.12


def test_probes_shorten_for_a_narrow_peak():
    def f(x):
        return -np.exp(-2 * np.sum((x - 10.25) ** 2, axis=-1))

    def noisy(x, rng, _):
        return f(x) + 0.03 * normal(x, rng)

    # The start has −0.29, and the plateau 0.
    assert reached(noisy, np.full(10, 10), 1500, f, bounds=[(7, 13)] * 10) < -0.6


@pytest.mark.slow
def test_minibatch_training_from_zero():
    data = np.random.default_rng(0)
    rows = data.normal(size=(1000, 50))
    rows *= np.sign(rows @ data.normal(size=50))[:, None]

    def noisy(x, rng, _):
        batches = rows[rng.integers(1000, size=(len(x), 16))]
        return np.logaddexp(0, -np.einsum("kij,kj->ki", batches, x)).mean(axis=1)

    losses = reached(noisy, np.zeros(50), 5000, lambda x: np.logaddexp(0, -rows @ x).mean())
    # The start has 0.69.
    assert losses < 0.5


@pytest.mark.slow
def test_a_seed_that_holds_only_over_tiny_distances_does_no_harm():
    def fun(x, seed):
        return g(x) + 0.1 * np.random.default_rng([seed, int(1000 * np.abs(x).sum())]).normal()

    seeds = range(5)
    shared = [g(stars.minimize(fun, np.zeros(6), budget=400, seeded=True, rng=k).x) for k in seeds]
    alone = reached(lambda x, rng, _: g(x) + 0.1 * normal(x, rng), np.zeros(6), 400, seeds=seeds)
    # Over 100 seeds the ratio is 1.5. Trusting such seeds gives 40.
    assert np.median(shared) < 15 * alone


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [1e6, np.nan])
def test_a_penalty_beside_the_minimum_is_like_nan(penalty):
    def noisy(x, rng, _):
        return np.where((x > 1.1).any(axis=1), penalty, g(x) + 0.01 * normal(x, rng))

    assert reached(noisy, np.full(5, -1), 600) < 1


def test_known_points_spare_the_first_probes():
    for seed in range(5):
        points = np.random.default_rng(seed).uniform(-1, 2, (60, 5))
        result = stars.minimize(g, np.zeros(5), known=(points, g(points)), budget=12, rng=seed)
        assert g(result.x) < 0.01


def test_a_repeated_penalty_is_no_discrete_value():
    levels = Levels().after(np.random.default_rng(0).random(20))
    assert levels.after(np.full(19, 1e6)).quantum == 0
    assert levels.after(np.arange(20.0) % 2).quantum == 1


def test_a_change_of_method_keeps_the_point_on_its_bounds():
    def noisy(x, rng, _):
        return (g(x) - 0.99 * 60) * (1 + 0.2 * normal(x, rng))

    for result in results(noisy, np.full(60, -2.0), 6000, range(1), bounds=[(-5, 0)] * 60):
        dimensions = [row["subspace_dim"] for row in result.history]
        first = dimensions.index(60, dimensions.index(min(dimensions)))
        assert result.history[first + 1]["fun"] < 2 * result.history[first - 1]["fun"]


def test_noise_that_grows_with_f_is_no_sign_of_a_distant_minimum():
    def noisy(x, rng, _):
        return (x * rng.exponential(size=x.shape) + 1 / x).sum(axis=1)

    runs = results(noisy, np.full(13, 10), 250, range(5), bounds=[(0.01, None)] * 13)
    assert np.median([result.history[1]["radius"] for result in runs]) < 20
