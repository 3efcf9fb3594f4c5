"""Steps 1 and 2: the noise at x0, and the distance at which f changes."""

import math
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.fixed_seeds import first_count
from stars.solver.adaptive.global_phase.narrowing import first_points
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.outputs import good_means
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.protocol import Sampling, lowest_mean


class Start(NamedTuple):
    """What is known before the first search."""

    centre: Centre
    noise: Noise
    has_outliers: bool
    samples: Samples
    has_known: bool = False

    def with_known(self, known: Samples | None) -> "Start":
        if known is None or not known.values.size:
            return self
        return self._replace(samples=known.joined(self.samples), has_known=True)


def at_x0(oracle: Oracle, box: Box, may_fix_seeds: bool, is_global: bool) -> Sampling[Start | None]:
    """The value and the noise there. None if all samples are bad."""
    errors = np.empty(0)
    if oracle.seeded:
        points = _around_x0(oracle, box)
        raw = yield from oracle.sample_x0(points, max(2, oracle.cost))
        samples, values = oracle.record(points, raw[:, 0]), raw[0, :1]
        if values[0] >= BAD and oracle.remaining < raw.size:
            # Another try would not fit the budget, so the second seed stands in.
            values = raw[0].min(keepdims=True)
        outputs, samples = samples.outputs[0], samples.after(1)
        # On a lattice no point is near enough to show that a seed fixes a smooth function.
        fixes = may_fix_seeds and not oracle.domain.is_lattice
        oracle.fix_seeds(first_count(oracle, raw) if fixes else 0)
        errors = oracle.interactions(raw[1:] if oracle.seeded else raw[:0])
        if oracle.cost > 1:
            values = (
                (yield from oracle.sample(box.x0[None])).mean(axis=1)
                if oracle.remaining
                else values
            )
            samples = samples.rows(np.empty(0, int))
    else:
        values, outputs, samples = yield from _repeated(oracle, box, is_global)
    if values.min() >= BAD or np.isnan(outputs).any():
        return None
    outliers, values = bool(values.max() >= BAD), np.sort(values[values < BAD])
    gaps = np.diff(values)
    if gaps.size == 2 and gaps.max() > tuning.CONTRADICTION**3 * gaps.min() > 0:
        outliers, values = True, values[:2] if gaps[0] < gaps[1] else values[1:]
    f = float(values[0] + (values - values[0]).mean())
    if errors.size:
        noise = Noise().after_repeats(np.full(errors.size, f), errors, f)
    else:
        noise = Noise().after_replicates(values, f, f)
    centre = Centre(box.x0, f, noise.sigma / math.sqrt(values.size), float(values[-1]), f)
    centre = centre.with_outputs(np.array([outputs, oracle.sigmas / math.sqrt(2)]), oracle.goal)
    return Start(centre, noise, outliers, samples)


def _repeated(oracle: Oracle, box: Box, is_global: bool) -> Sampling[tuple[Array, Array, Samples]]:
    """Two samples, and a third if they differ, with their outputs. Random points fill a batch."""
    x0, spare = box.x0, min(oracle.whole_batches(3), oracle.remaining) - 3
    others = (
        first_points(box, spare, oracle.rng)
        if is_global
        else box.random_pairs(x0, box.first, spare, oracle.rng)
    )
    others = oracle.allowed(others, x0, box.first)
    if oracle.whole_batches(1) > 1:
        raw = yield from oracle.sample_x0(points := np.vstack([x0, x0, x0, others]), oracle.cost)
        samples = oracle.record(points, raw[:, 0])
        outputs = good_means(samples.outputs[None, :3])[0]
        return raw[:3, 0], outputs, samples.after(3)
    values = (yield from oracle.sample_x0(x0[None], max(2, oracle.cost)))[0]
    samples = oracle.record(x0[None], values[:1])
    # Many residuals show their noise in one repeat, and the global surrogate finds it by itself.
    needs_third = values.size == 2 and not (is_global or oracle.goal.squares)
    if needs_third and values[0] != values[1] and oracle.remaining:
        values = np.append(values, (yield from oracle.sample_x0(x0[None], 1)))
    return values, samples.outputs[0], samples.after(1)


