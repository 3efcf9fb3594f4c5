"""A quick part of `make laws`: the changes that once cost several digits."""

import laws
import numpy as np
import pytest

QUICK = [
    "No noise",
    "Noise of 1e-9",
    "1 + f as float32, no noise",
    "Seeds remove all the noise",
    "x0 on the bounds",
    "The minimum at 1,000",
]


@pytest.mark.parametrize("n", [10, 40])
@pytest.mark.parametrize("name", QUICK)
def test_a_change_that_makes_a_problem_no_harder_costs_no_digits(name, n):
    # Less noise gains several digits, which one run of each shape shows.
    seeds = range(1 if "noise" in name.lower() else 2)
    after, before = (
        np.mean([laws.mean_digits(setting, shape, n, seeds) for shape in laws.SHAPES])
        for setting in laws.LAWS[name]
    )
    # Twice the margin, so that no processor's rounding decides. `make laws` is the strict check.
    assert after >= before - 2 * laws.MARGIN


def test_a_step_in_quality_is_noticed():
    assert laws.steps({3: 5.0, 10: 4.0, 32: 3.6, 33: 3.4}) == set()
    assert laws.steps({10: 4.0, 24: 2.7, 40: 3.3}) == {24}
    assert laws.steps({32: 8.0, 33: 6.4}) == {33}
