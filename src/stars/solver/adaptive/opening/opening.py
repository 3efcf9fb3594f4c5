"""The opening: space-filling points, then batches that one wide model chooses together."""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import choice
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.opening.model import WideModel
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.regression.model import Model
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.regression.subproblem import one_sided
from stars.solver.adaptive.sampling.noise import SIGNIFICANT, Noise
from stars.solver.adaptive.sampling.oracle import NoRoom, Oracle
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.adaptive.start import Start, best_known
from stars.solver.protocol import Sampling

# New points lie in the ranges, or within this share of them from the best point.
BEYOND = 0.25
# A round is at least this share of the samples, which bounds the number of fits.
ROUND_SHARE = 1 / 24
# Of a round's candidates, at most so many are moved into the domain.
PROJECTED = 40


class Opening(NamedTuple):
    samples: Samples
    noise: Noise
    # The best point and x0, as the model has them.
    found: PointEstimate
    origin: PointEstimate
    # The next round, and the model's hyperparameters.
    planned: Array
    theta: Array | None = None
    # How many evaluations came before a value that the others contradict.
    doubted: Array = np.empty(0, int)
    # How far the nearest samples lie along each variable, and how much f varies among them.
    lengths: Array = np.empty(0)
    variation: float = 0.0
    # The errors with which a local polynomial predicts those, over the wide model's.
    local_error: float = math.inf
    # σ as the repeats of x0 showed it. The model's own takes in whatever it cannot resolve.
    first_sigma: float = 0.0

    @classmethod
    def begin(cls, oracle: Oracle, box: Box, start: Start) -> Sampling[Self]:
        """Fill the ranges with 2n + 2 points, or a third of the budget, in whole batches."""
        centre, size = start.centre, oracle.options.batch_size
        own = Samples.of(centre.x[None], np.array([centre.f]), outputs=centre.outputs[:1])
        times = start.samples.times + oracle.account.spent - len(start.samples.times)
        samples = own.joined(start.samples._replace(times=np.where(start.has_known, -1, times)))
        wanted = min(2 * centre.x.size + 2, (oracle.spent + oracle.room) / 3) - len(samples.values)
        points = box.spread(size * max(round(wanted / size), 0), oracle.rng)
        points = oracle.allowed(points, centre.x, box.first)
        first = cls(samples, start.noise, centre.estimate, centre.estimate, points)
        return first._replace(first_sigma=start.noise.sigma).iterate(oracle, box)

    def with_known(self, known: Samples | None) -> Self:
        """They come after the plan, which they void."""
        if known is None:
            return self
        known = known._replace(times=np.full(len(known.times), -1))
        return self._replace(samples=self.samples.joined(known), planned=self.planned[:0])

    def iterate(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        if oracle.room < 1:
            raise NoRoom
        opening, fresh = self, len(self.samples.values) * (self.theta is None)
        if len(points := self.planned[: oracle.room]):
            opening = yield from self._sampled(points, oracle)
        return opening._fitted(fresh + len(points), oracle, box)

    def as_start(self, oracle: Oracle) -> Start:
        """Its samples, around the one that is nearest to its best point."""
        samples = self.samples.rows(~np.isin(self.samples.times, self.doubted[self.doubted >= 0]))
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
        return Start(centre, self.noise, bool(self.doubted.size), samples, True)

    def _sampled(self, points: Array, oracle: Oracle) -> Sampling[Self]:
        time, noise = oracle.account.spent, self.noise
        raw = yield from oracle.sample(points, 1, Sharing(keep=oracle.cost))
        new = oracle.record(points, np.median(raw, axis=1), raw.shape[1], time)
        if (
            earlier := self.samples.rows((self.samples.points == points[0]).all(axis=1))
        ).values.size:
            pair = np.array([earlier.values[-1], new.values[0]])
            noise = noise if noise.seen else noise.after_twins(pair, pair[0], pair[0])
            if oracle.account.seeds is None:
                oracle.compare(earlier.outputs[-1], new.outputs[0])
        return self._replace(samples=self.samples.joined(new), noise=noise)

    def _fitted(self, fresh: int, oracle: Oracle, box: Box) -> Self:
        """The best point on the wide model, and the next round."""
        samples, goal, noise = self.samples, oracle.goal, self.noise
        columns, signs, limits = one_sided(goal.lower, goal.upper)
        values = np.where(samples.values < BAD, samples.values, np.nan)
        values = np.column_stack([signs * (limits - samples.outputs[:, columns]), values])
        model = WideModel(box.in_ranges(samples.points), values, self.theta, fresh)
        allowed = partial(self._allowed, oracle=oracle, box=box)
        best = model.best(allowed)

        def estimate(x: Array) -> PointEstimate:
            means, errors = model.estimates(box.in_ranges(x))
            outputs = np.array([samples.outputs[0], oracle.sigmas])
            outputs[:, columns] = (
                limits - signs * means[:-1],
                errors[:-1] * (oracle.sigmas[columns] > 0),
            )
            violation = float(goal.violation(*outputs))
            return PointEstimate(x, float(means[-1]), float(errors[-1]), outputs, violation)

        [x] = oracle.allowed(box.from_ranges(best[None]), self.found.x, box.first)
        size = oracle.whole_batches(max(1, int(ROUND_SHARE * len(values))))
        planned = box.from_ranges(model.batch(best, size, allowed, oracle.rng))
        planned = oracle.allowed(planned, x, box.first)
        if not noise.seen and oracle.account.best is not None:
            # Noise may vanish at x0 alone. Without any, the answer must be a sample of this run.
            lowest = best_known(oracle, samples.rows(samples.values < BAD))
            if lowest and (self.theta is None or lowest.gain_over(oracle.account.best)[0] > 0):
                planned[0] = lowest.x
            elif oracle.room <= size:
                planned[0] = x
        sigma = min(model.sigma, SIGNIFICANT * (self.first_sigma or noise.sigma))

        def as_sampled(sample: Samples) -> PointEstimate:
            modelled = estimate(sample.points[0])
            return choice.as_sampled(modelled, sample, sigma, oracle.sigmas, goal)

        found = estimate(x)
        if not found.error <= SIGNIFICANT * sigma:
            good = (samples.values < BAD) & oracle.domain.holds(samples.points)
            good[model.doubted[model.doubted > 0]] = False
            rivals = samples.rows(good)
            rivals = rivals.rows(choice.contenders(rivals, sigma, oracle.sigmas, goal))
            found = as_sampled(rivals.rows(np.array([model.least(box.in_ranges(rivals.points))])))
        opening = self._replace(
            noise=noise._replace(sigma=sigma) if noise.seen else noise,
            found=found,
            origin=as_sampled(samples.rows(np.array([0]))),
            planned=planned,
            theta=model.theta,
            doubted=samples.times[model.doubted],
        )
        return opening._compared(model.residuals, oracle, box)

    def _compared(self, residuals: Array, oracle: Oracle, box: Box) -> Self:
        """Fit method A's polynomial to the nearest samples, and leave each out of both models."""
        samples, x, n = self.samples, self.found.x, self.found.x.size
        distances = np.linalg.norm(box.in_ranges(samples.points) - box.in_ranges(x), axis=1)
        rows = np.flatnonzero(np.isfinite(residuals))
        rows = rows[np.argsort(distances[rows])][: (n + 2) * (n + 3) // 2]
        nearest = rows[: 2 * n + 1]
        lengths = np.sqrt(np.mean((samples.points[nearest] - x) ** 2, axis=0))
        lengths = np.maximum(lengths, np.maximum(1e-3 * box.first, oracle.domain.units(x)))
        variation, local_error = float(np.std(samples.values[nearest])), math.inf
        if len(rows) > 2 * n + 2:
            region, prior = Region.diagonal(lengths), Prior.vague(variation + 1 / BAD, n)
            z, chosen = region.coordinates(samples.points[rows] - x), samples.rows(rows)
            for _ in range(3):
                model = Model(chosen, z, self.found.f, region, prior, self.noise, False, False)
                prior = model.prior
            local = np.linalg.norm(model.residuals[: len(nearest)])
            local_error = float(local / np.linalg.norm(residuals[nearest]))
        return self._replace(lengths=lengths, variation=variation, local_error=local_error)

    def _allowed(self, points: Array, oracle: Oracle, box: Box) -> Array:
        """In the ranges' units. Points that are costly to move inside give way to the best one."""
        domain, best = oracle.domain, box.in_ranges(self.found.x)
        points = points.clip(np.minimum(best - BEYOND, 0), np.maximum(best + BEYOND, 1))
        points = (
            domain.rounded(box.from_ranges(points))
            if domain.has_integers
            else box.from_ranges(points)
        )
        outside = np.flatnonzero(~domain.holds(points))
        points[outside[:PROJECTED]] = domain.allowed(
            points[outside[:PROJECTED]], self.found.x, box.first
        )
        points[outside[PROJECTED:]] = self.found.x
        return box.in_ranges(points)
