"""What a solver is charged, what it sees, and what is written down."""

from dataclasses import replace

import numpy as np
import pytest

import stars
from stars.harness.lockstep import advance_together
from stars.harness.noise import DISTRIBUTIONS, NOISE_TYPES, Instance, NoiseStreams
from stars.harness.objective import run_solver
from stars.harness.stars_runs import solve_with_optimizer
from stars.peers import bobyqa, cmaes, direct_search, lbfgs, scipy_method, spsa
from stars.problems import Problem
from stars.solver.paper.options import PaperOptions

INSTANCE = Instance("test", "additive", "normal", 1e-3, 0)
LINE = Problem("line", [10.0], f=lambda x: x[0])


@pytest.mark.parametrize(
    "options",
    [
        {"subspace_dim": 1, "samples": 1},
        {"subspace_dim": 3, "sketch": "hashing", "hash_nonzeros": 2, "reuse_samples": False},
        {"sketch": "identity", "samples": 7},
        {"subspace_dim": 3, "sketch": "orthonormal", "model": "quadratic", "samples": 2},
    ],
)
def test_runs_that_advance_together_equal_the_librarys(options):
    problem, options = stars.problems.get("MSQRTB", 9), options | {"fd_step": 1e-2}
    instances = [
        Instance("test", noise, distribution, 1e-2, seed)
        for noise in ("additive", "multiplicative")
        for distribution in ("normal", "uniform")
        for seed in (0, 1)
    ]
    together = advance_together(PaperOptions.parse(options), problem, instances, 1513)
    for instance, record in zip(instances, together, strict=True):
        alone = run_solver(
            solve_with_optimizer, options | {"algorithm": "paper"}, problem, instance, 1513
        )
        assert replace(record, solver_seconds=0) == replace(alone, solver_seconds=0)
    assert len({record.f_final for record in together}) == 8


def test_noise_is_the_same_one_by_one_and_in_batches():
    one_by_one = NoiseStreams([INSTANCE])
    expected = [one_by_one.sample_one(2.0) for _ in range(5000)]
    assert NoiseStreams([INSTANCE]).sample(np.full((1, 1000), 2.0), 5).ravel().tolist() == expected


def test_progress_is_true_and_counts_once_paid_for():
    seen = []

    def solver(fun, x0):
        seen.extend([fun([8.0]), *fun([[9.0], [5.0], [5.0], [5.0]]), fun([np.nan])])
        return [6.0]

    record = run_solver(solver, {}, LINE, INSTANCE, budget=100)
    assert (record.reached_at, record.best) == ([0, 1, 5], [10, 8, 5])
    assert (record.evaluations, record.f_final, record.failure) == (6, 6, "")
    errors = np.abs(np.array(seen[:5]) - [8, 9, 5, 5, 5])
    assert len(set(errors)) == 5 and 0 < errors.min() < errors.max() < 0.01


@pytest.mark.parametrize("batch", [1, 4])
def test_no_solver_can_overspend(batch):
    def greedy(fun, x0):
        for start in range(0, 1000, batch):
            try:
                fun(-np.arange(start, start + batch)[:, None] if batch > 1 else [-start])
            except Exception:
                continue

    record = run_solver(greedy, {}, LINE, INSTANCE, budget=10)
    assert (record.evaluations, record.best[-1], record.f_final, record.failure) == (10, -9, -9, "")


def test_a_solver_that_raises_keeps_its_progress():
    def brittle(fun, x0):
        fun([3.0])
        raise np.linalg.LinAlgError("singular")

    record = run_solver(brittle, {}, LINE, INSTANCE, budget=10)
    assert (record.best, record.evaluations, record.failure) == (
        [10, 3],
        1,
        "LinAlgError: singular",
    )


def test_bounds_hold_for_a_solver_that_ignores_them():
    problem = Problem("line", [10.0], f=lambda x: x[0], bounds=[(2, None)])
    record = run_solver(lambda fun, x0: [fun([-50.0]) - 99], {}, problem, INSTANCE, budget=10)
    assert (record.best[-1], record.f_final) == (2, 2)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, [(-5, 4)] * 6])
@pytest.mark.parametrize("peer", [cmaes, spsa, direct_search, lbfgs])
def test_peers_solve_a_noisy_bowl_reproducibly(peer, bounds):
    problem = Problem("bowl", np.full(6, 3.0), f=lambda x: x @ x, bounds=bounds)
    one, two = (run_solver(peer.solve, {}, problem, INSTANCE, 3000) for _ in range(2))
    assert not one.failure and one.f_final < 1e-2 and one.evaluations > 2000
    assert (one.best, one.f_final) == (two.best, two.f_final)


