"""One descent on the models of all outputs. Equations are numbered as in docs/method.md."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.regression import walls
from stars.solver.adaptive.regression.radius import COLLAPSE, GOOD_RATIO, GROW, SHRINK
from stars.solver.adaptive.regression.step import LONGEST
from stars.solver.adaptive.sampling.noise import SIGNIFICANT
from stars.solver.adaptive.sampling.samples import Samples
from stars.solver.outputs import design
from stars.solver.outputs.merit import Merit
from stars.solver.outputs.models import Models, Shared
from stars.solver.outputs.record import Point, Record, Sampler, Setting
from stars.solver.outputs.region import Region
from stars.solver.outputs.step import Steps
from stars.solver.outputs.subproblem import Subproblem

# With a clear signal, only the nearest samples are fitted: this share of those that are kept.
CLEAR_SHARE = 0.4
CLEAR = 1.0
# Samples beyond so many radii are left out.
FURTHEST = 1e4
# An integer is held while its length is below this share of a unit.
HELD = 0.5
# A region this small beside x has converged.
RESOLUTION = 1e-8
# The share of the way to equal sensitivities that one iteration moves the lengths.
SHAPE_GAIN = 0.1
# At the noise floor, steps that the model is not sure of shorten down to this share of a radius.
LEAST_REACH = 0.1
QUIET = 1.0
FEW = 5
HIGHEST = 300.0
FLOOR_REACH = 1.0
PE, POLL, SLOW = 2, 3, 0.4


class Plan(NamedTuple):
    """What the models say, before the next samples."""

    region: Region
    models: Models
    merit: Merit
    sigmas: Array
    centre: Point
    trial: Point
    # The merit's margins and penalty, the predicted decrease, and its standard deviation.
    margins: Array
    penalty: float
    decrease: float
    deviation: float
    # Whether bad samples lie near, so that a point must be sampled before it is trusted.
    walled: bool

    @property
    def noise(self) -> float:
        """That of one sample's merit."""
        return self.merit.error(self.centre.values, self.sigmas)

    @property
    def clear(self) -> bool:
        """Whether one sample can show the decrease."""
        # Noise in each slope adds to the predicted decrease.
        luck = CLEAR * self.length * math.sqrt(self.region.free.sum())
        return not self.sigmas.any() or self.decrease > max(1, luck) * self.noise

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.region.coordinates(self.trial.x)))

    def merits(self, values: Array) -> Array:
        return self.merit.of(values, self.margins, self.penalty)


