"""Leaving a plateau, where no local model has a slope, by points across the ranges."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.safeguard import Position, fresh_lead
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.samples import PointEstimate
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.protocol import Sampling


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
        if oracle.sampler_state.spent < self.due and not converged:
            return self, None
        plateaus, better = self, None
        has_stalled = converged or self.f - now.f <= tuning.CONFIRMED * now.error
        if has_stalled and not _is_flat(here, origin, oracle, box):
            return self, None
        if has_stalled:
            while better is None and (count := plateaus._size(oracle, n)):
                better = yield from _best_across(here, count, oracle, box)
                plateaus = plateaus._replace(spent=plateaus.spent + count)
                if not converged:
                    break
        due = oracle.sampler_state.spent + max(2 * n + 2, oracle.sampler_state.spent // 8)
        return plateaus._replace(due=due, f=now.f), better

    def _size(self, oracle: Oracle, n: int) -> int:
        spent, left = oracle.sampler_state.spent, oracle.sampler_state.left
        count = min(max(spent, 2 * n + 2), tuning.PLATEAU_DESIGN_FRACTION * left)
        most = min(tuning.RESTART_FRACTION * (spent + left), tuning.PLATEAU_MOST_POINTS * (n + 1))
        count = min(count, most - self.spent) // oracle.options.samples
        return oracle.whole_batches(int(count)) if count >= tuning.PLATEAU_FEWEST_POINTS else 0


def _is_flat(here: Position, origin: PointEstimate, oracle: Oracle, box: Box) -> bool:
    """Whether different points give equal values, or nothing but noise has shown since x0."""
    now, noise, sampler_state = here.estimate, here.method.noise, oracle.sampler_state
    values = sampler_state.levels.recent
    is_plain = not (
        oracle.domain.is_lattice or oracle.goal.squares or now.violation or now.limit_error
    )
    if not is_plain or values.size < tuning.PLATEAU_FEWEST_POINTS:
        return False
    gain, error = now.gain_over(origin)
    if noise.seen and sampler_state.seeds is None:
        is_late = sampler_state.spent > tuning.PLATEAU_PATIENCE * (
            sampler_state.spent + sampler_state.left
        )
        if not is_late or gain > tuning.SIGNIFICANT * max(error, noise.sigma / 2):
            return False
        return bool(
            np.median(np.abs(values - np.median(values))) <= tuning.SIGNIFICANT / 2 * noise.sigma
        )
    is_wide = here.method.sizes(oracle, 1 / box.first).h > tuning.PLATEAU_WIDTH or not gain
    return is_wide and 2 * np.unique(values).size <= values.size


def _best_across(here: Position, count: int, oracle: Oracle, box: Box) -> Sampling[Array | None]:
    now, sigma = here.estimate, here.method.noise.sigma
    points = np.vstack([now.x, oracle.allowed(box.spread(count - 1, oracle.rng), now.x, box.first)])
    raw = yield from oracle.sample(points, 1, Sharing(groups=np.zeros(count, int)))
    samples = oracle.record(points, np.median(raw, axis=1))
    best = oracle.goal.best(samples.values, samples.outputs, oracle.sigmas)
    if (lead := samples.values[0] - samples.values[best]) <= tuning.SIGNIFICANT * sigma:
        return None
    there = PointEstimate(points[best], now.f - lead, sigma)
    if not here.method.noise.seen and oracle.sampler_state.seeds is None:
        return there.x
    lead = yield from fresh_lead(oracle, there, now, sigma, tuning.FEWEST_PAIRS)
    return there.x if lead > tuning.CONFIRMED else None
