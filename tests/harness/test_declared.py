"""A `Problem` with constraints, limits or integers, as each kind of solver meets it."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from study_helpers import run_study

import stars
from stars.harness.declared import with_structure
from stars.harness.noise import Instance
from stars.harness.stars_runs import run_stars
from stars.harness.structured import run_structured
from stars.pipeline import jobs
from stars.pipeline.loading import load_folder
from stars.problems import Problem
from stars.problems.transforms import transformed
from stars.report.specs import ScoreSpec

EXACT, NOISY = (Instance("p", "additive", "normal", sigma, 0) for sigma in (0, 0.1))
MINE = """
import numpy as np
from stars.problems import Problem

def outputs(x):
    return {"cost": 3 + x @ x, "gain": -3 - x @ x, "sum": x[0] + x[1], "note": "any text"}

def bowl(minimum=None, simulator=False):
    keys = {"limits": {"sum": (2, None)}, "minimum": minimum}
    if not simulator:
        return Problem("bowl", [4, 3], f=outputs, objective="cost", **keys)
    noisy = lambda x, seed: outputs(x + np.random.default_rng(seed).normal(size=2) / 1000)
    return Problem("bowl", [4, 3], simulate=noisy, objective="gain", maximize=True, **keys)

def cheat(fun, x0):
    return [0, 0]
