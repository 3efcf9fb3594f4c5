"""Each part of the adaptive algorithm by itself."""

import numpy as np
import pytest
import scipy.optimize

from stars.solver.adaptive.box import Box
from stars.solver.adaptive.domain import Domain
from stars.solver.adaptive.fixed_seeds import Validation
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.adaptive.regression import hidden_constraints
from stars.solver.adaptive.regression.design import Design
from stars.solver.adaptive.regression.model import Model
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.regression.repeats import Repeat
from stars.solver.adaptive.regression.step import Limits, Step, best_step
from stars.solver.adaptive.restarts import Restarts
from stars.solver.adaptive.safeguard import Position, Safeguard
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.oracle import Oracle, SamplerState
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples, robust_means
from stars.solver.adaptive.sampling.seeds import CommonSeeds, Sharing
from stars.solver.adaptive.subspaces.gradient import Differences
from stars.solver.adaptive.subspaces.metric import Metric
from stars.solver.adaptive.subspaces.sampler import DifferenceSampler, RandomBasis
from stars.solver.protocol import answer

GRADIENT = np.array([1.0, -2.0, 0.5])
HESSIAN = np.array([[3.0, 1.0, 0.0], [1.0, 2.0, -0.5], [0.0, -0.5, 4.0]])


def quadratic(z):
    return 7 + z @ GRADIENT + np.sum((z @ HESSIAN) * z, axis=-1) / 2


def fitted(z, values, sigma=0.0):
    """The model once its priors have settled."""
    prior, samples, noise = Prior.vague(1.0, 3), Samples.of(z, values), Noise(sigma)
    for _ in range(12):
        model = Model(samples, z, 7.0, np.eye(3), prior, noise, not sigma, bool(sigma))
        prior, samples = model.prior, samples._replace(outlier_variances=model.outlier_variances)
    return model


def met(sampling, f):
    """The outcome of a part, for a function of points (k, 1, n) and seeds (k, samples)."""

    def values(request):
        shape = (len(request.points), request.samples)
        return np.broadcast_to(f(request.points[:, None], request.scenarios), shape)

    return answer(sampling, values)


def oracle_with(seeds=None, n=2):
    sampler_state = SamplerState(seeds, spent=1000, left=10_000, unit=1.0)
    return Oracle(sampler_state, AdaptiveOptions(), np.random.default_rng(0), Domain.everywhere(n))


class Resting:
    """A method that has converged at a point."""

    noise = Noise(0.01)

    def __init__(self, x):
        self.x = np.full(2, x)

    def at(self, f):
        return Position(PointEstimate(self.x, f, 0.01), self, None)

    def converged(self, oracle, box):
        return True

    def estimate(self, oracle, box):
        return PointEstimate(self.x, 0.0, 0.01)

    def restarted(self, oracle, box, reach=0):
        return self
        yield


def test_the_model_recovers_a_quadratic_from_few_samples():
    z = np.random.default_rng(0).normal(size=(25, 3))
    model = fitted(z, quadratic(z))
    np.testing.assert_allclose(model.prior.gradient, GRADIENT, atol=1e-3)
    np.testing.assert_allclose(model.prior.hessian, HESSIAN, atol=1e-3)


def test_the_model_downweights_outliers_and_knows_its_error():
    rng = np.random.default_rng(1)
    z, steps = rng.normal(size=(150, 3)), rng.normal(size=(50, 3)) / 2
    values = quadratic(z) + 0.1 * rng.normal(size=150)
    values[::10] += rng.choice([-20, 20], 15)
    model = fitted(z, values, 0.1)
    assert model.outlier_variances[::10].all() and np.count_nonzero(model.outlier_variances) < 20
    means, deviations = model.predict(steps)
    assert deviations.max() < 0.1 and np.abs((means + 7 - quadratic(steps)) / deviations).max() < 4


@pytest.mark.parametrize("seed", range(5))
def test_the_step_is_the_minimiser_within_its_limits(seed):
    rng = np.random.default_rng(seed)
    z, rows = rng.normal(size=(30, 3)), rng.normal(size=(3, 3))
    limits = Limits(rows, -rng.random(3) / 2, rng.random(3) / 2)
    step = best_step(fitted(z, quadratic(z)), True, limits)
    constraint = scipy.optimize.LinearConstraint(*limits)
    exact = scipy.optimize.minimize(quadratic, np.zeros(3), constraints=constraint, tol=1e-12)
    np.testing.assert_allclose(step.z, exact.x, atol=1e-3)


