"""Variables that take multiples of a step."""

import pickle

import numpy as np
import pytest
from library_helpers import assert_same, bowl
from scipy.optimize import LinearConstraint, NonlinearConstraint

import stars

OVEN = {
    "x0": {"heat": 152, "gap": 0.7, "time": 0.0},
    "bounds": {"heat": (101, 249), "gap": (0.1, 0.7)},
    "step": {"heat": 5, "gap": 0.1},
    "budget": 150,
    "rng": 0,
}


def oven(x):
    return ((x["heat"] - 181) / 10) ** 2 + 100 * (x["gap"] - 0.31) ** 2 + (x["time"] - 0.77) ** 2


def test_the_objective_sees_exact_multiples_within_the_bounds():
    seen = []
    result = stars.minimize(lambda x: seen.append(x) or oven(x), **OVEN)
    assert seen[0] == {"heat": 150, "gap": 0.7, "time": 0}
    assert {repr(x["heat"]) for x in seen} <= {*map(str, range(105, 250, 5))}
    assert {repr(x["gap"]) for x in seen} <= {f"0.{k}" for k in range(1, 8)}
    assert result.x == {"heat": 180, "gap": 0.3, "time": pytest.approx(0.77, abs=0.2)}


@pytest.mark.parametrize(("step", "unit"), [(0.25, [0.25] * 2), ([None, 64], [1, 64])])
def test_it_is_an_integer_in_another_unit(step, unit):
    options = {"budget": 40, "rng": 0, "log_scale": [0]}
    whole = True if step == 0.25 else [1]
    counted = stars.minimize(bowl, [40, 9], bounds=[(2, 90)] * 2, integers=whole, **options)
    start, bounds = np.multiply([40, 9], unit), np.outer(unit, [2, 90])
    stepped = stars.minimize(lambda x: bowl(x / unit), start, bounds=bounds, step=step, **options)
    np.testing.assert_array_equal(stepped.x / unit, counted.x)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule", [LinearConstraint([1, 1], ub=0.7), NonlinearConstraint(sum, -np.inf, 0.71)]
)
def test_constraints_and_known_points_are_in_the_users_unit(rule, tmp_path):
    options = {"step": 0.1, "constraints": rule, "budget": 60, "rng": 0}
    whole = stars.minimize(bowl, [0, 0], **options)
    assert whole.x.sum() == pytest.approx(0.7)
    path = tmp_path / "state"
    early = stars.minimize(bowl, [0, 0], callback=lambda r: True, checkpoint=path, **options)
    early.optimizer.callback = None
    for run in (path, pickle.loads(pickle.dumps(early.optimizer))):
        assert_same(stars.resume(bowl, run, constraints=rule), whole)
    known = [[0.3, 0.4]], [bowl(np.array([0.3, 0.4]))]
    head_start = stars.minimize(bowl, [-90, -70], known=known, **options | {"budget": 8})
    assert head_start.fun < 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": {"heat": -5}}, "step: variable 'heat' needs a positive number"),
        ({"step": {"heat": "5"}}, "step: variable 'heat' needs a positive number"),
        ({"step": {"hat": 5}}, "step: .*Did you mean 'heat'"),
        ({"step": [5, 1]}, "3 of them"),
        ({"step": {"gap": 2}}, "step: the bounds of 'gap' hold no multiple"),
        ({"integers": ["gap"]}, "the integer 'gap' needs a whole step"),
        ({"algorithm": "paper"}, "does not support step"),
    ],
)
def test_a_faulty_step_is_named(changes, message):
    with pytest.raises(stars.StarsError, match=message):
        stars.minimize(oven, **OVEN | changes)


@pytest.mark.slow
def test_a_program_gets_multiples(project):
    variables = {"a": {"start": 15, "step": 5}, "b": {"low": 0, "high": 0.65, "step": 0.1}}
    answer = project.run(variables=variables, budget=40)
    given = [call.split()[:2] for call in project.calls]
    assert given[0] == ["15", "0.3"]
    assert all(int(a) % 5 == 0 and b in {f"0.{k}" for k in range(7)} for a, b in given)
    assert abs(answer["x"]["a"]) <= 5 and project.run() == answer
    assert "differs in: variables" in project.refusal(variables=variables | {"a": 15})
    changed = variables | {"a": {"start": 16, "step": 5}}
    assert "variables.a: the start 16.0 is no multiple" in project.refusal(variables=changed)
