"""The paper's Table 1, regenerated, and where its difference steps no longer fit."""

from typing import Any

import numpy as np

from stars.harness.noise import NOISE_TYPES, Instance, NoiseStreams
from stars.problems import Problem
from stars.problems.catalog import PUBLISHED
from stars.solver.paper.difference_step import measure_line
from stars.solver.paper.options import PaperOptions
from stars.solver.protocol import answer
from stars.study.axes import abridged
from stars.study.study import Study

DIRECTIONS = 9

# At the paper's own sizes, the estimate is in the median 18 times the published step.
TOO_SMALL = 30


def problem_facts(study: Study) -> list[dict[str, Any]]:
    rows = []
    for number, spec in enumerate(study.problems, start=1):
        if spec.simulator:
            continue
        problem = spec.load()
        row = {"no": number, "problem": spec.label, "n": problem.n, "m": problem.m}
        row |= {"h_opt": spec.h_opt, "f0": problem.f(problem.x0)}
        for noise in (noise for noise in study.noise if noise in NOISE_TYPES):
            instances = [
                Instance(spec.identity, noise, "normal", study.main_sigma, seed)
                for seed in range(DIRECTIONS)
            ]
            step = np.median([_estimated_step(problem, instance) for instance in instances])
            row[f"h_estimated_{noise}"] = float(f"{step:.2g}")
        rows.append(row)
    return rows


def _estimated_step(problem: Problem, instance: Instance) -> float:
    """What fd_step="auto" finds along a random unit direction, for the paper's sample size."""
    direction = instance.generator("solver").standard_normal(problem.n)
    direction /= np.linalg.norm(direction)
    noise = NoiseStreams([instance], problem.optimum)
    bounds = None if problem.bounds is None else (problem.bounds[:, 0], problem.bounds[:, 1])
    measurement = measure_line(problem.x0, direction, bounds, longest=1.0)
    with np.errstate(all="ignore"):
        found = answer(measurement, lambda r: noise.sample(problem.f(r.points)[None], r.samples))
    return found.forward_step(PaperOptions().samples)


def step_warnings(study: Study, table1: list[dict[str, Any]]) -> list[str]:
    users = [one.name for one in study.variants if one.uses_problems_step]
    found = []
    for row in table1 if users else []:
        problem = study.problems[int(row["no"]) - 1]
        size, step = PUBLISHED.get(problem.family, (problem.n, 0.0))
        estimates = {
            key: float(row[key]) for key in row if key.startswith("h_estimated_") and row[key]
        }
        if size != problem.n and max(estimates.values(), default=0) > TOO_SMALL * step:
            key = max(estimates, key=estimates.__getitem__)
            noise = key.removeprefix("h_estimated_")
            steps = f"{step:g} against {estimates[key]:g} under {noise} noise"
            found.append(f"{problem.label} at n = {problem.n} ({steps})")
    if not found:
        return []
    return [
        "The difference step that the paper published for other sizes is far below the estimated "
        f"one on {abridged(found)}. Noise may swamp the gradients of {abridged(users)}: "
        "try fd_step: auto."
    ]
