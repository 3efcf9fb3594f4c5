"""A run's random streams, and the noise drawn from them."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from stars._errors import StarsError
from stars._types import Array

NOISE_TYPES = ("additive", "multiplicative", "excess")
DISTRIBUTIONS = ("normal", "uniform", "lognormal", "student-t", "outliers", "penalties", "frozen")
DRAWN_AHEAD = 4096

DEGREES_OF_FREEDOM = 3
OUTLIER_FRACTION, OUTLIER_SCALE = 0.2, 1000  # the scale is in units of σ
PENALTY_FRACTION, PENALTY = 0.05, 1e10


class Instance(NamedTuple):
    """What the variants of a study have in common."""

    problem: str
    noise: str
    distribution: str
    sigma: float
    seed: int
    # A noise of the user's own: it makes a sample of (value, x, rng, σ).
    function: Callable[[float, Array, np.random.Generator, float], float] | None = None

    def generator(self, purpose: str) -> np.random.Generator:
        """A stream of this instance's own. σ is left out: it only scales the same draws."""
        text = json.dumps([self.problem, self.noise, self.distribution, self.seed, purpose])
        entropy = int.from_bytes(hashlib.sha256(text.encode()).digest())
        return np.random.Generator(np.random.SFC64(entropy))


class NoiseStreams:
    """The noise of several runs that advance together, each from its own stream.

    `optimum` is f*, which the type "excess" needs. The distribution "frozen" needs the points.
    """

    def __init__(self, instances: Sequence[Instance], optimum: float | None = None) -> None:
        self._instances = instances
        self._generators = [instance.generator("noise") for instance in instances]
        self._ahead = np.empty((len(instances), 0))
        self._types: list[tuple[slice, str]] = []
        first = 0
        for noise, group in itertools.groupby(instance.noise for instance in instances):
            self._types.append((slice(first, first := first + len(list(group))), noise))
        if optimum is None and any(noise == "excess" for _, noise in self._types):
            raise StarsError("the noise 'excess' scales f − f*, and this problem's f* is unknown.")
        self._optimum = optimum or 0.0
        self._penalised = any(instance.distribution == "penalties" for instance in instances)
        self._frozen = instances[0].distribution == "frozen"
        self._key = instances[0].generator("frozen").bytes(16) if self._frozen else b""

    def sample(self, values: Array, samples: int, points: Array | None = None) -> Array:
        """Noisy samples (runs, k, samples) of the true values (runs, k)."""
        if self._instances[0].function and points is not None:
            pairs = zip(values[0].tolist(), points, strict=True)
            own = [self.sample_one(value, x) for value, x in pairs for _ in range(samples)]
            return np.reshape(own, (*values.shape, samples))
        if self._frozen and points is not None:
            terms = np.repeat([self._term_at(x) for x in points], samples)
        else:
            terms = self._take(values.shape[1] * samples)
        terms = terms.reshape(*values.shape, samples)
        penalised = np.isnan(terms) if self._penalised else None
        for rows, noise in self._types:
            part, true = terms[rows], values[rows, :, None]
            if noise == "additive":
                part += true
            elif noise == "multiplicative":
                part *= true
            else:
                part[:] = self._optimum + (true - self._optimum) * part
        if penalised is not None:
            terms[penalised] = PENALTY
        return terms

    def sample_one(self, value: float, x: Array | None = None) -> float:
        """As `sample`, for one run and one value, at a fraction of the overhead."""
        if (function := self._instances[0].function) and x is not None:
            return function(value, x, self._generators[0], self._instances[0].sigma)
        term = self._term_at(x) if self._frozen and x is not None else self._take(1).item()
        noise = self._instances[0].noise
        if math.isnan(term):
            return PENALTY
        if noise == "additive":
            return value + term
        if noise == "multiplicative":
            return value * term
        return self._optimum + (value - self._optimum) * term

    def _term_at(self, x: Array) -> float:
        """A normal term that is a fixed function of x, and unrelated at any other point."""
        digest = hashlib.blake2b((x + 0.0).tobytes(), digest_size=6, key=self._key).digest()
        instance = self._instances[0]
        theta = instance.sigma * NormalDist().inv_cdf((int.from_bytes(digest) + 0.5) / 2**48)
        return theta if instance.noise == "additive" else 1 + theta

    def _take(self, count: int) -> Array:
        left = self._ahead.shape[1]
        if count > left:
            longer = np.empty((len(self._instances), count + DRAWN_AHEAD))
            longer[:, :left] = self._ahead
            for instance, rng, row in zip(self._instances, self._generators, longer, strict=True):
                draw_terms(instance, rng, row[left:])
            self._ahead = longer
        terms, self._ahead = self._ahead[:, :count], self._ahead[:, count:]
        return terms


def draw_terms(instance: Instance, rng: np.random.Generator, out: Array) -> None:
    """θ for additive noise, or else 1 + θ. NaN marks a sample that a penalty replaces."""
    if instance.distribution in ("normal", "frozen"):
        rng.standard_normal(out=out)
        out *= instance.sigma
    elif instance.distribution == "uniform":
        rng.random(out=out)
        out -= 0.5
        out *= instance.sigma * 12**0.5
    else:
        out[:] = _rough_terms(instance.distribution, instance.sigma, rng, out.size)
    if instance.noise != "additive":
        out += 1


def _rough_terms(distribution: str, sigma: float, rng: np.random.Generator, count: int) -> Array:
    """Each term takes its draws in one go, so it does not matter how many are drawn ahead."""
    if distribution == "lognormal":
        return np.expm1(sigma * rng.standard_normal(count) - sigma**2 / 2)
    if distribution == "student-t":
        variance = DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM - 2)
        return sigma * rng.standard_t(DEGREES_OF_FREEDOM, count) / variance**0.5
    normal, lot, above, below = rng.standard_normal((count, 4)).T
    if distribution == "outliers":
        hit = lot < NormalDist().inv_cdf(OUTLIER_FRACTION)
        return sigma * (normal + hit * OUTLIER_SCALE * above / below)
    return np.where(lot < NormalDist().inv_cdf(PENALTY_FRACTION), np.nan, sigma * normal)
