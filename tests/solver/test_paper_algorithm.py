import csv
import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import stars
from stars.solver.paper.difference_step import noise_level
from stars.solver.paper.models import make_stencil
from stars.solver.trust_region import model_decrease, trust_region_step

with (Path(__file__).parents[1] / "data/solver_traces.csv").open() as stream:
    TRACES = [
        list(rows) for _, rows in itertools.groupby(csv.DictReader(stream), lambda r: r["case"])
    ]


def paper(fun, x0, **options):
    return stars.minimize(fun, x0, algorithm="paper", **{"rng": 0, **options})


def sphere(x):
    return float(x @ x)


@pytest.mark.parametrize("rows", TRACES, ids=lambda rows: rows[0]["case"])
def test_it_replays_the_authors_traces(rows):
    case = rows[0]
    problem = stars.problems.get(case["problem"], int(case["n"]))
    true_values, iteration = [], itertools.count(1)

    def fun(x):
        true_values.append(problem.f(x))
        theta = 1e-3 * math.sqrt(2) * math.sin(len(true_values) ** 2 % 10007)
        return true_values[-1] + theta * (1 if case["noise"] == "additive" else true_values[-1])

    def formula(rng, n, p):
        i, j = np.ogrid[1 : n + 1, 1 : p + 1]
        angles = (7919 * next(iteration) + 104729 * i + 1299709 * j) ** 2 % 10007
        return math.sqrt(2 / p) * np.sin(angles)

    incumbents = []
    result = paper(
        fun,
        problem.x0,
        sketch=formula if case["sketch"] == "formula" else "identity",
        subspace_dim=int(case["p"]),
        samples=4,
        fd_step=0.01,
        reuse_samples=case["reuse_samples"] == "true",
        budget=int(rows[-1]["evaluations"]),
        callback=lambda state: incumbents.append(state.x),
    )
    assert len(rows) == 25
    for row, record, x in zip(rows, result.history, incumbents, strict=True):
        assert record["nfev"] == int(row["evaluations"])
        assert record["radius"] == float(row["radius"])
        assert problem.f(x) == pytest.approx(float(row["f_incumbent"]), rel=1e-8)
        assert min(true_values[: record["nfev"]]) == pytest.approx(float(row["f_best"]), rel=1e-8)


@pytest.mark.slow
def test_a_radius_that_underflows_ends_cleanly():
    noise = np.random.default_rng(1)
    result = paper(
        lambda x: 1e-3 * noise.normal(),
        [1.0, 2.0],
        subspace_dim=1,
        samples=1,
        fd_step=1e-4,
        budget=9000,
    )
    assert result.history[-1]["radius"] == 0
    assert result.nfev == 9000
    assert np.isfinite([*result.x, result.fun, result.fun_stderr]).all()


@pytest.mark.parametrize(("model", "points"), [("linear", 3), ("diagonal", 6), ("quadratic", 9)])
def test_an_iteration_costs_what_its_model_needs(model, points):
    result = paper(
        sphere, np.ones(6), model=model, subspace_dim=3, samples=2, fd_step=0.1, budget=200
    )
    assert [row["nfev"] for row in result.history[:3]] == [2 * (points + 2) * k for k in (1, 2, 3)]


def test_models_recover_the_functions_they_can_represent():
    rng = np.random.default_rng(2)
    gradient, root, directions = rng.normal(size=4), rng.normal(size=(4, 4)), np.eye(4)[None]
    cases = [
        (make_stencil("linear", 4, rng.normal(size=(4, 4)).tolist()), np.zeros((4, 4))),
        (make_stencil("diagonal", 4, None), np.diag(root[0])),
        (make_stencil("quadratic", 4, None), root + root.T),
    ]
    for stencil, hessian in cases:
        s = 0.3 * stencil.offsets(directions)
        model = stencil.fit(s @ gradient + np.vecdot(s @ hessian, s) / 2, np.array([[0.3]]))
        np.testing.assert_allclose(model.gradient[0], gradient)
        if model.hessian is not None:
            np.testing.assert_allclose(model.hessian[0], hessian, atol=1e-12)


def test_a_full_quadratic_model_takes_the_newton_step():
    hessian, centre = np.array([[5.0, 2.0], [2.0, 1.0]]), np.array([0.3, -0.4])
    result = paper(
        lambda x: (x - centre) @ hessian @ (x - centre),
        [0, 0],
        model="quadratic",
        sketch="orthonormal",
        samples=1,
        fd_step=0.1,
        budget=7,
    )
    np.testing.assert_allclose(result.x, centre)


