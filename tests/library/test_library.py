"""What both algorithms promise through minimize and Optimizer."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from library_helpers import Noisy, assert_same, bowl

import stars
from stars import Status

DATA = Path(__file__).parents[1] / "data"
# Enough evaluations to get close to a minimum.
LONG = {"adaptive": 600, "paper": 9000}


@pytest.fixture(params=["adaptive", "paper"])
def algorithm(request):
    return request.param


def random_case(seed, algorithm):
    """x0, and options with every kind of bound."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 9))
    lower = rng.normal(size=n)
    upper = lower + rng.choice([0, 1e-9, 0.1, 3, 1e6], size=n)
    x0 = np.choose(rng.integers(3, size=n), [lower, upper, (lower + upper) / 2])
    bounds = [
        (None if rng.random() < 0.2 else low, None if rng.random() < 0.2 else high)
        for low, high in zip(lower, upper, strict=True)
    ]
    options = {
        "algorithm": algorithm,
        "rng": seed,
        "budget": int(10 ** rng.uniform(0, 3.2)),
        "bounds": bounds if seed % 4 else None,
        "x_scale": 10 ** rng.uniform(-2, 2, n) if seed % 3 == 0 else None,
    }
    if algorithm == "paper":
        options["samples"] = int(rng.integers(1, 6))
        options["model"] = rng.choice(["linear", "diagonal", "quadratic"])
        options["sketch"] = rng.choice(["gaussian", "hashing", "identity", "orthonormal"])
    return x0, options


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_budget_and_bounds_are_never_exceeded(algorithm, seed):
    x0, options = random_case(seed, algorithm)
    fun = Noisy(seed=seed)
    result = stars.minimize(fun, x0, **options)
    assert 1 <= result.nfev == len(fun.points) <= options["budget"]
    assert np.isfinite([*result.x, result.fun]).all() and np.isfinite(fun.points).all()
    for column, (low, high) in zip(
        np.transpose([*fun.points, result.x]), options["bounds"] or [], strict=False
    ):
        assert low is None or column.min() >= low
        assert high is None or column.max() <= high


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_saving_anywhere_changes_nothing(algorithm, seed, tmp_path):
    x0, options = random_case(seed, algorithm)
    chance, fun = np.random.default_rng(seed), Noisy()

    def maybe_reloaded(optimizer):
        roll = chance.random()
        if roll < 0.05:
            optimizer.save(tmp_path / "state")
            return stars.Optimizer.load(tmp_path / "state")
        return pickle.loads(pickle.dumps(optimizer)) if roll < 0.3 else optimizer

    optimizer = stars.Optimizer(x0, **options)
    while not optimizer.done:
        values = [fun(x) for x in optimizer.ask()]
        optimizer = maybe_reloaded(optimizer)
        optimizer.tell(values)
        optimizer = maybe_reloaded(optimizer)
    assert_same(optimizer.result, stars.minimize(Noisy(), x0, **options))


@pytest.mark.filterwarnings("ignore:this checkpoint is from another")
def test_checkpoints_of_format_1_open_and_go_on(algorithm):
    """Saved between ask and tell, on `bowl` in six variables from 0, with bounds (-1, 2)."""
    optimizer = stars.Optimizer.load(DATA / f"checkpoint_{algorithm}_format_1.npz")
    before = optimizer.result
    assert (optimizer.budget, len(before.history)) == (2000, 2)
    assert before.fun == pytest.approx(bowl(before.x))
    assert 0 < before.fun < 6
    result = stars.resume(bowl, optimizer)
    assert result.history[:2] == before.history
    assert result.fun < 0.05


def test_a_checkpoint_asks_for_the_functions_it_cannot_hold(tmp_path):
    def sketch(rng, n, p):
        return rng.normal(size=(n, p))

    options = {"algorithm": "paper", "sketch": sketch, "budget": 900, "rng": 1}
    stars.Optimizer(np.zeros(6), **options).save(tmp_path / "state")
    with pytest.raises(ValueError, match="sketch="):
        stars.Optimizer.load(tmp_path / "state")
    resumed = stars.resume(bowl, stars.Optimizer.load(tmp_path / "state", sketch=sketch))
    assert_same(resumed, stars.minimize(bowl, np.zeros(6), **options))
    (tmp_path / "state").write_bytes(b"PK")
    with pytest.raises(ValueError, match="state is damaged"):
        stars.Optimizer.load(tmp_path / "state")


