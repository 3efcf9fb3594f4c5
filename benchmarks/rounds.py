"""The rounds that the small study's problems take with 1, 4 and 16 workers.

With k workers, `batch_size` is k and a round is k evaluations at once: an ask of m points takes
⌈m/k⌉ rounds. A run counts as solved from the round after which its incumbent stays within τ.
"""

import argparse
import math
import os
from pathlib import Path
from statistics import median

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np

import stars
from stars._yaml import read_yaml
from stars.study.best_known import read_best_known

STUDIES = Path(__file__).parent.parent / "workflow/studies"
BATCH_SIZES, SIGMAS, TAU = (1, 4, 16), (0.0, 1e-3), 1e-3


def small_problems() -> list[tuple[stars.problems.Problem, float]]:
    """Each problem, and the value that solves it."""
    known = read_best_known(STUDIES / "best_known.csv")
    found = []
    for entry in read_yaml(STUDIES / "small.yaml")["problems"]:
        problem = stars.problems.get(entry["name"], entry["n"])
        best = known[entry["name"], problem.n].value if problem.optimum is None else problem.optimum
        found.append((problem, best + TAU * (problem.f(problem.x0) - best)))
    return found


def cost_of_solving(
    problem: stars.problems.Problem, goal: float, sigma: float, seed: int, k: int, budget: int
) -> tuple[int, int] | None:
    """The rounds and the evaluations, or None if the returned point misses the goal."""
    noise = np.random.default_rng([seed, 1])
    optimizer = stars.Optimizer(
        problem.x0, bounds=problem.bounds, budget=budget * (problem.n + 1), rng=seed, batch_size=k
    )
    rounds, solved = 0, None
    with np.errstate(all="ignore"):
        while not optimizer.done:
            points = optimizer.ask()
            optimizer.tell(problem.f(points) + sigma * noise.normal(size=len(points)))
            rounds += math.ceil(len(points) / k)
            solved = (
                (solved or (rounds, optimizer.nfev)) if problem.f(optimizer.x) <= goal else None
            )
    return solved


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=200, help="evaluations in units of n + 1")
    parser.add_argument("--seeds", type=int, default=1)
    given = parser.parse_args()
    cases = [
        (problem, goal, sigma, seed)
        for problem, goal in small_problems()
        for sigma in SIGMAS
        for seed in range(given.seeds)
    ]
    costs = {k: [cost_of_solving(*case, k, given.budget) for case in cases] for k in BATCH_SIZES}
    common = [i for i in range(len(cases)) if all(costs[k][i] for k in BATCH_SIZES)]
    if not common:
        raise SystemExit("No run is solved at every batch size: give a larger --budget.")
    print(f"{len(cases)} runs of {given.budget}(n + 1); medians over {len(common)} that all solve.")
    print("| `batch_size` | Solved | Rounds | Evaluations | Speed-up |\n|--:|--:|--:|--:|--:|")
    for k, runs in costs.items():
        share = sum(map(bool, runs)) / len(runs)
        rounds, evaluations = (median(runs[i][part] for i in common) for part in (0, 1))
        speed_up = median(costs[1][i][0] / runs[i][0] for i in common)
        print(f"| {k} | {share:.0%} | {rounds:g} | {evaluations:g} | {speed_up:.1f} |")


if __name__ == "__main__":
    main()
