"""The study `costly`: its problems, budgets in batches, plausible ranges, and its peers."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy import optimize
from scipy.stats import qmc

from stars import StarsError, problems
from stars._yaml import read_yaml
from stars.harness import stars_runs
from stars.harness.noise import Instance
from stars.peers import optuna_samplers
from stars.pipeline import jobs
from stars.pipeline.config import resolve_study
from stars.problems import Problem
from stars.problems.costly import COSTLY, Boxed
from stars.runs import runner

CONFIG = {"study": "s", "noise": "additive", "distributions": "normal", "sigma": 0.02}
CONFIG |= {"seeds": 1, "budget": 5, "tolerances": 0.1, "variants": [{"name": "STARS"}]}
# Random points would not find these among the many others.
BEST_BASINS = {"levy": [[1.1] * 5], "ripples": [np.linspace(0.21, 0.86, 8)]}
BEST_BASINS |= {name: [COSTLY[name].start] for name in ("gorge", "cauldron", "runaway")}
INSTANCE = Instance("test", "additive", "normal", 0.0, 0)
SOLVERS = """
def whole(fun, x0, *, budget, batch_size=1):
    return [budget / 100, batch_size / 100, 0]

def single(fun, x0):
    return x0
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", COSTLY)
def test_the_least_value_in_the_box_is_the_stated_one(name):
    problem, entry = problems.get(name), COSTLY[name]
    assert 2 <= problem.n <= 12 and np.array_equal(problem.plausible, problem.bounds)
    if isinstance(entry, Boxed):
        assert problem.f(problem.x0) == pytest.approx(entry.height)
    points = qmc.scale(qmc.Halton(problem.n, scramble=False).random(4000), *problem.bounds.T)
    limits = {"type": "ineq", "fun": lambda x: -problem.outputs(x[None])[0, 1:]}
    found = [
        optimize.minimize(
            lambda x: problem.outputs(x[None])[0, 0],
            start,
            method="SLSQP",
            bounds=problem.bounds,
            constraints=[limits] if problem.constraints else [],
            tol=1e-12,
        )
        for start in BEST_BASINS.get(name, points[np.argsort(problem.f(points))[:3]])
    ]
    least = min(one.fun for one in found if one.success)
    best = entry.best / problem.scale if problem.constraints else 0
    assert best - 1e-9 <= least <= best + 1e-6


def test_every_third_problem_is_held_out():
    entries = read_yaml(ROOT / "workflow/studies/costly.yaml")["problems"]
    assert [entry["name"] for entry in entries] == list(COSTLY)
    assert ["held_out" in entry for entry in entries] == [False, False, True] * 8


@pytest.mark.slow
def test_each_budget_reaches_the_solver_and_has_its_own_rows(scratch):
    (scratch / "mine.py").write_text(SOLVERS)
    config = CONFIG | {"problems": [{"name": "cliff", "budgets": [24, "48/1", "48 / 8"]}]}
    config["peers"] = [
        {"name": "Whole", "python": "mine.py:whole"},
        {"name": "Single", "python": "mine.py:single", "seeds_at": {"48/8": 0}},
    ]
    study = resolve_study(config)
    assert [group.solver["options"].get("batch_size") for group in study.groups[:3]] == [1, 1, 8]
    runner.compute(study.distinct_groups)
    jobs.collect(study)
    jobs.tables(study)
    table = pd.read_csv("results/s/tables/scores.csv").set_index(["variant", "budget"]).digits
    assert set(table["STARS"].index) == {"24/1", "48/1", "48/8"}
    assert set(table["Single"].index) == {"24/1", "48/1"}
    runs = pd.read_csv("results/s/runs.csv").query("variant == 'Whole'")
    told = problems.get("cliff").f([[0.24, 0.01, 0], [0.48, 0.01, 0], [0.48, 0.08, 0]])
    assert runs.f_final.tolist() == pytest.approx(told)
    assert len(resolve_study(config | {"stored": "results/s"}).stored_peers) == 2


@pytest.mark.parametrize(
    ("entry", "variant", "message"),
    [
        ({"budgets": "8/48"}, {}, "evaluations/batch size"),
        ({"budgets": ["48/0"]}, {}, "evaluations/batch size"),
        ({"budgets": [2.5]}, {}, "evaluations/batch size"),
        ({"budgets": [24], "evaluations": 24}, {}, "not both"),
        ({"budgets": ["48/8"]}, {"algorithm": "paper"}, "no batch_size.*48/8: 0"),
        ({"budgets": ["48/8"]}, {"peer": "ars"}, "no batch_size.*48/8: 0"),
    ],
)
def test_budgets_that_cannot_be_kept_are_refused(entry, variant, message):
    config = {"problems": [{"name": "cliff"} | entry], "variants": [{"name": "A"} | variant]}
    with pytest.raises(StarsError, match=message):
        resolve_study(CONFIG | config)


@pytest.mark.parametrize("plausible", [[(1, 0)], [(1, 1)], [(0, None)], [(-1, 1)], [(0, 1)] * 3])
def test_a_problem_refuses_ranges_that_are_empty_open_or_out_of_bounds(plausible):
    with pytest.raises(StarsError, match="problem line: plausible"):
        Problem("line", [0], f=sum, bounds=[(0, None)], plausible=plausible)


@pytest.mark.parametrize(("switch", "expected"), [(True, [[0, 2]]), (False, None)])
def test_stars_gets_the_ranges_only_if_its_variant_says_so(switch, expected, monkeypatch):
    given = {}
    monkeypatch.setattr(
        stars_runs, "solve_with_optimizer", lambda fun, x0, **options: given.update(options)
    )
    variants = [{"name": "A", "plausible": switch}]
    [group] = resolve_study(CONFIG | {"problems": ["cliff"], "variants": variants}).groups
    problem = Problem("line", [0], f=sum, plausible=(0, 2))
    options = {"algorithm": "adaptive", **group.solver["options"]}
    list(stars_runs.run_stars(options, problem, [INSTANCE], 9))
    assert np.array(given.get("plausible")).tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tube", "notched-bowl"])
@pytest.mark.parametrize("sampler", ["tpe", "random_points", "gaussian_process"])
def test_optuna_gets_batches_limits_and_whole_numbers(sampler, name):
    pytest.importorskip("torch" if sampler == "gaussian_process" else "optuna")
    problem, batches = problems.get(name), []

    def rows(points):
        batches.append(points)
        return problem.outputs(points)

    given = {"bounds": problem.bounds, "plausible": problem.plausible, "integers": problem.integers}
    given |= {"budget": 15, "batch_size": 12, "rng": np.random.default_rng(0)}
    x = getattr(optuna_samplers, sampler)(None, problem.x0, constrained=rows, **given)
    points = np.vstack(batches)
    assert list(map(len, batches)) == [12, 3] and np.array_equal(points, problem.rounded(points))
    found = problem.outputs(points)
    assert problem.outputs(x[None])[0, 0] == found[(found[:, 1:] <= 0).all(axis=1), 0].min()
