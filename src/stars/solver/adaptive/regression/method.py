"""The regression trust-region method, for few variables: one search in all of space."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.domain import Domain
from stars.solver.adaptive.fixed_seeds import Validation
from stars.solver.adaptive.method import Sizes
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.regression.polls import Polls
from stars.solver.adaptive.regression.repeats import Repeat
from stars.solver.adaptive.regression.search import Search
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.oracle import BudgetExhausted, Oracle
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.adaptive.start import Start
from stars.solver.protocol import Sampling

NO_EVIDENCE = (0.0, math.inf)


class RegressionTrustRegion(NamedTuple):
    search: Search
    # Each variable's first step, as the first sample points left it, and σ at that time.
    lengths: Array
    first_sigma: float
    # None unless the search is on fixed seeds.
    validation: Validation | None
    # Under noise, and if x0 is within a step: how much higher the model puts it, with the error.
    gain: tuple[float, float] = NO_EVIDENCE
    # None without integers.
    polls: Polls | None = None

    @classmethod
    def begin(cls, oracle: Oracle, box: Box, start: Start) -> Sampling[Self]:
        """Sample both sides of each variable, and begin the search on those samples."""
        centre, noise, has_outliers, samples, has_known = start
        x, h, lengths = centre.x, oracle.options.fd_step, box.first
        lengths = lengths if h == "auto" else lengths * h / math.sqrt(np.mean(lengths**2))
        lengths = np.maximum(lengths, oracle.domain.units(x))
        own = Samples.of(x[None], np.array([centre.f]), 2, outputs=centre.outputs[:1])
        samples = samples.joined(own)
        # Known points that surround x make further samples needless.
        spanned = has_known and len(samples.values) > 2 * x.size
        if not (spanned and np.linalg.matrix_rank((samples.points - x) / lengths) == x.size):
            samples, lengths = yield from _until_noticed(start, samples, lengths, oracle, box)
        repeat, inside = Repeat(outliers=has_outliers), oracle.domain.holds(samples.points)
        search = Search.begin(centre, samples, lengths, noise, repeat, oracle, inside)
        validation = Validation.at(centre.estimate, oracle) if oracle.fixed_seeds else None
        return cls(search, lengths, noise.sigma, validation, polls=_first_polls(search, oracle))

    @property
    def noise(self) -> Noise:
        return self.search.noise

    def with_noise(self, noise: Noise) -> Self:
        return self._replace(search=self.search._replace(noise=noise))

    def with_samples(self, samples: Samples) -> Self:
        search = self.search
        return self._replace(search=search._replace(samples=search.samples.joined(samples)))

    def iterate(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        search, validation, polls, remaining = (
            self.search,
            self.validation,
            self.polls,
            oracle.remaining,
        )
        if (
            validation
            and oracle.fixed_seeds
            and validation.is_due(search.design.high_snr, remaining)
        ):
            return (yield from self._validated(validation, oracle, box))
        search, gain = _testing_best(search, oracle), NO_EVIDENCE
        if polls is not None:
            polls, after = yield from polls.stepped(search, oracle, box)
        else:
            after, _, merit = yield from search.stepped(oracle, box)
            start = search.region.coordinates(box.x0 - search.centre.x)
            if not search.design.high_snr and start @ start <= tuning.LONGEST_STEP**2:
                mean, error = merit.model.predict(start[None])
                gain = float(mean[0]), float(error[0])
        validation = validation and validation.later(remaining - oracle.remaining)
        return self._replace(search=after, validation=validation, gain=gain, polls=polls)

    def restarted(self, oracle: Oracle, box: Box, reach: float) -> Sampling[Self]:
        x, extents = self.search.centre.x, self.search.region.extents
        if not reach:
            return (yield from self._around(oracle, box, x, np.maximum(extents, self.lengths)))
        lengths = np.minimum(reach * self.lengths, box.widths / 2)
        x = box.x0 if oracle.goal.squares and reach <= tuning.SHORT_REACH else x
        for _ in range(tuning.RESTART_CANDIDATES):
            there = box.pulled_in(x + lengths / 2 * oracle.rng.standard_normal(x.size), x)
            if not self._are_known(there := oracle.allowed(there[None], x, lengths), oracle)[0]:
                return (yield from self._around(oracle, box, there[0], lengths))
        return self

    def more_careful(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        return self._around(oracle, box, self.search.centre.x, self.search.region.extents / 2)

    def estimate(self, oracle: Oracle, box: Box) -> PointEstimate:
        return oracle.over_seeds(self.search.centre.estimate)

    def converged(self, oracle: Oracle, box: Box) -> bool:
        """Not while other seeds would lead elsewhere, or other integers might."""
        search, domain = self.search, oracle.domain
        if self.validation is not None and self.validation.tilted:
            return False
        if self.polls is not None and not self.polls.are_done(domain.is_integer):
            return False
        if domain.is_lattice:
            return not (search.noise.sigma or oracle.sigmas.any())
        return search.converged(search.centre.x, search.region.axes.T, self.lengths)

    def sizes(self, oracle: Oracle, units: Array) -> Sizes:
        radius = math.sqrt(np.mean((self.search.region.extents * units) ** 2))
        return Sizes(radius, radius, units.size)

    def _are_known(self, points: Array, oracle: Oracle) -> Array:
        """Without noise, a lattice's points need no second sample."""
        if not oracle.domain.is_lattice or self.noise.sigma or oracle.sigmas.any():
            return np.zeros(len(points), bool)
        return np.isin(oracle.domain.keys(points), oracle.sampler_state.visited)

    def _validated(self, validation: Validation, oracle: Oracle, box: Box) -> Sampling[Self]:
        """Go on with the same fixed seeds, with more, or with new ones for each batch."""
        now = self.search.centre.estimate
        lengths = np.maximum(self.search.region.extents, self.lengths / 2)
        validation, count, noise = yield from validation.after(oracle, box, now, lengths)
        if count == oracle.fixed_seeds:
            return self._replace(validation=validation)
        oracle.fix_seeds(count)
        if not count:
            unfixed = self.with_noise(noise)._replace(validation=None)
            return (yield from unfixed.restarted(oracle, box, 0))
        return (yield from self._around(oracle, box, validation.last.x, lengths))

    def _around(self, oracle: Oracle, box: Box, x: Array, lengths: Array) -> Sampling[Self]:
        """A new search that keeps only what is known of the noise, unless f is bad at x."""
        if oracle.remaining < 2 * x.size + 1:
            raise BudgetExhausted
        lengths = np.maximum(lengths, oracle.domain.units(x))
        points = _along_axes(oracle, box, x, lengths, np.ones(x.size, bool), x)
        known = np.append(self._are_known(points[:-1], oracle), False)
        samples = yield from _sampled(points[~known], oracle)
        samples = self.search.samples.joined(samples) if known.any() else samples
        if (f := float(samples.values[-1])) >= BAD:
            return self
        noise = self.noise
        repeat = Repeat(outliers=self.search.repeat.outliers and not noise.quantum)
        centre = Centre(x, f, noise.sigma, f)
        validation = self.validation and Validation.at(centre.estimate, oracle)
        search = Search.begin(centre, samples, lengths, noise, repeat, oracle)
        polls = _first_polls(search, oracle)
        return self._replace(search=search, validation=validation, gain=NO_EVIDENCE, polls=polls)


