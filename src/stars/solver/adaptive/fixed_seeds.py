"""Sample-average approximation: a search on a few fixed seeds, validated on fresh ones."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.protocol import Sampling


def first_count(oracle: Oracle, values: Array) -> int:
    """How many seeds to fix, or 0 if a seed does not fix a smooth function.

    `values` has a column for each of two seeds. Its rows are x0, a point very near to x0, and
    points a first step away.
    """
    near, far = oracle.interactions(values[:2]), oracle.interactions(values[1:])
    if _are_rough(near, far):
        return 0
    tilt = far.size and 10 * np.abs(far).mean() > np.abs(np.diff(values[1:, 0])).mean()
    return tuning.SEED_GROWTH if tilt else 1


class Validation(NamedTuple):
    """The schedule of validations, which test the search's gain on fresh seeds.

    `last` is the centre at the last validation. The next is due after `period`·(n + 2) `points`.
    """

    last: PointEstimate
    points: int = 0
    period: int = 2
    # Whether other seeds would lead elsewhere.
    tilted: bool = False

    @classmethod
    def at(cls, centre: PointEstimate, oracle: Oracle) -> Self:
        """More seeds than the user asks for are only fixed once a tilt has shown."""
        return cls(centre, tilted=oracle.fixed_seeds > oracle.options.samples)

    def later(self, points: int) -> Self:
        return self._replace(points=self.points + points)

    def is_due(self, high_snr: bool, remaining: int) -> bool:
        """Noise on fixed seeds is a sign that they fix nothing, so then it comes early."""
        unit = self.last.x.size + 2
        return remaining > 2 * unit + 4 * tuning.SEED_GROWTH and self.points >= unit * (
            self.period if high_snr else 1
        )

    def after(
        self, oracle: Oracle, box: Box, now: PointEstimate, lengths: Array
    ) -> Sampling[tuple[Self, int, Noise]]:
        """Validate the gain. Gives the next schedule, how many seeds to fix, and the noise."""
        x, count, budget = now.x, oracle.fixed_seeds, oracle.sampler_state.left
        [sample_point] = box.random_pairs(x, lengths, 1, oracle.rng)
        points = np.array(
            [self.last.x, x + tuning.SEED_TEST_DISTANCE * (sample_point - x), x, sample_point]
        )
        points = oracle.allowed(points, x, lengths)
        fresh = max(tuning.SEED_GROWTH, min(count, budget // 40))
        values = yield from oracle.sample(points, fresh, Sharing(groups=np.zeros(4, int)))
        near, far = oracle.interactions(values[1:3]), oracle.interactions(values[2:])
        noise = Noise().after_repeats(np.full(far.size, now.f), far, now.f)
        if _are_rough(near, far):
            return self, 0, noise
        oracle.set_level(values[2][values[2] < BAD] - now.f)
        # Where f is piecewise linear, a few seeds often agree on its slope by chance. So a tilt
        # counts wherever it shows, and for good.
        if not (self.tilted or far.any() or oracle.interactions(values[[0, 2]]).any()):
            return type(self)(now, 0, 2 * self.period), count, noise
        gains = (values[0] - values[2])[values[[0, 2]].max(axis=0) < BAD]
        gain, error = (gains.mean(), gains.std(ddof=1)) if gains.size > 1 else (0.0, 0.0)
        later = type(self)(now if gain >= 0 else self.last, 0, 2 * self.period, True)
        if gain - error / math.sqrt(fresh) > (self.last.f - now.f) / 2 > 0:
            return later, count, noise
        # If the budget would pay for no later increase, this one goes as far as it can.
        affordable, more = (
            budget // (tuning.POINTS_PER_SEED_COUNT * (x.size + 2)),
            tuning.SEED_GROWTH * count,
        )
        more = more if 2 * affordable > (tuning.SEED_GROWTH + 1) * more else affordable
        return later, more if 2 * more > 3 * count else count, noise


def _are_rough(near: Array, far: Array) -> bool:
    return bool(
        near.size
        and far.size
        and np.abs(near).mean() > tuning.SEED_TEST_SMOOTH * np.abs(far).mean()
    )
