"""The first samples: the noise at x0, and each variable's scale."""

import math
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.centre import ALLOWED_RISE, Centre
from stars.solver.adaptive.noise import CONTRADICTION, SIGNIFICANT, Noise
from stars.solver.adaptive.oracle import NoRoom, Oracle
from stars.solver.adaptive.samples import BAD, Samples
from stars.solver.adaptive.search import MOST_SAMPLES, Search
from stars.solver.adaptive.second_look import SecondLook
from stars.solver.protocol import Sampling, lowest_mean

# A variable gets a longer step while it changes f by less than this share of what others do,
# or by less than this many standard deviations.
NEGLIGIBLE, UNHEARD = 0.03, 6.0
LENGTHENING = 10


class Beginning(NamedTuple):
    """What is known before the first search."""

    centre: Centre
    noise: Noise
    look: SecondLook
    samples: Samples


def at_x0(oracle: Oracle, box: Box) -> Sampling[Beginning | None]:
    """Two samples, and a third if they differ. None if all are bad."""
    x0, shared = box.x0, oracle.meter.scenarios is not None
    repeats = 2 if oracle.least == 1 or shared else 3
    spare = min(oracle.least, oracle.room) - repeats
    offsets = _random_offsets(box.first, (spare + 1) // 2, oracle.rng)
    others = box.pairs(x0, offsets)[: max(spare, 0)]
    if len(others) or shared:
        raw = yield from oracle.sample_as_given(np.vstack([*[x0] * repeats, others]), 1, at_x0=True)
        values, samples = raw[:repeats, 0], Samples.of(others, raw[repeats:, 0])
    else:
        values = (yield from oracle.sample_as_given(x0[None], repeats, at_x0=True))[0]
        if values.size == 2 and values[0] != values[1] and oracle.meter.left:
            third = yield from oracle.sample_as_given(x0[None], 1, at_x0=True)
            values = np.append(values, third)
        samples = Samples.of(others, np.empty(0))
    if values.min() >= BAD:
        return None
    outliers, values = bool(values.max() >= BAD), np.sort(values[values < BAD])
    gaps = np.diff(values)
    if gaps.size == 2 and gaps.max() > CONTRADICTION**3 * gaps.min() > 0:
        outliers, values = True, values[:2] if gaps[0] < gaps[1] else values[1:]
    f = float(values[0] + (values - values[0]).mean())
    noise = Noise().after_twins(values, f, f)
    centre = Centre(x0, f, noise.sigma / math.sqrt(values.size), float(values[-1]), f)
    return Beginning(centre, noise, SecondLook(outliers=outliers), samples)


def with_known(oracle: Oracle, beginning: Beginning, known: Samples) -> Sampling[Beginning]:
    """Start at the best of some earlier samples, unless a fresh one there is worse than x0."""
    x, sigma = lowest_mean(known.points, known.values), beginning.noise.sigma
    f = float(np.median((yield from oracle.sample_as_given(x[None], 1))))
    if f < beginning.centre.f + ALLOWED_RISE * sigma:
        beginning = beginning._replace(centre=Centre(x, f, sigma, f))
    if oracle.meter.scenarios is not None:
        # They were taken on other seeds.
        return beginning
    best = known.rows(np.argsort(-known.values)[-MOST_SAMPLES:])
    values = (best.values / (oracle.meter.unit or 1.0)).clip(-BAD, BAD)
    return beginning._replace(samples=Samples.of(best.points, values))


def first_search(
    oracle: Oracle, box: Box, lengths: Array, beginning: Beginning
) -> Sampling[Search]:
    """Probe each variable, with ever longer steps until f notices."""
    centre, noise, look, samples = beginning
    x, samples = centre.x, samples.joined(Samples.of(centre.x[None], np.array([centre.f]), 2))
    unnoticed, effects = np.ones(x.size, dtype=bool), np.zeros(x.size)
    if oracle.room < 1:
        raise NoRoom
    while unnoticed.any():
        new = yield from _probes(oracle, box, x, lengths, unnoticed, with_centre=False)
        times = new.times + oracle.meter.spent - new.counts.sum()
        samples = samples.joined(new._replace(times=times))
        if oracle.room < 4 * x.size:
            break
        heights = np.abs(new.values[: 2 * unnoticed.sum()] - centre.f)
        earlier = effects.copy()
        effects[unnoticed] = heights.reshape(-1, 2).max(axis=1)
        usual = np.sort(effects)[3 * x.size // 4 if effects.max() < BAD / 2 else 0]
        # σ is known only roughly, and a variable that is wrongly left tiny stays so.
        unheard = (
            UNHEARD * noise.sigma * np.where(2 * LENGTHENING * lengths < box.longest, UNHEARD, 1)
        )
        # What a shorter step showed was noise at worst, and a true effect grows with the step.
        unheard = np.maximum(unheard, SIGNIFICANT * earlier)
        unnoticed &= effects <= np.maximum(unheard, NEGLIGIBLE * usual)
        unnoticed &= 3 * lengths < box.longest
        lengths = np.where(unnoticed, np.minimum(LENGTHENING * lengths, box.longest), lengths)
    return Search.begin(centre, samples, lengths, noise, look)


def search_around(
    oracle: Oracle, box: Box, x: Array, lengths: Array, last: Search
) -> Sampling[Search | None]:
    """A new search, which keeps only what the last one knew of the noise. None if x is bad."""
    if oracle.room < 2 * x.size + 1:
        raise NoRoom
    every = np.ones(x.size, dtype=bool)
    samples = yield from _probes(oracle, box, x, lengths, every, with_centre=True)
    if (f := float(samples.values[-1])) >= BAD:
        return None
    look = SecondLook(checks=last.look.checks, outliers=last.look.outliers)
    return Search.begin(Centre(x, f, last.noise.sigma, f), samples, lengths, last.noise, look)


def _probes(
    oracle: Oracle, box: Box, x: Array, lengths: Array, chosen: Array, with_centre: bool
) -> Sampling[Samples]:
    """Both sides of the chosen variables, and random points to fill a batch."""
    spare = (oracle.least + 1) // 2 - int(chosen.sum())
    offsets = np.vstack([np.diag(lengths)[chosen], _random_offsets(lengths, spare, oracle.rng)])
    points = np.vstack([box.pairs(x, offsets)[: oracle.room - with_centre], *[x] * with_centre])
    raw = yield from oracle.sample(points, on_axes=True)
    return Samples.of(points, np.median(raw, axis=1), raw.shape[1])


def _random_offsets(lengths: Array, count: int, rng: np.random.Generator) -> Array:
    offsets = rng.standard_normal((max(count, 0), lengths.size))
    return lengths * offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
