"""Plausible ranges, and a start that is taken from them."""

import pickle

import numpy as np
import pytest
from library_helpers import assert_same, both_algorithms, bowl
from scipy.optimize import Bounds

import stars
from stars.library.variables import Variables

INF = np.inf


@both_algorithms
@pytest.mark.parametrize("key", ["plausible", "bounds"])
@pytest.mark.parametrize(
    ("ranges", "middle"),
    [
        ([(0, 4)], [2]),
        ([(0, 4), (-3, 1)], [2, -1]),
        (([0, 0], [4, 4]), [2, 2]),
        (([0, 1, 2], 4), [2, 2.5, 3]),
        (np.array([(0, 4)] * 3), [2, 2, 2]),
        (Bounds([0, -3], [4, 1]), [2, -1]),
        ({"b": (0, 4), "a": (-3, 1)}, {"b": 2, "a": -1}),
    ],
)
def test_without_x0_the_run_starts_in_the_middle(algorithm, key, ranges, middle):
    np.testing.assert_equal(stars.Optimizer(algorithm=algorithm, **{key: ranges}).x, middle)


def test_ranges_and_bounds_complete_each_other_and_a_start():
    options = {
        "plausible": {"rate": (1e-4, 1), "size": (None, 4), "count": (2, 7.5)},
        "bounds": {"size": (0, 100), "crew": (0, 100), "fixed": (3, 3)},
        "log_scale": ["rate", "crew"],
        "integers": ["count", "crew"],
    }
    middle = {"rate": pytest.approx(0.01), "size": 2, "count": 5, "crew": 10, "fixed": 3}
    assert stars.Optimizer(None, **options).x == middle
    assert stars.Optimizer(dict.fromkeys(middle) | {"size": 50}, **options).x == middle | {
        "size": 50
    }
    assert list(stars.Optimizer(plausible=zip([0, 0, 2], [2, 4, 4], strict=True)).x) == [1, 2, 3]


def test_the_solver_gets_the_ranges_in_its_own_variables_also_from_a_checkpoint(tmp_path):
    optimizer = stars.Optimizer(
        {"rate": 0.1, "fixed": 3, "size": 0, "count": 1, "other": 0},
        plausible={"rate": (1e-4, 1), "fixed": (0, 1), "size": (None, 8), "count": (0.6, 0.9)},
        bounds={"fixed": (3, 3), "count": (0.5, 9)},
        log_scale="rate",
        integers="count",
        x_scale={"size": 2},
    )
    optimizer.save(tmp_path / "state")
    copies = stars.Optimizer.load(tmp_path / "state"), pickle.loads(pickle.dumps(optimizer))
    for one in (optimizer, *copies):
        expected = [[-3, -INF, 1, -INF], [1, 4, 2, INF]]
        np.testing.assert_allclose(one._setup.variables.plausible, expected)
    assert Variables([0], (-1, 1), None).plausible is None


def test_the_search_may_leave_the_ranges_and_goes_on_alike_from_a_file(tmp_path):
    options = {"plausible": [(3, 4)] * 2, "budget": 200, "rng": 0}
    whole = stars.minimize(bowl, **options)
    assert bowl(whole.x) < 0.1
    stars.minimize(bowl, callback=lambda r: r.nit == 2, checkpoint=tmp_path / "state", **options)
    assert_same(stars.resume(bowl, tmp_path / "state"), whole)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plausible": {"a": (1, 1)}}, r"\(1, 1\) of variable 'a' is empty"),
        ({"plausible": {"a": (2, 1)}}, r"plausible\['a'\]"),
        ({"plausible": {"a": (0, np.nan)}}, r"plausible\['a'\]"),
        ({"plausible": [(0, 1), (0, 1), (2, 1)]}, r"plausible\[2\]"),
        ({"plausible": {"a": (6, 7)}, "bounds": {"a": (0, 5)}}, r"'a' leaves its bounds \(0, 5\)"),
        ({"plausible": [(-1, 3)], "bounds": (0, 5)}, "variable 0 leaves its bounds"),
        ({"plausible": {"a": (0, 1)}, "log_scale": "a"}, "'a' must be positive"),
        ({"x0": {"rate": 1}, "plausible": {"rat": (0, 1)}}, "plausible: .*Did you mean 'rate'"),
        ({"x0": [0, 0, 0], "plausible": [(0, 1)] * 4}, "plausible must be 3"),
        ({}, "without x0"),
        ({"plausible": (0, 1)}, "for each variable"),
        ({"bounds": {"a": (0, 1), "b": (0, None)}}, "'b' has no start"),
        ({"bounds": {"a": (0, 1)}, "log_scale": "a"}, "'a' has no start.*positive"),
    ],
)
def test_a_faulty_range_is_named(arguments, message):
    with pytest.raises(stars.StarsError, match=message):
        stars.minimize(bowl, **arguments)


def test_a_program_takes_ranges_and_keeps_them(project):
    variables = {"a": {"plausible": [0, 4], "high": 9}, "b": {"low": 1, "high": 100, "log": True}}
    project.run(variables=variables, budget=6)
    assert project.table.loc[0, ["a", "b"]].tolist() == [2, 10]
    saved = stars.Optimizer.load(project.out / ".stars/checkpoint.npz")
    np.testing.assert_equal(saved._setup.variables.plausible, ([0, -INF], [4, INF]))
    assert project.run(budget=8)["nfev"] == 8
    for changed, message in [
        ({"plausible": [1, 3], "high": 9}, "differs in: variables"),
        ({"plausible": [0, 10], "high": 9, "start": 1}, "'a' leaves its bounds"),
        ({"plausible": 3}, "variables.a.plausible: expected [low, high]"),
        ({"high": 9}, "'a' has no start"),
    ]:
        assert message in project.refusal(variables=variables | {"a": changed})
