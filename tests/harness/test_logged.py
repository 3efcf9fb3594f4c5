"""The numbers that a solver logs with `report(x, name=value)`."""

import itertools

import numpy as np
import pytest
from conftest import TINY
from study_helpers import run_study

import stars
from stars.harness.noise import Instance
from stars.harness.objective import run_solver
from stars.harness.stars_runs import run_stars
from stars.problems import catalog

INSTANCE = Instance("p", "additive", "normal", 1e-3, 0)


def record_of(solver, budget):
    return run_solver(solver, {}, catalog.get("ROSENBR", 3), INSTANCE, budget)


def test_each_number_is_kept_with_the_evaluations_so_far():
    def solver(fun, x0, report):
        report(x0, step=1, seed=np.array([7]))
        fun(np.tile(x0, (3, 1)))
        report(x0, step=0.7)
        report(x0, step=np.float32(0.5), success=True)
        fun(x0)
        report(x0)

    record = record_of(solver, 10)
    assert record.evaluations == 4 and not record.failure
    assert record.logged == {"step": ([0, 3], [1, 0.5]), "seed": ([0], [7]), "success": ([3], [1])}


def test_a_long_log_is_thinned_but_never_lags_by_more_than_five_percent():
    def solver(fun, x0, budget, report):
        for spent in range(1, budget + 1):
            fun(x0)
            report(x0, spent=spent)

    at, values = record_of(solver, 3000).logged["spent"]
    assert at == values and at[:20] == list(range(1, 21)) and at[-1] == 3000 and len(at) < 130
    assert all(after - 1 <= 1.05 * (before + 1) for before, after in itertools.pairwise(at))


@pytest.mark.parametrize("value", ["small", None, [1, 2], 1j])
def test_what_is_no_number_fails_the_run_by_name(value):
    record = record_of(lambda fun, x0, report: report(x0, radius=value), 5)
    assert "report() takes one number for radius" in record.failure


@pytest.mark.parametrize(
    "options", [{"algorithm": "adaptive"}, {"algorithm": "paper", "samples": 2}]
)
def test_stars_logs_the_radius_and_the_samples_of_its_history(options):
    problem = catalog.get("ROSENBR", 3)
    instance = INSTANCE._replace(sigma=0.0)
    options = options | ({"fd_step": 1e-3} if options["algorithm"] == "paper" else {})
    [record] = run_stars(options, problem, [instance], 300)
    result = stars.minimize(
        problem.f, problem.x0, budget=300, rng=instance.generator("solver"), **options
    )
    history = {row["nfev"]: row for row in result.history}
    for name in ("radius", "samples"):
        at, values = record.logged[name]
        assert len(at) > 5 and values == [history[spent][name] for spent in at]


def test_the_numbers_reach_the_table_of_runs_also_when_seeds_are_added(scratch):
    (scratch / "mine.py").write_text(
        "def solve(fun, x0, report):\n"
        "    for step in (4, 4, 2):\n        fun(x0)\n        report(x0, step=step)\n"
    )
    config = TINY | {"variants": [{"name": "V", "python": "mine.py:solve"}], "noise": "additive"}
    run_study(config | {"seeds": 1})
    runs = run_study(config).runs
    assert len(runs) == 4
    for logged in [*runs.logged, *stars.load_runs("results/runs").logged]:
        assert [part.tolist() for part in logged["step"]] == [[1, 3], [4, 2]]