"""


def outputs(x):
    return {"cost": x[..., 0] ** 2 + x[..., 1] ** 2, "sum": x[..., 0] + x[..., 1]}


def posed(**keys):
    keys = {"f": outputs, "objective": "cost"} | keys
    return with_structure(Problem("p", [3, 1], **keys))


@pytest.mark.parametrize("vectorized", [False, True])
def test_f_and_simulate_give_the_objective(vectorized):
    def simulate(x, seed):
        return outputs(x) | {"cost": seed}

    problem = Problem(
        "p", [3, 1], f=outputs, simulate=simulate, objective="cost", vectorized=vectorized
    )
    assert problem.f([3, 1]) == 10 and problem.f([[1, 2], [0, 3]]).tolist() == [5, 9]
    assert problem.simulate([[1, 2], [0, 3]], [7, 8]).tolist() == [7, 8]
    assert with_structure(problem) is problem


def test_a_solver_gets_what_it_names_and_noise_spares_known_constraints():
    known = [LinearConstraint([1, -1], 0, 1), {"type": "ineq", "fun": lambda x: x[0] - 5}]
    problem, seen = posed(limits={"sum": (2, 9)}, constraints=known), {}

    def rows_only(fun, x0, constrained):
        seen["all"] = constrained([4, 1])

    def both(fun, x0, constrained, constraints):
        seen.update(outputs=constrained([4, 1]), plain=fun([4, 1]), known=constraints)

    run_structured(lambda fun, x0: seen.update(penalised=fun([4, 1])), {}, problem, EXACT, 5)
    run_structured(both, {}, problem, EXACT, 5)
    run_structured(rows_only, {}, problem, NOISY, 5)
    assert seen["outputs"].tolist() == [17, -4, -3] and seen["plain"] == 17
    assert seen["penalised"] == 17 + 10 * 10 * 2  # the cost at x0 is 10, and the violation 2
    assert seen["all"][3:].tolist() == [2, -3, 1]
    # Both limits of an output see the same sample of it.
    assert seen["all"][1] != -4 and seen["all"][1] + seen["all"][2] == pytest.approx(-7)
    linear, curved = seen["known"]
    assert linear.A.tolist() == [[1, -1]] and (curved.fun([4, 1]), curved.lb) == (-1, 0)


@pytest.mark.parametrize("transform", [None, "rotated", "permuted"])
@pytest.mark.parametrize(
    "keys",
    [
        {"constraints": LinearConstraint([1, 2], 5, np.inf)},
        {"constraints": NonlinearConstraint(lambda x: x[0] + 2 * x[1], 5, 5)},
        {"limits": {"sum": (10**0.5, 10**0.5)}},
    ],
    ids=["linear", "equality", "limit"],
)
def test_stars_finds_the_constrained_minimum(keys, transform):
    problem = posed(minimum=5, **keys)
    if transform:
        problem = transformed(problem, transform, np.random.default_rng(3))
    [run] = run_stars({"algorithm": "adaptive"}, problem, [EXACT], 120)
    x = problem.original(run.x) if transform else run.x
    assert x == pytest.approx([2.5**0.5] * 2 if "limits" in keys else [1, 2], abs=0.02)
    assert run.f_final < 0.01 < run.f0


@pytest.mark.parametrize("integers", [[1], [-1], [False, True], 1])
def test_the_function_sees_integers_within_the_bounds(integers):
    seen = []
    given = Problem(
        "p",
        [0.5, 1.4],
        f=lambda x: seen.append(x.tolist()) or 0.0,
        integers=integers,
        bounds=[(0, 2.7)] * 2,
    )
    run = run_structured(lambda fun, x0: fun([9, 9]) + x0, {}, with_structure(given), EXACT, 5)
    assert {tuple(x) for x in seen} == {(0.5, 1), (2.7, 2)} and run.x.tolist() == [0.5, 1]


@pytest.mark.parametrize("params", [{"minimum": 5}, {}, {"simulator": True}], ids=str)
def test_an_infeasible_answer_never_wins_a_study(params, scratch):
    Path("mine.py").write_text(MINE)
    variants = [{"name": "STARS"}, {"name": "Cheat", "python": "mine.py:cheat"}]
    variants += [{"name": "Paper", "algorithm": "paper", "subspace_dim": 2}]
    config = {"study": "s", "problems": [{"python": "mine.py:bowl", "params": params}], "seeds": 1}
    config |= {"noise": "additive", "distributions": "normal", "sigma": 0, "post_replications": 20}
    study = run_study(config | {"variants": variants, "budget": 50, "tolerances": 0.1})
    runs = study.runs.set_index("variant")
    assert runs.violation["Cheat"] == pytest.approx(2, abs=0.01) and runs.violation["STARS"] < 0.01
    assert runs.f_final["Cheat"] > runs.f_final["STARS"] and not runs.failure.any()
    assert runs.f0["STARS"] == pytest.approx(23 / 5 if "minimum" in params else 28, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"objective": "cots", "limits": {"sum": (0, 1)}}, "unknown output 'cots'. Did you mean"),
        ({"limits": {"summ": (0, 1)}}, "unknown output 'summ'. Did you mean 'sum'"),
        ({"limits": {"sum": (2, 1)}}, r"limits\['sum'\] must be \(low, high\)"),
        ({"limits": {"sum": (None, None)}}, r"limits\['sum'\] has neither"),
        ({"limits": [(0, 1)]}, "limits must map"),
        ({"limits": {"sum": (0, 1)}, "objective": None}, "limits need objective="),
        ({"limits": {"sum": (0, 1)}, "f": lambda x: 1.0}, "must return a dict of outputs"),
        ({"objective": 0}, "objective must name an output"),
        ({"constraints": [lambda x: 0]}, r"constraints\[0\] must be SciPy's"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "needs a matrix with 2 columns"),
        ({"constraints": NonlinearConstraint(lambda x: x[5], 0, 1)}, "raised IndexError at x0"),
        ({"constraints": NonlinearConstraint(sum, [0, 0], 1)}, "has 1 values, and limits for"),
        ({"constraints": NonlinearConstraint(sum, 1, 0)}, "limits that hold no value"),
        ({"constraints": NonlinearConstraint(sum, 0, 9), "minimum": 11}, "feasible x0 is below"),
        ({"integers": [2]}, "integers takes True, a mask, or indices from 0 to 1"),
        ({"integers": [0.5]}, "integers takes True"),
        ({"integers": [1, 1]}, "integers names a variable twice"),
        ({"integers": True, "bounds": [(0, 5), (0.2, 0.8)]}, r"bounds\[1\] holds no integer"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(stars.StarsError, match=f"^problem p(?!.*problem p).*{message}"):
        posed(**keys)


def test_an_infeasible_start_is_named_and_a_maximum_shows_as_its_cost(scratch, capsys):
    Path("mine.py").write_text(
        "from stars.problems import Problem\n"
        "def disc(name, x0):\n"
        "    f = lambda x: {'y': x.sum(), 'r': x @ x}\n"
        "    return Problem(name, x0, f=f, objective='y', maximize=True, limits={'r': (None, 2)})\n"
        "inside, outside = disc('Inside', [0, 0]), disc('Outside', [2, 2])\n"
        "def solve(fun, x0): return [1, 1]\n"
    )
    config = {"study": "s", "noise": "additive", "distributions": "normal", "sigma": 0, "seeds": 1}
    config |= {"problems": [{"python": "mine.py:inside"}, {"python": "mine.py:outside"}]}
    config |= {"variants": [{"name": "V", "python": "mine.py:solve"}]}
    study = run_study(config | {"budget": 5, "tolerances": 0.1})
    assert study.runs.f_final.tolist() == [-2, -2]
    results = load_folder(Path("results/s"))
    note = ScoreSpec(value="gap_closed").value_note(results.table)
    assert "The start is infeasible on Outside" in note and "Inside" not in note
    jobs.tables(results.study)
    assert "Warning: The start is infeasible on Outside" in capsys.readouterr().out
