"""stars.minimize as a method of scipy.optimize.minimize."""

import numpy as np
import pytest
import scipy.optimize
from library_helpers import Noisy, assert_same, both_algorithms, bowl

import stars
from stars import Status


@both_algorithms
def test_it_is_a_method_of_scipy(algorithm):
    seen, options = [], {"algorithm": algorithm, "budget": 700, "rng": 4}
    through = scipy.optimize.minimize(
        lambda x, shift: bowl(x + shift),
        [0, 0, 0],
        args=(0.0,),
        method=stars.minimize,
        bounds=scipy.optimize.Bounds(-1, 0.5),
        callback=seen.append,
        options=options,
    )
    assert_same(through, stars.minimize(bowl, [0, 0, 0], bounds=[(-1, 0.5)] * 3, **options))
    assert np.shape(seen) == (through.nit, 3)
    with pytest.raises(ValueError, match=r"constraints\[0\] must be"):
        scipy.optimize.minimize(bowl, [0], method=stars.minimize, constraints={"type": "eq"})


@both_algorithms
def test_scipys_own_options_are_honoured(algorithm, capsys):
    def through(tol=None, **options):
        options |= {"algorithm": algorithm, "rng": 0}
        return scipy.optimize.minimize(
            Noisy(), [0, 0], method=stars.minimize, tol=tol, options=options
        )

    assert through(maxfev=70).nfev == 70 and not capsys.readouterr().out
    assert through(tol=0.01).status == Status.WITHIN_TOL
    limited = through(maxiter=4, disp=True)
    assert limited.nit == 4 and "maxiter" in limited.message
    assert f"4 iterations and {limited.nfev} evaluations" in capsys.readouterr().out


def test_as_in_scipy_only_stop_iteration_ends_the_run():
    def through(callback):
        options = {"maxfev": 40, "rng": 0}
        return scipy.optimize.minimize(
            Noisy(), [0, 0], method=stars.minimize, callback=callback, options=options
        ).status

    assert through(lambda x: True) == Status.BUDGET_SPENT
    assert through(lambda intermediate_result: next(iter([]))) == Status.STOPPED_BY_CALLBACK
