"""The peers of the study `field`, and the verdicts against them."""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from stars.harness.noise import Instance
from stars.harness.objective import run_solver
from stars.peers import ars, bads, cmaes, optuna_samplers, spsa
from stars.pipeline import jobs
from stars.pipeline.config import resolve_study
from stars.problems import Problem
from stars.runs import runner

INSTANCE = Instance("test", "own", "own", 0.0, 0)
UNITS = np.array([1e-3, 1.0, 1e3])
RANGES = np.outer(UNITS, [0, 2]).tolist()


def bowl(noise, bounds=None, log=None):
    """In mixed units. The noise depends on the seed alone, and the start has f = 3."""

    def mean(x):
        return np.sum((x / UNITS - 1) ** 2)

    def simulate(x, seed):
        if log is not None:
            log.append(seed)
        return mean(x) + noise * np.random.default_rng(seed).normal()

    return Problem("bowl", np.zeros(3), f=mean, simulate=simulate, bounds=bounds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "options", "sharing", "noise"),
    [
        # A seed for each pair leaves its noise in the spread by which random search divides.
        (ars.solve, {}, 2, 1),
        (spsa.single_run, {"first_step": 0.3}, 2, 1e3),
        (cmaes.solve, {"first_step": 0.3, "diagonal_above": 2}, 7, 1e3),
    ],
)
def test_shared_seeds_remove_a_noise_that_depends_on_the_seed_alone(
    solver, options, sharing, noise
):
    seeds, options = [], options | {"plausible": RANGES}
    shared = run_solver(solver, options | {"seeded": True}, bowl(noise, log=seeds), INSTANCE, 1000)
    assert not shared.failure and shared.evaluations > 980
    assert np.median(np.unique(seeds, return_counts=True)[1]) == sharing
    plain = run_solver(solver, options, bowl(noise), INSTANCE, 1000)
    assert shared.f_final < 0.5 * plain.f_final
    assert run_solver(solver, options, bowl(1e-3), INSTANCE, 1000).f_final < 0.03


def test_random_search_takes_the_published_step():
    slope, calls = np.array([1.0, -2.0]), []

    def fun(points, seed):
        calls.append(points)
        return points @ slope

    rng, options = np.random.default_rng(0), {"step": 0.5, "perturbation": 0.1, "directions": 4}
    x = ars.solve(fun, np.zeros(2), budget=15, bounds=None, rng=rng, **options)
    [points] = calls
    best = points[np.argsort(-np.abs(points[:4] @ slope))[:2]]
    spread = np.std([best @ slope, -best @ slope])
    assert x == pytest.approx(-0.5 / (2 * spread) * (2 * best @ slope) @ best / 0.1)


@pytest.mark.parametrize(
    ("peer", "package"), [(bads.solve, "pybads"), (optuna_samplers.tpe, "optuna")]
)
def test_the_model_based_peers_take_open_and_equal_bounds(peer, package):
    pytest.importorskip(package)
    problem = bowl(0.01, bounds=[(0, None), (0, 0), (None, 5e3)])
    record = run_solver(peer, {"plausible": RANGES}, problem, INSTANCE, 70)
    assert not record.failure and 50 < record.evaluations <= 70
    assert 1 <= record.f_final < 1.1


@pytest.mark.parametrize(
    ("noise", "options", "size", "budget"),
    [(100, {}, 100, 190), (0, {}, None, 190), (100, {"noise_size": 3}, 3, 200)],
)
def test_pybads_is_told_the_noise(noise, options, size, budget, monkeypatch):
    told = {}

    def search(fun, x0, *ranges, options):
        told.update(options)
        return SimpleNamespace(optimize=lambda: {"x": x0})

    monkeypatch.setitem(sys.modules, "pybads", SimpleNamespace(BADS=search))
    record = run_solver(bads.solve, {"options": options}, bowl(noise), INSTANCE, 200)
    assert told["max_fun_evals"] == budget == 200 - record.evaluations
    assert size / 10 < told["noise_size"] < 10 * size if size else told["noise_size"] is None


@pytest.mark.parametrize("plausible", [[1, 0], [0, np.inf], [[0, 1]] * 2])
def test_bad_plausible_ranges_are_named(plausible):
    record = run_solver(ars.solve, {"plausible": plausible}, bowl(0), INSTANCE, 50)
    assert "plausible must be a finite range" in record.failure


CODE = """
import pathlib
from stars.problems import Problem

def line(name):
    return Problem(name, [0.0], f=lambda x: x[0], simulate=lambda x, seed: x[0], maximize=True)

def stay(fun, x0, *, at, spread=0, seeded=False):
    with pathlib.Path("turns").open("a") as turns:
        turns.write(".")
        return [at + spread * (-1) ** turns.tell()]
"""


@pytest.mark.slow
def test_verdicts_need_two_per_cent_and_two_standard_errors(scratch, capsys):
    def entry(name, at, **more):
        return {"name": name, "python": "lines.py:stay", "at": at, **more}

    def line(name, **more):
        return {"python": "lines.py:line", "params": {"name": name}, **more}

    (scratch / "lines.py").write_text(CODE)
    config = {"study": "s", "noise": "additive", "distributions": "normal", "sigma": 0}
    config |= {"seeds": 2, "budget": 5, "tolerances": 0.1}
    config["problems"] = [line("a", evaluations=9), line("b", evaluations=5, held_out=True)]
    config["variants"] = [
        entry("Close", 98.1),
        entry("Short", 97.9),
        entry("Unsure", 110, spread=5.1),
        entry("Sure", 110, spread=4.9),
        entry("Once", 110, seeds_at={"own": 1}),
        entry("Seeded", 110, seeded=True),
    ]
    config["peers"] = [
        entry("Weak", 1),
        entry("Plain", 100),
        entry("Paired", 120, seeded=True),
        entry("Slow", 109, most_evaluations=5),
    ]
    study = resolve_study(config)
    runner.compute(study.distinct_groups)
    jobs.collect(study)
    jobs.tables(study)
    table = pd.read_csv("results/s/tables/verdicts.csv").set_index("part")
    tuning, held_out = table.loc["tuning"], table.loc["held out"]
    assert tuning.verdict.tolist() == ["level", "behind", "level", "ahead", "undecided", "behind"]
    assert tuning.best_peer.tolist() == ["Plain"] * 5 + ["Paired"]
    assert tuning.iloc[3][["mean", "lead", "stderr"]].tolist() == pytest.approx([110, 10, 4.9])
    assert held_out.best_peer.tolist() == ["Slow"] * 5 + ["Paired"]
    counts = pd.read_csv("results/s/tables/verdict_counts.csv").query("variant == '(all)'")
    assert counts.values[:, 2:].tolist() == [[6, 2, 2, 1, 1], [6, 3, 3, 0, 0]]
    printed = capsys.readouterr().out
    assert (
        "Short against the best peer, in 1 held-out setting: ahead in 0, level in 0, "
        "behind in 1 (b)" in printed
    )
    assert "Slow ran on 1 of 2 simulators" in printed

    stored = resolve_study(config | {"stored": "results/s"})
    assert len(stored.stored_peers) == 4  # though Slow has no rows on one problem
