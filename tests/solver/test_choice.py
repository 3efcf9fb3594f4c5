"""The answer is never clearly worse than what the run has found, and its claims hold."""

import numpy as np
import pytest
from library_helpers import Noisy, bowl

import stars
from stars import Status
from stars.library.answer import FinalEvaluation, unpaired
from stars.library.estimate import Estimate, Scales
from stars.library.outputs import Outputs
from stars.library.progress import Ending
from stars.library.rows import OpenRequest
from stars.library.vectors import Vectors
from stars.solver.adaptive import choice
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.sampling.front import Front
from stars.solver.adaptive.sampling.outputs import OutputNoise
from stars.solver.adaptive.sampling.samples import PointEstimate, Samples
from stars.solver.protocol import Request, Sample, SearchEstimate, answer


def search_estimate(best_sample, fun=1.0):
    return SearchEstimate(
        fun, 0.01, 0.1, 5.0, 0.1, best_sample=Sample(np.ones(1), best_sample, np.empty(0), True)
    )


@pytest.mark.parametrize(
    ("claimed", "fresh", "at_best", "yields"),
    [
        (0.0, [1.0, 1.1, 0.9], [0.1], True),
        (0.0, [1.0, 1.1, 0.9], [0.9], False),
        # The noise has fallen since the search measured it.
        (0.85, [1.0, 1.01], [0.86], True),
        # The best sample's first value was an outlier, and so is one of the point's.
        (-50.0, [1.0, 1.1, 0.9], [0.3], False),
        (0.7, [1.0, 9.0], [0.9], False),
        # Without a fresh sample, the best one counts only as far as the search explains it.
        (-50.0, [1.0, 1.1], [], False),
        (0.9, [3.0, 3.1], [], True),
    ],
)
def test_the_best_sample_wins_only_on_fresh_evidence(claimed, fresh, at_best, yields):
    samples = np.array(fresh), np.array(at_best)
    assert choice.yields_to_best_sample(search_estimate(claimed), *samples) == yields


def test_a_wild_estimate_does_not_shield_a_point_from_its_own_sample():
    search = search_estimate(1.3, fun=-4.0)
    assert choice.yields_to_best_sample(search, np.array([3.0]), np.array([1.35]))


def test_equal_repeats_bound_sigma_by_the_differences_that_the_run_has_seen():
    search, fresh = search_estimate(0.3)._replace(noise=2.0), (np.ones(2), np.array([0.3]))
    assert not choice.yields_to_best_sample(search, *fresh, is_start=True)
    assert choice.yields_to_best_sample(search._replace(jump=0.3), *fresh, is_start=True)


@pytest.mark.parametrize(("gain", "stays"), [(0.7, True), (0.3, False)])
def test_the_search_overrules_no_fresh_gain_beyond_two_sigma(gain, stays):
    pessimistic = SearchEstimate(1.0, 0.1, noise=0.25, gain=-0.3, gain_stderr=0.2)
    assert choice.beats_start(gain, 1.5, pessimistic) == stays


class FlatSurrogate:
    """It takes all differences for noise, and prefers the last of the points."""

    goal, sigmas, sigma = Goal(), np.empty(0), 0.3

    def __init__(self, f, error):
        self.f, self.error = f, error

    def estimate(self, x):
        return PointEstimate(x, self.f, self.error)

    def least(self, points):
        return len(points) - 1


@pytest.mark.parametrize(
    ("modelled", "measured", "chosen"),
    [
        (0.6, 0.3, 9),
        # The nominee and the last sample are within 3σ of the best, but over σ above x0.
        (1.5, 0.3, 2),
        # The noise has vanished at the best sample, where the model is far less precise.
        (0.6, 1e-6, 1),
    ],
)
def test_the_global_phase_returns_no_point_that_its_samples_beat(modelled, measured, chosen):
    samples = Samples.of(np.arange(4.0)[:, None], np.array([1.0, 0.7, 0.9, 1.55]))
    none, model = samples.rows(np.empty(0, int)), FlatSurrogate(modelled, 0.2)
    found = choice.in_global_phase(np.array([9.0]), samples, none, model, 0.3, measured)
    assert found.x == [chosen]


