"""The sketches and the noise, against their definitions."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from stars.experiment.harness.noise import Instance, Noise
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
    source = Noise([Instance("p", noise, distribution, 1e-3, 0)])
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
