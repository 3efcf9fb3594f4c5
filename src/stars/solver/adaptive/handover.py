"""Every choice of a method: the first one, and each hand-over."""

import math

import numpy as np

from stars.solver.adaptive.box import Box
from stars.solver.adaptive.full_model import FullModel
from stars.solver.adaptive.method import Method
from stars.solver.adaptive.opening.opening import Opening
from stars.solver.adaptive.sampling.noise import AMPLE, FAR_OUT, SIGNIFICANT
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.start import Start
from stars.solver.adaptive.subspaces.folding import Folding
from stars.solver.adaptive.subspaces.metric import Metric
from stars.solver.adaptive.subspaces.quasi_newton import QuasiNewton
from stars.solver.adaptive.subspaces.small_steps import SmallSteps
from stars.solver.protocol import Sampling

# Up to this many variables, one regression spans them all. Some structure keeps it for longer:
# n + 1 samples give a fit its curvature, differences are blind to a lattice, and an equality is
# best followed together with the bounds.
FULL_MODEL, FULL_STRUCTURED_MODEL = 32, 200
# Beyond so many variables, the samples that a fit can hold are too few at the noise floor.
FEW = 12
# In batches, that floor counts as reached once values vary by less than so many σ.
NEAR_FLOOR = 100
# Noise has outliers if more than this share of the samples is doubted.
DOUBTED = 0.03
# The opening serves up to so many variables, if there are at most so many (n + 1) rounds.
OPENING_VARIABLES, FEW_ROUNDS = 16, 16
# It holds at most so many samples, and hands over only while so many rounds are left.
OPENING_SAMPLES, ROUNDS_TO_CLOSE = 400, 5
# A local polynomial predicts better if its errors are below this share of the wide model's.
BETTER = 0.5
# First probes whose slope changes f by fewer standard deviations than this show a weak signal.
WEAK = FAR_OUT
# Small steps probe this share of all first steps together, or so many radii of A's region.
PROBE, WIDER = 0.86, 1.5
# With so many (n + 1) values in all, A resolves even a faint polynomial.
RESOLVING = 100


def has_full_model(oracle: Oracle) -> bool:
    domain, n = oracle.domain, oracle.domain.whole.size
    structured = oracle.goal.squares or domain.has_integers or domain.equal.any()
    return oracle.options.dimension(n) == n <= (FULL_STRUCTURED_MODEL if structured else FULL_MODEL)


def opens(oracle: Oracle, box: Box) -> bool:
    """Whether the run is short enough for the opening, and the ranges are known and safe."""
    options, n = oracle.options, box.x0.size
    if options.initial_radius or options.fd_step != "auto" or options.samples > 1:
        return False
    few = (
        oracle.room <= FEW_ROUNDS * (n + 1) * options.batch_size
        and options.batch_size < OPENING_SAMPLES
    )
    plain = not (oracle.goal.squares or oracle.domain.equal.any()) and has_full_model(oracle)
    return few and plain and n <= OPENING_VARIABLES and box.has_ranges