def final_choice(load_at, **search):
    """Among x0 = 0, the search's point 1, the best sample 2 and the fallback 3, in that order."""
    values = {0: 1.0, 1: search["fun"], 2: 0.1, 3: 0.5}
    optimizer = stars.Optimizer([0], objective="f", limits={"load": (None, 0)}, budget=20, rng=0)
    run = optimizer._run
    while run.algorithm.state.found is None:
        optimizer.tell([{"f": 1 + 0.01 * k, "load": -1.0} for k, _ in enumerate(optimizer.ask())])
    outputs = np.array([[-0.01, search["fun"]], [0.01, 0.01], [0.01, 0.01]])
    estimate = SearchEstimate(
        stderr=0.01, noise=0.01, gain=0, gain_stderr=1, outputs=outputs, **search
    )
    run.algorithm.search_estimate = lambda: estimate._replace(saw_noise=True)
    run.algorithm.state.found = run.algorithm.state.found._replace(x=np.ones(1))
    run.amend(ending=Ending(Status.BUDGET_SPENT.value, 18))
    while not optimizer.done:
        rows = enumerate(optimizer.ask()[:, 0].astype(int).tolist())
        optimizer.tell([{"f": values[x] + k / 1e4, "load": load_at[x] + k / 1e4} for k, x in rows])
    return optimizer.result.x[0], optimizer.result.feasible


def test_a_sample_far_inside_is_returned_if_the_better_ones_miss_the_limit():
    best, fallback = (Sample(np.array([x]), f, -np.ones(1), True) for x, f in ((2, 0.1), (3, 0.5)))
    assert final_choice([-1, 1, 1], fun=0.2, best_sample=best, fallback=fallback) == (3, True)
    assert final_choice([-1, 1, 1], fun=0.2, best_sample=best) == (0, True)


@pytest.mark.parametrize(("load_at_x0", "chosen"), [(-1, 0), (1, 1)])
def test_x0_beats_a_far_worse_point_if_fresh_samples_show_it_feasible(load_at_x0, chosen):
    assert final_choice([load_at_x0, -1], fun=9.0, start_is_feasible=False) == (chosen, True)


@pytest.mark.parametrize(("n", "batch_size"), [(2, 1), (2, 4), (40, 1)])
def test_a_good_point_that_the_search_has_left_behind_is_returned(n, batch_size):
    def fun(x):
        points.append(x.copy())
        is_hole = len(points) > 60 and (x == points[60]).all()
        return bowl(x) / n + 0.01 * luck.normal() - 3 * is_hole

    points, luck = [], np.random.default_rng(0)
    result = stars.minimize(fun, np.zeros(n), budget=200, batch_size=batch_size, rng=0)
    assert (result.x == points[60]).all()
    assert result.fun == pytest.approx(bowl(result.x) / n - 3, abs=0.1)


def test_a_sample_that_was_only_lucky_is_not():
    fun, calls = Noisy(bowl, 0.01), iter(range(10**6))
    result = stars.minimize(lambda x: fun(x) - 9 * (next(calls) == 4), [0, 0], budget=100, rng=0)
    assert bowl(result.x) < 0.1


def test_a_probe_is_returned_if_the_budget_ends_before_the_search_begins():
    def fun(x, seed):
        return bowl(x - 2) + 0.01 * np.random.default_rng(seed).normal()

    assert bowl(stars.minimize(fun, [2], seeded=True, budget=10, rng=0).x - 2) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("seeded", [False, True])
def test_a_noisy_fit_that_has_come_far_is_not_given_up_for_its_start(seeded):
    times, luck = np.linspace(0.2, 3, 9), np.random.default_rng(0)

    def model(x):
        return x[0] * np.exp(-x[1] * times) + x[2]

    def residuals(x, seed=None):
        noise = 0.4 * (luck if seed is None else np.random.default_rng(seed)).normal(size=9)
        return (model(x) * (1 + noise) / model([3, 1, 1]) - 1) / 0.03

    options = {"residuals": True, "log_scale": True, "seeded": seeded, "budget": 300}
    starts = np.array([1.5, 1, 0.6])
    ends = [stars.minimize(residuals, starts, rng=k, **options).x for k in range(6)]
    assert sum((x == starts).all() for x in ends) <= 1


