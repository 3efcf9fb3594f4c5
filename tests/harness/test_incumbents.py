"""The history of the point that a solver would have returned, and the profiles by it."""

from pathlib import Path

import numpy as np
import pytest
from conftest import TINY
from matplotlib.figure import Figure
from study_helpers import run_study

import stars
from stars.harness.noise import Instance
from stars.harness.objective import run_solver
from stars.harness.stars_runs import solve_with_optimizer
from stars.problems import Problem
from stars.report.findings import different_rankings

EXACT = Instance("test", "additive", "normal", 0.0, 0)
LINE = Problem("line", [10.0], f=lambda x: x[0])


def history(record):
    return list(zip(record.incumbent_at, record.incumbent, strict=True))


def test_it_is_the_least_sample_until_a_report_and_the_answer_in_the_end():
    def solver(fun, x0, report):
        fun([[8.0], [9.0], [7.0]])
        report([8.5])
        fun([1.0])
        report([np.nan])
        fun([2.0])
        return [3.0]

    record = run_solver(solver, {}, LINE, EXACT, budget=9)
    assert history(record) == [(0, 10), (1, 8), (3, 7), (3, 8.5), (4, np.inf), (5, 3)]
    assert (record.evaluations, record.best[-1]) == (5, 1)


def test_many_reports_between_two_evaluations_cost_two_true_values():
    seen = []

    def solver(fun, x0, report):
        for value in range(9, 0, -1):
            report([value])
        fun(x0)

    problem = Problem("line", [10.0], f=lambda x: seen.append(x[0]) or x[0])
    assert history(run_solver(solver, {}, problem, EXACT, 9)) == [(0, 10), (0, 9), (0, 1)]
    assert set(seen) == {10, 9, 1}


def test_without_a_report_a_lucky_sample_is_the_incumbent():
    points, seen = np.linspace(0, 1, 200)[:, None], []
    record = run_solver(
        lambda fun, x0: seen.extend(fun(points)), {}, LINE, EXACT._replace(sigma=5.0), 200
    )
    for spent, value in history(record)[1:]:
        assert value == points[np.argmin(seen[:spent]), 0]
    assert record.incumbent[-1] == record.f_final


@pytest.mark.parametrize("options", [{}, {"algorithm": "paper", "subspace_dim": 1, "samples": 2}])
def test_stars_reports_what_its_optimizer_holds(options):
    problem = stars.problems.get("ROSENBR", 3)
    record = run_solver(solve_with_optimizer, options, problem, EXACT, 120)
    optimizer = stars.Optimizer(problem.x0, budget=120, rng=EXACT.generator("solver"), **options)
    while not optimizer.done:
        optimizer.tell(problem.f(optimizer.ask()))
        latest = np.searchsorted(record.incumbent_at, optimizer.nfev, side="right") - 1
        assert record.incumbent[latest] == problem.f(optimizer.x)
    assert len(record.incumbent) > 3


def test_on_a_simulator_it_is_scored_at_a_few_budgets_and_free_of_charge():
    scored = set()

    def simulate(x, seed):
        if seed >= 2**31:
            scored.add(x[0])
        return x[0]

    def descend(fun, x0, report):
        for spent in range(1, 641):
            fun(x0)
            report([-spent])

    record = run_solver(descend, {}, Problem("falls", [0.0], simulate=simulate), EXACT, 640)
    assert record.evaluations == 640 and len(scored) == len(record.incumbent) == 7
    assert [value for _, value in history(record)] == [-spent for spent in record.incumbent_at]
    assert record.incumbent_at[1] <= 20 and record.incumbent_at[-1] == 640


SOLVERS = """
def shy(fun, x0, report):
    report(x0)
    fun(x0 * 0 + 1)

def slow(fun, x0, report):
    report(x0)
    fun([x0] * 9 + [x0 * 0 + 1])
    return x0 * 0 + 1
"""


def test_a_solver_that_samples_well_but_reports_x0_loses_by_the_incumbent(scratch):
    Path("mine.py").write_text(SOLVERS)
    variants = [{"name": name, "python": f"mine.py:{name}"} for name in ("shy", "slow")]
    results = run_study(TINY | {"problems": ["ROSENBR"], "noise": "additive", "variants": variants})

    def solved(profile):
        return profile.groupby("variant").solved.last().to_dict()

    assert solved(results.data_profile()) == {"shy": 1, "slow": 1}
    for profile in (results.data_profile, results.performance_profile):
        assert solved(profile(progress="incumbent")) == {"shy": 0, "slow": 1}
    [said] = different_rankings(results)
    assert said.endswith("sample: shy 100%; slow 100%. By the incumbent: slow 100%; shy 0%.")
    axes = results.plot("convergence", Figure().subplots(), progress="incumbent")
    ends = {line.get_label(): line.get_ydata()[-1] for line in axes.lines}
    assert ends == {"shy": results.runs.f0[0], "slow": 0}
