"""A trust-region search in a few dimensions, on a regression over all its recent samples."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.domain import Domain
from stars.solver.adaptive.regression import radius, walls
from stars.solver.adaptive.regression.centre import Centre, Tried
from stars.solver.adaptive.regression.design import HAIR, LEAST_SHARE, OUTPUTS_SHARE, Design
from stars.solver.adaptive.regression.fit import Chosen, penalised
from stars.solver.adaptive.regression.merit import Merit, OutputsMerit
from stars.solver.adaptive.regression.model import Model
from stars.solver.adaptive.regression.neighbourhood import Neighbourhood
from stars.solver.adaptive.regression.outputs import Shared
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.regression.repeats import Finding, Repeat
from stars.solver.adaptive.regression.squares import Squares
from stars.solver.adaptive.regression.step import Step
from stars.solver.adaptive.regression.trial import Trials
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
# A poll's fit takes the samples within this share of its radius on top of the usual number.
CROWDED = 0.3
# An exact fit is done once its sum of squares, or the share of that left to gain, is below these.
ZERO, SETTLED = 1e-28, 1e-13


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
    # What the outputs' models hand on, and what a unit of each limit has cost.
    shared: Shared = Shared()
    prices: Array | float = 0.0
    settled: bool = False

    @classmethod
    def begin(
        cls,
        centre: Centre,
        samples: Samples,
        lengths: Array,
        noise: Noise,
        repeat: Repeat,
        oracle: Oracle,
        inside: Array | bool = True,
    ) -> Self:
        """From samples around a centre. It moves to the best one `inside`, if clearly lower."""
        gaps = np.abs(samples.values - centre.f)[(samples.points != centre.x).any(axis=1)]
        gaps = np.sort(gaps[(gaps < BAD / 2) & (gaps > 0)])
        # The median, unless half the probes met a penalty.
        size = min(gaps[gaps.size // 2], 100 * gaps[gaps.size // 4]) if gaps.size else 0.0
        size = float(size) + noise.sigma + 1 / BAD
        values, goal, sigmas = np.where(inside, samples.values, BAD), oracle.goal, oracle.sigmas
        if goal.limited:
            # Only the merit can weigh a violation, and that needs a model.
            safe = (goal.excess(samples.outputs, SIGNIFICANT * sigmas[: goal.limited]) <= 0).all(1)
            values = np.where(safe, values, BAD)
        best = int(np.argmin(values))
        if (value := float(values[best])) < centre.f - (SIGNIFICANT + 1) * noise.sigma:
            x = samples.points[best].copy()
            centre = Centre(x, value, noise.sigma, value, centre.checked_at)
        centre = _as_sampled(centre, samples, oracle)
        if not (noise.seen or oracle.account.seeds):
            # There is no model yet, so the probes are compared with each other.
            good = samples.rows(samples.values < BAD)
            heights = (good.values - good.values.min(initial=BAD)) * (good.counts == 1)
            surprises = heights / (heights.max(initial=0) or 1)
            repeat = repeat.after_surprises(good.points, good.values, surprises)

        design = Design(clear=size > SIGNIFICANT * noise.sigma, spent=int(samples.counts.sum()))
        prior, region = Prior.vague(size, lengths.size), Region.diagonal(lengths)
        return cls(centre, samples, noise, prior, region, design, repeat)

    @property
    def capacity(self) -> int:
        terms = math.comb((n := self.centre.x.size) + 2, 2)
        return max(min(SAMPLES_PER_TERM * terms + SPARE_SAMPLES, MOST_SAMPLES), 4 * n)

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
        return self.settled or flat or self.centre.f < -math.sqrt(BAD) or np.abs(x).max() > BAD

    def stepped(
        self,
        oracle: Oracle,
        box: Box,
        to_variables: Callable[[Array], Array] | None = None,
        new_integers: bool = False,
    ) -> Sampling[tuple[Self, Step, Merit]]:
        """One iteration, (4) to (9): model, step and probes, samples, ratio test.

        In a subspace, it is `to_variables` that keeps the points inside the domain.
        """
        if oracle.room < 1:
            raise NoRoom
        domain = Domain.everywhere(box.x0.size) if to_variables else oracle.domain
        search, merit, wall = self._fitted(oracle)
        here = Neighbourhood.of(search.centre.x, search.region, domain)
        trials = Trials(here, merit, box, wall, search.design.clear, search.design.reach, oracle)
        step, trial = trials.best(search.centre.outputs, new_integers)
        if new_integers and not step.length:
            return search, step, merit
        search, plan = search._planned(trials, step, trial)
        points = to_variables(plan.points) if to_variables else plan.points
        raw = yield from oracle.sample(points, plan.replicates, plan.sharing)
        return search._after(here, merit, plan, raw, box, oracle), step, merit

    def in_region(self, region: Region, step: Array | None = None) -> Self:
        """With the priors in its coordinates, around a centre that has made this step."""
        step = 0 * self.centre.x if step is None else step
        factor = region.growth / self.region.growth
        prior = self.prior.moved(step, self.region.inverse @ region.axes, factor)
        return self._replace(prior=prior, region=region, shared=self.shared.scaled(factor))

    def _fitted(self, oracle: Oracle) -> tuple[Self, Merit, tuple[Array, Array] | None]:
        """The models of the nearest samples, the search with what they learnt, and any wall."""
        centre, samples, noise, clear = self.centre, self.samples, self.noise, self.design.clear
        goal, sigmas = oracle.goal, oracle.sigmas
        if clear and centre.error > SIGNIFICANT * noise.sigma:
            # The noise has fallen so far that the centre's own sample beats its old estimate.
            centre = centre._replace(f=centre.value, error=noise.sigma)
        z = self.region.coordinates(samples.points - centre.x)
        squares = (z * z).sum(axis=1)
        bad = walls.blocked(samples.values - centre.f, squares, noise.sigma)
        if goal.limited:
            bad |= penalised(samples.outputs, centre.outputs[0], squares, sigmas[: goal.limited])
        usable = np.flatnonzero(~bad & (squares < 1 / JITTER**2))
        wanted = max(int(CLEAR_SHARE * self.capacity), 3 * z.shape[1]) if clear else self.capacity
        near = usable[np.argsort(squares[usable])]
        if oracle.domain.has_integers:
            # In a poll, the narrow search's samples must not crowd out the neighbours'.
            wanted += np.count_nonzero(squares < CROWDED**2)
        near = near[:wanted]
        chosen = Chosen(samples.rows(near), z[near])
        if not near.size:
            own = Samples.of(centre.x[None], np.array([centre.f]), outputs=centre.outputs[:1])
            chosen = Chosen(own, 0 * centre.x[None])

        models = None
        if goal.squares or (goal.limited and not chosen.are_far_from_the_limits(goal, sigmas)):
            models = chosen.models(self.shared, oracle)
            means = np.where(sigmas > 0, models.centre, centre.outputs[0])
            centre = centre.with_outputs(np.array([means, models.centre_errors]), goal)
        model: Model | Squares
        if models is not None and goal.squares:
            model = Squares(models, goal, self.prior, noise)
        else:
            # An exact objective has a clear signal even beside a noisy limit.
            model = self._model(chosen, centre.f, clear or not noise.sigma, oracle)
            if near.size and (not clear or self.repeat.outliers):
                samples = samples.doubted(near, model.doubts)
        agrees = goal.squares or abs(model.f - centre.f) < SIGNIFICANT * noise.sigma
        if model.noise.sigma and (not clear or agrees):
            centre = centre._replace(f=model.f, error=model.f_error)
        merit = Merit(model) if models is None else OutputsMerit(model, models, goal, self.prices)
        search = self._replace(centre=centre, samples=samples, noise=model.noise, prior=model.prior)
        return search, merit, (z, bad) if bad.any() and not self.repeat.outliers else None

    def _model(self, chosen: Chosen, f: float, clear: bool, oracle: Oracle) -> Model:
        noise, robust, offsets = self.noise, not clear or self.repeat.outliers, 0.0
        if (seeds := self._changing_seeds(oracle)) and not clear:
            offsets = (SIGNIFICANT * noise.sigma) ** 2 if seeds.help else seeds.offset_variance
        return Model(*chosen, f, self.region, self.prior, noise, clear, robust, offsets)

    def _planned(self, trials: Trials, step: Step, trial: Array | None) -> tuple[Self, Plan]:
        """The probes that go with the trial point."""
        here, merit, box, oracle = trials.here, trials.merit, trials.box, trials.oracle
        x, sigma, repeat = here.x, merit.sigma, self.repeat
        seeded = self._changing_seeds(oracle) is not None
        # One seed tilts f alike for all samples, so its error does not average out.
        error = sigma * math.sqrt(x.size) if seeded else sigma
        variation = self.variation if sigma else 0.0
        if merit.weighs_outputs:
            # Near a limit or a fit's minimum, it is the slopes' noise that promises a decrease.
            error, variation = sigma * max(1, step.length * math.sqrt(x.size)), math.inf
        share = OUTPUTS_SHARE if merit.weighs_outputs else LEAST_SHARE
        design = self.design.before(step, error, variation, self.capacity, share)
        if merit.weighs_outputs and oracle.goal.limited and sigma:
            design = design._replace(batch=max(design.batch, x.size))
        quiet = radius.quietest(merit, self.samples.counts.sum()) if sigma else 0.0
        if design.clear:
            if seeded:
                due = self._noise_in_doubt(step, sigma)
                due = due or design.steps % (2 * x.size + 4) == x.size
                design = design._replace(tests_seeds=due and oracle.room > 4)
            else:
                repeat = self._noise_check(here, merit, step)
                if not (self.noise.seen or here.domain.is_lattice):
                    repeat = repeat.at_suspect(oracle.spent)
            again, twins = repeat.point is not None, 1
            replicates = oracle.options.samples + 1 if design.tests_seeds else 1
            if here.domain.is_lattice:
                # Its steps lie on no line.
                design = design._replace(probes=False)
            probes = here.probes(
                design.least_known(merit, min(quiet, 1), 1 + again, oracle), oracle.rng
            )
        else:
            design = design._replace(tests_seeds=seeded and not design.noisy_steps % PER_SEED_TEST)
            # Only an exact repeat tells which outputs are noisy.
            hair = HAIR * (not isinstance(merit, OutputsMerit))
            probes, replicates, twins = design.opposite_pairs(
                x.size, self.capacity, oracle, seeded, hair
            )
            again, probes = False, here.probes(probes, oracle.rng) + step.z
        points = x + self.region.offsets(np.concatenate([step.z[None], probes]))
        points[0] = box.pulled_in(points[0], x, trials.share) if trial is None else trial
        points[1:] = box.pulled_in(points[1:], x if design.clear else points[0])
        if not here.domain.is_box:
            points = here.allowed(np.where(here.moving, points, x))
        if repeat.point is not None and again:
            points = np.vstack(
                [points, here.allowed(repeat.point.clip(box.lower, box.upper)[None])]
            )
        affordable = max(1, oracle.room // replicates)
        again, points = again and len(points) <= affordable, points[:affordable]
        keep = oracle.cost if seeded else max(replicates, oracle.options.batch_size)
        sharing = Sharing(keep)
        if seeded and not design.clear:
            rises = merit.model.predict(here.coordinates(points))[0]
            sharing = Sharing(expected=self.centre.f + rises)
        elif oracle.account.next_seed is not None:
            rows = np.arange(len(points))
            pairs = np.where(rows < twins, rows, twins + (rows - twins) // 2)
            sharing = Sharing(together=0 * rows if design.clear else pairs)
        plan = Plan(step, points, replicates, quiet, twins, again, sharing)
        return self._replace(design=design, repeat=repeat), plan

    def _after(
        self, here: Neighbourhood, merit: Merit, plan: Plan, raw: Array, box: Box, oracle: Oracle
    ) -> Self:
        """Learn from the plan's samples, move if they allow it, and adapt the region."""
        old, search, spent, z = self.centre, self, raw.size, here.coordinates(plan.points)
        # After tiny steps the latest values hardly vary, but probes still rise as the model says.
        usual = max(self.variation + self.noise.sigma, merit.model.signal / math.sqrt(walls.GROSS))
        limits = walls.limit(usual, (z * z).sum(axis=1))
        gross = (raw - old.f > limits[:, None]) & (raw < BAD)
        raw = np.where(gross, BAD, raw)
        if self._changing_seeds(oracle) and (errors := oracle.interactions(raw[:2])).size:
            errors = np.full(min(errors.size, TWINS), math.sqrt(np.mean(errors**2)))
            level = raw[:2].mean(where=raw[:2] < BAD) if self.design.clear else old.f
            noise = self.noise.after_repeats(np.full(errors.size, level), errors, old.f)
            search = self._replace(noise=noise, centre=old.checked())
            raw = raw[:, : plan.sharing.keep or None]
        search, trial = search._with_samples(here, merit, plan, raw, oracle)
        x, ratio = search.centre.x, (old.f - trial) / max(plan.step.decrease, 1e-300)
        search = search._replace(design=self.design.after(ratio, spent))
        if not (self.noise.seen or search.repeat.tried_a_wall) and gross.any():
            # If f has seemed exact, it may be a rare event and no penalty.
            repeat = search.repeat.at(plan.points[gross.any(axis=1).argmax()], BAD, urgent=True)
            search = search._replace(repeat=repeat._replace(tried_a_wall=True))
        if isinstance(merit, OutputsMerit):
            shared = merit.models.next_shared(merit.weights, oracle.account.next_seed is not None)
            settled = max(old.f, trial) < ZERO or 0 <= plan.step.decrease < SETTLED * old.f
            settled = (
                settled and merit.goal.squares and not (merit.sigma or search.centre.violation)
            )
            search = search._replace(shared=shared, prices=merit.prices, settled=settled)
        widest = None if self.design.clear else np.maximum(box.widest(x), here.domain.units(x))
        region = radius.adapted(here, merit, plan.step, ratio, plan.quiet_radius, len(raw), widest)
        return search.in_region(region, here.coordinates(x))

    def _with_samples(
        self, here: Neighbourhood, merit: Merit, plan: Plan, raw: Array, oracle: Oracle
    ) -> tuple[Self, float]:
        """Also the trial point's merit."""
        old, noise, repeat, clear = self.centre, self.noise, self.repeat, self.design.clear
        model, z = merit.model, here.coordinates(plan.points)
        rises, deviations = model.predict(z)
        expected, spread, count = old.f + rises, noise.at(rises), raw.shape[1]
        values = robust_means(raw, expected, 1.5 * model.threshold * spread)
        variances = deviations**2 + spread**2 / count
        variances += old.error**2 + (1e-13 * old.f) ** 2 + 1e-250
        surprises = np.minimum(np.abs(values - expected) / np.sqrt(variances), math.sqrt(BAD))
        doubts = variances * np.maximum(surprises**2 - model.threshold**2, 0)
        seeds = self._changing_seeds(oracle)
        seed = 0 if seeds is None else int(seeds.numbers[0])
        new = oracle.record(plan.points, values, count, self.design.spent, doubts, seed)

        merits = np.fmin(values + merit.penalties(new.outputs), BAD)
        believed = np.where(doubts > 0, BAD, merits) if clear and repeat.outliers else merits
        believed = believed[: len(values) - plan.has_repeat]
        tried = Tried(plan.points, values, raw[:, 0], expected, deviations, believed, merit.sigma)
        centre = old._replace(leeway=merit.leeway)
        if (row := old.accepted(tried, clear, here.domain.has_integers)) is not None:
            centre = old.moved(tried, row, clear, noise.sigma)
            if new.outputs.size:
                outputs = merit.outputs_at(z[row], new.outputs[row], oracle.sigmas / count**0.5)
                centre = centre.with_outputs(outputs, oracle.goal, merit.leeway)
        if not clear:
            centre = centre.checked()
            if isinstance(merit, OutputsMerit) and (limited := oracle.goal.limited):
                misses = (new.outputs - merit.models.means(z))[:, :limited]
                oracle.note_misses(math.sqrt(count) * misses)
            if seeds is None:
                noise = noise.after_twins(raw[: plan.twins].ravel(), float(expected[0]), old.f)
        finding = None
        if plan.has_repeat:
            earlier = self.samples.rows((self.samples.points == plan.points[-1]).all(axis=1))
            if new.outputs.size and earlier.values.size and oracle.account.seeds is None:
                oracle.compare(earlier.outputs[-1], new.outputs[-1])
            oracle.note_repeat(plan.points[-1], float(raw[-1, 0]), new.outputs[-1], noise.sigma)
            repeat, finding = repeat.after(float(raw[-1, 0]), noise, centre.f)
        elif (row := merit.surprising(z, new.outputs, oracle)) is not None:
            repeat = repeat.at(plan.points[row], float(raw[row, 0]))
        if not (noise.seen or oracle.account.seeds):
            fresh, rises = slice(len(values) - plan.has_repeat), surprises * (values > expected)
            repeat = repeat.after_surprises(plan.points[fresh], raw[fresh, 0], rises[fresh])
        samples = self.samples.joined(new, self.capacity)
        search = self._replace(centre=centre, samples=samples, noise=noise, repeat=repeat)
        if finding is not None:
            # A repeat on the same seed says nothing of the noise.
            finding = finding if seeds is None else finding._replace(errors=np.empty(0))
            search = search._with_finding(finding, old, oracle)
        return search, float(merits[0])

    def _with_finding(self, finding: Finding, old: Centre, oracle: Oracle) -> Self:
        centre, samples, outliers = self.centre, self.samples, self.repeat.outliers
        value, errors = finding.value, finding.errors
        noise = self.noise.after_repeats(np.full(errors.size, value), errors, old.f)
        noise = noise.after_difference(finding.spread)
        if (finding.corrects or outliers) and value < BAD:
            point = old.x if self.repeat.slack else finding.point
            there = _as_sampled(
                Centre(point, value, noise.sigma, value, verified=True), samples, oracle
            )
            samples = samples.corrected(point, value).corrected(finding.point, value)
            lower = value < centre.f - SIGNIFICANT * noise.sigma and not there.violation
            centre = there if lower or np.array_equal(point, centre.x) else centre
        noise = noise._replace(seen=noise.seen or (outliers and finding.corrects))
        return self._replace(centre=centre.checked(), samples=samples, noise=noise)

    def _changing_seeds(self, oracle: Oracle) -> CommonSeeds | None:
        return oracle.account.seeds if oracle.seeded and not self.keeps_seeds else None

    def _noise_in_doubt(self, step: Step, sigma: float) -> bool:
        """Whether steps keep failing, or come near a noise that was measured elsewhere."""
        stale = abs(self.centre.f - self.centre.checked_at) > SIGNIFICANT * sigma
        near = stale and step.decrease < NEAR_NOISE * sigma and self.design.steps % 2 == 1
        return near or self._failing

    @property
    def _failing(self) -> bool:
        """Whether a run of failed steps is due for a look at the noise."""
        period = self.centre.x.size + 2
        return self.design.failures % (4 * period) == period // 2 + 1

    def _noise_check(self, here: Neighbourhood, merit: Merit, step: Step) -> Repeat:
        """Sample the centre again, if the noise is in doubt or the centre may be an outlier."""
        centre, repeat = self.centre, self.repeat
        if repeat.outliers and self.design.failures and not centre.verified:
            return repeat.at(centre.x, centre.value, urgent=True)
        if self._failing and not merit.sigma:
            # A point this close also shows noise that is a fixed function of x.
            nudge = JITTER * self.region.offsets(step.z / (step.length or 1)) * ~here.domain.whole
            slack = math.sqrt(JITTER) * merit.model.signal + 1 / BAD
            return repeat.at(centre.x, centre.value, urgent=True, nudge=nudge, slack=slack)
        if self._noise_in_doubt(step, merit.sigma):
            return repeat.at(centre.x, centre.value, urgent=self._failing)
        return repeat


def _as_sampled(centre: Centre, samples: Samples, oracle: Oracle) -> Centre:
    """With the outputs of its own sample."""
    if not oracle.sigmas.size:
        return centre
    outputs = np.array([samples.outputs_at(centre.x, centre.value), oracle.sigmas])
    return centre.with_outputs(outputs, oracle.goal)
