"""Problems with constraints, residuals or whole numbers: their harness, peers and scores."""

import numpy as np
import pytest
from conftest import ROOT
from scipy.optimize import minimize

import stars
from stars._errors import StarsError
from stars._yaml import read_yaml
from stars.analysis.scores import score_rows
from stars.harness.noise import Instance
from stars.harness.structured import run_structured
from stars.peers import dfols, nomad, scipy_method, structured
from stars.pipeline import jobs
from stars.pipeline.config import resolve_study
from stars.problems import catalog, get
from stars.problems.constrained import PROGRAMMES
from stars.problems.functions import FUNCTIONS
from stars.problems.structured import NO_GRID
from stars.runs.runner import compute
from stars.study.problem_kinds import resolve_problems

RESIDUALS = {"name": "BROYDN3D", "n": 3, "residuals": True}
INTEGERS = {"name": "sphere", "n": 3, "integers": 2}


def problem_of(entry):
    return resolve_problems([entry])[0].load()


def run(solver, entry, sigma=0.0, budget=50, distribution="normal", **options):
    instance = Instance("test", "additive", distribution, sigma, 0)
    return run_structured(solver, options, problem_of(entry), instance, budget, may_fail=False)


@pytest.mark.parametrize("name", PROGRAMMES)
def test_slsqp_finds_the_best_value(name):
    problem = get(name)

    def row(x):
        return problem.outputs(x[None])[0]

    found = minimize(
        lambda x: row(x)[0],
        problem.x0,
        method="SLSQP",
        jac="3-point",
        bounds=problem.bounds,
        constraints={"type": "ineq", "fun": lambda x: -row(x)[1:]},
        options={"ftol": 1e-13, "maxiter": 300},
    )
    assert found.fun * problem.scale == pytest.approx(PROGRAMMES[name].best, rel=1e-8)
    assert problem.f(found.x) < 1e-7 and problem.f(problem.x0) > 0.1


def test_the_error_adds_the_excess_cost_and_the_largest_violation():
    # The cost is 5, 0 and 2 where the best is 1. The second point is 0.5 and 3 over its limits.
    assert get("HS22").f([[0, 0], [2, 1], [1, 2]]).tolist() == [4, 3, 1.5]


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - set(NO_GRID)))
def test_a_mixed_function_keeps_its_minimum_on_the_grid(name):
    problem = problem_of({"name": name, "n": 5, "integers": 3})
    best, (lower, upper) = problem.rounded(problem.minimiser), problem.bounds.T
    assert problem.integers == [0, 1, 3] and (lower <= best).all() and (best <= upper).all()
    assert problem.f(best) == pytest.approx(0, abs=1e-12) and problem.f(problem.x0) > 0.1
    for values in (problem.x0, lower, upper):
        assert (problem.rounded(values) == values).all()


@pytest.mark.parametrize(
    "entry",
    [
        {"name": "sphere", "residuals": True},
        {"name": "ROSENBR", "residuals": True, "offset": 1},
        {"name": "ROSENBR", "integers": 1},
        {"name": "rates", "integers": 1},
        {"name": "sphere", "n": 2, "integers": 3},
        {"name": "spring", "n": 4},
    ],
)
def test_a_form_that_a_problem_lacks_is_refused(entry):
    with pytest.raises(StarsError, match=r"residuals: |integers: |has n = 3"):
        resolve_problems([entry])


@pytest.mark.parametrize("distribution", ["normal", "frozen"])
def test_each_output_has_its_own_noise_and_each_row_is_charged(distribution):
    problem, errors = problem_of(RESIDUALS), []

    def solver(fun, x0, *, residuals, rng):
        points = rng.normal(size=(400, 3))
        errors.append(residuals(points) - problem.residuals(points))
        assert residuals(x0).shape == (3,) and fun(x0) != problem.f(x0)
        residuals(points)

    record = run(solver, RESIDUALS, 0.1, 500, distribution)
    assert np.cov(errors[0].T) == pytest.approx(0.01 * np.eye(3), abs=0.003)
    assert record.evaluations == 500 and record.cut_off


