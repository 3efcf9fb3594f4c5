"""The choice of the answer: models nominate points, and samples decide between them."""

import math
from typing import TYPE_CHECKING

import numpy as np

from stars._types import Array
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.restarts import TIE
from stars.solver.adaptive.sampling.noise import FAR_OUT, SIGNIFICANT
from stars.solver.adaptive.sampling.samples import PointEstimate, Samples
from stars.solver.protocol import Verdict

if TYPE_CHECKING:
    from stars.solver.adaptive.opening.estimates import RegionModel

# The noise cannot tell apart two samples that differ by up to so many standard deviations.
TIED = 3.0
# An estimate of σ counts as at most so many times what repeats show.
MOST_OF_MEASURED = 1.5
# A gain of this many standard errors is confirmed, and such a loss overrules the search.
CONFIRMED = 2.0
# The best sample's share of the final re-evaluation.
RIVAL_SHARE = 0.1
# One order of the samples among so many is no chance.
ORDERS = 100


def without_noise(nominee: PointEstimate, best: PointEstimate, keeps_ties: bool) -> PointEstimate:
    """The best sample. A fit `keeps_ties`: it stays at its first minimum if another is no lower."""
    return nominee if keeps_ties and best.gain_over(nominee)[0] < TIE * abs(nominee.f) else best


def in_global_phase(
    nominee: Array,
    samples: Samples,
    doubted: Samples,
    model: "RegionModel",
    sigma: float,
    measured: float,
) -> PointEstimate:
    """The model's point if it predicts as well as a sample would, or else the best sample.

    `samples` has a row for each point, x0 first. `measured` is σ as the repeats alone show it.
    """
    goal, sigmas, modelled = model.goal, model.sigmas, model.estimate(nominee)
    means, errors = modelled.outputs
    ceiling, noise = _ceiling(samples, sigmas, goal), min(sigma, MOST_OF_MEASURED * measured)
    resolved = (errors <= sigmas) | (goal.excess(means, FAR_OUT * errors) <= 0)
    if modelled.error <= sigma and resolved.all():
        samples = _without_false_value(samples, doubted)
        best = samples.rows(np.array([goal.best(samples.values, samples.outputs, sigmas)]))
        highest = min(best.values[0] + TIED * noise, ceiling + noise)
        if modelled.f <= highest and not modelled.violation:
            return modelled._replace(outputs=np.array([means, errors * (sigmas > 0)]))
    rows = _contenders(samples, noise, sigmas, goal)
    return as_sampled(samples, int(rows[model.least(samples.points[rows])]), model, sigma)


def _ceiling(samples: Samples, sigmas: Array, goal: Goal) -> float:
    """f(x0) if x0 probably meets the limits. A surer point is then not worth a higher value."""
    is_inside = (goal.excess(samples.outputs[0], sigmas[: goal.limited] / 2) <= 0).all()
    return float(samples.values[0]) if is_inside else math.inf


def _without_false_value(samples: Samples, doubted: Samples) -> Samples:
    """Without a doubted value that no repeat has tested, if it would double the run's gain."""
    is_doubted = np.isin(samples.times, doubted.times) & (samples.counts == 1)
    is_doubted[0] = False
    others = samples.values[~is_doubted]
    return samples.rows(~is_doubted | (samples.values >= 2 * others.min() - others[0]))


def _contenders(samples: Samples, sigma: float, sigmas: Array, goal: Goal) -> Array:
    """The rows that no other sample clearly beats, feasibility first."""
    violations = (goal.excess(samples.outputs) - SIGNIFICANT * sigmas).clip(min=0).sum(axis=1)
    is_safe = goal.unsafety(samples.outputs, sigmas) == 0
    level = samples.values[is_safe].min(initial=np.inf) + TIED * sigma
    level = min(level, _ceiling(samples, sigmas, goal) + sigma)
    return np.flatnonzero((violations == violations.min()) & (samples.values <= level))


def as_sampled(samples: Samples, row: int, model: "RegionModel", sigma: float) -> PointEstimate:
    """The model's estimates at a sampled point, except where the sample knows better."""
    x, sigmas = samples.points[row], model.sigmas
    modelled, noise = model.estimate(x), np.append(sigmas, sigma)
    estimates = np.column_stack([modelled.outputs, [modelled.f, modelled.error]])
    sampled = np.append(samples.outputs[row], samples.values[row])
    agree = np.maximum(np.abs(estimates[0] - sampled), estimates[1]) <= SIGNIFICANT * noise
    estimates = np.where(agree, estimates, [sampled, noise])
    (f, error), outputs = estimates[:, -1].tolist(), estimates[:, :-1]
    return PointEstimate(x, f, error, outputs, float(model.goal.violation(*outputs)))


# The final re-evaluation chooses between the search's point, x0 and the best sample, its rival.


def samples_for_rival(verdict: Verdict, count: int) -> int:
    """Of `count` fresh ones. It gets them whatever the search estimates, which may be far off."""
    if (rival := verdict.rival) is None or not rival.is_safe or count < 2:
        return 0
    return math.ceil(RIVAL_SHARE * count)


def are_all_below(here: Array, there: Array) -> bool:
    """Whether these samples lie below all of those, beyond chance. That holds whatever σ is."""
    here, there = here[np.isfinite(here)], there[np.isfinite(there)]
    orders = math.comb(here.size + there.size, here.size)
    return orders >= ORDERS and bool(here.max() < there.min())


def beats_start(gain: float, stderr: float, verdict: Verdict) -> bool:
    """The search's evidence counts too, but never overrules what the fresh samples confirm."""
    if math.isnan(stderr) or not verdict.start_is_feasible:
        return True
    weight = min(stderr / verdict.gain_stderr, 1e100) ** 2 if verdict.gain_stderr else 1
    return gain + min(max(weight * verdict.gain, -CONFIRMED * stderr), CONFIRMED * stderr) > 0


def yields_to_rival(
    verdict: Verdict, fresh: Array, at_rival: Array, is_start: bool = False
) -> bool:
    """For a feasible point with these good samples, and the rival with those."""
    assert verdict.rival is not None
    claimed = verdict.rival.fun
    sigma = _sigma(verdict, fresh, np.append(at_rival, claimed))
    if not at_rival.size:
        # Its one sample may be an outlier, so it counts only as far as the search can explain it.
        lead = fresh.min() - max(claimed, verdict.fun - verdict.noise)
        return fresh.size > 1 and bool(lead > FAR_OUT * sigma > 0)
    # Medians, since one outlier on either side must not decide.
    level = float(np.sort(fresh)[(fresh.size - 1) // 2])
    lead = level - float(np.sort(at_rival)[at_rival.size // 2])
    # No model speaks for x0, so less evidence overturns it.
    errors = 1 if is_start else CONFIRMED if fresh.size == 1 else SIGNIFICANT
    return lead > max((level - claimed) / 2, errors * sigma)


def _sigma(verdict: Verdict, *groups: Array) -> float:
    """The search's σ may be from a higher level of f, so these repeats of points bound it."""
    values, repeats = np.concatenate(groups), sum(max(group.size - 1, 0) for group in groups)
    if not repeats:
        return verdict.noise
    if np.unique(values).size < values.size:
        # Ties say nothing of σ, but it is no larger than the differences that repeats have shown.
        return min(verdict.noise, verdict.jump or math.inf)
    squares = sum(group.size * group.var() for group in groups if group.size)
    return min(verdict.noise, MOST_OF_MEASURED * math.sqrt(squares / repeats))
