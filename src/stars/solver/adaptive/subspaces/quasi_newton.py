"""The subspace quasi-Newton method: a gradient, then a trust-region search along it."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.method import Sizes
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.regression.repeats import Repeat
from stars.solver.adaptive.regression.search import Search
from stars.solver.adaptive.sampling.noise import ROUNDING, Noise
from stars.solver.adaptive.sampling.oracle import BudgetExhausted, Oracle
from stars.solver.adaptive.sampling.samples import PointEstimate, robust_means
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.adaptive.subspaces.folding import Folding
from stars.solver.adaptive.subspaces.gradient import Differences, Slopes, even_steps, multipliers
from stars.solver.adaptive.subspaces.metric import Metric
from stars.solver.adaptive.subspaces.sampler import (
    DifferenceSampler,
    RandomBasis,
    longest_difference,
)
from stars.solver.protocol import Sampling


class Secant(NamedTuple):
    """The full gradient at which the next secant begins."""

    z: Array
    gradient: Array
    variance: float
    cycle: int
    jacobian: Array


class Trial(NamedTuple):
    """The first difference step, once it has been tried on a few directions of this basis."""

    basis: RandomBasis
    differences: Differences
    # How much it changes f, in standard deviations.
    central_difference: float = math.inf
    second_difference: float = math.inf


class Subspace(NamedTuple):
    """A search over the points z + u @ span, which may still spend `allowance` evaluations."""

    span: Array
    search: Search
    allowance: int


class QuasiNewton(NamedTuple):
    """Its variables z are those of the folding."""

    z: Array
    f: float
    noise: Noise
    metric: Metric
    differences: Differences
    p: int
    last_move: Array
    subspace: Subspace | None = None
    # The mean curvature in whitened variables.
    curvature: float = math.nan
    secant: Secant | None = None
    cycle: int = 0
    next_scaling: int = 2
    # Of the limited outputs, and then of the known constraints.
    multipliers: Array = np.empty(0)
    # The outputs' last estimate, which stands in for a bad sample at z.
    outputs: Array = np.empty(0)

    @classmethod
    def at(
        cls,
        oracle: Oracle,
        box: Box,
        centre: PointEstimate,
        noise: Noise,
        p: int,
        h: float = 0.0,
        z: Array | None = None,
    ) -> Self:
        """From the start, or with the step `h` and the folded point `z` of another method."""
        n, given, typical = centre.x.size, oracle.options.fd_step, math.sqrt(np.mean(box.first**2))
        differences = Differences(h or (1.5 * typical * math.sqrt(n) if given == "auto" else given))
        z = Folding(box, oracle.domain).start(centre.x) if z is None else z
        metric = Metric.diagonal(box.first / typical)
        first = cls(z, centre.f, noise, metric, differences, p, np.zeros(n), cycle=int(h > 0))
        return first._replace(outputs=centre.outputs[0])

    def on_trial(self, oracle: Oracle, box: Box) -> Sampling[tuple[Self, Trial]]:
        """Try the first h on a few directions, until it holds."""
        basis, noise = RandomBasis.draw(oracle.rng, self.z.size), self.noise
        differences, longest = self._allowed(self.differences, oracle, box, basis)
        if self.p < tuning.DIFFERENCE_TRIALS**2 or oracle.remaining < 10 * differences.cost(
            tuning.DIFFERENCE_TRIALS
        ):
            return self, Trial(basis, differences)
        sampler = DifferenceSampler(oracle, box, self.z, self.f, noise, self.metric)
        for _ in range(tuning.DIFFERENCE_TRIALS):
            tried = differences.h
            found = yield from Differences(tried).measure(
                sampler, basis, tuning.DIFFERENCE_TRIALS, noise, True
            )
            adapted = Differences(tried).adapted(found, longest, 0)
            differences, noise = adapted._replace(replicates=1), found.noise
            if tried / 5 < differences.h < 2.9 * tried:
                break
        changes = (
            np.array([math.sqrt(found.signal) * tried, found.second_difference / 2]) / found.error
        )
        return self._replace(noise=noise), Trial(basis, differences, *changes.tolist())

    @property
    def needs_a_gradient(self) -> bool:
        return self.subspace is None or self.subspace.allowance <= 0

    def is_at_a_limit(self, oracle: Oracle) -> bool:
        assert self.subspace is not None
        centre = self.subspace.search.centre
        return bool(self.multipliers[: oracle.goal.limited].any() or centre.violation)

    def with_noise(self, noise: Noise) -> Self:
        assert self.subspace is not None
        search = self.subspace.search._replace(noise=noise)
        return self._replace(noise=noise, subspace=self.subspace._replace(search=search))

    def iterate(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        assert self.subspace is not None
        span, search, allowance = self.subspace
        if self.needs_a_gradient:
            moved = yield from self.moved()._rescaled(oracle, box)
            return (yield from moved.in_next_subspace(oracle, box))
        folding, before = Folding(box, oracle.domain), oracle.spent
        search, step, _ = yield from search.stepped(
            oracle, Box.unit(len(span)), lambda u: folding.inside(self.z + u @ span)
        )
        little = step.decrease < tuning.SUBSPACE_LAST_GAIN * (self.f - search.centre.f)
        little = little and not search.centre.violation
        over = little or search.design.steps >= tuning.INNER_STEPS
        allowance = 0 if over else allowance - (oracle.spent - before)
        # The search sees neither the noise of other seeds, nor that of the Lagrangian.
        noise = self.noise if oracle.seeded or self.multipliers.any() else search.noise
        return self._replace(subspace=Subspace(span, search, allowance), noise=noise)

    def restarted(self, oracle: Oracle, box: Box, reach: float) -> Sampling[Self]:
        moved = self.moved()._replace(secant=None)
        if not reach:
            return moved.in_next_subspace(oracle, box)
        lengths, n = reach / 2 * box.first, self.z.size
        scale = self.metric.scale / np.median(self.metric.scale / lengths)
        # Stretched any further, a bounded variable would cross its box many times in one step.
        scale = np.minimum(scale, lengths) if box.bounded else scale
        z = moved.z + scale * oracle.rng.choice([-1, 1], n)
        metric, differences = Metric.diagonal(scale), Differences(math.sqrt(n))
        fresh = type(self)(
            z, math.nan, self.noise, metric, differences, self.p, np.zeros(n), cycle=1
        )
        return fresh._replace(outputs=moved.outputs).in_next_subspace(oracle, box)

    def more_careful(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        differences = Differences(self.differences.h, 2 * self.differences.replicates)
        return self.moved()._replace(differences=differences).in_next_subspace(oracle, box)

    def estimate(self, oracle: Oracle, box: Box) -> PointEstimate:
        assert self.subspace is not None
        span, centre = self.subspace.span, self.subspace.search.centre
        x = Folding(box, oracle.domain).inside(self.z + centre.x @ span)
        return oracle.over_seeds(centre.estimate._replace(x=x))

    def converged(self, oracle: Oracle, box: Box) -> bool:
        assert self.subspace is not None
        span, search, allowance = self.subspace
        return allowance <= 0 and search.converged(self.z, search.region.axes.T @ span, box.first)

    def sizes(self, oracle: Oracle, units: Array) -> Sizes:
        assert self.subspace is not None
        axes = self.subspace.search.region.axes.T @ self.subspace.span * units
        h = self.differences.h * math.sqrt(np.mean((self.metric.scale * units) ** 2))
        return Sizes(math.sqrt(np.sum(axes * axes) / len(axes)), h, self.p)

    def moved(self) -> Self:
        """At the centre of the search."""
        assert self.subspace is not None
        centre = self.subspace.search.centre
        move = centre.x @ self.subspace.span
        last = move if move.any() else self.last_move / 4
        return self._replace(z=self.z + move, f=centre.f, last_move=last, outputs=centre.outputs[0])

    def _rescaled(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        """Now and then, test whether the variables need other scales."""
        n, (h, replicates, _) = self.z.size, self.differences
        if self.cycle < self.next_scaling or oracle.remaining < 16 * n * replicates:
            return self
        if self.multipliers.any():
            # The objective's second differences are not those that count.
            return self
        step = h / n**0.25
        noise = self.noise.sigma / math.sqrt(replicates) + ROUNDING * abs(self.f)
        sampler = DifferenceSampler(oracle, box, self.z, self.f, self.noise)
        limits = 100 * np.maximum(box.longest, 0.2 * np.median(np.abs(self.z)))
        steps = yield from even_steps(sampler, step * self.metric.scale, limits, noise, replicates)
        if steps is None:
            return self._replace(next_scaling=2 * self.cycle + 6)
        # The old gradient goes too: the new scale would magnify its noise.
        return self._replace(
            metric=Metric.diagonal(steps / step),
            differences=Differences(h / 3, replicates),
            secant=None,
            next_scaling=self.cycle + 8,
        )

    def in_next_subspace(
        self, oracle: Oracle, box: Box, trial: Trial | None = None
    ) -> Sampling[Self]:
        """Measure the gradient, learn from it, and begin the search along it."""
        n, metric, options = self.z.size, self.metric, oracle.options
        if oracle.remaining < 2 * tuning.LEAST_ALLOWANCE:
            raise BudgetExhausted
        z = Folding(box, oracle.domain).retracted(self.z)
        basis = trial.basis if trial else RandomBasis.draw(oracle.rng, n)
        differences, longest = self._allowed((trial or self).differences, oracle, box, basis)
        differences, p = _affordable(differences, self.p, oracle.remaining)
        sampler = DifferenceSampler(oracle, box, z, self.f, self.noise, metric, self.multipliers)
        found = yield from differences.measure(sampler, basis, p, self.noise)

        last_move = float(np.linalg.norm(metric.whitened_step(self.last_move)))
        new = self._replace(
            z=z,
            f=found.f if math.isfinite(found.f) else self.f,
            noise=found.noise,
            curvature=found.second_difference / differences.h**2,
            cycle=self.cycle + 1,
        )
        new, slope = new._with_multipliers(found, max(3 * last_move, differences.h), oracle)
        gradient, jacobian = metric.gradient(slope), metric.gradient(found.jacobian)
        if p == n:
            secant = Secant(z, gradient, p * found.variance, new.cycle, jacobian)
            new = new._after_secant(secant, options.memory)
        span, length = new._span(gradient, jacobian, last_move, basis, oracle.goal.limited)
        new = new._replace(
            differences=differences.adapted(found, longest, last_move),
            p=min(2 * self.p, n, options.max_subspace_dim or n),
        )
        allowance = max(
            tuning.LEAST_ALLOWANCE, int(tuning.SUBSPACE_COST_FRACTION * differences.cost(p))
        )
        allowance += tuning.LEAST_ALLOWANCE * max(len(span) - 2, 0)
        return new._replace(subspace=(yield from new._search(oracle, box, span, length, allowance)))

    def _allowed(
        self, differences: Differences, oracle: Oracle, box: Box, basis: RandomBasis
    ) -> tuple[Differences, float]:
        """As far as the options and the domain allow them, and the longest h."""
        (h, replicates, one_sided), domain = differences, oracle.domain
        longest = longest_difference(box, self.z, self.metric, basis.directions(0, 1)[0])
        h, replicates = min(h, longest), min(replicates, oracle.options.max_samples or replicates)
        if domain.has_integers:
            # Shorter sample points would be rounded away.
            units = (domain.units(box.x0) / self.metric.scale)[domain.is_integer]
            h, one_sided = max(h, math.sqrt(self.z.size) * float(np.median(units))), 0.0
        return Differences(h, replicates, one_sided * (not self.multipliers.any())), longest

    def _with_multipliers(self, found: Slopes, reach: float, oracle: Oracle) -> tuple[Self, Array]:
        """Also the whitened gradient of the objective alone."""
        slope = found.gradient
        if self.multipliers.any():
            slope = slope - self.multipliers @ found.jacobian
        if not found.rows.size:
            return self, slope
        new = multipliers(slope, found.jacobian, found.rows, self.curvature, reach, oracle)
        return self._replace(multipliers=new), slope

    def _of_lagrangian(self, gradient: Array, jacobian: Array) -> Array:
        return gradient + self.multipliers @ jacobian if self.multipliers.any() else gradient

    def _after_secant(self, new: Secant, memory: int) -> Self:
        """Update the metric from two full gradients, once they differ by more than their noise.

        Until then the older one stays, so that the secant grows longer.
        """
        old, metric, anew = self.secant, self.metric, self._replace(secant=new)
        if old is None:
            return anew
        step = metric.whitened_step(self.z - old.z)
        change = self._of_lagrangian(new.gradient - old.gradient, new.jacobian - old.jacobian)
        change = metric.whitened_gradient(change)
        product = step @ change
        if not tuning.SECANT_NOISE * abs(product) * self.curvature > new.variance + old.variance:
            return self if self.cycle - old.cycle <= tuning.OLDEST_SECANT else anew
        if product < 1e-6 * np.linalg.norm(step) * np.linalg.norm(change):
            return anew
        change = change / (tuning.ASSUMED_CURVATURE * self.curvature)
        return anew._replace(metric=metric.after_secant(step, change, memory))

    def _span(
        self, gradient: Array, jacobian: Array, last_move: float, basis: RandomBasis, limited: int
    ) -> tuple[Array, float]:
        """The directions of (23), and their whitened length."""
        slope = self.metric.whitened_gradient(self._of_lagrangian(gradient, jacobian))
        normals = self.metric.whitened_gradient(jacobian[:limited])
        pulls = np.abs(self.multipliers[:limited]) * np.linalg.norm(normals, axis=1)
        normals = normals[np.argsort(-pulls)[: min(np.count_nonzero(pulls), tuning.MOST_LIMITS)]]
        frame = _orthonormal(
            np.vstack([-slope, self.metric.whitened_step(self.last_move), normals])
        )
        if not len(frame):
            frame = basis.directions(0, 1)
        # Sample points go between Newton's step and the last move, but far enough to show a second
        # difference.
        h, newton, visible = self.differences.h, math.inf, 0.0
        if self.curvature > 0:
            error = self.noise.sigma / math.sqrt(self.differences.replicates)
            newton = float(np.linalg.norm(slope)) / self.curvature
            visible = math.sqrt(tuning.SUBSPACE_SECOND_DIFFERENCE * error / self.curvature)
        length = min(newton, h) or h
        if last_move and newton < math.inf:
            length = math.sqrt(max(newton, 1e-3 * last_move) * last_move)
        length = max(min(length, 10 * last_move or length), min(visible, h), 1e-14 * h)
        return self.metric.step(frame * length), length

    def _search(
        self, oracle: Oracle, box: Box, span: Array, length: float, allowance: int
    ) -> Sampling[Subspace]:
        """It begins with a sample point to each side in each direction."""
        k, sigma, before = len(span), self.noise.sigma, oracle.spent
        noisy = (
            sigma > 0 and self.curvature * length**2 < 2 * tuning.SUBSPACE_SECOND_DIFFERENCE * sigma
        )
        replicates = (
            max(self.differences.replicates, allowance // (2 * tuning.LEAST_ALLOWANCE))
            if noisy
            else 1
        )
        count = min(oracle.whole_batches(2 * k + 1, replicates), oracle.remaining // replicates)
        spare = oracle.rng.standard_normal((max(count - 2 * k - 1, 0), k)) / math.sqrt(k)
        points = np.vstack([np.zeros(k), np.eye(k), -np.eye(k), spare])
        # On the gradient's own seeds, the search would fit their tilt.
        sharing = Sharing(expected=np.where(points.any(axis=1), np.nan, self.f))
        raw = yield from oracle.sample(
            Folding(box, oracle.domain).inside(self.z + points @ span), replicates, sharing
        )
        values = robust_means(raw, self.f, tuning.FAR_OUT * sigma)
        if abs(values[0] - self.f) > tuning.CONTRADICTION * sigma + np.median(
            np.abs(values[1:] - self.f)
        ):
            values[0] = raw[0] = self.f
        f, count = float(values[0]), raw.shape[1]
        centre = Centre(points[0], f, sigma / math.sqrt(count), float(raw[0, 0]), f)
        outliers = self.subspace is not None and self.subspace.search.repeat.outliers
        samples, noise = oracle.record(points, values, count), self.noise
        if np.isnan(samples.outputs[0]).any():
            samples = samples._replace(outputs=np.vstack([self.outputs, samples.outputs[1:]]))
        if self.subspace is not None and self.multipliers[: oracle.goal.limited].any():
            noise = self.subspace.search.noise
        search = Search.begin(centre, samples, np.ones(k), noise, Repeat(outliers=outliers), oracle)
        return Subspace(
            span, search._replace(keeps_seeds=True), max(1, allowance - (oracle.spent - before))
        )


def _affordable(differences: Differences, p: int, remaining: int) -> tuple[Differences, int]:
    """The last gradient shrinks to what is left, and leaves some for its search."""
    replicates = max(1, min(differences.replicates, remaining // (3 * p)))
    differences = differences._replace(replicates=replicates)
    spare = (1 - tuning.SUBSPACE_COST_FRACTION) * (
        remaining - differences.cost(0) - tuning.LEAST_ALLOWANCE
    )
    return differences, max(1, min(p, int(spare) // (differences.cost(1) - differences.cost(0))))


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
