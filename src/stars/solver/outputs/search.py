"""One descent on the models of all outputs: plan, sample, move. See Step D4 in docs/method.md."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.regression.design import FAILED
from stars.solver.adaptive.regression.radius import FEW, GOOD_RATIO, SHRINK
from stars.solver.adaptive.regression.search import CLEAR_SHARE
from stars.solver.adaptive.regression.step import LONGEST
from stars.solver.adaptive.sampling.noise import SIGNIFICANT
from stars.solver.adaptive.sampling.samples import Samples
from stars.solver.outputs import design
from stars.solver.outputs.extent import Extent, growth
from stars.solver.outputs.goal import Goal
from stars.solver.outputs.merit import Merit
from stars.solver.outputs.models import Models, Shared
from stars.solver.outputs.plan import Plan, usable
from stars.solver.outputs.record import Point, Record, Sampler, Setting
from stars.solver.outputs.step import BACK_OFF, Steps
from stars.solver.outputs.subproblem import Subproblem

# Under noise the region stays wide, and failed steps shorten down to this share of it.
LEAST_REACH = 0.1
# After so many steps beyond the limits that lead no way back, it returns to its last safe centre.
MOST_STRAYED = 5
# For so many variables, a lone objective's Hessian has the last one as its prior. Fewer do not
# need that, and among more it gathers noise faster than knowledge.
CARRIED = range(13, 33)


class Descent(NamedTuple):
    centre: Point
    extent: Extent
    began: int
    shared: Shared = Shared()
    # The longest step, in radii, and whether the last one had a clear signal.
    reach: float = LONGEST
    clear: bool = True
    steps: int = 0
    failures: int = 0
    prices: Array | float = 0.0
    # The last centre that surely met the limits, and the steps since that had no way back in sight.
    safe: Point | None = None
    strayed: int = 0
    # The last Hessians, in the variables, if the kept samples are too few to determine them.
    hessians: Array | None = None

    def planned(self, record: Record, setting: Setting, rng: np.random.Generator) -> Plan:
        domain, sigmas, widened = setting.domain, record.sigmas, self._is_widened(setting)
        region = self.extent.region(domain, self.centre.x, widened)
        most = setting.capacity
        if self.clear and not _needs_pairs(record, setting):
            most = max(int(CLEAR_SHARE * most), 3 * (setting.dimension + 1))
        samples, wall = usable(record, self.centre, region, setting.goal, most)
        z = region.coordinates(samples.points)
        carried = None if self.hessians is None else self.hessians * np.outer(*[region.lengths] * 2)
        values, counts, seeds = samples.values, samples.counts, samples.seeds
        models = Models(z, values, counts, seeds, sigmas, self.shared, carried)
        problem = Subproblem(
            region, models, Merit(setting.goal, models, self.prices), wall, self.reach
        )
        steps = Steps(problem, sigmas > 0, record.repeats, rng)
        x = steps.best()
        if not sigmas.any() and (widened or domain.is_lattice):
            x = steps.with_new_integers(x, record.visited)
        return Plan.of(steps, self.centre, x)

    def batch(self, plan: Plan, record: Record, sampler: Sampler) -> design.Batch:
        """The trial point comes first, unless it is the centre and the signal is clear."""
        setting, noisy = sampler.setting, bool(record.sigmas.any())
        if not plan.clear or _needs_pairs(record, setting):
            # A block's samples go with it, so it begins with small batches.
            spent = sampler.spent - self.began * (setting.dimension < plan.trial.x.size)
            return design.opposite_pairs(plan.region, plan.trial.x, spent, self.steps, sampler)
        on_lattice = setting.domain.is_lattice
        # Steps that keep failing may come from a σ that is too low.
        twice = noisy and self.failures % 4 == 2
        twins = 0 if np.array_equal(plan.trial.x, plan.centre.x) else 1 + twice
        # Steps alone would soon lie on a line, so every other one has a probe.
        probes = not twins or (not on_lattice and (self.failures > 0 or self.steps % 2 == 1))
        visited = record.visited if on_lattice and not noisy else None
        return design.least_known(plan, twins, probes, visited, sampler)

    def after(self, plan: Plan, new: Samples, box: Box, setting: Setting) -> Self:
        """Move if the new samples allow it, and adapt the region."""
        merits, before = plan.merits(new.values), float(plan.merits(plan.centre.values))
        tried = len(merits) and np.array_equal(new.points[0], plan.trial.x)
        trial = float(merits[0]) if tried else math.inf
        ratio = (before - trial) / plan.decrease if plan.decrease > 0 else -1.0
        centre, quiet = _accepted(plan, new, merits, before, trial), plan.quiet_radius(setting)
        search = self._replace(
            centre=centre,
            reach=self._next_reach(plan, centre, ratio, quiet),
            clear=plan.clear,
            steps=self.steps + 1,
        )
        search = search._replace(prices=plan.merit.prices)._guarded(plan, setting.goal)
        if search.safe is not None and search.strayed > MOST_STRAYED:
            extent = self.extent._replace(lengths=self.extent.lengths / 2)
            return search._replace(centre=search.safe, extent=extent, reach=LEAST_REACH, strayed=0)
        extent, widened = self.extent, self._is_widened(setting)
        if plan.region.whole.any():
            moved = np.not_equal(*setting.domain.keys(np.array([centre.x, self.centre.x])))
            extent = extent._replace(polls=0 if moved else extent.polls + 1)
            if widened and not moved:
                return search._replace(extent=extent)
        factor = growth(plan, ratio, quiet)
        roughness, own_share = plan.models.next_shared(plan.merit.importance, setting.seeded)
        return search._replace(
            extent=extent.resized(plan, factor, widened, centre.x, box),
            shared=Shared(roughness * factor**2, own_share),
            hessians=_hessians(plan, setting),
            failures=0 if ratio > FAILED else self.failures + 1,
        )

    def converged(self, record: Record, box: Box, setting: Setting) -> bool:
        exact = not record.sigmas.any()
        return exact and self.extent.has_vanished(setting.domain, self.centre.x, box)

    def _guarded(self, plan: Plan, goal: Goal) -> Self:
        if not goal.limited:
            return self
        _, values, errors = plan.centre
        if (goal.excess(values, BACK_OFF / 2 * errors[: goal.limited]) <= 0).all():
            return self._replace(safe=plan.centre, strayed=0)
        hopeless = (goal.excess(plan.trial.values) > plan.trial.errors[: goal.limited]).any()
        return self._replace(strayed=self.strayed + bool(hopeless))

    def _next_reach(self, plan: Plan, centre: Point, ratio: float, quiet: float) -> float:
        if not plan.clear:
            sure = centre is plan.trial and plan.decrease > plan.deviation
            return min(max(self.reach * (2 if sure else 0.5), LEAST_REACH), 1.0)
        failed = ratio < GOOD_RATIO and quiet > SHRINK
        return min(max(plan.length / 2, LEAST_REACH) if failed else LONGEST, 2 * self.reach)

    def _is_widened(self, setting: Setting) -> bool:
        return self.extent.is_widened(setting.domain, self.centre.x, self.steps)


def _needs_pairs(record: Record, setting: Setting) -> bool:
    """Among many variables, unknown curvature drowns the slope of one long probe, not of a pair."""
    return setting.dimension > FEW and not setting.goal.squares and bool(record.sigmas.any())


def _hessians(plan: Plan, setting: Setting) -> Array | None:
    if setting.dimension not in CARRIED or setting.goal.needs_levels:
        return None
    return plan.models.hessian(0)[None] / np.outer(*[plan.region.lengths] * 2)


def _accepted(plan: Plan, new: Samples, merits: Array, before: float, trial: float) -> Point:
    if not plan.clear:
        # The models know more than one value does: the trial point, unless that refutes it.
        refuted = trial >= before + SIGNIFICANT * plan.penalty * plan.noise
        return plan.centre if refuted or plan.decrease <= 0 else plan.trial
    if len(merits) and merits.min() < min(trial, before) - SIGNIFICANT * plan.noise:
        row = int(merits.argmin())
    elif trial < before + plan.noise:
        row = 0
    else:
        return plan.centre
    return Point(new.points[row].copy(), new.values[row], plan.models.sigmas)