def test_direct_search_does_not_stay_on_the_plateau_beyond_a_bound():
    problem = Problem("bowl", [3.0], f=lambda x: x @ x, bounds=[(-5, 4)])

    def from_outside(fun, x0, budget, bounds):
        return direct_search.solve(fun, x0 + 50, budget=budget, bounds=bounds)

    assert run_solver(from_outside, {}, problem, INSTANCE, 1000).f_final < 1


@pytest.mark.parametrize("method", scipy_method.METHODS)
def test_every_scipy_method_runs(method):
    problem = Problem("bowl", [3.0, -2.0], f=lambda x: x @ x)
    record = run_solver(
        scipy_method.solve, {"method": method}, problem, INSTANCE._replace(sigma=0), 300
    )
    assert not record.failure and record.best[-1] < 1e-4


@pytest.mark.parametrize("noise", NOISE_TYPES)
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_a_run_does_not_depend_on_how_its_points_are_batched(noise, distribution):
    problem, instance = stars.problems.get("box", 3, 5.0), Instance("p", noise, distribution, 1, 0)
    points = np.repeat(np.random.default_rng(0).normal(size=(30, 3)), 2, axis=0)

    def run(size):
        seen = []

        def solver(fun, x0):
            seen.extend(fun(points[first : first + size]) for first in range(0, 60, size))

        record = run_solver(solver, {}, problem, instance, 60)
        return replace(record, solver_seconds=0), np.concatenate(seen).tolist()

    assert run(2) == run(6) == run(60)


@pytest.mark.parametrize("answer", [np.nan, np.inf])
def test_returning_a_point_that_is_not_finite_is_a_failure(answer):
    record = run_solver(lambda fun, x0: [fun([3.0]) * answer], {}, LINE, INSTANCE, budget=10)
    assert (record.failure, record.f_final) == ("the returned point is not finite", 3)


def test_returning_a_point_where_f_is_undefined_is_a_failure():
    problem = Problem("root", [4.0], f=lambda x: np.sqrt(x[0]))
    record = run_solver(lambda fun, x0: [-1.0], {}, problem, INSTANCE, budget=10)
    assert (record.failure, record.f_final) == ("f is nan at the returned point", np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("free", [0, 1, 2])
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        (cmaes.solve, {}),
        (cmaes.solve, {"first_step": 0.3, "population_factor": 2, "noise_handler": False}),
        (lbfgs.solve, {}),
        (bobyqa.solve, {"first_step": 1}),
        (scipy_method.solve, {"method": "COBYQA"}),
        (scipy_method.solve, {"method": "Nelder-Mead"}),
        (scipy_method.solve, {"method": "L-BFGS-B"}),
    ],
)
def test_peers_work_with_equal_bounds(solver, options, free):
    bounds = [(-5, 4)] * free + [(3, 3)] * (3 - free)
    problem = Problem("bowl", np.full(3, 3.0), f=lambda x: x @ x, bounds=bounds)
    record = run_solver(solver, options, problem, INSTANCE, 40 if solver is bobyqa.solve else 400)
    assert not record.failure and record.f_final < 9 * (3 - free) + 0.05


@pytest.mark.parametrize("method", ["L-BFGS-B", "BFGS", "SLSQP"])
def test_scipys_difference_step_comes_from_the_noise(method):
    problem = Problem("bowl", np.full(5, 3.0), f=lambda x: x @ x)
    ours, theirs = (
        run_solver(scipy_method.solve, {"method": method, "options": given}, problem, INSTANCE, 900)
        for given in ({}, {"eps": 1e-8})
    )
    assert ours.f_final < 0.05 and theirs.f_final > 5


@pytest.mark.parametrize(
    ("distribution", "sigma", "reached"),
    [("normal", 0, 1e-12), ("normal", 1e-6, 1e-3), ("frozen", 1e-6, 1e-3)],
)
def test_lbfgs_follows_rosenbrocks_valley_whatever_the_noise(distribution, sigma, reached):
    instance = Instance("p", "additive", distribution, sigma, 0)
    record = run_solver(lbfgs.solve, {}, stars.problems.get("SROSENBR", 2), instance, 1000)
    assert record.f_final < reached
