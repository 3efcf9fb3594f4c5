"""Sweeps, transforms, a noise of one's own, minima and `report`; and mistakes in the new keys."""

from pathlib import Path

import numpy as np
import pytest
from conftest import TINY
from scipy.optimize import least_squares
from study_helpers import run_study

import stars
from stars import StarsError
from stars.analysis.problem_table import problem_facts, step_warnings
from stars.pipeline.config import resolve_study
from stars.problems import Problem, catalog
from stars.problems.paper.formula import DEFINITIONS
from stars.runs import runner
from stars.study.problem_kinds import resolve_problems
from stars.study.transforms import problem_for

G2 = TINY["variants"][0]
MINE = """
import numpy as np
from stars.problems import Problem

def bowl(n=2, lowest=3):
    return Problem("bowl", np.ones(n), f=lambda x: 3 + x @ x, minimum=lowest)

def hill():
    return Problem("hill", [1.0, 1.0], f=lambda x: 5 - x @ x, maximize=True)

def shifted(f, x, rng, sigma, by=0):
    return f + by * x[0] + sigma * rng.normal()

def plain(f):
    return 2 * f

def sample(fun, x0):
    print("samples", fun(x0), *fun(np.tile(x0, (9, 1))))
    return x0

def forever(fun, x0, *, report):
    x = x0 / 2
    report(x)
    x[:] = 7
    while True:
        fun(0 * x0)

def verbose(fun, x0, report=False, sweep=None):
    return 0 * x0 if report is False and sweep == {"a": 1} else x0

def beyond(fun, x0):
    return x0[99]

def noted(fun, x0, *, rng):
    with open("calls", "a") as calls:
        calls.write(".")
    fun(x0 * rng.random())
"""
ONE = TINY | {"problems": [{"python": "mine.py:bowl"}], "noise": "additive", "budget": 5}


@pytest.fixture(autouse=True)
def mine(scratch):
    Path("mine.py").write_text(MINE)


def own(function, **keys):
    return {"variants": [{"name": "V", "python": f"mine.py:{function}", **keys}]}


def sweep(name="p{subspace_dim}", **grid):
    return {"variants": [{"name": name, "algorithm": "paper", "sweep": grid}]}


def paths(config):
    return {group.path for group in resolve_study(TINY | config).groups}


def test_a_sweep_is_its_entries_written_out():
    swept = sweep("p{subspace_dim} η{eta1:.0e}", subspace_dim=[1, 2], eta1=["1e-2"], gamma=[2, 3.5])
    names = resolve_study(TINY | swept).variant_names
    assert names[:3] == ["p1 η1e-02 gamma=2", "p1 η1e-02 gamma=3.5", "p2 η1e-02 gamma=2"]
    written = [
        {"name": f"{p} {gamma}", "algorithm": "paper", "subspace_dim": p, "gamma": gamma}
        for p in (1, 2)
        for gamma in (2, 3.5)
    ]
    assert paths(swept) == paths({"variants": written})
    assert paths(sweep(subspace_dim=[1, 2])) < paths(sweep(subspace_dim=[5, 1, 2]))


def test_a_sweep_reaches_nested_options_and_a_problems_parameters():
    problems = [{"python": "mine.py:bowl", "label": "B{n}", "sweep": {"n": [2, 3]}}]
    variants = [{"name": "NM", "scipy": "Nelder-Mead", "sweep": {"options.xatol": [0, 1]}}]
    study = resolve_study(TINY | {"problems": problems, "variants": variants})
    assert [(one.label, one.n) for one in study.problems] == [("B2", 2), ("B3", 3)]
    assert [one.solver["options"]["options"] for one in study.variants] == [
        {"xatol": 0},
        {"xatol": 1},
    ]


