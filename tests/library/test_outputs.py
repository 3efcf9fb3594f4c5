"""Objectives with several outputs: limits on noisy ones, and residuals."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from library_helpers import assert_same, bowl
from scipy.optimize import LinearConstraint

import stars
from stars import StarsError, Status
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.regression.merit import OutputsMerit
from stars.solver.adaptive.regression.output_models import OutputModels, SharedVariances

LOAD = {"objective": "cost", "limits": {"load": (None, 1)}}
TIMES = np.linspace(0, 2, 14)


def plant(x, seed=None, sigma=0.05):
    """At its best at (0.5, 0.5), where the cost is 0.5 and the load at its limit."""
    noise = sigma * np.random.default_rng(seed).normal(size=3)
    return {
        "cost": bowl(x) + noise[0],
        "load": x.sum() + noise[1],
        "heat": 7 + noise[2],
        "log": "ok",
    }


def unseeded(fun, key, **fixed):
    rng = np.random.default_rng(key)
    return lambda x: fun(x, rng, **fixed)


def decay(x, seed=None, sigma=0.05):
    noise = sigma * np.random.default_rng(seed).normal(size=TIMES.size)
    return x[0] * np.exp(-x[1] * TIMES) - 2 * np.exp(-1.5 * TIMES) + noise


@pytest.mark.slow
@pytest.mark.parametrize("seeded", [False, True])
def test_the_answer_backs_off_from_a_noisy_limit_and_its_errors_are_honest(seeded):
    runs = [
        stars.minimize(
            plant if seeded else unseeded(plant, k),
            [2, 3 * (k % 2) - 2],
            seeded=seeded,
            budget=100,
            rng=k,
            **LOAD,
        )
        for k in range(8)
    ]
    loads = np.array([r.x.sum() for r in runs])
    assert np.mean(loads <= 1) > 0.6 and np.median([bowl(r.x) for r in runs]) < 0.8
    assert np.mean([r.feasible and r.success for r in runs]) > 0.6
    truths = [plant(r.x, sigma=0) for r in runs]
    for name in ("cost", "load", "heat"):
        errors = [
            (r.outputs[name] - t[name]) / r.outputs_stderr[name]
            for r, t in zip(runs, truths, strict=True)
        ]
        assert np.mean(np.abs(errors) < 3) > 0.6 and np.abs(errors).max() > 0.1


def test_without_noise_it_ends_on_the_limit_but_not_beyond():
    result = stars.minimize(lambda x: plant(x, sigma=0), [3, 2], budget=60, rng=0, **LOAD)
    assert 1 - 1e-6 < result.x.sum() <= 1 and result.fun == pytest.approx(0.5, abs=1e-6)
    assert result.outputs | {"log": "ok"} == plant(result.x, sigma=0)
    assert result.outputs_stderr == {"cost": 0, "load": 0, "heat": 0}


@pytest.mark.slow
def test_a_limit_on_a_probability():
    def run(k, unit):
        def stock(x, rng):
            return {"held": x[0], "runs out": unit * (rng.exponential() > x[0])}

        options = {"objective": "held", "limits": {"runs out": (None, 0.2 * unit)}, "budget": 300}
        return stars.minimize(unseeded(stock, k), [4], bounds=[(0, 10)], rng=k, **options)

    runs = [run(k, unit) for k, unit in enumerate([1, 0.37] * 2)]
    chances = np.exp([-r.x[0] for r in runs])
    assert 0.005 < np.median(chances) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("integers", [False, True])
def test_a_shortage_that_is_always_0_at_the_start_is_not_exact(integers):
    def stock(x, seed):
        return {"held": x[0], "short": max(np.random.default_rng(seed).normal(10, 3) - x[0], 0)}

    options = {"objective": "held", "limits": {"short": (None, 0.3)}, "bounds": [(0, 30)]}
    options |= {"integers": integers, "seeded": True, "budget": 200}
    held = np.array([stars.minimize(stock, [25], rng=k, **options).x[0] for k in range(15)])
    # The mean shortage is 0.3 at a stock of 12.7. No single sample can lie well inside that limit.
    assert 12 < np.median(held) < 19 and np.sum(held == 25) <= 3


@pytest.mark.parametrize("seeded", [False, True])
def test_a_run_that_falls_back_on_x0_without_final_samples_there_still_has_outputs(seeded):
    noise, calls = np.random.default_rng(0), []

    def plant(x, seed=None):
        """The cost jumps for the final samples, which are too few to include x0."""
        calls.append(x)
        cost = -x[0] + 0.01 * noise.normal() + 5 * (len(calls) > 37)
        return {"cost": cost, "load": x[0] + 0.01 * noise.normal(), "note": 7.0}

    result = stars.minimize(plant, [0.0], budget=40, final_samples=3, seeded=seeded, rng=0, **LOAD)
    assert result.x == [0] and result.feasible
    assert result.outputs["cost"] == result.fun and abs(result.outputs["load"]) < 0.2
    assert result.outputs_stderr["load"] < 0.2 and np.isnan(result.outputs["note"])


def test_the_last_repeats_of_a_search_that_seems_exact_also_test_the_limited_outputs():
    seen = set()

    def stock(x):
        """The shortage is 1 higher whenever a small stock is tried again."""
        is_repeat = x[0] in seen and x[0] <= 5
        seen.add(x[0])
        return {"held": x[0], "short": max(5 - x[0], 0) + is_repeat}

    options = {"objective": "held", "limits": {"short": (None, 0.3)}, "bounds": [(0, 30)]}
    result = stars.minimize(stock, [25], integers=True, budget=200, rng=0, **options)
    assert result.feasible and result.x[0] > 5


def test_equal_samples_of_a_noisy_output_put_no_infinite_price_on_its_limit():
    z, goal = np.random.default_rng(0).normal(size=(8, 2)), Goal(np.array([-np.inf]), np.ones(1))
    models = OutputModels(
        z, np.zeros((8, 1)), np.ones(8), np.arange(8), np.array([3.0]), SharedVariances(), 1
    )
    objective = SimpleNamespace(noise=SimpleNamespace(sigma=0.0), prior=SimpleNamespace(change=1.0))
    # Eight samples with σ = 3 cannot show that the output changes by much less than 1.
    assert OutputsMerit(objective, models, goal, 0.0).sizes > 0.1


@pytest.mark.slow
def test_a_rare_event_is_part_of_the_mean():
    def queue(x, rng):
        return {"cost": bowl(x), "load": x.sum() * (0.5 + 5 * (rng.random() < 0.1))}

    runs = [
        stars.minimize(unseeded(queue, k), [0, 0], budget=200, rng=k, **LOAD) for k in range(12)
    ]
    # Without the events, the load at the free minimum is 1. With them it is 2.
    assert any(r.outputs_stderr["load"] > 0 and r.x.sum() < 1.7 for r in runs)
    assert sum(not r.outputs_stderr["load"] for r in runs) <= 2
    assert sum(r.feasible and r.x.sum() > 1.5 for r in runs) <= 3


@pytest.mark.slow
def test_a_rare_event_in_the_objective_shows_in_its_error():
    def fun(x, rng):
        return bowl(x) + (rng.random() < 0.1)

    runs = [stars.minimize(unseeded(fun, k), [0, 0], budget=300, rng=k) for k in range(6)]
    assert sum(r.fun_stderr > 0 for r in runs) >= 4


def test_a_thousand_noisy_residuals_fit_well():
    def misfit(x, rng, t=np.linspace(0, 1, 1000)):  # noqa: B008
        return x[0] * np.exp(-x[1] * t) + x[2] - 2 * np.exp(-3 * t) - 0.5 + rng.normal(0, 0.1, 1000)

    result = stars.minimize(unseeded(misfit, 0), [1, 1, 0], residuals=True, budget=150, rng=0)
    assert result.x[1] == pytest.approx(3, abs=0.5)


@pytest.mark.parametrize(("offset", "most"), [(0, 40), (0.1, 300)])
def test_an_exact_fit_ends_soon_after_it_has_converged(offset, most):
    def misfit(x):
        return decay(x, sigma=0) + offset * np.cos(9 * TIMES)

    result = stars.minimize(misfit, [1, 1], residuals=True, rng=0)
    best = scipy.optimize.least_squares(misfit, [1, 1], xtol=1e-14, ftol=1e-14).x
    assert result.status == Status.CONVERGED and result.nfev < most
    assert result.x == pytest.approx(best, rel=1e-4)


@pytest.mark.slow
def test_a_steep_limit_does_not_lose_a_feasible_start():
    def beam(x, rng):
        bending = np.array([61, 37, 19, 7, 1]) @ x**-3.0
        return {"weight": x.sum() / 3.5, "bending": bending + 1e-3 * rng.normal()}

    options = {"objective": "weight", "limits": {"bending": (None, 1)}, "budget": 120}
    options["bounds"] = [(0.01, 100)] * 5
    runs = [stars.minimize(unseeded(beam, k), [5] * 5, rng=k, **options) for k in range(3)]
    # The least weight is 21.47.
    assert 21.4 < np.median([r.x.sum() for r in runs]) < 24 and any(r.feasible for r in runs)


def test_a_limit_that_cannot_be_met_is_named():
    options = {"bounds": [(1, 3)] * 2, "budget": 100, "rng": 0, "target": 100}
    result = stars.minimize(unseeded(plant, 0, sigma=0.003), [2, 2], **LOAD, **options)
    assert (result.status, result.success, result.feasible) == (Status.INFEASIBLE, False, False)
    assert result.x == pytest.approx([1, 1], abs=0.01) and result.nfev == 100
    assert float(result.message.split("load ≤ 1 is missed by ")[1][:-1]) == pytest.approx(
        1, abs=0.02
    )


def test_maximize_keeps_the_signs_of_all_outputs():
    def fun(x):
        return {"yield": 5 - bowl(x), "load": x.sum()}

    limits = {"load": (0.2, 1), "yield": (0, None)}
    result = stars.minimize(
        fun, [0, 0], objective="yield", limits=limits, maximize=True, budget=40, rng=0
    )
    assert result.outputs == pytest.approx({"yield": 4.5, "load": 1}, abs=1e-4)


def test_outputs_that_are_only_recorded_change_no_point():
    fun, options = unseeded(plant, 0), {"budget": 100, "rng": 0}
    plain = stars.minimize(lambda x: fun(x)["cost"], [0, 0], **options)
    named = stars.minimize(unseeded(plant, 0), [0, 0], objective="cost", **options)
    assert (named.x == plain.x).all() and named.fun == named.outputs["cost"] == plain.fun
    assert named.outputs["heat"] == pytest.approx(7, abs=0.1) and plain.outputs is None


@pytest.mark.slow
def test_residuals_are_averaged_before_they_are_squared():
    def scattered(x, rng):
        """The mean of the squares is least at 0.5."""
        return x * (1 + rng.normal(size=1)) - 1

    options = {"residuals": True, "budget": 600}
    runs = [stars.minimize(unseeded(scattered, k), [0.2], rng=k, **options) for k in range(3)]
    assert np.median([abs(r.x[0] - 1) for r in runs]) < 0.3
    assert np.median([r.fun for r in runs]) < 0.4


@pytest.mark.slow
def test_two_standard_errors_cover_a_sum_of_squares():
    options = {"residuals": True, "budget": 100}
    runs = [stars.minimize(unseeded(decay, k), [1, 1], rng=k, **options) for k in range(8)]
    truths = np.array([np.sum(decay(r.x, sigma=0) ** 2) for r in runs])
    gains = np.sum(decay([1, 1], sigma=0) ** 2) - truths
    assert np.median(truths) < 1e-2 and all(r.improved for r in runs)
    assert (
        np.mean([abs(r.fun - f) <= 2 * r.fun_stderr for r, f in zip(runs, truths, strict=True)])
        > 0.5
    )
    assert (
        np.mean([abs(r.gain - g) <= 2 * r.gain_stderr for r, g in zip(runs, gains, strict=True)])
        > 0.5
    )


def test_thousands_of_residuals_and_more_than_32_variables():
    matrix = np.random.default_rng(0).normal(size=(2000, 40))
    result = stars.minimize(
        lambda x: matrix @ (x - 1), np.zeros(40), residuals=True, budget=52, rng=0
    )
    assert np.abs(result.x - 1).max() < 1e-4 and result.outputs.shape == (2000,)


def everything(x, seed):
    point = np.array([x["size"], x["rate"]])
    return {"misfit": decay(point, seed), "load": point.sum() + 0.01 * np.sin(seed)}


ALL = {
    "objective": "misfit",
    "residuals": True,
    "limits": {"load": (None, 3.2)},
    "constraints": LinearConstraint([1, -1], lb=0),
    "integers": ["size"],
    "log_scale": ["rate"],
    "bounds": {"size": (0, 9)},
    "seeded": True,
    "batch_size": 4,
    "budget": 80,
    "rng": 0,
}
START = {"size": 5, "rate": 0.3}


@pytest.mark.slow
def test_all_combine_and_neither_workers_nor_order_nor_saving_change_the_run(tmp_path):
    whole = stars.minimize(everything, START, **ALL)
    assert whole.x == pytest.approx({"size": 2, "rate": 1.15}, abs=0.05) and whole.feasible
    assert_same(stars.minimize(everything, START, workers=2, **ALL), whole)

    def columns(x, seed):
        values = [everything({k: v[i] for k, v in x.items()}, s) for i, s in enumerate(seed)]
        return {name: np.array([value[name] for value in values]) for name in values[0]}

    with ThreadPoolExecutor(2) as pool:
        assert_same(stars.minimize(columns, START, vectorized=True, workers=pool, **ALL), whole)

    optimizer = stars.Optimizer(START, **ALL)
    while not optimizer.done:
        values = list(map(everything, optimizer.ask(), optimizer.seeds))
        optimizer.tell(values[-1], len(values) - 1)
        optimizer.save(tmp_path / "run")
        optimizer = pickle.loads(pickle.dumps(stars.Optimizer.load(tmp_path / "run")))
        if values[:-1]:
            optimizer.tell(values[:-1])
    assert_same(optimizer.result, whole)


@pytest.mark.slow
def test_another_revision_goes_on_from_the_samples(tmp_path, monkeypatch):
    first = stars.minimize(everything, START, **ALL, checkpoint=tmp_path / "run")
    monkeypatch.setattr("stars.solver.adaptive.algorithm.AdaptiveAlgorithm.revision", 99)
    np.testing.assert_equal(stars.Optimizer.load(tmp_path / "run").result.outputs, first.outputs)
    later = stars.resume(everything, tmp_path / "run", budget=160)
    assert later.x == pytest.approx({"size": 2, "rate": 1.15}, abs=0.05) and later.nfev == 160


def test_known_values_spare_the_first_probes():
    points = np.random.default_rng(0).uniform(-1, 2, (30, 2))
    known = points, [plant(x, sigma=0) for x in points]
    result = stars.minimize(
        lambda x: plant(x, sigma=0), [-1, -1], known=known, budget=8, rng=0, **LOAD
    )
    assert result.feasible and result.fun < 0.51


@pytest.mark.parametrize(
    ("fun", "options", "wrong", "message"),
    [
        (plant, LOAD, {"cost": 1.0, "lode": 2.0}, "'load'. Did you mean 'lode'"),
        (plant, LOAD, {"cost": [1.0, 2.0], "load": 2.0}, "'cost' must be one number"),
        (plant, LOAD, 1.0, "a dict of outputs"),
        (decay, {"residuals": True}, np.ones(13), "13 residuals after 14"),
        (decay, {"residuals": True}, None, "real numbers"),
    ],
)
def test_a_wrong_value_is_named_and_loses_nothing(fun, options, wrong, message):
    calls, options = [], options | {"seeded": True, "budget": 30, "rng": 0}

    def breaking(x, seed):
        calls.append(x)
        return wrong if len(calls) == 5 else fun(x, seed)

    with pytest.raises(StarsError, match=message) as caught:
        stars.minimize(breaking, [1, 1], **options)
    assert caught.value.result.nfev == 4
    assert_same(
        stars.resume(fun, caught.value.result.optimizer), stars.minimize(fun, [1, 1], **options)
    )


def test_failed_samples_are_left_out_from_the_first_on():
    def flaky(x, seed):
        calls.append(x)
        if len(calls) % 9 in (1, 2):
            return np.nan if len(calls) % 2 else plant(x) | {"load": np.inf}
        return plant(x, seed, 0.01)

    calls = []
    result = stars.minimize(flaky, [0, 0], seeded=True, budget=150, rng=0, **LOAD)
    assert result.nbad == 34 and result.feasible and bowl(result.x) < 0.7


@pytest.mark.parametrize("budget", range(1, 9))
def test_tiny_budgets(budget):
    result = stars.minimize(everything, START, **ALL | {"budget": budget, "batch_size": 1})
    assert result.nfev == budget and np.isfinite(result.fun)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": {"load": (0, 1)}}, "limits need objective"),
        (LOAD | {"limits": {"load": 5}}, r"limits\['load'\] must be \(low, high\)"),
        (LOAD | {"algorithm": "paper"}, "does not support limits, objective"),
        ({"residuals": True, "maximize": True}, "maximize"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(StarsError, match=message):
        stars.Optimizer([0, 0], **options)


def test_the_models_are_the_textbook_gaussian_process():
    rng = np.random.default_rng(0)
    z, at, sigmas = rng.normal(size=(30, 3)), rng.normal(size=(4, 3)), np.array([0.3, 0.01])
    values = np.column_stack([np.sin(z).sum(axis=1), bowl(z)]) + sigmas * rng.normal(size=(30, 2))
    models = OutputModels(
        z, values, np.ones(30), np.arange(30), sigmas, SharedVariances(roughness=0.1)
    )

    both = np.vstack([z, at])
    inner, squares = both @ both.T, (both**2).sum(axis=1)
    kernel = (
        (inner**2 + 0.1 * inner**3) / 3**0.5 + both**2 @ (both**2).T + np.outer(squares, squares)
    )
    kernel += np.diag(0.01 * squares**3 * (1 + 0.1 * squares))
    for j in range(2):
        full = models.scales[j] * kernel + 1e5 * (1 + inner)
        gain = np.linalg.solve(full[:30, :30] + models.sigmas[j] ** 2 * np.eye(30), full[:30, 30:])
        variances = np.diag(full[30:, 30:] - full[30:, :30] @ gain)
        assert models.means(at)[:, j] == pytest.approx(values[:, j] @ gain, abs=1e-3)
        assert models.errors(at)[:, j] == pytest.approx(np.sqrt(variances), rel=1e-2)
    slopes = (models.means(at[0] + 1e-6 * np.eye(3)) - models.means(at[:1])) / 1e-6
    assert models.smooth(at[0])[1] == pytest.approx(slopes, abs=1e-3)


@pytest.mark.parametrize("size", [1e6, 1e12])
def test_a_model_of_a_single_sample_keeps_its_region(size):
    noise = np.random.default_rng(0)

    def fun(x):
        return [size * (1 + noise.normal()), x[0]] if not x.any() else [np.nan] * 2

    result = stars.minimize(fun, [0, 0], residuals=True, budget=60, rng=0)
    assert result.success and not result.x.any()