@pytest.mark.slow
@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("at", [1, 2, 57, 140])
def test_an_interruption_loses_no_evaluation(algorithm, error, at, tmp_path):
    fun, options = Noisy(), {"algorithm": algorithm, "budget": 300, "rng": 2}

    def breaking(x):
        if len(fun.points) == at:
            raise error
        return fun(x)

    try:
        partial = stars.minimize(breaking, np.zeros(5), checkpoint=tmp_path / "state", **options)
        assert (error, partial.status) == (KeyboardInterrupt, Status.INTERRUPTED)
    except ZeroDivisionError as raised:
        partial = raised.result
    assert partial.nfev == at and not partial.success
    from_file = stars.resume(
        pickle.loads(pickle.dumps(fun)), stars.Optimizer.load(tmp_path / "state")
    )
    unbroken = stars.minimize(Noisy(), np.zeros(5), **options)
    assert_same(stars.resume(fun, partial.optimizer), unbroken)
    assert_same(from_file, unbroken)


def test_an_interruption_inside_the_solver_leaves_it_whole():
    calls = []

    def samples(radius):
        calls.append(radius)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return 2

    options = {"algorithm": "paper", "budget": 300, "rng": 0}
    partial = stars.minimize(bowl, np.zeros(6), samples=samples, **options)
    assert partial.status == Status.INTERRUPTED
    unbroken = stars.minimize(bowl, np.zeros(6), samples=2, **options)
    assert_same(stars.resume(bowl, partial.optimizer), unbroken)


@pytest.mark.filterwarnings("ignore:workers sit idle")
def test_parallel_evaluation_changes_nothing(algorithm):
    options = {"algorithm": algorithm, "budget": 150, "rng": 3}
    serial = stars.minimize(bowl, np.zeros(4), **options)
    with ThreadPoolExecutor(2) as pool:
        ways = [{"vectorized": True}, {"workers": 2}, {"workers": pool.map}]
        for way in [*ways, {"vectorized": True, "workers": 2}]:
            assert_same(stars.minimize(bowl, np.zeros(4), **options, **way), serial)


def raise_stop(result):
    if result.nit == 3:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda result: result.nit == 3, raise_stop])
def test_a_callback_stops_the_run(algorithm, callback):
    result = stars.minimize(Noisy(), np.zeros(4), algorithm=algorithm, callback=callback)
    assert (result.nit, result.status) == (3, Status.STOPPED_BY_CALLBACK)


def test_history_and_progress_bar(algorithm, capsys):
    result = stars.minimize(Noisy(), np.zeros(4), algorithm=algorithm, budget=900, progress=True)
    history = pd.DataFrame(result.history)
    assert list(history.nit) == list(range(1, result.nit + 1))
    assert {"nfev", "fun", "radius", "subspace_dim", "samples", "fd_step"} <= set(history)
    assert "900/900" in capsys.readouterr().err


@pytest.mark.slow
def test_the_estimate_is_unbiased_and_its_error_is_right(algorithm):
    scores = []
    for seed in range(60):
        fun = Noisy(sigma=0.1, seed=seed)
        result = stars.minimize(fun, [0, 0], algorithm=algorithm, budget=500, rng=seed)
        scores.append((result.fun - bowl(result.x)) / result.fun_stderr)
    # The samples that chose the point would lean low by a standard error or more.
    assert abs(np.mean(scores)) < 0.6
    assert 0.35 < np.std(scores) < 1.6


@pytest.mark.slow
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_bad_regions_are_avoided(algorithm, bad):
    fun = Noisy(lambda x: bad if x[0] > 1.05 or x[1] < -0.01 else bowl(x))
    result = stars.minimize(fun, np.zeros(5), algorithm=algorithm, budget=LONG[algorithm], rng=5)
    assert result.nbad == np.sum(~np.isfinite([fun.f(x) for x in fun.points]))
    assert np.isfinite(fun.f(result.x)) and bowl(result.x) < 1


def test_a_simulator_that_fails_at_random_is_still_minimised(algorithm):
    crashes = np.random.default_rng(6)
    fun = Noisy(lambda x: np.nan if crashes.random() < 0.25 else bowl(x))
    options = {"algorithm": algorithm, "budget": LONG[algorithm]}
    # The paper's radius shrinks after each failed iteration, and collapses in a tenth of the runs.
    seeds = range(6, 12 if algorithm == "paper" else 7)
    assert any(bowl(stars.minimize(fun, np.zeros(8), rng=k, **options).x) < 1 for k in seeds)


