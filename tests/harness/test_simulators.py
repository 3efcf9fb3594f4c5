"""Simulators in the harness, and QAOA against a computation with dense matrices."""

from functools import reduce

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from stars.harness.noise import Instance
from stars.harness.objective import run_solver
from stars.harness.stars_runs import run_stars
from stars.problems import Problem
from stars.problems.qaoa import Qaoa

INSTANCE = Instance("shop", "own", "own", 0.0, 0)


def shock(seed):
    return np.random.default_rng(seed).normal()


def logged(calls, **options):
    def profit(x, seed):
        calls.append(seed)
        return 5 - (x[0] - 2) ** 2 + (1 + x[0]) * shock(seed)

    return Problem("shop", [0.0], simulate=profit, maximize=True, **options)


def test_an_answer_is_scored_on_common_seeds_that_no_solver_can_use():
    calls = []
    problem = logged(calls)

    def solver(fun, x0):
        fun(np.zeros((20, 1)))
        fun([1.0], seed=2**31 - 1)
        return [2.0]

    record = run_solver(solver, {}, problem, INSTANCE, 100, post_replications=50)
    start, spent, end = calls[:50], calls[50:71], calls[71:]
    assert record.evaluations == 21 and len(set(spent)) == 21
    assert start == end and max(spent) < 2**31 <= min(start) and max(start) < 2**32
    shocks = np.array([shock(seed) for seed in start])
    assert record.f0 == pytest.approx(-np.mean(1 + shocks))
    assert record.f_final == pytest.approx(-np.mean(5 + 3 * shocks))
    assert record.final_stderr == pytest.approx(stats.sem(3 * shocks))
    assert record.gain_stderr == pytest.approx(stats.sem(2 * shocks))

    run_solver(lambda fun, x0: [1.0], {}, problem, INSTANCE._replace(seed=1), 100, 50)
    assert calls[121:] == start


def test_an_exact_mean_takes_the_place_of_post_replications():
    calls = []
    problem = logged(calls, f=lambda x: 5 - (x[0] - 2) ** 2)
    record = run_solver(lambda fun, x0: [fun([1.0]) * 0 + 2], {}, problem, INSTANCE, 10)
    assert (record.best, record.f_final, record.final_stderr, len(calls)) == ([-1, -4], -5, 0, 1)


@pytest.mark.parametrize("rows", [2, 30])
def test_equal_seeds_give_one_scenario_within_a_run_and_another_in_the_next(rows):
    problem, seen = Problem("p", [0.0], simulate=lambda x, seed: x[0] + shock(seed)), []

    def solver(fun, x0):
        seen.append([fun(np.full((rows, 1), x), seed=np.arange(rows)) for x in (0.0, 1.0)])
        assert fun([0.0], seed=1) == seen[-1][0][1]

    for seed in (0, 1):
        assert not run_solver(solver, {}, problem, INSTANCE._replace(seed=seed), 99, 2).failure
    (low, high), (other, _) = seen
    np.testing.assert_allclose(high - low, 1)
    assert len({*low, *other}) == 2 * rows


@pytest.mark.parametrize("seed", [-1, 2**31, 0.5, [1, 2]])
def test_a_bad_seed_is_the_solvers_failure(seed):
    record = run_solver(lambda fun, x0: fun(x0, seed=seed), {}, logged([]), INSTANCE, 10, 2)
    assert "seed must be" in record.failure and record.evaluations == 0


def test_replications_beyond_the_budget_are_never_run():
    calls = []
    record = run_solver(lambda fun, x0: fun(np.zeros((50, 1))), {}, logged(calls), INSTANCE, 7, 2)
    assert (record.evaluations, len(calls)) == (7, 2 + 7)


@pytest.mark.parametrize("reply", [None, "3", [1, 2], 1j])
def test_a_simulator_must_give_a_number(reply):
    problem = Problem("p", [0.0], simulate=lambda x, seed: reply)
    with pytest.raises(ValueError, match="simulate must give one number"):
        run_solver(lambda fun, x0: x0, {}, problem, INSTANCE, 10)


@pytest.mark.parametrize(
    "options",
    [{"algorithm": "adaptive"}, {"algorithm": "adaptive", "seeded": True}, {"algorithm": "paper"}],
)
def test_stars_maximises_a_simulator(options):
    def profit(x, seeds):
        return -((x - 2) ** 2).sum(axis=1) + 1e-3 * np.sin(seeds)

    problem = Problem("p", [0.0, 0.0], simulate=profit, maximize=True, vectorized=True)
    [record] = run_stars(options, problem, [INSTANCE], 3000 if "paper" in options.values() else 300)
    assert record.f0 == pytest.approx(8, abs=1e-3) and record.f_final < 0.5


def dense_state(problem, qubits, x):
    def on(qubit, matrix):
        return reduce(np.kron, [matrix if k == qubit else np.eye(2) for k in range(qubits)])

    flip, sign = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    cut = sum((np.eye(2**qubits) - on(i, sign) @ on(j, sign)) / 2 for i, j in problem.edges)
    mixer = sum(on(qubit, flip) for qubit in range(qubits))
    state = np.full(2**qubits, 2 ** (-qubits / 2))
    for gamma, beta in x.reshape(2, -1).T:
        state = expm(-1j * beta * mixer) @ expm(-1j * gamma * cut) @ state
    return np.abs(state) ** 2, np.diag(cut) / cut.max()


@pytest.mark.parametrize("qubits", [2, 3, 6])
def test_qaoa_equals_the_dense_computation(qubits):
    problem = Qaoa(qubits, depth=3, graph=qubits, start="random")
    points = np.vstack([problem.x0, np.random.default_rng(0).normal(size=(3, 6)) * 3])
    expected = [np.dot(*dense_state(problem, qubits, x)) for x in points]
    np.testing.assert_allclose(problem.f(points), expected, rtol=1e-11)
    assert problem.f(points).tolist() == [Qaoa(qubits, 3, graph=qubits).f(x) for x in points]


def test_shot_noise_has_the_mean_and_variance_of_the_state():
    problem = Qaoa(qubits=5, depth=2, shots=40)
    chances, ratios = dense_state(problem, 5, problem.x0)
    mean = chances @ ratios
    samples = problem.simulate(np.tile(problem.x0, (4000, 1)), np.arange(4000))
    assert abs(samples.mean() - mean) < 4 * stats.sem(samples)
    assert samples.var() == pytest.approx(chances @ (ratios - mean) ** 2 / 40, rel=0.1)
    assert problem.simulate(problem.x0, 7) == samples[7]


def test_a_longer_ramp_anneals_better():
    ratios = [(problem := Qaoa(depth=depth)).f(problem.x0) for depth in (1, 5, 15, 60)]
    assert ratios == sorted(ratios) and 0.95 < ratios[-1] <= 1