@pytest.mark.parametrize("offset", [0, -1e3])
@pytest.mark.parametrize("deviation", [lambda f: 0.01 + 0 * f, lambda f: 0.01 * f])
def test_the_noise_tells_additive_from_multiplicative(deviation, offset):
    levels = np.geomspace(1e4, 1, 12)
    errors = deviation(levels) * 1.4 * np.sin(np.arange(1, 13) ** 2)
    noise = Noise().after_repeats(levels + offset, errors, 1 + offset)
    np.testing.assert_allclose(np.log(noise.at(levels - 1) / deviation(levels)), 0, atol=1)


def test_one_wild_repeat_does_not_set_the_noise():
    errors = np.array([1.0, -1, 0.5, 2, 1e6, -1, 1, 0.7])
    assert 0.5 < Noise().after_repeats(np.zeros(8), errors, 0).sigma < 5


def test_samples_keep_the_newest_and_take_corrections():
    old, new = (Samples.of(np.c_[x], 1.0 * x) for x in (np.arange(3), np.arange(3, 5)))
    samples = old.joined(new, 4).corrected(np.array([3]), -1.0)
    assert samples.values.tolist() == [1, 2, -1, 4] and samples.counts.tolist() == [1, 1, 2, 1]


def test_a_correction_gives_no_value_to_a_sample_without_outputs():
    samples = Samples.of(np.zeros((2, 1)), np.array([BAD, 5]), outputs=np.c_[[np.nan, 1]])
    assert samples.corrected(np.zeros(1), 4.0).values.tolist() == [BAD, 4]


def test_a_robust_mean_is_the_mean_without_the_far_values():
    values = np.array([[1.0, 2, 6, 1e10], [1, 2, 3, 6], [BAD, 4, BAD, 6]])
    np.testing.assert_allclose(robust_means(values, 3.0, 10.0), [3, 3, 5])


def test_unsure_steps_shorten_and_sure_ones_lengthen_again():
    design, reaches = Design(high_snr=False), []
    for deviation in (2, 2, 2, 2, 0.1, 0.1, 0.1, 0.1):
        design = design.before(Step(np.ones(1), 1, 1, deviation), 9, 9, 100, 1 / 16)
        reaches.append(design.reach)
    assert reaches == pytest.approx([0.5, 0.25, 0.125, 0.1, 0.2, 0.4, 0.8, 1])


def test_a_third_look_settles_a_dispute():
    repeat, finding = Repeat().at(np.zeros(2), -50.0).after(1.0, Noise(0.01), 1.0)
    assert finding is None and repeat.point is not None
    repeat, finding = repeat.after(1.02, Noise(0.01), 1.0)
    assert (finding.value, finding.corrects, repeat.outliers, repeat.point) == (
        1.0,
        True,
        True,
        None,
    )


def test_a_reshaped_region_evens_out_the_curvature():
    curvatures, directions = np.linalg.eigh(HESSIAN)
    region = Region.diagonal(np.ones(3)).reshaped(2, curvatures, directions, gain=1)
    expected = 4 * np.linalg.det(HESSIAN) ** (1 / 3) * np.eye(3)
    np.testing.assert_allclose(region.axes.T @ HESSIAN @ region.axes, expected, atol=1e-12)
    narrow = region.stretched(np.array([1, 0.5, 0.1]))
    np.testing.assert_allclose(narrow.inverse @ narrow.axes, np.eye(3), atol=1e-12)


def test_the_box_scales_each_variable_and_keeps_probes_off_the_bounds():
    x0, bounds = np.array([1e-9, 0, 1e6]), (np.array([0, 0, 0.0]), np.array([np.inf, 1e-3, 2e6]))
    box = Box.of(x0, bounds, None, many=False)
    assert box.first[0] < 1e-9 and box.first[1] < 1e-3 and 1e4 < box.first[2] < 1e6
    points = box.pairs(x0, np.diag(box.first))
    assert (
        len(np.unique(points, axis=0)) == 6 and (points >= 0).all() and (points[2:4, 1] > 0).all()
    )


def test_a_wall_is_found_between_good_and_bad_samples():
    z = np.random.default_rng(2).normal(size=(80, 3))
    heights = np.where(z[:, 1] > 0.6, 1e10, quadratic(z) - 7)
    bad = hidden_constraints.blocked(heights, np.sum(z * z, axis=1), 0.0)
    limits = hidden_constraints.with_hidden_constraint(None, z, bad)
    assert (bad == (z[:, 1] > 0.6)).all() and limits.rows[0, 1] > 0.97 and 0 < limits.upper[0] < 0.6


