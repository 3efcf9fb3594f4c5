"""The constants of Algorithm 1. The defaults are those of Section 6."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import ConfigDict, Field, field_validator, model_validator

from stars._errors import StarsError
from stars._validation import Count, Fraction, NonNegative, Number, Positive, one_of
from stars.solver.paper.sketches import SKETCHES, gaussian_subspace_dim
from stars.solver.protocol import AlgorithmOptions

DEFAULT_DIMENSION = 5


class PaperOptions(AlgorithmOptions):
    # Before 2.10, pydantic warns of any name that starts with "model_".
    model_config = ConfigDict(protected_namespaces=())

    sketch: Annotated[Any, one_of(*SKETCHES, function=True)] = "gaussian"
    hash_nonzeros: Count = 1
    subspace_dim: Annotated[Any, one_of("n", "theorem", kind=Count | None)] = None
    max_subspace_dim: Count | None = None
    epsilon: Fraction = 0.5
    beta: Fraction = 0.25

    model: Annotated[str, one_of("linear", "diagonal", "quadratic")] = "linear"
    interpolation_points: Any = None
    fd_step: Annotated[Any, one_of("auto", kind=Positive)] = "auto"

    samples: Annotated[Any, one_of("theorem", kind=Count, function=True)] = 25
    reuse_samples: bool = True
    max_samples: Count = 1000
    noise_variance: NonNegative | None = None
    lipschitz: Positive = 1.0
    sketch_norm: Positive | None = None
    model_confidence: Fraction = 0.9

    gamma: Annotated[Number, Field(gt=1)] = 2.0
    eta1: Fraction = 0.01
    eta2: NonNegative = 0.9
    initial_radius: Positive = 1.0
    max_radius: Positive = 5.0

    @field_validator("interpolation_points")
    @classmethod
    def _affinely_independent(cls, given: Any) -> list[list[float]] | None:
        if given is None:
            return None
        try:
            points = np.array(given, dtype=float)
        except TypeError:
            raise ValueError("expected a p×p array of numbers.") from None
        if points.ndim != 2 or len(points) != points.shape[1] or not np.isfinite(points).all():
            raise ValueError("expected a p×p array of finite numbers: s¹..sᵖ as rows, without s⁰.")
        if np.linalg.matrix_rank(points) < len(points):
            raise ValueError("together with s⁰ = 0 they must be affinely independent.")
        return points.tolist()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.initial_radius > self.max_radius:
            raise ValueError(f"initial_radius exceeds max_radius = {self.max_radius}.")
        if self.samples == "theorem" and self.noise_variance is None:
            raise ValueError("samples='theorem' needs noise_variance, the paper's V_f.")
        if self.interpolation_points is not None and self.model != "linear":
            raise ValueError("interpolation_points go with model='linear' only.")
        if self.hash_nonzeros != 1 and self.sketch != "hashing":
            raise ValueError("hash_nonzeros goes with sketch='hashing' only.")
        return self

    def dimension(self, n: int) -> int:
        points = self.interpolation_points
        if self.subspace_dim == "theorem":
            p = gaussian_subspace_dim(self.epsilon, self.beta)
        elif isinstance(self.subspace_dim, int):
            p = self.subspace_dim
        elif self.subspace_dim == "n" or self.sketch == "identity":
            p = n
        else:
            p = len(points) if points else min(n, max(DEFAULT_DIMENSION, self.hash_nonzeros))
        p = min(p, self.max_subspace_dim or p)
        if p > n:
            raise StarsError(f"subspace_dim: p = {p} exceeds n = {n}. Choices: 1 to {n}, or 'n'.")
        if self.sketch == "identity" and p != n:
            raise StarsError(f"subspace_dim: the identity sketch needs p = n = {n}, not {p}.")
        if self.hash_nonzeros > p:
            raise StarsError(f"hash_nonzeros: {self.hash_nonzeros} exceeds p. Choices: 1 to {p}.")
        if points and len(points) != p:
            raise StarsError(f"interpolation_points: expected {p}×{p}, as subspace_dim is {p}.")
        return p
