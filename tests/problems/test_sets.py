"""The field's test sets: their values against other sources, and what an entry selects."""

import csv
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares
from study_helpers import run_study

import stars
from stars.problems.more_wild import MORE_WILD, more_wild_problem
from stars.study import problem_sets
from stars.study.problem_kinds import (
    CutestProblem,
    S2mpjSpec,
    problem_from_fields,
    resolve_problems,
)
from stars.study.specs import ProblemSpec

needs_coco = pytest.mark.skipif(not find_spec("cocoex"), reason="the extra bbob is absent")
needs_s2mpj = pytest.mark.skipif(not find_spec("optiprofiler"), reason="the extra s2mpj is absent")

_, *LINES = (Path(__file__).parents[1] / "data/more_wild_values.csv").read_text().splitlines()
OPTIMAGIC = dict(zip(MORE_WILD, csv.DictReader(LINES), strict=True))
STUDY = {"study": "s", "noise": "additive", "distributions": "normal", "sigma": 0, "seeds": 1}
STUDY |= {"budget": 50, "tolerances": 0.1, "variants": [{"name": "STARS"}]}


def labels(**entry):
    return [spec.label for spec in resolve_problems([entry])]


@pytest.mark.parametrize("name", MORE_WILD)
def test_more_and_wilds_problems_equal_optimagics(name):
    problem, theirs = more_wild_problem(name), OPTIMAGIC[name]
    x0 = problem.x0
    x1 = x0 + 0.1 * np.sin(np.arange(1, problem.n + 1)) * (np.abs(x0) + 0.1)
    weighted = problem.residuals(x1) @ np.arange(1, problem.m + 1)
    expected = [float(theirs[key]) for key in ("n", "m", "f0", "f1", "weighted")]
    found = [problem.n, problem.m, problem.f(x0), problem.f(x1), weighted]
    assert found == pytest.approx(expected, rel=1e-11, abs=0)
    if name.startswith("freudenstein-roth"):  # optimagic gives a local minimum
        assert problem.f([5, 4]) == problem.minimum == 0
    else:
        assert problem.minimum == pytest.approx(float(theirs["best"]), rel=1e-6, abs=0)
    batch = x0 + np.random.default_rng(0).normal(size=(9, problem.n)) / 100
    assert problem.f(batch).tolist() == list(map(problem.f, batch))


def test_no_local_search_falls_below_a_best_known_value():
    for problem in map(more_wild_problem, MORE_WILD):
        x = least_squares(problem.residuals, problem.x0, method="lm", ftol=1e-14).x
        assert problem.f(x) >= problem.minimum * (1 - 1e-8), problem.name


def test_a_set_is_selected_by_size_and_name():
    assert labels(set="paper") == stars.problems.names() and len(labels(set="More-Wild")) == 53
    assert labels(set="paper", min_n=111) == ["BRATU3D"]
    assert labels(set="more-wild", max_n=2, exclude=["*-FAR", "rosenbrock"]) == [
        "freudenstein-roth",
        "jennrich-sampson",
    ]
    assert labels(set="more-wild", include="cube-?", min_n=6, type="unconstrained") == [
        "cube-6",
        "cube-8",
    ]


def test_the_keys_of_a_set_reach_each_problem():
    entry = {"set": "paper", "include": ["cube", "rosenbr"], "sweep": {"n": [4, 6]}}
    specs = resolve_problems([entry | {"residuals": True, "evaluations": 9, "held_out": True}])
    assert [(spec.n, spec.swept) for spec in specs] == [(n, {"n": n}) for n in (4, 4, 6, 6)]
    assert all(one.evaluations == 9 and one.held_out and one.load().offered_as for one in specs)


