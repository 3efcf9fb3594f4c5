"""The adaptive algorithm's own time and memory against n, and its time against pycma's."""

import os
import resource
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np

import stars


class TimedEllipsoid:
    def __init__(self, n: int) -> None:
        self.weights, self.rng = np.geomspace(1, 1e3, n), np.random.default_rng(0)
        self.calls, self.seconds = 0, 0.0

    def __call__(self, x: np.ndarray) -> float:
        started = time.process_time()
        value = self.weights @ (x * x) + 1e-3 * self.rng.normal()
        self.calls += 1
        self.seconds += time.process_time() - started
        return value


def run_stars(fun: TimedEllipsoid, n: int, budget: int) -> None:
    stars.minimize(fun, np.ones(n), budget=budget, rng=0)


def run_cma(fun: TimedEllipsoid, n: int, budget: int) -> None:
    import cma

    strategy = cma.CMAEvolutionStrategy(np.ones(n), 0.3, {"verbose": -9, "seed": 1})
    while fun.calls < budget:
        population = strategy.ask()
        strategy.tell(population, [fun(x) for x in population])


def microseconds(solver, n: int, budget: int) -> float:
    fun = TimedEllipsoid(n)
    started = time.process_time()
    solver(fun, n, budget)
    return 1e6 * (time.process_time() - started - fun.seconds) / fun.calls


def main() -> None:
    microseconds(run_stars, 10, 100)  # imports are no overhead per evaluation
    # Long enough at n ≤ 1,000 to fill the memory of curvatures.
    own = {n: microseconds(run_stars, n, 200_000) for n in (100, 1000, 10_000)}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 1e6 if sys.platform == "darwin" else 1e6 / 1024
    for n, overhead in own.items():
        print(f"STARS, n = {n:,}: {overhead:.1f} µs per evaluation")
    print(f"Peak memory: {peak:.0f} MB")
    microseconds(run_cma, 10, 100)
    theirs = microseconds(run_cma, 1000, 10_000)
    print(f"pycma, n = 1,000: {theirs:.0f} µs, {theirs / own[1000]:.1f} times STARS's")


if __name__ == "__main__":
    main()
