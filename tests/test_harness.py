"""What a solver is charged, what it sees, and what is written down."""

from dataclasses import replace

import numpy as np
import pytest

import stars
from stars.experiment.harness.noise import Instance, Noise
from stars.experiment.harness.objective import run_solver
from stars.experiment.harness.stars_runs import run_together, solve
from stars.peers import cmaes, direct_search, scipy_method, spsa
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
    together = run_together(PaperOptions.parse(options), problem, instances, 4013)
    for instance, record in zip(instances, together, strict=True):
        alone = run_solver(solve, options | {"algorithm": "paper"}, problem, instance, 4013)
        assert replace(record, solver_seconds=0) == replace(alone, solver_seconds=0)
    assert len({record.f_final for record in together}) == 8


def test_noise_is_the_same_one_by_one_and_in_batches():
    one_by_one = Noise([INSTANCE])
    expected = [one_by_one.sample_one(2.0) for _ in range(5000)]
    assert Noise([INSTANCE]).sample(np.full((1, 1000), 2.0), 5).ravel().tolist() == expected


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


@pytest.mark.parametrize("bounds", [None, [(-5, 4)] * 6])
@pytest.mark.parametrize("peer", [cmaes, spsa, direct_search])
def test_peers_solve_a_noisy_bowl_reproducibly(peer, bounds):
    problem = Problem("bowl", np.full(6, 3.0), f=lambda x: x @ x, bounds=bounds)
    one, two = (run_solver(peer.solve, {}, problem, INSTANCE, 3000) for _ in range(2))
    assert not one.failure and one.f_final < 1e-2 and one.evaluations > 2000
    assert (one.best, one.f_final) == (two.best, two.f_final)


@pytest.mark.parametrize("method", scipy_method.METHODS)
def test_every_scipy_method_runs(method):
    problem = Problem("bowl", [3.0, -2.0], f=lambda x: x @ x)
    record = run_solver(
        scipy_method.solve, {"method": method}, problem, INSTANCE._replace(sigma=0), 300
    )
    assert not record.failure and record.best[-1] < 1e-4