def test_a_sigma_that_is_far_too_high_cannot_bring_back_x0():
    scales, start = Scales(noise=1e6), np.zeros(1)
    so_far = unpaired(np.ones(1), Estimate(0.0, 1e6), start, Estimate(9.0, 1e6), False)
    unsure = SearchEstimate(0.0, 1e6, 1e6, -1e6, 1e6)
    at_start = start, np.full(2, 9.0)
    last = FinalEvaluation(
        so_far, unsure, *at_start, False, scales, False, Goal(), lambda one, _: one, None
    )
    assert answer(last.take(10, 0), lambda request: 9 - 9 * request.points).x == 1


def test_a_start_that_was_returned_for_want_of_a_gain_has_no_errors(monkeypatch):
    for rule in ("are_all_below", "beats_start", "yields_to_best_sample"):
        monkeypatch.setattr(choice, rule, lambda *_: False)
    result = stars.minimize(
        Noisy(lambda x: np.r_[x, x] - 1), [0, 0], residuals=True, budget=30, rng=0
    )
    assert not result.x.any() and np.isnan(result.x_stderr).all()
    assert "the start was not fitted" in result.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "n", "sigma", "most"),
    [
        (lambda x: np.mean((x / 4 + 1) ** 2, axis=-1), 50, 0.3, 0.2),
        (lambda x: np.mean((x / 4 - 1) ** 2, axis=-1), 100, 0.1, 0.15),
        (lambda x: np.mean(np.abs(x / 3 - 1), axis=-1), 40, 0.2, 0.4),
    ],
)
def test_a_far_minimum_under_heavy_noise_is_reached(f, n, sigma, most):
    luck, options = np.random.default_rng(0), {"budget": 5000, "vectorized": True}

    def fun(points):
        return f(points) + sigma * luck.normal(size=len(points))

    left = [f(stars.minimize(fun, np.zeros(n), rng=k, **options).x) for k in range(3)]
    assert np.median(left) < most


# Each output's mean is the sum of the variables.
SPIKES = {
    "in proportion": lambda mean, rng: mean * (0.4 + 4 * (rng.random() < 0.15)),
    "on a little noise": lambda mean, rng: (
        mean - 0.3 + 3 * (rng.random() < 0.1) + 0.02 * rng.normal()
    ),
    "rare": lambda mean, rng: mean * (0.7 + 6 * (rng.random() < 0.05)) * rng.normal(1, 0.05),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "sizes",
    [
        {"budget": 300},
        {"budget": 200, "seeded": True},
        {"budget": 64, "batch_size": 8},
        {"budget": 120, "batch_size": 24},
    ],
)
def test_a_limit_on_an_output_with_spikes_holds_in_truth(sizes):
    def fun(x, delay, seed=None):
        rng = luck if seed is None else np.random.default_rng(seed)
        return {"cost": bowl(x - 0.5), "delay": delay(x.sum(), rng)}

    luck, means = np.random.default_rng(0), []
    options = {"bounds": [(0, 2)] * 2, "objective": "cost", "limits": {"delay": (None, 1.2)}}
    for rng, delay in enumerate(5 * [*SPIKES.values()]):
        result = stars.minimize(fun, [0.1, 0.1], (delay,), rng=rng, **options, **sizes)
        means += [result.x.sum()] * result.feasible
    # Whoever misses the spikes ends at 1.5 to 3.
    assert len(means) >= 7 and sum(mean > 1.4 for mean in means) <= 6


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"budget": 12},
        {"budget": 90},
        {"budget": 60, "seeded": True},
        {"budget": 64, "batch_size": 8, "bounds": [(-2, 3)] * 2},
    ],
)
def test_the_error_covers_a_rare_event_that_is_the_only_noise(options):
    def fun(x, seed=None):
        return bowl(x) + 0.5 * (
            (luck if seed is None else np.random.default_rng(seed)).random() < 0.15
        )

    luck = np.random.default_rng(0)
    runs = [stars.minimize(fun, [0, 0], rng=k, **options) for k in range(30)]
    # Runs that take f for exact, or trust a few equal samples, cover it in about half.
    assert sum(abs(r.fun - bowl(r.x) - 0.075) <= 2 * r.fun_stderr for r in runs) >= 19


