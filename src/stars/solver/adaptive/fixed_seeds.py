"""Sample-average approximation: method A on a few fixed seeds, validated on fresh ones."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.protocol import Sampling

# A seed fixes a smooth function if, at NEAR of a step, it leaves less than SMOOTH of the noise.
NEAR, SMOOTH = 0.02, 0.2
# The fewest fresh seeds of a validation, and the factor by which the fixed ones grow.
GROWTH = 3
# A number of seeds must afford this many (n + 2) points.
STAGE = 5


def first_count(oracle: Oracle, values: Array) -> int:
    """How many seeds to fix, from values on two at x0, NEAR a probe, and at probes."""
    near, far = oracle.interactions(values[:2]), oracle.interactions(values[1:])
    if _are_rough(near, far):
        return 0
    tilt = far.size and 10 * np.abs(far).mean() > np.abs(np.diff(values[1:, 0])).mean()
    return GROWTH if tilt else 1


class Validation(NamedTuple):
    """The centre at the last one, the points since, and how many (n + 2) the next waits for."""

    last: PointEstimate
    points: int = 0
    period: int = 2
    # Whether other seeds would lead elsewhere.
    tilted: bool = False

    def later(self, points: int) -> Self:
        return self._replace(points=self.points + points)

    def is_due(self, clear: bool, room: int) -> bool:
        """Noise on fixed seeds is a sign that they fix nothing, so then it comes early."""
        unit = self.last.x.size + 2
        return room > 2 * unit + 4 * GROWTH and self.points >= unit * (self.period if clear else 1)

    def after(
        self, oracle: Oracle, box: Box, now: PointEstimate, lengths: Array
    ) -> Sampling[tuple[Self, int, Noise]]:
        """Also the number of seeds to fix, or 0, and the noise that a shared seed leaves."""
        x, count, budget = now.x, oracle.fixed_seeds, oracle.account.left
        [probe] = box.random_pairs(x, lengths, 1, oracle.rng)
        points = np.array([self.last.x, x + NEAR * (probe - x), x, probe])
        points = oracle.allowed(points, x, lengths)
        fresh = max(GROWTH, min(count, budget // 40))
        values = yield from oracle.sample(points, fresh, Sharing(groups=np.zeros(4, int)))
        near, far = oracle.interactions(values[1:3]), oracle.interactions(values[2:])
        noise = Noise().after_repeats(np.full(far.size, now.f), far, now.f)
        if _are_rough(near, far):
            return self, 0, noise
        oracle.set_level(values[2][values[2] < BAD] - now.f)
        if not far.any():
            return type(self)(now, 0, 2 * self.period), count, noise
        gains = (values[0] - values[2])[values[[0, 2]].max(axis=0) < BAD]
        gain, error = (gains.mean(), gains.std(ddof=1)) if gains.size > 1 else (0.0, 0.0)
        later = type(self)(now if gain >= 0 else self.last, 0, 2 * self.period, True)
        if gain - error / math.sqrt(fresh) > (self.last.f - now.f) / 2 > 0:
            return later, count, noise
        # A number after which no larger one fits takes all that is left.
        affordable, more = budget // (STAGE * (x.size + 2)), GROWTH * count
        more = more if 2 * affordable > (GROWTH + 1) * more else affordable
        return later, more if 2 * more > 3 * count else count, noise


def _are_rough(near: Array, far: Array) -> bool:
    return bool(near.size and far.size and np.abs(near).mean() > SMOOTH * np.abs(far).mean())
