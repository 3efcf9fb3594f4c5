"""Leaving a plateau, where no local model has a slope, by points across the ranges."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.restarts import RESTART_SHARE
from stars.solver.adaptive.safeguard import CONFIRMED, FEWEST_PAIRS, Position, fresh_lead
from stars.solver.adaptive.sampling.noise import SIGNIFICANT
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.samples import PointEstimate
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.protocol import Sampling

# Values that tie over less than this share of a first step only show that the search converges.
WIDE = 0.05
# A noisy search gets this share of the budget to gain anything at all.
PATIENCE = 0.25
# A design has as many points as the run so far, but at most this share of what is left.
MOST_OF_REST = 1 / 3
# All designs together have at most so many (n + 1) points, as faint noise can pass for a plateau.
FEWEST_POINTS, MOST_POINTS = 4, 40


class Plateaus(NamedTuple):
    # When the next review is due, and f at the last one.
    due: int = 0
    f: float = -math.inf
    # The points of all designs so far.
    spent: int = 0

    def reviewed(
        self, here: Position, origin: PointEstimate, oracle: Oracle, box: Box
    ) -> Sampling[tuple[Self, Array | None]]:
        """Also a point in the ranges that fresh samples confirm to be better, if there is one."""
        now, n, converged = here.estimate, box.x0.size, here.method.converged(oracle, box)
        if oracle.account.spent < self.due and not converged:
            return self, None
        plateaus, better = self, None
        has_stalled = converged or self.f - now.f <= CONFIRMED * now.error
        if has_stalled and not _is_flat(here, origin, oracle, box):
            return self, None
        if has_stalled:
            while better is None and (count := plateaus._size(oracle, n)):
                better = yield from _best_across(here, count, oracle, box)
                plateaus = plateaus._replace(spent=plateaus.spent + count)
                if not converged:
                    break
        due = oracle.account.spent + max(2 * n + 2, oracle.account.spent // 8)
        return plateaus._replace(due=due, f=now.f), better

    def _size(self, oracle: Oracle, n: int) -> int:
        spent, left = oracle.account.spent, oracle.account.left
        count = min(max(spent, 2 * n + 2), MOST_OF_REST * left)
        most = min(RESTART_SHARE * (spent + left), MOST_POINTS * (n + 1))
        count = min(count, most - self.spent) // oracle.options.samples
        return oracle.whole_batches(int(count)) if count >= FEWEST_POINTS else 0


def _is_flat(here: Position, origin: PointEstimate, oracle: Oracle, box: Box) -> bool:
    """Whether different points give equal values, or nothing but noise has shown since x0."""
    now, noise, account = here.estimate, here.method.noise, oracle.account
    values = account.levels.recent
    is_plain = not (oracle.domain.is_lattice or oracle.goal.squares or now.violation or now.leeway)
    if not is_plain or values.size < FEWEST_POINTS:
        return False
    gain, error = now.gain_over(origin)
    if noise.seen and account.seeds is None:
        is_late = account.spent > PATIENCE * (account.spent + account.left)
        if not is_late or gain > SIGNIFICANT * max(error, noise.sigma / 2):
            return False
        return bool(np.median(np.abs(values - np.median(values))) <= SIGNIFICANT / 2 * noise.sigma)
    is_wide = here.method.sizes(oracle, 1 / box.first).h > WIDE or not gain
    return is_wide and 2 * np.unique(values).size <= values.size


def _best_across(here: Position, count: int, oracle: Oracle, box: Box) -> Sampling[Array | None]:
    now, sigma = here.estimate, here.method.noise.sigma
    points = np.vstack([now.x, oracle.allowed(box.spread(count - 1, oracle.rng), now.x, box.first)])
    raw = yield from oracle.sample(points, 1, Sharing(groups=np.zeros(count, int)))
    samples = oracle.record(points, np.median(raw, axis=1))
    best = oracle.goal.best(samples.values, samples.outputs, oracle.sigmas)
    if (lead := samples.values[0] - samples.values[best]) <= SIGNIFICANT * sigma:
        return None
    there = PointEstimate(points[best], now.f - lead, sigma)
    if not here.method.noise.seen and oracle.account.seeds is None:
        return there.x
    lead = yield from fresh_lead(oracle, there, now, sigma, FEWEST_PAIRS)
    return there.x if lead > CONFIRMED else None
