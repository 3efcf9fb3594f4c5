"""Two later methods by the authors of STARS, written as any user would write a solver.

They are after ANASTAARS (arXiv:2507.10992) and StoDARS (arXiv:2403.13320), from descriptions of
the authors' code. They reproduce neither paper. Both loop until the budget cuts them off, and name
their incumbent with `report`.
"""

import numpy as np

GAMMA, ETA1, ETA2, MAX_RADIUS = 2.0, 0.01, 0.9, 5.0
# Below this, a radius's square could underflow.
MIN_RADIUS = 1e-100


def anastaars(fun, x0, *, rng, report, subspace_dim=2, samples=25):
    """A trust region whose subspace gains a direction with each failure, and keeps its samples."""
    x, radius, n = x0, 1.0, x0.size
    at_x = fun(np.tile(x, (samples, 1)))
    # For each orthonormal direction: the distance of its two points from x, and their means.
    basis, probes = np.empty((0, n)), []
    while True:
        report(x)
        p = len(basis) + 1 if len(basis) else min(subspace_dim, n)
        scale = np.sqrt(n / p)
        while len(basis) < p:
            basis = np.vstack([basis, direction_across(basis, rng)])
            ends = x + np.outer([1, -1], radius * scale * basis[-1])
            probes.append([radius * scale, *means(fun, ends, samples)])
        length, ahead, behind = np.transpose(probes)
        slope = scale * (ahead - behind) / (2 * length)
        curvature = scale**2 * (ahead - 2 * at_x.mean() + behind) / length**2
        step = trust_region_step(slope, curvature, radius)
        trial = x + scale * step @ basis
        at_trial = fun(np.tile(trial, (samples, 1)))
        predicted = -slope @ step - curvature @ step**2 / 2
        achieved = at_x.mean() - at_trial.mean() + at_x.std()
        success = achieved >= ETA1 * predicted > 0 and np.linalg.norm(slope) >= ETA2 * radius
        if success:
            x, at_x, radius = trial, at_trial, min(GAMMA * radius, MAX_RADIUS)
        else:
            radius = max(radius / GAMMA, MIN_RADIUS)
        if success or p == n:
            basis, probes = np.empty((0, n)), []


def stodars(fun, x0, *, rng, report, subspace_dim=2, samples=5):
    """A direct search that polls a minimal positive basis of a random subspace."""
    x, radius = x0, 1.0
    while True:
        report(x)
        basis = np.empty((0, x.size))
        while len(basis) < min(subspace_dim, x.size):
            basis = np.vstack([basis, direction_across(basis, rng)])
        polls = [*basis, -basis.sum(axis=0) / np.sqrt(len(basis))]
        [target] = means(fun, x[None], samples) - radius**2
        trials = (x + radius * direction for direction in polls)
        better = next((y for y in trials if means(fun, y[None], samples)[0] <= target), None)
        if better is None:
            radius = max(radius / GAMMA, MIN_RADIUS)
        else:
            x, radius = better, GAMMA * radius


def means(fun, points, samples):
    return fun(np.repeat(points, samples, axis=0)).reshape(-1, samples).mean(axis=1)


def direction_across(basis, rng):
    """The next row of a Haar matrix: uniform on the sphere that is orthogonal to `basis`."""
    direction = rng.standard_normal(basis.shape[1])
    direction -= basis @ direction @ basis
    return direction / np.linalg.norm(direction)


def trust_region_step(slope, curvature, radius):
    """The least of a diagonal quadratic within the radius, by Newton's method on its multiplier."""
    if not (slope.any() and np.isfinite(slope @ curvature)):
        return np.zeros(slope.size)
    # No entry may exceed the radius, so this multiplier is not too large.
    shifted = curvature + max(0, (np.abs(slope) / radius - curvature).max())
    shifted = np.maximum(shifted, 1e-12 * np.abs(slope).max() / radius)
    while (norm := np.linalg.norm(step := -slope / shifted)) > 1.001 * radius:
        shifted += (norm / radius - 1) / ((step / norm) ** 2 / shifted).sum()
    return step * min(1, radius / norm)
