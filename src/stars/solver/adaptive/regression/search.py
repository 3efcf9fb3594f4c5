"""A trust-region search in a few dimensions, on a regression over all its recent samples."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import CLEAR_TO_BOUND, NOISY_TO_BOUND, Box
from stars.solver.adaptive.regression import radius, walls
from stars.solver.adaptive.regression.centre import Centre, Tried
from stars.solver.adaptive.regression.design import Design
from stars.solver.adaptive.regression.model import Model
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.regression.repeats import Finding, Repeat
from stars.solver.adaptive.regression.step import Step, best_step
from stars.solver.adaptive.sampling.noise import ROUNDING, SIGNIFICANT, TWINS, Noise
from stars.solver.adaptive.sampling.oracle import NoRoom, Oracle
from stars.solver.adaptive.sampling.samples import BAD, Samples, robust_means
from stars.solver.adaptive.sampling.seeds import CommonSeeds, Sharing
from stars.solver.protocol import Sampling

# The samples that are kept: a few for each term of a quadratic and some more, up to a limit that
# bounds the cost of a fit. With a clear signal, only the nearest CLEAR_SHARE of them matter.
SAMPLES_PER_TERM, SPARE_SAMPLES, MOST_SAMPLES, CLEAR_SHARE = 4, 40, 360, 0.4
# A noise level measured elsewhere is checked once the decrease falls to this many times it.
NEAR_NOISE = 5.0
# A point this close, in units of the region, differs by noise alone.
JITTER = 1e-6
# A region this small beside x has converged.
RESOLUTION = 1e-10
# Under noise, one batch in so many is sampled on a second seed.
PER_SEED_TEST = 3


class Plan(NamedTuple):
    """The next samples: the trial point, then probes, then any point for a second repeat."""

    step: Step
    points: Array
    replicates: int
    quiet_radius: float
    # How many rows are at the trial point or all but, and whether the last is a second repeat.
    twins: int
    has_repeat: bool
    sharing: Sharing


class Search(NamedTuple):
    centre: Centre
    samples: Samples
    noise: Noise
    prior: Prior
    region: Region
    design: Design
    repeat: Repeat
    # A short search stays on its first seeds. A long one would fit them, so it changes them.
    keeps_seeds: bool = False

    @classmethod
    def begin(
        cls, centre: Centre, samples: Samples, lengths: Array, noise: Noise, repeat: Repeat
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
        design = Design(clear=size > SIGNIFICANT * noise.sigma, spent=int(samples.counts.sum()))
        prior, region = Prior.vague(size, lengths.size), Region.diagonal(lengths)
        return cls(centre, samples, noise, prior, region, design, repeat)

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

    def converged(self, x: Array, axes: Array, first: Array) -> bool:
        """For the centre and the region's axes in the variables, whose first steps were these."""
        if (np.abs(axes).max(axis=0) < RESOLUTION * np.maximum(np.abs(x), first)).all():
            return True
        stuck = self.design.failures > 2 and not self.noise.sigma
        flat = stuck and self.variation <= 4 * ROUNDING * abs(self.centre.f)
        return flat or self.centre.f < -math.sqrt(BAD) or np.abs(x).max() > BAD

    def stepped(
        self, oracle: Oracle, box: Box, to_variables: Callable[[Array], Array] = np.asarray
    ) -> Sampling[tuple[Self, Step, Model]]:
        """One iteration, (4) to (9): model, step and probes, samples, ratio test."""
        if oracle.room < 1:
            raise NoRoom
        search, model = self._fitted(oracle)
        search, plan = search._planned(model, box, oracle)
        raw = yield from oracle.sample(to_variables(plan.points), plan.replicates, plan.sharing)
        return search._after(model, plan, raw, box, oracle), plan.step, model

    def _fitted(self, oracle: Oracle) -> tuple[Self, Model]:
        """The model of the nearest samples, and the search with what the model learnt."""
        centre, samples, noise, prior, region, design, repeat, _ = self
        if design.clear and centre.error > SIGNIFICANT * noise.sigma:
            # The noise has fallen so far that the centre's own sample beats its old estimate.
            centre = centre._replace(f=centre.value, error=noise.sigma)
        z = region.coordinates(samples.points - centre.x)
        squares = (z * z).sum(axis=1)
        bad = walls.blocked(samples.values - centre.f, squares, noise.sigma)
        usable = np.flatnonzero(~bad & (squares < 1 / JITTER**2))
        wanted = int(CLEAR_SHARE * self.capacity) if design.clear else self.capacity
        near = usable[np.argsort(squares[usable])[:wanted]]
        chosen, z_chosen = samples.rows(near), z[near]
        if not near.size:
            chosen, z_chosen = Samples.of(centre.x[None], np.array([centre.f])), 0 * centre.x[None]
        robust = not design.clear or repeat.outliers
        offsets = 0.0
        if (seeds := self._changing_seeds(oracle)) and not design.clear:
            offsets = (SIGNIFICANT * noise.sigma) ** 2 if seeds.help else seeds.offset_variance
        model = Model(
            chosen, z_chosen, centre.f, region, prior, noise, design.clear, robust, offsets
        )
        if robust and near.size:
            samples = samples.doubted(near, model.doubts)
        if bad.any() and not repeat.outliers:
            model.wall = z, bad
        if noise.sigma and (
            not design.clear or abs(model.f - centre.f) < SIGNIFICANT * noise.sigma
        ):
            centre = centre._replace(f=model.f, error=model.f_error)
        return self._replace(
            centre=centre, samples=samples, noise=model.noise, prior=model.prior
        ), model

    def _planned(self, model: Model, box: Box, oracle: Oracle) -> tuple[Self, Plan]:
        """The trial point and its probes."""
        x, sigma, repeat = self.centre.x, self.noise.sigma, self.repeat
        seeded = self._changing_seeds(oracle) is not None
        share = CLEAR_TO_BOUND if self.design.clear else NOISY_TO_BOUND
        limits = box.limits(x, self.region, share)
        if model.wall is not None:
            limits = walls.with_wall(limits, *model.wall)
        step = best_step(model, self.design.clear, limits)
        # One seed tilts f alike for all samples, so its error does not average out.
        error = sigma * math.sqrt(x.size) if seeded else sigma
        design = self.design.before(step, error, self.variation if sigma else 0, self.capacity)
        quiet = radius.quietest(model, self.samples.counts.sum()) if sigma else 0.0
        if design.clear:
            if seeded:
                due = self._noise_in_doubt(step) or design.steps % (2 * x.size + 4) == x.size
                design = design._replace(tests_seeds=due and oracle.room > 4)
            else:
                repeat = self._noise_check(model, step)
            again, twins = repeat.point is not None, 1
            replicates = oracle.options.samples + 1 if design.tests_seeds else 1
            probes = design.least_known(model, min(quiet, 1), 1 + again, oracle)
        else:
            design = design._replace(tests_seeds=seeded and not design.noisy_steps % PER_SEED_TEST)
            probes, replicates, twins = design.opposite_pairs(x.size, self.capacity, oracle, seeded)
            again, probes = False, probes + step.z
        points = x + self.region.offsets(np.concatenate([step.z[None], probes]))
        if box.bounded:
            points[0] = box.pulled_in(points[0], x, share)
            points[1:] = box.pulled_in(points[1:], x if design.clear else points[0])
        if repeat.point is not None and again:
            points = np.vstack([points, repeat.point.clip(box.lower, box.upper)])
        affordable = max(1, oracle.room // replicates)
        again, points = again and len(points) <= affordable, points[:affordable]
        sharing = Sharing(oracle.cost if seeded else max(replicates, oracle.options.batch_size))
        if seeded and not design.clear:
            rises = model.predict(self.region.coordinates(points - x))[0]
            sharing = Sharing(expected=self.centre.f + rises)
        plan = Plan(step, points, replicates, quiet, twins, again, sharing)
        return self._replace(design=design, repeat=repeat), plan

    def _after(self, model: Model, plan: Plan, raw: Array, box: Box, oracle: Oracle) -> Self:
        """Learn from the plan's samples, move if they allow it, and adapt the region."""
        old, search, spent = self.centre, self, raw.size
        z = self.region.coordinates(plan.points - old.x)
        # After tiny steps the latest values hardly vary, but probes still rise as the model says.
        usual = max(self.variation + self.noise.sigma, model.signal / math.sqrt(walls.GROSS))
        limits = walls.limit(usual, (z * z).sum(axis=1))
        raw = np.where(raw - old.f > limits[:, None], BAD, raw)
        if self._changing_seeds(oracle) and (errors := oracle.interactions(raw[:2])).size:
            errors = np.full(min(errors.size, TWINS), math.sqrt(np.mean(errors**2)))
            level = raw[:2].mean(where=raw[:2] < BAD) if self.design.clear else old.f
            noise = self.noise.after_repeats(np.full(errors.size, level), errors, old.f)
            search = self._replace(noise=noise, centre=old.checked())
            raw = raw[:, : plan.sharing.keep or None]
        search, new = search._with_samples(model, plan, raw, oracle)
        centre = search.centre
        ratio = float(old.f - new.values[0]) / max(plan.step.decrease, 1e-300)
        widest = None if self.design.clear else box.widest(centre.x)
        region = radius.adapted(
            self.region, model, plan.step, ratio, plan.quiet_radius, len(raw), widest
        )
        prior = self.prior.moved(
            self.region.coordinates(centre.x - old.x),
            self.region.inverse @ region.axes,
            region.growth / self.region.growth,
        )
        return search._replace(prior=prior, region=region, design=self.design.after(ratio, spent))

    def _with_samples(
        self, model: Model, plan: Plan, raw: Array, oracle: Oracle
    ) -> tuple[Self, Samples]:
        old, samples, noise, _, region, design, repeat, _ = self
        rises, deviations = model.predict(region.coordinates(plan.points - old.x))
        expected, spread, count = old.f + rises, noise.at(rises), raw.shape[1]
        values = robust_means(raw, expected, 1.5 * model.threshold * spread)
        variances = deviations**2 + spread**2 / count
        variances += old.error**2 + (1e-13 * old.f) ** 2 + 1e-250
        surprises = np.minimum(np.abs(values - expected) / np.sqrt(variances), math.sqrt(BAD))
        doubts = variances * np.maximum(surprises**2 - model.threshold**2, 0)
        seeds = self._changing_seeds(oracle)
        seed = 0 if seeds is None else int(seeds.numbers[0])
        new = Samples.of(plan.points, values, count, design.spent, doubts, seed)

        fresh = len(values) - plan.has_repeat
        believed = np.where(doubts > 0, BAD, values) if design.clear and repeat.outliers else values
        tried = Tried(plan.points, believed[:fresh], raw[:, 0], expected, deviations)
        if design.clear:
            centre = old.after_clear(tried, noise.sigma)
        else:
            centre = old.after_noisy(tried, noise.sigma).checked()
            if seeds is None:
                noise = noise.after_twins(raw[: plan.twins].ravel(), float(expected[0]), old.f)
        finding = None
        if plan.has_repeat:
            repeat, finding = repeat.after(float(raw[-1, 0]), noise, centre.f)
        samples = samples.joined(new, self.capacity)
        search = self._replace(centre=centre, samples=samples, noise=noise, repeat=repeat)
        if finding is not None:
            # A repeat on the same seed says nothing of the noise.
            finding = finding if seeds is None else finding._replace(errors=np.empty(0))
            search = search._with_finding(finding, old)
        return search, new

    def _with_finding(self, finding: Finding, old: Centre) -> Self:
        centre, samples, outliers = self.centre, self.samples, self.repeat.outliers
        value, errors = finding.value, finding.errors
        noise = self.noise.after_repeats(np.full(errors.size, value), errors, old.f)
        if (finding.corrects or outliers) and value < BAD:
            point = old.x if self.repeat.slack else finding.point
            samples = samples.corrected(point, value).corrected(finding.point, value)
            if np.array_equal(point, centre.x) or value < centre.f - SIGNIFICANT * noise.sigma:
                centre = Centre(point, value, noise.sigma, value, verified=True)
        noise = noise._replace(seen=noise.seen or outliers)
        return self._replace(centre=centre.checked(), samples=samples, noise=noise)

    def _changing_seeds(self, oracle: Oracle) -> CommonSeeds | None:
        return oracle.account.seeds if oracle.seeded and not self.keeps_seeds else None

    def _noise_in_doubt(self, step: Step) -> bool:
        """Whether steps keep failing, or come near a noise that was measured elsewhere."""
        centre, sigma = self.centre, self.noise.sigma
        stale = abs(centre.f - centre.checked_at) > SIGNIFICANT * sigma
        near = stale and step.decrease < NEAR_NOISE * sigma and self.design.steps % 2 == 1
        return near or self._failing

    @property
    def _failing(self) -> bool:
        """Whether a run of failed steps is due for a look at the noise."""
        period = self.centre.x.size + 2
        return self.design.failures % (4 * period) == period // 2 + 1

    def _noise_check(self, model: Model, step: Step) -> Repeat:
        """Sample the centre again, if the noise is in doubt or the centre may be an outlier."""
        centre, repeat = self.centre, self.repeat
        if repeat.outliers and self.design.failures and not centre.verified:
            return repeat.at(centre.x, centre.value, urgent=True)
        if self._failing and not self.noise.sigma:
            # A point this close also shows noise that is a fixed function of x.
            nudge = JITTER * self.region.offsets(step.z / (step.length or 1))
            slack = math.sqrt(JITTER) * model.signal + 1 / BAD
            return repeat.at(centre.x, centre.value, urgent=True, nudge=nudge, slack=slack)
        if self._noise_in_doubt(step):
            return repeat.at(centre.x, centre.value, urgent=self._failing)
        return repeat
