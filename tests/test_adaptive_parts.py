"""Each part of the adaptive algorithm by itself."""

import numpy as np
import pytest
import scipy.optimize

from stars.solver.adaptive import walls
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.directions import RandomBasis
from stars.solver.adaptive.gradient import Differences
from stars.solver.adaptive.metric import Metric
from stars.solver.adaptive.model import Model
from stars.solver.adaptive.noise import Noise
from stars.solver.adaptive.priors import Belief
from stars.solver.adaptive.region import Region
from stars.solver.adaptive.restarts import Home, Restarts
from stars.solver.adaptive.samples import BAD, Estimate, Samples, robust_means
from stars.solver.adaptive.scenarios import Scenarios
from stars.solver.adaptive.second_look import SecondLook
from stars.solver.adaptive.step import Limits, best_step
from stars.solver.protocol import answer

GRADIENT = np.array([1.0, -2.0, 0.5])
HESSIAN = np.array([[3.0, 1.0, 0.0], [1.0, 2.0, -0.5], [0.0, -0.5, 4.0]])


def quadratic(z):
    return 7 + z @ GRADIENT + np.sum((z @ HESSIAN) * z, axis=-1) / 2


def fitted(z, values, sigma=0.0):
    """The model once its priors have settled."""
    belief, samples, noise = Belief.vague(1.0, 3), Samples.of(z, values), Noise(sigma)
    for _ in range(12):
        model = Model(
            samples, z, 7.0, Region.diagonal(np.ones(3)), belief, noise, not sigma, bool(sigma)
        )
        belief, samples = model.belief, samples._replace(doubts=model.doubts)
    return model


def met(sampling, f):
    """The outcome of a part that asks for (points, replicates)."""
    return answer(sampling, lambda request: f(*request))


def ask(points, replicates):
    return (yield points, replicates)


def test_the_model_recovers_a_quadratic_from_few_samples():
    z = np.random.default_rng(0).normal(size=(25, 3))
    model = fitted(z, quadratic(z))
    np.testing.assert_allclose(model.belief.gradient, GRADIENT, atol=1e-3)
    np.testing.assert_allclose(model.belief.hessian, HESSIAN, atol=1e-3)


def test_the_model_doubts_outliers_and_knows_its_error():
    rng = np.random.default_rng(1)
    z, steps = rng.normal(size=(150, 3)), rng.normal(size=(50, 3)) / 2
    values = quadratic(z) + 0.1 * rng.normal(size=150)
    values[::10] += rng.choice([-20, 20], 15)
    model = fitted(z, values, 0.1)
    assert model.doubts[::10].all() and np.count_nonzero(model.doubts) < 20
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
    errors = deviation(levels) * np.random.default_rng(1).normal(size=12)
    noise = Noise().after_repeats(levels + offset, errors, 1 + offset)
    np.testing.assert_allclose(np.log(noise.at(levels - 1) / deviation(levels)), 0, atol=1)


def test_one_wild_repeat_does_not_set_the_noise():
    errors = np.array([1.0, -1, 0.5, 2, 1e6, -1, 1, 0.7])
    assert 0.5 < Noise().after_repeats(np.zeros(8), errors, 0).sigma < 5


def test_samples_keep_the_newest_and_take_corrections():
    old, new = (Samples.of(np.c_[x], 1.0 * x) for x in (np.arange(3), np.arange(3, 5)))
    samples = old.joined(new, 4).corrected(np.array([3]), -1.0)
    assert samples.values.tolist() == [1, 2, -1, 4] and samples.counts.tolist() == [1, 1, 2, 1]


def test_a_robust_mean_is_the_mean_without_the_far_values():
    values = np.array([[1.0, 2, 6, 1e10], [1, 2, 3, 6], [BAD, 4, BAD, 6]])
    np.testing.assert_allclose(robust_means(values, 3.0, 10.0), [3, 3, 5])


def test_a_third_look_settles_a_dispute():
    look, finding = SecondLook().at(np.zeros(2), -50.0).after(1.0, Noise(0.01), 1.0)
    assert finding is None and look.point is not None
    look, finding = look.after(1.02, Noise(0.01), 1.0)
    assert (finding.value, finding.corrects, look.outliers, look.point) == (1.0, True, True, None)


def test_a_reshaped_region_evens_out_the_curvature():
    curvatures, directions = np.linalg.eigh(HESSIAN)
    region = Region.diagonal(np.ones(3)).reshaped(2, curvatures, directions, gain=1)
    expected = 4 * np.linalg.det(HESSIAN) ** (1 / 3) * np.eye(3)
    np.testing.assert_allclose(region.axes.T @ HESSIAN @ region.axes, expected, atol=1e-12)
    narrow = region.narrowed(np.array([1, 0.5, 0.1]))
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
    bad = walls.blocked(heights, np.sum(z * z, axis=1), 0.0)
    limits = walls.with_wall(None, z, bad)
    assert (bad == (z[:, 1] > 0.6)).all() and limits.rows[0, 1] > 0.97 and 0 < limits.upper[0] < 0.6


def test_differences_give_the_gradient():
    n, rng = 200, np.random.default_rng(3)
    gradient, basis = rng.normal(size=n), RandomBasis.draw(rng, n)
    sweep = Differences(0.5).measure(ask, basis.directions, n, Noise(), 1)
    found = met(sweep, lambda x, _: x @ gradient + 3 * np.sum(x * x, axis=1))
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


@pytest.mark.parametrize(("gains", "grows"), [([5, 5.1, 4.9], False), ([5, -4, 0.1], True)])
def test_seeds_are_added_when_they_disagree_on_the_gain(gains, grows):
    first = np.array([[10.0, 20, 30]])
    scenarios = Scenarios().after(first)[0].after(np.repeat(first - gains, 50, axis=0))[0]
    assert (scenarios.reviewed_for(2, 10_000, converged=False).size > 3) == grows


@pytest.mark.parametrize(("f", "event"), [(0.5, "better basin"), (2.0, "restart")])
def test_a_hop_replaces_home_only_if_it_is_lower(f, event):
    def place(f, name):
        return Home(Estimate(np.zeros(2), f, 0.01), name, converged=True)

    restarts, _, first = Restarts().reviewed(place(1.0, "home"), 10.0, 100, 10_000, 1)
    _, descent, second = restarts.reviewed(place(f, "hop"), 10.0, 200, 9900, 1)
    assert (first, second, descent) == ("restart", event, "hop" if f < 1 else "home")


def test_ties_and_penalties_among_repeats_leave_the_noise_near_its_level():
    noise = Noise().after_twins(np.random.default_rng(0).normal(size=50), 0.0, 0.0)
    assert noise.after_twins(np.array([0.3, 1e10, -0.5]), 0.0, 0.0).sigma < 10
    for _ in range(3):
        noise = noise.after_twins(np.array([1, 1 + 1e-6, 1 - 1e-6]), 0.0, 0.0)
    assert noise.sigma > 0.2
