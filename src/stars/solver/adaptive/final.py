"""The answer, and the evidence for it."""

import math
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive.noise import SIGNIFICANT, Noise
from stars.solver.adaptive.samples import BAD, Estimate, Sampler
from stars.solver.protocol import Sampling

# The share of the budget that the estimate gets, and its least and greatest number of samples.
SHARE, FEWEST, MOST = 1 / 40, 2, 100
# A gain of this many standard errors needs no new look at x0, and one of that many is evidence.
OBVIOUS, EVIDENT = 5.0, 2.0
# What the search knows of the noise counts as this many samples.
NOISE_WEIGHT = 4
# Values this many median deviations out are failures of the simulator, not part of its mean.
GROSS = 1e4


class Answer(NamedTuple):
    estimate: Estimate
    origin: Estimate
    improved: bool


def so_far(found: Estimate, origin: Estimate) -> Answer:
    gain, error = found.gain_over(origin)
    return Answer(found, origin, bool(gain > EVIDENT * error))


def cost(budget: int, obvious: bool) -> int:
    return min(max(int(SHARE * budget), FEWEST), MOST) * (1 if obvious else 2)


def is_obvious(found: Estimate, start: Estimate, noise: Noise) -> bool:
    # The start's own error comes from very few samples.
    return start.f - found.f > OBVIOUS * max(found.gain_over(start)[1], noise.sigma / 2)


def unflattered(gain: float, error: float, n: int) -> tuple[float, float]:
    """The search went where its own samples look best, so they overstate its gain."""
    return gain - error * math.sqrt(n) / 2, error


def choose(
    sample: Sampler,
    found: Estimate,
    start: Estimate,
    best: Estimate,
    noise: Noise,
    modelled: tuple[float, float],
    count: int,
) -> Sampling[Answer]:
    """Spend `count` fresh samples on the search's point, and on x0 if the gain is in doubt.

    `best` is the lowest sample so far, and `modelled` the search's own gain over x0 with its error.
    """
    if not count:
        return _better(found, start, found.gain_over(start))
    if not noise.seen and (best.f < found.f or not noise.quantum):
        # No noise so far: the best sample is the answer, if it repeats.
        values = (yield from sample(best.x[None], max(1, count // 2) if noise.quantum else count))[
            0
        ]
        if (values == best.f).all() and (values.size > 1 or not noise.quantum):
            if count > values.size:
                yield from sample(best.x[None], count - values.size)
            best = _estimate(best.x, values, noise) if noise.quantum else best
            return Answer(best, start, True) if best.f < start.f else Answer(start, start, False)
        if count == values.size:
            mean = _estimate(best.x, np.append(values, best.f), noise)
            return _better(mean, start, mean.gain_over(start))
        count -= values.size
    if np.array_equal(found.x, start.x) or is_obvious(found, start, noise) or count < 4:
        fresh = _estimate(found.x, (yield from sample(found.x[None], count))[0], noise)
        return _better(fresh, start, _pooled(fresh.gain_over(start), modelled))
    values = yield from sample(np.array([found.x, start.x]), count // 2)
    if count % 2:
        values = np.column_stack([values, [(yield from sample(found.x[None], 1))[0, 0], BAD]])
    fresh, again = _estimate(found.x, values[0], noise), _estimate(start.x, values[1], noise)
    gain, error = fresh.gain_over(again)
    # With common seeds the differences vary less than the values.
    differences = (values[1] - values[0])[(values < BAD).all(axis=0)]
    if differences.size > 4:
        error = min(error, _estimate(found.x, differences, Noise()).error)
    return _better(fresh, again if again.f < BAD else start, _pooled((gain, error), modelled))


def _better(found: Estimate, start: Estimate, evidence: tuple[float, float]) -> Answer:
    if np.array_equal(found.x, start.x) and found.f < BAD:
        return Answer(found, found, False)
    if evidence[0] > EVIDENT * evidence[1] and found.f < BAD:
        return Answer(found, start, True)
    return Answer(start, start, False)


def _pooled(fresh: tuple[float, float], modelled: tuple[float, float]) -> tuple[float, float]:
    """Two estimates as one, unless the fresh one refutes the model's."""
    (gain, error), (other, other_error) = fresh, modelled
    refuted = other - gain >= SIGNIFICANT * math.hypot(error, other_error)
    if refuted or not (error > 0 and other > 0 and 0 < other_error < math.inf):
        return fresh
    share = 1 / (1 + (other_error / error) ** 2)
    return gain + share * (other - gain), error * math.sqrt(1 - share)


def _estimate(x: Array, values: Array, noise: Noise) -> Estimate:
    values = values[values < BAD]
    if not values.size:
        return Estimate(x, BAD, BAD)
    middle = np.sort(values)[(values.size - 1) // 2]
    gaps = values - middle
    typical = max(float(np.sort(np.abs(gaps))[values.size // 2]), noise.sigma)
    gaps = gaps[np.abs(gaps) <= GROSS * typical] if typical else gaps
    count, mean = gaps.size, float(gaps.mean())
    squares = float(((gaps - mean) ** 2).sum())
    if not squares and count > 2 and not (noise.quantum or noise.seen):
        return Estimate(x, float(middle), 0.0)
    weight = NOISE_WEIGHT if noise.sigma and not noise.quantum else 0
    # Among discrete values, a rare one may be missing: allow for two.
    squares += weight * noise.sigma**2 + 2 * noise.quantum**2
    # Few samples give a variance that is often too low, as Student's t would allow for.
    variance = squares / max(count - 1 + weight, 1) * (1 + 2 / count)
    return Estimate(x, float(middle + mean), math.sqrt(variance / count))
