"""The forms in which users state a problem: names, signs, decades, bounds, seeds, earlier work."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from library_helpers import Noisy, assert_same, both_algorithms, bowl, in_batches, seeded_bowl
from scipy.optimize import Bounds

import stars
from stars._bounds import parse_bounds
from stars.library.rows import Seeds
from stars.library.variables import Variables


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_dict_gives_the_same_run_as_a_vector(algorithm, vectorized, tmp_path):
    options = {"algorithm": algorithm, "budget": 500, "rng": 0}
    plain = stars.minimize(
        bowl, [3, 0, 2], bounds=[(2, 4), None, (2, 2)], x_scale=[1, 2, 1], **options
    )
    named = stars.minimize(
        lambda x: bowl(np.stack([x["z"], x["a"], x["fixed"]], axis=-1)),
        {"z": 3, "a": 0, "fixed": 2},
        bounds={"fixed": (2, 2), "z": (2, 4)},
        x_scale={"a": 2},
        vectorized=vectorized,
        checkpoint=tmp_path / "state",
        **options,
    )
    assert named.x == dict(zip(["z", "a", "fixed"], plain.x, strict=True))
    assert stars.Optimizer.load(tmp_path / "state").x == named.x
    assert stars.Optimizer({"a": 5}, algorithm=algorithm).ask()[0] == {"a": 5}


@both_algorithms
def test_maximize_mirrors_everything(algorithm):
    points, fun = np.array([[0.5, 0.5], [3, 3]]), Noisy()
    options = {"algorithm": algorithm, "budget": 3000, "rng": 1}
    low = stars.minimize(Noisy(), [0, 0], target=0.1, known=(points, bowl(points)), **options)
    high = stars.minimize(
        lambda x: -fun(x),
        [0, 0],
        maximize=True,
        target=-0.1,
        known=(points, -bowl(points)),
        **options,
    )
    assert low.status == stars.Status.TARGET_REACHED
    mirrored = [row | {"fun": -row["fun"]} for row in high.history]
    flipped = {"fun": -high.fun, "fun0": -high.fun0, "history": mirrored}
    assert_same(low, high | flipped, but=["evaluations"])
    np.testing.assert_array_equal(low.evaluations["value"], -high.evaluations["value"])


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize("bounds", [None, {"rate": (1e-9, 1), "gain": (0, None)}])
def test_log_scale_crosses_decades(algorithm, bounds):
    def decades_off(x):
        return np.log10([x["rate"] / 1e-7, x["gain"] / 3e4, 10 ** x["shift"] * 10])

    fun = Noisy(lambda x: np.sum(decades_off(x) ** 2))
    x0 = {"rate": 0.1, "shift": 0.0, "gain": 2.0}
    result = stars.minimize(
        fun, x0, algorithm=algorithm, bounds=bounds, log_scale=["gain", "rate"], budget=4000, rng=2
    )
    assert fun.points[0] == x0
    assert np.abs(decades_off(result.x)).max() < 1
    assert not bounds or all(1e-9 <= x["rate"] <= 1 for x in fun.points)


@pytest.mark.parametrize("log_scale", [1, [1], [-1], [False, True], np.array([False, True])])
def test_log_scale_takes_indices_or_a_mask(log_scale):
    options = {"budget": 30, "rng": 0}
    by_name = stars.minimize(
        lambda x: x["a"] ** 2 + x["b"], {"a": 1, "b": 1}, log_scale="b", **options
    )
    result = stars.minimize(lambda x: x[0] ** 2 + x[1], [1, 1], log_scale=log_scale, **options)
    assert result.x.tolist() == list(by_name.x.values())


@both_algorithms
def test_known_evaluations_are_a_free_head_start(algorithm):
    points = 1 + np.random.default_rng(3).normal(size=(40, 4)) * np.geomspace(0.05, 3, 40)[:, None]
    options = {"budget": 25, "rng": 3, "x_scale": 2, **in_batches(algorithm, 1)}
    fun, x0 = Noisy(), np.full(4, -20.0)
    result = stars.minimize(fun, x0, known=(points, [*bowl(points[:-1]), np.nan]), **options)
    assert result.nfev == len(fun.points) == 25 and result.nbad == 0
    assert bowl(result.x) < 1

    names = dict(zip("abcd", x0, strict=True))
    table = pd.DataFrame(points, columns=list("abcd"))[list("dcba")]
    for form in (table, table.to_dict("records"), table.to_dict("list")):
        optimizer = stars.Optimizer(names, known=(form, bowl(points)), **options)
        expected = stars.Optimizer(x0, known=(points, bowl(points)), **options).ask()
        np.testing.assert_array_equal(pd.DataFrame(optimizer.ask()), expected)


@both_algorithms
def test_known_points_outside_the_bounds_are_left_out(algorithm):
    with pytest.warns(UserWarning, match="1 of 2 points lie outside"):
        result = stars.minimize(
            bowl, [4], algorithm=algorithm, bounds=[(2, 5)], known=([1, 3], [0, 4]), budget=200
        )
    assert result.x >= 2 and result.fun == pytest.approx(bowl(result.x))


@pytest.mark.parametrize(
    ("bounds", "x0", "lower", "upper"),
    [
        (([0, 1, 2], [5, 6, None]), [3, 3, 3], [0, 1, 2], [5, 6, np.inf]),
        (([0], [5]), [1], [0], [5]),
        ((0, 5), [1, 1], [0, 0], [5, 5]),
        ((None, [1, 2, 3]), [0, 0, 0], [-np.inf] * 3, [1, 2, 3]),
        (([0, -1], [5, 5]), [1, 1], [0, -1], [5, 5]),
        ([(0, 1), (2, 3)], [0.5, 2.5], [0, 2], [1, 3]),
        ([(0, 1)], [0, 0, 0], [0, 0, 0], [1, 1, 1]),
        (zip([0, 0], [5, 5], strict=True), [1, 1], [0, 0], [5, 5]),
    ],
)
def test_bounds_in_either_form(bounds, x0, lower, upper):
    with warnings.catch_warnings(action="error"):
        np.testing.assert_equal(parse_bounds(bounds, len(x0), np.array(x0)), (lower, upper))


@pytest.mark.parametrize("bounds", [([0, 0], [5, 5]), ([0, 0.1], [5, 6])])
def test_bounds_that_may_be_lower_and_upper_are_pointed_out(bounds):
    with pytest.warns(UserWarning) as said:
        result = stars.minimize(bowl, [0.5, 0.5], bounds=bounds, budget=20)
    assert "5 ≤ x[1]" in str(said[0].message) and "0 ≤ x[0] ≤ 5" in str(said[0].message)
    assert result.x[1] >= 5


@pytest.mark.parametrize(
    ("integers", "x0", "in_doubt"),
    [([1, 0], 0, True), ([0, 1], 0.5, True), ([0, 1], 0, False), ([True, False], 0, False)],
)
def test_integers_that_may_be_a_mask_are_pointed_out_once(integers, x0, in_doubt):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = stars.minimize(bowl, [x0, 0], integers=integers, budget=5)
        pickle.loads(pickle.dumps(result))
    assert [("For a mask" in str(one.message), one.filename) for one in said] == [
        (True, __file__)
    ] * in_doubt


def test_a_flag_is_0_or_1():
    seen = []
    result = stars.minimize(
        lambda x: seen.append(x["flag"]) or x["flag"] + (x["size"] - 1) ** 2,
        {"flag": True, "size": 0},
        budget=60,
        rng=0,
    )
    assert set(map(repr, seen)) == {"0", "1"} and result.x["flag"] == 0


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize("form", ["sides", "one side", "pairs", "Bounds"])
def test_a_matrix_keeps_its_shape(algorithm, form, tmp_path):
    wanted, x0 = np.arange(6.0).reshape(2, 3), np.zeros((2, 3))
    low, high = np.full((2, 3), -1.0), wanted / 2 + 1
    bounds = {"sides": (low, high), "one side": (-1, high), "Bounds": Bounds(low, high)}
    bounds["pairs"] = np.stack([low, high], axis=-1)
    options = {"algorithm": algorithm, "budget": 60, "rng": 0}

    def run(start, shape, **more):
        def fun(x):
            assert x.shape[1:] == shape
            return np.sum((x.reshape(-1, 6) - wanted.ravel()) ** 2, axis=1)

        known = [start + 0.5], fun(start[None] + 0.5)
        scale = (1 + wanted).reshape(shape)
        return stars.minimize(fun, start, vectorized=True, x_scale=scale, known=known, **more)

    flat = run(x0.ravel(), (6,), bounds=(-1, high.ravel()), **options)
    result = run(x0, (2, 3), bounds=bounds[form], checkpoint=tmp_path / "state", **options)
    for x in (result.x, stars.Optimizer.load(tmp_path / "state").x):
        np.testing.assert_array_equal(x, flat.x.reshape(2, 3), strict=True)


@pytest.mark.parametrize("key", ["bounds", "plausible"])
@pytest.mark.parametrize("shape", [(2, 2), (2, 2, 2)])
@pytest.mark.parametrize("in_pairs", [True, False])
def test_a_start_whose_axes_all_have_length_2_takes_either_form(key, shape, in_pairs):
    upper = 1.0 + np.arange(np.prod(shape)).reshape(shape)
    given = np.stack([0 * upper, upper], axis=-1 if in_pairs else 0).tolist()
    with warnings.catch_warnings(action="error"):
        variables = Variables(np.full(shape, 0.5), x_scale=None, **{"bounds": None, key: given})
    found = variables.ranges if key == "plausible" else [variables.lower, variables.upper]
    np.testing.assert_array_equal(found, [0 * upper.ravel(), upper.ravel()])


def test_bounds_that_fit_a_2x2_start_in_both_readings_are_pointed_out():
    with pytest.warns(UserWarning, match=r"read as \(lower, upper\)"):
        stars.Optimizer([[0.5, 2], [2, 3.5]], bounds=[[[0, 1], [1.5, 3]], [[1, 2.5], [3, 4]]])


def test_scenarios_and_other_samples_never_share_a_seed():
    numbers = np.arange(200_000)
    first, second = (Seeds.of(np.random.Generator(np.random.SFC64(k))) for k in (0, 1))
    seeds = np.hstack(
        [first.for_scenarios(np.append(numbers, -1 - numbers)), first.for_evaluations(numbers)]
    )
    assert len(set(seeds.tolist())) == seeds.size and 0 <= seeds.min() < seeds.max() < 2**31
    assert np.mean(first.for_scenarios(numbers) == second.for_scenarios(numbers)) < 1e-3


def test_the_paper_takes_a_new_seed_for_each_sample_and_the_same_points():
    seen, options = [], {"algorithm": "paper", "budget": 500, "rng": 4}

    def fun(x, shift, *, seed):
        seen.append(seed)
        return bowl(x + shift)

    assert_same(
        stars.minimize(fun, [0, 0], 0, seeded=True, **options),
        stars.minimize(bowl, [0, 0], **options),
        but=["evaluations"],
    )
    assert len(set(seen)) == 500 and {type(seed) for seed in seen} == {int}
    with pytest.raises(ValueError, match="seeded=True"):
        _ = stars.Optimizer([0]).seeds


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize("seed", range(4))
def test_a_batch_may_be_told_in_parts_and_in_any_order(algorithm, seed):
    def fun(x, seed):
        return np.where(seed % 11, seeded_bowl(x, seed), np.nan)

    options = {"budget": 250, "rng": seed, "seeded": True, **in_batches(algorithm)}
    optimizer, chance = stars.Optimizer(np.zeros(3), **options), np.random.default_rng(seed)
    while not optimizer.done:
        values = fun(optimizer.ask(), optimizer.seeds)
        for rows in np.array_split(chance.permutation(len(values)), min(3, len(values))):
            before = optimizer.nfev
            optimizer.tell(values[rows], rows=rows)
            assert optimizer.nfev == before + len(rows)
            if chance.random() < 0.2:
                optimizer = pickle.loads(pickle.dumps(optimizer))
            if chance.random() < 0.2:
                break  # and ask again for the rest
    for vectorized in (False, True):
        assert_same(
            optimizer.result, stars.minimize(fun, np.zeros(3), vectorized=vectorized, **options)
        )


def test_a_wrong_row_is_refused_and_changes_nothing():
    optimizer = stars.Optimizer([0, 0], rng=0, **in_batches("paper"))
    points = optimizer.ask()
    optimizer.tell(1.0, rows=2)
    for rows, message in [
        ([0, 2], "2 is told twice"),
        ([1, 1], "twice"),
        ([0, 99], "not 99"),
        ([0.0, 1.0], "row numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            optimizer.tell([1.0, 1.0], rows=rows)
    assert optimizer.nfev == 1
    np.testing.assert_array_equal(optimizer.ask(), np.delete(points, 2, axis=0))
