"""Small random studies, with gaps, sweeps, sets, programs, stored peers and unknown minima."""

import itertools
import os
import random
import shutil
import sys
from pathlib import Path

import pytest

PROBLEMS = """
import numpy as np
from stars.problems import Problem

def bowl(shape, n, known):
    f = lambda x: np.mean(np.abs(x) ** shape)
    return Problem(f"bowl {shape}", np.ones(n), f=f, minimum=0 if known else None)

def counts(shape, known):
    outputs = lambda x: {"cost": x @ x / 2, "gap": x[0] - x[1]}
    keys = {"objective": "cost", "limits": {"gap": (-shape, shape)}, "integers": [0]}
    return Problem(f"counts {shape}", [1, 1], f=outputs, minimum=0 if known else None, **keys)

def shop(shape):
    cost = lambda x, seed: x[0] ** 2 + np.random.default_rng(seed).normal() / shape
    return Problem(f"shop {shape}", [1.0], simulate=cost, f=lambda x: x[0] ** 2)
"""
SOLVERS = '''
import numpy as np

steps_taken = []

def walk(fun, x0, *, budget, rng, report, step=0.3, reports=False, fails=0.0, twin=0):
    """Its steps would shrink from run to run, if one run could see another."""
    steps_taken.append(step)
    x, best = x0, fun(x0)
    for _ in range(budget - 1):
        trial = x + step / len(steps_taken) * rng.normal(size=x.size)
        if rng.random() < fails / budget:
            raise ArithmeticError("lost")
        if (value := fun(trial)) < best:
            x, best = trial, value
            if reports:
                report(x)
    return x
'''
PROGRAM = """
import random
from stars_client import serve

def walk(fun, run, report):
    draw, x, best = random.Random(run.seed), run.x0, fun(run.x0)
    while True:
        trial = [value + draw.gauss(0, float(run.options["step"])) for value in x]
        if draw.random() < float(run.options["fails"]) / run.budget:
            raise ArithmeticError("lost")
        if (value := fun(trial)) < best:
            x, best = trial, value
            if run.options["reports"] == "true":
                report(x)

serve(walk)
"""
# Of Moré and Wild's problems, some whose minimum is 0, with the function that each is made of.
IN_A_SET = {"rosenbrock": "r", "rosenbrock-far": "r", "cube-5": "c", "cube-8": "c", "box-3d": "b"}


def cases(quick, slow=0):
    """The seeds of a generator. STARS_TEST_CASES=FIRST:STOP asks for others."""
    if asked := os.environ.get("STARS_TEST_CASES"):
        return range(*map(int, asked.split(":")))
    later = range(quick, quick + slow)
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in later)]


def write_code():
    Path("problems.py").write_text(PROBLEMS)
    Path("solvers.py").write_text(SOLVERS)
    Path("program.py").write_text(PROGRAM)
    shutil.copy(Path(__file__).parents[1] / "examples/any-language/stars_client.py", ".")


def some(draw, values, most=2):
    return draw.sample(values, draw.randint(1, most))


def random_config(seed):
    """The first variant has a twin, which differs in nothing that a run depends on."""
    draw = random.Random(seed)
    budgets, seeds = some(draw, [2, 5, 20]), draw.randint(1, 4)
    problems = []
    for shape in some(draw, [1, 2, 3, 4], 4):
        params = {"shape": shape, "known": draw.random() < 0.7}
        entry = {"python": "problems.py:bowl", "params": params, "sweep": {"n": some(draw, [6, 9])}}
        if draw.random() < 0.2:
            entry = {"python": "problems.py:shop", "params": {"shape": shape}}
        if draw.random() < 0.2:
            entry["evaluations"] = draw.choice([10, 40])
        problems.append(entry | {"held_out": draw.random() < 0.2})
    if seed % 3 == 0:
        problems.insert(0, {"set": "more-wild", "include": some(draw, list(IN_A_SET), 3)})
    if seed % 3 == 1:
        params = {"shape": draw.choice([1, 2]), "known": draw.random() < 0.5}
        problems.insert(0, {"python": "problems.py:counts", "params": params})

    def solver(name, gaps):
        entry = {"name": name, "step": draw.uniform(0.05, 0.5)}
        if (seed + len(name) + ord(name[0])) % 2:
            entry["command"] = [sys.executable, "-S", "program.py"]
        else:
            entry["python"] = "solvers.py:walk"
        entry |= {"reports": draw.random() < 0.5, "fails": draw.choice([0, 0, 0.5])}
        if draw.random() < gaps:
            entry["seeds_at"] = {draw.choice([*budgets, "own"]): draw.randint(0, seeds)}
        return entry | ({"most_evaluations": 20} if draw.random() < gaps / 2 else {})

    variants = [first := solver("A", 0), first | {"name": "Twin", "twin": 1}, solver("B", 0.6)]
    if draw.random() < 0.3:
        variants.append(solver("S{step}", 0.3) | {"sweep": {"step": [0.1, 0.2]}})
        del variants[-1]["step"]
    return {
        "study": "random",
        "problems": problems,
        "variants": variants,
        "peers": [solver(name, 0.5) for name in ("P", "Q")[: draw.randint(0, 2)]],
        "noise": some(draw, ["additive", "multiplicative"], draw.choice([1, 1, 2])),
        "distributions": some(draw, ["normal", "uniform", "student-t"]),
        "sigma": some(draw, [0, 0.001, 0.1], draw.choice([1, 1, 2])),
        "transforms": some(draw, ["none", "permuted"], draw.choice([1, 1, 2])),
        "seeds": seeds,
        "budget": budgets,
        "tolerances": [draw.choice([0.5, 0.1, 0.01])],
        "f_star": draw.choice(["reached", "known"]),
    }


def made_up_runs(study, seed):
    """Outcomes on a coarse grid of values, so that ties occur. Twins get the same."""
    runs = []
    for cell in study.groups:
        source, name = cell.problem.source, cell.variant.name
        place = {key: getattr(cell, key) for key in ("noise", "distribution", "sigma", "budget")}
        place |= {"transform": cell.transform, "problem": cell.problem.identity}
        if "more-wild" in source:
            known, function = True, IN_A_SET[source["more-wild"]]
        else:
            known = source["params"].get("known")
            function = source["python"], source["params"]["shape"]
        for run_seed in cell.seeds:
            draw = random.Random(repr([seed, place, run_seed, name.replace("Twin", "A")]))
            spent = cell.evaluations(cell.problem.n)
            levels = [draw.choice([2, 1, 0.5, 0.2, 0.05, 0.004, 1e-5]) for _ in range(4)]
            times = sorted(draw.sample(range(1, spent + 1), draw.randint(0, 4)))
            best = list(itertools.accumulate([1, *levels], min))
            samples = [(t, b) for t, b, a in zip(times, best[1:], best, strict=False) if b < a]
            incumbents = list(zip(times, draw.sample(levels, 4), strict=False))
            runs.append(
                place
                | {"variant": name, "seed": run_seed, "n": cell.problem.n, "f0": 1.0}
                | {"samples": [(0, 1.0), *samples], "incumbents": [(0, 1.0), *incumbents]}
                | {"f_final": incumbents[-1][1] if incumbents else 1.0, "evaluations": spent}
                | {"failure": "lost" if draw.random() < 0.1 else "", "peer": cell.variant.peer}
                | {"minimum": 0.0 if known else None, "function": function}
                | {"held_out": cell.problem.held_out, "simulator": cell.problem.simulator}
            )
    return runs
