"""Steps 1 and 2: the noise at x0, and the distance at which f changes."""

import math
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.fixed_seeds import NEAR, first_count
from stars.solver.adaptive.regression.centre import ALLOWED_RISE, Centre
from stars.solver.adaptive.regression.search import MOST_SAMPLES
from stars.solver.adaptive.sampling.noise import AMPLE, CONTRADICTION, FAR_OUT, SIGNIFICANT, Noise
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.samples import BAD, Samples
from stars.solver.adaptive.sampling.seeds import Sharing
from stars.solver.protocol import Sampling, lowest_mean

# The search for f's scale needs so many values to be left, and tries up to so many decades.
LEAST_ROOM, DECADES = 200, 4
# A random direction holds about 1/n of the gain, so many variables get more tries.
VARIABLES_PER_ATTEMPT = 20


class Start(NamedTuple):
    """What is known before the first search."""

    centre: Centre
    noise: Noise
    has_outliers: bool
    samples: Samples
    has_known: bool = False


def at_x0(oracle: Oracle, box: Box, may_fix_seeds: bool) -> Sampling[Start | None]:
    """The value and the noise there. None if all samples are bad."""
    errors = np.empty(0)
    if oracle.seeded:
        raw, others = yield from _on_two_seeds(oracle, box)
        oracle.fix_seeds(first_count(oracle, raw) if may_fix_seeds else 0)
        values, errors = raw[0, :1], oracle.interactions(raw[1:] if oracle.seeded else raw[:0])
        samples = Samples.of(others, raw[1:, 0])
        if oracle.cost > 1:
            values = (
                (yield from oracle.sample(box.x0[None])).mean(axis=1) if oracle.room else values
            )
            samples = samples.rows(np.empty(0, int))
    else:
        values, samples = yield from _repeated(oracle, box)
    if values.min() >= BAD:
        return None
    outliers, values = bool(values.max() >= BAD), np.sort(values[values < BAD])
    gaps = np.diff(values)
    if gaps.size == 2 and gaps.max() > CONTRADICTION**3 * gaps.min() > 0:
        outliers, values = True, values[:2] if gaps[0] < gaps[1] else values[1:]
    f = float(values[0] + (values - values[0]).mean())
    if errors.size:
        noise = Noise().after_repeats(np.full(errors.size, f), errors, f)
    else:
        noise = Noise().after_twins(values, f, f)
    centre = Centre(box.x0, f, noise.sigma / math.sqrt(values.size), float(values[-1]), f)
    return Start(centre, noise, outliers, samples)


def _repeated(oracle: Oracle, box: Box) -> Sampling[tuple[Array, Samples]]:
    """Two samples, and a third if they differ. Random points fill a batch."""
    x0, spare = box.x0, min(oracle.whole_batches(3), oracle.room) - 3
    others = box.random_pairs(x0, box.first, spare, oracle.rng)
    if oracle.whole_batches(1) > 1:
        raw = yield from oracle.sample_x0(np.vstack([x0, x0, x0, others]), oracle.cost)
        return raw[:3, 0], Samples.of(others, raw[3:, 0])
    values = (yield from oracle.sample_x0(x0[None], max(2, oracle.cost)))[0]
    if values.size == 2 and values[0] != values[1] and oracle.room:
        values = np.append(values, (yield from oracle.sample_x0(x0[None], 1)))
    return values, Samples.of(others, np.empty(0))


