"""A run's random streams, and the noise drawn from them."""

import hashlib
import itertools
import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stars._types import Array

NOISE_TYPES = ("additive", "multiplicative")
DISTRIBUTIONS = ("normal", "uniform")
DRAWN_AHEAD = 4096


class Instance(NamedTuple):
    """What the variants of a study have in common."""

    problem: str
    noise: str
    distribution: str
    sigma: float
    seed: int

    def generator(self, purpose: str) -> np.random.Generator:
        """A stream of this instance's own. σ is left out: it only scales the same draws."""
        text = json.dumps([self.problem, self.noise, self.distribution, self.seed, purpose])
        entropy = int.from_bytes(hashlib.sha256(text.encode()).digest())
        return np.random.Generator(np.random.SFC64(entropy))


class Noise:
    """The noise of several runs that advance together, each from its own stream."""

    def __init__(self, instances: Sequence[Instance]) -> None:
        self._instances = instances
        self._generators = [instance.generator("noise") for instance in instances]
        self._ahead = np.empty((len(instances), 0))
        self._operations: list[tuple[slice, np.ufunc]] = []
        first = 0
        for noise, group in itertools.groupby(instance.noise for instance in instances):
            rows = slice(first, first := first + len(list(group)))
            self._operations.append((rows, np.add if noise == "additive" else np.multiply))

    def sample(self, values: Array, samples: int) -> Array:
        """Noisy samples (runs, k, samples) of the true values (runs, k)."""
        terms = self._take(values.shape[1] * samples).reshape(*values.shape, samples)
        for rows, operation in self._operations:
            operation(terms[rows], values[rows, :, None], out=terms[rows])
        return terms

    def sample_one(self, value: float) -> float:
        """As `sample`, for one run and one value, at a fraction of the overhead."""
        term = self._take(1).item()
        return value + term if self._instances[0].noise == "additive" else value * term

    def _take(self, count: int) -> Array:
        left = self._ahead.shape[1]
        if count > left:
            longer = np.empty((len(self._instances), count + DRAWN_AHEAD))
            longer[:, :left] = self._ahead
            for instance, rng, row in zip(self._instances, self._generators, longer, strict=True):
                _draw_terms(instance, rng, row[left:])
            self._ahead = longer
        terms, self._ahead = self._ahead[:, :count], self._ahead[:, count:]
        return terms


def _draw_terms(instance: Instance, rng: np.random.Generator, out: Array) -> None:
    """θ for additive noise, 1 + θ for multiplicative."""
    if instance.distribution == "normal":
        rng.standard_normal(out=out)
        out *= instance.sigma
    else:
        rng.random(out=out)
        out -= 0.5
        out *= instance.sigma * 12**0.5
    if instance.noise == "multiplicative":
        out += 1
