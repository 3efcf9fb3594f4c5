"""Method A, for few variables: one trust-region search in all of space."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.fixed_seeds import Validation
from stars.solver.adaptive.method import Method, Sizes
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.regression.repeats import Repeat
from stars.solver.adaptive.regression.search import Search
from stars.solver.adaptive.sampling.noise import AMPLE, SIGNIFICANT, Noise
from stars.solver.adaptive.sampling.oracle import NoRoom, Oracle
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.adaptive.start import Start
from stars.solver.adaptive.subspaces.quasi_newton import QuasiNewton
from stars.solver.protocol import Sampling

# A variable gets a longer step while it changes f by less than this share of what others do,
# or by less than this many standard deviations.
NEGLIGIBLE, UNNOTICED = 0.03, 6.0
# Beyond so many variables, the samples that a fit can hold are too few at the noise floor.
FEW = 12
# Noise has outliers if more than this share of the samples is doubted.
DOUBTED = 0.03
NO_EVIDENCE = (0.0, math.inf)


class FullModel(NamedTuple):
    search: Search
    # Each variable's first step, as the first probes left it, and σ at that time.
    lengths: Array
    first_sigma: float
    # None unless the search is on fixed seeds.
    validation: Validation | None
    # Under noise: how much higher the model puts x0, and the standard error of that.
    gain: tuple[float, float] = NO_EVIDENCE

    @classmethod
    def begin(cls, oracle: Oracle, box: Box, start: Start) -> Sampling[Self]:
        """Probe both sides of each variable, with ever longer steps until f notices."""
        centre, noise, has_outliers, samples, has_known = start
        x, h, lengths = centre.x, oracle.options.fd_step, box.first
        lengths = lengths if h == "auto" else lengths * h / math.sqrt(np.mean(lengths**2))
        samples = samples.joined(Samples.of(x[None], np.array([centre.f]), 2))
        # Known points that surround x need no probes.
        spanned = has_known and len(samples.values) > 2 * x.size
        spanned = spanned and np.linalg.matrix_rank((samples.points - x) / lengths) == x.size
        unnoticed, effects = np.full(x.size, not spanned), np.zeros(x.size)
        while unnoticed.any():
            new = yield from _probes(oracle, box, x, lengths, unnoticed)
            samples = samples.joined(new._replace(times=new.times + samples.counts.sum()))
            if oracle.room < 4 * x.size:
                break
            heights, earlier = np.abs(new.values[: 2 * unnoticed.sum()] - centre.f), effects.copy()
            effects[unnoticed] = heights.reshape(-1, 2).max(axis=1)
            usual = np.sort(effects)[3 * x.size // 4 if effects.max() < BAD / 2 else 0]
            # σ is known only roughly, and a variable that is wrongly left tiny stays so.
            least = UNNOTICED * noise.sigma * np.where(20 * lengths < box.longest, UNNOTICED, 1)
            # What a shorter step showed was noise at worst, and a true effect grows with the step.
            least = np.maximum(least, np.maximum(SIGNIFICANT * earlier, NEGLIGIBLE * usual))
            unnoticed &= (effects <= least) & (3 * lengths < box.longest)
            lengths = np.where(unnoticed, np.minimum(10 * lengths, box.longest), lengths)
        search = Search.begin(centre, samples, lengths, noise, Repeat(outliers=has_outliers))
        validation = Validation(centre.estimate) if oracle.fixed_seeds else None
        return cls(search, lengths, noise.sigma, validation)

    @property
    def noise(self) -> Noise:
        return self.search.noise

    def with_noise(self, noise: Noise) -> Self:
        return self._replace(search=self.search._replace(noise=noise))

    def iterate(self, oracle: Oracle, box: Box) -> Sampling[Method]:
        search, validation, n, room = self.search, self.validation, box.x0.size, oracle.room
        if validation is not None and validation.is_due(search.design.clear, room):
            return (yield from self._validated(validation, oracle, box))
        if n > FEW and room > 10 * n and self._suits_differences(oracle, box):
            h = math.sqrt(np.mean(search.region.extents**2))
            return (
                yield from QuasiNewton.begin(
                    oracle, box, search.centre.estimate, search.noise, n, h
                )
            )
        after, _, model = yield from search.stepped(oracle, box)
        gain = NO_EVIDENCE
        if not search.design.clear:
            mean, error = model.predict(search.region.coordinates(box.x0 - search.centre.x)[None])
            gain = float(mean[0]), float(error[0])
        validation = validation and validation.later(room - oracle.room)
        return self._replace(search=after, validation=validation, gain=gain)

    def restarted(self, oracle: Oracle, box: Box, reach: float) -> Sampling[Self]:
        x, extents = self.search.centre.x, self.search.region.extents
        if not reach:
            return self._around(oracle, box, x, np.maximum(extents, self.lengths))
        lengths = np.minimum(reach * self.lengths, box.widths / 2)
        x = box.pulled_in(x + lengths / 2 * oracle.rng.standard_normal(x.size), x)
        return self._around(oracle, box, x, lengths)

    def more_careful(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        return self._around(oracle, box, self.search.centre.x, self.search.region.extents / 2)

    def estimate(self, oracle: Oracle, box: Box) -> PointEstimate:
        return oracle.over_seeds(self.search.centre.estimate)

    def converged(self, box: Box) -> bool:
        """Not while other seeds would lead elsewhere."""
        search, tilted = self.search, self.validation is not None and self.validation.tilted
        return not tilted and search.converged(search.centre.x, search.region.axes.T, self.lengths)

    def sizes(self, oracle: Oracle, units: Array) -> Sizes:
        radius = math.sqrt(np.mean((self.search.region.extents * units) ** 2))
        return Sizes(radius, radius, units.size)

    def _suits_differences(self, oracle: Oracle, box: Box) -> bool:
        """Whether it has come far, to a floor of plain additive noise away from the bounds."""
        centre, samples, noise, _, _, design, repeat, _ = self.search
        far = oracle.account.f0 - centre.f > AMPLE * noise.sigma
        if design.noisy_steps < 3 or not far or oracle.fixed_seeds:
            return False
        plain = not repeat.outliers and np.mean(samples.doubts > 0) < DOUBTED
        inside = np.minimum(centre.x - box.lower, box.upper - centre.x) > 10 * self.lengths
        return bool(plain and 10 * noise.sigma > self.first_sigma and inside.all())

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
        if oracle.room < 2 * x.size + 1:
            raise NoRoom
        samples = yield from _probes(oracle, box, x, lengths, np.ones(x.size, bool), x)
        if (f := float(samples.values[-1])) >= BAD:
            return self
        noise = self.noise
        repeat = Repeat(outliers=self.search.repeat.outliers and not noise.quantum)
        centre = Centre(x, f, noise.sigma, f)
        validation = self.validation and Validation(centre.estimate, tilted=oracle.fixed_seeds > 1)
        search = Search.begin(centre, samples, lengths, noise, repeat)
        return self._replace(search=search, validation=validation, gain=NO_EVIDENCE)


def _probes(
    oracle: Oracle, box: Box, x: Array, lengths: Array, chosen: Array, *last: Array
) -> Sampling[Samples]:
    """Both sides of the chosen variables, random points to fill a batch, and any `last` ones."""
    if (room := oracle.room - len(last)) < 1:
        raise NoRoom
    points = box.pairs(x, np.diag(lengths)[chosen])
    spare = oracle.whole_batches(len(points) + len(last)) - len(points) - len(last)
    points = np.vstack([points, box.random_pairs(x, lengths, spare, oracle.rng)])
    points = np.vstack([points[:room], *last])
    raw = yield from oracle.sample(points, 1, Sharing(oracle.cost), on_axes=True)
    return Samples.of(points, np.median(raw, axis=1), raw.shape[1])
