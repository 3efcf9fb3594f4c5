"""How an algorithm asks for samples, whoever evaluates them."""

from collections.abc import Callable, Generator
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from stars._types import Array
from stars._validation import Checked


class Request(NamedTuple):
    """`samples` evaluations at each of `points` (..., k, n), answered with (..., k, samples)."""

    points: Array
    samples: int
    starts_at_incumbent: bool = False


Outcome = TypeVar("Outcome")
Sampling = Generator[Request, Array, Outcome]


def answer(sampling: Sampling[Outcome], sample: Callable[[Request], Array]) -> Outcome:
    """Meet every request with `sample`, and give the outcome."""
    try:
        request = next(sampling)
        while True:
            request = sampling.send(sample(request))
    except StopIteration as end:
        return end.value


class Algorithm(Protocol):
    """An iteration is `draw`, then `iterate`.

    A checkpoint is a shallow copy of `state` after `draw`, plus the values told since. So `state`
    is a dataclass of numbers, arrays and named tuples of them, none ever changed in place, and
    `iterate` draws no random numbers and calls no user code. An iteration that moves the
    incumbent ends with a request for the new point alone.
    """

    state: Any

    @property
    def point(self) -> Array: ...

    @property
    def finished(self) -> bool: ...

    def draw(self, budget_left: int) -> None: ...

    def iterate(self) -> Sampling[None]: ...

    def summary(self) -> dict[str, float]:
        """The columns that the algorithm adds to the history."""


class AlgorithmOptions(Checked):
    key_kind = "option"
    other_keys = (
        "algorithm",
        "budget",
        "bounds",
        "x_scale",
        "rng",
        "callback",
        "vectorized",
        "workers",
        "progress",
        "checkpoint",
    )
    synonyms: ClassVar[dict[str, str]] = {
        **dict.fromkeys(["maxfev", "maxfun", "maxiter", "max_evals", "tol"], "budget"),
        **dict.fromkeys(["seed", "random_state"], "rng"),
        **dict.fromkeys(["disp", "verbose"], "progress"),
        "method": "algorithm",
        "p": "subspace_dim",
    }

    def dimension(self, n: int) -> int:
        """The first subspace dimension for n variables. Raises if the options do not fit n."""
        raise NotImplementedError


def estimates(samples: Array) -> Array:
    """The mean of each point's finite samples, or NaN for a point that has none."""
    means = samples.sum(axis=-1) / samples.shape[-1]
    bad = ~np.isfinite(means)
    if bad.any():
        finite = np.isfinite(samples[bad])
        shares = np.where(finite, samples[bad], 0) / finite.sum(axis=-1, keepdims=True)
        means[bad] = shares.sum(axis=-1)
    return means
