"""The standard errors of fitted variables."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, curve_fit

import stars

TIMES, TRUTH = np.linspace(0.1, 4, 20), np.array([2, 1.3, 0.5])
FIT = {"residuals": True, "budget": 100, "rng": 0}


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2]


DATA = decay(TRUTH) + 0.02 * np.sin(np.arange(20) ** 2)


def misfit(x):
    return decay(x) - DATA


def reference(model, start):
    return curve_fit(lambda _, *x: model(x), TIMES, DATA, start)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (misfit, {}),
        (misfit, {"log_scale": [0, 1], "x_scale": [2, 0.1, 3]}),
        (lambda x: decay(x).round(5) - DATA, {}),
        (lambda x: {"sum": sum(x), "r": misfit(x)}, {"objective": "r", "limits": {"sum": (0, 9)}}),
    ],
    ids=["plain", "scaled", "rounded", "with a loose limit"],
)
def test_without_noise_the_covariance_is_that_of_curve_fit(fun, options):
    result = stars.minimize(fun, [1, 1, 0], **FIT, **options)
    np.testing.assert_allclose(result.x_cov, reference(decay, TRUTH), rtol=0.15)
    np.testing.assert_allclose(result.x_stderr**2, result.x_cov.diagonal())
    assert "No standard error" not in result.message
    np.testing.assert_equal(pickle.loads(pickle.dumps(result.optimizer)).result.x_cov, result.x_cov)


def test_samples_far_away_as_a_restarts_do_not_blur_the_errors():
    optimizer = stars.minimize(misfit, [1, 1, 0], **FIT | {"budget": 40}).optimizer
    far = np.random.default_rng(0).uniform([3, 3, -9], [9, 9, 9], (1500, 3))
    optimizer.adopt(far, [np.sin(9 * x.sum() * TIMES) + 9 for x in far])
    np.testing.assert_allclose(optimizer.result.x_cov, reference(decay, TRUTH), rtol=0.15)


@pytest.mark.slow
def test_a_restart_that_only_swaps_two_terms_does_not_replace_the_answer():
    def misfit(x):
        return np.sin(x[0] * TIMES / 4) + np.sin(x[1] * TIMES / 4) - data

    data = np.sin(TIMES / 4) + np.sin(TIMES * 3 / 4) + 0.01 * np.cos(9 * TIMES)
    for seed in range(5):
        x = stars.minimize(misfit, [1.1, 2.9], residuals=True, budget=150, rng=seed).x
        assert x == pytest.approx([1, 3], abs=0.1)


@pytest.mark.slow
def test_a_rate_that_has_run_off_comes_back():
    def misfit(x):
        return x[0] * -np.expm1(-x[1] * (1 + 2 * TIMES)) - 300 * -np.expm1(-0.6 * (1 + 2 * TIMES))

    options = {"residuals": True, "budget": 400, "known": ([[270, 900]], [misfit([270, 900])])}
    with np.errstate(all="ignore"):
        rates = (stars.minimize(misfit, [1, 1], rng=k, **options).x[1] for k in range(12))
        assert any(np.isclose(rate, 0.6) for rate in rates)


@pytest.mark.slow
def test_the_errors_have_the_form_of_x_and_only_fits_have_any():
    named = stars.minimize(lambda x: misfit([*x.values()]), {"a": 1, "k": 1, "c": 0}, **FIT)
    column = stars.minimize(lambda x: misfit(x[:, 0]), [[1], [1], [0]], **FIT)
    assert column.x_stderr.shape == (3, 1)
    assert named.x_stderr == dict(zip("akc", column.x_stderr[:, 0], strict=True))
    assert f"± {named.x_stderr['k']:.2g}" in str(named)
    plain = stars.minimize(sum, [0], budget=3)
    assert plain.x_stderr is plain.x_cov is None


@pytest.mark.slow
@pytest.mark.parametrize("seeded", [False, True])
def test_the_errors_hold_the_simulations_noise(seeded):
    """The data are exact, so their scatter alone would give errors near 0."""
    luck, scores = np.random.default_rng(0), []

    def simulated(x, seed=None):
        draws = (np.random.default_rng(seed) if seeded else luck).normal(size=20)
        return decay(x) + 0.03 * draws.cumsum() - decay(TRUTH)

    for rng in range(6):
        result = stars.minimize(simulated, [1, 1, 0], **FIT | {"rng": rng, "seeded": seeded})
        scores += [*np.abs(result.x - TRUTH) / result.x_stderr]
    assert 0.1 < np.nanmedian(scores) < 2 and np.isnan(scores).mean() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "level", "reason"),
    [
        ({"bounds": [None, None, (None, 0.4)]}, 0.4, "a bound"),
        ({"bounds": [None, None, (0, 0)]}, 0, "fixed by its bounds"),
        ({"step": [None, None, 0.5]}, 0.5, "steps"),
        ({"constraints": LinearConstraint([0, 0, 2], ub=0.8)}, 0.4, r"held by constraints[0]"),
    ],
)
def test_a_variable_that_is_held_has_no_error_and_the_others_have_theirs(options, level, reason):
    result = stars.minimize(misfit, [1, 1, 0], **FIT | {"budget": 150}, **options)
    assert "No standard error for x[2]: " in result.message and reason in result.message
    assert np.isnan([result.x_stderr[2], *result.x_cov[2], *result.x_cov[:, 2]]).all()
    expected = reference(lambda x: decay([*x, level]), TRUTH[:2])
    np.testing.assert_allclose(result.x_cov[:2, :2], expected, rtol=0.2)


def test_samples_that_slide_along_a_constraint_do_not_pass_for_no_effect():
    random, best = np.random.default_rng(0), np.array([2.00896, 1.07916, 0.4 - 1e-12])
    points = np.vstack([best, best + [1e-2, 1e-2, 1e-14] * random.normal(size=(30, 3))])
    held = LinearConstraint([0, 0, 2], ub=0.8)
    optimizer = stars.minimize(misfit, best, constraints=held, **FIT | {"budget": 2}).optimizer
    optimizer.adopt(points, [misfit(x) for x in points])
    assert "x[2]: held by constraints[0]" in optimizer.result.message


@pytest.mark.slow
def test_an_equality_leaves_errors_along_it():
    result = stars.minimize(
        misfit, [1, 1, 1.5], constraints=LinearConstraint([1, 0, 1], 2.5, 2.5), **FIT
    )
    expected = reference(lambda x: decay([*x, 2.5 - x[0]]), TRUTH[:2])
    np.testing.assert_allclose(result.x_stderr**2, expected.diagonal()[[0, 1, 0]], rtol=0.15)


def test_a_limit_that_binds_leaves_no_false_error():
    options = {"objective": "r", "limits": {"sum": (None, 3)}}
    result = stars.minimize(lambda x: {"sum": sum(x), "r": misfit(x)}, [1, 1, 0], **FIT, **options)
    assert np.isnan(result.x_stderr).all() and "held by the limit on 'sum'" in result.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "lacking", "reason"),
    [
        (lambda x: x["a"], ["b"], "'b': no effect"),
        # As a rate that is so high that its process is over before the first measurement.
        (lambda x: x["a"] * -np.expm1(-20 - x["b"] ** 2), ["b"], "'b': no effect"),
        (lambda x: x["a"] * x["b"], ["a", "b"], "'a', 'b': the residuals do not tell"),
    ],
)
def test_what_the_data_do_not_determine_is_named(size, lacking, reason):
    start = {"a": 1, "b": 3, "k": 1, "c": 0}
    result = stars.minimize(lambda x: misfit([size(x), x["k"], x["c"]]), start, **FIT)
    assert [name for name, error in result.x_stderr.items() if np.isnan(error)] == lacking
    assert reason in result.message
    assert result.x_stderr["k"] == pytest.approx(reference(decay, TRUTH)[1, 1] ** 0.5, rel=0.5)


@pytest.mark.parametrize(
    ("fun", "x0", "budget", "reason"),
    [
        (lambda x: x - 1, [0, 0], 20, "more residuals than variables"),
        (misfit, [1, 1, 0], 2, "too few"),
        (lambda x: np.r_[x, 1], np.zeros(201), 2, "195 more: over 200 variables"),
    ],
)
def test_a_fit_that_can_have_no_errors_says_why(fun, x0, budget, reason):
    result = stars.minimize(fun, x0, **FIT | {"budget": budget})
    assert np.isnan(result.x_stderr).all() and reason in result.message


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_absolute_sigma_takes_the_errors_from_the_datas_own(unit, tmp_path):
    sigma = unit * np.linspace(0.05, 0.2, 20)
    result = stars.minimize(lambda x: misfit(x) / sigma, [1, 1, 0], absolute_sigma=True, **FIT)
    expected = curve_fit(lambda _, *x: decay(x), TIMES, DATA, TRUTH, sigma, absolute_sigma=True)
    np.testing.assert_allclose(result.x_cov, expected[1], rtol=0.15)
    result.optimizer.save(tmp_path / "fit")
    np.testing.assert_equal(stars.Optimizer.load(tmp_path / "fit").result.x_cov, result.x_cov)


def test_absolute_sigma_needs_residuals_but_none_to_spare():
    result = stars.minimize(lambda x: (x - 1) / [0.1, 3], [0, 0], absolute_sigma=True, **FIT)
    assert result.x_stderr == pytest.approx([0.1, 3], rel=0.01)
    with pytest.raises(stars.StarsError, match=r"absolute_sigma.*residuals=True"):
        stars.minimize(sum, [0], absolute_sigma=True)


@pytest.mark.parametrize("used", [np.arange(20) % 4 == 0, TIMES < 2, np.arange(20) % 2 == 1])
def test_data_with_a_weight_of_0_add_no_degree_of_freedom(used):
    weighted = stars.minimize(lambda x: used * misfit(x), [1, 1, 0], **FIT)
    covariance = curve_fit(lambda _, *x: decay(x)[used], TIMES[used], DATA[used], TRUTH)[1]
    assert weighted.x_stderr == pytest.approx(covariance.diagonal() ** 0.5, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "held",
    [{"bounds": [None, None, (None, 0.4)]}, {"constraints": LinearConstraint([0, 0, 1], ub=0.4)}],
)
def test_a_variable_that_is_held_takes_no_degree_of_freedom(held):
    result = stars.minimize(lambda x: misfit(x)[::5], [1, 1, 0], **FIT | {"budget": 150}, **held)
    covariance = curve_fit(lambda _, *x: decay([*x, 0.4])[::5], TIMES[::5], DATA[::5], TRUTH[:2])[1]
    # With one degree of freedom for the two, they would be 41% larger.
    assert result.x_stderr[:2] == pytest.approx(covariance.diagonal() ** 0.5, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("index", [None, [f"day {k}" for k in range(20)], [7, 3] * 10])
def test_residuals_may_be_a_pandas_series_or_frame(index):
    def series(x):
        return pd.Series(misfit(x), index)

    def frame(points):
        return pd.DataFrame([misfit(x) for x in points], columns=index)

    options = FIT | {"budget": 15}
    expected = stars.minimize(misfit, [1, 1, 0], **options).x
    assert (stars.minimize(series, [1, 1, 0], **options).x == expected).all()
    assert (stars.minimize(frame, [1, 1, 0], vectorized=True, **options).x == expected).all()
    optimizer = stars.Optimizer([1, 1, 0], **options)
    while not optimizer.done:
        optimizer.tell([series(x) for x in optimizer.ask()])
    assert (optimizer.x == expected).all()


@pytest.mark.slow
def test_a_programs_calibration_shows_errors_and_correlations(real_project):
    project = real_project
    project.program(
        'awk -v a="$1" -v b="$2" \'BEGIN { for (t = 0; t < 6; t++) '
        'printf "y%d = %.12g\\n", t, a + b * t }\'; exit'
    )
    times, data = np.arange(6), [1.1, 2.9, 5.2, 6.8, 9.1, 10.9]
    outputs = {f"y{t}": {"match": y, "scale": 3} for t, y in enumerate(data)}
    variables = {"a": 0, "b": 0, "<n>": {"start": 1, "low": 1, "high": 1}}
    answer = project.run(
        command=["./sim.sh", "{a}", "{b}", "{<n>}"], variables=variables, outputs=outputs
    )
    covariance = np.polyfit(times, data, 1, cov=True)[1]
    slope, level = np.sqrt(covariance.diagonal())
    expected = {"a": pytest.approx(level, rel=0.05), "b": pytest.approx(slope, rel=0.05)}
    assert answer["x_stderr"] == expected | {"<n>": None}
    correlation = pytest.approx(covariance[0, 1] / slope / level, abs=0.02)
    assert answer["x_correlation"]["a"] == {"a": pytest.approx(1), "b": correlation, "<n>": None}
    error, report = f"{answer['x_stderr']['b']:.2g}", (project.out / "report.html").read_text()
    assert f"± {error}" in project.said and f"<td>{error}</td>" in report and "<td>−0.8" in report
    assert "No standard error for '<n>'" in answer["message"] and "<n>" not in report

    # The same folder, without a further evaluation.
    again = project.run(
        command=["./sim.sh", "{a}", "{b}", "{<n>}"],
        variables=variables,
        outputs=outputs,
        absolute_sigma=True,
    )
    unscaled = np.polyfit(times, data, 1, cov="unscaled")[1]
    assert again["x_stderr"]["b"] == pytest.approx(3 * unscaled[0, 0] ** 0.5, rel=0.05)
    assert again["nfev"] == answer["nfev"]
