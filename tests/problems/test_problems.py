import csv
from pathlib import Path

import numpy as np
import pytest

from stars import problems
from stars.problems.functions import FUNCTIONS

with (Path(__file__).parents[1] / "data/problem_values.csv").open() as stream:
    REFERENCE = list(csv.DictReader(stream))


@pytest.mark.parametrize("row", REFERENCE, ids=lambda r: f"{r['problem']}-{r['n']}-{r['point']}")
def test_values_match_the_authors_test_set(row):
    problem = problems.get(row["problem"], n=int(row["n"]))
    j = np.arange(1, problem.n + 1)
    x = {
        "start": problem.x0,
        "near": problem.x0 + 0.001 * np.sin(j),
        "inside": 0.5 + 0.4 * np.sin(j**2),
    }[row["point"]]
    assert problem.m == int(row["m"])
    assert problem.f(x) == pytest.approx(float(row["f"]), rel=1e-9, abs=0)
    logs = np.log1p(np.abs(problem.residuals(x))).sum()
    assert logs == pytest.approx(float(row["sum_log1p_abs"]), rel=1e-9, abs=0)


def test_default_sizes_are_the_papers():
    largest = {row["problem"]: int(row["n"]) for row in reversed(REFERENCE)}
    assert {name: problems.get(name).n for name in problems.names()} == largest
    assert len(largest) == 40


@pytest.mark.parametrize("name", problems.names())
def test_a_value_does_not_depend_on_its_batch(name):
    problem = problems.get(name)
    points = problem.x0 + np.random.default_rng(0).normal(size=(203, problem.n)) * 0.3
    points[5] *= 1e6
    together = problems.get(name).f(points)
    assert together.tolist() == [problem.f(x) for x in points]
    assert together[7:10].tolist() == problem.f(points[7:10]).tolist()
    np.testing.assert_allclose((problem.residuals(points) ** 2).sum(axis=1), together, rtol=1e-12)


@pytest.mark.parametrize("name", problems.names())
def test_every_small_size_works_or_is_refused(name):
    valid = []
    for n in range(-1, 28):
        try:
            problem = problems.get(name, n)
        except ValueError as error:
            assert "Nearest valid" in str(error)
            continue
        valid.append(problem.x0.shape == (n,) and np.isfinite(problem.f(problem.x0)))
    assert len(valid) >= 3 and all(valid)


@pytest.mark.parametrize("name", problems.names())
def test_residuals_are_clipped_far_away(name):
    problem = problems.get(name)
    assert 0 < problem.f(np.full(problem.n, 1e200)) <= problem.m * 1.0001e32


def test_an_invalid_size_names_its_neighbours():
    with pytest.raises(ValueError, match=r"n = d².*81 and 100"):
        problems.get("bratu2d", n=90)


def test_an_unknown_name_suggests_the_right_one():
    with pytest.raises(ValueError, match="Did you mean 'ROSENBR'"):
        problems.get("ROSENBROK")


@pytest.mark.parametrize("scale", [0, 1e-3, 1, 100, 1e5, 1e9])
def test_mancino_equals_its_double_sum(scale):
    x = np.random.default_rng(1).normal(size=100) * scale
    i = np.arange(1.0, 101)
    v = np.sqrt(x[:, None] ** 2 + i[:, None] / i)
    terms = v * (np.sin(np.log(v)) ** 5 + np.cos(np.log(v)) ** 5)
    others = 1400 * x + (i - 50) ** 3
    error = problems.get("MANCINO").residuals(x) - (others + terms.sum(axis=1))
    assert np.all(np.abs(error) <= 1e-14 * (v.sum(axis=1) + np.abs(others)))


def test_chebyquad_is_a_polynomial_outside_the_unit_box():
    x = np.linspace(-0.2, 1.1, 23)
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, 23).mean(axis=0)[1:]
    means[1::2] += 1 / (np.arange(2, 24, 2) ** 2 - 1)
    np.testing.assert_allclose(problems.get("CHEBYQAD", 23).residuals(x), means, rtol=1e-11)


def test_a_large_chandrasekhar_problem_equals_its_formula():
    x = np.random.default_rng(2).uniform(size=1001)
    i = np.arange(1.0, 1002)[:, None]
    expected = x - 1 - x / 2002 * ((i / (i + i.T)) @ x)
    np.testing.assert_allclose(problems.get("CHANDHEQ", 1001).residuals(x), expected, rtol=1e-12)


def test_own_problems_take_points_and_batches():
    def overwriting(x):
        x -= 1
        return x

    problem = problems.Problem("shifted", [3, 5], residuals=overwriting, bounds=[(0, 2), (0, None)])
    assert problem.x0.tolist() == [2, 5]
    assert (problem.m, problem.f(problem.x0)) == (2, 17)
    assert problem.f([[1, 1], [1, 3]]).tolist() == [0, 4]
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        problem.f([1, 2, 3])


@pytest.mark.parametrize("n", [2, 5, 20])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_its_stated_minimum(name, n):
    problem, rng = problems.get(name, n, offset=7), np.random.default_rng(0)
    best, box = problem._minimiser, problem.bounds
    assert problem.f(best) == pytest.approx(problem.optimum, abs=1e-12) == 7
    assert problem.f(problem.x0) > 7.1
    points = best * (1 + np.geomspace(1e-4, 3, 200)[:, None] * rng.normal(size=(200, n)))
    if box is not None:
        assert np.all((box[:, 0] <= best) & (best <= box[:, 1]))
        points = np.clip(points, *box.T)
    values = problem.f(points)
    assert values.min() >= 7 - 1e-12
    assert values[::20].tolist() == [problem.f(x) for x in points[::20]]


@pytest.mark.parametrize("name", ["rotors", "interference"])
def test_the_periodic_functions_are(name):
    problem = problems.get(name, 3)
    assert problem.f(problem.x0 + 2 * np.pi * np.array([1, 0, -3])) == pytest.approx(
        problem.f(problem.x0)
    )


def test_an_offset_adds_to_one_of_the_papers_problems():
    problem = problems.get("ROSENBR", 2, offset=-4)
    assert problem.f([[1, 1], [0, 0]]).tolist() == [-4, -3]