def test_a_run_too_short_to_show_that_f_is_exact_says_so():
    short, long = (stars.minimize(bowl, [0, 0], budget=budget, rng=0) for budget in (12, 40))
    assert short.fun == bowl(short.x) and short.improved
    assert short.fun_stderr > 0 and "If f is deterministic, fun is exact." in short.message
    assert long.fun_stderr == 0 and "deterministic" not in long.message


@pytest.mark.parametrize("reach", [20, 200, 600])
def test_the_allowance_for_a_rare_event_ignores_the_far_samples_of_a_steep_function(reach):
    options = {"bounds": [(-reach, reach)], "budget": 16, "batch_size": 4, "rng": 0}
    assert 0 < stars.minimize(lambda x: np.cosh(x[0] - 2), [0], **options).fun_stderr < np.cosh(2)


@pytest.mark.parametrize("budget", [12, 20, 40])
def test_a_limited_output_has_an_error_in_a_short_run(budget):
    cost, load = Noisy(bowl, 0.01), Noisy(np.sum, 0.02, seed=1)
    options = {"objective": "cost", "limits": {"load": (None, 1)}, "budget": budget, "rng": 0}
    result = stars.minimize(lambda x: {"cost": cost(x), "load": load(x)}, [0, 0], **options)
    assert 0 < result.outputs_stderr["load"] < 5


@pytest.mark.parametrize("size", [10, 1e4])
def test_a_rare_event_that_looked_like_a_penalty_stays_in_the_error(size):
    calls = iter(range(10**6))
    result = stars.minimize(
        lambda x: bowl(x) + size * (next(calls) == 20), [0, 0], budget=90, rng=0
    )
    assert result.fun_stderr > size / 30


@pytest.mark.slow
@pytest.mark.parametrize("n", [40, 60])
def test_outliers_among_many_variables_leave_a_gain(n):
    def fun(x):
        return bowl(x) / n + luck.normal() * (1 if luck.random() < 0.1 else 1e-3)

    luck = np.random.default_rng(0)
    ends = [stars.minimize(fun, np.zeros(n), budget=60 * n, rng=k).x for k in range(5)]
    assert np.median(bowl(np.array(ends))) / n < 0.3


@pytest.mark.parametrize(
    ("f", "options"),
    [
        (lambda x: min(bowl(x - 3), 9.0), {"bounds": [(-2, 6)] * 2}),
        (lambda x: min(np.abs(x + 4).sum(), 4.0), {"plausible": [(-8, 8)] * 2, "batch_size": 2}),
        (lambda x: -max(x[:2].min() - 2, 0), {"bounds": [(-5, 5)] * 2, "initial_radius": 0.1}),
    ],
)
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_a_plateau_is_left_for_a_better_part_of_the_ranges(f, options, sigma):
    result = stars.minimize(Noisy(f, sigma), [0, 0], budget=400, rng=0, **options)
    assert f(result.x) < f(np.zeros(2)) - 1


@pytest.mark.parametrize("size", [1e-2, 1e-3, 1e-9])
def test_many_small_variables_need_no_scale(size):
    weights, best = np.linspace(1, 10, 50), np.linspace(0.5, 1.5, 50)

    def f(x):
        return (x / size - best) ** 2 @ weights

    x0 = np.full(50, size)
    assert f(stars.minimize(f, x0, budget=1000, vectorized=True, rng=0).x) < 1e-3 * f(x0)