class Search(NamedTuple):
    centre: Point
    # The region's extent in each variable, and the variables that are modelled now.
    lengths: Array
    block: Array
    began: int
    shared: Shared = Shared()
    # The longest step, in radii, and whether the last one had a clear signal.
    reach: float = LONGEST
    clear: bool = True
    steps: int = 0
    # The steps in a row that have failed, and those among them that tried other integers.
    failures: int = 0
    lattice_failures: int = 0

    def planned(self, record: Record, setting: Setting, rng: np.random.Generator) -> Plan:
        """Fit the models, (19), and take the step on them, (20) to (22)."""
        region, sigmas = self._region(setting), record.sigmas
        samples, wall = self._usable(record.samples, region, sigmas, setting)
        z = region.coordinates(samples.points)
        models = Models(z, samples.values, samples.counts, samples.seeds, sigmas, self.shared)
        merit = Merit(setting.goal, models)
        steps = Steps(Subproblem(region, models, merit, wall, self.reach), sigmas > 0, rng)
        x = steps.best()
        if region.whole.any() and not sigmas.any() and self._is_lifted(setting):
            x = self._with_new_integers(x, steps, record)
        z = region.coordinates(np.array([region.x, x]))
        (before, after), errors = models.means(z), models.errors(z) * (sigmas > 0)
        before = before if sigmas.any() else self.centre.values
        margins = steps.margins(z[:1])[0]
        penalty = merit.penalty(before, after, margins)
        decrease = float(merit.of(before, margins, penalty) - merit.of(after, margins, penalty))
        deviation = merit.error(after, models.errors(z[1:], from_centre=True)[0])
        centre, trial = Point(region.x, before, errors[0]), Point(x, after, errors[1])
        step = margins, penalty, decrease, deviation
        return Plan(region, models, merit, models.sigmas, centre, trial, *step, wall is not None)

    def batch(self, plan: Plan, record: Record, sampler: Sampler) -> design.Batch:
        """The trial point first, unless it is known already."""
        # Among many variables, unknown curvature drowns a single probe's slope. Not so a pair's.
        many = self.block.size > FEW and not sampler.setting.goal.squares
        if not plan.clear or (many and plan.sigmas.any()):
            # A block's samples go with it, so it begins with small batches.
            spent = sampler.spent - self.began * (self.block.size < self.lengths.size)
            return design.at_the_noise_floor(plan.region, plan.trial.x, spent, self.steps, sampler)
        on_lattice, noisy = plan.region.domain.is_lattice, bool(plan.sigmas.any())
        known = np.array_equal(plan.trial.x, plan.centre.x)
        # Equal repeats so far are no proof of exact values, least of all if they are whole.
        doubt = self.steps in (4, 16, 64, 256) and (not on_lattice or record.repeats.whole.any())
        twins = 0 if known else 1 + (self.failures % 4 == 2 if noisy else int(doubt))
        # Steps alone would soon lie on a line, so every other one has a probe.
        wanted = known or ((self.failures > 0 or self.steps % PE == 1) and not on_lattice)
        probes = wanted * (1 + self.block.size // 16)
        visited = record.visited if on_lattice and not noisy else None
        return design.with_a_clear_signal(
            plan.region, plan.models, plan.trial.x, twins, probes, visited, sampler
        )

    def after(self, plan: Plan, new: Samples, box: Box, setting: Setting) -> Self:
        """Move if the new samples allow it, and adapt the region."""
        merits, before = plan.merits(new.values), float(plan.merits(plan.centre.values))
        tried = len(merits) and np.array_equal(new.points[0], plan.trial.x)
        trial = merits[0] if tried else math.inf
        ratio = (before - trial) / plan.decrease if plan.decrease > 0 else -1.0
        centre, noise = plan.centre, plan.noise
        if plan.clear:
            row = 0
            if len(merits) and not merits.min() >= min(trial, before) - SIGNIFICANT * noise:
                row = int(merits.argmin())
            if len(merits) and merits[row] < before + noise * (row == 0):
                centre = Point(new.points[row].copy(), new.values[row], plan.sigmas)
            failed = ratio < GOOD_RATIO and _quiet_radius(plan, setting) > SHRINK
            reach = max(plan.length / 2, LEAST_REACH) if failed else LONGEST
            reach = min(reach, 2 * self.reach)
        else:
            # The models know more than one value does: the trial point, unless that refutes it.
            if trial < max(before + SIGNIFICANT * noise, np.median(merits)) and plan.decrease > 0:
                centre = plan.trial
            sure = centre is plan.trial and plan.decrease > plan.deviation
            reach = min(max(self.reach * (2 if sure else 0.5), LEAST_REACH), FLOOR_REACH)
        shared = plan.models.next_shared(plan.merit.importance, setting.seeded)
        search = self._replace(centre=centre, shared=shared, reach=reach, clear=plan.clear)
        search = search._replace(steps=self.steps + 1)
        if plan.region.whole.any():
            moved = np.not_equal(*setting.domain.keys(np.array([centre.x, self.centre.x])))
            search = search._replace(lattice_failures=0 if moved else self.lattice_failures + 1)
            if self._is_lifted(setting) and not moved:
                return search._replace(shared=self.shared)
        failures = 0 if ratio > 0.1 else self.failures + 1
        return search._replace(failures=failures)._resized(plan, ratio, box, setting)

    def converged(self, box: Box, setting: Setting) -> bool:
        """Without noise: the region has vanished, and the integers' neighbours are no better."""
        whole = setting.domain.whole
        polled = self.lattice_failures >= POLL * whole[self.block].sum()
        return polled and self._rest_has_converged(box.first, setting)

    def _rest_has_converged(self, first: Array, setting: Setting) -> bool:
        domain, x = setting.domain, self.centre.x
        sizes = (self.lengths / np.maximum(np.abs(x), first))[~domain.whole]
        return not sizes.size or bool(np.median(sizes) < RESOLUTION or sizes.min() < 1e-14)

    # The region

    def _held(self, setting: Setting) -> tuple[Array, Array]:
        """The integers of the block that the region is too small to move, and their units."""
        units = setting.domain.units(self.centre.x)[self.block]
        return self.lengths[self.block] < HELD * units, units

    def _is_lifted(self, setting: Setting) -> bool:
        """Whether this iteration widens the region for the held integers, ever more seldom."""
        held, _ = self._held(setting)
        period = 2 + self.lattice_failures // (3 * held.sum() + 1)
        return bool(held.all() or (held.any() and self.steps % period == 0))

    def _region(self, setting: Setting) -> Region:
        (held, units), lengths = self._held(setting), self.lengths[self.block]
        if self._is_lifted(setting):
            lengths = lengths * np.median(units[held] / lengths[held])
            held = np.zeros(held.size, bool)
        lengths = np.where(held, lengths, np.maximum(lengths, units))
        return Region(setting.domain, self.centre.x, self.block, lengths, ~held)

    def _resized(self, plan: Plan, ratio: float, box: Box, setting: Setting) -> Self:
        """(23)."""
        quiet, length, free = _quiet_radius(plan, setting), plan.length, plan.region.free
        if plan.clear:
            good = ratio > GOOD_RATIO
            factor = max(length, SHRINK) if good else max(SHRINK * min(length, 1), COLLAPSE)
            factor **= 1 if factor > 1 else min(1, (5 / free.sum()) ** SLOW)
            factor = min(max(factor, min(quiet, GROW)), LONGEST)
        else:
            factor = max(min(max(math.sqrt(quiet), SHRINK), GROW), min(length, 1))
        logs = plan.merit.sensitivities[free]
        logs = np.log(logs + logs.max() / 100 + 1e-300)
        factors = np.full(free.size, float(factor))
        factors[free] *= np.exp(-SHAPE_GAIN / max(1, free.sum() / 5) * (logs - logs.mean()))
        lengths, units = self.lengths.copy(), setting.domain.units(self.centre.x)
        if self._is_lifted(setting):
            lengths[self.block] = HELD * plan.region.lengths
        lengths[self.block] *= factors
        lengths = np.minimum(lengths, np.maximum(box.widest(self.centre.x), units))
        roughness = self.shared.roughness * factor**2
        return self._replace(lengths=lengths, shared=self.shared._replace(roughness=roughness))

    # The models

    def _usable(
        self, samples: Samples, region: Region, sigmas: Array, setting: Setting
    ) -> tuple[Samples, "walls.Limits | None"]:
        """The samples to fit, and a wall between them and those that are bad or a huge penalty."""
        goal, (x, values, _) = setting.goal, self.centre
        at_centre = (samples.points == x).all(axis=1) & ~np.isnan(samples.values[:, 0])
        if not sigmas.any() or np.isnan(samples.values[:, 0]).all():
            own = Samples.of(x[None], values[None], seed=-1)
            samples = samples.rows(~at_centre).joined(own)
        z = region.coordinates(samples.points)
        squares = (z * z).sum(axis=1)
        heights = goal.objective(samples.values) - goal.objective(values)
        bad = walls.blocked(heights, squares, goal.objective_error(values, sigmas))
        for column, heights in enumerate(np.abs(samples.values - values).T[: goal.limited]):
            bad |= walls.blocked(heights, squares, sigmas[column])
        bad |= np.isnan(samples.values[:, 0])
        usable = np.flatnonzero(~bad)
        few = self.clear and (z.shape[1] <= FEW or goal.squares or not sigmas.any())
        wanted = int(CLEAR_SHARE * setting.capacity) if few else setting.capacity
        near = usable[np.argsort(squares[usable])[: max(wanted, 3 * z.shape[1] + 3)]]
        near = near[squares[near] < FURTHEST**2]
        chosen = samples.rows(near) if near.size else Samples.of(x[None], values[None], seed=-1)
        return chosen, walls.with_wall(None, z, bad)

    def _with_new_integers(self, x: Array, steps: Steps, record: Record) -> Array:
        """Exact values need no repeat, so a step that finds nothing new tries a neighbour."""
        domain = steps.problem.region.domain
        key, here = domain.keys(np.array([x, self.centre.x]))
        if key != here and not (domain.is_lattice and key in record.visited):
            return x
        neighbour = steps.best_unvisited(record.visited)
        return self.centre.x if neighbour is None else neighbour


def _quiet_radius(plan: Plan, setting: Setting) -> float:
    """Where probes give the slopes best, as in (8), with the outputs weighed as in the step."""
    models, weights, goal = plan.models, plan.merit.importance**2, setting.goal
    noise = float(plan.sigmas**2 @ weights)
    if setting.seeded and not (goal.limited or goal.squares):
        noise *= models.shared.own_share
    share = min(1, 4 * (len(models.gradients) + 1) / models.evaluations) ** 0.75
    rise = math.sqrt((models.bends**2).mean(axis=0) @ weights) + 1e-150
    least_error = (QUIET * share * noise / (models.misfits @ weights + 1e-300)) ** (1 / 6)
    return float(min(least_error, math.sqrt(HIGHEST * math.sqrt(noise) / rise)))
