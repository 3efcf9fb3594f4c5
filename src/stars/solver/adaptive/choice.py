"""The choice of the answer: models nominate points, and samples decide between them."""

import math

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.global_phase.surrogate import RegionSurrogate
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples
from stars.solver.protocol import SearchEstimate


def without_noise(nominee: PointEstimate, best: PointEstimate, keeps_ties: bool) -> PointEstimate:
    """The best sample. A fit `keeps_ties`: it stays at its first minimum if another is no lower."""
    return (
        nominee
        if keeps_ties and best.gain_over(nominee)[0] < tuning.TIED_MINIMA * abs(nominee.f)
        else best
    )


def in_global_phase(
    nominee: Array,
    samples: Samples,
    outlying: Samples,
    model: RegionSurrogate,
    sigma: float,
    measured: float,
) -> PointEstimate:
    """The model's point if it predicts as well as a sample would, or else the best sample.

    `samples` has a row for each point, x0 first. `measured` is σ as the repeats alone show it.
    """
    goal, sigmas, modelled = model.goal, model.sigmas, model.estimate(nominee)
    means, errors = modelled.outputs
    ceiling, noise = _ceiling(samples, sigmas, goal), min(sigma, tuning.MOST_OF_MEASURED * measured)
    resolved = (errors <= sigmas) | (goal.excess(means, tuning.FAR_OUT * errors) <= 0)
    if modelled.error <= min(sigma, tuning.SIGNIFICANT * measured) and resolved.all():
        samples = _without_false_value(samples, outlying)
        best = goal.best(samples.values, samples.outputs, sigmas)
        highest = min(_tied_with(best, samples, noise), ceiling + noise)
        if modelled.f <= highest and not modelled.violation:
            return modelled._replace(outputs=np.array([means, errors * (sigmas > 0)]))
    rows = _contenders(samples, noise, sigmas, goal)
    return as_sampled(samples, int(rows[model.least(samples.points[rows])]), model, sigma)


def _tied_with(best: int, samples: Samples, sigma: float) -> float:
    """The highest value that the noise cannot tell from this row's.

    The least of m similar samples lies about √(2 ln m) standard errors below their level.
    """
    level = samples.values[best]
    similar = np.count_nonzero(np.abs(samples.values - level) <= tuning.TIED_SAMPLES * sigma)
    luck = math.sqrt(2 * math.log(similar) / samples.counts[best])
    return float(level + min(1 + luck, tuning.TIED_SAMPLES) * sigma)


def _ceiling(samples: Samples, sigmas: Array, goal: Goal) -> float:
    """f(x0) if x0 probably meets the limits. A surer point is then not worth a higher value."""
    is_inside = (goal.excess(samples.outputs[0], sigmas[: goal.limited] / 2) <= 0).all()
    return float(samples.values[0]) if is_inside else math.inf


def _without_false_value(samples: Samples, outlying: Samples) -> Samples:
    """Drop an outlying value that no repeat has tested, if it would double the run's gain."""
    is_outlying = np.isin(samples.times, outlying.times) & (samples.counts == 1)
    is_outlying[0] = False
    others = samples.values[~is_outlying]
    return samples.rows(~is_outlying | (samples.values >= 2 * others.min() - others[0]))


def _contenders(samples: Samples, sigma: float, sigmas: Array, goal: Goal) -> Array:
    """The rows that no other sample clearly beats, feasibility first."""
    violations = (
        (goal.excess(samples.outputs) - tuning.SIGNIFICANT * sigmas).clip(min=0).sum(axis=1)
    )
    best = goal.best(samples.values, samples.outputs, sigmas)
    is_safe = goal.unsafety(samples.outputs[best], sigmas) == 0
    level = _tied_with(best, samples, sigma) if is_safe else math.inf
    level = min(level, _ceiling(samples, sigmas, goal) + sigma)
    return np.flatnonzero((violations == violations.min()) & (samples.values <= level))


def as_sampled(samples: Samples, row: int, model: RegionSurrogate, sigma: float) -> PointEstimate:
    """The model's estimates at a sampled point, except where the sample knows better."""
    x, sigmas = samples.points[row], model.sigmas
    modelled, noise = model.estimate(x), np.append(sigmas, sigma)
    estimates = np.column_stack([modelled.outputs, [modelled.f, modelled.error]])
    sampled = np.append(samples.outputs[row], samples.values[row])
    agree = np.maximum(np.abs(estimates[0] - sampled), estimates[1]) <= tuning.SIGNIFICANT * noise
    estimates = np.where(agree, estimates, [sampled, noise])
    (f, error), outputs = estimates[:, -1].tolist(), estimates[:, :-1]
    if sigma and samples.counts[row] == 1 and not agree[-1]:
        # The repeats were elsewhere, so the model may be right that there is more noise here.
        error = max(error, min(abs(modelled.f - f), model.sigma))
    return PointEstimate(x, f, error, outputs, float(model.goal.violation(*outputs)))


