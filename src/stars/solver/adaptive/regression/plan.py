"""The samples of one iteration: the trial point, the points that go with it, and any repeat."""

import math
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.regression.design import Design
from stars.solver.adaptive.regression.merit import OutputsMerit
from stars.solver.adaptive.regression.region import noise_optimal_radius
from stars.solver.adaptive.regression.repeats import Repeat
from stars.solver.adaptive.regression.step import Step
from stars.solver.adaptive.regression.trial import TrialStep
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.samples import BAD
from stars.solver.adaptive.sampling.seeds import Sharing


class SamplePlan(NamedTuple):
    step: Step
    # The trial point comes first, and any repeat of an earlier point last.
    points: Array
    replicates: int
    optimal_radius: float
    # How many of the first rows lie at the trial point or very near it.
    duplicates: int
    has_repeat: bool
    sharing: Sharing


class _Layout(NamedTuple):
    design: Design
    repeat: Repeat
    # The points that go with the trial point, in the region's coordinates.
    sample_points: Array
    replicates: int
    duplicates: int


class SamplePlanner(NamedTuple):
    """What a search knows once it has its step."""

    trials: TrialStep
    step: Step
    centre: Centre
    noise: Noise
    design: Design
    repeat: Repeat
    # Whether each batch gets new seeds, which its points share.
    seeded: bool
    # How many samples the search can hold, and how many evaluations are behind those that it has.
    capacity: int
    evaluations: int

    def planned(self, trial: Array | None, variation: float) -> tuple[SamplePlan, Design, Repeat]:
        """`variation` is how far the latest values lie from the centre's."""
        merit, oracle = self.trials.merit, self.trials.oracle
        design = self._sized(variation)
        optimal_radius = noise_optimal_radius(merit, self.evaluations) if merit.sigma else 0.0
        layout = (
            self._at_high_snr(design, optimal_radius)
            if design.high_snr
            else self._under_noise(design)
        )
        has_repeat = design.high_snr and layout.repeat.point is not None
        points = self._points(trial, layout, has_repeat)
        affordable = max(1, oracle.remaining // layout.replicates)
        has_repeat, points = has_repeat and len(points) <= affordable, points[:affordable]
        sharing = self._sharing(points, layout)
        plan = SamplePlan(
            self.step,
            points,
            layout.replicates,
            optimal_radius,
            layout.duplicates,
            has_repeat,
            sharing,
        )
        return plan, layout.design, layout.repeat

    def _sized(self, variation: float) -> Design:
        """Judge the signal-to-noise ratio of the step, and size the batch for it."""
        merit, step, n = self.trials.merit, self.step, self.centre.x.size
        sigma = merit.sigma
        # One seed tilts f alike for all samples, so its error does not average out.
        error = sigma * math.sqrt(n) if self.seeded else sigma
        if merit.weighs_outputs:
            # Near a limit or a fit's minimum, the noise of the slopes alone promises a decrease.
            error, variation = sigma * max(1, step.length * math.sqrt(n)), math.inf
        fraction = (
            tuning.OUTPUTS_BATCH_FRACTION if merit.weighs_outputs else tuning.LEAST_BATCH_FRACTION
        )
        design = self.design.before(step, error, variation, self.capacity, fraction)
        if merit.weighs_outputs and self.trials.oracle.goal.limited and sigma:
            return design._replace(batch=max(design.batch, n))
        return design

    def _at_high_snr(self, design: Design, optimal_radius: float) -> _Layout:
        """A few points where the model is least sure, and a look at the noise if one is due."""
        here, merit, oracle = self.trials.here, self.trials.merit, self.trials.oracle
        repeat, n = self.repeat, here.x.size
        if self.seeded:
            is_due = self._is_sigma_outdated() or design.steps % (2 * n + 4) == n
            design = design._replace(tests_seeds=is_due and oracle.remaining > 4)
        else:
            repeat = self._noise_check()
            # Lattices and fits have tests of their own.
            if not (self.noise.seen or here.domain.is_lattice or oracle.goal.squares):
                repeat = repeat.at_suspect(oracle.spent)
        if here.domain.is_lattice:
            # Steps on a lattice do not fall on a line, so they need no point beside them.
            design = design._replace(adds_point=False)
        others = 1 if repeat.point is None else 2
        offsets = design.least_known(merit, min(optimal_radius, 1), others, oracle)
        replicates = oracle.options.samples + 1 if design.tests_seeds else 1
        return _Layout(design, repeat, here.sample_points(offsets, oracle.rng), replicates, 1)

    def _under_noise(self, design: Design) -> _Layout:
        """Opposite pairs around the trial point."""
        here, oracle = self.trials.here, self.trials.oracle
        tests_seeds = self.seeded and not design.noisy_steps % tuning.BATCHES_PER_SEED_TEST
        design = design._replace(tests_seeds=tests_seeds)
        # Only an exact repeat tells which outputs are noisy.
        distance = 0.0 if isinstance(self.trials.merit, OutputsMerit) else tuning.DUPLICATE_DISTANCE
        offsets, replicates, duplicates = design.opposite_pairs(
            here.x.size, self.capacity, oracle, self.seeded, distance
        )
        offsets = here.sample_points(offsets, oracle.rng) + self.step.z
        return _Layout(design, self.repeat, offsets, replicates, duplicates)

    def _points(self, trial: Array | None, layout: _Layout, has_repeat: bool) -> Array:
        """In the variables, and inside the domain."""
        here, box, x = self.trials.here, self.trials.box, self.centre.x
        points = here.points(np.concatenate([self.step.z[None], layout.sample_points]))
        points[0] = box.pulled_in(points[0], x, self.trials.fraction) if trial is None else trial
        points[1:] = box.pulled_in(points[1:], x if layout.design.high_snr else points[0])
        if not here.domain.is_box:
            points = here.allowed(np.where(here.moving, points, x))
        if not has_repeat:
            return points
        assert layout.repeat.point is not None
        again = here.allowed(layout.repeat.point.clip(box.lower, box.upper)[None])
        return np.vstack([points, again])

    def _sharing(self, points: Array, layout: _Layout) -> Sharing:
        """Which of the samples share a seed."""
        here, oracle, high_snr = self.trials.here, self.trials.oracle, layout.design.high_snr
        if self.seeded and not high_snr:
            increases = self.trials.merit.model.predict(here.coordinates(points))[0]
            return Sharing(expected=self.centre.f + increases)
        if oracle.sampler_state.next_seed is not None:
            rows, duplicates = np.arange(len(points)), layout.duplicates
            pairs = np.where(rows < duplicates, rows, duplicates + (rows - duplicates) // 2)
            return Sharing(together=0 * rows if high_snr else pairs)
        if self.seeded:
            return Sharing(keep=oracle.cost)
        return Sharing(keep=max(layout.replicates, oracle.options.batch_size))

    def _is_sigma_outdated(self) -> bool:
        """Whether steps keep failing, or have come near a σ that was measured at another level."""
        sigma = self.trials.merit.sigma
        has_moved = abs(self.centre.f - self.centre.checked_at) > tuning.SIGNIFICANT * sigma
        is_near = self.step.decrease < tuning.NEAR_NOISE * sigma and self.design.steps % 2 == 1
        return (has_moved and is_near) or self._keeps_failing

    @property
    def _keeps_failing(self) -> bool:
        """True once in a while during a run of failed steps."""
        period = self.centre.x.size + 2
        return self.design.failures % (4 * period) == period // 2 + 1

    def _noise_check(self) -> Repeat:
        """Sample the centre again, if σ may be outdated or the centre may be an outlier."""
        centre, repeat, step = self.centre, self.repeat, self.step
        here, merit = self.trials.here, self.trials.merit
        if repeat.outliers and self.design.failures and not centre.verified:
            return repeat.at(centre.x, centre.value, urgent=True)
        if self._keeps_failing and not merit.sigma:
            # A point this close also shows noise that is a fixed function of x.
            nudge = (
                tuning.REPEAT_JITTER
                * here.region.offsets(step.z / (step.length or 1))
                * ~here.domain.is_integer
            )
            slack = math.sqrt(tuning.REPEAT_JITTER) * merit.model.signal + 1 / BAD
            return repeat.at(centre.x, centre.value, urgent=True, nudge=nudge, slack=slack)
        if self._is_sigma_outdated():
            return repeat.at(centre.x, centre.value, urgent=self._keeps_failing)
        return repeat
