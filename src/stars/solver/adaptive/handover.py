"""Every choice of a method: the first one, and each hand-over."""

import math

import numpy as np

from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.global_phase.phase import GlobalPhase
from stars.solver.adaptive.method import Method
from stars.solver.adaptive.regression.method import RegressionTrustRegion
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.start import Start
from stars.solver.adaptive.subspaces.folding import Folding
from stars.solver.adaptive.subspaces.metric import Metric
from stars.solver.adaptive.subspaces.quasi_newton import QuasiNewton
from stars.solver.adaptive.subspaces.stochastic_approximation import StochasticApproximation
from stars.solver.protocol import Sampling


def is_full_space(oracle: Oracle) -> bool:
    domain, n = oracle.domain, oracle.domain.is_integer.size
    structured = oracle.goal.squares or domain.has_integers or domain.equal.any()
    return (
        oracle.options.dimension(n)
        == n
        <= (tuning.FULL_SPACE_STRUCTURED_VARIABLES if structured else tuning.FULL_SPACE_VARIABLES)
    )


def has_global_phase(oracle: Oracle, box: Box) -> bool:
    """Whether the run is short enough for the global phase, and the ranges are known and safe."""
    options, n = oracle.options, box.x0.size
    if options.initial_radius or options.fd_step != "auto" or options.samples > 1:
        return False
    few = (
        oracle.remaining <= tuning.GLOBAL_ROUNDS * (n + 1) * options.batch_size
        and options.batch_size < tuning.GLOBAL_SAMPLES
    )
    plain = not (oracle.goal.squares or oracle.domain.equal.any()) and is_full_space(oracle)
    return few and plain and n <= tuning.GLOBAL_VARIABLES and box.has_ranges


def stays_global(now: GlobalPhase, oracle: Oracle, box: Box) -> bool:
    """Whether the global phase goes on.

    It ends when a local model predicts better, when the best point lies far outside the ranges, or
    when half the budget is spent and the values differ by far more than the noise.
    """
    if len(now.samples.values) >= tuning.GLOBAL_SAMPLES:
        return False
    if oracle.remaining < tuning.LOCAL_ROUNDS * oracle.options.batch_size:
        return True
    high_snr = now.variation > tuning.AMPLE * now.noise.sigma
    outside = np.abs(box.in_ranges(now.found.x) - 0.5).max() > 1
    return not (
        now.local_error < tuning.LOCAL_ERROR_RATIO
        or outside
        or (high_snr and oracle.remaining <= oracle.spent)
    )


def choose_method(
    now: Start | Method, oracle: Oracle, box: Box, has_deteriorated: bool = False
) -> Sampling[Method]:
    """The method that suits the signal, after its next iteration."""
    n, p = box.x0.size, oracle.options.dimension(box.x0.size)
    match now:
        case Start() if is_full_space(oracle):
            return (yield from RegressionTrustRegion.begin(oracle, box, now))
        case Start():
            first = QuasiNewton.at(oracle, box, now.centre.estimate, now.noise, p)
            first, trial = yield from first.on_trial(oracle, box)
            if (
                trial.central_difference < tuning.WEAK_SIGNAL
                and trial.second_difference < tuning.AMPLE
            ):
                weak = first._replace(differences=trial.differences)
                return (yield from _by_stochastic_approximation(weak, oracle, box))
            return (yield from first.in_next_subspace(oracle, box, trial))
        case RegressionTrustRegion() if not has_deteriorated and _predicts_nothing(
            now, oracle, box
        ):
            extents, z = (
                now.search.region.extents,
                Folding(box, oracle.domain).start(now.search.centre.x),
            )
            metric = Metric.diagonal(box.first if box.is_plausible else extents)
            h = (
                tuning.APPROXIMATION_FIRST_STEPS * math.sqrt(n)
                if box.is_plausible
                else tuning.APPROXIMATION_RADII
            )
            return (yield from StochasticApproximation.begin(oracle, box, z, metric, h, now.noise))
        case RegressionTrustRegion() if not has_deteriorated and _has_too_few_samples(
            now, oracle, box
        ):
            h = math.sqrt(np.mean(now.search.region.extents**2))
            successor = QuasiNewton.at(oracle, box, now.search.centre.estimate, now.noise, n, h)
            return (yield from successor.in_next_subspace(oracle, box))
        case QuasiNewton() if _gradients_do_not_pay(now, oracle, has_deteriorated):
            return (yield from _by_stochastic_approximation(now.moved(), oracle, box))
        case StochasticApproximation() if now.meets_a_limit or (
            not has_deteriorated and _has_signal(now, oracle)
        ):
            here, h = now.estimate(oracle, box), now.sizes(oracle, np.ones(n)).h
            successor = QuasiNewton.at(oracle, box, here, now.noise, p, h, now.z)
            return (yield from successor.in_next_subspace(oracle, box))
    return (yield from (now.more_careful if has_deteriorated else now.iterate)(oracle, box))