def test_differences_give_the_gradient():
    n, rng = 200, np.random.default_rng(3)
    gradient, basis = rng.normal(size=n), RandomBasis.draw(rng, n)
    sampler = DifferenceSampler(
        oracle_with(n=n), Box.unit(n), np.zeros(n), 0, Noise(), Metric.diagonal(np.ones(n))
    )
    sweep = Differences(0.5).measure(sampler, basis, n, Noise())
    found = met(sweep, lambda x, _: x @ gradient + 3 * np.sum(x * x, axis=-1))
    assert np.linalg.norm(found.gradient - gradient) < 1e-9 * n**0.5
    assert not found.noise.seen


@pytest.mark.parametrize("n", [1, 2, 9, 64])
def test_the_directions_are_orthonormal(n):
    basis = RandomBasis.draw(np.random.default_rng(n), n)
    rows = np.vstack([basis.directions(0, n // 2), basis.directions(n // 2, n)])
    np.testing.assert_allclose(rows @ rows.T, np.eye(n), atol=1e-12)


def test_the_metric_meets_the_secant_equation():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(9, 9))
    metric = Metric.diagonal(rng.uniform(0.5, 2, 9))
    for step in rng.normal(size=(3, 9)):
        change = (root @ root.T + np.eye(9)) @ step
        metric = metric.after_secant(
            metric.whitened_step(step), metric.whitened_gradient(change), 9
        )
        np.testing.assert_allclose(metric.step(metric.whitened_gradient(change)), step)


@pytest.mark.parametrize(
    ("fun", "count"),
    [
        (lambda x, seed: -x[..., 0] * (1 + 0.01 * np.sin(seed)), 3),
        (lambda x, seed: x[..., 0] * np.sin(9 * seed), 9),
        (lambda x, seed: np.sin(1e6 * x[..., 0] * (1 + seed)), 0),
    ],
)
def test_fixed_seeds_stay_grow_or_go_as_fresh_ones_bear_out_the_gain(fun, count):
    before, now = PointEstimate(np.zeros(2), 0.0, 0.0), PointEstimate(np.ones(2), -1.0, 0.0)
    oracle = oracle_with(CommonSeeds(fixed=3))
    assert met(Validation(before).after(oracle, Box.unit(2), now, np.ones(2)), fun)[1] == count


def test_the_offsets_of_seeds_are_taken_out():
    def fun(x, seed):
        return x[..., 0] + 100 * np.sin(seed)

    oracle, points = oracle_with(CommonSeeds()), np.arange(4.0)[:, None]
    first = met(oracle.sample(points, 3), fun)
    np.testing.assert_allclose(first - first[0, 0], points.repeat(3, axis=1), atol=1e-9)
    again = met(oracle.sample(points + 1, 2, Sharing(keep=1)), fun)
    np.testing.assert_allclose(again, first[:, :2] + 1, atol=1e-9)


@pytest.mark.parametrize("truly_worse", [True, False])
def test_the_safeguard_goes_back_only_if_fresh_samples_confirm_a_loss(truly_worse):
    review = Safeguard(Resting(0).at(0.0)).reviewed(Resting(1).at(1.0), oracle_with())
    assert met(review, lambda x, _: x[..., 0] * truly_worse)[1] == truly_worse


@pytest.mark.parametrize(
    ("claimed", "true", "event"),
    [(0.5, 0.5, "better basin"), (0.5, 1, "restart"), (2, 2, "restart")],
)
def test_a_restart_replaces_the_incumbent_only_if_it_is_lower(claimed, true, event):
    def reviewed(restarts, position):
        review = restarts.reviewed(position, 10.0, oracle_with(), Box.unit(2))
        return met(review, lambda x, _: np.where(x[..., 0], true, 1.0))

    restarts, _, first = reviewed(Restarts(), Resting(0).at(1.0))
    _, method, second = reviewed(restarts, Resting(1).at(claimed))
    assert (first, second, method.x[0]) == ("restart", event, event == "better basin")


def test_ties_and_penalties_among_repeats_leave_the_noise_near_its_level():
    noise = Noise().after_replicates(np.random.default_rng(0).normal(size=50), 0.0, 0.0)
    assert noise.after_replicates(np.array([0.3, 1e10, -0.5]), 0.0, 0.0).sigma < 10
    for _ in range(3):
        noise = noise.after_replicates(np.array([1, 1 + 1e-6, 1 - 1e-6]), 0.0, 0.0)
    assert noise.sigma > 0.2