@pytest.mark.parametrize(
    ("fun", "message"),
    [
        (lambda x: np.nan, "only NaN or infinity at x0"),
        (lambda x: x, r"scalar.*shape \(2,\)"),
        (lambda x: None, "real scalar, not None.*give NaN"),
        (lambda x: (1.0, 0.1), "return the mean alone(?!.*residuals)"),
        (lambda x: "1.5", "real scalar"),
        (lambda x: 1j, "real scalar"),
    ],
)
def test_a_broken_objective_is_named(algorithm, fun, message):
    with pytest.raises(ValueError, match=message):
        stars.minimize(fun, [0, 0], algorithm=algorithm)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"subspace_dims": 2}, "Did you mean 'subspace_dim'"),
        ({"buget": 2}, "Did you mean 'budget'"),
        ({"maxfev": 2}, "Use 'budget'"),
        ({"algorithm": "papers"}, "Did you mean 'paper'"),
        ({"algorithm": "adaptive", "sketch": "hashing"}, "option of algorithm='paper'"),
        ({"subspace_dim": 3}, "exceeds n = 2"),
        ({"samples": 0}, "samples: .* 1"),
        ({"budget": 0}, "budget: .* 1"),
        ({"bounds": [(0, 1)] * 3}, "2 .low, high. pairs"),
        ({"bounds": [(0, 1), (2, 1)]}, r"bounds\[1\]"),
        ({"x_scale": [1, -1]}, "x_scale"),
        ({"x0": []}, "at least one entry"),
        ({"x0": {"C": 1, "kernel": "rbf"}}, r"x0\['kernel'\] is 'rbf', a category.*a run for each"),
        ({"x0": [1, ("rbf", "linear")]}, r"x0\[1\] .* a category"),
        ({"x0": [1, np.nan]}, r"x0\[1\]"),
        ({"workers": 0}, "workers"),
        ({"workers": 1.5}, "workers"),
        ({"errors": "ignore"}, "errors: .*raise, skip"),
        ({"timeout": 0}, "timeout: .* 0"),
        ({"max_time": -1}, "max_time: .* 0"),
        ({"target": np.nan}, "target: .*finite"),
        ({"tol": -1}, "tol: .* 0"),
        ({"seeded": 7}, "seeded: .*boolean"),
        ({"maximise": True}, "Did you mean 'maximize'"),
        ({"algorithm": "paper", "batch_size": 4}, "option of algorithm='adaptive'"),
        ({"log_scale": [0]}, "variable 0 needs a positive start"),
        ({"log_scale": [2]}, "indices from 0 to 1, not 2"),
        ({"x0": {"a": 1}, "log_scale": "b"}, "unknown variable 'b'"),
        ({"x0": {"rate": 1}, "bounds": {"rat": (0, 1)}}, "Did you mean 'rate'"),
        ({"x0": {"a": 1}, "bounds": {"a": (2, 1)}}, r"bounds\['a'\]"),
        ({"x0": {"a": np.inf}}, r"x0\['a'\]"),
        ({"x0": {"a": [1, 2]}}, "real numbers"),
        ({"bounds": {"a": (0, 1)}}, "only if x0 is one"),
        ({"known": ([[0, 0]], [1, 2])}, r"known: .*shape \(2, 2\)"),
        ({"known": [1, 2, 3]}, r"known must be \(points, values\)"),
    ],
)
def test_bad_arguments_are_named(algorithm, arguments, message):
    with pytest.raises(ValueError, match=message):
        stars.minimize(bowl, **{"x0": [0, 0], "algorithm": algorithm, **arguments})


def test_a_wrong_tell_loses_nothing(algorithm):
    optimizer = stars.Optimizer([0, 0], algorithm=algorithm)
    with pytest.raises(ValueError, match="ask"):
        optimizer.tell([1.0])
    points = optimizer.ask()
    with pytest.raises(ValueError, match="expected"):
        optimizer.tell(np.ones(len(points) + 1))
    np.testing.assert_array_equal(optimizer.ask(), points)


