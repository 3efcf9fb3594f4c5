"""How a run ends, and how it goes on."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from library_helpers import Noisy, assert_same, both_algorithms, bowl, in_batches

import stars
from stars import Status


@pytest.fixture
def slow(monkeypatch):
    """An objective that takes one second of a clock that nothing else moves."""
    fun = Noisy(sigma=0.01)
    monkeypatch.setattr(
        "stars.library.stopping.time", SimpleNamespace(monotonic=lambda: len(fun.points))
    )
    return fun


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize("max_time", [7, 130, 611])
def test_max_time_is_kept_with_a_final_estimate(algorithm, max_time, slow):
    result = stars.minimize(slow, np.zeros(5), algorithm=algorithm, max_time=max_time, rng=0)
    assert (result.status, result.success) == (Status.TIME_SPENT, True)
    assert 0.6 * max_time - 3 <= result.nfev == len(slow.points) <= max_time
    if max_time > 100:
        assert abs(result.fun - bowl(result.x)) < 0.05 and 0 < result.fun_stderr < 0.05

    longer = stars.resume(slow, result.optimizer, max_time=50)
    assert longer.status == Status.TIME_SPENT and 25 <= longer.nfev - result.nfev <= 50
    assert stars.resume(slow, longer.optimizer, budget=900).nfev == 900


@both_algorithms
def test_max_time_also_ends_ask_and_tell(algorithm, slow):
    optimizer = stars.Optimizer([0, 0], max_time=200, rng=0, **in_batches(algorithm))
    while not optimizer.done:
        optimizer.tell([slow(x) for x in optimizer.ask()])
        optimizer = pickle.loads(pickle.dumps(optimizer))
    assert optimizer.result.status == Status.TIME_SPENT and 120 < optimizer.nfev <= 230


@both_algorithms
def test_a_limit_that_is_not_reached_changes_nothing(algorithm, slow):
    options = {"algorithm": algorithm, "budget": 400, "rng": 1}
    limited = stars.minimize(slow, [0, 0], max_time=1e4, target=-1, tol=1e-9, **options)
    assert_same(limited, stars.minimize(Noisy(sigma=0.01), [0, 0], **options))


def noisy_bowl(seed, sigma, offset=0.0):
    noise = np.random.default_rng(seed)
    return lambda x: offset + bowl(x) + sigma * noise.normal(size=len(x))


@pytest.mark.slow
@both_algorithms
def test_a_target_is_confirmed_and_its_estimate_is_honest(algorithm):
    options = {"target": 0.15, "budget": 4000, "vectorized": True}
    options |= {"algorithm": "paper", "fd_step": 0.3} if algorithm == "paper" else {"batch_size": 8}
    results = [stars.minimize(noisy_bowl(k, 0.3), [0, 0], rng=k, **options) for k in range(40)]
    reached = [result for result in results if result.status == Status.TARGET_REACHED]
    assert len(reached) >= 20 and all(result.fun <= 0.15 for result in reached)
    assert sum(bowl(result.x) > 0.15 for result in reached) <= 5
    assert np.mean([abs(r.fun - bowl(r.x)) < 2 * r.fun_stderr for r in reached]) >= 0.7


@pytest.mark.slow
@both_algorithms
def test_lucky_samples_do_not_reach_a_target_below_the_minimum(algorithm):
    options = {"target": 0.05, "budget": 1000, "vectorized": True, **in_batches(algorithm)}
    runs = [stars.minimize(noisy_bowl(k, 0.3, 0.1), [0, 0], rng=k, **options) for k in range(6)]
    assert sum(result.status == Status.TARGET_REACHED for result in runs) <= 1


@pytest.mark.slow
@both_algorithms
def test_without_noise_a_target_costs_little_and_the_run_can_go_on(algorithm):
    options = {"algorithm": algorithm, "budget": 20_000 if algorithm == "paper" else 600, "rng": 2}
    reached = stars.minimize(bowl, np.zeros(3), target=0.5, **options)
    assert reached.status == Status.TARGET_REACHED and reached.fun == bowl(reached.x) <= 0.5
    first = next(row["nfev"] for row in reached.history if row["fun"] <= 0.5)
    assert reached.nfev <= first + 60
    closer = stars.resume(bowl, pickle.loads(pickle.dumps(reached.optimizer)), target=1e-2)
    assert closer.status == Status.TARGET_REACHED and closer.fun == bowl(closer.x) <= 1e-2
    assert stars.resume(bowl, closer.optimizer).status in (Status.BUDGET_SPENT, Status.CONVERGED)


@both_algorithms
def test_tol_stops_early_but_not_before_the_gain_is_made(algorithm):
    fun = Noisy()
    result = stars.minimize(
        fun, np.full(4, -3.0), algorithm=algorithm, tol=0.02, budget=10**5, rng=3
    )
    assert (result.status, result.success) == (Status.WITHIN_TOL, True)
    assert result.nfev < 3 * 10**4 and bowl(result.x) < 0.2
    assert abs(result.fun - bowl(result.x)) < 0.01
    more = stars.resume(fun, result.optimizer, budget=result.nfev + 300)
    assert (more.status, more.nfev) == (Status.BUDGET_SPENT, result.nfev + 300)


@both_algorithms
def test_saving_amid_the_checks_of_target_and_tol_changes_nothing(algorithm):
    options = {"target": 0.1, "tol": 1e-3, "budget": 600, "rng": 4, **in_batches(algorithm)}
    optimizer, fun = stars.Optimizer([0, 0], **options), Noisy(sigma=0.03)
    while not optimizer.done:
        values = [fun(x) for x in optimizer.ask()]
        optimizer.tell(values[:1], rows=[0])
        optimizer = pickle.loads(pickle.dumps(optimizer))
        if values[1:]:
            optimizer.tell(values[1:])
    assert optimizer.result.status == Status.TARGET_REACHED
    assert_same(optimizer.result, stars.minimize(Noisy(sigma=0.03), [0, 0], **options))


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize("stopped_at", [None, 30, 39])
def test_a_larger_budget_extends_a_run(algorithm, stopped_at, tmp_path):
    fun, path = Noisy(), tmp_path / "state"

    def interrupted(x):
        if len(fun.points) == stopped_at:
            raise KeyboardInterrupt
        return fun(x)

    first = stars.minimize(
        interrupted, np.full(8, -4.0), algorithm=algorithm, budget=40, rng=5, checkpoint=path
    )
    with pytest.raises(ValueError, match=f"pass budget={first.nfev + 20}"):
        stars.resume(fun, path, budget=20)
    result = stars.resume(fun, path, budget=1500)
    assert (result.status, result.nfev, len(fun.points)) == (Status.BUDGET_SPENT, 1500, 1500)
    np.testing.assert_equal(result.history[: first.nit], first.history)
    assert bowl(result.x) < bowl(first.x)
    assert_same(stars.resume(fun, result.optimizer), result)
    if algorithm == "paper":  # it does not plan for its budget
        assert_same(
            result, stars.minimize(Noisy(), np.full(8, -4.0), algorithm="paper", budget=1500, rng=5)
        )


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize("failure", [lambda: np.nan, lambda: 1 / 0])
def test_a_simulator_that_has_died_ends_the_run(algorithm, failure):
    fun = Noisy(lambda x: bowl(x) if len(fun.points) < 40 else failure())
    result = stars.minimize(fun, np.zeros(5), algorithm=algorithm, errors="skip", rng=6)
    assert (result.status, result.success) == (Status.FAILED, False)
    assert "stopped working" in result.message
    assert result.nbad == result.nfev - 39 and result.nfev < 500
    assert result.fun == pytest.approx(bowl(result.x), abs=0.5) and bowl(result.x) <= 5.1
    mended = stars.resume(Noisy(), pickle.loads(pickle.dumps(result.optimizer)), budget=3000)
    assert mended.success and bowl(mended.x) < 1 and mended.nbad == result.nbad


@pytest.mark.parametrize("good", [12, 20, 30])
def test_a_search_that_stalls_on_a_dead_simulator_has_not_converged(good):
    calls = []

    def fun(x, seed):
        calls.append(seed)
        return np.cosh(x - 1).sum() + seed % 101 / 1000 if len(calls) <= good else np.nan

    result = stars.minimize(fun, [3, 0], seeded=True, budget=200, rng=0)
    assert result.status == Status.FAILED and result.nfev < 200
    good = np.inf
    mended = stars.resume(fun, result.optimizer)
    assert mended.success and mended.nbad == result.nbad and mended.nfev > result.nfev


@pytest.mark.slow
@both_algorithms
@pytest.mark.parametrize("trouble", ["outage", "mostly failing", "narrow region"])
def test_trouble_that_passes_is_no_death(algorithm, trouble):
    chance = np.random.default_rng(7)
    bad = {
        "outage": lambda x: 100 < len(fun.points) < 140,
        "mostly failing": lambda x: len(fun.points) > 10 and chance.random() < 0.7,
        "narrow region": lambda x: np.abs(x).max() > 1e-7,
    }[trouble]
    fun = Noisy(lambda x: np.nan if bad(x) else bowl(x))
    assert stars.minimize(fun, np.zeros(12), budget=800, rng=7, **in_batches(algorithm, 1)).success


@both_algorithms
def test_skipped_exceptions_are_bad_samples(algorithm):
    def failing(outcome):
        fun = Noisy(lambda x: bowl(x) if len(fun.points) % 9 else outcome())
        return fun

    options = {"algorithm": algorithm, "budget": 450, "rng": 8}
    skipped = stars.minimize(failing(lambda: {}["key"]), [0, 0], errors="skip", **options)
    assert skipped.success and skipped.nbad == 50
    assert all(row["nbad"] == row["nfev"] // 9 for row in skipped.history)
    with pytest.raises(ValueError, match=r"at x0.*last failure was KeyError: 'key'"):
        stars.minimize(lambda x: {}["key"], [0, 0], errors="skip", **options)
    with pytest.raises(ValueError, match="real scalar"):
        stars.minimize(failing(lambda: np.array([1j])), [0, 0], errors="skip", **options)


@pytest.mark.parametrize(("max_time", "batch_size"), [(20, 1), (40, 8)])
def test_the_search_plans_for_a_short_max_time(max_time, batch_size, slow):
    options = {"max_time": max_time, "batch_size": batch_size}
    runs = [stars.minimize(slow, [0, 0], rng=k, **options) for k in range(5)]
    assert all(result.status == Status.TIME_SPENT for result in runs)
    assert np.median([bowl(result.x) for result in runs]) < 1.8


@pytest.mark.parametrize("outputs", [{}, {"objective": "cost"}])
def test_a_few_more_evaluations_refine_the_estimate(outputs):
    noisy = Noisy(sigma=0.1)
    fun = (lambda x: {"cost": noisy(x)}) if outputs else noisy
    first = stars.minimize(fun, [0, 0], budget=200, rng=0, **outputs)
    with pytest.warns(UserWarning, match=r"a budget up to 2\d\d only refines") as said:
        more = stars.resume(fun, first.optimizer, budget=201)
    assert said[0].filename == __file__
    assert (more.x == first.x).all() and more.nfev == 201 and more.improved
    assert 0 < abs(more.fun - first.fun) < 0.1
    assert more.fun_stderr < 3 * first.fun_stderr
    assert more.gain == pytest.approx(more.fun0 - more.fun)
    assert more.outputs == ({"cost": more.fun} if outputs else None)


@pytest.mark.parametrize(("point", "moves"), [([1, 1], True), ([5, 5], False)])
def test_the_papers_algorithm_adopts_only_a_better_point_and_its_value(point, moves):
    optimizer = stars.Optimizer([0, 0], rng=0, **in_batches("paper"))
    while optimizer.nfev < 16:
        optimizer.tell(bowl(optimizer.ask()))
    before = optimizer.x
    optimizer.adopt([point], [bowl(np.array(point))])
    assert list(optimizer.x) == list(point if moves else before)
    assert optimizer.result.fun == bowl(optimizer.x)


def test_an_estimate_without_fresh_samples_says_so():
    fun = Noisy(lambda x: bowl(x) if len(fun.points) < 84 else np.nan, sigma=0.1)
    result = stars.minimize(fun, [0, 0], budget=100, rng=0)
    assert "No fresh samples" in result.message and not result.improved


def test_ctrl_c_in_the_last_save_still_returns_the_result(tmp_path, monkeypatch):
    def save(optimizer, path):
        if optimizer.done:
            raise KeyboardInterrupt

    monkeypatch.setattr(stars.Optimizer, "save", save)
    result = stars.minimize(Noisy(), [0, 0], budget=20, checkpoint=tmp_path / "run")
    assert (result.status, result.nfev) == (Status.INTERRUPTED, 20)
