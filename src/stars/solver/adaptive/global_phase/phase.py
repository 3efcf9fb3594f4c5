"""The global phase: space-filling points, then batches that the global surrogate chooses."""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import choice, tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.global_phase import narrowing
from stars.solver.adaptive.global_phase.surrogate import Allowed, RegionSurrogate
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.regression.model import Model
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.oracle import BudgetExhausted, Oracle
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.adaptive.start import Start
from stars.solver.protocol import Sampling


class GlobalPhase(NamedTuple):
    samples: Samples
    noise: Noise
    # The best point and x0, as the model has them.
    found: PointEstimate
    origin: PointEstimate
    # The next round, and the model's hyperparameters.
    planned: Array
    theta: Array | None = None
    # How many evaluations came before a value that the others contradict.
    outlying: Array = np.empty(0, int)
    # How far the nearest samples lie along each variable, and how much f varies among them.
    lengths: Array = np.empty(0)
    variation: float = 0.0
    # The errors with which a local polynomial predicts those, over the global surrogate's.
    local_error: float = math.inf
    # The noise as the repeats alone show it.
    measured: Noise = Noise()
    # The evaluation numbers of low values that a repeat has contradicted and removed.
    refuted: Array = np.empty(0, int)
    # Which samples lie in or near the trust region.
    seen: Array = np.empty(0, bool)
    # The row, if any, of the unrepeated sample that the others contradict most.
    suspect: Array = np.empty(0, int)

    @classmethod
    def begin(cls, oracle: Oracle, box: Box, start: Start) -> Sampling[Self]:
        """Fill the ranges with 2n + 2 points, or a third of the budget, in whole batches."""
        centre, size = start.centre, oracle.options.batch_size
        own = Samples.of(centre.x[None], np.array([centre.f]), outputs=centre.outputs[:1])
        times = start.samples.times + oracle.sampler_state.spent - len(start.samples.times)
        samples = own.joined(start.samples._replace(times=np.where(start.has_known, -1, times)))
        wanted = min(2 * centre.x.size + 2, (oracle.spent + oracle.remaining) / 3) - len(
            samples.values
        )
        points = narrowing.first_points(box, size * max(round(wanted / size), 0), oracle.rng)
        points = oracle.allowed(points, centre.x, box.first)
        first = cls(samples, start.noise, centre.estimate, centre.estimate, points)
        return first._replace(measured=start.noise).iterate(oracle, box)

    def with_known(self, known: Samples | None) -> Self:
        """Add samples from elsewhere. The round that was planned without them is dropped."""
        if known is None:
            return self
        known = known._replace(times=np.full(len(known.times), -1))
        return self._replace(samples=self.samples.joined(known), planned=self.planned[:0])

    @property
    def fails_often(self) -> bool:
        failed = self.samples.values >= BAD
        return bool(
            failed.sum() >= max(tuning.SEED_FAILURES, tuning.SEED_FAILURE_RATE * failed.size)
        )

    def without_failures(self, noise: Noise) -> Self:
        """For independent seeds, which have this noise. The planned round is dropped."""
        kept = self.samples.values < BAD
        kept[0] = True
        return self._replace(
            samples=self.samples.rows(kept), noise=noise, measured=noise, planned=self.planned[:0]
        )

    def iterate(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        if oracle.remaining < 1:
            raise BudgetExhausted
        global_phase, fresh = self, len(self.samples.values) * (self.theta is None)
        if len(points := self.planned[: oracle.remaining]):
            global_phase = yield from self._sampled(points, oracle)
        return global_phase._fitted(fresh + len(points), oracle, box)

    def as_start(self, oracle: Oracle) -> Start:
        """The samples of its region, around the one that is nearest to its best point."""
        samples = self.samples.rows(self.seen)
        samples = samples.rows(~np.isin(samples.times, self.outlying[self.outlying >= 0]))
        distances = np.abs((samples.points - self.found.x) / self.lengths).sum(axis=1)
        row = int(
            np.argmin(
                distances + BAD * ((samples.values >= BAD) | ~oracle.domain.holds(samples.points))
            )
        )
        f, outputs = float(samples.values[row]), np.array([samples.outputs[row], oracle.sigmas])
        centre = Centre(samples.points[row], f, self.noise.sigma, f).with_outputs(
            outputs, oracle.goal
        )
        return Start(centre, self.noise, bool(self.outlying.size), samples, True)

    def _sampled(self, points: Array, oracle: Oracle) -> Sampling[Self]:
        time, measured = oracle.sampler_state.spent, self.measured
        raw = yield from oracle.sample(points, 1, Sharing(keep=oracle.cost))
        new = oracle.record(points, np.median(raw, axis=1), raw.shape[1], time)
        samples, refuted = self.samples, self.refuted
        for row, point in enumerate(points[: tuning.REPEATS_PER_ROUND]):
            earlier = self.samples.rows((self.samples.points == point).all(axis=1))
            if not earlier.values.size:
                continue
            pair = np.array([earlier.values[-1], new.values[row]])
            is_false = (
                BAD > pair[1] > pair[0] + tuning.CONTRADICTION * self.noise.sigma and measured.seen
            )
            if is_false and earlier.times[-1] > 0 and not row:
                refuted = np.append(refuted, earlier.times[-1])
                samples = samples.rows(samples.times != earlier.times[-1])
            measured = measured.after_replicates(pair, pair[0], pair[0])
            if oracle.sampler_state.seeds is None:
                oracle.compare(earlier.outputs[-1], new.outputs[row])
        noise = self.noise if self.noise.seen else measured
        return self._replace(
            samples=samples.joined(new), noise=noise, measured=measured, refuted=refuted
        )

    def _fitted(self, fresh: int, oracle: Oracle, box: Box) -> Self:
        """The region and its model, the best point, and the next round."""
        goal, sigmas = oracle.goal, oracle.sigmas
        means = self.samples.by_point()
        inside = (means.values < BAD) & oracle.domain.holds(means.points)
        inside[0] = True
        best = np.flatnonzero(inside)[
            goal.best(means.values[inside], means.outputs[inside], sigmas)
        ]
        region = box
        if not goal.violation(means.outputs[best]):
            region = narrowing.narrowed(box, means, best, self.noise.sigma)
        seen = narrowing.seen(region, box, self.samples.points)
        samples = self.samples.rows(seen)
        model = RegionSurrogate(samples, region, goal, sigmas, self.theta, fresh)
        centre = self.found.x if region is box else means.points[best]
        allowed = partial(_allowed, centre=centre, oracle=oracle, box=region)
        [x] = oracle.allowed(
            region.from_ranges(model.surrogate.best(allowed)[None]), centre, box.first
        )

        sigma, measured = self._sigmas(model)
        outlying = samples.rows(model.surrogate.outlying)
        trusted = self._sigma_at(means.rows(np.array([best])), sigma, measured)
        found = choice.in_global_phase(x, means.rows(inside), outlying, model, sigma, trusted)
        found = found._replace(error=math.hypot(found.error, self._error_from_rare_events()))
        noise = self.noise._replace(sigma=sigma, jump=self.measured.jump)
        global_phase = self._replace(
            noise=noise if self.noise.seen else self.noise,
            found=found,
            origin=choice.as_sampled(means, 0, model, sigma),
            theta=model.surrogate.theta,
            seen=seen,
            suspect=np.flatnonzero(seen)[model.most_surprising()],
            outlying=np.append(
                self.refuted, outlying.times[(outlying.points != found.x).any(axis=1)]
            ),
        )
        planned = global_phase._next_round(x, means.points[best], model, allowed, oracle)
        return global_phase._replace(planned=planned)._compared(model, oracle)

    def _error_from_rare_events(self) -> float:
        """If some repeats tie, the model follows the usual values and misses the mean."""
        if not self.measured.jump:
            return 0.0
        points, values = self.samples.points, self.samples.values
        repeats = len(points) - len(np.unique(points, axis=0))
        ties = len(points) - len(np.unique(np.column_stack([points, values]), axis=0))
        if not (ties or (self.measured.errors == 0).any()):
            return 0.0
        return self.measured.jump * (repeats - ties + 1.5) / (repeats + 3)

    def _sigma_at(self, best: Samples, sigma: float, measured: float) -> float:
        """As far as repeats show it there. Noise that has fallen with f may have vanished."""
        errors, levels = self.measured.errors, self.measured.levels
        if not errors.max(initial=0) > tuning.CONTRADICTION * sigma:
            return measured
        values = self.samples.values[(self.samples.points == best.points).all(axis=1)]
        if (values := values[values < BAD]).size > 1:
            return min(measured, float(np.ptp(values)))
        return 0.0 if levels.min() - best.values[0] > tuning.SIGNIFICANT * sigma else measured

    def _sigmas(self, model: RegionSurrogate) -> tuple[float, float]:
        """The model's σ as far as the repeats bear it out, and σ as they alone show it."""
        measured, levels = self.measured.sigma, np.unique(self.samples.values)
        if pooled := self.samples.pooled_deviation():
            # The robust estimate takes a rare event for typical, and the ties around it for chance.
            measured = min(measured, pooled)
        elif self.noise.seen and 1 < levels.size < self.samples.values.size:
            # Repeats of discrete values, such as counts, tie by chance.
            measured = max(measured, float(np.diff(levels).min()))
        # The model takes whatever it cannot resolve for noise.
        return min(model.sigma, tuning.SIGNIFICANT * measured), measured

    def _next_round(
        self,
        nominee: Array,
        lowest: Array,
        model: RegionSurrogate,
        allowed: Allowed,
        oracle: Oracle,
    ) -> Array:
        samples, region, noise = self.samples, model.region, self.noise
        size = oracle.whole_batches(max(1, int(tuning.ROUND_FRACTION * len(samples.values))))
        is_last, first = oracle.remaining <= size, list[Array]()
        times = samples.times[(samples.points == lowest).all(axis=1)]
        if noise.seen:
            # A false best value and a narrow minimum look alike, and so do noise and roughness.
            is_rough = (
                noise.sigma < model.sigma and self.measured.errors.size < tuning.ROUGHNESS_REPEATS
            )
            is_due = (
                is_rough
                or (is_last and size >= tuning.WIDE_ROUND)
                or model.is_far_above(samples.rows(samples.times == times[0]))
            )
        else:
            # Noise may vanish at x0 alone. Without any, the answer must be a sample of this run.
            is_due = not self.lengths.size or times[0] < 0
        if is_due and times.size == 1 and not (is_last and size == 1 and times[0] >= 0):
            first.append(lowest)
        # Spikes and rare events seldom hit the repeats of x0, but they show as surprises.
        can_spare = size >= tuning.WIDE_ROUND or (oracle.may_test_outputs and not first)
        if can_spare and oracle.sampler_state.seeds is None:
            first += list(model.samples.points[model.likely_spike(~oracle.has_spikes)])
        if not noise.seen and self._tests_suspect(size, oracle):
            first += list(samples.points[self.suspect])
        is_exact = not (noise.seen or oracle.sigmas.any())
        is_new = not (samples.points == nominee).all(axis=1).any()
        if is_last and is_new:
            first.append(nominee)
        best = region.in_ranges(nominee)
        taken = region.in_ranges(np.vstack([samples.points, *first])) if is_exact else None
        batch = model.surrogate.batch(best, size - len(first), allowed, oracle.rng, taken)
        batch = oracle.allowed(region.from_ranges(batch), nominee, np.ptp(region.ranges, axis=0))
        return np.vstack([*first, batch])[:size]

    def _tests_suspect(self, size: int, oracle: Oracle) -> bool:
        """In every wide round, and otherwise half-way and for the first few outlying values."""
        is_half_way = oracle.remaining in (oracle.spent, oracle.spent + 1)
        is_outlying = np.isin(self.samples.times[self.suspect], self.outlying).any()
        repeats = len(self.samples.points) - len(np.unique(self.samples.points, axis=0))
        is_early = repeats < tuning.ROUGHNESS_REPEATS
        return bool(size >= tuning.WIDE_ROUND or is_half_way or (is_outlying and is_early))

    def _compared(self, model: RegionSurrogate, oracle: Oracle) -> Self:
        """Compare the surrogate with a local polynomial, by their leave-one-out errors nearby."""
        samples, box, residuals = model.samples, model.region, model.surrogate.residuals
        x, n, spans = self.found.x, self.found.x.size, np.ptp(box.ranges, axis=0)
        distances = np.linalg.norm(box.in_ranges(samples.points) - box.in_ranges(x), axis=1)
        rows = np.flatnonzero(np.isfinite(residuals))
        rows = rows[np.argsort(distances[rows])][: (n + 2) * (n + 3) // 2]
        nearest = rows[: 2 * n + 1]
        lengths = np.sqrt(np.mean((samples.points[nearest] - x) ** 2, axis=0))
        least = spans * (1e-4 if len(rows) > n else tuning.FIRST_MOVE / 2)
        lengths = np.maximum(lengths, np.maximum(least, oracle.domain.units(x)))
        variation, local_error = float(np.std(samples.values[nearest])), math.inf
        if len(rows) > 2 * n + 2:
            region, prior = Region.diagonal(lengths), Prior.vague(variation + 1 / BAD, n)
            z, chosen = region.coordinates(samples.points[rows] - x), samples.rows(rows)
            for _ in range(3):
                fit = Model(
                    chosen, z, self.found.f, region.to_variables, prior, self.noise, False, False
                )
                prior = fit.prior
            local = np.linalg.norm(fit.residuals[: len(nearest)])
            local_error = float(local / np.linalg.norm(residuals[nearest]))
        return self._replace(lengths=lengths, variation=variation, local_error=local_error)


def _allowed(points: Array, centre: Array, oracle: Oracle, box: Box) -> Array:
    """Move candidates, given as fractions of the ranges, into the domain.

    That is slow, so all but the first few that lie outside are replaced by the centre.
    """
    domain, middle = oracle.domain, box.in_ranges(centre)
    points = points.clip(
        np.minimum(middle - tuning.BEYOND_RANGES, 0), np.maximum(middle + tuning.BEYOND_RANGES, 1)
    )
    points = box.from_ranges(points)
    points = domain.rounded(points) if domain.has_integers else points
    outside, lengths = np.flatnonzero(~domain.holds(points)), np.ptp(box.ranges, axis=0)
    points[outside[: tuning.PROJECTED_CANDIDATES]] = domain.allowed(
        points[outside[: tuning.PROJECTED_CANDIDATES]], centre, lengths
    )
    points[outside[tuning.PROJECTED_CANDIDATES :]] = centre
    return box.in_ranges(points)
