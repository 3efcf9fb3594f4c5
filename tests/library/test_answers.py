"""A result is true however its run ends. benchmarks/answers.py measures the rates finely."""

from itertools import count, product
from types import SimpleNamespace

import answers
import numpy as np
import pytest
from library_helpers import Noisy, bowl

import stars
from stars import Status
from stars.library.estimate import Scales, estimate

KINDS = list(product(answers.NOISES, (False, True)))


@pytest.mark.slow
def test_two_standard_errors_cover_the_truth_for_each_noise_and_each_ending():
    table = {case: answers.shares(case, runs=14) for case in answers.CASES}
    groups = {key: [] for key in (*answers.NOISES, *answers.ENDINGS, False, True)}
    for case, shares in table.items():
        for key in case:
            groups[key].append(shares)
    for key, rows in groups.items():
        mean = answers.Verdicts(*np.mean(rows, axis=0))
        assert mean.covers_fun >= 0.83 and mean.covers_gain >= 0.83, (key, mean)
        assert mean.ended_so >= 0.3, (key, mean)
    assert np.mean([shares.improved for shares in groups["normal"]]) >= 0.6
    assert np.mean([shares.clearly_worse for shares in table.values()]) <= 0.03


@pytest.mark.slow
def test_pure_noise_is_seldom_improved():
    found = [answers.shares((*kind, "budget=100"), 15, answers.flat) for kind in KINDS]
    assert np.mean([shares.improved for shares in found]) <= 0.08


@pytest.mark.slow
def test_an_impossible_target_is_not_reached():
    rules = {"target": 0.45, "budget": 100}
    found = [answers.shares((*kind, "target=0.5"), 15, answers.flat, **rules) for kind in KINDS]
    assert np.mean([shares.ended_so for shares in found]) <= 0.04


@pytest.mark.slow
def test_equal_samples_of_a_coin_are_no_proof_that_there_is_no_noise():
    rng, options = np.random.default_rng(0), {"maximize": True, "target": 0.95, "budget": 100}
    runs = [stars.minimize(lambda x: rng.integers(2), [0], rng=k, **options) for k in range(100)]
    assert sum(result.status == Status.TARGET_REACHED for result in runs) <= 4
    assert all(result.fun_stderr > 0 for result in runs)


def test_a_run_within_tol_knows_its_value_that_well():
    options = {"tol": 0.02, "budget": 600}
    runs = [stars.minimize(Noisy(sigma=0.1, seed=k), [0, 0], rng=k, **options) for k in range(10)]
    within = [result for result in runs if result.status == Status.WITHIN_TOL]
    assert within and all(result.fun_stderr <= 0.02 for result in within)


@pytest.mark.slow
def test_uneven_run_times_leave_time_for_the_final_estimate(monkeypatch):
    rng, clock, noisy = np.random.default_rng(0), [0.0], Noisy(sigma=0.1)
    monkeypatch.setattr("stars.library.stopping.time", SimpleNamespace(monotonic=lambda: clock[0]))

    def fun(x):
        clock[0] += rng.exponential()
        return noisy(x)

    runs = [stars.minimize(fun, [0, 0], max_time=120, rng=k) for k in range(40)]
    assert sum(result.history[-1]["event"] == "final estimate" for result in runs) >= 32
    assert all(("no improvement" in r.message) == (not r.x.any()) for r in runs)


def shop(x, seed):
    return np.sum((x - np.random.default_rng(seed).normal(1, 0.3, size=3)) ** 2)


@pytest.mark.slow
def test_fitting_its_own_seeds_does_not_flatter_the_estimate():
    runs = [stars.minimize(shop, np.zeros(3), seeded=True, budget=100, rng=k) for k in range(60)]
    assert np.mean([abs(r.fun - bowl(r.x) - 0.27) <= 2 * r.fun_stderr for r in runs]) >= 0.8


@pytest.mark.slow
def test_fitting_its_own_seeds_is_no_improvement():
    def wave(x, seed):
        rng = np.random.default_rng(seed)
        return np.sin(rng.normal(size=3) @ x + rng.uniform(0, 2 * np.pi))

    runs = [stars.minimize(wave, np.zeros(3), seeded=True, budget=100, rng=k) for k in range(100)]
    assert sum(result.improved for result in runs) <= 10


