import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.optimize

import stars


def run(f, x0, sigma=0.0, relative=False, seed=0, **options):
    noise = np.random.default_rng(seed)

    def fun(points):
        values = f(points)
        return values + sigma * noise.normal(size=len(points)) * (values if relative else 1)

    return stars.minimize(fun, x0, vectorized=True, rng=seed, **options)


def bowl(x):
    return np.sum((x - 1) ** 2, axis=-1)


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 7, 60])
@pytest.mark.parametrize(
    ("sigma", "relative", "per_variable", "most"),
    [(0, False, 60, 1e-5), (0.1, False, 150, 0.05), (0.1, True, 300, 1e-2)],
)
def test_it_finds_the_minimum_far_below_the_noise(n, sigma, relative, per_variable, most):
    # At n = 7 a fifth of that is ample, and the rest would go to slow restarts.
    budget = per_variable * (n + 1) // (5 if relative and n == 7 else 1)
    runs = (run(bowl, np.full(n, -2.0), sigma, relative, s, budget=budget) for s in range(3))
    # The start has 9n. Under relative noise, single runs at n = 60 end between 1e-20 and 1e-4.
    assert np.median([bowl(r.x) for r in runs]) < most


def test_small_steps_hand_back_to_gradients_when_the_noise_falls_with_f():
    runs = (run(bowl, np.full(60, -2.0), 0.1, True, seed, budget=1830) for seed in range(3))
    assert any(len({row["subspace_dim"] for row in r.history[2:]}) > 1 for r in runs)


@pytest.mark.slow
@pytest.mark.parametrize("n", [40, 120])
@pytest.mark.parametrize(("sigma", "seeded"), [(0, False), (1e-12, False), (0, True)])
def test_many_variables_with_little_noise_gain_many_digits(n, sigma, seeded):
    turn = np.linalg.qr(np.random.default_rng(n).normal(size=(n, n)))[0] * np.geomspace(1, 3, n)

    def f(x):
        return np.sum(((x - 1) @ turn) ** 2, axis=-1)

    def left(rng):
        noise = np.random.default_rng(rng)

        def fun(x, seed=0):
            return f(x) + sigma * noise.normal(size=len(x)) + np.sin(seed)

        options = {"budget": 100 * n, "seeded": seeded, "vectorized": True, "rng": rng}
        return f(stars.minimize(fun, np.zeros(n), **options).x) / f(np.zeros(n))

    # Single runs end between 1e-11 and 2e-9. A collapsed difference step leaves 1e-2.
    assert np.median([left(rng) for rng in range(3)]) < 1e-5


@pytest.mark.slow
def test_without_noise_it_stops_when_converged():
    result = run(lambda x: scipy.optimize.rosen(x.T), np.zeros(2))
    assert result.status == stars.Status.CONVERGED and result.nfev < 1500 * 3
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


def test_it_learns_the_scale_of_the_variables():
    weights = np.geomspace(1, 1e4, 200)
    result = run(lambda x: bowl((x - 1) * weights + 1), np.zeros(200), 1e-2, True, budget=20_000)
    # Usually all of them, and without rescaling under 40%.
    assert np.mean(np.abs(result.x - 1) < 0.1) > 0.5


@pytest.mark.parametrize(
    "rough",
    [lambda x: np.round(bowl(x), 2), lambda x: bowl(x) + 0.01 * np.sin(1e9 * x).mean(axis=1)],
)
def test_noise_that_is_a_fixed_function_of_x_is_noise_too(rough):
    assert bowl(run(rough, np.full(10, -2.0), budget=1000).x) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "per_variable"), [(0, 50), (1e-3, 100)])
@pytest.mark.parametrize("seed", range(4))
def test_it_reaches_optima_on_faces_and_corners(seed, sigma, per_variable):
    rng = np.random.default_rng(seed)
    n = [1, 2, 5, 20][seed % 4]
    matrix = np.eye(n) + 0.5 * rng.normal(size=(n, n)) / np.sqrt(n)
    target = matrix @ rng.uniform(-1.5, 2.5, n)
    exact = scipy.optimize.lsq_linear(matrix, target, (0, 1), method="bvls")
    x0 = [np.full(n, 0.5), np.zeros(n), rng.integers(2, size=n)][seed % 3]

    def f(x):
        return np.sum((x @ matrix.T - target) ** 2, axis=-1)

    result = run(f, x0, sigma, seed=seed, bounds=[(0, 1)] * n, budget=per_variable * (n + 1))
    assert f(result.x) - 2 * exact.cost < (20 * sigma or 1e-5)


@pytest.mark.parametrize("size", [1e-200, 1e-12, 1e12, 1e200])
def test_the_size_of_f_does_not_matter(size):
    result = run(lambda x: size * bowl(x), np.zeros(8), 1e-3 * size, budget=200)
    assert bowl(result.x) < 0.1


def test_a_function_without_a_minimum_ends_cleanly():
    result = run(lambda x: x.sum(axis=1), np.zeros(3))
    assert np.isfinite(result.x).all() and result.fun < -1e6