def _until_noticed(
    start: Start, samples: Samples, lengths: Array, oracle: Oracle, box: Box
) -> Sampling[tuple[Samples, Array]]:
    """Sample along each variable, with a tenfold longer step for as long as f does not notice."""
    centre, sides, n = start.centre, _sides(oracle), lengths.size
    unnoticed, effects = np.ones(n, bool), np.zeros(n)
    while unnoticed.any():
        new = yield from _sampled(_along_axes(oracle, box, centre.x, lengths, unnoticed), oracle)
        samples = samples.joined(new._replace(times=new.times + samples.counts.sum()))
        if oracle.remaining < 4 * n:
            break
        heights, earlier = np.abs(new.values[: sides * unnoticed.sum()] - centre.f), effects.copy()
        effects[unnoticed] = heights.reshape(-1, sides).max(axis=1)
        usual = np.sort(effects)[3 * n // 4 if effects.max() < BAD / 2 else 0]
        # σ is known only roughly, and a step that is wrongly left tiny stays so.
        least = (
            tuning.UNNOTICED_EFFECT
            * start.noise.sigma
            * np.where(20 * lengths < box.longest, tuning.UNNOTICED_EFFECT, 1)
        )
        # What a shorter step showed was noise at worst, and a true effect grows with the step.
        least = np.maximum(
            least, np.maximum(tuning.SIGNIFICANT * earlier, tuning.NEGLIGIBLE_EFFECT * usual)
        )
        unnoticed &= (effects <= least) & (3 * lengths < box.longest)
        lengths = np.where(unnoticed, np.minimum(10 * lengths, box.longest), lengths)
    return samples, lengths


def _testing_best(search: Search, oracle: Oracle) -> Search:
    """Repeat a best sample that the search stays away from. A false one would hide the true one."""
    best, centre, repeat = oracle.sampler_state.best, search.centre, search.repeat
    if (
        best is None
        or best.violation
        or best.error
        or oracle.sampler_state.seeds
        or oracle.goal.squares
    ):
        return search
    is_ahead = best.gain_over(centre.estimate)[0] > tuning.FAR_OUT * (
        search.noise.sigma + centre.limit_error
    )
    is_noisy = search.noise.seen or oracle.sigmas.any()
    if not (is_ahead and is_noisy and search.design.high_snr) or oracle.spent < repeat.next_test:
        return search
    later = repeat._replace(next_test=oracle.spent + max(centre.x.size + 2, oracle.spent // 4))
    return search._replace(repeat=later.at(best.x, best.f))


def _first_polls(search: Search, oracle: Oracle) -> Polls | None:
    return Polls.of(search) if oracle.domain.has_integers else None


def _sides(oracle: Oracle) -> int:
    """A fit needs only slopes, unless a constraint may bar one side."""
    return 1 if oracle.goal.squares and not oracle.domain.constraints else 2


def _unpinned(points: Array, x: Array, lengths: Array, domain: Domain) -> Array:
    """Move points into the domain. If that undoes a move, the other variables give way instead."""
    inside = domain.allowed(points, x, lengths)
    if (
        domain.constraints
        and (undone := (np.abs(inside - x) < tuning.NEGLIGIBLE_EFFECT * lengths).all(1)).any()
    ):
        others = lengths * (points[undone] == x)
        inside[undone] = domain.allowed(domain.rounded(points[undone]), x, others)
    return inside


def _along_axes(
    oracle: Oracle, box: Box, x: Array, lengths: Array, chosen: Array, *last: Array
) -> Array:
    """Both sides of the chosen variables, random points to fill a batch, and any `last` ones."""
    if (remaining := oracle.remaining - len(last)) < 1:
        raise BudgetExhausted
    points = box.pairs(x, np.diag(lengths)[chosen])[:: 3 - _sides(oracle)]
    spare = oracle.whole_batches(len(points) + len(last)) - len(points) - len(last)
    points = np.vstack([points, box.random_pairs(x, lengths, spare, oracle.rng)])
    return np.vstack([_unpinned(points[:remaining], x, lengths, oracle.domain), *last])


def _sampled(points: Array, oracle: Oracle) -> Sampling[Samples]:
    sharing = Sharing(oracle.cost, together=np.zeros(len(points), int))
    raw = yield from oracle.sample(points, 1, sharing, on_axes=True)
    return oracle.record(points, np.median(raw, axis=1), raw.shape[1])