def test_a_run_on_fixed_seeds_keeps_its_reserve():
    def scaled_by_its_seed(x, seed):
        z = np.random.default_rng(seed).normal(size=5)
        return np.sum((x - 1 - 0.3 * z[:4]) ** 2) * np.exp(z[4])

    for k in range(8):
        result = stars.minimize(scaled_by_its_seed, [3] * 4, seeded=True, budget=300, rng=k)
        search = result.history[-2]
        assert search["fun_stderr"] > 0 and result.nfev - search["nfev"] >= 5


def test_converging_on_a_few_seeds_is_no_convergence():
    options = {"seeded": True, "batch_size": 4, "budget": 200}
    runs = [stars.minimize(shop, np.zeros(3), rng=k, **options) for k in range(20)]
    assert all((result.status, result.nfev) == (Status.BUDGET_SPENT, 200) for result in runs)


@pytest.mark.slow
def test_a_gain_that_is_not_confirmed_is_still_returned():
    prices, costs, means = np.array([[9, 5], [4, 1], [20, 50]])

    def profit(stock, seed):
        demand = np.random.default_rng(seed).exponential(means)
        return prices @ np.minimum(stock, demand) - costs @ stock

    options = {"bounds": [(0, 200)] * 2, "maximize": True, "seeded": True, "budget": 90}
    runs = [stars.minimize(profit, [5, 5], rng=k, **options) for k in range(50)]
    profits = [prices @ (means * -np.expm1(-r.x / means)) - costs @ r.x for r in runs]
    # The start is worth 39, and the best stock 155.
    assert sum(value > 60 for value in profits) >= 25
    unconfirmed = [r for r in runs if (r.x != 5).any() and not r.improved]
    assert unconfirmed and all("not confirmed" in result.message for result in unconfirmed)


def test_a_search_that_is_far_surer_than_the_fresh_samples_still_ends():
    calls = count()

    def fun(x):
        return bowl(x) + (1e-13 if (k := next(calls)) < 90 else 1e150) * np.sin(k * k)

    assert stars.minimize(fun, [0, 0], budget=100, rng=0).status == Status.BUDGET_SPENT


@pytest.mark.slow
def test_wins_and_losses_on_one_seed_are_no_convergence():
    assert answers.shares(("0/1", True, "budget=100"), 20).ended_so >= 0.45


def with_rare_costs(cost, chance, sigma, seed):
    rng = np.random.default_rng(seed)
    return lambda x: bowl(x) + sigma * rng.normal() + cost * (rng.random() < chance)


@pytest.mark.slow
def test_a_rare_cost_far_above_the_noise_is_part_of_the_mean_but_a_penalty_is_not():
    def covered(cost, mean):
        funs = [with_rare_costs(cost, 0.3, 1e-3, k) for k in range(16)]
        runs = [stars.minimize(fun, [0, 0], budget=200, rng=0) for fun in funs]
        return sum(abs(r.fun - bowl(r.x) - mean) <= 2 * r.fun_stderr < 100 for r in runs)

    assert covered(50, 15) >= 8 and covered(1e10, 0) >= 8


@pytest.mark.slow
def test_a_target_is_not_reached_by_trying_until_no_rare_cost_comes():
    funs = [with_rare_costs(100, 0.2, 1e-3, k) for k in range(20)]
    runs = [stars.minimize(fun, [0, 0], budget=300, target=1, rng=0) for fun in funs]
    assert sum(result.status == Status.TARGET_REACHED for result in runs) <= 6


def test_samples_that_are_mostly_equal_do_not_hide_noise_that_the_search_saw():
    scales = Scales(gap=1e-3, noise=0.3)
    assert estimate(np.zeros(10), scales).stderr > 0.3 / 10
    assert estimate(np.arange(10) * 1e-3, scales).stderr < 0.3 / 100


@pytest.mark.slow
def test_a_run_that_saw_noise_keeps_its_reserve_although_its_error_fell_to_0():
    def reserve(seed):
        fun = with_rare_costs(1, 0.3, 0, seed)
        result = stars.minimize(lambda x: 100 + fun(x), [0, 0], budget=200, rng=0)
        return result.nfev - result.history[-2]["nfev"]

    # In one run of ten, no repeat differs.
    assert sum(reserve(seed) >= 5 for seed in range(16)) >= 8