@pytest.mark.parametrize(
    ("n", "top", "budget", "batch_size"), [(3, 3, 30, 5), (2, 7, 32, 8), (4, 2, 36, 6)]
)
def test_batches_on_a_small_grid_repeat_few_points(n, top, budget, batch_size):
    fun = Noisy(lambda x: np.arange(1, n + 1) @ (x - 2) ** 2 + x[0], 0)
    options = {"integers": True, "budget": budget, "batch_size": batch_size, "rng": 0}
    result = stars.minimize(fun, np.zeros(n), bounds=[(0, top)] * n, **options)
    assert result.fun == 2
    assert len(np.unique(fun.points, axis=0)) > 0.6 * result.nfev


def test_batches_go_on_when_the_grid_is_used_up():
    options = {"bounds": [(0, 1)] * 2, "integers": True, "batch_size": 5, "rng": 0}
    result = stars.minimize(bowl, [0, 0], budget=20, **options)
    assert stars.resume(bowl, result.optimizer, budget=40).fun == 0


def test_without_final_samples_a_local_model_gives_no_error():
    result = stars.minimize(Noisy(bowl, 0.1), [0], budget=30, final_samples=0, rng=0)
    assert np.isnan(result.fun_stderr) and np.isfinite(result.fun) and not result.improved
    assert stars.minimize(bowl, [0], budget=30, final_samples=0, rng=0).fun_stderr == 0


def error_rate(x):
    return 0.04 + 0.24 * -np.expm1(-np.sum((x - [1.5, -1]) ** 2) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"bounds": [(-3, 3)] * 2}, {"integers": [1]}])
def test_a_large_gain_in_a_short_run_on_coarse_values_is_confirmed(options):
    def run(k):
        fun = Noisy(error_rate, 0.01, k)
        return stars.minimize(lambda x: round(fun(x), 2), [0, 0], budget=40, rng=k, **options)

    runs = [run(k) for k in range(12)]
    assert sum(run.improved for run in runs) >= 7
    assert sum(run.status == Status.CONVERGED for run in runs) <= 3


def test_values_that_tie_by_chance_are_tested_before_they_end_the_run():
    """Only x0 is free of noise, so its repeats take f for exact."""
    fun = Noisy(bowl, 0.01)
    options = {"integers": True, "bounds": [(-1, 2)], "initial_radius": 1, "budget": 30, "rng": 0}
    result = stars.minimize(lambda x: fun(x) if x.any() else 1.0, [0], **options)
    assert (result.status, result.nfev) == (Status.BUDGET_SPENT, 30)


@pytest.mark.slow
def test_counts_that_tie_by_chance_do_not_pass_for_nearly_exact():
    def error(seed):
        rng = np.random.default_rng(seed)
        options = {"bounds": [(-5, 5)] * 2, "budget": 40, "batch_size": 8, "rng": seed}
        result = stars.minimize(lambda x: rng.poisson(1 + np.sum((x - 1) ** 2)), [0, 0], **options)
        return result.fun_stderr

    # One count has a standard deviation of at least 1, so 40 cannot give less than 0.16.
    assert sum(0 < error(seed) < 0.03 for seed in range(40)) <= 2


def test_fresh_samples_that_are_all_lower_win_whatever_sigma_the_search_has():
    search, fresh = search_estimate(0.0)._replace(noise=1.0), 0.03 + np.arange(11) / 1e3
    assert choice.yields_to_best_sample(search, fresh, np.zeros(3))
    assert not choice.yields_to_best_sample(search, fresh[:3], np.zeros(2))


@pytest.mark.parametrize(("others", "chosen"), [([5.0] * 20, 1), (np.linspace(0.1, 0.3, 20), 99)])
def test_only_the_best_of_many_similar_samples_is_taken_for_lucky(others, chosen):
    values = np.array([1.0, 0.0, *others])
    samples = Samples.of(np.arange(22.0)[:, None], values)
    none, model = samples.rows(np.empty(0, int)), FlatSurrogate(0.25, 0.05)
    assert choice.in_global_phase(np.array([99.0]), samples, none, model, 0.1, 0.1).x == [chosen]


