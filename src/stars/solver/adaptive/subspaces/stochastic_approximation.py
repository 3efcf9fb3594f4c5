"""Stochastic approximation, for a weak signal: steps of a planned length, from wide differences.

Under heavy noise a measured curvature is mostly noise. So the values give only the direction.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.method import Sizes
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.oracle import BudgetExhausted, Oracle
from stars.solver.adaptive.sampling.samples import NO_OUTPUTS, PointEstimate
from stars.solver.adaptive.subspaces.folding import Folding
from stars.solver.adaptive.subspaces.gradient import finite_mean
from stars.solver.adaptive.subspaces.metric import Metric
from stars.solver.adaptive.subspaces.sampler import (
    DifferenceSampler,
    RandomBasis,
    longest_difference,
)
from stars.solver.protocol import Sampling


class Parabola(NamedTuple):
    """Least squares of the second differences at h and at 2h on the squared length."""

    # The sums of length² · second difference, and of length⁴.
    products: Array = np.zeros(2)
    squares: Array = np.zeros(2)
    # The sample points' least length, and whether the curvatures have ever differed clearly.
    shortest: float = 0.0
    is_refuted: bool = False

    def after(
        self, second_differences: Array, h: float, sigma: float, central_difference: float
    ) -> Self:
        """With the second differences at h and at 2h, and a typical central difference."""
        lengths = np.array([h, 2 * h]) ** 2
        if self.squares.any():
            expected = self.products / self.squares * lengths
            reach = 2 * tuning.PARABOLA_CLIPPED * sigma + np.abs(expected)
            second_differences = second_differences.clip(expected - reach, expected + reach)
        products = tuning.PARABOLA_FADING * self.products + lengths * second_differences
        squares = tuning.PARABOLA_FADING * self.squares + lengths**2
        # A second difference from two samples at the centre is off by about 1.5σ.
        (near, far), error = products / squares, 1.5 * sigma * math.sqrt(np.sum(1 / squares))
        misfit = max(far / tuning.PARABOLA_AGREEMENT - near, near - far * tuning.PARABOLA_AGREEMENT)
        is_refuted = self.is_refuted or misfit > tuning.SIGNIFICANT * error
        agree = misfit < error and not is_refuted
        is_short = agree and 0 < far * h * h < tuning.PARABOLA_VISIBLE * min(
            central_difference, 2**0.5 * sigma
        )
        return type(self)(
            products,
            squares,
            h * tuning.PARABOLA_GROWTH if is_short else h / tuning.PARABOLA_GROWTH,
            bool(is_refuted),
        )


class StochasticApproximation(NamedTuple):
    """Its variables z are those of the folding."""

    z: Array
    # Where the way began.
    first: Array
    metric: Metric
    # The first sample points' length. It is halved whenever the safeguard has to go back.
    h: float
    noise: Noise
    basis: RandomBasis
    began: int
    first_sigma: float
    # Fading means: of f at the iterate, its variance, and the square of a rise.
    f: float = math.nan
    variance: float = 0.0
    mean_square_difference: float = 0.0
    checks: int = 0
    directions_used: int = 0
    unchecked: int = tuning.DIRECTIONS_PER_CHECK
    # As in a PointEstimate, and whether the last sample points came near a limit, which it cannot
    # follow.
    outputs: Array = NO_OUTPUTS
    meets_a_limit: bool = False
    parabola: Parabola = Parabola()

    @classmethod
    def begin(
        cls, oracle: Oracle, box: Box, z: Array, metric: Metric, h: float, noise: Noise
    ) -> Sampling[Self]:
        basis = RandomBasis.draw(oracle.rng, z.size)
        steps = cls(z, z, metric, h, noise, basis, oracle.spent, noise.sigma)
        return (yield from (yield from steps._widened(oracle, box)).iterate(oracle, box))

    def with_noise(self, noise: Noise) -> Self:
        return self._replace(noise=noise)

    def iterate(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        budget, checks = (
            oracle.remaining + oracle.spent - self.began,
            self.unchecked >= tuning.DIRECTIONS_PER_CHECK,
        )
        left, p = oracle.remaining / budget, self._dimension(oracle)
        p = min(oracle.whole_batches(2 * (p + checks)), oracle.remaining) // 2 - checks
        if p < 1:
            raise BudgetExhausted
        steps, directions = self._with_directions(p, oracle)
        h = max(self.h * tuning.LAST_DIFFERENCE ** (1 - left), self.parabola.shortest)
        # Without plausible ranges h is a guess. With each check, one pair goes twice as far.
        tests_shape, lengths = (
            checks and p >= tuning.PARABOLA_TEST_DIRECTIONS and not box.is_plausible,
            np.ones(p),
        )
        lengths[0] += tests_shape
        offsets = h * lengths[:, None] * directions
        centres, ahead, behind = yield from self._sampled(offsets, 2 * checks, oracle, box)
        central_differences = np.nan_to_num(ahead - behind) / lengths
        steps = steps._moved(
            central_differences, directions, budget, left, Folding(box, oracle.domain)
        )
        steps = steps._replace(unchecked=p if checks else self.unchecked + p)
        steps = steps._with_level(centres, oracle)
        if not tests_shape:
            return steps
        sums = np.array([finite_mean((ahead + behind)[1:]), ahead[0] + behind[0]])
        return steps._after_parabola_test(sums - 2 * centres.mean(), h, directions[0], box)

    def _moved(
        self,
        central_differences: Array,
        directions: Array,
        budget: int,
        left: float,
        folding: Folding,
    ) -> Self:
        """The step (25), when the fraction `left` of the budget remains."""
        # One outlier must not silence the next steps.
        most = (2 * tuning.CLIPPED_DIFFERENCE) ** 2 * (
            self.mean_square_difference or float(np.median(central_differences**2))
        )
        square = float(np.mean(np.minimum(central_differences**2, most or np.inf)))
        square = (
            0.9 * self.mean_square_difference + 0.1 * square
            if self.mean_square_difference
            else square
        )
        pulls = (central_differences / math.sqrt(square + 1e-300)).clip(
            -tuning.CLIPPED_DIFFERENCE, tuning.CLIPPED_DIFFERENCE
        )
        way = float(np.linalg.norm(self.metric.whitened_step(self.z - self.first)))
        # Longer steps jitter in all n directions, which only a budget beyond n² averages out.
        longer = max(min(tuning.STEP_FOR_WAY * way / self.h, math.sqrt(budget) / self.z.size), 1)
        rate = tuning.WALK * longer * self.h * left * math.sqrt(6 / budget)
        z = folding.retracted(self.z - rate * self.metric.step(pulls @ directions))
        return self._replace(
            z=z, h=max(self.h, tuning.DIFFERENCE_FOR_WAY * way), mean_square_difference=square
        )

    def _after_parabola_test(
        self, second_differences: Array, h: float, direction: Array, box: Box
    ) -> Self:
        """With the second differences at h and at 2h."""
        if not np.isfinite(second_differences).all():
            return self
        parabola = self.parabola.after(
            second_differences, h, self.noise.sigma, math.sqrt(self.mean_square_difference)
        )
        longest = tuning.PARABOLA_LONGER * longest_difference(box, self.z, self.metric, direction)
        return self._replace(parabola=parabola._replace(shortest=min(parabola.shortest, longest)))

    def restarted(self, oracle: Oracle, box: Box, reach: float) -> Sampling[Self]:
        z = self.z + reach / 2 * box.first * oracle.rng.choice([-1, 1], self.z.size)
        return self.begin(oracle, box, z, self.metric, self.h, self.noise)

    def more_careful(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        return self._replace(h=self.h / 2, parabola=Parabola(), first=self.z).iterate(oracle, box)

    def estimate(self, oracle: Oracle, box: Box) -> PointEstimate:
        x, error = (
            Folding(box, oracle.domain).inside(self.z),
            math.sqrt(self.variance / (2 * self._memory)),
        )
        return PointEstimate(
            x, self.f, error, self.outputs, float(oracle.goal.violation(*self.outputs))
        )

    def converged(self, oracle: Oracle, box: Box) -> bool:
        return False

    def sizes(self, oracle: Oracle, units: Array) -> Sizes:
        done = (oracle.spent - self.began) / max(oracle.remaining + oracle.spent - self.began, 1)
        h = max(self.h * tuning.LAST_DIFFERENCE**done, self.parabola.shortest) * math.sqrt(
            np.mean((self.metric.scale * units) ** 2)
        )
        return Sizes(h, h, self._dimension(oracle))

    @property
    def _memory(self) -> float:
        """How many checks the level spans."""
        return max(min(self.checks, 5 + self.checks / 10), 1)

    def _dimension(self, oracle: Oracle) -> int:
        p = math.sqrt(max(oracle.remaining + oracle.spent - self.began, 0)) / 8
        p = int(min(max(p, tuning.FEWEST_DIRECTIONS), tuning.MOST_DIRECTIONS))
        return min(p, oracle.options.max_subspace_dim or p, self.z.size)

    def _widened(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        """Measure the unit once: h doubles until f notices the sample points."""
        steps, count = (
            self,
            oracle.whole_batches(int(np.clip(oracle.remaining / 400, 2, 12)) * 2) // 2,
        )
        if oracle.remaining < 8 * count:
            raise BudgetExhausted
        steps, directions = steps._with_directions(count, oracle)
        longest = longest_difference(box, self.z, self.metric, directions[0])
        centres, *sides = yield from steps._sampled(self.h * directions, 2 * count, oracle, box)
        f, variance = finite_mean(centres), finite_mean((centres - finite_mean(centres)) ** 2)
        while (
            finite_mean((np.array(sides) - f) ** 2) < (1 + tuning.NOTICED_DIFFERENCE**2) * variance
        ):
            if 2 * steps.h > longest or oracle.remaining < 16 * count:
                break
            steps, directions = steps._replace(h=2 * steps.h)._with_directions(count, oracle)
            _, *sides = yield from steps._sampled(steps.h * directions, 0, oracle, box)
        return (
            steps._replace(f=f, variance=variance, checks=min(count, 4))
            if np.isfinite(f)
            else steps
        )

    def _with_directions(self, p: int, oracle: Oracle) -> tuple[Self, Array]:
        """They sweep through one orthonormal basis after another."""
        n, basis, used = self.z.size, self.basis, self.directions_used
        directions = np.empty((0, n))
        while len(directions) < p:
            if used == n:
                basis, used = RandomBasis.draw(oracle.rng, n), 0
            block = basis.directions(used, min(n, used + p - len(directions)))
            directions, used = np.vstack([directions, block]), used + len(block)
        return self._replace(basis=basis, directions_used=used), directions

    def _sampled(
        self, offsets: Array, centres: int, oracle: Oracle, box: Box
    ) -> Sampling[list[Array]]:
        """The values at z, and on each side of it, (24). Only the two of a pair share a seed."""
        pairs = np.stack([offsets, -offsets], axis=1).reshape(-1, self.z.size)
        groups = np.r_[:centres, centres + np.arange(len(pairs)) // 2]
        sampler = DifferenceSampler(oracle, box, self.z, self.f, self.noise, self.metric)
        values = yield from sampler.values(
            np.vstack([np.zeros((centres, self.z.size)), pairs]), 1, groups
        )
        return [values[:centres], values[centres::2], values[centres + 1 :: 2]]

    def _with_level(self, centres: Array, oracle: Oracle) -> Self:
        """f, σ and the outputs, after the last request. It began with these samples at z."""
        steps = self
        if centres.size and np.isfinite(centres).all():
            steps = self._replace(checks=self.checks + 1)
            f, fraction = self.f if self.checks else 0.0, 1 / steps._memory
            variance = self.variance + fraction * (centres.var(ddof=1) - self.variance)
            noise = self.noise.with_sigma(math.sqrt(variance))
            steps = steps._replace(
                f=f + fraction * (centres.mean() - f), variance=variance, noise=noise
            )
        if not oracle.sigmas.size:
            return steps
        outputs = oracle.outputs[~np.isnan(oracle.outputs[:, 0])]
        old = self.outputs[0] if self.outputs.size else np.nan_to_num(outputs.mean(axis=0))
        if not outputs.size:
            return steps._replace(outputs=np.array([old, oracle.sigmas]))
        near = oracle.goal.excess(outputs) + np.ptp(outputs, axis=0)[: oracle.goal.limited] > 0
        means = old + (outputs.mean(axis=0) - old) / steps._memory
        errors = oracle.sigmas / math.sqrt(steps._memory)
        return steps._replace(outputs=np.array([means, errors]), meets_a_limit=bool(near.any()))