def _on_two_seeds(oracle: Oracle, box: Box) -> Sampling[tuple[Array, Array]]:
    """The noise that a shared seed leaves shows only between points: x0, a near one, and probes."""
    x0, replicates = box.x0, max(2, oracle.cost)
    probes = box.random_pairs(x0, box.first, oracle.whole_batches(4, replicates) - 2, oracle.rng)
    points = np.vstack([x0, x0 + NEAR * (probes[0] - x0), probes])
    points = points[: max(oracle.account.left // replicates, 1)]
    return (yield from oracle.sample_x0(points, replicates)), points[1:]


def with_known(oracle: Oracle, start: Start, known: Samples) -> Sampling[Start]:
    """Begin at the best of some earlier samples, unless a fresh one there is worse than x0."""
    x, sigma = lowest_mean(known.points, known.values), start.noise.sigma
    f = float(np.median((yield from oracle.sample(x[None], 1, Sharing(keep=1)))))
    if f < start.centre.f + ALLOWED_RISE * sigma:
        start = start._replace(centre=Centre(x, f, sigma, f))
    if oracle.account.seeds is not None and oracle.account.seeds.help:
        # They were taken on other seeds.
        return start
    best = known.rows(np.argsort(-known.values)[-MOST_SAMPLES:])
    values = (best.values / (oracle.account.unit or 1.0)).clip(-BAD, BAD)
    return start._replace(samples=Samples.of(best.points, values), has_known=True)


def at_the_scale_of_f(oracle: Oracle, box: Box, start: Start) -> Sampling[Box]:
    """c in (3): first steps lengthen until f notices, and shorten if they overshoot a peak."""
    options = oracle.options
    given = options.initial_radius is not None or options.fd_step != "auto"
    if given or not start.noise.sigma or oracle.room < max(LEAST_ROOM, 10 * options.batch_size):
        return box
    probes = _ScaleProbes(oracle, box, start)
    found = yield from probes.heights(1)
    # Beyond a peak, f is higher by about the same in all directions, and so it is further in.
    if found.min() > max(SIGNIFICANT, found.mean() / 2):
        return (yield from probes.shortened(found.min()))
    return (yield from probes.lengthened(found))


class _ScaleProbes:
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
        points = self.box.pairs(self.centre.x, scale * self.box.first * self._signs)
        raw = yield from self.oracle.sample(points, 1, Sharing(keep=1))
        return (np.median(raw, axis=1) - self.centre.f) / self.sigma

    def shortened(self, plateau: float) -> Sampling[Box]:
        for thirds in range(DECADES + 2):
            if (yield from self.heights(3.0 ** -(thirds + 1))).min() < plateau / 2:
                scale = math.sqrt(self.centre.x.size) / 2 / 3**thirds
                return self.box.scaled(min(1, scale) if thirds else 1)
        return self.box

    def lengthened(self, found: Array) -> Sampling[Box]:
        box = self.box
        for decade in range(1, DECADES + 1):
            shorter = np.abs(found).mean()
            if shorter > AMPLE or (10.0 ** (decade - 1) * box.first > box.widths).all():
                break
            found = yield from self.heights(10.0**decade)
            if (effect := np.abs(found).mean()) > max(FAR_OUT, 3 * shorter):
                # Between the two lengths, where the effect would be 10σ.
                scale = 10 ** (decade - 1 + 1 / max(math.log10(effect), 1))
                far = scale > AMPLE and found.max() <= BAD / self.sigma / 2
                return box.scaled(scale) if far and (yield from self._falls(found, decade)) else box
        return box

    def _falls(self, found: Array, decade: int) -> Sampling[bool]:
        """A rise may be noise or a bowl around the centre. Only a fall shows a distant minimum."""
        for attempt in range(1 + self.centre.x.size // VARIABLES_PER_ATTEMPT):
            if attempt:
                self._turn()
                found = yield from self.heights(10.0**decade)
            if found.min() > -SIGNIFICANT:
                found = yield from self.heights(10.0**decade * _parabolas_minima(found))
            if found.min() < -SIGNIFICANT:
                return True
        return False


def _parabolas_minima(heights: Array) -> Array:
    """For each opposite pair, how far its parabola's minimum is, as a share of the way there."""
    ahead, behind = heights.reshape(-1, 2).T
    shares = np.abs(ahead - behind) / 2 / np.maximum(ahead + behind, 1)
    return shares.clip(1e-3, 1)[:, None]
