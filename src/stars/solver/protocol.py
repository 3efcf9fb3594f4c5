"""How an algorithm asks for samples, whoever evaluates them."""

from collections.abc import Callable, Generator
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from stars._types import Array
from stars._validation import Checked


class Request(NamedTuple):
    """`samples` evaluations at each of `points` (..., k, n), answered with (..., k, samples).

    `scenarios` (k, samples) holds small numbers from 0: equal numbers get the same seed, and
    different ones different seeds. Without it, every sample gets a seed of its own.
    """

    points: Array
    samples: int
    starts_at_incumbent: bool = False
    scenarios: Array | None = None


class Sample(NamedTuple):
    x: Array
    fun: float
    # The modelled outputs, and whether they meet their limits by more than their noise.
    outputs: Array = np.empty(0)
    is_safe: bool = False
    # Whether more than one sample stands behind its value, so that it is no lone outlier.
    is_confirmed: bool = False


class SearchEstimate(NamedTuple):
    """What an algorithm's own samples say of its point."""

    fun: float
    stderr: float
    # The standard deviation of one sample there.
    noise: float
    # The gain over its start, without the luck of having searched on the same samples.
    gain: float
    gain_stderr: float
    # The modelled outputs' means, standard errors and noise (3, m), and whether the start surely
    # meets their limits.
    outputs: Array = np.empty((3, 0))
    start_is_feasible: bool = True
    # Whether a repeat has ever differed, so that an error of 0 is only luck.
    saw_noise: bool = False
    # How many repeats `noise` is worth, and whether `stderr` may stand without fresh samples.
    repeats: float = 0.0
    calibrated: bool = False
    # The evaluations, from 0, whose values the others contradict.
    outlying: Array = np.empty(0, int)
    # The best single sample, unless it is at the algorithm's point.
    best_sample: Sample | None = None
    # The best sample that meets the limits by a wide margin, in case the others do not meet them.
    fallback: Sample | None = None
    # The size of the latest large difference between repeats, which may be a rare event's.
    jump: float = 0.0
    # How many seeds the search has used, if it has shared them between points.
    seeds: int | None = None
    # While f seems exact, the sample that is likeliest to have been hit by a rare event.
    suspect: Sample | None = None
    # Whether the search's own samples put the start beyond its limits.
    start_is_outside: bool = False
    # As `outputs`, at the start.
    start_outputs: Array = np.empty((3, 0))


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
    """An iteration is `draw`, then `iterate`. One that makes no request ends the search.

    A checkpoint is a shallow copy of `state` and of the generator after `draw`, plus the values
    told since. So `state` is a dataclass of numbers, strings, None, arrays and named tuples of
    them, none ever changed in place, and `iterate` calls no user code but the constraints. An
    iteration may be given up at any request, so `state` must be whole there.
    """

    # Raised whenever the same state and values would lead to other points.
    revision: ClassVar[int]
    # The named tuples that may occur in `state`, by the names that checkpoints give them.
    parts: ClassVar[dict[str, type]]
    state: Any

    @property
    def point(self) -> Array: ...

    @property
    def converged(self) -> bool: ...

    def draw(self, budget_left: int) -> None:
        """Plan an iteration. What is left may shrink or grow from one to the next."""

    def iterate(self) -> Sampling[None]: ...

    def summary(self, move: Array) -> dict[str, Any]:
        """The columns that the algorithm adds to the history, after the incumbent made `move`."""

    def search_estimate(self) -> SearchEstimate | None:
        """Cheap, and valid at any time. None leaves the estimate to the samples at `point`, and
        keeps no budget for a final re-evaluation.
        """

    def samples(self) -> tuple[Array, Array]:
        """The points (k, n) and values (k,) that the algorithm still uses."""

    def learn(self, points: Array, values: Array) -> None:
        """Take samples from elsewhere, finite and inside the bounds, between two iterations."""

    def reopen(self) -> None:
        """Go on after having converged."""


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
        "seeded",
        "maximize",
        "log_scale",
        "known",
        "constraints",
        "objective",
        "limits",
        "residuals",
        "absolute_sigma",
        "integers",
        "plausible",
        "step",
        "max_time",
        "target",
        "tol",
        "timeout",
        "errors",
    )
    synonyms: ClassVar[dict[str, str]] = {
        **dict.fromkeys(["maxfev", "maxfun", "maxiter", "max_evals"], "budget"),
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


def lowest_mean(points: Array, values: Array) -> Array:
    """The point whose samples have the lowest mean."""
    distinct, which = np.unique(points, axis=0, return_inverse=True)
    which = which.ravel()
    return distinct[np.argmin(np.bincount(which, values) / np.bincount(which))]


def private_generator(shared: np.random.Generator) -> np.random.Generator:
    """A stream of the run's own, so that resuming does not depend on who else draws."""
    return np.random.Generator(np.random.SFC64(shared.integers(2**63, size=4)))
