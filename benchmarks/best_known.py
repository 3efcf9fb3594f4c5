"""Search without noise for the best values of a study's problems, and update best_known.csv.

    python benchmarks/best_known.py workflow/studies/small.yaml [--no-search]

A stored value gives way only to a better one: from this search, or from a run in results/<study>.
With --no-search, only the runs are looked at.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares, minimize

from stars._yaml import read_yaml
from stars.harness.samples import POST_REPLICATIONS, score_point
from stars.problems import Problem
from stars.runs.facts import check_values_agree
from stars.study.best_known import COLUMNS, BestKnown, read_best_known
from stars.study.problem_kinds import resolve_problems
from stars.study.stored_results import STORED_FILE, load_stored

# A sum of squares this far below f(x0) has reached its lower bound of 0.
ZERO = 1e-20


def search(problem: Problem, post_replications: int) -> tuple[float, str]:
    """The best value found, in the minimised sign, and how it was found."""
    if not problem.has_exact_mean:
        return sample_average(problem, post_replications)
    return smooth(problem) if problem.m is None else sum_of_squares(problem)


def sum_of_squares(problem: Problem) -> tuple[float, str]:
    x0, n, rng = problem.x0, problem.n, np.random.default_rng(0)
    scales = np.resize([0.1, 0.5, 2.0], 60 if n <= 20 else 6)
    starts = [x0, np.zeros(n), np.ones(n), *(x0 + scale * rng.normal(size=n) for scale in scales)]

    def jacobian(x):
        steps = np.diag(1e-6 * np.maximum(np.abs(x), 1e-2))
        return (problem.residuals(x + steps) - problem.residuals(x - steps)).T / (2 * steps.sum(0))

    best = np.inf
    for start in starts:
        limits = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "max_nfev": 200}
        with np.errstate(all="ignore"):
            best = min(
                best, problem.f(least_squares(problem.residuals, start, jacobian, **limits).x)
            )
        if best <= ZERO * min(1, problem.f(x0)):
            return 0.0, "true minimum: a point where the residuals vanish"
    return best, f"least squares (SciPy's trf) from {len(starts)} starts"


def smooth(problem: Problem) -> tuple[float, str]:
    sign, steps = -1 if problem.maximize else 1, 1e-7 * np.eye(problem.n + 1, problem.n, -1)

    def value_and_gradient(x):
        values = sign * problem.f(x + steps)
        return values[0], (values[1:] - values[0]) / 1e-7

    starts = [factor * problem.x0 for factor in (1, 0.7, 1.4)]
    options = {"maxiter": 300, "maxcor": 50, "ftol": 1e-12, "gtol": 1e-7}
    settings = {"jac": True, "method": "L-BFGS-B", "bounds": problem.bounds, "options": options}
    best = min(minimize(value_and_gradient, start, **settings).fun for start in starts)
    return best, f"L-BFGS-B on the exact mean from {len(starts)} starts"


def sample_average(problem: Problem, post_replications: int) -> tuple[float, str]:
    """The very mean that answers are scored by, which is a function without noise."""
    size = np.maximum(np.abs(problem.x0), 1)
    bounds = None if problem.bounds is None else problem.bounds / size[:, None]
    found = minimize(
        lambda z: score_point(problem, z * size, post_replications).value,
        problem.x0 / size,
        method="COBYQA",
        bounds=bounds,
        options={"initial_tr_radius": 0.3, "final_tr_radius": 1e-4, "maxfev": 40 * problem.n},
    )
    return found.fun, f"COBYQA on the mean of the {post_replications} post-replications"


def main(study_file: str, *flags: str) -> None:
    config = read_yaml(Path(study_file))
    path, results = Path(config["best_known"]), Path("results", config["study"])
    known = read_best_known(path) if path.exists() else {}
    runs = results / STORED_FILE
    answers = load_stored(runs).answers if runs.exists() else []
    replications = config.get("post_replications", POST_REPLICATIONS)
    for spec in resolve_problems(config["problems"], replications):
        problem = spec.load()
        if problem.optimum is not None or "offset" in spec.source:
            continue
        sign, key = -1 if problem.maximize else 1, (spec.label, problem.n)
        f0 = sign * score_point(problem, problem.x0, replications).value
        old = known.get(key)
        found = (
            [(sign * old.value, old.source)] if old and check_values_agree([old.f0], [f0]) else []
        )
        candidates = [
            (one.f_final, f"returned by {one.variant} in the study {config['study']}")
            for one in answers
            if one.problem == spec.identity
        ]
        candidates += [] if "--no-search" in flags else [search(problem, replications)]
        # Rounding is no reason to replace a value and its source.
        found += [
            new
            for new in candidates
            if not found or new[0] < found[0][0] - 1e-10 * abs(found[0][0])
        ]
        if found:
            value, source = min(found)
            known[key] = BestKnown(f0 + 0.0, sign * float(value), source)
            print(f"{spec.label}, n = {problem.n}: {sign * value:.10g}, {source}")
    with path.open("w", encoding="utf-8", newline="") as stream:
        rows = [(*key, *row) for key, row in sorted(known.items())]
        csv.writer(stream, lineterminator="\n").writerows([COLUMNS, *rows])


if __name__ == "__main__":
    main(*sys.argv[1:])
