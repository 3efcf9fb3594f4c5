"""A problem in other variables, or from another start. It keeps everything else."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._bounds import sizes
from stars._errors import StarsError
from stars._types import Array
from stars.problems.problem import Problem
from stars.problems.structured import KnownConstraint, Structured

# A rotation is a dense matrix, and each evaluation multiplies by it.
LARGEST_ROTATED = 2000

Map = Callable[[Array], Array]


class Transformed(Problem):
    """Variable j is the problem's `order[j]`, unless `original` mixes them."""

    def __init__(self, problem: Problem, x0: Array, original: Map, order: Array) -> None:
        def composed(function: Callable[..., Any]) -> Callable[..., Any]:
            return lambda points, *seeds: function(original(points), *seeds)

        super().__init__(
            problem.name,
            x0,
            f=composed(problem.f) if problem.has_exact_mean else None,
            simulate=composed(problem.simulate) if problem.is_simulator else None,
            maximize=problem.maximize,
            bounds=None if problem.bounds is None else problem.bounds[order],
            h_opt=problem.h_opt,
            vectorized=True,
        )
        self.original, self._problem = original, problem
        self.optimum, self.traced = problem.optimum, problem.traced
        self._residuals = composed(problem.residuals) if problem._residuals else None
        self.plausible = None if problem.plausible is None else problem.plausible[order]
        if draw := problem.random_point:
            self.random_point = lambda rng: np.asarray(draw(rng))[order]


class _TransformedRows(Transformed, Structured):
    _problem: Structured

    def __init__(self, problem: Structured, x0: Array, original: Map, order: Array) -> None:
        super().__init__(problem, x0, original, order)
        self.offered_as = problem.offered_as
        self.integers = np.flatnonzero(np.isin(order, problem.integers)).tolist()
        self.widths, self.known = problem.widths, list(map(self._composed, problem.known))

    def _composed(self, one: KnownConstraint) -> KnownConstraint:
        """Every transform is affine, so a linear constraint stays linear."""
        if callable(one.terms):
            return one._replace(terms=lambda x: one.terms(self.original(np.asarray(x))))
        origin = self.original(np.zeros(self.n))
        shift, matrix = one.terms @ origin, one.terms @ (self.original(np.eye(self.n)) - origin).T
        return KnownConstraint(matrix, one.lower - shift, one.upper - shift)

    def outputs(self, points: Array) -> Array:
        return self._problem.outputs(self.original(points))

    def draw(self, points: Array, seeds: Array) -> Array:
        return self._problem.draw(self.original(points), seeds)

    def combined(self, rows: Array) -> Array:
        return self._problem.combined(rows)


def check_applies(problem: Problem, transform: str) -> None:
    if transform != "rotated":
        return
    obstacles = {
        "integers": isinstance(problem, Structured) and problem.integers,
        "bounds": problem.bounds is not None,
        "a range for each variable": problem.plausible is not None or problem.random_point,
        f"more than {LARGEST_ROTATED:,} variables": problem.n > LARGEST_ROTATED,
    }
    for obstacle in filter(obstacles.__getitem__, obstacles):
        raise StarsError(
            f"it has {obstacle}, so it cannot be rotated. Leave out the problem, or use permuted."
        )


def transformed(problem: Problem, transform: str, rng: np.random.Generator) -> Transformed:
    """`transform` is rotated, permuted or perturbed_start=LEVEL."""
    check_applies(problem, transform)
    x0, order = problem.x0, np.arange(problem.n)
    original: Map = np.asarray
    if transform == "rotated":
        x0, original = _rotation(x0, rng)
    elif transform == "permuted":
        order = rng.permutation(problem.n)
        inverse = np.argsort(order)
        x0, original = x0[order], lambda points: points[..., inverse]
    else:
        level = float(transform.partition("=")[2])
        x0 += level * sizes(x0, problem.bounds) * rng.standard_normal(problem.n)
        x0 = problem.rounded(x0) if isinstance(problem, Structured) else x0
        x0 = x0 if problem.bounds is None else np.clip(x0, *problem.bounds.T)
    kind: Any = _TransformedRows if isinstance(problem, Structured) else Transformed
    return kind(problem, x0, original, order)


def _rotation(x0: Array, rng: np.random.Generator) -> tuple[Array, Map]:
    """f(Ry) from Rᵀx0, for a Haar matrix R. Mapping the step from there keeps f(x0) exact."""
    q, r = np.linalg.qr(rng.standard_normal((x0.size, x0.size)))
    rotation = np.ascontiguousarray(q * np.sign(np.diag(r)))
    start = x0 @ rotation
    # Row by row, so that a point's value does not depend on its batch.
    return start, lambda points: x0 + np.vecdot(rotation, (points - start)[..., None, :])
