"""The adaptive algorithm's own time for an evaluation beside its peers', and its memory.

python benchmarks/overhead.py
python benchmarks/overhead.py --commit COMMIT   # beside that commit's
python benchmarks/overhead.py --gp-sampler      # beside Optuna's, which needs that extra
"""

import argparse
import os
import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
import scipy.optimize
from same_points import source_of

import stars

SMALL, SEEDS = (2, 5, 12, 24), 3
SIZES = (*SMALL, 100, 1000)
COSTLY = ("branin", "hartmann-6", "big-bowl")
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class TimedEllipsoid:
    def __init__(self, n: int, seed: int = 0) -> None:
        self.weights, self.rng = np.geomspace(1, 1e3, n), np.random.default_rng(seed)
        self.calls, self.seconds = 0, 0.0

    def __call__(self, x: np.ndarray) -> float:
        started = time.perf_counter()
        value = self.weights @ (x * x) + 1e-3 * self.rng.normal()
        self.calls += 1
        self.seconds += time.perf_counter() - started
        return value


def run_stars(fun: TimedEllipsoid, n: int, budget: int) -> None:
    stars.minimize(fun, np.ones(n), budget=budget, rng=fun.rng.integers(2**31))


def run_cobyqa(fun: TimedEllipsoid, n: int, budget: int) -> None:
    scipy.optimize.minimize(fun, np.ones(n), method="COBYQA", options={"maxfev": budget})


def run_cma(fun: TimedEllipsoid, n: int, budget: int) -> None:
    import cma

    strategy = cma.CMAEvolutionStrategy(np.ones(n), 0.3, {"verbose": -9, "seed": 1})
    while fun.calls < budget:
        population = strategy.ask()
        strategy.tell(population, [fun(x) for x in population])


def microseconds(solver, n: int, budget: int, seeds: int = 1) -> float:
    funs = [TimedEllipsoid(n, seed) for seed in range(seeds)]
    started = time.perf_counter()
    for fun in funs:
        solver(fun, n, budget)
    seconds = time.perf_counter() - started - sum(fun.seconds for fun in funs)
    return 1e6 * seconds / sum(fun.calls for fun in funs)


def row(n: int, budget: int, own: float, peer: str, theirs: float) -> None:
    print(f"| {n:,} | {budget:,} | {own:.0f} | {peer} | {theirs:.0f} | {own / theirs:.3f} |")


def peak_megabytes(n: int, budget: int) -> float:
    tracemalloc.start()
    run_stars(TimedEllipsoid(n), n, budget)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def in_a_new_process(environment: dict[str, str], function, *arguments):
    """The BLAS reads its number of threads when it is loaded."""
    others = {key: value for key, value in os.environ.items() if key not in ONE_THREAD}
    with (
        patch.dict(os.environ, others | environment, clear=True),
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        return pool.submit(function, *arguments).result()


def own_times(sizes: tuple[int, ...]) -> list[float]:
    microseconds(run_stars, 10, 100)
    return [microseconds(run_stars, n, 60 * (n + 1), SEEDS) for n in sizes]


def compare_threads() -> None:
    default, one = (in_a_new_process(limits, own_times, SIZES) for limits in ({}, ONE_THREAD))
    print("| n | Default threads, µs | One thread, µs | Ratio |\n|--:|--:|--:|--:|")
    for n, many, single in zip(SIZES, default, one, strict=True):
        print(f"| {n:,} | {many:.0f} | {single:.0f} | {many / single:.2f} |")
    print(flush=True)


def compare_commit(commit: str, repeats: int = 3) -> None:
    """The least of a few timings, in turn. A new process takes over this one's `sys.path`."""
    times = []
    with source_of(commit) as theirs:
        for source in ("src", theirs) * repeats:
            with patch.object(sys, "path", [str(Path(source).resolve()), *sys.path]):
                times.append(in_a_new_process({}, own_times, SIZES))
    print(f"| n | Now, µs | {commit}, µs | Ratio |\n|--:|--:|--:|--:|")
    for n, now, then in zip(SIZES, np.min(times[::2], 0), np.min(times[1::2], 0), strict=True):
        print(f"| {n:,} | {now:.0f} | {then:.0f} | {now / then:.2f} |")


def compare_gp_sampler(budget: int = 48) -> None:
    """On problems of the costly study, whose own time is negligible."""
    from stars.peers.optuna_samplers import gaussian_process

    def milliseconds(solver, name: str, batch_size: int) -> float:
        problem, rng = stars.problems.get(name), np.random.default_rng(0)

        def fun(points: np.ndarray) -> np.ndarray:
            return problem.f(points) + 0.02 * rng.normal(size=len(points))

        started = time.perf_counter()
        solver(
            fun, problem.x0, budget=budget, bounds=problem.bounds, batch_size=batch_size, rng=rng
        )
        return 1e3 * (time.perf_counter() - started) / budget

    solvers = partial(stars.minimize, vectorized=True), gaussian_process
    for solver in solvers:
        milliseconds(solver, COSTLY[0], 24)
    print("| Problem | Batch size | STARS, ms | GPSampler, ms | Ratio |\n|---|--:|--:|--:|--:|")
    for name, batch_size in product(COSTLY, (1, 8)):
        own, theirs = (milliseconds(solver, name, batch_size) for solver in solvers)
        print(f"| {name} | {batch_size} | {own:.1f} | {theirs:.0f} | {own / theirs:.2f} |")


def compare_peers() -> None:
    for solver in (run_stars, run_cobyqa, run_cma):
        microseconds(solver, 10, 100)  # imports are no overhead per evaluation
    # First, so that the process's peak is that of this run.
    largest = microseconds(run_stars, 10_000, 200_000)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 1e6 if sys.platform == "darwin" else 1e6 / 1024
    print(f"n = 10,000: {largest:.0f} µs an evaluation; the process peaks at {peak:.0f} MB.\n")

    print("| n | Evaluations | STARS, µs | Peer | Peer, µs | Ratio |\n|--:|--:|--:|---|--:|--:|")
    for peer, solver, units in (("COBYQA", run_cobyqa, 30), ("pycma", run_cma, 1000)):
        for n in SMALL:
            budget = units * (n + 1)
            own, theirs = (microseconds(one, n, budget, SEEDS) for one in (run_stars, solver))
            row(n, budget, own, peer, theirs)
    # Long enough to fill the memory of curvatures. pycma's cost does not depend on the length.
    own, theirs = microseconds(run_stars, 1000, 200_000), microseconds(run_cma, 1000, 10_000)
    row(1000, 200_000, own, "pycma", theirs)

    print()
    for n in (12, 100):
        short, long = (peak_megabytes(n, budget) for budget in (20_000, 200_000))
        print(f"n = {n}: {short:.1f} MB allocated in 20,000 evaluations, {long:.1f} MB in 200,000.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--commit")
    parser.add_argument("--gp-sampler", action="store_true")
    given = parser.parse_args()
    if given.commit:
        compare_commit(given.commit)
    elif given.gp_sampler:
        compare_gp_sampler()
    else:
        compare_threads()
        in_a_new_process(ONE_THREAD, compare_peers)
