"""Every choice of a method: the first one, and each hand-over."""

import math

import numpy as np

from stars.solver.adaptive.box import Box
from stars.solver.adaptive.full_model import FullModel
from stars.solver.adaptive.method import Method
from stars.solver.adaptive.sampling.noise import AMPLE, FAR_OUT, SIGNIFICANT
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.start import Start
from stars.solver.adaptive.subspaces.quasi_newton import QuasiNewton
from stars.solver.adaptive.subspaces.small_steps import SmallSteps
from stars.solver.protocol import Sampling

# Up to this many variables, one regression spans them all. Some structure keeps it for longer:
# n + 1 samples give a fit its curvature, differences are blind to a lattice, and an equality is
# best followed together with the bounds.
FULL_MODEL, FULL_STRUCTURED_MODEL = 32, 200
# Beyond so many variables, the samples that a fit can hold are too few at the noise floor.
FEW = 12
# Noise has outliers if more than this share of the samples is doubted.
DOUBTED = 0.03


def has_full_model(oracle: Oracle) -> bool:
    domain, n = oracle.domain, oracle.domain.whole.size
    structured = oracle.goal.squares or domain.has_integers or domain.equal.any()
    return oracle.options.dimension(n) == n <= (FULL_STRUCTURED_MODEL if structured else FULL_MODEL)


def choose_method(
    now: Start | Method, oracle: Oracle, box: Box, lost_ground: bool = False
) -> Sampling[Method]:
    """The method that suits the signal, after its next iteration."""
    n, p = box.x0.size, oracle.options.dimension(box.x0.size)
    match now:
        case Start() if has_full_model(oracle):
            return (yield from FullModel.begin(oracle, box, now))
        case Start():
            first = QuasiNewton.at(oracle, box, now.centre.estimate, now.noise, p)
            first, trial = yield from first.on_trial(oracle, box)
            if trial.signal < FAR_OUT:
                weak = first._replace(differences=trial.differences)
                return (yield from _in_small_steps(weak, oracle, box))
            return (yield from first.in_next_subspace(oracle, box, trial))
        case FullModel() if not lost_ground and _has_too_few_samples(now, oracle, box):
            h = math.sqrt(np.mean(now.search.region.extents**2))
            successor = QuasiNewton.at(oracle, box, now.search.centre.estimate, now.noise, n, h)
            return (yield from successor.in_next_subspace(oracle, box))
        case QuasiNewton() if _gradients_do_not_pay(now, oracle, lost_ground):
            return (yield from _in_small_steps(now.moved(), oracle, box))
        case SmallSteps() if now.meets_a_limit or (not lost_ground and _has_signal(now, oracle)):
            here, h = now.estimate(oracle, box), now.sizes(oracle, np.ones(n)).h
            successor = QuasiNewton.at(oracle, box, here, now.noise, p, h, now.mean)
            return (yield from successor.in_next_subspace(oracle, box))
    return (yield from (now.more_careful if lost_ground else now.iterate)(oracle, box))


def _in_small_steps(now: QuasiNewton, oracle: Oracle, box: Box) -> Sampling[SmallSteps]:
    return SmallSteps.begin(oracle, box, now.z, now.metric, now.differences.h, now.noise)


def _has_too_few_samples(now: FullModel, oracle: Oracle, box: Box) -> bool:
    """Whether it has come far, to a floor of plain additive noise away from bounds and limits."""
    search, n = now.search, box.x0.size
    if n <= FEW or oracle.room <= 10 * n or search.design.noisy_steps < 3 or oracle.fixed_seeds:
        return False
    centre, sigma = search.centre, search.noise.sigma
    if oracle.goal.squares or oracle.domain.has_integers or centre.leeway or centre.violation:
        return False
    far = oracle.account.f0 - centre.f > AMPLE * sigma
    plain = not search.repeat.outliers and np.mean(search.samples.doubts > 0) < DOUBTED
    inside = np.minimum(centre.x - box.lower, box.upper - centre.x) > 10 * now.lengths
    return bool(far and plain and 10 * sigma > now.first_sigma and inside.all())


def _gradients_do_not_pay(now: QuasiNewton, oracle: Oracle, lost_ground: bool) -> bool:
    """Whether the last one gained nothing, and the run's gain and the bend are near the noise."""
    if not (lost_ground or now.needs_a_gradient) or now.is_at_a_limit(oracle):
        return False
    f, sigma = now.moved().f, now.noise.sigma
    paid = not lost_ground and now.f - f >= SIGNIFICANT * sigma
    bend = now.curvature * now.differences.h**2
    return not (paid or max(oracle.account.f0 - f, bend) >= AMPLE * sigma)


def _has_signal(now: SmallSteps, oracle: Oracle) -> bool:
    """Whether the noise has fallen with f, so that whole gradients pay again."""
    sigma, gain = now.noise.sigma, oracle.account.f0 - now.averages.f
    return now.steps > 5 and 10 * sigma < now.first_sigma and gain > AMPLE * sigma