def is_open(now: Opening, oracle: Oracle, box: Box) -> bool:
    """Until a local model predicts better, or the signal is clear and half the budget is spent."""
    if len(now.samples.values) >= OPENING_SAMPLES:
        return False
    if oracle.room < ROUNDS_TO_CLOSE * oracle.options.batch_size:
        return True
    clear = now.variation > AMPLE * now.noise.sigma
    outside = np.abs(box.in_ranges(now.found.x) - 0.5).max() > 1
    return not (now.local_error < BETTER or outside or (clear and oracle.room <= oracle.spent))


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
            if trial.rise < WEAK and trial.bend < AMPLE:
                weak = first._replace(differences=trial.differences)
                return (yield from _in_small_steps(weak, oracle, box))
            return (yield from first.in_next_subspace(oracle, box, trial))
        case FullModel() if not lost_ground and _predicts_nothing(now, oracle, box):
            extents, z = (
                now.search.region.extents,
                Folding(box, oracle.domain).start(now.search.centre.x),
            )
            metric = Metric.diagonal(box.first if box.is_plausible else extents)
            h = PROBE * math.sqrt(n) if box.is_plausible else WIDER
            return (yield from SmallSteps.begin(oracle, box, z, metric, h, now.noise))
        case FullModel() if not lost_ground and _has_too_few_samples(now, oracle, box):
            h = math.sqrt(np.mean(now.search.region.extents**2))
            successor = QuasiNewton.at(oracle, box, now.search.centre.estimate, now.noise, n, h)
            return (yield from successor.in_next_subspace(oracle, box))
        case QuasiNewton() if _gradients_do_not_pay(now, oracle, lost_ground):
            return (yield from _in_small_steps(now.moved(), oracle, box))
        case SmallSteps() if now.meets_a_limit or (not lost_ground and _has_signal(now, oracle)):
            here, h = now.estimate(oracle, box), now.sizes(oracle, np.ones(n)).h
            successor = QuasiNewton.at(oracle, box, here, now.noise, p, h, now.z)
            return (yield from successor.in_next_subspace(oracle, box))
    return (yield from (now.more_careful if lost_ground else now.iterate)(oracle, box))


def _in_small_steps(now: QuasiNewton, oracle: Oracle, box: Box) -> Sampling[SmallSteps]:
    """The first steps say how far to probe. Without plausible ranges, so do B's differences."""
    h = PROBE * float(np.linalg.norm(box.first)) / math.sqrt(np.mean(now.metric.scale**2))
    h = h if box.is_plausible else math.sqrt(h * now.differences.h)
    return SmallSteps.begin(oracle, box, now.z, now.metric, h, now.noise)


def _predicts_nothing(now: FullModel, oracle: Oracle, box: Box) -> bool:
    """Whether the probes, which had time to widen, still differ by little more than noise."""
    search, n, sigma = now.search, box.x0.size, now.noise.sigma
    is_short = oracle.room + oracle.spent < RESOLVING * (n + 1)
    if search.design.noisy_steps <= n / 2 or not is_short or oracle.room <= 10 * (n + 1):
        return False
    plain = oracle.domain.is_box and not (
        oracle.goal.squares or search.centre.leeway or search.centre.violation
    )
    weak = (
        search.variation < FAR_OUT * sigma and oracle.account.f0 - search.centre.f < AMPLE * sigma
    )
    return bool(plain and weak and box.has_ranges and not oracle.fixed_seeds)


def _has_too_few_samples(now: FullModel, oracle: Oracle, box: Box) -> bool:
    """Whether it has come far, to a floor of plain additive noise away from bounds and limits."""
    search, n = now.search, box.x0.size
    if n <= FEW or oracle.room <= 10 * n or oracle.fixed_seeds:
        return False
    centre, sigma = search.centre, search.noise.sigma
    # In batches the last steps to the floor cost as much as whole gradients.
    near_the_floor = oracle.options.batch_size > 1 and search.variation < NEAR_FLOOR * sigma
    if search.design.noisy_steps < 3 and not near_the_floor:
        return False
    has_met_a_limit = centre.leeway or centre.violation or np.any(search.prices)
    if oracle.goal.squares or oracle.domain.has_integers or has_met_a_limit:
        return False
    far = oracle.account.f0 - centre.f > AMPLE * sigma
    plain = not search.repeat.outliers and np.mean(search.samples.doubts > 0) < DOUBTED
    inside = np.minimum(centre.x - box.lower, box.upper - centre.x) > now.lengths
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
    """Whether the noise has fallen with f, or far below the rises, so that whole gradients pay."""
    sigma, gain = now.noise.sigma, oracle.account.f0 - now.f
    clear = 10 * sigma < now.first_sigma or math.sqrt(now.squared_rise) > AMPLE * sigma
    return now.checks > 5 and clear and gain > AMPLE * sigma