def test_the_history_is_in_the_users_units_and_names_events():
    def f(x):
        return np.sum(np.cos(x / 1000) + (x / 1e4) ** 2, axis=-1)

    points = [np.array([1000.0, 2000])]
    result = run(f, points[0], x_scale=1000, budget=600, callback=lambda r: points.append(r.x))
    history = pd.DataFrame(result.history)
    np.testing.assert_allclose(
        history.step, np.linalg.norm(np.diff(points, axis=0), axis=1), atol=1e-9
    )
    assert 100 < history.radius[1] < 1000
    assert {"start", "restart", "final estimate"} <= set(history.event)


def test_a_small_problem_gets_a_step_for_every_evaluation_or_two():
    history = pd.DataFrame(
        run(lambda x: scipy.optimize.rosen(x.T), np.zeros(8), budget=120).history
    )
    assert history.nfev[history.fun < 7].iloc[0] <= 2 * 8 + 5
    assert history.nfev.diff()[2:].mean() < 2.1


@pytest.mark.parametrize(
    "options",
    [
        {"subspace_dim": 2},
        {"max_subspace_dim": 3},
        {"samples": 3, "max_samples": 4},
        {"initial_radius": 0.1},
    ],
)
def test_the_options_are_honoured(options):
    result = run(bowl, np.zeros(6), 0.01, budget=500, **options)
    history = pd.DataFrame(result.history)[:-1]
    assert bowl(result.x) < 0.3
    assert history.subspace_dim[0] == options.get(
        "subspace_dim", options.get("max_subspace_dim", 6)
    )
    assert history.subspace_dim.max() == options.get("max_subspace_dim", 6)
    assert history.samples.between(
        options.get("samples", 1), options.get("max_samples", 1500)
    ).all()
    assert history.radius[0] == pytest.approx(options.get("initial_radius", history.radius[0]))


@pytest.mark.parametrize("n", [6, 40])
def test_the_first_probes_have_the_length_of_fd_step(n):
    optimizer = stars.Optimizer(np.zeros(n), fd_step=0.01, rng=0)
    optimizer.tell(bowl(optimizer.ask()))
    assert np.isclose(np.linalg.norm(optimizer.ask(), axis=1), 0.01).sum() >= 6


def test_memory_caps_the_axes_of_the_metric():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 40)))[0] * np.geomspace(1, 3, 40)
    for memory in (2, 5):
        result = run(lambda x: bowl(x @ turn), np.zeros(40), budget=1000, memory=memory)
        assert len(result.optimizer._run.algorithm.state.method.metric.axes) == memory


@pytest.mark.slow
def test_ten_thousand_variables_need_no_square_matrix(monkeypatch):
    # The table of evaluations has a limit of its own.
    monkeypatch.setattr("stars.library.logbook.MOST_NUMBERS", 2**18)
    tracemalloc.start()
    result = run(bowl, np.zeros(10_000), 1e-3, budget=6000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000**2 / 10
    assert bowl(result.x) < 8000


@pytest.mark.parametrize("width", [1e-6, 1e4])
def test_the_width_of_the_box_does_not_matter(width):
    def f(x):
        return np.sum((x / width - 0.3) ** 2, axis=-1)

    result = run(f, np.zeros(6), 1e-3, bounds=[(-width, width)] * 6, budget=300)
    assert f(result.x) < 0.05


@pytest.mark.parametrize("budget", [30, 100, 300])
def test_an_optimal_start_in_a_corner_is_not_given_up(budget):
    weights = np.geomspace(1, 1e3, 20)
    result = run(lambda x: x @ weights, np.zeros(20), 0.01, bounds=[(0, 1)] * 20, budget=budget)
    assert result.x @ weights < 0.1


@pytest.mark.slow
def test_a_start_close_to_a_forbidden_region_is_no_dead_end():
    result = run(
        lambda x: np.where(x.min(axis=1) < 0, np.nan, bowl(x)), np.full(30, 0.01), budget=1500
    )
    assert bowl(result.x) < 0.1


def test_it_slides_along_a_forbidden_region():
    def f(x):
        return np.where(x[:, 0] > 0, np.nan, bowl(x))

    assert bowl(run(f, -np.ones(10), 1e-3, budget=800).x) - 1 < 0.1 * 39


def test_it_finds_a_well_much_narrower_than_its_first_step():
    def f(x):
        return 1 - np.exp(-np.mean((x - 300) ** 2, axis=-1))

    assert f(run(f, np.full(5, 300.7), 1e-3, budget=600).x) < 0.05


@pytest.mark.slow
def test_spare_budget_finds_a_better_basin_without_risking_the_incumbent():
    def tilted_double_wells(x):
        return np.sum((x * x - 1) ** 2 + 0.3 * x + 1, axis=-1)

    values = []
    result = run(
        tilted_double_wells,
        np.ones(4),
        1e-3,
        budget=4000,
        callback=lambda r: values.append(tilted_double_wells(r.x)),
    )
    assert (result.x < 0).any()
    assert np.max(values - np.minimum.accumulate(values)) < 0.2
