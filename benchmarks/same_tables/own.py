"""A problem, a simulator, a noise and two solvers of a user's own."""

import numpy as np

from stars.problems import Problem


def valley(n=3, steepness=10.0):
    weights = np.geomspace(1, steepness, n)
    return Problem("valley", np.zeros(n), f=lambda x: weights @ (x - 1) ** 2, minimum=0.0)


def _yield(x, seed):
    return 5 - np.sum((x - 0.5) ** 2) + 0.1 * np.random.default_rng(seed).normal()


plant = Problem("plant", [0.0, 0.0], simulate=_yield, maximize=True, bounds=[(-1, 1)] * 2)


def rounded(f, *, rng, sigma):
    return round(f + sigma * rng.normal(), 3)


def walk(fun, x0, *, budget, rng, report, step=0.3):
    x, value = x0, fun(x0)
    for _ in range(budget - 1):
        trial = x + step * rng.normal(size=x.size)
        if (found := fun(trial)) < value:
            x, value = trial, found
            report(x)
    return x


def fragile(fun, x0, *, rng):
    fun(x0 + 0.5)
    if rng.random() < 0.5:
        raise RuntimeError("it gave up")
