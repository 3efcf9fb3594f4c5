"""SimOpt's problems and solvers. `make test-simopt` has the environment for them."""

import numpy as np
import pytest

from stars.harness.noise import Instance
from stars.harness.objective import run_solver
from stars.harness.structured import run_structured
from stars.peers import simopt_solvers
from stars.problems import Problem, simopt

pytest.importorskip("simopt", reason="simoptlib is absent: see `make test-simopt`")

INSTANCE = Instance("p", "own", "own", 0.0, 0)


@pytest.mark.parametrize("name", simopt.PROBLEMS)
def test_seeds_from_0_are_simopts_own_replications(name):
    ours = simopt.SimOpt(name)
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution
    from simopt.directory import problem_directory

    theirs = problem_directory[name]()
    solution = Solution(theirs.factors["initial_solution"], theirs)
    solution.attach_rngs([MRG32k3a(s_ss_sss_index=[0, i, 0]) for i in range(theirs.model.n_rngs)])
    theirs.simulate(solution, 4)
    backwards = ours.simulate(np.tile(ours.x0, (4, 1)), [3, 2, 1, 0])
    assert backwards[::-1].tolist() == solution.objectives[:, 0].tolist()


def test_a_point_that_the_model_cannot_take_is_a_bad_sample(monkeypatch):
    problem = simopt.SimOpt("MM1-1")
    monkeypatch.setattr("simopt.models.mm1queue.MM1Queue.replicate", lambda model: 1 / 0)
    assert np.isnan(problem.simulate([0.0], 0))


@pytest.mark.parametrize("seeded", [True, False])
@pytest.mark.parametrize("solver", [simopt_solvers.astro_df, simopt_solvers.nelder_mead])
def test_the_solvers_share_seeds_only_if_asked(solver, seeded):
    seeds = []

    def cost(x, seed):
        seeds.append(seed)
        return ((x - 1) ** 2).sum() + 0.01 * np.sin(seed)

    problem = Problem("p", [3.0, 3.0], simulate=cost, f=lambda x: ((x - 1) ** 2).sum())
    record = run_solver(solver, {"seeded": seeded}, problem, INSTANCE, 1000)
    assert not record.failure and record.f_final < 0.1 and record.evaluations == len(seeds) > 900
    assert len(set(seeds)) < len(seeds) / 5 if seeded else len(set(seeds)) == len(seeds)


@pytest.mark.parametrize("name", simopt.STRUCTURED)
def test_constraints_and_whole_numbers_reach_the_solver(name, monkeypatch):
    def solver(fun, x0, *, constrained=None, integers=None):
        seen.extend([integers, constrained and constrained(np.tile(x0, (20, 1)))])
        return x0

    if limits := simopt.LIMITS.get(name):
        monkeypatch.setitem(simopt.LIMITS, name, limits._replace(replications=50))
    seen, problem = [], simopt.structured_problem(name)
    record = run_structured(solver, {}, problem, INSTANCE, 100, 5, may_fail=False)
    assert record.f_final == record.f0 and seen[0] == simopt.INTEGERS.get(name)
    if limits:
        assert record.evaluations == 20 and problem.constraints
        assert seen[1].mean(axis=0) == pytest.approx(problem.outputs(problem.x0[None])[0], 0.3, 0.8)
