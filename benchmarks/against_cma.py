"""The point that adaptive STARS returns against CMA-ES's, on functions unlike the paper's."""

import itertools
import os
from concurrent.futures import ProcessPoolExecutor

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import pandas as pd
from other_functions import suite

from stars.experiment.harness.noise import Instance
from stars.experiment.harness.objective import run_solver
from stars.experiment.harness.stars_runs import solve
from stars.peers import cmaes

BUDGET = 500
SEED = 100
NOISES = [("additive", 0.0), *itertools.product(("additive", "multiplicative"), (1e-3, 0.1))]
# Both have found the minimum once they are this far below f(x0).
TIE = 1e-10


def compare(case: tuple[int, int, tuple[str, float]]) -> dict[str, object]:
    n, index, (noise, sigma) = case
    problem = suite(n)[index]
    instance = Instance(problem.name, noise, "normal", sigma, SEED)
    ours, theirs = (
        run_solver(solver, {}, problem, instance, BUDGET * (n + 1), may_fail=False)
        for solver in (solve, cmaes.solve)
    )
    return {
        "function": problem.name,
        "part": "held out" if index % 2 else "tuning",
        "n": n,
        "noise": f"{noise} {sigma:g}",
        "as good": ours.f_final <= max(theirs.f_final, TIE * ours.f0),
    }


def main() -> None:
    with ProcessPoolExecutor() as pool:
        cases = itertools.product((3, 30), range(len(suite(3))), NOISES)
        table = pd.DataFrame(pool.map(compare, cases))
    for key in ("function", "noise", "n", "part"):
        print(table.groupby(key)["as good"].agg(["sum", "count"]), end="\n\n")
    print(f"As good as CMA-ES in {table['as good'].sum()} of {len(table)} cases.")


if __name__ == "__main__":
    main()
