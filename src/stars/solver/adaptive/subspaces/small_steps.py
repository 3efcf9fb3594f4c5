"""Method C, for a weak signal: many cheap steps in small random subspaces, and their average."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.method import Sizes
from stars.solver.adaptive.sampling.noise import AMPLE, Noise
from stars.solver.adaptive.sampling.oracle import NoRoom, Oracle
from stars.solver.adaptive.sampling.samples import BAD, NO_OUTPUTS, PointEstimate
from stars.solver.adaptive.subspaces.directions import RandomBasis
from stars.solver.adaptive.subspaces.folding import Folding
from stars.solver.adaptive.subspaces.gradient import finite_mean
from stars.solver.adaptive.subspaces.metric import Metric
from stars.solver.adaptive.subspaces.probes import Probes, longest_difference
from stars.solver.protocol import Sampling

# The directions of a step, or a hundredth of n if that is more.
DIRECTIONS = 8
# The slow start of (15): its factor, and the least distance that it assumes, in units of h.
START_FACTOR, LEAST_DISTANCE = 1.25, 0.2
# Later iterates weigh more in the average, by this power of their number.
AVERAGING = 8
# h grows until the bend is this many rises, and shrinks beyond twice that, (16).
BEND_OVER_RISE = 2.0
# At 2h a parabola bends 4 times as much. h may shrink below the first, and grow above the second.
LEVELS_OFF, KEEPS_BENDING = 1.7, 2.5


class Averages(NamedTuple):
    """Fading means over the steps."""

    # Of f at the iterate, its variance, and the square of (f(z + hu) − f(z − hu))/2.
    f: float = 0.0
    variance: float = 0.0
    squared_rise: float = 0.0
    # Of the second differences at h and at 2h.
    bend: float = 0.0
    far_bend: float = 0.0

    @property
    def rise(self) -> float:
        return math.sqrt(self.squared_rise) + 1 / BAD

    def toward(self, new: Self, share: float) -> Self:
        changes = np.nan_to_num(np.subtract(new, self))
        return type(self)(*np.add(self, share * changes).tolist())

    @property
    def change_of_h(self) -> int:
        """+1 for a longer h and −1 for a shorter one, (16)."""
        bend, enough = self.bend, BEND_OVER_RISE * self.rise
        if bend < enough and self.far_bend > KEEPS_BENDING * bend:
            return 1
        levels_off = 3 * bend > self.rise and self.far_bend < LEVELS_OFF * bend
        parabolic = bend > AMPLE * self.rise and abs(self.far_bend - 4 * bend) < bend / 4
        return -(levels_off or (bend > 2 * enough and not parabolic))


class SmallSteps(NamedTuple):
    """Its variables z are those of the folding."""

    z: Array
    mean: Array
    first: Array
    metric: Metric
    h: float
    noise: Noise
    basis: RandomBasis
    began: int
    first_sigma: float
    # The furthest that z has been from the first, and the sum of the squared rises.
    distance: float = 0.0
    squares: float = 1 / BAD
    # Halved whenever the safeguard has to go back.
    boldness: float = 1.0
    averages: Averages = Averages()
    steps: int = 0
    directions_used: int = 0
    # As in a PointEstimate, and whether the last probes came near a limit, which it cannot follow.
    outputs: Array = NO_OUTPUTS
    meets_a_limit: bool = False

    @classmethod
    def begin(
        cls, oracle: Oracle, box: Box, z: Array, metric: Metric, h: float, noise: Noise
    ) -> Sampling[Self]:
        basis = RandomBasis.draw(oracle.rng, z.size)
        return cls(z, z, z, metric, h, noise, basis, oracle.spent, noise.sigma).iterate(oracle, box)

    def with_noise(self, noise: Noise) -> Self:
        return self._replace(noise=noise)

    def iterate(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        h, metric = self.h, self.metric
        basis, used, directions = self._next_directions(oracle)
        rises, seen = yield from self._sampled(oracle, box, directions)
        averages = self.averages.toward(seen, 1 / self._memory)

        # (15): at most half of Newton's step, slow at first, and falling to 0 with the budget.
        squares = self.squares + float(rises @ rises)
        newton = h / max(averages.bend, averages.rise)
        slow_start = START_FACTOR * max(self.distance, LEAST_DISTANCE * h) / math.sqrt(squares)
        left = oracle.room / (oracle.room + oracle.spent - self.began)
        rate = self.boldness * left * min(newton / 2, slow_start)
        z = Folding(box, oracle.domain).retracted(self.z - rate * metric.step(rises @ directions))

        factor = (1 + 0.4 / max(self._memory, 5)) ** averages.change_of_h
        factor = min(factor, longest_difference(box, z, metric, directions[0]) / h)
        bends = {"bend": averages.bend * factor**2, "far_bend": averages.far_bend * factor**2}
        distance = float(np.linalg.norm(metric.whitened_step(z - self.first)))
        return self._with_outputs(oracle)._replace(
            z=z,
            mean=self.mean + (AVERAGING + 1) / (AVERAGING + 1 + self.steps) * (z - self.mean),
            h=h * factor,
            noise=self.noise.with_sigma(math.sqrt(averages.variance)),
            basis=basis,
            distance=max(self.distance, distance),
            squares=squares,
            averages=averages._replace(**bends),
            steps=self.steps + 1,
            directions_used=used,
        )

    def restarted(self, oracle: Oracle, box: Box, reach: float) -> Sampling[Self]:
        z = self.mean + reach / 2 * box.first * oracle.rng.choice([-1, 1], self.z.size)
        return self.begin(oracle, box, z, self.metric, self.h, self.noise)

    def more_careful(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        return self._replace(z=self.mean, boldness=self.boldness / 2).iterate(oracle, box)

    def estimate(self, oracle: Oracle, box: Box) -> PointEstimate:
        """The iterates' level stands for that of their mean, which is no higher if f is convex."""
        error = math.sqrt(self.averages.variance / (2 * self._memory))
        x = Folding(box, oracle.domain).inside(self.mean)
        violation = float(oracle.goal.violation(*self.outputs))
        return PointEstimate(x, self.averages.f, error, self.outputs, violation)

    def converged(self, oracle: Oracle, box: Box) -> bool:
        return False

    def sizes(self, oracle: Oracle, units: Array) -> Sizes:
        h = self.h * math.sqrt(np.mean((self.metric.scale * units) ** 2))
        return Sizes(h, h, self._dimension(oracle))

    @property
    def _memory(self) -> float:
        """How many steps the averages span."""
        return min(self.steps + 1, 5 + self.steps / 10)

    def _with_outputs(self, oracle: Oracle) -> Self:
        """Those of the last step's samples, the first of which is at the iterate."""
        if not oracle.sigmas.size:
            return self
        outputs = oracle.outputs
        if not len(outputs := outputs[~np.isnan(outputs[:, 0])]):
            return (
                self._replace(outputs=np.outer([0, 1], oracle.sigmas)) if not self.steps else self
            )
        old = self.outputs[0] if self.steps else outputs[0]
        means = old + (outputs[0] - old) / self._memory
        near = oracle.goal.excess(outputs) + np.ptp(outputs, axis=0)[: oracle.goal.limited] > 0
        errors = oracle.sigmas / math.sqrt(self._memory)
        return self._replace(outputs=np.array([means, errors]), meets_a_limit=bool(near.any()))

    def _dimension(self, oracle: Oracle) -> int:
        n = self.z.size
        return min(max(DIRECTIONS, n // 100), oracle.options.max_subspace_dim or n, n)

    def _next_directions(self, oracle: Oracle) -> tuple[RandomBasis, int, Array]:
        """They sweep through one orthonormal basis after another."""
        n, basis, used = self.z.size, self.basis, self.directions_used
        p = min(oracle.whole_batches(2 * self._dimension(oracle) + 4), oracle.room) // 2 - 2
        if p < 1:
            raise NoRoom
        directions = np.empty((0, n))
        while len(directions) < p:
            if used == n:
                basis, used = RandomBasis.draw(oracle.rng, n), 0
            block = basis.directions(used, min(n, used + p - len(directions)))
            directions, used = np.vstack([directions, block]), used + len(block)
        return basis, used, directions

    def _sampled(
        self, oracle: Oracle, box: Box, directions: Array
    ) -> Sampling[tuple[Array, Averages]]:
        """The rises along the directions, (14), and what else the step's samples show.

        Each pair has a seed of its own. z shares those of the first two, and the pair at 2h
        that of the first.
        """
        p, n = directions.shape
        pairs = self.h * np.stack([directions, -directions], axis=1).reshape(-1, n)
        offsets = np.vstack([np.zeros((2, n)), 2 * pairs[:2], pairs])
        groups = np.r_[0, min(1, p - 1), 0, 0, np.arange(2 * p) // 2]
        f = self.averages.f if self.steps else math.nan
        probes = Probes(oracle, box, self.z, f, self.noise, self.metric)
        centres, far, values = np.split((yield from probes.values(offsets, 1, groups)), [2, 4])
        ahead, behind = values.reshape(-1, 2).T
        if oracle.seeded or oracle.account.next_seed is not None:
            bends, far_bend = (ahead + behind)[:2] - 2 * centres[:p], far.sum() - 2 * centres[0]
        else:
            bends, far_bend = ahead + behind - centres.sum(), far.sum() - centres.sum()
        limit = 4 * self.averages.rise if self.averages.squared_rise else math.inf
        rises = np.nan_to_num((ahead - behind) / 2).clip(-limit, limit)
        variance, squared_rise = centres.var(ddof=1), np.mean(rises**2)
        return rises, Averages(centres.mean(), variance, squared_rise, finite_mean(bends), far_bend)