def test_the_53_are_22_functions_and_survive_a_stored_description():
    specs = resolve_problems([{"set": "more-wild"}])
    assert len({spec.without_size for spec in specs}) == 22
    assert problem_from_fields(asdict(specs[0])) == specs[0]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"set": "morewild"}, "set: unknown value 'morewild'. Did you mean 'more-wild'"),
        ({"sett": "paper"}, "unknown key 'sett'. Did you mean 'set'"),
        ({"set": "paper", "maxn": 3}, "unknown key 'maxn'. Did you mean 'max_n'"),
        ({"set": "paper", "min_n": 0}, "min_n: should be greater than or equal to 1"),
        ({"set": "paper", "max_n": 5}, "no problem that fits {'max_n': 5}"),
        ({"set": "paper", "type": "bound"}, r"type\[0\]: .* Did you mean 'bounds'"),
        ({"set": "paper", "include": []}, "include: the list is empty"),
        ({"set": "paper", "exclude": "ROSENBRR"}, "exclude: .* Did you mean 'ROSENBR'"),
        ({"set": "paper", "n": 7}, "needs .* not n = 7"),
        ({"set": "paper", "label": "A"}, "label: the problems of a set keep their own names"),
        ({"set": "more-wild", "n": 5}, "n: it is for the set paper or bbob, not more-wild"),
        ({"set": "more-wild", "instances": 2}, "instances: it is for the set bbob"),
        ({"set": "bbob", "n": 2, "instances": 0}, "instances: should be greater"),
        pytest.param({"set": "bbob"}, "n: bbob needs a size", marks=needs_coco),
    ],
)
def test_a_mistake_is_named_before_any_run(entry, message):
    with pytest.raises(stars.StarsError, match=rf"problems\[1\]: .*{message}"):
        resolve_problems(["sphere", entry])


@pytest.mark.parametrize(
    ("name", "package"), [("bbob", "coco-experiment"), ("s2mpj", "optiprofiler")]
)
def test_a_missing_extra_is_named(name, package, monkeypatch):
    monkeypatch.setattr(problem_sets, "find_spec", lambda module: None)
    with pytest.raises(stars.StarsError, match=f"{package}: install the extra '{name}'"):
        labels(set=name)


@needs_coco
def test_bbob_equals_cocos_own_suite():
    import cocoex

    specs = resolve_problems([{"set": "bbob", "n": 5, "instances": 2}])
    suite = cocoex.Suite("bbob", "instances:1,2", "dimensions:5")
    for spec, theirs in zip(specs, suite, strict=True):
        ours, x = spec.load(), np.sin(np.arange(5))
        assert ours.name == theirs.id and ours.x0.tolist() == theirs.initial_solution.tolist()
        assert ours.f(x) == theirs(x) > spec.minimum == ours.minimum


@needs_coco
def test_a_study_of_bbob_scores_against_cocos_minima(scratch):
    problems = [{"set": "bbob", "include": "f1", "sweep": {"n": [2, 3]}, "instances": 2}]
    runs = run_study(STUDY | {"problems": problems}).runs
    assert runs.problem.nunique() >= 2 and len(runs) == 4 and (runs.digits > 6).all()


@needs_s2mpj
@pytest.mark.slow
def test_s2mpj_is_selected_by_type_and_posed_by_it(scratch):
    wanted = {"unconstrained": "ROSENBR", "bounds": "HS4", "linear": "HS21", "nonlinear": "HS12"}
    wanted["equations"] = "BOOTH"
    for kind, name in wanted.items():
        assert labels(set="s2mpj", type=kind, include=[*wanted.values()], max_n=2) == [name]
    problems = [{"set": "s2mpj", "include": [*wanted.values(), "HS6", "HS28"]}]
    runs = run_study(STUDY | {"problems": problems, "budget": 100}).runs.set_index("problem")
    # Hock and Schittkowski's values.
    best = {"HS4": 8 / 3, "HS21": -99.96, "HS12": -30, "BOOTH": 0, "HS6": 0, "HS28": 0}
    assert runs.f_final[list(best)].tolist() == pytest.approx(list(best.values()), abs=0.5)
    assert (runs.violation[["HS21", "HS12", "HS6", "HS28"]] < 1e-5).all()


def test_a_problem_from_s2mpj_and_from_cutest_is_one_function():
    compiled = CutestProblem("ARWHEAD", {"cutest": "ARWHEAD", "params": {"N": 50}}, "", None, None)
    same, other = (S2mpjSpec(name, {"s2mpj": name}, "", 10, None) for name in ("ARWHEAD", "HS6"))
    assert same.without_size == compiled.without_size != other.without_size


def test_a_kind_whose_source_is_no_name_is_called_by_its_key():
    class Grid(ProblemSpec):
        key = "grid"

    assert Grid("A grid", {"grid": {"cells": 4}}, "", 2, None).folder.startswith("grid-2-")