@pytest.mark.parametrize("transform", ["rotated", "permuted", "perturbed_start=0.1"])
def test_a_transform_keeps_all_but_itself(transform):
    problem = stars.problems.get("EIGENA", 6)
    one, same, other = (problem_for(problem, "id", transform, seed) for seed in (0, 0, 1))
    assert (one.minimum, one.h_opt, one.m, one.n) == (0, problem.h_opt, problem.m, 6)
    points = np.random.default_rng(0).normal(size=(4, 6))
    assert one.f(points).tolist() == [same.f(x) for x in points]
    assert (one.f(points) == problem.f(one.original(points))).all()
    distances = [np.linalg.norm(np.diff(x, axis=0), axis=1) for x in (points, one.original(points))]
    np.testing.assert_allclose(*distances)
    if transform.startswith("perturbed"):
        assert 0 < np.abs(one.x0 - problem.x0).max() < 1 and (one.x0 != other.x0).all()
    else:
        assert one.f(one.x0) == problem.f(problem.x0)
        assert len({one.f(points[0]), other.f(points[0]), problem.f(points[0])}) == 3


def test_whole_numbers_and_bounds_follow_their_variables():
    problem = resolve_problems([{"name": "sphere", "n": 7, "integers": 3}])[0].load()
    for transform in ("permuted", "perturbed_start=5"):
        one = problem_for(problem, "id", transform, 0)
        assert (one.original(one.bounds.T) == problem.bounds.T).all()
        x = one.x0 + 0.3
        assert (one.original(one.rounded(x)) == problem.rounded(one.original(x))).all()
        assert (one.rounded(one.x0) == one.x0).all()


@pytest.mark.slow
def test_variants_share_a_transforms_draw_and_points_are_kept_in_the_problems_variables():
    transforms = ["none", "rotated", {"perturbed_start": 0.5}]
    config = {"variants": [G2, G2 | {"name": "G1", "subspace_dim": 1}], "transforms": transforms}
    runs = run_study(TINY | config | {"problems": TINY["problems"][:1], "budget": 20}).runs
    assert (runs.groupby(["transform", "seed"]).f0.nunique() == 1).all()
    assert runs.groupby("transform", sort=False).f0.nunique().tolist() == [1, 1, 2]
    problem = stars.problems.get("ROSENBR", 6)
    assert [problem.f(x) for x in runs.x] == runs.f_final.tolist()
    assert paths({}) < paths({"transforms": transforms})


@pytest.mark.parametrize(("problem", "f0", "sign"), [("bowl", 5, 1), ("hill", 3, -1)])
def test_a_noise_of_ones_own_makes_every_sample(problem, f0, sign, capfd):
    noise = [{"python": "mine.py:shifted", "params": {"by": 10}, "sigma": 0, "label": "tilted"}]
    config = ONE | own("sample") | {"problems": [{"python": f"mine.py:{problem}"}], "seeds": 1}
    runs = run_study(config | {"noise": [*noise, {"python": "mine.py:plain"}]}).runs
    assert runs.noise.tolist() == ["tilted", "mine.plain"]
    samples = [set(map(float, line.split()[1:])) for line in capfd.readouterr().out.splitlines()]
    assert samples == [{sign * (f0 + 10)}, {sign * 2 * f0}]


def test_editing_a_noise_redoes_its_runs_alone():
    config = {"noise": ["additive", {"python": "mine.py:shifted"}], "sigma": [0.1, 1]}
    before = paths(config)
    Path("mine.py").write_text(MINE.replace("rng.normal", "rng.laplace"))
    assert len(before) == 16 and before & paths(config) == paths(config | {"noise": "additive"})


def test_a_reported_incumbent_counts_when_the_budget_ends_the_run():
    [run] = run_study(ONE | own("forever") | {"seeds": 1}).runs.itertuples()
    assert (run.f_final, run.f_star, run.cut_off, run.evaluations) == (3.5, 3, False, 15)
    assert run.digits == pytest.approx(np.log10(4))


def test_a_solvers_own_parameters_named_report_and_sweep_keep_their_meaning():
    assert set(run_study(ONE | own("verbose", sweep={"a": 1})).runs.f_final) == {3}


