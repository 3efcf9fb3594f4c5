"""How `make laws` judges, and the laws whose breach once cost several digits."""

import laws
import numpy as np
import pytest


@pytest.mark.slow
@pytest.mark.parametrize("n", [10, 40])
@pytest.mark.parametrize("name", ["No noise", "Noise of 1e-9", "Seeds remove all the noise"])
def test_less_noise_costs_no_digits(name, n):
    after, before = (
        np.mean([laws.digits(setting, shape, n, 0) for shape in laws.SHAPES])
        for setting in laws.LAWS[name]
    )
    assert after >= before - 1


@pytest.mark.slow
@pytest.mark.parametrize("name", laws.UNBOUND_LAWS)
def test_what_never_binds_costs_no_digits(name):
    after, before = (laws.digits(setting, "ellipsoid", 6, 0) for setting in laws.UNBOUND_LAWS[name])
    # A solver without a model of this noise loses 4 to 6.
    assert after >= before - 2


def test_a_step_in_quality_is_noticed():
    assert laws.steps({3: 5.0, 10: 4.0, 32: 3.6, 33: 3.4}) == set()
    assert laws.steps({10: 4.0, 24: 2.7, 40: 3.3}) == {24}
    assert laws.steps({32: 8.0, 33: 6.4}) == {33}


@pytest.mark.parametrize(("change", "said"), [(1, 0), (-0.05, 0), (-0.4, 1), (-2, 21)])
def test_only_a_loss_to_the_baseline_fails(change, said):
    cells = [(laws.PLAIN, shape, n) for shape in laws.SHAPES for n in laws.SIZES]
    digits = np.array([4.0, 4.2, 3.8])
    baseline = {laws.name_of(cell): digits for cell in cells}
    assert len(laws.worse(dict.fromkeys(cells, digits + change), baseline)) == said
