"""Two of the paper's theorems, measured. The results are kept, for a table and for a figure."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array
from stars.solver.paper import sketches
from stars.solver.paper.algorithm import PaperAlgorithm
from stars.solver.paper.options import PaperOptions
from stars.solver.protocol import Request, answer

EPSILON = 0.5
SKETCHES: dict[str, sketches.Fill] = {"Gaussian": sketches.gaussian, "1-hashing": sketches.hashing}


@functools.cache
def alignment(
    sizes: tuple[int, ...] = (100, 1000, 10_000),
    dimensions: tuple[int, ...] = (1, 2, 5, 10, 20, 50),
    trials: int = 1000,
) -> list[dict[str, Any]]:
    """How often ‖Qᵀv‖² ≥ (1 − ε)‖v‖², beside the Gaussian theorem's 1 − exp(−ε²p/4).

    Two equal entries are a hard vector for hashing, because they can cancel.
    """
    rng = np.random.default_rng(0)
    rows = []
    for name, fill in SKETCHES.items():
        for n in sizes:
            vectors = np.column_stack([np.ones(n), np.arange(n) < 2])
            vectors /= np.linalg.norm(vectors, axis=0)
            for p in dimensions:
                aligned, sketch = np.zeros(2), np.empty((1, p, n))
                for _ in range(trials):
                    fill(rng, sketch)
                    aligned += ((sketch[0] @ vectors) ** 2).sum(axis=0) >= 1 - EPSILON
                bound = round(1 - math.exp(-(EPSILON**2) * p / 4), 4)
                rows += [
                    {"sketch": name, "vector": vector, "n": n, "p": p}
                    | {"aligned": float(count / trials), "bound": bound, "trials": trials}
                    for vector, count in zip(("dense", "two entries"), aligned, strict=True)
                ]
    return rows


def _quadratic(x: Array) -> tuple[Array, Array]:
    gradient = np.geomspace(0.1, 1, x.shape[-1]) * x
    return np.vecdot(x, gradient) / 2, gradient


def _nonconvex(x: Array) -> tuple[Array, Array]:
    denominator = 1 + x * x
    return (x * x / denominator).sum(axis=-1), 2 * x / denominator**2


def _flattening(x: Array) -> tuple[Array, Array]:
    """Its gradient falls like 1/‖x‖^1.1, which makes it nearly a worst case for the bound."""
    base = 1 + np.vecdot(x, x)
    return 10 * base**-0.05, -(base**-1.05)[..., None] * x


# Each gives the values and gradients; the number is the start of every variable.
FUNCTIONS: dict[str, tuple[Callable[[Array], tuple[Array, Array]], float]] = {
    "convex quadratic": (_quadratic, 1.0),
    "nonconvex": (_nonconvex, 1.5),
    "flattening": (_flattening, 0.1),
}


@functools.cache
def complexity(
    tolerances: tuple[float, ...] = (0.3, 0.1, 0.03, 0.01),
    n: int = 100,
    runs: int = 20,
    most_iterations: int = 100_000,
) -> list[dict[str, Any]]:
    """The mean number of iterations of Algorithm 1 until ‖∇f‖ ≤ ε, under the theorem's assumptions.

    p comes from the Gaussian theorem. The rule for π_k asks for up to 1/δ⁶ samples, so their mean
    is drawn directly: it is normal, with a standard deviation of δ·min(δ, δ²)/10.
    """
    options = PaperOptions(subspace_dim="theorem", samples=1, reuse_samples=False, fd_step=5.0)
    rows = []
    for name, (function, start) in FUNCTIONS.items():
        noise, *rngs = np.random.default_rng(0).spawn(1 + runs)
        algorithm = PaperAlgorithm(np.full(n, start), options, rngs)
        reached = np.full((len(tolerances), runs), np.inf)
        for k in range(most_iterations):
            norms = np.linalg.norm(function(algorithm.state.x)[1], axis=1)
            reached[(norms <= np.array(tolerances)[:, None]) & (reached > k)] = k
            if np.isfinite(reached).all():
                break
            _iterate(algorithm, function, noise)
        rows += [
            {"function": name, "epsilon": epsilon, "mean_iterations": float(counts.mean())}
            | {"times_epsilon_squared": float(f"{counts.mean() * epsilon**2:.3g}")}
            | {"reached": int(np.isfinite(counts).sum()), "runs": runs}
            for epsilon, counts in zip(tolerances, reached, strict=True)
        ]
    return rows


def _iterate(
    algorithm: PaperAlgorithm,
    function: Callable[[Array], tuple[Array, Array]],
    noise: np.random.Generator,
) -> None:
    radius = algorithm.state.radius[:, None]
    deviation = radius * np.minimum(radius, radius**2) / 10

    def sample(request: Request) -> Array:
        values = function(request.points)[0]
        return (values + deviation * noise.standard_normal(values.shape))[..., None]

    algorithm.draw(budget_left=1)
    answer(algorithm.iterate(), sample)