def test_the_log_has_the_line_at_which_a_solver_failed(capfd):
    run_study(ONE | own("beyond"))
    line = MINE.splitlines().index("    return x0[99]") + 1
    assert f'mine.py", line {line}, in beyond' in capfd.readouterr().err


@pytest.mark.slow
def test_a_finished_run_is_never_redone():
    config = ONE | own("noted")
    parts = [run_study(config | {"seeds": seeds}).runs for seeds in ([0, 1, 2], [3, 4, 5])]
    whole = run_study(config | {"seeds": 6}).runs
    assert whole.f_best.tolist() == [value for part in parts for value in part.f_best]
    assert whole.cut_off.all() and len(run_study(config | {"seeds": 2}).runs) == 2
    assert Path("calls").read_text() == "." * 6
    assert len(run_study(config | {"seeds": 7}).runs) == len(Path("calls").read_text()) == 7
    groups = resolve_study(config | {"seeds": 2}).groups
    runner.compute(groups, forced=groups)
    assert len(Path("calls").read_text()) == 9


def test_the_papers_algorithm_sees_one_number_of_any_problem():
    problems = [{"name": "ROSENBR", "n": 3, "residuals": True}, "HS22"]
    problems += [{"name": "sphere", "n": 3, "integers": 1}]
    runs = run_study(ONE | {"problems": problems, "variants": [G2], "budget": 100}).runs
    assert not runs.failure.any() and (runs.f_best < runs.f0).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(catalog.names()) - set(catalog.UNKNOWN_MINIMUM)))
def test_a_known_minimum_is_reached_and_not_beaten(name):
    sizes = DEFINITIONS[name].sizes
    problem = catalog.get(name, next(n for d in range(sizes.first, 9) if (n := sizes.size(d)) > 2))
    starts = [problem.x0, np.ones(problem.n), np.zeros(problem.n), problem.x0 + 0.7]
    found = (2 * least_squares(problem.residuals, x, gtol=1e-14).cost for x in starts)
    assert any(value == pytest.approx(problem.minimum, abs=1e-9) for value in found)
    assert catalog.get(name, problem.n, offset=2).minimum == problem.minimum + 2


@pytest.mark.parametrize(
    "keys", [{"minimum": np.nan}, {"minimum": "0"}, {"minimum": 0, "maximize": True}]
)
def test_a_minimum_that_means_nothing_is_refused(keys):
    with pytest.raises(StarsError, match=r"finite number|is maximised"):
        Problem("p", [1], f=sum, **keys)


@pytest.mark.parametrize(
    ("n", "options", "warned"), [(8, {}, True), (8, {"fd_step": "auto"}, False), (125, {}, False)]
)
def test_a_published_step_that_is_far_too_small_is_named(n, options, warned):
    config = {"problems": [{"name": "BRATU3D", "n": n}], "variants": [G2 | options]}
    study = resolve_study(TINY | config | {"noise": "additive"})
    warnings = step_warnings(study, problem_facts(study))
    assert ["BRATU3D at n = 8" in text and "fd_step: auto" in text for text in warnings] == [
        True
    ] * warned


def figure(**keys):
    return {"figures": [{"name": "f", "kind": "data_profile"} | keys]}