def test_x0_wins_if_all_its_samples_are_lower_although_one_is_an_outlier():
    search = SearchEstimate(0.2, 0.07, noise=0.14, gain=0.8, gain_stderr=0.1, jump=2.0)
    so_far = unpaired(np.ones(1), Estimate(0.2, 0.07), np.zeros(1), Estimate(1.0, 0.01), False)
    final = FinalEvaluation(
        so_far,
        search,
        np.zeros(1),
        np.ones(2),
        False,
        Scales(),
        False,
        Goal(),
        lambda a, _: a,
        None,
    )

    def sample(request):
        values = 1 + 0.9 * request.points + np.arange(18)[:, None] / 1e3
        values[1] = -3.0
        return values

    assert answer(final.take(18, 0), sample).x == [0]


def is_feasible(fresh, searched, error, can_be_met):
    """A shortage with σ = 1 and a limit of 0.3, by final samples and the search's estimate."""
    vectors = Vectors(Outputs("cost", {"short": (None, 0.3)}, False, 1.0))
    values, rows = vectors.outputs.parse([{"cost": 1.0, "short": one} for one in fresh], None)
    vectors.rows = dict(enumerate(rows))
    request = OpenRequest(Request(np.ones((1, 1)), len(fresh)), 0)
    request.fill(values)
    outputs = np.array([[searched, 1.0], [error, 0.0], [1.0, 0.0]])
    search = SearchEstimate(1.0, 0.0, 0.0, 1.0, 0.0, outputs, start_is_feasible=False)
    found = unpaired(np.ones(1), Estimate(1.0, 0.0), np.zeros(1), Estimate(2.0, 0.0), True)
    return vectors.with_outputs(found, request, search, False, can_be_met).feasible


def test_the_search_is_suspected_of_luck_only_while_no_point_is_known_to_be_feasible():
    assert is_feasible([0.0] * 5 + [2.0], 0.2, 0.4, can_be_met=True)
    assert not is_feasible([0.0] * 5 + [2.0], 0.2, 0.4, can_be_met=False)


def test_a_limit_is_met_if_the_search_and_the_final_samples_both_say_so():
    assert is_feasible([0.0] * 6, 0.2, 0.4, can_be_met=False)


def test_a_sure_search_cannot_overrule_final_samples_far_beyond_the_limit():
    assert not is_feasible([0, 0, 0, 1.6, 1.7, 2.0, 2.3, 2.8, 3.3, 5.6], 0.0, 0.05, can_be_met=True)


def test_a_search_whose_sigma_was_far_too_low_does_not_outweigh_the_final_samples():
    assert not is_feasible([0.0, 8.0, 32.0], 0.0, 0.5, can_be_met=True)


@pytest.mark.parametrize(("first", "is_x0"), [(1.0, False), (0.0, True)])
def test_lucky_final_samples_do_not_make_a_start_feasible_that_has_missed_its_limit(first, is_x0):
    outputs = np.array([[0.0, 2.0], [0.05, 0.0], [0.3, 0.0]])
    search = SearchEstimate(2.0, 0.0, 0.0, -1.0, 0.1, outputs, False, start_is_outside=first > 0.1)
    so_far = unpaired(np.ones(1), Estimate(2.0, 0.0), np.zeros(1), Estimate(1.0, 0.0), False)

    def with_outputs(found, _):
        return found._replace(outputs=np.array([[0.0, found.fun.mean], [0.0, 0.0]]))

    goal, start = Goal(np.array([-np.inf]), np.array([0.1])), (np.zeros(1), np.ones(2))
    final = FinalEvaluation(
        so_far, search, *start, False, Scales(), False, goal, with_outputs, None
    )
    found = answer(final.take(18, 0), lambda request: 1 + request.points)
    assert (found.x == [0]) == is_x0
    # The output has shown noise, so its equal samples at x0 leave an error.
    assert found.outputs[1, 0] > 0 or not is_x0


