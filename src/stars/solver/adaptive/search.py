"""A trust-region search in a few dimensions, on a regression over all its recent samples."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import radius, walls
from stars.solver.adaptive.box import STEP_TO_BOUND, Box
from stars.solver.adaptive.model import Belief, Model
from stars.solver.adaptive.noise import Noise
from stars.solver.adaptive.pace import Pace
from stars.solver.adaptive.region import Region
from stars.solver.adaptive.samples import BAD, Samples, robust_means
from stars.solver.adaptive.second_look import Finding, SecondLook
from stars.solver.adaptive.step import Step, best_step

# The samples that are kept, for each term of a quadratic and at most. A clear signal needs half.
SAMPLES_PER_TERM, MOST_SAMPLES = 4, 360
# A difference of this many standard deviations is no noise.
SIGNIFICANT = 3.0
# A noise level measured elsewhere is checked once the decrease falls to this many times it.
NEAR_NOISE = 5.0
# A point this close, in units of the region, differs by noise alone.
JITTER = 1e-6
ALLOW = 2.0


class Centre(NamedTuple):
    x: Array
    # The estimate of f there with its standard error, and one raw sample to compare repeats with.
    f: float
    error: float
    value: float
    # The estimate when the noise was last measured, and whether a repeat has borne `value` out.
    checked_at: float = math.inf
    verified: bool = False


class Plan(NamedTuple):
    """The next samples: the trial point, then probes, then any point for a second look."""

    step: Step
    points: Array
    replicates: int
    quiet_radius: float
    # How many rows are at the trial point or all but, and whether the last is a second look.
    twins: int
    looks_again: bool


class Search(NamedTuple):
    centre: Centre
    samples: Samples
    noise: Noise
    belief: Belief
    region: Region
    pace: Pace
    look: SecondLook

    @classmethod
    def begin(cls, centre: Centre, samples: Samples, lengths: Array, noise: Noise, look: SecondLook) -> Self:
        """From samples around a centre. It moves to the best, if that is clearly lower."""
        gaps = np.abs(samples.values - centre.f)[(samples.points != centre.x).any(axis=1)]
        gaps = np.sort(gaps[(gaps < BAD / 2) & (gaps > 0)])
        size = min(gaps[gaps.size // 2], 100 * gaps[gaps.size // 4]) if gaps.size else 0.0
        size = float(size) + noise.sigma + 1 / BAD
        best = int(np.argmin(samples.values))
        if (value := float(samples.values[best])) < centre.f - (SIGNIFICANT + 1) * noise.sigma:
            centre = Centre(samples.points[best].copy(), value, noise.sigma, value, centre.checked_at)
        pace = Pace(clear=size > SIGNIFICANT * noise.sigma, spent=int(samples.counts.sum()))
        return cls(centre, samples, noise, Belief.vague(size, lengths.size), Region.diagonal(lengths), pace, look)

    @property
    def capacity(self) -> int:
        terms = (self.centre.x.size + 1) * (self.centre.x.size + 2) // 2
        return int(min(SAMPLES_PER_TERM * terms + 40, MOST_SAMPLES))

    @property
    def variation(self) -> float:
        """How far the latest values typically lie from the centre's."""
        gaps = np.abs(self.samples.values[-(self.centre.x.size + 4) :] - self.centre.f)
        gaps = np.sort(gaps[gaps < BAD / 2])
        return float(gaps[gaps.size // 2]) if gaps.size else 0.0

    def fitted(self) -> tuple[Self, Model]:
        """The model of the nearest samples, and the search with what the model learnt."""
        samples, centre, clear = self.samples, self.centre, self.pace.clear
        z = self.region.coordinates(samples.points - centre.x)
        squares = (z * z).sum(axis=1)
        bad = walls.blocked(samples.values - centre.f, squares, self.noise.sigma)
        usable = np.flatnonzero(~bad & (squares < 1e12))
        near = usable[np.argsort(squares[usable])[: int(CLEAR_SHARE * self.capacity) if clear else self.capacity]]
        chosen, z_chosen = samples.rows(near), z[near]
        if not near.size:
            chosen, z_chosen = Samples.of(centre.x[None], np.array([centre.f])), 0 * centre.x[None]
        robust = not clear or self.look.outliers
        model = Model(chosen, z_chosen, centre.f, self.region, self.belief, self.noise, clear, robust)
        if robust and near.size:
            doubts = samples.doubts.copy()
            doubts[near] = model.doubts
            samples = samples._replace(doubts=doubts)
        if bad.any() and not self.look.outliers:
            model.wall = z, bad
        if (sigma := self.noise.sigma) and (not clear or abs(model.f - centre.f) < SIGNIFICANT * sigma):
            centre = centre._replace(f=model.f, error=model.f_error)
        return type(self)(centre, samples, model.noise, model.belief, *self[4:]), model

    def planned(self, model: Model, box: Box, least: int, most: int, rng: np.random.Generator) -> tuple[Self, Plan]:
        """The trial point and its probes, for between `least` and `most` values."""
        x, noise, look = self.centre.x, self.noise, self.look
        limits = box.limits(x, self.region)
        if model.wall is not None:
            limits = walls.with_wall(limits, *model.wall)
        step = best_step(model, radius.longest_step(self.pace.clear), limits)
        pace = self.pace.before(step, noise.sigma, self.variation if noise.sigma else 0, self.capacity)
        quiet = radius.quietest(model, self.samples.counts.sum()) if noise.sigma else 0.0
        if pace.clear:
            look = self._noise_check(model, step)
            again, replicates, twins = look.point is not None, 1, 1
            probes = pace.least_known(model, min(quiet, 1), least - 1 - again, rng)
        else:
            probes, replicates, twins = pace.opposite_pairs(x.size, least, most, self.capacity, rng)
            again, probes = False, probes + step.z
        points = x + self.region.offsets(np.concatenate([step.z[None], probes]))
        if box.bounded:
            points[0] = box.pulled_in(points[0], x, STEP_TO_BOUND)
            points[1:] = box.pulled_in(points[1:], x if pace.clear else points[0])
        if look.point is not None and again:
            points = np.vstack([points, look.point.clip(box.lower, box.upper)])
        affordable = max(1, most // replicates)
        plan = Plan(step, points[:affordable], replicates, quiet, twins, again and len(points) <= affordable)
        return self._replace(pace=pace, look=look), plan

    def after(self, model: Model, plan: Plan, raw: Array, box: Box) -> Self:
        """Learn from the plan's samples, move if they allow it, and adapt the region."""
        old, count = self.centre, raw.shape[1]
        rises, deviations = model.predict(self.region.coordinates(plan.points - old.x))
        expected, spread = old.f + rises, self.noise.at(rises)
        values = robust_means(raw, expected, 1.5 * model.threshold * spread)
        variances = deviations**2 + spread**2 / count + (old.error**2 + (1e-13 * old.f) ** 2 + 1e-250)
        surprises = np.minimum(np.abs(values - expected) / np.sqrt(variances), 1e50)
        doubts = variances * np.maximum(surprises**2 - model.threshold**2, 0)
        new = Samples.of(plan.points, values, count, self.pace.spent, doubts)
        fresh = len(values) - plan.looks_again
        centre = self._accepted(new, fresh, expected, deviations, raw)
        noise = self.noise
        if not self.pace.clear:
            noise = noise.after_twins(raw[: plan.twins].ravel(), float(expected[0]), old.f)
            centre = centre._replace(checked_at=centre.f)
        search = type(self)(centre, self.samples.joined(new, self.capacity), noise, *self[3:])
        if plan.looks_again:
            look, finding = self.look.after(float(raw[-1, 0]), noise, centre.f)
            search = search._replace(look=look)._with_finding(finding, old)
        look = search.look
        if self.pace.clear:
            odd = int(surprises[:fresh].argmax())
            look = look.if_surprised(plan.points[odd], float(raw[odd, 0]), surprises[odd], model.threshold)

        # The ratio test.
        ratio = float(old.f - values[0]) / max(plan.step.decrease, 1e-300)
        centre, pace = search.centre, self.pace.after(ratio, raw.size)
        widest = None if pace.clear else box.widest(centre.x)
        region, change = radius.adapted(self.region, model, plan.step, ratio, plan.quiet_radius, new, widest)
        moved = self.region.coordinates(centre.x - old.x)
        belief = self.belief.moved(moved, change, region.growth / self.region.growth)
        return type(self)(centre, search.samples, search.noise.after_descent(old.f - centre.f), belief, region, pace, look)

    def _accepted(self, new: Samples, fresh: int, expected: Array, deviations: Array, raw: Array) -> Centre:
        """With a clear signal the lowest new point, and under noise the trial unless refuted."""
        centre, sigma, values, best = self.centre, self.noise.sigma, new.values[:fresh], 0
        if not self.pace.clear:
            others = values[values < BAD]
            allowed = max(centre.f + SIGNIFICANT * sigma, float(np.median(others)) if others.size else 0)
        else:
            if self.look.outliers:
                values = np.where(new.doubts[:fresh] > 0, BAD, values)
            if values.min() < min(values[0], centre.f) - SIGNIFICANT * sigma:
                best = int(values.argmin())
            allowed = centre.f + ALLOW * sigma
        if not values[best] < allowed:
            return centre
        f, error = float(values[best]), sigma
        if not self.pace.clear or abs(expected[best] - f) < SIGNIFICANT * sigma:
            f, error = float(expected[best]), min(math.hypot(centre.error, deviations[best]), sigma)
        return Centre(new.points[best].copy(), f, error, float(raw[best, 0]), centre.checked_at)

    def _with_finding(self, finding: Finding | None, old: Centre) -> Self:
        if finding is None:
            return self
        centre, samples, outliers = self.centre, self.samples, self.look.outliers
        noise = self.noise.after_repeats(np.full(finding.errors.size, finding.value), finding.errors, old.f)
        if finding.corrects or outliers:
            point = old.x if self.look.slack else finding.point
            samples = samples.corrected(point, finding.value).corrected(finding.point, finding.value)
            if np.array_equal(point, centre.x) or finding.value < centre.f - SIGNIFICANT * noise.sigma:
                centre = Centre(point, finding.value, noise.sigma, finding.value, verified=True)
        noise = noise._replace(seen=noise.seen or outliers)
        return self._replace(centre=centre._replace(checked_at=centre.f), samples=samples, noise=noise)

    def _noise_check(self, model: Model, step: Step) -> SecondLook:
        """Repeat the centre when steps keep failing, or come near a noise measured elsewhere."""
        centre, look, sigma, failures = self.centre, self.look, self.noise.sigma, self.pace.failures
        if look.outliers and failures and not centre.verified:
            return look.at(centre.x, centre.value, urgent=True)
        failing = failures % (4 * centre.x.size + 8) == centre.x.size // 2 + 2
        if failing and not sigma:
            # A point this close also shows noise that is a fixed function of x.
            nudge = JITTER * self.region.offsets(step.z / (step.length or 1))
            return look.at(centre.x, centre.value, True, nudge, math.sqrt(JITTER) * model.signal + 1 / BAD)
        stale = abs(centre.f - centre.checked_at) > SIGNIFICANT * sigma
        if failing or (stale and step.decrease < NEAR_NOISE * sigma and self.pace.steps % 2):
            return look.at(centre.x, centre.value, urgent=failing)
        return look


CLEAR_SHARE = 0.4
