"""Few evaluations, few rounds and a weak signal, within known ranges."""

import warnings

import numpy as np
import pytest
from library_helpers import Noisy, bowl

import stars

BOX = [(-2, 10)] * 3
SEEDS = range(5)


def shallow(x):
    return 0.18 * np.mean((x / 5 - 1) ** 2)


def in_rounds(fun, change=lambda values, first: values, **options):
    """The result, and the asks. `change` spoils the values of the ask from evaluation `first`."""
    optimizer, asks = stars.Optimizer(**options), []
    while not optimizer.done:
        asks.append(optimizer.ask())
        optimizer.tell(change(np.array([fun(x) for x in asks[-1]]), optimizer.nfev))
    return optimizer.result, asks


@pytest.mark.slow
def test_wide_batches_beat_random_points():
    options = {"bounds": [(-2, 5)] * 4, "budget": 300, "batch_size": 64}
    funs = [Noisy(lambda x: bowl(x - 1), 0.5, seed) for seed in range(3)]
    left = [f.f(stars.minimize(f, np.zeros(4), rng=k, **options).x) for k, f in enumerate(funs)]
    # Random points leave 1, and a local search 5.
    assert np.median(left) < 0.3


def test_six_rounds_of_eight_find_a_shallow_bowl_and_confirm_it():
    options = {"x0": np.zeros(3), "bounds": BOX, "budget": 48, "batch_size": 8}
    runs = [in_rounds(Noisy(shallow, 0.015, k), rng=k, **options) for k in SEEDS]
    assert all([*map(len, asks)] == [8] * 6 for _, asks in runs)
    assert np.median([shallow(r.x) for r, _ in runs]) < 0.18 / 8
    assert sum(r.improved and abs(r.fun - shallow(r.x)) < 3 * r.fun_stderr for r, _ in runs) >= 3


@pytest.mark.slow
def test_two_last_samples_get_the_error_that_the_run_knows():
    def fun(x, seed):
        return shallow(x) + 0.015 * np.random.default_rng([seed, *x.view(np.uint64)]).normal()

    options = {"bounds": BOX, "integers": [0], "seeded": True, "budget": 50}
    runs = [stars.minimize(fun, np.zeros(3), rng=k, **options) for k in SEEDS]
    # From the two samples alone it is 4σ.
    assert np.median([r.fun_stderr for r in runs]) < 2 * 0.015
    assert sum(r.improved for r in runs) >= 2


@pytest.mark.parametrize("final_samples", [0, 7])
def test_final_samples_sets_the_last_step(final_samples):
    result = stars.minimize(Noisy(), np.zeros(2), budget=60, final_samples=final_samples, rng=0)
    searched = [row["nfev"] for row in result.history if row["event"] != "final estimate"]
    assert (result.nfev, searched[-1]) == (60, 60 - final_samples)


def test_a_mistyped_value_is_named_and_not_returned():
    def mistyped(values, first):
        return np.where(first + np.arange(len(values)) == 11, 10 * values, values)

    options = {"x0": np.zeros(3), "bounds": BOX, "budget": 48, "batch_size": 8, "maximize": True}
    funs = [Noisy(lambda x: 0.8 - shallow(x), 0.015, k) for k in SEEDS]
    runs = [in_rounds(fun, mistyped, rng=k, **options)[0] for k, fun in enumerate(funs)]
    assert sum("evaluation 12, and left it out" in r.message and r.fun < 0.9 for r in runs) >= 4


def test_a_level_that_moves_between_batches_gets_a_warning():
    options = {"x0": np.zeros(3), "bounds": [(0, 1)] * 3, "budget": 96, "batch_size": 12, "rng": 0}
    fun = Noisy(lambda x: 4 * bowl(x + 0.4), 0.01)
    with pytest.warns(UserWarning, match="moves between batches"):
        result, _ = in_rounds(fun, lambda values, first: values + 0.3 * (first > 0), **options)
    assert result.fun_stderr > 0.1


def test_a_clear_signal_ends_in_the_local_model():
    weights = np.geomspace(1, 30, 4)
    result = stars.minimize(
        lambda x: weights @ (x - 1) ** 2, np.zeros(4), bounds=[(-3, 4)] * 4, budget=70, rng=0
    )
    assert "local model" in [row["event"] for row in result.history] and result.fun < 1e-6


@pytest.mark.parametrize("options", [{}, {"bounds": [(-100, 100)] * 2, "initial_radius": 0.1}])
def test_without_ranges_or_with_a_radius_it_begins_near_x0(options):
    _, asks = in_rounds(Noisy(), x0=np.zeros(2), budget=24, batch_size=8, rng=0, **options)
    assert np.abs(np.vstack(asks[:2])).max() < 2


@pytest.mark.parametrize(
    ("start", "reach", "first_step"),
    [(3, 100, 17.5), (0, 1000, 175), (0, 10_000, 1750), (3, 1000, 1.05), (3, 10_000, 1.05)],
)
def test_plausible_ranges_set_the_scale_unless_they_dwarf_x0_and_may_be_left(
    start, reach, first_step
):
    fun = Noisy(lambda x: bowl(x / 700), 1e-3)
    with warnings.catch_warnings(action="error"):
        result = stars.minimize(fun, [start] * 3, plausible=[(0, reach)] * 3, budget=150, rng=0)
    assert fun.f(result.x) < 0.03
    assert np.abs(fun.points[3] - start).max() == pytest.approx(first_step)


def test_a_long_run_does_not_end_in_planned_steps():
    fun = Noisy(shallow, 1.0)
    result = stars.minimize(fun, np.zeros(4), bounds=[(-2, 10)] * 4, budget=1500, rng=0)
    assert {row["subspace_dim"] for row in result.history} == {4}


def test_a_faint_signal_in_few_variables_gets_planned_steps():
    def ridge(x):
        return np.tanh(np.abs(x - 0.6).mean())

    options = {"plausible": [(-1, 1)] * 6, "budget": 500}
    runs = [stars.minimize(Noisy(ridge, 0.2, k), np.zeros(6), rng=k, **options) for k in SEEDS]
    assert sum(r.history[-2]["subspace_dim"] == 2 for r in runs) >= 3
    assert np.median([ridge(r.x) for r in runs]) < 0.7 * ridge(np.zeros(6))


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


STEEP = {
    "valley": (rosenbrock, 100),
    "cosh": (lambda x: np.sum(np.cosh(x - 1)), 30),
    "sextic": (lambda x: np.sum((x - 0.7) ** 6), 40),
    "kinked": (lambda x: np.expm1(np.abs(x + 0.5).sum()), 15),
}


@pytest.mark.parametrize(("budget", "batch_size"), [(24, 1), (48, 8), (75, 25)])
@pytest.mark.parametrize("name", STEEP)
def test_a_steep_function_in_a_wide_box_ends_no_worse_than_its_start(name, budget, batch_size):
    (f, side), x0 = STEEP[name], np.zeros(3)
    options = {"bounds": [(-side, side)] * 3, "budget": budget, "batch_size": batch_size}
    result = stars.minimize(Noisy(f, 0.01), x0, rng=0, **options)
    assert f(result.x) < f(x0) + 0.1 and result.fun == pytest.approx(f(result.x), abs=0.2)
