"""Finite-difference L-BFGS that measures the noise, and sets its steps and tests by it."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from stars._types import Array
from stars.peers import Report, unreported
from stars.peers.noise import roughness, spread
from stars.peers.scaling import Scaled

MEMORY = 20
ARMIJO = 1e-4
BACKTRACKS = 10
# Forward differences, at half the price, serve while their error is below this fraction of ‖g‖.
FORWARD_ERROR = 0.05
EPSILON = float(np.finfo(float).eps)


class _Spent(Exception):
    pass


class _Averager:
    """Means of `repeats` samples within the budget, and the noise of such a mean."""

    def __init__(self, fun: Callable[[Array], Any], budget: int) -> None:
        self._fun, self.left = fun, budget
        self.repeats = 1
        self._sigma = self._fixed_noise = 0.0

    @property
    def noise(self) -> float:
        return self._sigma / self.repeats**0.5

    def samples(self, points: Array) -> Array:
        if len(points) > self.left:
            raise _Spent
        self.left -= len(points)
        return self._fun(points)

    def means(self, points: Array) -> Array:
        samples = self.samples(np.repeat(points, self.repeats, axis=0))
        return samples.reshape(-1, self.repeats).mean(axis=1)

    def revisit(self, x: Array, rng: np.random.Generator) -> float:
        """A fresh value at x, free of the luck that got it accepted. It updates the noise."""
        first = not self._sigma
        samples = self.samples(np.tile(x, (max(self.repeats, 2 + first + x.size // 25), 1)))
        value, seen = float(np.nanmean(samples)), spread(samples)
        if first and not seen:
            seen = roughness(self.samples, x, 1e-6 * rng.standard_normal(x.size))
            # Unlike rounding, this does not fall with f, and repeats will never show it.
            self._fixed_noise = seen if seen > 1e4 * EPSILON * abs(value) else 0.0
        # A few samples often understate the noise, so the estimate falls by steps.
        self._sigma = max(seen, self._fixed_noise, self._sigma / 3, EPSILON * abs(value), 1e-300)
        return value


class _Differences:
    """Gradients in a box. Central differences also tell each variable's curvature."""

    def __init__(self, sampler: _Averager, lower: Array, upper: Array) -> None:
        self._sampler, self._lower, self._upper = sampler, lower, upper
        self.curvature = np.empty(0)

    def forward_error(self) -> float:
        return float(np.sqrt(2 * self._sampler.noise * self.curvature.sum()))

    def forward(self, x: Array, value: float) -> Array:
        h = np.clip(8**0.25 * np.sqrt(self._sampler.noise / self.curvature), 1e-12, 0.4)
        h = np.where(x + h > self._upper, -h, h)
        slopes = (self._sampler.means(x + np.diag(h)) - value) / h
        return np.nan_to_num(slopes - h * self.curvature / 2, posinf=0, neginf=0)

    def central(self, x: Array, value: float) -> Array:
        """The step is (3σ/M)^⅓, with the curvature standing in for the third derivative M."""
        noise = self._sampler.noise
        curvature = self.curvature if self.curvature.size else np.full(x.size, abs(value) + noise)
        h = np.clip(np.cbrt(3 * noise / curvature), 1e-9, 0.4)
        up, down = np.minimum(h, self._upper - x), np.minimum(h, x - self._lower)
        points = x + np.vstack([np.diag(up), -np.diag(down)])
        above, below = self._sampler.means(points).reshape(2, -1)
        measured = np.fmax(np.abs(above + below - 2 * value), 2 * noise) / h**2
        self.curvature = np.where((up == down) & np.isfinite(measured), measured, curvature)
        return np.nan_to_num((above - below) / (up + down), posinf=0, neginf=0)


def solve(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    first_step: float = 0.3,
    report: Report = unreported,
) -> Array:
    """The Armijo test allows for the noise, and pairs that the noise hides are not learnt.

    When an iteration gains less than the noise twice running, each value takes twice the samples.
    Bounds are kept by projection. `first_step` is relative to each variable's size.
    """
    scaled = Scaled(x0, bounds)
    if not scaled.n:
        return x0
    box = np.tile([-np.inf, np.inf], (scaled.n, 1)) if scaled.bounds is None else scaled.bounds
    lower, upper = box.T
    sampler = _Averager(scaled.of(fun), budget)
    differences = _Differences(sampler, lower, upper)
    pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
    x, stalls = np.zeros(scaled.n), 0
    report(x0)
    with np.errstate(all="ignore"), suppress(_Spent):
        value = sampler.revisit(x, rng)
        gradient = differences.central(x, value)
        while True:
            held = ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))
            slope = np.where(held, 0, gradient)
            direction = np.where(held, 0, _direction(slope, pairs, first_step))
            step, reached = _search(sampler, x, value, slope, direction, box)
            stalls = 0 if reached < value - sampler.noise else stalls + 1
            if not step.any():
                pairs.clear()
            if stalls == 2 and sampler.left > 8 * sampler.repeats * (scaled.n + 2):
                sampler.repeats, stalls = 2 * sampler.repeats, 0
            x = x + step
            report(scaled.to_x(x))
            value = sampler.revisit(x, rng)
            clear = differences.forward_error() < FORWARD_ERROR * np.linalg.norm(slope)
            fresh = (differences.forward if clear and not stalls else differences.central)(x, value)
            change, gradient = fresh - gradient, fresh
            if step @ change > max(sampler.noise, 1e-8 * np.sqrt(step @ step * (change @ change))):
                pairs.append((step, change))
    return scaled.to_x(x)


def _direction(gradient: Array, pairs: deque[tuple[Array, Array]], first_step: float) -> Array:
    """The two-loop recursion."""
    if not pairs:
        return -first_step * gradient / (np.abs(gradient).max() or 1.0)
    q, weights = -gradient, []
    for s, y in reversed(pairs):
        weights.append(s @ q / (s @ y))
        q = q - weights[-1] * y
    s, y = pairs[-1]
    q = q * (s @ y / (y @ y))
    for (s, y), weight in zip(pairs, reversed(weights), strict=True):
        q = q + (weight - y @ q / (s @ y)) * s
    return q


def _search(
    sampler: _Averager, x: Array, value: float, gradient: Array, direction: Array, box: Array
) -> tuple[Array, float]:
    """A step and the value there: shortened until it passes, or doubled while f falls steeply."""

    def attempt(length: float) -> tuple[Array, float]:
        step = np.clip(x + length * direction, box[:, 0], box[:, 1]) - x
        return step, float(sampler.means((x + step)[None])[0])

    length = 1.0
    for _ in range(BACKTRACKS if np.isfinite(direction).all() else 0):
        step, reached = attempt(length)
        predicted = gradient @ step
        if reached <= value + ARMIJO * predicted + 2 * sampler.noise:
            break
        # The minimum of the parabola through what is known, within limits.
        length *= float(np.fmin(np.fmax(predicted / (2 * (value + predicted - reached)), 0.1), 0.5))
    else:
        return np.zeros_like(x), value
    while length >= 1 and reached - value < min(0.7 * (gradient @ step), -2 * sampler.noise):
        length *= 2
        longer, further = attempt(length)
        if not further < reached:
            break
        step, reached = longer, further
    return step, reached