def table(**keys):
    return {"tables": [{"name": "t"} | keys]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (sweep(subspace_dim=[]), r"variants\[0\]: sweep: subspace_dim has no values"),
        (sweep(subspace_dim=[1, "1"]), "sweep: subspace_dim has the value 1 twice"),
        (sweep("p", subspace=[1, 2]), "unknown option 'subspace'. Did you mean 'subspace_dim'"),
        (sweep("p{dim}", subspace_dim=[1]), "option in the name: 'dim'"),
        (sweep("p{subspace_dim:q}", subspace_dim=[1]), "is no format"),
        (sweep(subspace_dim=[1, 6]), r"\(p6\).*p = 6 exceeds n = 5"),
        ({"variants": [G2 | {"sweep": {"samples": [1]}}]}, "samples has a value of its own too"),
        ({"variants": [G2 | {"sweep": [1]}]}, "sweep: expected options"),
        ({"variants": [G2 | {"speed": 1}]}, r"Choices: (?!.*(workers|callback)).*seeds_at"),
        ({"problems": [{"name": "CUBE", "sweep": {"size": [3]}}]}, "unknown key 'size'"),
        ({"problems": [{"python": "mine.py:bowl", "params": {"lowest": 9}}]}, "minimum = 9, but"),
        ({"transforms": ["rotate"]}, r"transforms\[0\].*Did you mean 'rotated'"),
        ({"transforms": ["perturbed_start"]}, "give its size"),
        ({"transforms": [{"perturbed_start": -1}]}, "perturbed_start: should be greater"),
        ({"transforms": ["none", "None"]}, "listed twice"),
        ({"transforms": "rotated", "problems": ["box"]}, "rotated on box: it has bounds"),
        (
            {"transforms": "rotated", "problems": [{"name": "sphere", "integers": 1}]},
            "rotated on sphere: it has integers",
        ),
        ({"noise": [{"python": "mine.py:shift"}]}, r"noise\[0\].*Did you mean 'shifted'"),
        ({"noise": [{"python": "mine.py:plain", "sigma": 1}]}, "sigma: .* no parameter"),
        ({"noise": [{"python": "mine.py:shifted", "params": {"b": 1}}]}, "unknown option 'b'"),
        ({"noise": "excess", "problems": ["BDQRTIC"]}, "does not know its f"),
        ({"pool": ["gauss"]}, r"pool\[0\]"),
        (figure(kind="data"), r"figures\[0\]: kind.*data_profile"),
        (figure(variants=["G3"]), r"figures\[0\] \(f\): variants: .*'G3'. Choices: G2"),
        (figure(widht=3), "Did you mean 'width'"),
        (figure(sigma=0.1), "sigma: .*0.001"),
        (figure(transform="rotated"), "transform: .*none"),
        (figure(name="../f"), "name: expected"),
        (figure(name="returned"), "is taken"),
        (figure(labels={"G2": r"$\nosuch$"}), "labels.G2: cannot typeset"),
        (figure(labels={"G2": "$5"}), "unmatched"),
        (figure(labels={"G7": "x"}), "labels: .*'G7'"),
        (figure(kind="sensitivity"), "option: is required"),
        (figure(kind="sensitivity", option="samples"), "option: .*'samples'"),
        ({"tables": [{"rows": "problem"}]}, "name: expected"),
        ({"tables": [{"name": "t"}, {"name": "T"}]}, "is taken"),
        (table(rows="solver"), "rows: .*problem, variant"),
        (table(value="time"), "value: .*digits"),
        (table(kind="comparison", against="G7"), "against: "),
        (table(value="digits") | {"problems": ["BDQRTIC"]}, "digits need a known minimum"),
        (figure(kind="trace"), "value: is required"),
        (figure(kind="trace", value="radios"), "value: .*Did you mean 'radius'"),
        (figure(kind="trace", value="radius", progress="incumbent"), "progress: a trace"),
        (figure(kind="log_ratio", variants="G2"), "variants: a log_ratio compares two, not 1"),
        (figure(kind="sensitivity", option="sigma", value="time"), "value: .*solver_seconds"),
        ({"default_figures": "some"}, "default_figures: "),
        ({"peers": [{"name": "Old", "stored": "absent.zip"}]}, "Old.: stored: .*'absent.zip'"),
        ({"peers": [{"name": "Old", "stored": "a.zip", "az": "A"}]}, "'az'. Choices: stored, as"),
        ({"peers": [{"name": "Old", "as": "A"}]}, "stored: is required"),
        ({"variants": [{"name": "Old", "stored": "a.zip"}]}, "goes under `peers`"),
    ],
)
def test_a_mistake_in_a_key_is_named_in_one_line(change, message):
    with pytest.raises(StarsError, match=message) as error:
        resolve_study(TINY | change)
    assert "\n" not in str(error.value)
