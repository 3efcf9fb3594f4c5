"""A trust-region search in a few dimensions, on a regression over all its recent samples."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.domain import Domain
from stars.solver.adaptive.regression import hidden_constraints
from stars.solver.adaptive.regression.centre import Centre, Tried
from stars.solver.adaptive.regression.design import Design
from stars.solver.adaptive.regression.merit import Merit, OutputsMerit
from stars.solver.adaptive.regression.model import Model
from stars.solver.adaptive.regression.output_models import (
    NearestSamples,
    SharedVariances,
    Squares,
    penalised,
)
from stars.solver.adaptive.regression.plan import SamplePlan, SamplePlanner
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import (
    Neighbourhood,
    Region,
    next_region,
)
from stars.solver.adaptive.regression.repeats import Finding, Repeat
from stars.solver.adaptive.regression.step import Step
from stars.solver.adaptive.regression.trial import TrialStep
from stars.solver.adaptive.sampling.noise import ROUNDING, Noise
from stars.solver.adaptive.sampling.oracle import BudgetExhausted, Oracle
from stars.solver.adaptive.sampling.samples import BAD, Samples, robust_means
from stars.solver.adaptive.sampling.seeds import CommonSeeds
from stars.solver.protocol import Sampling


class _NewSamples(NamedTuple):
    samples: Samples
    # Their coordinates, and each point's replicates.
    z: Array
    raw: Array
    # What the model had predicted and how surely, and by how many standard deviations it was off.
    expected: Array
    deviations: Array
    surprises: Array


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
    shared: SharedVariances = SharedVariances()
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
        size = _typical_change(centre, samples) + noise.sigma + 1 / BAD
        centre = _as_sampled(_best_start(centre, samples, inside, noise, oracle), samples, oracle)
        if not (noise.seen or oracle.sampler_state.seeds):
            # There is no model yet, so the highest sample counts as the most surprising.
            good = samples.rows(samples.values < BAD)
            heights = (good.values - good.values.min(initial=BAD)) * (good.counts == 1)
            surprises = heights / (heights.max(initial=0) or 1)
            repeat = repeat.after_surprises(good.points, good.values, surprises)
        design = Design(
            high_snr=size > tuning.SIGNIFICANT * noise.sigma, spent=int(samples.counts.sum())
        )
        prior, region = Prior.vague(size, lengths.size), Region.diagonal(lengths)
        return cls(centre, samples, noise, prior, region, design, repeat)

    @property
    def capacity(self) -> int:
        terms = math.comb((n := self.centre.x.size) + 2, 2)
        return max(
            min(tuning.SAMPLES_PER_TERM * terms + tuning.SPARE_SAMPLES, tuning.MOST_SAMPLES), 4 * n
        )

    @property
    def variation(self) -> float:
        """How far the latest values typically lie from the centre's."""
        gaps = np.abs(self.samples.values[-(self.centre.x.size + 4) :] - self.centre.f)
        gaps = np.sort(gaps[gaps < BAD / 2])
        return float(gaps[gaps.size // 2]) if gaps.size else 0.0

    def converged(self, x: Array, axes: Array, first: Array) -> bool:
        """For the centre and the region's axes in the variables, whose first steps were these."""
        if (np.abs(axes).max(axis=0) < tuning.RESOLUTION * np.maximum(np.abs(x), first)).all():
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
        """One iteration, (8) to (18): model, step and sample points, samples, ratio test.

        In a subspace, it is `to_variables` that keeps the points inside the domain.
        """
        if oracle.remaining < 1:
            raise BudgetExhausted
        domain = Domain.everywhere(box.x0.size) if to_variables else oracle.domain
        search, merit, hidden = self._fitted(oracle)
        here = Neighbourhood.of(search.centre.x, search.region, domain)
        trials = TrialStep(
            here, merit, box, hidden, search.design.high_snr, search.design.reach, oracle
        )
        step, trial = trials.best(search.centre.outputs, new_integers)
        if new_integers and not step.length:
            return search, step, merit
        search, plan = search._with_plan(trials, step, trial)
        points = to_variables(plan.points) if to_variables else plan.points
        raw = yield from oracle.sample(points, plan.replicates, plan.sharing)
        return search._after_samples(here, merit, plan, raw, box, oracle), step, merit

    def in_region(self, region: Region, step: Array | None = None) -> Self:
        """With the priors in its coordinates, around a centre that has made this step."""
        step = 0 * self.centre.x if step is None else step
        factor = region.growth / self.region.growth
        prior = self.prior.moved(step, self.region.inverse @ region.axes, factor)
        return self._replace(prior=prior, region=region, shared=self.shared.scaled(factor))

    def _fitted(self, oracle: Oracle) -> tuple[Self, Merit, tuple[Array, Array] | None]:
        """Fit the models. Gives the search, the merit, and the samples of a hidden constraint."""
        centre, samples, noise, high_snr = (
            self.centre,
            self.samples,
            self.noise,
            self.design.high_snr,
        )
        goal, sigmas = oracle.goal, oracle.sigmas
        if high_snr and centre.error > tuning.SIGNIFICANT * noise.sigma:
            # The noise has fallen so far that the centre's own sample beats its old estimate.
            centre = centre._replace(f=centre.value, error=noise.sigma)
        z = self.region.coordinates(samples.points - centre.x)
        near, bad = self._nearest_usable(z, centre, oracle)
        chosen = NearestSamples(samples.rows(near), z[near])
        if not near.size:
            own = Samples.of(centre.x[None], np.array([centre.f]), outputs=centre.outputs[:1])
            chosen = NearestSamples(own, 0 * centre.x[None])

        models = None
        if goal.squares or (goal.limited and not chosen.are_far_from_the_limits(goal, sigmas)):
            models = chosen.models(self.shared, oracle)
            means = np.where(sigmas > 0, models.centre, centre.outputs[0])
            centre = centre.with_outputs(np.array([means, models.centre_errors]), goal)
        model: Model | Squares
        if models is not None and goal.squares:
            model = Squares(models, goal, self.prior, noise)
        else:
            # An exact objective has a high signal-to-noise ratio even beside a noisy limit.
            model = self._model(chosen, centre.f, high_snr or not noise.sigma, oracle)
            if near.size and (not high_snr or self.repeat.outliers):
                samples = samples.with_outlier_variances(near, model.outlier_variances)
        agrees = goal.squares or abs(model.f - centre.f) < tuning.SIGNIFICANT * noise.sigma
        if model.noise.sigma and (not high_snr or agrees):
            centre = centre._replace(f=model.f, error=model.f_error)
        merit = Merit(model) if models is None else OutputsMerit(model, models, goal, self.prices)
        search = self._replace(centre=centre, samples=samples, noise=model.noise, prior=model.prior)
        return search, merit, (z, bad) if bad.any() and not self.repeat.outliers else None

    def _nearest_usable(self, z: Array, centre: Centre, oracle: Oracle) -> tuple[Array, Array]:
        """The rows to fit, and which of all samples are failures or penalties."""
        samples, limited, squares = self.samples, oracle.goal.limited, (z * z).sum(axis=1)
        bad = hidden_constraints.blocked(samples.values - centre.f, squares, self.noise.sigma)
        if limited:
            bad |= penalised(samples.outputs, centre.outputs[0], squares, oracle.sigmas[:limited])
        usable = np.flatnonzero(~bad & (squares < 1 / tuning.REPEAT_JITTER**2))
        wanted = self.capacity
        if self.design.high_snr:
            wanted = max(int(tuning.HIGH_SNR_SAMPLES * wanted), 3 * z.shape[1])
        if oracle.domain.has_integers:
            # In a poll, the narrow search's samples must not crowd out those of the neighbours.
            wanted += int(np.count_nonzero(squares < tuning.POLL_CROWDING**2))
        return usable[np.argsort(squares[usable])][:wanted], bad

    def _model(self, chosen: NearestSamples, f: float, high_snr: bool, oracle: Oracle) -> Model:
        noise, robust, offsets = self.noise, not high_snr or self.repeat.outliers, 0.0
        if (seeds := self._changing_seeds(oracle)) and not high_snr:
            offsets = (
                (tuning.SIGNIFICANT * noise.sigma) ** 2 if seeds.help else seeds.offset_variance
            )
        return Model(
            *chosen, f, self.region.to_variables, self.prior, noise, high_snr, robust, offsets
        )

    def _with_plan(
        self, trials: TrialStep, step: Step, trial: Array | None
    ) -> tuple[Self, SamplePlan]:
        planner = SamplePlanner(
            trials,
            step,
            self.centre,
            self.noise,
            self.design,
            self.repeat,
            seeded=self._changing_seeds(trials.oracle) is not None,
            capacity=self.capacity,
            evaluations=self.samples.counts.sum(),
        )
        plan, design, repeat = planner.planned(trial, self.variation if trials.merit.sigma else 0.0)
        return self._replace(design=design, repeat=repeat), plan

    def _after_samples(
        self,
        here: Neighbourhood,
        merit: Merit,
        plan: SamplePlan,
        raw: Array,
        box: Box,
        oracle: Oracle,
    ) -> Self:
        """Learn from the plan's samples, move if they allow it, and adapt the region."""
        z, spent, f = here.coordinates(plan.points), raw.size, self.centre.f
        is_penalty = self._are_penalties(raw, z, merit)
        penalties = raw[is_penalty]
        search, raw = self._after_seed_test(plan, np.where(is_penalty, BAD, raw), oracle)
        search, trial_merit = search._with_samples(merit, plan, z, raw, here, oracle)
        ratio = (f - trial_merit) / max(plan.step.decrease, 1e-300)
        search = search._replace(design=self.design.after(ratio, spent))
        if is_penalty.any() and not self.noise.seen:
            point = plan.points[is_penalty.any(axis=1).argmax()]
            search = search._retesting_penalty(point, float(penalties[0]))
        if isinstance(merit, OutputsMerit):
            search = search._with_output_models(merit, plan.step, f, trial_merit, oracle)
        x = search.centre.x
        widest = None if self.design.high_snr else np.maximum(box.widest(x), here.domain.units(x))
        region = next_region(here, merit, plan.step, ratio, plan.optimal_radius, len(raw), widest)
        return search.in_region(region, here.coordinates(x))

    def _are_penalties(self, raw: Array, z: Array, merit: Merit) -> Array:
        # After tiny steps the latest values hardly vary, but the model still knows f's slope.
        usual = max(self.variation + self.noise.sigma, merit.model.signal / math.sqrt(tuning.GROSS))
        limits = hidden_constraints.limit(usual, (z * z).sum(axis=1))
        return (raw - self.centre.f > limits[:, None]) & (raw < BAD)

    def _after_seed_test(self, plan: SamplePlan, raw: Array, oracle: Oracle) -> tuple[Self, Array]:
        """Learn σ from samples on a second seed, if there are any. Also the samples to keep."""
        if not self._changing_seeds(oracle) or not (errors := oracle.interactions(raw[:2])).size:
            return self, raw
        errors = np.full(min(errors.size, tuning.REPEATS_PER_POINT), math.sqrt(np.mean(errors**2)))
        level = raw[:2].mean(where=raw[:2] < BAD) if self.design.high_snr else self.centre.f
        noise = self.noise.after_repeats(np.full(errors.size, level), errors, self.centre.f)
        search = self._replace(noise=noise, centre=self.centre.checked())
        return search, raw[:, : plan.sharing.keep or None]

    def _retesting_penalty(self, point: Array, value: float) -> Self:
        """While f seems exact, the first value that looks like a penalty may be a rare event."""
        if self.repeat.penalty is not None:
            return self
        repeat = self.repeat.at(point, BAD, urgent=True)
        return self._replace(repeat=repeat._replace(penalty=value))

    def _with_output_models(
        self, merit: OutputsMerit, step: Step, f: float, trial_merit: float, oracle: Oracle
    ) -> Self:
        """Keep what the outputs' models hand on, and notice when an exact fit is done."""
        shared = merit.models.next_shared(merit.weights, oracle.sampler_state.next_seed is not None)
        is_done = (
            max(f, trial_merit) < tuning.PERFECT_FIT or 0 <= step.decrease < tuning.SETTLED_FIT * f
        )
        is_exact_fit = merit.goal.squares and not (merit.sigma or self.centre.violation)
        return self._replace(shared=shared, prices=merit.prices, settled=is_done and is_exact_fit)

    def _with_samples(
        self,
        merit: Merit,
        plan: SamplePlan,
        z: Array,
        raw: Array,
        here: Neighbourhood,
        oracle: Oracle,
    ) -> tuple[Self, float]:
        """Take the samples into the centre, the noise and the memory. Also the trial's merit."""
        new = self._compared_with_model(merit, plan, z, raw, oracle)
        merits = np.fmin(new.samples.values + merit.penalties(new.samples.outputs), BAD)
        search = self._replace(centre=self._next_centre(merit, plan, new, merits, here, oracle))
        if not self.design.high_snr:
            search = search._learning_noise(merit, plan, new, self.centre.f, oracle)
        repeat, finding = search._next_repeat(merit, plan, new, oracle)
        samples = self.samples.joined(new.samples, self.capacity)
        search = search._replace(samples=samples, repeat=repeat)
        if finding is not None:
            search = search._with_finding(finding, self.centre, oracle)
        return search, float(merits[0])

    def _compared_with_model(
        self, merit: Merit, plan: SamplePlan, z: Array, raw: Array, oracle: Oracle
    ) -> _NewSamples:
        """Average each point's replicates, and downweight the values that surprise the model."""
        centre, model, count = self.centre, merit.model, raw.shape[1]
        increases, deviations = model.predict(z)
        expected, spread = centre.f + increases, self.noise.at(increases)
        values = robust_means(raw, expected, 1.5 * model.threshold * spread)
        variances = deviations**2 + spread**2 / count
        variances += centre.error**2 + (1e-13 * centre.f) ** 2 + 1e-250
        surprises = np.minimum(np.abs(values - expected) / np.sqrt(variances), math.sqrt(BAD))
        outlier_variances = variances * np.maximum(surprises**2 - model.threshold**2, 0)
        seeds = self._changing_seeds(oracle)
        seed = 0 if seeds is None else int(seeds.numbers[0])
        samples = oracle.record(
            plan.points, values, count, self.design.spent, outlier_variances, seed
        )
        return _NewSamples(samples, z, raw, expected, deviations, surprises)

    def _next_centre(
        self,
        merit: Merit,
        plan: SamplePlan,
        new: _NewSamples,
        merits: Array,
        here: Neighbourhood,
        oracle: Oracle,
    ) -> Centre:
        samples, high_snr, count = new.samples, self.design.high_snr, new.raw.shape[1]
        if high_snr and self.repeat.outliers:
            merits = np.where(samples.outlier_variances > 0, BAD, merits)
        merits = merits[: len(merits) - plan.has_repeat]
        predictions = new.expected, new.deviations
        tried = Tried(plan.points, samples.values, new.raw[:, 0], *predictions, merits, merit.sigma)
        if (row := self.centre.accepted(tried, high_snr, here.domain.has_integers)) is None:
            return self.centre._replace(limit_error=merit.limit_error)
        centre = self.centre.moved(tried, row, high_snr, self.noise.sigma)
        if not samples.outputs.size:
            return centre
        outputs = merit.outputs_at(new.z[row], samples.outputs[row], oracle.sigmas / count**0.5)
        return centre.with_outputs(outputs, oracle.goal, merit.limit_error)

    def _learning_noise(
        self, merit: Merit, plan: SamplePlan, new: _NewSamples, f: float, oracle: Oracle
    ) -> Self:
        """At the noise floor every batch shows σ, and any spikes of the limited outputs."""
        if isinstance(merit, OutputsMerit) and (limited := oracle.goal.limited):
            means = merit.models.means(new.z)
            misses = (new.samples.outputs - means)[:, :limited]
            is_inside = (oracle.goal.excess(means) <= 0).all(axis=1)
            oracle.note_misses(math.sqrt(new.raw.shape[1]) * misses[is_inside])
        noise = self.noise
        if self._changing_seeds(oracle) is None:
            noise = noise.after_replicates(
                new.raw[: plan.duplicates].ravel(), float(new.expected[0]), f
            )
        return self._replace(centre=self.centre.checked(), noise=noise)

    def _next_repeat(
        self, merit: Merit, plan: SamplePlan, new: _NewSamples, oracle: Oracle
    ) -> tuple[Repeat, Finding | None]:
        """Judge the batch's repeat, if it had one, and note which samples deserve the next."""
        repeat, finding, outputs, values = self.repeat, None, new.samples.outputs, new.raw[:, 0]
        if plan.has_repeat:
            earlier = self.samples.rows((self.samples.points == plan.points[-1]).all(axis=1))
            if outputs.size and earlier.values.size and oracle.sampler_state.seeds is None:
                oracle.compare(earlier.outputs[-1], outputs[-1])
            oracle.note_repeat(plan.points[-1], float(values[-1]), outputs[-1], self.noise.sigma)
            repeat, finding = repeat.after(float(values[-1]), self.noise, self.centre.f)
        elif (row := merit.surprising(new.z, outputs, oracle)) is not None:
            repeat = repeat.at(plan.points[row], float(values[row]))
        if not (self.noise.seen or oracle.sampler_state.seeds):
            fresh = slice(len(values) - plan.has_repeat)
            upward = new.surprises * (new.samples.values > new.expected)
            repeat = repeat.after_surprises(plan.points[fresh], values[fresh], upward[fresh])
        if finding is not None and self._changing_seeds(oracle) is not None:
            # A repeat on the same seed says nothing of the noise.
            finding = finding._replace(errors=np.empty(0))
        return repeat, finding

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
            lower = value < centre.f - tuning.SIGNIFICANT * noise.sigma and not there.violation
            centre = there if lower or np.array_equal(point, centre.x) else centre
        noise = noise._replace(seen=noise.seen or (outliers and finding.corrects))
        return self._replace(centre=centre.checked(), samples=samples, noise=noise)

    def _changing_seeds(self, oracle: Oracle) -> CommonSeeds | None:
        return oracle.sampler_state.seeds if oracle.seeded and not self.keeps_seeds else None


def _typical_change(centre: Centre, samples: Samples) -> float:
    """The median distance of the values from the centre's, unless half of them are penalties."""
    gaps = np.abs(samples.values - centre.f)[(samples.points != centre.x).any(axis=1)]
    gaps = np.sort(gaps[(gaps < BAD / 2) & (gaps > 0)])
    return float(min(gaps[gaps.size // 2], 100 * gaps[gaps.size // 4])) if gaps.size else 0.0


def _best_start(
    centre: Centre, samples: Samples, inside: Array | bool, noise: Noise, oracle: Oracle
) -> Centre:
    values, goal = np.where(inside, samples.values, BAD), oracle.goal
    if goal.limited:
        # Only the merit can weigh a violation, and that needs a model.
        margins = tuning.SIGNIFICANT * oracle.sigmas[: goal.limited]
        values = np.where((goal.excess(samples.outputs, margins) <= 0).all(axis=1), values, BAD)
    best = int(np.argmin(values))
    if (value := float(values[best])) < centre.f - (tuning.SIGNIFICANT + 1) * noise.sigma:
        return Centre(samples.points[best].copy(), value, noise.sigma, value, centre.checked_at)
    return centre


def _as_sampled(centre: Centre, samples: Samples, oracle: Oracle) -> Centre:
    """With the outputs of its own sample."""
    if not oracle.sigmas.size:
        return centre
    outputs = np.array([samples.outputs_at(centre.x, centre.value), oracle.sigmas])
    return centre.with_outputs(outputs, oracle.goal)