def test_interpolation_points_are_sampled_and_must_be_independent():
    options = {"algorithm": "paper", "sketch": "identity", "samples": 1, "fd_step": 0.5}
    optimizer = stars.Optimizer([0, 0], interpolation_points=[[1, 0], [-0.6, 0.8]], **options)
    assert optimizer.ask().tolist() == [[0, 0], [0.5, 0], [-0.3, 0.4]]
    with pytest.raises(ValueError, match="affinely independent"):
        stars.Optimizer([0, 0], interpolation_points=[[1, 2], [2, 4]], **options)


@pytest.mark.parametrize("seed", range(200))
def test_the_step_is_optimal_and_beats_the_cauchy_point(seed):
    rng = np.random.default_rng(seed)
    p, radius = rng.integers(1, 7), 10 ** rng.uniform(-3, 3)
    basis = np.linalg.qr(rng.normal(size=(p, p)))[0] if seed % 2 else np.eye(p)
    eigenvalues = np.sort(rng.normal(size=p) * 10 ** rng.uniform(-2, 2, size=p) + seed % 5)
    slope = rng.normal(size=p)
    slope[0] *= [0, 1e-12, 1][seed % 3]  # the hard case, nearly so, and the easy one
    gradient, hessian = basis @ slope, basis * eigenvalues @ basis.T
    step = trust_region_step(gradient, hessian, radius)

    length, size, slope_norm = (
        np.linalg.norm(step),
        np.abs(eigenvalues).max(),
        np.linalg.norm(slope),
    )
    assert length <= radius * (1 + 1e-12)
    cauchy = slope_norm * min(radius, slope_norm / max(size, 1)) / 2
    assert model_decrease(gradient, hessian, step) >= cauchy * (1 - 1e-9)
    # A global minimiser has (H + λI)s = −g with H + λI ⪰ 0, and λ = 0 inside the ball.
    on_boundary = length > radius * (1 - 1e-9)
    multiplier = -(gradient + hessian @ step) @ step / length**2 if on_boundary else 0
    scale = size + slope_norm / radius
    assert multiplier >= max(0, -eigenvalues[0]) - 1e-8 * scale
    assert np.linalg.norm(hessian @ step + multiplier * step + gradient) <= 1e-8 * scale * radius


def test_the_hard_case_worked_by_hand():
    step = trust_region_step(np.array([0.0, 3.0]), np.diag([-1.0, 2.0]), 2.0)
    np.testing.assert_allclose([abs(step[0]), step[1]], [math.sqrt(3), -1])


def test_the_theorem_gives_the_dimension():
    assert stars.gaussian_subspace_dim(0.5, 0.1) == 37  # 16·ln 10 = 36.8
    result = paper(sphere, np.ones(50), subspace_dim="theorem", beta=0.1, samples=1, budget=99)
    assert result.history[0]["subspace_dim"] == 37


def test_sample_sizes_follow_the_papers_rule_up_to_the_cap():
    result = paper(
        lambda x: 0.0,
        [0.0],
        sketch="identity",
        samples="theorem",
        noise_variance=0.01,
        model_confidence=0.49,
        max_samples=500,
        fd_step=10,
        budget=2000,
    )
    # 16·0.01/(δ⁶·0.3) at δ = 1, 1/2 and 1/4 is 0.53, 34.1 and 2185.
    assert [row["samples"] for row in result.history] == [1, 35, 500]


def test_sample_sizes_can_be_a_function_of_the_radius():
    result = paper(lambda x: 0.0, [0.0], samples=lambda radius: 1.5 / radius, fd_step=1, budget=33)
    assert [row["samples"] for row in result.history] == [2, 3, 6]


def test_the_noise_level_is_read_through_a_smooth_trend():
    rng, t = np.random.default_rng(3), np.arange(9)
    levels = [noise_level(5 + t + 0.3 * t**2 + 1e-4 * rng.normal(size=9)) for _ in range(300)]
    assert np.median([level for level in levels if level]) == pytest.approx(1e-4, rel=0.25)


@pytest.mark.parametrize("sigma", [1e-9, 1e-6, 1e-3])
def test_the_estimated_step_is_near_the_optimal_one(sigma):
    noise = np.random.default_rng(4)

    def fun(x):
        return 3 * sphere(x) + sigma * noise.normal()

    runs = [paper(fun, np.ones(2), sketch="identity", samples=4, budget=60) for _ in range(21)]
    optimal = 8**0.25 * math.sqrt(sigma / 2 / 6)
    assert np.median([run.history[0]["fd_step"] for run in runs]) == pytest.approx(
        optimal, rel=0.25
    )
