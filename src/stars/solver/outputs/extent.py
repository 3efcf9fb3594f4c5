"""How far the trust region reaches in each variable, and when it makes room for integers."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.regression.radius import COLLAPSE, FEW, GOOD_RATIO, GROW, SHRINK, SLOWING
from stars.solver.adaptive.regression.step import LONGEST
from stars.solver.outputs.domain import Domain
from stars.solver.outputs.plan import Plan
from stars.solver.outputs.region import Ellipsoid

# An integer is held while its length is below this share of a unit.
HELD = 0.5
# So many neighbours are tried for each integer before the search ends, or tries them less often.
POLLED = 3
# A region this small beside x has converged.
RESOLUTION = 1e-8
# The share of the way to equal sensitivities that one iteration moves the lengths.
SHAPE_GAIN = 0.1


class Extent(NamedTuple):
    lengths: Array
    # The variables that are modelled now.
    block: Array
    # The iterations in a row that could have moved an integer, and did not.
    polls: int = 0

    def is_widened(self, domain: Domain, x: Array, step: int) -> bool:
        """Whether this iteration widens the region for the held integers. That gets ever rarer."""
        held = self.lengths[self.block] < HELD * domain.units(x)[self.block]
        period = 2 + self.polls // (POLLED * held.sum() + 1)
        return bool(held.all() or (held.any() and step % period == 0))

    def region(self, domain: Domain, x: Array, widened: bool) -> Ellipsoid:
        lengths, units = self.lengths[self.block], domain.units(x)[self.block]
        held = lengths < HELD * units
        if widened:
            lengths, held = lengths * np.median(units[held] / lengths[held]), held & False
        lengths = np.where(held, lengths, np.maximum(lengths, units))
        return Ellipsoid(domain, x, self.block, lengths, ~held)

    def resized(self, plan: Plan, factor: float, widened: bool, x: Array, box: Box) -> Self:
        """(23), around the new centre x."""
        free, lengths = plan.region.free, self.lengths.copy()
        if widened:
            lengths[self.block] = HELD * plan.region.lengths
        logs = plan.merit.sensitivities[free]
        logs = np.log(logs + logs.max() / 100 + 1e-300)
        lengths[self.block] *= factor
        gain = SHAPE_GAIN / max(1, free.sum() / FEW)
        lengths[self.block[free]] *= np.exp(-gain * (logs - logs.mean()))
        widest = np.maximum(box.widest(x), plan.region.domain.units(x))
        return self._replace(lengths=np.minimum(lengths, widest))

    def has_vanished(self, domain: Domain, x: Array, box: Box) -> bool:
        """In the continuous variables, while the integers' neighbours are no better."""
        sizes = (self.lengths / np.maximum(np.abs(x), box.first))[~domain.whole]
        vanished = not sizes.size or np.median(sizes) < RESOLUTION or sizes.min() < RESOLUTION**2
        return bool(vanished and self.polls >= POLLED * domain.whole[self.block].sum())


def growth(plan: Plan, ratio: float, quiet: float) -> float:
    """γ of (23), from the share of the predicted decrease that came, and the quiet radius."""
    length = plan.length
    if not plan.clear:
        return max(min(max(math.sqrt(quiet), SHRINK), GROW), min(length, 1))
    factor = max(length, SHRINK) if ratio > GOOD_RATIO else max(SHRINK * min(length, 1), COLLAPSE)
    if factor < 1:
        factor **= min(1, (FEW / plan.region.free.sum()) ** SLOWING)
    return min(max(factor, min(quiet, GROW)), LONGEST)
