"""Step 6: remembering the best point so far, and going back to it after a deterioration."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.method import Method
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, robust_means
from stars.solver.adaptive.sampling.seeds import CommonSeeds, Sharing
from stars.solver.protocol import Sampling


class Position(NamedTuple):
    """A search as it stood, and the seeds that its values were on."""

    estimate: PointEstimate
    method: Method
    seeds: CommonSeeds | None

    @classmethod
    def of(cls, method: Method, oracle: Oracle, box: Box) -> Self:
        return cls(method.estimate(oracle, box), method, oracle.sampler_state.seeds)


class Safeguard(NamedTuple):
    best: Position
    compared_at: int = 0
    # Whether the last comparison favoured the best point, but not significantly.
    favoured: bool = False

    def is_clearly_ahead_of(self, now: PointEstimate) -> bool:
        loss, error = self.best.estimate.gain_over(now)
        return loss > tuning.SIGNIFICANT * error > 0

    def prefers_its_own(self, now: PointEstimate) -> bool:
        return (
            self.favoured and self.is_clearly_ahead_of(now)
        ) or now.violation > self.best.estimate.violation

    def reviewed(self, here: Position, oracle: Oracle) -> Sampling[tuple[Self, bool]]:
        """The next safeguard, and whether fresh samples confirm a deterioration."""
        best, now = self.best.estimate, here.estimate
        if now.violation or now.limit_error or best.violation:
            if self._has_diverged(now, oracle):
                return self, True
            return self._at_the_limits(here, oracle)
        if not self.is_clearly_ahead_of(now):
            surer = now.f + 2 * now.error <= best.f + 2 * best.error or not now.error
            return (self._replace(best=here, favoured=False) if surer else self), False
        most = int(tuning.COMPARISON_FRACTION * (oracle.spent - self.compared_at) / 2)
        if most < tuning.FEWEST_PAIRS:
            return self, False
        lead = yield from fresh_lead(oracle, best, now, here.method.noise.sigma, most)
        if lead < tuning.CONFIRMED:
            return type(self)(self.best if lead > 0 else here, oracle.spent, lead > 0), False
        return self, True

    def _has_diverged(self, now: PointEstimate, oracle: Oracle) -> bool:
        """The limits come first, so a slope that is mostly noise can raise f without bound."""
        best = self.best.estimate
        usual = abs(oracle.sampler_state.f0 - best.f) + best.error + best.limit_error + now.error
        return not best.violation and now.f - best.f > tuning.CONTRADICTION * usual > 0

    def _at_the_limits(self, here: Position, oracle: Oracle) -> tuple[Self, bool]:
        """Near a limit a lower value may be luck, so the latest safe point counts as the best."""
        goal, best = oracle.goal, self.best.estimate
        now, before = (
            np.maximum(goal.excess(means, tuning.SAFE_ERRORS * errors[: goal.limited]), 0).sum()
            for means, errors in (here.estimate.outputs, best.outputs)
        )
        if now <= before or best.violation:
            return type(self)(here, oracle.spent), False
        if not here.estimate.violation:
            return self._replace(compared_at=oracle.spent), False
        strayed = oracle.spent - self.compared_at > tuning.MOST_STRAYED * (here.estimate.x.size + 1)
        return self, strayed and not before and bool(oracle.sigmas.any())


def fresh_lead(
    oracle: Oracle, one: PointEstimate, other: PointEstimate, sigma: float, most: int
) -> Sampling[float]:
    """By how many standard errors up to `most` fresh pairs of samples put `one` below `other`."""
    lead = max(other.f - one.f, other.error, 1 / BAD)
    count = math.ceil(min(tuning.FEWEST_PAIRS + (2 * tuning.SIGNIFICANT * sigma / lead) ** 2, most))
    paired = Sharing(groups=np.zeros(2, int))
    values = yield from oracle.sample(np.array([one.x, other.x]), count, paired)
    leads = values[1] - values[0]
    spread = 1.5 * float(np.median(np.abs(leads - np.median(leads)))) + sigma
    mean = robust_means(leads[None], lead, tuning.FAR_OUT * spread)[0]
    return float(mean * math.sqrt(leads.size) / (spread + 1 / BAD))
