"""A few numbers that tell whether a problem or a noise still behaves as it did.

Unlike a digest of the code, they survive a refactoring.
"""

import numpy as np

from stars.harness.noise import Instance, Noise
from stars.problems import Problem
from stars.problems.structured import Structured
from stars.study.axes import NoiseSetting
from stars.study.study import Study
from stars.study.transforms import problem_for

TOLERANCE = 1e-7
NOISE_SAMPLES = 200


def of_problem(problem: Problem) -> list[float]:
    """Sums over x0 and the bounds, and values at x0 and at two points near it."""
    x0, j = problem.x0, np.arange(1, problem.n + 1)
    box = np.tile([-np.inf, np.inf], (problem.n, 1)) if problem.bounds is None else problem.bounds
    steps = np.sin(np.outer([0, 1, 2], j)) * np.where(x0, np.abs(x0), 1) / 10
    points = np.clip(x0 + steps, *box.T)
    found = [problem.maximize, *(j @ np.arcsinh(np.clip(v, -1e30, 1e30)) for v in (x0, *box.T))]
    if problem.has_exact_mean:
        found += problem.f(points).tolist()
    if problem.is_simulator:
        found += problem.simulate(points, [0, 1, 2]).tolist()
    if isinstance(problem, Structured):
        found += problem.integers
        if problem.has_exact_mean:
            found += problem.outputs(problem.rounded(points)).sum(axis=0).tolist()
    if problem.plausible is not None:
        found += (j @ np.arcsinh(problem.plausible)).tolist()
    return np.nan_to_num(np.array(found, dtype=float)).tolist()


def of_noise(study: Study, setting: NoiseSetting) -> list[float]:
    """The mean and the spread of some samples of the value 3, on a scale that tames outliers."""
    if own := study.own_noises.get(setting.noise):
        # It may need a problem's own points, so only its code can stand for it.
        return [float(int(digit, 16)) for digit in own.digest]
    noise = Noise([Instance("probe", *setting, 0)], optimum=1.0)
    samples = [noise.sample_one(3.0, np.array([float(x)])) for x in range(NOISE_SAMPLES)]
    return [float(np.mean(np.arcsinh(samples))), float(np.std(np.arcsinh(samples)))]


def of_transform(name: str) -> list[float]:
    problem = Problem("probe", [1.0, 2.0, 3.0], f=lambda x: x**2 @ [1, 10, 100])
    return of_problem(problem_for(problem, "probe", name, 0))


def agree(old: list[float], new: list[float]) -> bool:
    return len(old) == len(new) and np.allclose(old, new, rtol=TOLERANCE, atol=1e-14)
