"""The laws: a change that makes a problem no harder must not make the answer worse.

    make laws                                  # all of them
    python benchmarks/laws.py [WORD ...]       # those whose names contain a word

Prints the digits gained, and marks what is broken. The exit code says whether anything is.
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations, pairwise, product

import numpy as np
from scipy.optimize import LinearConstraint

import stars

SIZES = (3, 10, 24, 40, 120)
# Sizes on both sides of each place where the solver changes its method.
LADDER = (3, 10, 16, 17, 24, 32, 33, 40, 120)
# Chance alone breaks some cells on few seeds, so those are judged again on more.
SEEDS, MORE_SEEDS = range(3), range(3, 11)
# A law is broken where the mean over the seeds loses more than this many digits.
MARGIN = 0.5
# A loss of so many needs no more seeds.
BEYOND_CHANCE = 1.2
MOST_DIGITS = 8


def hyperbola(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (np.sqrt(1 + z * z) - 1) @ weights


def ellipsoid(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (z * z) @ weights


def well(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return -np.expm1(-(z * z) @ weights)


def valley(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (z + 0.3 * np.roll(z, 1, axis=-1) ** 2) ** 2 @ weights


SHAPES = {shape.__name__: shape for shape in (hyperbola, ellipsoid, well, valley)}


@dataclass(frozen=True)
class Setting:
    """By default: noise of 0.001·f(x0), x0 = 0, the minimum at 1, and 60(n + 1) samples."""

    sigma: float = 1e-3
    # The noise that a seed fixes: the same at all points, or in proportion to the distance.
    seed_offset: float = 0.0
    seed_slope: float = 0.0
    seeded: bool = False
    # What happens to a value on its way to the solver.
    reported: Callable[[np.ndarray], np.ndarray] = np.asarray
    stretch: float = 1.0
    bounds: tuple[float | None, float | None] | None = None
    batch_size: int = 1
    budget: int = 60
    known: bool = False
    resumed: bool = False
    ignored: bool = False
    reversed: bool = False
    # A known constraint that holds all the way to the minimum, and well beyond.
    constrained: bool = False


def in_float32(values: np.ndarray) -> np.ndarray:
    return (1 + values).astype(np.float32)


def with_four_digits(values: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:.4g}") for value in values])


def with_offset(values: np.ndarray) -> np.ndarray:
    return values + 1e4


PLAIN, SLOPES = Setting(), Setting(sigma=0, seed_offset=0.01, seed_slope=0.01)
# Each law's setting, and the one that it must be no worse than.
LAWS = {
    "No noise": (Setting(sigma=0), PLAIN),
    "Noise of 1e-9": (Setting(sigma=1e-9), PLAIN),
    "1 + f as float32, no noise": (Setting(sigma=0, reported=in_float32), PLAIN),
    "Values with four digits": (Setting(reported=with_four_digits), PLAIN),
    "An offset": (Setting(reported=with_offset), PLAIN),
    "Seeds remove all the noise": (Setting(sigma=0, seed_offset=1e-3, seeded=True), PLAIN),
    "Seeds remove all but the usual noise": (Setting(seed_offset=0.1, seeded=True), PLAIN),
    "Seeds that also tilt f, against none": (
        Setting(sigma=0, seed_offset=0.01, seed_slope=0.01, seeded=True),
        SLOPES,
    ),
    "Seeds that f ignores": (Setting(seeded=True), PLAIN),
    "x0 on the bounds": (Setting(bounds=(0, None)), PLAIN),
    "Loose bounds": (Setting(bounds=(-1e3, 1e3)), PLAIN),
    "A loose constraint": (Setting(constrained=True), PLAIN),
    "The minimum at 1,000": (Setting(stretch=1e3), PLAIN),
    "Batches of 8": (Setting(batch_size=8), PLAIN),
    "Twice the budget": (Setting(budget=120), PLAIN),
    "A run resumed half-way": (Setting(resumed=True), PLAIN),
    "Known points": (Setting(known=True), PLAIN),
    "f ignores a third of the variables": (Setting(ignored=True), PLAIN),
    "Variables in reverse order": (Setting(reversed=True), PLAIN),
}
NO_STEP = "No step at any n"
Cell = tuple[Setting, str, int]


@cache
def digits(setting: Setting, shape: str, n: int, seed: int) -> float:
    """−log₁₀ of the share of f(x0) that is left at the returned point."""
    rng = np.random.default_rng([n, seed])
    used = n - n // 3 * setting.ignored
    turn = np.linalg.qr(rng.normal(size=(used, used)))[0]
    weights = np.geomspace(1, 100, used) / np.geomspace(1, 100, used).sum()
    scenarios = rng.normal(size=(4099, n + 1))
    scenarios -= scenarios.mean(axis=0)

    def shaped(x: np.ndarray) -> np.ndarray:
        z = (x[..., ::-1] if setting.reversed else x)[..., :used] / setting.stretch - 1
        return SHAPES[shape](z @ turn, weights)

    f0 = shaped(np.zeros(n))

    def fun(x: np.ndarray, seed: np.ndarray | None = None) -> np.ndarray:
        drawn = scenarios[(rng.integers(2**31, size=len(x)) if seed is None else seed) % 4099]
        noise = setting.sigma * rng.normal(size=len(x)) + setting.seed_offset * drawn[:, 0]
        noise += setting.seed_slope * (drawn[:, 1:] * (x - 1)).sum(axis=1) / np.sqrt(n)
        return setting.reported(shaped(x) / f0 + noise)

    budget, points = setting.budget * (n + 1), rng.uniform(-1, 2, (3 * n, n))
    optimizer = stars.Optimizer(
        np.zeros(n),
        budget=budget // 2 if setting.resumed else budget,
        bounds=setting.bounds and [setting.bounds] * n,
        constraints=[LinearConstraint(np.ones(n), ub=100 * n)] * setting.constrained,
        batch_size=setting.batch_size,
        seeded=setting.seeded,
        known=(points, fun(points)) if setting.known else None,
        rng=seed,
    )
    for total in (optimizer.budget, budget):
        optimizer.set_stopping(budget=total)
        while not optimizer.done:
            x = optimizer.ask()
            optimizer.tell(fun(x, optimizer.seeds if setting.seeded else None))
    return float(-np.log10(np.clip(shaped(optimizer.x) / f0, 10.0**-MOST_DIGITS, None)))


def mean_digits(setting: Setting, shape: str, n: int, seeds: Sequence[int] = SEEDS) -> float:
    return float(np.mean([digits(setting, shape, n, seed) for seed in seeds]))


def steps(by_size: dict[int, float]) -> set[int]:
    """The sizes that do worse than a larger one, or than the size one below."""
    worse = {n for n, m in product(by_size, by_size) if n < m and by_size[n] < by_size[m] - MARGIN}
    return worse | {
        m for n, m in pairwise(by_size) if m == n + 1 and by_size[m] < by_size[n] - MARGIN
    }


def suspects(found: dict[Cell, float], laws: Iterable, ladders: Iterable[Setting]) -> set[Cell]:
    """Both sides of each comparison that looks broken."""
    cells = set()
    for (setting, before), shape, n in product(laws, SHAPES, SIZES):
        if MARGIN < found[before, shape, n] - found[setting, shape, n] < BEYOND_CHANCE:
            cells |= {(setting, shape, n), (before, shape, n)}
    for setting, shape, pair in product(ladders, SHAPES, combinations(LADDER, 2)):
        if steps({n: found[setting, shape, n] for n in pair}):
            cells |= {(setting, shape, n) for n in pair}
    return cells


def row(name: str, values: dict[int, float], broken: set[int]) -> str:
    cells = (f"**{value:.1f}**" if n in broken else f"{value:.1f}" for n, value in values.items())
    return f"| {name} | {' | '.join(cells)} |"


def header(title: str, sizes: Sequence[int]) -> str:
    return f"\n| {title} | n = {' | '.join(map(str, sizes))} |\n|---|{'--:|' * len(sizes)}"


def main(*words: str) -> bool:
    def wanted(name: str) -> bool:
        return not words or any(word in name for word in words)

    laws = {name: law for name, law in LAWS.items() if wanted(name)}
    ladders = {"with noise": PLAIN, "without": Setting(sigma=0)} if wanted(NO_STEP) else {}
    jobs = [*product([PLAIN, *(s for law in laws.values() for s in law)], SHAPES, SIZES)]
    jobs = list(dict.fromkeys([*jobs, *product(ladders.values(), SHAPES, LADDER)]))
    with ProcessPoolExecutor() as pool:
        found = dict(zip(jobs, pool.map(mean_digits, *zip(*jobs, strict=True)), strict=True))
        again = list(suspects(found, laws.values(), ladders.values()))
        if again:
            more = pool.map(partial(mean_digits, seeds=MORE_SEEDS), *zip(*again, strict=True))
            for job, value in zip(again, more, strict=True):
                found[job] = np.average([found[job], value], weights=[len(SEEDS), len(MORE_SEEDS)])

    verdicts = []
    for shape in SHAPES:
        print(header(shape.capitalize(), SIZES))
        print(row("No change", {n: found[PLAIN, shape, n] for n in SIZES}, set()))
        for name, (setting, before) in laws.items():
            values = {n: found[setting, shape, n] for n in SIZES}
            broken = {n for n in SIZES if values[n] < found[before, shape, n] - MARGIN}
            print(row(name, values, broken))
            verdicts += [n in broken for n in SIZES]
    if ladders:
        print(header(NO_STEP, LADDER))
    for (name, setting), shape in product(ladders.items(), SHAPES):
        values = {n: found[setting, shape, n] for n in LADDER}
        print(row(f"{shape.capitalize()}, {name}", values, steps(values)))
        verdicts += [n in steps(values) for n in LADDER]
    print(f"\nBroken, in bold: {sum(verdicts)} of {len(verdicts)}, at a margin of {MARGIN} digits.")
    return any(verdicts)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
