"""The sketches and the noise, against their definitions."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from stars.harness.noise import Instance, NoiseStreams
from stars.solver.paper import sketches

LEVEL = 1e-3


def draw(fill, count, p, n):
    out = np.empty((count, p, n))
    fill(np.random.default_rng(0), out)
    return out


def test_gaussian_entries_have_variance_one_over_p():
    entries = draw(sketches.gaussian, 200, 5, 30).ravel()
    assert stats.kstest(entries, stats.norm(scale=5**-0.5).cdf).pvalue > LEVEL


@pytest.mark.parametrize("r", [1, 2, 3, 5])
def test_hashing_picks_r_columns_and_signs_uniformly(r):
    rows = draw(partial(sketches.hashing, nonzeros=r), 300, 5, 100).mT.reshape(-1, 5)
    assert np.all((rows != 0).sum(axis=1) == r)
    np.testing.assert_allclose(np.abs(rows[rows != 0]), r**-0.5)
    _, counts = np.unique(rows, axis=0, return_counts=True)
    assert len(counts) == {1: 10, 2: 40, 3: 80, 5: 32}[r]
    assert stats.chisquare(counts).pvalue > LEVEL


def test_orthonormal_sketches_are_haar():
    q = draw(sketches.orthonormal, 3000, 2, 3)
    np.testing.assert_allclose(q @ q.mT, np.broadcast_to(np.eye(2), (3000, 2, 2)), atol=1e-12)
    # On the sphere in three dimensions each coordinate is uniform.
    for coordinate in (q[:, 0, 0], q[:, 1, 1]):
        assert stats.kstest(coordinate, stats.uniform(-1, 2).cdf).pvalue > LEVEL


@pytest.mark.parametrize("noise", ["additive", "multiplicative"])
@pytest.mark.parametrize(
    ("distribution", "law"),
    [("normal", stats.norm()), ("uniform", stats.uniform(-(3**0.5), 12**0.5))],
)
def test_noise_has_its_law(noise, distribution, law):
    source = NoiseStreams([Instance("p", noise, distribution, 1e-3, 0)])
    samples = source.sample(np.array([[50.0]]), 20_000).ravel()
    theta = samples - 50 if noise == "additive" else samples / 50 - 1
    assert stats.kstest(theta / 1e-3, law.cdf).pvalue > LEVEL
    assert abs(np.corrcoef(theta[1:], theta[:-1])[0, 1]) < 0.03


def test_streams_differ_by_purpose_and_instance():
    base = Instance("p", "additive", "normal", 1e-3, 0)
    others = [
        base._replace(seed=1),
        base._replace(problem="q"),
        base._replace(noise="multiplicative"),
    ]
    firsts = {one.generator(use).random() for one in [base, *others] for use in ("noise", "solver")}
    assert len(firsts) == 8


def rough(noise, distribution, sigma, count=20_000):
    source = NoiseStreams([Instance("p", noise, distribution, sigma, 0)], optimum=40.0)
    points = np.arange(float(count))[:, None]
    return source.sample(np.full((1, count), 50.0), 1, points).ravel()


def test_lognormal_noise_on_the_excess_has_mean_one():
    law = stats.lognorm(1.0, scale=np.exp(-0.5))
    assert law.mean() == pytest.approx(1)
    assert stats.kstest((rough("excess", "lognormal", 1.0) - 40) / 10, law.cdf).pvalue > LEVEL


def test_excess_noise_needs_the_optimum():
    with pytest.raises(ValueError, match=r"f\* is unknown"):
        NoiseStreams([Instance("p", "excess", "normal", 1.0, 0)])


def test_students_t_has_the_standard_deviation_sigma():
    law = stats.t(3, loc=50, scale=2 / 3**0.5)
    assert law.std() == pytest.approx(2)
    assert stats.kstest(rough("additive", "student-t", 2.0), law.cdf).pvalue > LEVEL


def test_a_fifth_of_the_samples_are_cauchy_outliers():
    def mixture(theta):
        return 0.8 * stats.norm(scale=1e-3).cdf(theta) + 0.2 * stats.cauchy.cdf(theta)

    assert stats.kstest(rough("additive", "outliers", 1e-3) - 50, mixture).pvalue > LEVEL


def test_a_twentieth_of_the_samples_are_penalties():
    samples = rough("multiplicative", "penalties", 0.01)
    hit = samples == 1e10
    assert stats.binomtest(hit.sum(), hit.size, 0.05).pvalue > LEVEL
    assert stats.kstest(samples[~hit], stats.norm(50, 0.5).cdf).pvalue > LEVEL


def test_frozen_noise_is_a_function_of_the_point():
    assert stats.kstest(rough("additive", "frozen", 2.0), stats.norm(50, 2).cdf).pvalue > LEVEL
    one, other = (NoiseStreams([Instance("p", "additive", "frozen", 1.0, seed)]) for seed in (0, 1))
    here, again, near = (one.sample_one(0.0, np.array([x])) for x in (0.0, -0.0, 1e-300))
    assert here == again and here not in (near, other.sample_one(0.0, np.zeros(1)))
