"""Known constraints and whole numbers: where the objective is sampled, and what is found."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from library_helpers import Noisy, assert_same, bowl
from scipy.optimize import LinearConstraint, NonlinearConstraint

import stars
from stars import StarsError, Status
from stars.solver.adaptive.least_distance import least_distance

DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)


def shares(n):
    return {"constraints": LinearConstraint(np.ones(n), 1, 1), "bounds": [(0, 1)] * n}


@pytest.mark.slow
@pytest.mark.parametrize(("n", "sigma"), [(4, 0), (4, 1e-3), (36, 0), (36, 1e-4)])
def test_shares_always_sum_to_one(n, sigma):
    wanted = np.linspace(-1, 3, n) * 1.3 / n
    fun = Noisy(lambda x: np.sum((x - wanted) ** 2), sigma)
    best = scipy.optimize.minimize(fun.f, np.full(n, 1 / n), tol=1e-14, **shares(n)).fun
    result = stars.minimize(fun, np.eye(n)[0], budget=40 + 12 * n, rng=0, **shares(n))
    points = np.array(fun.points)
    assert len(points) == result.nfev and points.min() >= 0
    assert np.abs(points.sum(axis=1) - 1).max() < 1e-13
    assert fun.f(result.x) - best < 5e-3 and result.feasible


@pytest.mark.slow
@pytest.mark.parametrize("x0", [[0, 0, 0], [5, -7, 2]])
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_no_point_outside_a_ball_is_sampled_even_from_a_start_outside(x0, sigma):
    fun = Noisy(np.sum, sigma)
    result = stars.minimize(fun, x0, constraints=DISC, budget=70, rng=0)
    assert all(x @ x <= 1 for x in fun.points)
    assert result.x.sum() == pytest.approx(-np.sqrt(3), abs=2 * sigma + 1e-6)


def test_scipy_passes_its_constraints_on():
    # The example of SciPy's SLSQP.
    rows = [(1, -2, 2), (-1, -2, 6), (-1, 2, 2)]
    given = [
        {"type": "ineq", "fun": lambda x, a, b, c: a * x[0] + b * x[1] + c, "args": r} for r in rows
    ]
    result = scipy.optimize.minimize(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 2.5) ** 2,
        [2, 0],
        method=stars.minimize,
        constraints=given,
        options={"maxfev": 50, "rng": 0},
    )
    assert result.x == pytest.approx([1.4, 1.7], abs=1e-5)


def test_a_curved_equality_from_a_start_where_it_is_flat():
    sphere = {"type": "eq", "fun": lambda x: x["a"] ** 2 + x["b"] ** 2 - x["radius"] ** 2}
    x0, options = {"a": 0, "b": 0, "radius": 5}, {"bounds": {"radius": (5, 5)}, "maximize": True}
    result = stars.minimize(
        lambda x: 3 * x["a"] + 4 * x["b"], x0, constraints=sphere, budget=50, rng=0, **options
    )
    assert result.x == pytest.approx({"a": 3, "b": 4, "radius": 5}, abs=1e-3)


def test_a_linear_equality_holds_on_a_log_scale():
    fun = Noisy(lambda x: np.sum(np.log10(x / [0.9, 0.09, 0.01]) ** 2))
    result = stars.minimize(fun, [0.3, 0.3, 0.4], log_scale=True, budget=90, rng=0, **shares(3))
    assert np.abs(np.sum(fun.points, axis=1) - 1).max() < 1e-13
    assert fun.f(result.x) < 0.01


def test_constraints_that_repeat_each_other():
    given = [
        LinearConstraint([[1, 1, 1], [2, 2, 2]], [1, 2], [1, 2]),
        LinearConstraint([1, 1, 1], ub=1),
    ]
    result = stars.minimize(bowl, [1, 0, 0], constraints=given, budget=40, rng=0)
    assert result.x == pytest.approx([1 / 3] * 3, abs=1e-4)


def test_an_equality_written_as_two_inequalities():
    given = [{"type": "ineq", "fun": lambda x, s=s: s * (x.sum() - 1)} for s in (1, -2)]
    result = stars.minimize(bowl, [1, 0], constraints=given, budget=30, rng=0)
    assert result.x == pytest.approx([0.5, 0.5], abs=1e-4)


@pytest.mark.parametrize(
    ("opening", "best"),
    [
        (lambda y: max(y - 1, 0), [1, 3]),
        (lambda y: max(y - 5, 0) ** 2, [2, 8]),
        (lambda y: min(max(-y - 2, 0), 4), [3, -7]),
        (lambda y: float(y > 20) * math.sqrt(abs(y - 20)), [1, 30]),
    ],
)
def test_inequalities_that_meet_only_near_the_start_are_no_equality(opening, best):
    rules = [{"type": "ineq", "fun": g} for g in (lambda x: x[0], lambda x: opening(x[1]) - x[0])]
    result = stars.minimize(
        lambda x: bowl(x - best + 1), [0, 0.5], constraints=rules, budget=80, rng=0
    )
    assert result.fun < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0, 1e-3])
@pytest.mark.parametrize("form", ["constraint", "limit"])
def test_hundreds_of_variables_slide_along_what_binds(form, sigma):
    weights = np.linspace(1, 3, 210)
    fun = Noisy(lambda x: weights @ (x - 1) ** 2, sigma)
    options = {"constraints": LinearConstraint(np.ones(210), ub=105), "fun": fun}
    if form == "limit":
        options = {"objective": "f", "limits": {"sum": (None, 105)}}
        options["fun"] = lambda x: {"f": fun(x), "sum": x.sum()}
    result = stars.minimize(x0=np.zeros(210), budget=2000, rng=0, **options)
    assert result.x.sum() <= 105 and fun.f(result.x) < 1.02 * 105**2 / np.sum(1 / weights)


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_rows_that_agree_on_a_bound_both_hold(start):
    def rules(x):
        return np.array([x[0] - x[4], 5 * x[4] - x[4] ** 2 - x[0]])

    fun, given = Noisy(lambda x: bowl(x - 6), 0), NonlinearConstraint(rules, 0, np.inf)
    options = {"bounds": [(0, 10)] * 6, "constraints": given, "budget": 40, "rng": 0}
    result = stars.minimize(fun, np.full(6, start), **options)
    assert min(rules(x).min() for x in [*fun.points, result.x]) >= 0


@pytest.mark.slow
def test_it_leaves_the_tip_of_a_wedge():
    rows = LinearConstraint(np.kron(np.eye(3), [[1, -2], [-1, 8]]), 0, np.inf)
    options = {"bounds": [(0, 10), (0, 1)] * 3, "constraints": rows, "budget": 100, "rng": 0}
    assert stars.minimize(lambda x: bowl(x - [4, 0] * 3), np.zeros(6), **options).fun < 0.01


def test_a_linear_inequality_holds_as_the_user_computes_it():
    fun, rule = (
        Noisy(lambda x: bowl(x) + math.sqrt(x[1] - x[0]), 0),
        LinearConstraint([1, -1], ub=0),
    )
    assert stars.minimize(fun, [0, 0], constraints=rule, budget=60, rng=0).fun < 0.5


@pytest.mark.parametrize("x0", [[5, 0, 0], [0, 0, 0]])
@pytest.mark.parametrize("unsigned", [lambda h: h[0] ** 2, lambda h: abs(h[0]), np.linalg.norm])
def test_an_equality_without_a_sign_is_refused(x0, unsigned):
    rule = NonlinearConstraint(lambda x: unsigned([x[0] + x[1] - 5, x[2]]), -np.inf, 0)
    with pytest.raises(StarsError, match=r"constraints\[0\] .* Write h = 0"):
        stars.Optimizer(x0, constraints=rule)


def test_a_constraint_that_is_0_all_over_its_inside_is_taken():
    rule = NonlinearConstraint(lambda x: max(0, x.sum() + 5), -np.inf, 0)
    assert stars.Optimizer([0, 0], constraints=rule).x.sum() <= -5


def test_a_constraint_that_says_yes_or_no_gets_a_warning():
    rule = NonlinearConstraint(lambda x: float(x[0] > 0.5), -np.inf, 0)
    with pytest.warns(UserWarning, match="graded value"):
        assert stars.minimize(bowl, [0, 0], constraints=rule, budget=20, rng=0).x[0] <= 0.5


def test_other_forms_that_scipy_takes():
    rule = {"type": "ineq", "fun": lambda x, a, b: a - b * x[0], "args": np.array([1.0, 2.0])}
    result = stars.minimize(bowl, [0, 0], constraints={"a": rule}.values(), budget=30, rng=0)
    assert result.x == pytest.approx([0.5, 1], abs=0.01)


@pytest.mark.slow
def test_no_warning_is_switched_off_and_nothing_is_printed(monkeypatch, capfd):
    rule = LinearConstraint([97, 101, 103], 10007, 10007)
    stars.minimize(bowl, [0.0], constraints=DISC, budget=9)  # imports come first
    # It is not safe in threads.
    monkeypatch.delattr("warnings.catch_warnings")
    result = stars.minimize(bowl, [0] * 3, integers=True, constraints=rule, budget=10, rng=0)
    monkeypatch.undo()
    assert result.x @ [97, 101, 103] == 10007 and not capfd.readouterr().out


def test_thousands_of_shares_need_no_square_matrix():
    x0 = np.random.default_rng(0).random(3000)
    stars.Optimizer(x0[:9], **shares(9))  # imports come first
    tracemalloc.start()
    x = stars.Optimizer(x0, **shares(3000)).x
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 10 and x.min() >= 0 and x.sum() == pytest.approx(1)


def test_a_matrix_too_large_is_refused_at_once():
    ordered = scipy.sparse.eye(9999, 10_000) - scipy.sparse.eye(9999, 10_000, k=1)
    with pytest.raises(StarsError, match="at most 2,000"):
        stars.Optimizer(np.zeros(10_000), constraints=LinearConstraint(ordered, ub=0))


COSTS = np.array([4, 1, 3, 2, 9, 1, 1, 2, 8])
SUMS = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "x0", "highs", "rule", "integers"),
    [
        (lambda x: (x[0] - 5) ** 2 + 3 * x[1], [0, 0], [100, 1], ([1, -100], -np.inf, 0), [1]),
        (lambda x: bowl(x - [11, 3]), [3, 1], [30, 10], ([1, -3], 0, 0), True),
        (lambda x: COSTS @ x - 3, np.eye(3).ravel(), [1] * 9, (SUMS, 1, 1), True),
    ],
)
def test_integers_that_must_change_together(f, x0, highs, rule, integers):
    options = {"bounds": [(0, high) for high in highs], "constraints": LinearConstraint(*rule)}
    result = stars.minimize(Noisy(f, 0.01), x0, integers=integers, budget=100, rng=0, **options)
    assert f(result.x) < f(np.array(x0)) / 2


def test_a_start_that_beats_the_target_ends_an_exact_run_at_once():
    result = stars.minimize(lambda x: 5 + x @ x, [0, 0.1, 0.1], integers=[0], target=6, rng=0)
    assert result.status == Status.TARGET_REACHED and result.nfev <= 20


@pytest.mark.slow
def test_half_of_all_samples_may_fail():
    left = []
    for seed in range(11):
        fun = Noisy(lambda x: bowl(x - 1), 0.05, seed)
        result = stars.minimize(
            lambda x, fun=fun: fun(x) if len(fun.points) < 2 or fun.rng.random() < 0.5 else np.nan,
            [0, 0],
            constraints=LinearConstraint([1, 1], ub=100),
            budget=60,
            rng=seed,
        )
        left.append(fun.f(result.x) / 8)
    # About one run in twenty keeps more than this.
    assert np.median(left) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"constraints": [LinearConstraint([1, 1], ub=1), LinearConstraint([1, 1], lb=2)]},
            r"contradict.*constraints\[1\]",
        ),
        ({"constraints": LinearConstraint([1, 1], lb=3), "bounds": [(0, 1)] * 2}, "contradict"),
        ({"constraints": LinearConstraint([2, 2], 3, 3), "integers": True}, "in integers"),
        ({"constraints": LinearConstraint([1, 1, 1], ub=1)}, "2 columns"),
        ({"constraints": NonlinearConstraint(lambda x: x, [0] * 3, 1)}, "2 values"),
        ({"constraints": NonlinearConstraint(lambda x: None, 0, 1)}, "real numbers"),
        ({"constraints": [lambda x: x[0]]}, r"constraints\[0\] must be"),
        ({"constraints": DISC, "algorithm": "paper"}, "'paper' does not support constraints"),
        ({"integers": [0], "algorithm": "paper"}, "'paper' does not support integers"),
        ({"integers": [2]}, "integers takes"),
        ({"integers": [1, 1]}, "twice"),
        ({"constraints": {"type": "ineq", "fun": lambda x: x[0] < 1}}, "real numbers"),
        ({"constraints": LinearConstraint([1, 1], 1, 1), "subspace_dim": 1}, "must exceed"),
        ({"constraints": LinearConstraint([1, 1], 3), "bounds": [(0.5, 0.5)] * 2}, "contradict"),
        ({"integers": [0], "bounds": [(0.2, 0.8), (0, 1)]}, "no integer"),
    ],
)
def test_what_cannot_work_is_refused_before_any_evaluation(options, message):
    fun = Noisy()
    with pytest.raises(StarsError, match=message):
        stars.minimize(fun, [0.5, 0.5], **options)
    assert not fun.points


def test_a_constraint_that_raises_loses_nothing():
    fun, broken = Noisy(), [True]

    def square(x):
        if broken and len(fun.points) > 20:
            raise KeyError
        return x @ x

    options = {"constraints": NonlinearConstraint(square, 0, 1), "budget": 40, "rng": 0}
    with pytest.raises(KeyError) as caught:
        stars.minimize(fun, [0.1, 0], **options)
    broken.clear()
    resumed = stars.resume(fun, caught.value.result.optimizer)
    assert_same(resumed, stars.minimize(Noisy(), [0.1, 0], **options))


@pytest.mark.slow
def test_a_file_keeps_a_matrix_and_asks_for_a_function(tmp_path):
    def fun(x, seed):
        return bowl(x) + 0.01 * np.sin(seed)

    for constraints, again in (LinearConstraint([1, 1], ub=1), None), (DISC, DISC):
        options = {"constraints": constraints, "seeded": True, "budget": 30, "rng": 0}
        optimizer = stars.Optimizer([3, 0], integers=[1], **options)
        while optimizer.nfev < 15:
            optimizer.tell(list(map(fun, optimizer.ask(), optimizer.seeds)))
        optimizer.save(path := tmp_path / "run")
        copy = pickle.loads(pickle.dumps(optimizer))
        assert_same(
            stars.resume(fun, path, constraints=again), whole := stars.resume(fun, optimizer)
        )
        assert_same(stars.resume(fun, copy), whole)
    with pytest.raises(StarsError, match="constraints="):
        stars.Optimizer.load(path)


@pytest.mark.parametrize("seed", range(10))
def test_the_shortest_move_is_that_of_slsqp(seed):
    rng = np.random.default_rng(seed)
    rows, widths = rng.normal(size=(6, 4)), rng.uniform(0.5, 2, 4)
    inside = rows @ rng.normal(size=4)
    lower, upper = inside - np.r_[0, rng.random(5)], inside + np.r_[0, np.inf, rng.random(4)]
    given = [
        LinearConstraint(rows[part], lower[part], upper[part]) for part in (slice(1), slice(1, 6))
    ]
    exact = scipy.optimize.minimize(
        lambda d: np.sum((d / widths) ** 2), np.zeros(4), constraints=given, tol=1e-12
    )
    assert least_distance(rows, lower, upper, widths, np.zeros(6)) == pytest.approx(
        exact.x, abs=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_named_integers_arrive_as_int(sigma):
    rng, seen = np.random.default_rng(0), []

    def fun(x):
        seen.append(x["servers"])
        cost = np.log(x["servers"] / 30) ** 2 + (x["rate"] - x["servers"] / 20) ** 2
        return cost + sigma * rng.normal()

    options = {"bounds": {"servers": (0.5, 500.5)}, "log_scale": ["servers"], "budget": 120}
    result = stars.minimize(fun, {"servers": 4.2, "rate": 1}, integers="servers", rng=0, **options)
    assert {type(servers) for servers in [*seen, result.x["servers"]]} == {int} and seen[0] == 4
    assert abs(result.x["servers"] - 30) <= 500 * sigma
    assert result.x["rate"] == pytest.approx(result.x["servers"] / 20, abs=10 * sigma + 1e-3)


def test_a_small_lattice_is_not_sampled_twice_for_nothing():
    fun = Noisy(lambda x: np.sum((x - [3.2, 1.1]) ** 2), 0)
    result = stars.minimize(fun, [0, 0], bounds=[(0, 4)] * 2, integers=True, rng=0)
    assert (result.status, result.x.tolist()) == (Status.CONVERGED, [3, 1])
    # x0 and a few centres are sampled twice to look for noise, and the answer once more. That
    # makes 8 to 10 repeats, where a second pass over the lattice would add 25.
    assert result.nfev - len(np.unique(fun.points, axis=0)) <= 14


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0, 0.3])
def test_whole_servers_are_shared_out(sigma):
    fun = Noisy(lambda x: np.sum((x - [1.2, 9.2, 4.2, 0.2]) ** 2), sigma)
    options = {"constraints": LinearConstraint(np.ones(4), 14, 14), "bounds": [(0, 14)] * 4}
    result = stars.minimize(fun, [3] * 4, integers=True, budget=60, rng=0, **options)
    assert all(x.sum() == 14 and not (x % 1).any() for x in fun.points)
    assert result.x.tolist() == [1, 9, 4, 0]


@pytest.mark.slow
def test_wins_and_losses_on_a_lattice_are_not_exact():
    for seed in range(4):
        rng, options = np.random.default_rng(seed), {"bounds": [(0, 8)] * 2, "budget": 100}
        result = stars.minimize(
            lambda x, rng=rng: rng.random() < 0.1 + bowl(x - 3) / 40,
            [0, 0],
            integers=True,
            rng=seed,
            **options,
        )
        assert result.nfev == 100 and result.fun_stderr > 0


@pytest.mark.slow
def test_it_stays_out_of_a_region_where_f_fails():
    for seed in range(3):
        fun = Noisy(lambda x: bowl(x) if x[0] < 0.5 else np.nan, seed=seed)
        result = stars.minimize(fun, [0, 0], integers=[1], budget=100, rng=seed)
        assert fun.f(result.x) < 0.35
