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
    """The kind of random n×p matrix Q that spans the subspace. `"gaussian"` has N(0, 1/p) entries.
    `"hashing"` has r entries ±1/√r in each row, in distinct columns. `"orthonormal"` is
    Haar-distributed, with QᵀQ = I. `"identity"` uses the full space. A function `(rng, n, p)` that
    returns an array (n, p) is called once in each iteration.
    """
    hash_nonzeros: Count = 1
    """The number r of nonzeros in each row of a hashing sketch."""
    subspace_dim: Annotated[Any, one_of("n", "theorem", kind=Count | None)] = None
    """The dimension p of the subspace, by default min(5, n). Give a number, `"n"`, or `"theorem"`
    for ⌈4 ln(1/β)/ε²⌉. Here n counts the variables that are not fixed.
    """
    max_subspace_dim: Count | None = None
    """A cap on p. Without it, p > n is an error."""
    epsilon: Fraction = 0.5
    """The distortion ε that `subspace_dim="theorem"` allows."""
    beta: Fraction = 0.25
    """The probability β with which `subspace_dim="theorem"` may exceed that distortion."""

    model: Annotated[str, one_of("linear", "diagonal", "quadratic")] = "linear"
    """The model in the subspace. `"linear"` takes p points beside the incumbent. `"diagonal"` takes
    2p and `"quadratic"` p(p + 3)/2, and both add curvature. Their step is the exact minimiser in
    the trust region, hard case included, so it meets the Cauchy decrease condition.
    """
    interpolation_points: Any = None
    """For the linear model, a p×p array with linearly independent rows. Those rows, times the
    difference step, are the points s¹, …, sᵖ of the paper's model theorem. By default they are the
    unit vectors.
    """
    fd_step: Annotated[Any, one_of("auto", kind=Positive)] = "auto"
    """The paper's difference step `h_opt`. `"auto"` estimates it once, at `x0`, by the method of
    Moré and Wild. In a study, the default is the problem's published step.
    """

    samples: Annotated[Any, one_of("theorem", kind=Count, function=True)] = 25
    """The number N of samples in each estimate. Give a number, a function of the radius δ, or
    `"theorem"` for the sample size of the paper's analysis.
    """
    reuse_samples: bool = True
    """Whether the estimate at the incumbent is the mean of all samples ever taken there. Otherwise
    it uses only those of the current iteration.
    """
    max_samples: Count = 1000
    """A cap on N, if `samples` is a function or `"theorem"`."""
    noise_variance: NonNegative | None = None
    """The bound `V_f` on the variance of the noise. `samples="theorem"` requires it."""
    lipschitz: Positive = 1.0
    """The Lipschitz constant `L_g` of the gradient, for `samples="theorem"`."""
    sketch_norm: Positive | None = None
    """The bound `Q_max` on the norm of the sketch, for `samples="theorem"`. By default it is 1 for
    the identity and orthonormal sketches, √n for hashing, and otherwise 1 + √(n/p).
    """
    model_confidence: Fraction = 0.9
    """The probability `β_m` that a model is accurate, for `samples="theorem"`."""

    gamma: Annotated[Number, Field(gt=1)] = 2.0
    """The factor γ by which the radius grows after a successful step, and otherwise shrinks."""
    eta1: Fraction = 0.01
    """The least ratio η₁ of estimated to predicted decrease at which a step is accepted."""
    eta2: NonNegative = 0.9
    """A step is accepted only if the norm of the model's gradient is at least η₂ times the
    radius.
    """
    initial_radius: Positive = 1.0
    """The first trust-region radius δ₀."""
    max_radius: Positive = 5.0
    """The largest trust-region radius."""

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
