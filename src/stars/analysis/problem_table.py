"""The paper's Table 1, regenerated."""

from typing import Any

import numpy as np

from stars.harness.noise import NOISE_TYPES, Instance, Noise
from stars.problems import Problem
from stars.solver.paper.difference_step import measure_line
from stars.solver.paper.options import PaperOptions
from stars.solver.protocol import answer
from stars.study.problem_kinds import load_problem
from stars.study.study import Study

DIRECTIONS = 9


def problem_facts(study: Study) -> list[dict[str, Any]]:
    rows = []
    for number, spec in enumerate(study.problems, start=1):
        if spec.simulator:
            continue
        problem = load_problem(spec)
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
    noise = Noise([instance], problem.optimum)
    bounds = None if problem.bounds is None else (problem.bounds[:, 0], problem.bounds[:, 1])
    measurement = measure_line(problem.x0, direction, bounds, longest=1.0)
    with np.errstate(all="ignore"):
        found = answer(measurement, lambda r: noise.sample(problem.f(r.points)[None], r.samples))
    return found.forward_step(PaperOptions().samples)
