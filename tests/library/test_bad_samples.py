"""Failures at the start, and values too large to compute with."""

import numpy as np
import pytest
from library_helpers import Noisy, assert_same, both_algorithms, bowl, in_batches

import stars

STARTS = [{}, {"batch_size": 4}, in_batches("paper", 2), {"residuals": True}, {"integers": [0]}]


@pytest.mark.slow
@pytest.mark.parametrize("options", STARTS, ids=str)
@pytest.mark.parametrize("failures", [1, 2, 3])
def test_the_gain_is_known_although_the_first_samples_failed(options, failures):
    fun = Noisy(lambda x: bowl(x) if len(fun.points) > failures else np.nan, sigma=0)
    result = stars.minimize(fun, [0, 0], budget=40, rng=0, **options)
    assert result.improved and result.fun0 == (4 if options.get("residuals") else 2)


@pytest.mark.parametrize("options", STARTS, ids=str)
def test_ten_bad_samples_at_the_start_end_the_call_and_a_mended_objective_goes_on(options):
    broken = Noisy(lambda x: np.nan)
    with pytest.raises(ValueError, match=r"at x0 \(tries: 10\)") as raised:
        stars.minimize(broken, [0, 0], budget=80, rng=0, **options)
    assert sum(not x.any() for x in broken.points) == 10
    mended = stars.resume(bowl, raised.value.result.optimizer)
    assert mended.success and mended.improved and mended.nbad == len(broken.points)


@both_algorithms
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_the_largest_float_is_a_bad_sample(algorithm, sigma):
    def run(bad):
        fun = Noisy(lambda x: bowl(x) if len(fun.points) % 3 else bad, sigma)
        return stars.minimize(fun, [0, 0], algorithm=algorithm, budget=300, rng=0)

    assert_same(run(np.finfo(float).max), run(np.nan))


def test_the_papers_difference_step_survives_values_whose_squares_overflow():
    fun = Noisy(lambda x: 1e200 * (bowl(x) + np.sin(1e9 * x).sum()))
    stars.minimize(fun, [0, 0], algorithm="paper", budget=200, rng=0)
    assert np.isfinite(fun.points).all()


@pytest.mark.parametrize("options", [{}, {"residuals": True}, {"objective": "cost"}])
def test_none_is_told_of_nan_and_loses_nothing(options):
    optimizer = stars.Optimizer([0, 0], **options)
    count = len(optimizer.ask())
    with pytest.raises(ValueError, match="give NaN"):
        optimizer.tell([None] * count)
    optimizer.tell([np.nan] * count)
    assert optimizer.result.nbad == count


@pytest.mark.parametrize("vectorized", [False, True])
def test_residuals_that_are_cut_short_are_a_bad_sample_if_errors_are_skipped(vectorized):
    def run(failure, **options):
        one = Noisy(lambda x: np.repeat(x - 1, 3) if len(one.points) % 5 else failure, sigma=0)
        fun = (lambda points: list(map(one, points))) if vectorized else one
        options |= {"residuals": True, "vectorized": vectorized, "budget": 30, "rng": 0}
        return stars.minimize(fun, [0, 0], batch_size=3, **options)

    for short in (np.zeros(4), np.zeros(0)):
        assert_same(run(short, errors="skip"), run(np.full(6, np.nan)))
    with pytest.raises(ValueError, match=r'4 residuals after 6.*errors="skip"'):
        run(np.zeros(4))
    with pytest.raises(ValueError, match="7 residuals after 6"):
        run(np.zeros(7), errors="skip")


def test_missing_data_are_named():
    data = np.linspace(0, 1, 500)
    data[:100] = data[130] = np.nan
    with pytest.raises(ValueError, match=r"101 of the 500 .*0 to 99, 130\).*leave them out"):
        stars.minimize(lambda x: x[0] - data, [0], residuals=True)
    options = {"objective": "cost", "limits": {"wait": (0, 1)}}
    with pytest.raises(ValueError, match="'wait' was never finite"):
        stars.minimize(lambda x: {"cost": 1, "wait": np.nan}, [0], **options)