def _around_x0(oracle: Oracle, box: Box) -> Array:
    """x0, a point very near it and some further out. A seed's noise shows only between points."""
    x0, replicates = box.x0, max(2, oracle.cost)
    sampler = box.random_pairs(x0, box.first, oracle.whole_batches(4, replicates) - 2, oracle.rng)
    sampler = oracle.allowed(
        np.vstack([x0 + tuning.SEED_TEST_DISTANCE * (sampler[0] - x0), sampler]), x0, box.first
    )
    return np.vstack([x0, sampler])[: max(oracle.sampler_state.left // replicates, 1)]


def best_known(oracle: Oracle, known: Samples) -> PointEstimate | None:
    """Of the samples inside the domain, feasibility first."""
    known = known.rows(oracle.domain.holds(known.points))
    if not known.values.size:
        return None
    violations = oracle.goal.violation(known.outputs)
    known = known.rows(violations == violations.min())
    x = lowest_mean(known.points, known.values)
    f = float(known.values[(known.points == x).all(axis=1)].mean())
    return PointEstimate(x, f, 0.0, violation=float(violations.min()))


def moved_to(x: Array, oracle: Oracle, start: Start) -> Sampling[Start]:
    """Begin there, unless a fresh sample is worse than the centre."""
    f = float(np.median((yield from oracle.sample(x[None], 1, Sharing(keep=1)))))
    [outputs], sigma = oracle.record(x[None], np.array([f])).outputs, start.noise.sigma
    there = Centre(x, f, sigma, f).with_outputs(np.array([outputs, oracle.sigmas]), oracle.goal)
    better = there.estimate.gain_over(start.centre.estimate)[0] > -tuning.ALLOWED_INCREASE * sigma
    return start._replace(centre=there) if better and f < BAD else start


def usable(oracle: Oracle, known: Samples, most: int = tuning.MOST_SAMPLES) -> Samples:
    """The lowest ones, unless they were taken on other seeds whose offsets matter."""
    seeds = oracle.sampler_state.seeds
    return known.rows(np.argsort(-known.values)[-most:][: 0 if seeds and seeds.help else None])


def at_the_scale_of_f(oracle: Oracle, box: Box, start: Start) -> Sampling[Box]:
    """Find c in (3). The first steps lengthen until f notices, and shorten beyond a peak."""
    options = oracle.options
    given = options.initial_radius is not None or options.fd_step != "auto"
    if (
        given
        or not start.noise.sigma
        or oracle.remaining < max(tuning.SCALE_SEARCH_BUDGET, 10 * options.batch_size)
    ):
        return box
    sampler = _ScaleSampler(oracle, box, start)
    found = yield from sampler.heights(1)
    # Beyond a peak, f is higher by about the same in all directions, and so it is further in.
    if found.min() > max(tuning.SIGNIFICANT, found.mean() / 2):
        return (yield from sampler.shortened(found.min()))
    return (yield from sampler.lengthened(found))


class _ScaleSampler:
    """Opposite pairs that move every variable by some multiple of its first step."""

    def __init__(self, oracle: Oracle, box: Box, start: Start) -> None:
        self.oracle, self.box, self.centre, self.sigma = (
            oracle,
            box,
            start.centre,
            start.noise.sigma,
        )
        self._turn()

    def _turn(self) -> None:
        shape = self.oracle.whole_batches(4) // 2, self.centre.x.size
        self._signs = self.oracle.rng.choice([-1.0, 1.0], shape)

    def heights(self, scale: Array | float) -> Sampling[Array]:
        """Above the centre, in standard deviations."""
        oracle, x, first = self.oracle, self.centre.x, self.box.first
        points = oracle.allowed(self.box.pairs(x, scale * first * self._signs), x, first)
        values = np.median((yield from oracle.sample(points, 1, Sharing(keep=1))), axis=1)
        heights = (values - self.centre.f) / self.sigma
        # Beyond the limits a fall shows no minimum.
        beyond = (
            oracle.goal.violation(oracle.record(points, values).outputs) > self.centre.violation
        )
        return np.where(beyond, np.abs(heights), heights)

    def shortened(self, plateau: float) -> Sampling[Box]:
        for thirds in range(tuning.SCALE_SEARCH_DECADES + 2):
            if (yield from self.heights(3.0 ** -(thirds + 1))).min() < plateau / 2:
                scale = math.sqrt(self.centre.x.size) / 2 / 3**thirds
                return self.box.scaled(min(1, scale) if thirds else 1)
        return self.box

    def lengthened(self, found: Array) -> Sampling[Box]:
        box = self.box
        if np.abs(found).mean() > tuning.AMPLE:
            return box
        decades = [
            d
            for d in range(tuning.SCALE_SEARCH_DECADES)
            if not (10.0**d * box.first > box.widths).all()
        ]
        for decade in range(1, len(decades) + 1):
            shorter = np.abs(found).mean()
            found = yield from self.heights(10.0**decade)
            effect = np.abs(found).mean()
            is_straight = abs(found.mean()) < effect / 3 and decade < len(decades)
            if effect > max(tuning.FAR_OUT, 3 * shorter) and not is_straight:
                # Between the two lengths, where the effect would be 10σ.
                scale = 10 ** (decade - 1 + 1 / max(math.log10(effect), 1))
                far = scale > tuning.AMPLE and found.max() <= BAD / self.sigma / 2
                return box.scaled(scale) if far and (yield from self._falls(found, decade)) else box
            if effect > tuning.AMPLE and effect < 3 * shorter:
                break
        return box

    def _falls(self, found: Array, decade: int) -> Sampling[bool]:
        """Whether f falls anywhere at this distance. An increase may be just a bowl."""
        for attempt in range(1 + self.centre.x.size // tuning.VARIABLES_PER_ATTEMPT):
            if attempt:
                self._turn()
                found = yield from self.heights(10.0**decade)
            if found.min() > -tuning.SIGNIFICANT:
                found = yield from self.heights(10.0**decade * _parabolas_minima(found))
            if found.min() < -tuning.SIGNIFICANT:
                return True
        return False


def _parabolas_minima(heights: Array) -> Array:
    """For each opposite pair, how far its parabola's minimum is, as a fraction of the way there."""
    ahead, behind = heights.reshape(-1, 2).T
    fractions = np.abs(ahead - behind) / 2 / np.maximum(ahead + behind, 1)
    return fractions.clip(1e-3, 1)[:, None]