def test_an_estimate_from_before_the_noise_was_seen_cannot_overrule_the_final_samples():
    assert not is_feasible([0.0, 8.0, 3.0, 1.5, 6.5], 0.0, 0.0, can_be_met=True)


LOAD = Goal(np.array([-np.inf]), np.zeros(1))


@pytest.mark.parametrize("goal", [Goal(squares=True), Goal(np.array([-np.inf]), np.array([9.0]))])
@pytest.mark.parametrize("repeats", [[4, 6], [3, 5, 7], [4, 6 + 1e-12], [5, 5, 4, 6]])
def test_counts_that_tie_and_then_straddle_that_value_have_a_moderate_sigma(goal, repeats):
    noise, later = OutputNoise.none(1, goal.limited), np.array(repeats, float)[:, None]
    noise = noise.after_repeats([np.full((2, 1), 5.0)], goal).after_repeats([later], goal)
    assert 0.3 < noise.near(later, goal, discrete=False).sigmas[0] < 5


def front_of(*requests, sigma=0.1):
    """Each request has rows of a point, its value and its load."""
    front = Front.empty(1, 1)
    for rows in map(np.array, requests):
        front = front.after(rows[:, :1], rows[:, 1:2], rows[:, 2:, None], LOAD, np.array([sigma]))
    return front


@pytest.mark.parametrize("seed", range(5))
def test_the_front_has_the_best_sample_for_every_margin(seed):
    rng = np.random.default_rng(seed)
    loads = rng.uniform(-1, 0.3, 200)
    rows = np.column_stack([np.arange(200), rng.exponential(0.1, 200) - loads, loads])
    front = front_of(*np.split(rows, 50))
    assert len(front.values) < 60
    for margin in (0.01, 0.1, 0.5):
        found = front.lowest_inside(LOAD, np.array([margin]))
        assert found.outputs[0, 0] <= -margin
        assert rows[loads <= -margin, 1].min() <= found.f <= rows[loads <= -1.5 * margin, 1].min()


def test_a_repeat_corrects_a_lucky_sample_on_the_front():
    first = [[1, 0.0, -0.5], [2, 1.0, -1.0]]
    assert front_of(first).lowest_inside(LOAD, np.array([0.3])).x == [1]
    assert front_of(first, [[1, 0.0, 0.1]]).lowest_inside(LOAD, np.array([0.3])).x == [2]


@pytest.mark.parametrize(
    ("load_at_x0", "f", "bolder", "chosen"),
    [
        # A safe margin of 0.3 costs about 0.3 here, so a smaller lead is not worth the risk.
        (-1.0, 0.0, -0.1, "safe"),
        (-1.0, 0.0, -0.6, "bolder"),
        (0.05, 9.0, None, "x0"),
        (0.5, 9.0, None, "safe"),
    ],
)
def test_the_rival_near_a_limit_is_safe_unless_another_is_far_lower(load_at_x0, f, bolder, chosen):
    def point(name, f, load):
        return PointEstimate(name, f, 0.01, np.array([[load], [0.1]]))

    found, start, safe = point("", f, -0.05), point("x0", 1, load_at_x0), point("safe", f + 0.3, -1)
    bolder = bolder and point("bolder", bolder, -0.15)
    assert choice.near_limits(found, start, safe, bolder, 0.01, LOAD, np.array([0.1])).x == chosen


@pytest.mark.parametrize(("near_sigma", "expected"), [(0.001, 0.001), (0.1, 0.1)])
def test_a_limit_has_the_sigma_of_the_repeats_near_it(near_sigma, expected):
    goal, noise = Goal(np.array([-np.inf]), np.array([5.0])), OutputNoise.none(1, 1)
    for level, sigma in [(4.0, 0.1), (4.99, near_sigma), (4.98, near_sigma)]:
        pair = level + sigma / 2**0.5 * np.array([[-1.0], [1.0]])
        noise = noise.after_repeats([pair], goal).near(pair, goal, discrete=False)
    assert noise.sigmas == pytest.approx([expected], rel=0.1)