def _by_stochastic_approximation(
    now: QuasiNewton, oracle: Oracle, box: Box
) -> Sampling[StochasticApproximation]:
    """Its difference step comes from the first steps, and from the quasi-Newton method's own."""
    h = (
        tuning.APPROXIMATION_FIRST_STEPS
        * float(np.linalg.norm(box.first))
        / math.sqrt(np.mean(now.metric.scale**2))
    )
    h = h if box.is_plausible else math.sqrt(h * now.differences.h)
    return StochasticApproximation.begin(oracle, box, now.z, now.metric, h, now.noise)


def _predicts_nothing(now: RegressionTrustRegion, oracle: Oracle, box: Box) -> bool:
    """Whether the values still differ by little more than noise, although the region has grown."""
    search, n, sigma = now.search, box.x0.size, now.noise.sigma
    is_short = oracle.remaining + oracle.spent < tuning.RESOLVING_BUDGET * (n + 1)
    if search.design.noisy_steps <= n / 2 or not is_short or oracle.remaining <= 10 * (n + 1):
        return False
    plain = oracle.domain.is_box and not (
        oracle.goal.squares or search.centre.limit_error or search.centre.violation
    )
    weak = (
        search.variation < tuning.FAR_OUT * sigma
        and oracle.sampler_state.f0 - search.centre.f < tuning.AMPLE * sigma
    )
    return bool(plain and weak and box.has_ranges and not oracle.fixed_seeds)


def _has_too_few_samples(now: RegressionTrustRegion, oracle: Oracle, box: Box) -> bool:
    """Whether the regression is held back by the number of samples that it can keep.

    That is so in many variables, once it has come far and reached a floor of additive noise. The
    quasi-Newton method then does better, unless a bound or a limit is near.
    """
    search, n = now.search, box.x0.size
    if n <= tuning.FLOOR_HANDOVER_VARIABLES or oracle.remaining <= 10 * n or oracle.fixed_seeds:
        return False
    centre, sigma = search.centre, search.noise.sigma
    # In batches the last steps to the floor cost as much as whole gradients.
    near_the_floor = oracle.options.batch_size > 1 and search.variation < tuning.NEAR_FLOOR * sigma
    if search.design.noisy_steps < 3 and not near_the_floor:
        return False
    has_met_a_limit = centre.limit_error or centre.violation or np.any(search.prices)
    if oracle.goal.squares or oracle.domain.has_integers or has_met_a_limit:
        return False
    far = oracle.sampler_state.f0 - centre.f > tuning.AMPLE * sigma
    plain = (
        not search.repeat.outliers
        and np.mean(search.samples.outlier_variances > 0) < tuning.OUTLIER_RATE
    )
    inside = np.minimum(centre.x - box.lower, box.upper - centre.x) > now.lengths
    return bool(far and plain and 10 * sigma > now.first_sigma and inside.all())


def _gradients_do_not_pay(now: QuasiNewton, oracle: Oracle, has_deteriorated: bool) -> bool:
    """Whether the last gradient gained nothing, and f changes by little more than its noise."""
    if not (has_deteriorated or now.needs_a_gradient) or now.is_at_a_limit(oracle):
        return False
    f, sigma = now.moved().f, now.noise.sigma
    paid = not has_deteriorated and now.f - f >= tuning.SIGNIFICANT * sigma
    second_difference = now.curvature * now.differences.h**2
    return not (paid or max(oracle.sampler_state.f0 - f, second_difference) >= tuning.AMPLE * sigma)


def _has_signal(now: StochasticApproximation, oracle: Oracle) -> bool:
    """Whether the noise has fallen, or the differences have grown, so far that gradients pay."""
    sigma, gain = now.noise.sigma, oracle.sampler_state.f0 - now.f
    high_snr = (
        10 * sigma < now.first_sigma or math.sqrt(now.mean_square_difference) > tuning.AMPLE * sigma
    )
    return now.checks > 5 and high_snr and gain > tuning.AMPLE * sigma
