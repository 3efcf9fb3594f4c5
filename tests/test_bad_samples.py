"""Failures at the start, and values too large to compute with."""

import numpy as np
import pytest
from library_helpers import Noisy, assert_same, both_algorithms, bowl, in_batches

import stars

STARTS = [{}, {"batch_size": 4}, in_batches("paper", 2), {"residuals": True}, {"integers": [0]}]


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