def test_a_short_seeded_run_goes_on_when_its_first_evaluation_fails():
    def fun(x, seed):
        return next(first, 0) + bowl(x) + 0.01 * np.random.default_rng(seed).normal()

    first = iter([np.nan])
    result = stars.minimize(fun, [0.0], seeded=True, budget=10, rng=0)
    assert bowl(result.x) < bowl(np.zeros(1))


def test_seeds_that_cancel_the_noise_are_shared_in_a_box_and_in_batches():
    def fun(x, seed):
        return bowl(x) + np.random.default_rng(seed).normal()

    options = {"bounds": [(-5, 5)] * 3, "budget": 160, "batch_size": 8}
    assert bowl(stars.minimize(fun, np.zeros(3), seeded=True, rng=0, **options).x) < 1e-4


def test_a_confirmed_best_sample_wins_although_its_fresh_sample_fails():
    search, fresh = search_estimate(-2.0), (np.array([1.0, 1.1]), np.empty(0))
    assert not choice.yields_to_best_sample(search, *fresh)
    confirmed = search.best_sample._replace(is_confirmed=True)
    assert choice.yields_to_best_sample(search._replace(best_sample=confirmed), *fresh)


def test_a_safer_sample_that_is_worse_than_a_feasible_x0_is_not_returned():
    worse = Sample(np.array([3]), 2.0, -np.ones(1), True)
    assert final_choice([-1, 1], fun=0.2, fallback=worse) == (0, True)


def short_runs(outputs, limits, high, **options):
    """From (2, 2), with noise of 0.05 on f and in proportion on the output `t`."""
    for seed in range(6):
        rng = np.random.default_rng(seed)

        def fun(x, rng=rng):
            f, t, sigma = outputs(x)
            return {"f": f + 0.05 * rng.normal(), "t": t + sigma * rng.normal()}

        given = {"bounds": [(0.01, high)] * 2, "objective": "f", "limits": {"t": limits}}
        yield stars.minimize(fun, [2.0, 2.0], rng=seed, **given | options)


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "batch_size"), [(24, 8), (100, 4)])
def test_the_noise_of_a_huge_output_far_away_does_not_widen_its_limits(budget, batch_size):
    def outputs(x):
        return x @ [1, 2], x.prod() ** 2, 0.02 * x.prod() ** 2

    for result in short_runs(outputs, (15, 17), 100, budget=budget, batch_size=batch_size):
        assert 10 < result.x.prod() ** 2 < 22 or not result.feasible


@pytest.mark.slow
def test_nor_does_it_lead_away_from_a_feasible_start():
    def outputs(x):
        return -x.sum(), np.exp(x).sum(), 0.1 * np.exp(x).sum()

    for result in short_runs(outputs, (None, 50), 40, budget=40):
        assert np.exp(result.x).sum() < 80 and result.x.sum() > 3.5


@pytest.mark.parametrize(
    "elsewhere",
    [lambda x: abs(x - 0.5), lambda x: 1 + x, lambda x: np.nan],
    ids=["kink", "jump", "failure"],
)
def test_a_start_that_nothing_beats_is_returned_after_many_narrowing_rounds(elsewhere):
    def f(x):
        return 0.0 if x[0] == 0.5 else elsewhere(x[0])

    result = stars.minimize(f, [0.5], bounds=[(0, 5)], budget=120, batch_size=4, rng=0)
    assert result.x == [0.5] and result.fun == 0


@pytest.mark.parametrize("fails", [lambda x: x != 0.5, lambda x: x > 1], ids=["near", "far"])
def test_a_shared_seed_that_fails_does_not_hide_the_minimum(fails):
    def solved(rng):
        seeds = []

        def f(x, seed):
            seeds.append(seed)
            if seed == seeds[0] and fails(x[0]):
                return np.nan
            return (x[0] - 2) ** 2 + 0.1 * np.random.default_rng(seed).random()

        options = {"bounds": [(0, 5)], "seeded": True, "budget": 80, "batch_size": 4}
        return abs(stars.minimize(f, [0.5], rng=rng, **options).x[0] - 2) < 0.3

    assert sum(map(solved, range(3))) >= 2
