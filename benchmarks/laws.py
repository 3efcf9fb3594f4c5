"""The laws: a change that makes a problem no harder must not make the answer worse.

    make laws                                  # all of them
    python benchmarks/laws.py [WORD ...]       # those whose names contain a word
    python benchmarks/laws.py --store [WORD ...]   # and make their cells the baseline

Prints the digits gained, and marks what is broken. It fails only if a cell or a law's mean is
worse than in the baseline, laws.json, or if that lacks a cell.
"""

import json
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

import stars
from stars.library.workers.executors import cpu_count

SIZES = (3, 10, 24, 40, 120)
# Sizes on both sides of each place where the solver changes its method.
LADDER = (3, 10, 16, 17, 24, 32, 33, 40, 120)
# Constraints and limits are tried on two shapes at these sizes, on both sides of each method.
UNBOUND_SIZES, UNBOUND_SHAPES = (6, 26, 60, 120), ("ellipsoid", "valley")
SEEDS = range(3)
# A law is broken where the mean over the seeds loses more than this many digits.
MARGIN = 0.5
# Rounding changes the paths on another processor. So a cell is worse than its baseline only by
# that margin and so many standard errors, and a law's mean by those and the smaller margin.
SURE, MEAN_MARGIN = 4.0, 0.1
BASELINE = Path(__file__).with_name("laws.json")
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
    # A known constraint, or a limit on a noisy output, that holds well beyond the minimum.
    constrained: bool = False
    limited: bool = False
    # Noise in proportion to f, and the share of samples that get a Cauchy draw.
    relative: float = 0.0
    outliers: float = 0.0

    @property
    def key(self) -> str:
        changed = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        values = {name: getattr(self, name) for name in changed}
        return " ".join(f"{k}={getattr(v, '__name__', v)}" for k, v in values.items()) or "plain"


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
    "The minimum at 1,000": (Setting(stretch=1e3), PLAIN),
    "Batches of 8": (Setting(batch_size=8), PLAIN),
    "Twice the budget": (Setting(budget=120), PLAIN),
    "A run resumed half-way": (Setting(resumed=True), PLAIN),
    "Known points": (Setting(known=True), PLAIN),
    "f ignores a third of the variables": (Setting(ignored=True), PLAIN),
    "Variables in reverse order": (Setting(reversed=True), PLAIN),
}
NOISES = {
    "additive": PLAIN,
    "multiplicative": Setting(sigma=0, relative=0.1),
    "outlier": Setting(outliers=0.1),
}
UNBOUND_LAWS = {
    f"A {kind} that never binds, {name} noise": (replace(setting, **{field: True}), setting)
    for kind, field in (("constraint", "constrained"), ("limit", "limited"))
    for name, setting in NOISES.items()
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

    def fun(x: np.ndarray, seed: np.ndarray | None = None) -> Any:
        drawn = scenarios[(rng.integers(2**31, size=len(x)) if seed is None else seed) % 4099]
        noise = setting.sigma * rng.normal(size=len(x)) + setting.seed_offset * drawn[:, 0]
        noise += setting.seed_slope * (drawn[:, 1:] * (x - 1)).sum(axis=1) / np.sqrt(n)
        if setting.relative:
            noise += setting.relative * shaped(x) / f0 * rng.normal(size=len(x))
        if setting.outliers:
            noise += (rng.random(len(x)) < setting.outliers) * rng.standard_cauchy(len(x))
        values = setting.reported(shaped(x) / f0 + noise)
        if not setting.limited:
            return values
        return {"f": values, "load": x.mean(axis=1) + 0.01 * loads.normal(size=len(x))}

    loads = np.random.default_rng(seed)

    budget, points = setting.budget * (n + 1), rng.uniform(-1, 2, (3 * n, n))
    optimizer = stars.Optimizer(
        np.zeros(n),
        budget=budget // 2 if setting.resumed else budget,
        bounds=setting.bounds and [setting.bounds] * n,
        constraints=[LinearConstraint(np.ones(n), ub=100 * n)] * setting.constrained,
        **({"objective": "f", "limits": {"load": (None, 100)}} if setting.limited else {}),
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


def each_seed(setting: Setting, shape: str, n: int) -> list[float]:
    return [round(digits(setting, shape, n, seed), 2) for seed in SEEDS]


def steps(by_size: dict[int, float]) -> set[int]:
    """The sizes that do worse than a larger one, or than the size one below."""
    worse = {n for n, m in product(by_size, by_size) if n < m and by_size[n] < by_size[m] - MARGIN}
    return worse | {
        m for n, m in pairwise(by_size) if m == n + 1 and by_size[m] < by_size[n] - MARGIN
    }


def worse(found: dict[Cell, list[float]], baseline: dict[str, list[float]]) -> list[str]:
    """The cells, and the settings over all their cells, that have lost to the baseline."""
    losses: dict[Setting, list[tuple[float, float]]] = {}
    said = []
    for cell, now in found.items():
        if (before := baseline.get(name_of(cell))) is None:
            continue
        loss = float(np.mean(before) - np.mean(now))
        variance = float(np.var(before, ddof=1) + np.var(now, ddof=1)) / len(now)
        losses.setdefault(cell[0], []).append((loss, variance))
        if loss > MARGIN + SURE * variance**0.5:
            said.append(f"{name_of(cell)}: {loss:.1f} digits less")
    for setting, cells in losses.items():
        loss, variance = np.mean(cells, axis=0)
        if loss > MEAN_MARGIN + SURE * (variance / len(cells)) ** 0.5:
            said.append(f"{setting.key}: {loss:.2f} digits less on average")
    return said


def name_of(cell: Cell) -> str:
    return f"{cell[0].key}, {cell[1]}, n={cell[2]}"


def row(name: str, values: dict[int, float], broken: set[int]) -> str:
    cells = (f"**{value:.1f}**" if n in broken else f"{value:.1f}" for n, value in values.items())
    return f"| {name} | {' | '.join(cells)} |"


def header(title: str, sizes: Sequence[int]) -> str:
    return f"\n| {title} | n = {' | '.join(map(str, sizes))} |\n|---|{'--:|' * len(sizes)}"


def print_laws(laws: dict, shapes: Sequence[str], sizes: Sequence[int], mean: Callable) -> list:
    """Gives whether each cell is broken."""
    verdicts = []
    for shape in shapes if laws else ():
        print(header(shape.capitalize(), sizes))
        print(row("No change", {n: mean(PLAIN, shape, n) for n in sizes}, set()))
        for name, (setting, before) in laws.items():
            values = {n: mean(setting, shape, n) for n in sizes}
            broken = {n for n in sizes if values[n] < mean(before, shape, n) - MARGIN}
            print(row(name, values, broken))
            verdicts += [n in broken for n in sizes]
    return verdicts


def main(*arguments: str) -> bool:
    words = [word for word in arguments if word != "--store"]

    def wanted(named: dict) -> dict:
        return {k: v for k, v in named.items() if not words or any(word in k for word in words)}

    groups = [
        (wanted(LAWS), [*SHAPES], SIZES),
        (wanted(UNBOUND_LAWS), UNBOUND_SHAPES, UNBOUND_SIZES),
    ]
    ladders = {"with noise": PLAIN, "without": Setting(sigma=0)} if wanted({NO_STEP: 0}) else {}
    jobs = [*product(ladders.values(), SHAPES, LADDER)]
    for laws, shapes, sizes in groups:
        jobs += product([s for law in laws.values() for s in (PLAIN, *law)], shapes, sizes)
    jobs = list(dict.fromkeys(jobs))
    with ProcessPoolExecutor(cpu_count()) as pool:
        found = dict(zip(jobs, pool.map(each_seed, *zip(*jobs, strict=True)), strict=True))

    def mean(*cell: Any) -> float:
        return float(np.mean(found[cell]))

    verdicts = [broken for group in groups for broken in print_laws(*group, mean)]
    if ladders:
        print(header(NO_STEP, LADDER))
    for (name, setting), shape in product(ladders.items(), SHAPES):
        values = {n: mean(setting, shape, n) for n in LADDER}
        print(row(f"{shape.capitalize()}, {name}", values, steps(values)))
        verdicts += [n in steps(values) for n in LADDER]
    print(f"\nBroken, in bold: {sum(verdicts)} of {len(verdicts)}, at a margin of {MARGIN} digits.")

    baseline = json.loads(BASELINE.read_text()) if BASELINE.exists() else {}
    losses = worse(found, baseline)
    if missing := sum(name_of(cell) not in baseline for cell in found):
        losses.append(f"{missing} of {len(found)} cells have no baseline. Make it with --store.")
    print(f"Against the baseline, {len(losses)} complaints.", *losses, sep="\n")
    if "--store" in arguments:
        baseline |= {name_of(cell): values for cell, values in found.items()}
        lines = (f"{json.dumps(name)}: {values}" for name, values in sorted(baseline.items()))
        BASELINE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return bool(losses) and "--store" not in arguments


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