# The final re-evaluation chooses between the search's point, x0 and the best sample.


def near_limits(
    found: PointEstimate,
    origin: PointEstimate,
    safe: PointEstimate,
    bolder: PointEstimate | None,
    sigma: float,
    goal: Goal,
    sigmas: Array,
) -> PointEstimate:
    """The point to test against the incumbent: the best safe sample, unless a far lower one is
    probably inside the limits, or x0 is far lower and not clearly outside them.
    """
    lowest = found.f if safe.violation else min(safe.f, found.f)
    tied = tuning.TIED_SAMPLES * sigma
    at_start, margins = goal.excess(origin.outputs[0]), tuning.SIGNIFICANT * sigmas
    if bolder is not None:
        # A lead counts beyond what a safe margin would cost, at the rate at which the run has
        # traded slack for f so far.
        used = np.abs(found.outputs[0] - origin.outputs[0])[: goal.limited]
        lacking = margins * (goal.excess(bolder.outputs[0], margins) > 0)
        cost = abs(origin.f - found.f) * min((lacking / (used + 1 / BAD)).max(), 0.5)
        # The rival also replaces an incumbent that misses its limits, so it must not be far higher.
        is_safe_poor = safe.violation or safe.f - bolder.f > 2 * max(cost, tied)
        if is_safe_poor or bolder.f < lowest - cost:
            return bolder
    is_undecided = (at_start < sigmas).all() and (at_start > -sigmas).any()
    is_lower = origin.f < lowest - tied
    return origin._replace(violation=0.0) if is_undecided and is_lower else safe


def samples_for_best(search: SearchEstimate, count: int) -> int:
    """How many of the `count` final samples go to the best sampled point."""
    if (best_sample := search.best_sample) is None or not best_sample.is_safe or count < 2:
        return 0
    return math.ceil(tuning.BEST_SAMPLE_FRACTION * count)


def are_all_below(here: Array, there: Array) -> bool:
    """Whether these samples lie below all of those, beyond chance. That holds whatever σ is."""
    here, there = here[np.isfinite(here)], there[np.isfinite(there)]
    orders = math.comb(here.size + there.size, here.size)
    return orders >= tuning.ORDERS and bool(here.max() < there.min())


def beats_start(gain: float, stderr: float, search: SearchEstimate) -> bool:
    """Whether the search's point beats x0, given its gain in the fresh samples.

    The search's own estimate of the gain counts too, but it never overrules what the fresh samples
    confirm.
    """
    if math.isnan(stderr):
        return True
    weight = min(stderr / search.gain_stderr, 1e100) ** 2 if search.gain_stderr else 1
    # The error of a few samples is widened several times over, so the noise bounds it too.
    most = tuning.CONFIRMED * min(stderr, max(search.noise, search.jump / 2) or stderr)
    return gain + min(max(weight * search.gain, -most), most) > 0


def yields_to_best_sample(
    search: SearchEstimate, fresh: Array, at_best: Array, is_start: bool = False
) -> bool:
    """Whether the best sample beats a feasible point, given the fresh values at both."""
    assert search.best_sample is not None
    claimed = search.best_sample.fun
    sigma = _sigma(search, fresh, np.append(at_best, claimed))
    if not at_best.size and search.best_sample.is_confirmed:
        at_best = np.array([claimed])
    if not at_best.size:
        # Its one sample may be an outlier, so it counts only as far as the search can explain it.
        lead = fresh.min() - max(claimed, search.fun - search.noise)
        return fresh.size > 1 and bool(lead > tuning.FAR_OUT * sigma > 0)
    if are_all_below(at_best, fresh):
        return True
    # Medians, since one outlier on either side must not decide.
    level = float(np.sort(fresh)[(fresh.size - 1) // 2])
    lead = level - float(np.sort(at_best)[at_best.size // 2])
    # No model speaks for x0, so less evidence overturns it.
    errors = 1 if is_start else tuning.CONFIRMED
    return lead > max((level - claimed) / 3, errors * sigma)


def _sigma(search: SearchEstimate, *groups: Array) -> float:
    """The search's σ, as far as these groups of repeats bear it out. It may have fallen with f."""
    values, repeats = np.concatenate(groups), sum(max(group.size - 1, 0) for group in groups)
    if not repeats:
        return search.noise
    if np.unique(values).size < values.size:
        # Ties say nothing of σ, but it is no larger than the differences that repeats have shown.
        return min(search.noise, search.jump or math.inf)
    squares = sum(group.size * group.var() for group in groups if group.size)
    return min(search.noise, tuning.MOST_OF_MEASURED * math.sqrt(squares / repeats))
