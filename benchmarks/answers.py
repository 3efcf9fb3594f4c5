"""How often a result tells the truth, for each kind of noise and each way of ending.

    python benchmarks/answers.py [RUNS]

The tests run the same table with fewer runs.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count, product
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import stars
from stars import Status

X0 = np.zeros(2)


def truth(x: np.ndarray) -> float:
    """0.8 at x0 and 0.1 at best, so that it can be a chance too."""
    squares = float(np.sum((x - 1) ** 2))
    return 0.1 + 0.875 * squares / (squares + 0.5)


def tilted_normal(x: np.ndarray, rng: np.random.Generator) -> float:
    """A standard normal draw, of which a shared seed cancels only a part."""
    return float(rng.normal(size=2) @ [np.cos(x.sum()), np.sin(x.sum())])


# Each gives a sample with the mean f.
NOISES = {
    "normal": lambda f, x, rng: f + 0.1 * tilted_normal(x, rng),
    "multiplicative": lambda f, x, rng: f * (1 + 0.2 * tilted_normal(x, rng)),
    "skewed": lambda f, x, rng: f + 0.1 * (np.exp(tilted_normal(x, rng) * 0.7 - 0.245) - 1),
    "0/1": lambda f, x, rng: float(rng.random() < f),
}
# The clock counts evaluations of exponential length with mean 1.
ENDINGS = {
    "budget=100": ({"budget": 100}, Status.BUDGET_SPENT),
    "max_time=120": ({"max_time": 120, "budget": 1000}, Status.TIME_SPENT),
    "target=0.5": ({"target": 0.5, "budget": 400}, Status.TARGET_REACHED),
    "tol=0.2": ({"tol": 0.2, "budget": 400}, Status.WITHIN_TOL),
}
CASES = list(product(NOISES, (False, True), ENDINGS))


class Verdicts(NamedTuple):
    ended_so: bool
    covers_fun: bool
    covers_gain: bool
    improved: bool
    # By more than a tenth of the gain that was there to be had.
    clearly_worse: bool


def judged(case: tuple[str, bool, str], run: int, f: Callable = truth, **rules: float) -> Verdicts:
    noise, seeded, ending = case
    options, status = ENDINGS[ending]
    seeds, lengths = count(run << 32), np.random.default_rng([1, run])
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)

    def fun(x: np.ndarray, seed: int | None = None) -> float:
        clock.now += lengths.exponential()
        return NOISES[noise](f(x), x, np.random.default_rng(seed if seeded else next(seeds)))

    with patch("stars.library.stopping.time", clock):
        result = stars.minimize(fun, X0, seeded=seeded, rng=run, **options | rules)
    gain = f(X0) - f(result.x)
    return Verdicts(
        result.status == status,
        abs(result.fun - f(result.x)) <= 2 * result.fun_stderr,
        abs(result.gain - gain) <= 2 * result.gain_stderr,
        result.improved,
        gain < -0.07,
    )


def flat(x: np.ndarray) -> float:
    return 0.5


def already_best(x: np.ndarray) -> float:
    return truth(x + 1)


def shares(case: tuple[str, bool, str], runs: int, f: Callable = truth, **rules: float) -> Verdicts:
    return Verdicts(*np.mean([judged(case, run, f, **rules) for run in range(runs)], axis=0))


def main(runs: int = 200) -> None:
    short = list(product(NOISES, (False, True), ["budget=100"]))
    aimed = list(product(NOISES, (False, True), ["target=0.5"]))
    with ProcessPoolExecutor() as pool:

        def table(cases: list, **changes: object) -> dict:
            found = pool.map(partial(shares, runs=runs, **changes), cases)
            return dict(zip(cases, found, strict=True))

        usual, pure = table(CASES), table(short, f=flat)
        impossible = table(aimed, f=flat, target=0.45, budget=100)
        optimal = table(short, f=already_best)

    names = [*ENDINGS, "Pure noise improved", "Impossible target", "Worse than an optimal x0"]
    print(f"Per cent of {runs} runs. Under each ending: covers fun / covers the gain.\n")
    print(f"| Noise | {' | '.join(names)} |\n|---|{'--:|' * len(names)}")
    for (noise, seeded, _), one, other in zip(short, pure, impossible, strict=True):
        found = [usual[noise, seeded, ending] for ending in ENDINGS]
        cells = [f"{100 * v.covers_fun:.0f} / {100 * v.covers_gain:.0f}" for v in found]
        rare = (pure[one].improved, impossible[other].ended_so, optimal[one].clearly_worse)
        cells += [f"{100 * share:.1f}" for share in rare]
        print(f"| {noise}{', seeded' * seeded} | {' | '.join(cells)} |")
    print(
        f"\nClearly worse than x0: {100 * np.mean([v.clearly_worse for v in usual.values()]):.2f}%"
    )
    for ending in ENDINGS:
        share = np.mean([v.ended_so for case, v in usual.items() if ending in case])
        print(f"{ending} ended {100 * share:.0f}% of its runs.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
