"""The random matrices Q of Section 3.1, stored transposed: one row for each direction.

A sketch fills `out` (iterations, p, n). Drawing many iterations at once gives the same
matrices as drawing them one by one.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array

Fill = Callable[[np.random.Generator, Array], None]


def gaussian_subspace_dim(epsilon: float, beta: float) -> int:
    """The least p with ‖Qᵀv‖² ≥ (1 − ε)‖v‖² at probability 1 − β, by the Gaussian theorem."""
    if not (0 < epsilon < 1 and 0 < beta < 1):
        raise StarsError(f"epsilon and beta must lie between 0 and 1, not {epsilon} and {beta}.")
    return math.ceil(4 * math.log(1 / beta) / epsilon**2)


def gaussian(rng: np.random.Generator, out: Array) -> None:
    rng.standard_normal(out=out)
    out *= out.shape[1] ** -0.5


def hashing(rng: np.random.Generator, out: Array, nonzeros: int = 1) -> None:
    count, p, n = out.shape
    uniforms = rng.random((count, nonzeros, n))
    matrices, variables = np.arange(count)[:, None], np.arange(n)
    out[:] = 0
    # Floyd's sampling of distinct columns, for all variables at once.
    for draw, last in enumerate(range(p - nonzeros, p)):
        choices = (uniforms[:, draw] * (2 * last + 2)).astype(np.intp)
        columns, negative = choices >> 1, choices & 1
        if draw:
            columns[out[matrices, columns, variables] != 0] = last
        out[matrices, columns, variables] = (1 - 2 * negative) / math.sqrt(nonzeros)


def identity(rng: np.random.Generator, out: Array) -> None:
    out[:] = np.eye(out.shape[1])


def orthonormal(rng: np.random.Generator, out: Array) -> None:
    q, r = np.linalg.qr(rng.standard_normal(out.shape).mT)
    # Without these signs the QR factor is not Haar distributed.
    out[:] = q.mT * np.sign(r.diagonal(axis1=1, axis2=2))[:, :, None]


SKETCHES: dict[str, Fill] = {
    "gaussian": gaussian,
    "hashing": hashing,
    "identity": identity,
    "orthonormal": orthonormal,
}


def _from_user(sketch: Callable[..., Any], rng: np.random.Generator, out: Array) -> None:
    _, p, n = out.shape
    for transposed in out:
        matrix = np.asarray(sketch(rng, n, p), dtype=float)
        if matrix.shape != (n, p):
            raise StarsError(f"the sketch must return shape ({n}, {p}), not {matrix.shape}.")
        if not np.isfinite(matrix).all():
            raise StarsError("the sketch returned NaN or infinity.")
        transposed[:] = matrix.T


class SketchStream:
    """Each run's next sketch, drawn `ahead` iterations at a time."""

    def __init__(
        self,
        sketch: Any,
        nonzeros: int,
        rngs: Sequence[np.random.Generator],
        shape: tuple[int, int],
        ahead: int,
    ) -> None:
        self._fill: Fill = partial(_from_user, sketch) if callable(sketch) else SKETCHES[sketch]
        if sketch == "hashing":
            self._fill = partial(hashing, nonzeros=nonzeros)
        self._rngs = rngs
        self._shape = (len(rngs), ahead, *shape)
        self._drawn = np.empty((len(rngs), 0, *shape))

    def draw(self) -> Array:
        if not self._drawn.shape[1]:
            fresh = np.empty(self._shape)
            for rng, out in zip(self._rngs, fresh, strict=True):
                self._fill(rng, out)
            self._drawn = fresh
        sketches, self._drawn = self._drawn[:, 0], self._drawn[:, 1:]
        return sketches