def test_a_solver_that_knows_no_more_gets_a_penalty_or_rounding():
    def solver(fun, x0):
        seen.append(fun(x0 + 0.25))
        return x0 + 0.25

    seen, problem = [], problem_of(INTEGERS)
    record = run(solver, INTEGERS)
    assert (record.x - problem.x0).tolist() == [0, 0, 0.25]
    assert seen == [record.f_final] == [problem.f(record.x)]
    run(solver, "HS22")
    assert seen[1] == 0.25**2 + 1.25**2 + 10 * (2.25**2 - 2.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "solver", "entry", "budget", "options"),
    [
        ("scipy._lib.cobyqa", structured.powell, "HS35", 60, {"points": 7, "first_step": 1}),
        ("scipy._lib.pyprima", structured.powell, "HS22", 60, {"points": 7, "method": "COBYLA"}),
        ("cma", structured.cma_es, "HS22", 400, {}),
        ("cma", structured.cma_es, INTEGERS, 300, {}),
        ("dfols", dfols.solve, RESIDUALS, 20, {}),
        ("PyNomad", nomad.solve, INTEGERS, 40, {}),
    ],
)
def test_a_peer_answers_well_within_its_budget(module, solver, entry, budget, options):
    pytest.importorskip(module)
    record, again = (run(solver, entry, 1e-3, budget, **options) for _ in range(2))
    assert not record.cut_off and record.f_final < 0.1 * record.f0
    assert record.f_final == again.f_final


@pytest.mark.parametrize(
    ("module", "solver", "budget"),
    [("scipy._lib.cobyqa", structured.powell, 40), ("cma", structured.cma_es, 200)],
)
def test_a_margin_keeps_a_peer_that_far_from_its_limits(module, solver, budget):
    pytest.importorskip(module)

    def constrained(points):
        """The noise alternates at x0, so that its spread is known, and is absent elsewhere."""
        noise = np.resize([-0.1, 0.1], len(points)) * ~points.any(axis=1)
        return np.column_stack([((points - 2) ** 2).sum(axis=1), points[:, 0] - 1 + noise])

    extra = {"rng": np.random.default_rng(0)} if solver is structured.cma_es else {}
    x = solver(
        None, np.zeros(2), budget=budget, bounds=None, constrained=constrained, margin=2, **extra
    )
    assert 0 < x[0] < 1 - 2 * 0.1


def test_peers_that_would_stop_early_can_spend_their_budget():
    pytest.importorskip("PyNomad")
    short = {"options": {"MAX_ITERATIONS": 1}}
    assert run(nomad.solve, INTEGERS, 0.1, 200, **short).evaluations < 60
    once = run(nomad.solve, INTEGERS, 0.1, 400, repeats=4, **short)
    again = run(nomad.solve, INTEGERS, 0.1, 400, repeats=4, restarts=True, **short)
    assert again.evaluations > once.evaluations
    calls = []

    def fun(x):
        calls.append(len(np.atleast_2d(x)))
        return np.vecdot(x, x) + np.random.default_rng(len(calls)).normal(size=np.shape(x)[:-1])

    scipy_method.solve(fun, np.ones(2), budget=300, bounds=None, method="Nelder-Mead", points=20)
    assert set(calls[1:]) == {5} and sum(calls) <= 300


def test_dfo_ls_keeps_to_the_bounds():
    pytest.importorskip("dfols")
    bounds = np.array([[0.0, 1.0], [0.0, 5.0]])
    x = dfols.solve(None, np.full(2, 0.5), budget=30, bounds=bounds, residuals=lambda x: x - 2)
    assert x == pytest.approx([1, 2], abs=1e-3)


@pytest.mark.slow
def test_constrained_answers_are_scored_by_their_error_and_feasibility(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fixed_point.py").write_text("def solve(fun, x0, x):\n    return x\n")
    points = {"inside": [1 - 5e-4, 1], "outside": [1, 1.002], "failed": [1]}
    variants = [{"name": k, "python": "fixed_point.py:solve", "x": x} for k, x in points.items()]
    config = {"study": "limits", "problems": ["HS22"], "variants": variants, "seeds": 1}
    study = resolve_study(read_yaml(ROOT / "config.yaml") | config)
    compute(study.groups)
    jobs.collect(study)
    rows = score_rows(study, stars.load_study(study.folder).table)
    assert [row["percent_feasible"] for row in rows] == [100, 0, 0]
    assert [row["digits"] for row in rows] == pytest.approx([3, 3, 0], abs=0.01)


@pytest.mark.parametrize("study", ["constraints", "residuals", "integers"])
def test_every_third_name_is_held_out(study):
    sources = [catalog.names(), FUNCTIONS, PROGRAMMES]
    third = {one for names in sources for one in sorted(names, key=str.lower)[2::3]}
    entries = read_yaml(ROOT / f"workflow/studies/{study}.yaml")["problems"]
    held_out = [one["name"] for one in entries if one.get("held_out")]
    assert held_out == [one["name"] for one in entries if one["name"] in third]
    assert 3 * len(held_out) == len(entries)
