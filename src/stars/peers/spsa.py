"""SPSA from noisyopt."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array
from stars.peers import Report, unreported
from stars.peers.scaling import Scaled, units_of

PILOT_SAMPLES = 8
GAIN_DECAY = 0.602
STAGE_GROWTH = 1.3


def solve(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    first_step: float = 0.03,
    perturbation: float | None = None,
    report: Report = unreported,
) -> Array:
    """SPSA with gains set by Spall's guidelines, to which noisyopt's documentation refers.

    Gains that suit x0 stall or diverge later, so the run goes in stages of growing length, each
    with gains from its own pilot samples. A stage that ends no lower is undone, and the next
    takes shorter steps. `first_step` is relative to the size of the variables, and so is
    `perturbation`, which replaces the c that the noise suggests.
    """
    from noisyopt import minimizeSPSA

    def samples_at(x: Array) -> Array:
        return fun(np.tile(x, (PILOT_SAMPLES, 1)))

    x, left, length = x0, budget, max(x0.size, 20)
    overhead = 4 * PILOT_SAMPLES + 1
    while (iterations := min(length, (left - overhead) // 2)) > 0:
        report(x)
        before = samples_at(x)
        scale = max(1.0, float(np.sqrt(np.mean(x**2))))
        # c is the noise's standard deviation, kept to sensible multiples of the scale of x.
        c = float(np.clip(np.std(before, ddof=1), 1e-2 * scale, 3e-2 * scale))
        c = perturbation * scale if perturbation else c
        signs = rng.choice([-1.0, 1.0], size=(PILOT_SAMPLES, x.size))
        slope = np.abs(fun(x + c * signs) - fun(x - c * signs)).mean() / (2 * c)
        # a makes the first steps change each variable by about first_step·scale.
        a = first_step * scale * (0.01 * iterations + 1) ** GAIN_DECAY / (slope or 1.0)
        with np.errstate(all="ignore"):
            end = minimizeSPSA(
                fun, x.copy(), bounds=bounds, niter=iterations, paired=False, a=a, c=c
            )
            improved = samples_at(end.x).mean() < before.mean()
        left -= 2 * iterations + overhead
        if improved:
            x, length = end.x, int(STAGE_GROWTH * length)
        else:
            first_step /= 2
    return x


def single_run(
    fun: Callable[..., Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    plausible: Any = None,
    first_step: float = 0.03,
    perturbation: float = 0.2,
    seeded: bool = False,
    report: Report = unreported,
) -> Array:
    """SPSA with one sequence of gains, as it is run where noise hides the progress of a stage.

    Both steps are relative to each variable's size. With `seeded`, a pair shares a seed.
    """
    from noisyopt import minimizeSPSA

    scaled = Scaled(x0, bounds, units_of(x0, bounds, plausible))
    pairs = max(PILOT_SAMPLES, budget // 200)
    iterations = (budget - 1) // 2 - pairs
    if iterations < 1 or not scaled.n:
        return x0

    def sample(z: Array, seed: Any = None) -> Any:
        return fun(scaled.to_x(z), seed=None if seed is None else seed % 2**31)

    report(x0)
    offsets = perturbation * rng.choice([-1.0, 1.0], size=(pairs, scaled.n))
    seeds = rng.integers(2**31, size=pairs) if seeded else None
    slope = np.abs(sample(offsets, seeds) - sample(-offsets, seeds)).mean() / (2 * perturbation)
    a = first_step * (0.01 * iterations + 1) ** GAIN_DECAY / (slope or 1.0)
    with np.errstate(all="ignore"):
        end = minimizeSPSA(
            sample,
            np.zeros(scaled.n),
            bounds=scaled.bounds,
            niter=iterations,
            paired=seeded,
            a=a,
            c=perturbation,
            callback=lambda z: report(scaled.to_x(z)),
        )
    return scaled.to_x(end.x)
