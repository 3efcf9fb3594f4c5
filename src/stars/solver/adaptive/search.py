"""A trust-region search in a few dimensions, on a regression over all its recent samples."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import radius, walls
from stars.solver.adaptive.box import CLEAR_TO_BOUND, NOISY_TO_BOUND, Box
from stars.solver.adaptive.centre import Centre, Tried
from stars.solver.adaptive.model import Model
from stars.solver.adaptive.noise import SIGNIFICANT, Noise
from stars.solver.adaptive.pace import Pace
from stars.solver.adaptive.priors import Belief
from stars.solver.adaptive.region import Region
from stars.solver.adaptive.samples import BAD, Samples, robust_means
from stars.solver.adaptive.second_look import Finding, SecondLook
from stars.solver.adaptive.step import Step, best_step
from stars.solver.adaptive.trend import Trend

# The samples that are kept: a few for each term of a quadratic and some more, up to a limit that
# bounds the cost of a fit. With a clear signal, only the nearest CLEAR_SHARE of them matter.
SAMPLES_PER_TERM, SPARE_SAMPLES, MOST_SAMPLES, CLEAR_SHARE = 4, 40, 360, 0.4
# A noise level measured elsewhere is checked once the decrease falls to this many times it.
NEAR_NOISE = 5.0
# A point this close, in units of the region, differs by noise alone.
JITTER = 1e-6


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
    # None until the signal first drowns in the noise.
    trend: Trend | None = None

    @classmethod
    def begin(
        cls, centre: Centre, samples: Samples, lengths: Array, noise: Noise, look: SecondLook
    ) -> Self:
        """From samples around a centre. It moves to the best, if that is clearly lower."""
        gaps = np.abs(samples.values - centre.f)[(samples.points != centre.x).any(axis=1)]
        gaps = np.sort(gaps[(gaps < BAD / 2) & (gaps > 0)])
        # The median, unless half the probes met a penalty.
        size = min(gaps[gaps.size // 2], 100 * gaps[gaps.size // 4]) if gaps.size else 0.0
        size = float(size) + noise.sigma + 1 / BAD
        best = int(np.argmin(samples.values))
        if (value := float(samples.values[best])) < centre.f - (SIGNIFICANT + 1) * noise.sigma:
            x = samples.points[best].copy()
            centre = Centre(x, value, noise.sigma, value, centre.checked_at)
        pace = Pace(clear=size > SIGNIFICANT * noise.sigma, spent=int(samples.counts.sum()))
        belief, region = Belief.vague(size, lengths.size), Region.diagonal(lengths)
        return cls(centre, samples, noise, belief, region, pace, look)

    @property
    def capacity(self) -> int:
        terms = math.comb(self.centre.x.size + 2, 2)
        return min(SAMPLES_PER_TERM * terms + SPARE_SAMPLES, MOST_SAMPLES)

    @property
    def variation(self) -> float:
        """How far the latest values typically lie from the centre's."""
        gaps = np.abs(self.samples.values[-(self.centre.x.size + 4) :] - self.centre.f)
        gaps = np.sort(gaps[gaps < BAD / 2])
        return float(gaps[gaps.size // 2]) if gaps.size else 0.0

    def fitted(self) -> tuple[Self, Model]:
        """The model of the nearest samples, and the search with what the model learnt."""
        centre, samples, noise, belief, region, pace, look, trend = self
        if pace.clear and centre.error > SIGNIFICANT * noise.sigma:
            # The noise has fallen so far that the centre's own sample beats its old estimate.
            centre = centre._replace(f=centre.value, error=noise.sigma)
        z = region.coordinates(samples.points - centre.x)
        squares = (z * z).sum(axis=1)
        bad = walls.blocked(samples.values - centre.f, squares, noise.sigma)
        usable = np.flatnonzero(~bad & (squares < 1 / JITTER**2))
        wanted = int(CLEAR_SHARE * self.capacity) if pace.clear else self.capacity
        near = usable[np.argsort(squares[usable])[:wanted]]
        chosen, z_chosen = samples.rows(near), z[near]
        if not near.size:
            chosen, z_chosen = Samples.of(centre.x[None], np.array([centre.f])), 0 * centre.x[None]
        robust = not pace.clear or look.outliers
        model = Model(chosen, z_chosen, centre.f, region, belief, noise, pace.clear, robust)
        if robust and near.size:
            samples = samples.doubted(near, model.doubts)
        if bad.any() and not look.outliers:
            model.wall = z, bad
        if noise.sigma and (not pace.clear or abs(model.f - centre.f) < SIGNIFICANT * noise.sigma):
            centre = centre._replace(f=model.f, error=model.f_error)
        return type(self)(
            centre, samples, model.noise, model.belief, region, pace, look, trend
        ), model

    def planned(
        self, model: Model, box: Box, least: int, most: int, rng: np.random.Generator
    ) -> tuple[Self, Plan]:
        """The trial point and its probes, for between `least` and `most` values."""
        x, sigma, look = self.centre.x, self.noise.sigma, self.look
        share = CLEAR_TO_BOUND if self.pace.clear else NOISY_TO_BOUND
        limits = box.limits(x, self.region, share)
        if model.wall is not None:
            limits = walls.with_wall(limits, *model.wall)
        step = best_step(model, self.pace.clear, limits)
        pace = self.pace.before(step, sigma, self.variation if sigma else 0, self.capacity)
        quiet = radius.quietest(model, self.samples.counts.sum()) if sigma else 0.0
        if pace.clear:
            look = self._noise_check(model, step)
            again, replicates, twins = look.point is not None, 1, 1
            probes = pace.least_known(model, min(quiet, 1), least - 1 - again, rng)
        else:
            if self.trend is not None:
                step = step._replace(z=step.z + self.trend.push(self.region))
            probes, replicates, twins = pace.opposite_pairs(x.size, least, most, self.capacity, rng)
            again, probes = False, probes + step.z
        points = x + self.region.offsets(np.concatenate([step.z[None], probes]))
        if box.bounded:
            points[0] = box.pulled_in(points[0], x, share)
            points[1:] = box.pulled_in(points[1:], x if pace.clear else points[0])
        if look.point is not None and again:
            points = np.vstack([points, look.point.clip(box.lower, box.upper)])
        affordable = max(1, most // replicates)
        again = again and len(points) <= affordable
        plan = Plan(step, points[:affordable], replicates, quiet, twins, again)
        return self._replace(pace=pace, look=look), plan

    def after(self, model: Model, plan: Plan, raw: Array, box: Box) -> Self:
        """Learn from the plan's samples, move if they allow it, and adapt the region."""
        old = self.centre
        search, new = self._with_samples(model, plan, raw)
        centre = search.centre
        ratio = float(old.f - new.values[0]) / max(plan.step.decrease, 1e-300)
        widest = None if self.pace.clear else box.widest(centre.x)
        region = radius.adapted(
            self.region, model, plan.step, ratio, plan.quiet_radius, len(raw), widest
        )
        belief = self.belief.moved(
            self.region.coordinates(centre.x - old.x),
            self.region.inverse @ region.axes,
            region.growth / self.region.growth,
        )
        noise, pace = search.noise.after_descent(old.f - centre.f), self.pace.after(ratio, raw.size)
        trend = self.trend
        if not self.pace.clear or trend is not None:
            trend = (trend or Trend(0 * old.x)).after(centre.x - old.x, region)
        return type(self)(centre, search.samples, noise, belief, region, pace, search.look, trend)

    def _with_samples(self, model: Model, plan: Plan, raw: Array) -> tuple[Self, Samples]:
        old, samples, noise, belief, region, pace, look, _ = self
        rises, deviations = model.predict(region.coordinates(plan.points - old.x))
        expected, spread, count = old.f + rises, noise.at(rises), raw.shape[1]
        values = robust_means(raw, expected, 1.5 * model.threshold * spread)
        variances = deviations**2 + spread**2 / count
        variances += old.error**2 + (1e-13 * old.f) ** 2 + 1e-250
        surprises = np.minimum(np.abs(values - expected) / np.sqrt(variances), math.sqrt(BAD))
        doubts = variances * np.maximum(surprises**2 - model.threshold**2, 0)
        new = Samples.of(plan.points, values, count, pace.spent, doubts)

        fresh = len(values) - plan.looks_again
        believed = np.where(doubts > 0, BAD, values) if pace.clear and look.outliers else values
        tried = Tried(plan.points, believed[:fresh], raw[:, 0], expected, deviations)
        if pace.clear:
            centre = old.after_clear(tried, noise.sigma)
        else:
            centre = old.after_noisy(tried, noise.sigma).checked()
            noise = noise.after_twins(raw[: plan.twins].ravel(), float(expected[0]), old.f)
        finding = None
        if plan.looks_again:
            look, finding = look.after(float(raw[-1, 0]), noise, centre.f)
        samples = samples.joined(new, self.capacity)
        search = type(self)(centre, samples, noise, belief, region, pace, look)
        if finding is not None:
            search = search._with_finding(finding, old)
        if pace.clear and look.point is None:
            odd = int(surprises[:fresh].argmax())
            point, value = plan.points[odd], float(raw[odd, 0])
            look = look.if_surprised(point, value, surprises[odd], model.threshold)
            search = search._replace(look=look)
        return search, new

    def _with_finding(self, finding: Finding, old: Centre) -> Self:
        centre, samples, outliers = self.centre, self.samples, self.look.outliers
        value, errors = finding.value, finding.errors
        noise = self.noise.after_repeats(np.full(errors.size, value), errors, old.f)
        if (finding.corrects or outliers) and value < BAD:
            point = old.x if self.look.slack else finding.point
            samples = samples.corrected(point, value).corrected(finding.point, value)
            if np.array_equal(point, centre.x) or value < centre.f - SIGNIFICANT * noise.sigma:
                centre = Centre(point, value, noise.sigma, value, verified=True)
        noise = noise._replace(seen=noise.seen or outliers)
        return self._replace(centre=centre.checked(), samples=samples, noise=noise)

    def _noise_check(self, model: Model, step: Step) -> SecondLook:
        """Repeat the centre when steps keep failing, or come near a noise measured elsewhere."""
        centre, look, sigma, failures = self.centre, self.look, self.noise.sigma, self.pace.failures
        if look.outliers and failures and not centre.verified:
            return look.at(centre.x, centre.value, urgent=True)
        period = centre.x.size + 2
        failing = failures % (4 * period) == period // 2 + 1
        # A σ that was only extrapolated is the first suspect.
        failing |= failures == 3 and sigma < self.noise.measured
        if failing and not sigma:
            # A point this close also shows noise that is a fixed function of x.
            nudge = JITTER * self.region.offsets(step.z / (step.length or 1))
            slack = math.sqrt(JITTER) * model.signal + 1 / BAD
            return look.at(centre.x, centre.value, urgent=True, nudge=nudge, slack=slack)
        stale = abs(centre.f - centre.checked_at) > SIGNIFICANT * sigma
        if failing or (stale and step.decrease < NEAR_NOISE * sigma and self.pace.steps % 2):
            return look.at(centre.x, centre.value, urgent=failing)
        return look
