"""For many variables: the few directions in which the search goes next."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import walls
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.centre import Centre
from stars.solver.adaptive.directions import RandomBasis
from stars.solver.adaptive.gradient import Differences, Slopes
from stars.solver.adaptive.metric import Metric
from stars.solver.adaptive.noise import CONTRADICTION, FAR_OUT, ROUNDING, Noise
from stars.solver.adaptive.oracle import NoRoom, Oracle
from stars.solver.adaptive.samples import BAD, Samples, robust_means
from stars.solver.adaptive.scaling import even_steps
from stars.solver.adaptive.search import Search
from stars.solver.adaptive.second_look import SecondLook
from stars.solver.protocol import Sampling

# The weight of the last move in the average of earlier ones.
MOMENTUM_GAIN = 0.15
# The false curvature that noise may add in one secant update, relative to the mean curvature.
SECANT_NOISE = 0.3
# The curvature assumed where none is known yet, over the mean. BFGS mends one that is too low
# sooner than one that is too high.
ASSUMED_CURVATURE = 0.5
# A secant that is still lost in the noise after so many gradients is given up.
OLDEST_ANCHOR = 6
# The second difference that the search's first probes aim at, in units of the noise.
CLEAR_BEND = 100.0
# The search's share of a gradient's cost, and the share of its gain below which a step is its last.
SEARCH_SHARE, LAST_GAIN = 0.12, 0.1
# It may always spend so many evaluations, and takes at most so many steps.
LEAST_ALLOWANCE, INNER_STEPS = 12, 8
# A difference moves each variable by at most this many first steps, or f's bounds would pass
# for a lack of noise.
LONGEST_PROBE = 3.5
# With fewer directions than this, a gradient is too small to spend on trials.
MANY_DIRECTIONS = 16
# The first difference step is tried on so many directions, up to so many times.
TRIALS = 4


class Anchor(NamedTuple):
    """The full gradient from which the next secant is taken."""

    z: Array
    gradient: Array
    variance: float
    cycle: int


class Subspace(NamedTuple):
    """A point is z + u @ span. The span holds the gradient, the last move and earlier moves."""

    z: Array
    metric: Metric
    differences: Differences
    noise: Noise
    p: int
    last_move: Array
    momentum: Array
    span: Array
    # f at z, the mean curvature in whitened variables, and the span's whitened length.
    f: float = math.nan
    curvature: float = math.nan
    length: float = 0.0
    anchor: Anchor | None = None
    cycle: int = 0
    next_scaling: int = 2
    # What the search in the span may still spend.
    allowance: int = 0

    @classmethod
    def at(cls, z: Array, scale: Array, h: float, p: int, noise: Noise, f: float) -> Self:
        still = np.zeros(z.size)
        return cls(
            z,
            Metric.diagonal(scale),
            Differences(h),
            noise,
            p,
            still,
            still,
            np.empty((0, z.size)),
            f,
        )

    def points(self, coordinates: Array) -> Array:
        return self.z + coordinates @ self.span

    def after_step(self, after: Search, decrease: float, spent: int) -> Self:
        """The search in the span ends with its allowance, or with a step that promised little."""
        allowance = self.allowance - spent
        little = decrease < LAST_GAIN * (self.f - after.centre.f)
        return self._replace(
            allowance=0 if little or after.pace.steps >= INNER_STEPS else allowance
        )

    def moved(self, search: Search) -> Self:
        """At the search's centre."""
        move = search.centre.x @ self.span
        moved = self._replace(z=self.z + move, f=search.centre.f, span=self.span[:0])
        if not move.any():
            return moved._replace(last_move=self.last_move / 4)
        momentum = self.momentum + MOMENTUM_GAIN * (self.last_move - self.momentum)
        return moved._replace(last_move=move, momentum=momentum)

    def shaken(self, lengths: Array, bounded: bool, rng: np.random.Generator) -> Self:
        """Moved at random by about these lengths, with differences on that scale."""
        scale = self.metric.scale / np.median(self.metric.scale / lengths)
        # Stretched any further, a bounded variable would cross its box many times in one step.
        scale = np.minimum(scale, lengths) if bounded else scale
        z = self.z + scale * (2 * rng.integers(2, size=scale.size) - 1)
        fresh = self.at(z, scale, math.sqrt(z.size), self.p, self.noise, self.f)
        return fresh._replace(cycle=1, next_scaling=3)

    def rescaled(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        """Now and then, look whether the variables need other scales."""
        n, replicates = self.z.size, self.differences.replicates
        if self.cycle < self.next_scaling or oracle.room < 16 * n * replicates:
            return self
        step = self.differences.h / n**0.25
        noise = self.noise.sigma / math.sqrt(replicates) + ROUNDING * abs(self.f)

        def probe(offsets: Array, _: int) -> Sampling[Array]:
            return self._estimates(oracle, offsets, replicates, on_axes=True)

        limits = 100 * np.maximum(box.longest, self._size)
        steps = yield from even_steps(
            probe, step * self.metric.scale, limits, self.f, noise, oracle.least, oracle.rng
        )
        if steps is None:
            return self._replace(next_scaling=2 * self.cycle + 6)
        differences = self.differences._replace(h=self.differences.h / 3)
        # The old gradient goes too: the new scale would magnify its noise.
        metric = Metric.diagonal(steps / step)
        return self._replace(
            metric=metric, differences=differences, anchor=None, next_scaling=self.cycle + 8
        )

    def renewed(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        """Measure the gradient, learn from it, and span the next subspace."""
        n, differences, noise, options = self.z.size, self.differences, self.noise, oracle.options
        if oracle.room < 2 * LEAST_ALLOWANCE:
            raise NoRoom
        basis = RandomBasis.draw(oracle.rng, n)
        reach = self.metric.reach(basis.directions(0, 1)[0])
        size = max(float(np.median(box.longest)), self._size)
        longest_h = LONGEST_PROBE * size * math.sqrt(n) / reach
        last_move = float(np.linalg.norm(self.metric.whitened_step(self.last_move)))

        def measure(differences: Differences, p: int, noise: Noise) -> Sampling[Slopes]:
            def probe(offsets: Array, replicates: int) -> Sampling[Array]:
                return self._estimates(oracle, self.metric.step(offsets), replicates)

            return differences.measure(probe, basis.directions, p, noise, oracle.least)

        # A new step is tried on a few directions, until it holds.
        new_step = not self.cycle and self.p >= MANY_DIRECTIONS
        for _ in range(TRIALS * (new_step and oracle.room >= 10 * differences.cost(TRIALS))):
            tried = differences.h
            found = yield from measure(differences, max(TRIALS, oracle.least // 2), noise)
            differences = differences.adapted(found, longest_h, 0)._replace(replicates=1)
            noise = found.noise
            if tried / 5 < differences.h < 2.9 * tried:
                break
        differences, p = _affordable(differences, self.p, oracle.room)
        found = yield from measure(differences, p, noise)

        gradient = self.metric.gradient(found.gradient)
        new = self._replace(
            f=found.f if math.isfinite(found.f) else self.f,
            noise=found.noise,
            curvature=found.bend / differences.h**2,
            cycle=self.cycle + 1,
        )
        if p == n:
            new = new._after_secant(gradient, p * found.variance, options.memory)
        return new._spanned(gradient, last_move, basis)._replace(
            differences=differences.adapted(found, longest_h, last_move),
            p=min(2 * self.p, n, options.max_subspace_dim or n),
            allowance=max(LEAST_ALLOWANCE, int(SEARCH_SHARE * differences.cost(p))),
        )

    def search(self, oracle: Oracle, look: SecondLook) -> Sampling[tuple[Self, Search]]:
        """Begin the search with a probe to each side in each direction."""
        k, sigma = len(self.span), self.noise.sigma
        spare = oracle.rng.standard_normal((max(min(oracle.least, oracle.room) - 2 * k - 1, 0), k))
        points = np.vstack([np.zeros(k), np.eye(k), -np.eye(k), spare / math.sqrt(k)])
        noisy = sigma > 0 and self.curvature * self.length**2 < 2 * CLEAR_BEND * sigma
        replicates = max(self.differences.replicates, self.allowance // (2 * LEAST_ALLOWANCE))
        raw = yield from oracle.sample(self.points(points), replicates if noisy else 1)
        values = robust_means(raw, self.f, FAR_OUT * sigma)
        if abs(values[0] - self.f) > CONTRADICTION * sigma + np.median(np.abs(values[1:] - self.f)):
            values, raw = np.append(self.f, values[1:]), np.vstack([0 * raw[0] + self.f, raw[1:]])
        f, count = float(values[0]), raw.shape[1]
        centre = Centre(points[0], f, sigma / math.sqrt(count), float(raw[0, 0]), f)
        # A young model is often surprised, so that alone is no reason for a second look.
        look = SecondLook(outliers=look.outliers, checks=INNER_STEPS + 1)
        search = Search.begin(
            centre, Samples.of(points, values, count), np.ones(k), self.noise, look
        )
        return self._replace(allowance=max(1, self.allowance - raw.size)), search

    @property
    def _size(self) -> float:
        return 0.2 * float(np.median(np.abs(self.z)))

    def _estimates(
        self, oracle: Oracle, offsets: Array, replicates: int, on_axes: bool = False
    ) -> Sampling[Array]:
        raw = yield from oracle.sample(self.z + offsets, replicates, on_axes)
        reach = FAR_OUT * self.noise.at(raw[:, 0] - self.f) if self.noise.sigma else 0.0
        values = robust_means(raw, self.f, reach)
        bad = walls.blocked(values - self.f, np.ones(len(values)), self.noise.sigma)
        return np.where(bad | (values > BAD / 2), np.nan, values)

    def _after_secant(self, gradient: Array, variance: float, memory: int) -> Self:
        """Update the metric from two full gradients, once they differ by more than their noise.

        Until then the older one stays, so that the secant grows longer.
        """
        anchor, metric, new = (
            self.anchor,
            self.metric,
            Anchor(self.z, gradient, variance, self.cycle),
        )
        if anchor is None:
            return self._replace(anchor=new)
        step = metric.whitened_step(self.z - anchor.z)
        change = metric.whitened_gradient(gradient - anchor.gradient)
        product = step @ change
        if not SECANT_NOISE * abs(product) * self.curvature > variance + anchor.variance:
            return self if self.cycle - anchor.cycle <= OLDEST_ANCHOR else self._replace(anchor=new)
        if product < 1e-6 * np.linalg.norm(step) * np.linalg.norm(change):
            return self._replace(anchor=new)
        metric = metric.after_secant(step, change / (ASSUMED_CURVATURE * self.curvature), memory)
        return self._replace(metric=metric, anchor=new)

    def _spanned(self, gradient: Array, last_move: float, basis: RandomBasis) -> Self:
        slope = self.metric.whitened_gradient(gradient)
        moves = self.metric.whitened_step(np.array([self.last_move, self.momentum]))
        frame = _orthonormal(np.vstack([-slope, moves]))
        if not len(frame):
            frame = basis.directions(0, 1)
        # Probes go between Newton's step and the last move, but far enough to show a bend.
        h, newton, visible = self.differences.h, math.inf, 0.0
        if self.curvature > 0:
            error = self.noise.sigma / math.sqrt(self.differences.replicates)
            newton = float(np.linalg.norm(slope)) / self.curvature
            visible = math.sqrt(CLEAR_BEND * error / self.curvature)
        length = min(newton, h) or h
        if last_move and newton < math.inf:
            length = math.sqrt(max(newton, 1e-3 * last_move) * last_move)
        length = max(min(length, 10 * last_move or length), min(visible, h), 1e-14 * h)
        return self._replace(span=self.metric.step(frame * length), length=length)


def _affordable(differences: Differences, p: int, room: int) -> tuple[Differences, int]:
    """The last gradient shrinks to what is left, and leaves some for its search."""
    replicates = max(1, min(differences.replicates, room // (3 * p)))
    differences = differences._replace(replicates=replicates)
    each = differences.cost(1) - differences.cost(0)
    spare = (1 - SEARCH_SHARE) * (room - differences.cost(0) - LEAST_ALLOWANCE)
    p = max(1, min(p, int(spare) // each))
    return differences, p


def _orthonormal(candidates: Array) -> Array:
    """Gram–Schmidt on the rows, without those that add no new direction."""
    basis = np.empty((0, candidates.shape[1]))
    for vector in candidates:
        if 0 < (largest := np.abs(vector).max()) < np.inf:
            vector = vector / largest
            rest = vector - (basis @ vector) @ basis
            if (length := np.linalg.norm(rest)) > 1e-4 * np.linalg.norm(vector):
                basis = np.vstack([basis, rest / length])
    return basis