@pytest.mark.slow
def test_awkward_but_valid_use(algorithm):
    def overwriting(x):
        x -= 1
        return np.array([x @ x])

    x0, global_state = np.array([4, 0]), np.random.get_state()
    result = stars.minimize(overwriting, x0, algorithm=algorithm, budget=LONG[algorithm] * 2 // 3)
    np.testing.assert_allclose(result.x, 1, atol=0.1)
    assert x0.tolist() == [4, 0] and result.fun_stderr == 0
    np.testing.assert_equal(np.random.get_state(), global_state)
    assert stars.minimize(bowl, 3, algorithm=algorithm).x == pytest.approx([1], abs=0.1)
    constant = stars.minimize(lambda x: 7, [1, 2, 3], algorithm=algorithm)
    assert (constant.x.tolist(), constant.fun, constant.success) == ([1, 2, 3], 7, True)


def test_fixed_variables_and_a_start_outside(algorithm):
    with pytest.warns(UserWarning, match="outside the bounds"):
        result = stars.minimize(bowl, [0, 9], algorithm=algorithm, bounds=[(3, 3), (None, 2)])
    assert result.x[0] == 3 and result.x[1] == pytest.approx(1, abs=0.1)
    fixed = stars.minimize(bowl, [3, 3], algorithm=algorithm, bounds=[(3, 3)] * 2)
    assert (fixed.fun, fixed.status) == (8, Status.CONVERGED)


def test_x_scale_undoes_the_units(algorithm):
    units, options = (
        2.0 ** np.array([-20, 0, 20]),
        {"algorithm": algorithm, "budget": 900, "rng": 7},
    )
    scaled = stars.minimize(Noisy(lambda x: bowl(x / units)), 3 * units, x_scale=units, **options)
    np.testing.assert_array_equal(scaled.x / units, stars.minimize(Noisy(), [3] * 3, **options).x)


def test_a_paused_run_goes_on_and_its_checkpoint_is_protected(algorithm, tmp_path):
    fun, path, options = (
        Noisy(),
        tmp_path / "state",
        {"algorithm": algorithm, "budget": 900, "rng": 8},
    )
    paused = stars.minimize(fun, [0, 0], checkpoint=path, callback=lambda r: r.nit == 3, **options)
    assert 0 < paused.fun_stderr < 1
    with pytest.raises(ValueError, match=r"exists.*resume"):
        stars.minimize(fun, [0, 0], checkpoint=path, **options)
    assert_same(
        stars.resume(fun, path, checkpoint=path), stars.minimize(Noisy(), [0, 0], **options)
    )


class Tensor:
    """Like torch's with a gradient, or of a type that NumPy lacks."""

    def __init__(self, value):
        self.detach = lambda: np.asarray(value)

    def __array__(self, *_, **__):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad.")


def test_a_tensor_is_a_number(algorithm):
    options = {"algorithm": algorithm, "budget": 60, "rng": 0}
    plain = stars.minimize(bowl, [0, 0], **options)
    assert_same(stars.minimize(lambda x: Tensor(bowl(x)), [0, 0], **options), plain)
    for fun in (lambda x: Tensor(bowl(x)), lambda x: [Tensor(value) for value in bowl(x)]):
        assert_same(stars.minimize(fun, [0, 0], vectorized=True, **options), plain)


def test_a_masked_value_is_a_bad_point(algorithm):
    result = stars.minimize(
        lambda x: np.ma.masked if x[0] < 0 else 1 + bowl(x), [0.1], algorithm=algorithm
    )
    assert result.fun == pytest.approx(1, abs=0.05)


def test_a_finished_result_can_be_pickled_whatever_its_options():
    result = stars.minimize(
        bowl,
        [0, 0],
        algorithm="paper",
        budget=90,
        samples=lambda radius: 2,
        callback=lambda r: None,
    )
    with warnings.catch_warnings(action="error"):
        copy = pickle.loads(pickle.dumps(result))
    more = [stars.resume(bowl, one.optimizer, budget=150) for one in (result, copy)]
    assert_same(*more)


def test_an_exception_with_its_progress_can_be_pickled():
    fun = Noisy(lambda x: 1 / (len(fun.points) < 50))
    with pytest.raises(ZeroDivisionError) as raised:
        stars.minimize(fun, [0, 0], callback=lambda result: None)
    with pytest.warns(UserWarning, match="callback cannot be pickled"):
        assert pickle.loads(pickle.dumps(raised.value)).result.optimizer.nfev == 49


def test_final_samples_must_leave_a_budget_and_may_be_written_as_text():
    with pytest.raises(stars.StarsError, match="final_samples = 50 leaves none"):
        stars.minimize(bowl, [0], budget=20, final_samples=50)
    result = stars.minimize(Noisy(), [0], budget=20, final_samples="4", rng=0)
    assert result.history[-2]["nfev"] == 16


@pytest.mark.parametrize("errors", ["raise", "skip"])
@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (lambda x, seed: 0, {}),
        (lambda x, size, *, seed: 0, {"args": (3,)}),
        (lambda x: 0, {"seeded": True}),
    ],
)
def test_a_seed_that_only_one_side_expects_is_named(fun, options, errors):
    with pytest.raises(stars.StarsError, match="seeded=True"):
        stars.minimize(fun, [0], errors=errors, **options)


def test_a_seed_with_a_default_or_among_args_needs_no_seeded():
    assert stars.minimize(lambda x, seed=0: bowl(x), [0], budget=3).nfev == 3
    assert stars.minimize(lambda x, seed: bowl(x), [0], args=(5,), budget=3).nfev == 3
