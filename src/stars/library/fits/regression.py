"""The outputs' levels and slopes at one point, from samples at any distance d from it.

A polynomial is fitted by generalised least squares. A sample's variance, summed over the outputs,
is σ² + b²d² + c²d⁶: the noise, the noise that a shared seed does not cancel, and the polynomial's
misfit. Samples on one seed share an offset of variance τ², and each curvature has the prior
variance q². All five are found by the fixed-point iteration for restricted maximum likelihood. So
exact samples give the slopes of the nearest ones, and noisy samples those of a wide region.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from stars._types import Array

_AFFECTS_RUNS = False

# Beyond so many variables the polynomial is linear, and its misfit is c²d⁴.
MOST_WITH_CURVATURE = 12
ITERATIONS, SETTLED = 40, 0.02
ROUNDING = 1e-15
# Exact values are taken for rough, as rounded ones are, only for this gain in loss per sample.
ROUGH_BY = 2
# The prior's standard deviation of a slope, so wide that only a direction without samples feels it.
ANY_SLOPE = 1e12
# A far sample whose squared error is so many times its variance gets a larger variance of its own.
SURPRISE = 9


class Regression(NamedTuple):
    # What each sample (k,) adds to the level and to each slope (1 + n, k).
    weights: Array
    # The samples less the polynomial (k, m), widened for the fraction of them that it has fitted.
    errors: Array
    # The covariance (n, n) of the slopes' error, summed over the outputs, and the noise's part.
    covariance: Array
    from_noise: Array
    # The fraction of the noise that samples on one seed have in common.
    shared: float
    exact: bool


class _Seeds:
    def __init__(self, seeds: Array) -> None:
        self.which = np.unique(seeds, return_inverse=True)[1]
        self._order = np.argsort(self.which, kind="stable")
        self._firsts = np.flatnonzero(np.diff(self.which[self._order], prepend=-1))
        self.are_shared = self._firsts.size < seeds.size

    def sums(self, rows: Array) -> Array:
        return np.add.reduceat(rows[self._order], self._firsts)

    def damped(self, rows: Array, weights: Array, offset: float) -> Array:
        """Weighted rows, less as much of each seed's mean as may be its offset."""
        if not offset:
            return rows
        totals = self.sums(weights)[self.which, None]
        unit = np.sqrt(weights[:, None] / totals)
        along = unit * self.sums(unit * rows)[self.which]
        return rows - along + along / np.sqrt(1 + offset * totals)


class _Variances(NamedTuple):
    # σ², b², c², τ² and q².
    sizes: Array
    # The factor on each sample's misfit.
    surprise: Array


class _Fit(NamedTuple):
    variances: _Variances
    # Twice the restricted likelihood's negative logarithm, but for a constant.
    loss: float
    # The coefficients are `root` @ `reach`.T @ values, and their covariance is `root` @ `root`.T.
    root: Array
    reach: Array
    likelier: _Variances


class _Samples:
    def __init__(self, offsets: Array, values: Array, seeds: Array) -> None:
        (k, self.n), self.seeds = offsets.shape, _Seeds(seeds)
        first, second = np.triu_indices(self.n * (self.n <= MOST_WITH_CURVATURE))
        self.design = np.column_stack([np.ones(k), offsets, offsets[:, first] * offsets[:, second]])
        self.curvatures, self.degree = first.size, 2 if first.size else 1
        self.squares = (offsets**2).sum(axis=1)
        self.floor = ROUNDING**2 * (1 + values[0] @ values[0])
        self.changes = changes = values - values[0]
        # Only the samples' products count for the variances, and there may be thousands of outputs.
        self._packed = qr(changes.T, mode="r")[0][:k].T if changes.shape[1] > k else changes

    def likeliest(self, sizes: Array) -> _Fit:
        fit = self._fitted(_Variances(sizes, np.ones(self.squares.size)))
        for _ in range(ITERATIONS):
            before, fit = fit.loss, self._fitted(fit.likelier)
            if abs(before - fit.loss) < SETTLED:
                break
        return fit

    def _fitted(self, variances: _Variances) -> _Fit:
        (sizes, surprise), seeds, k = variances, self.seeds, self.squares.size
        parts = np.array([np.ones(k), self.squares, surprise * self.squares ** (self.degree + 1)])
        weights, (offset, curvature) = 1 / (sizes[:3] @ parts + self.floor), sizes[3:]
        scale, totals = np.sqrt(weights)[:, None], seeds.sums(weights)
        damped = partial(seeds.damped, weights=weights, offset=offset)
        prior = np.r_[0, np.full(self.n, 1 / ANY_SLOPE), np.full(self.curvatures, curvature**-0.5)]
        rows = np.vstack([damped(scale * self.design), np.diag(prior)])
        basis, triangle, columns = qr(rows, mode="economic", pivoting=True, check_finite=False)
        root = np.empty_like(triangle)
        root[columns] = solve_triangular(triangle, np.eye(len(triangle)), check_finite=False)
        whitened, of_curvatures = damped(scale * self._packed), basis[k + 1 + self.n :]
        along = basis[:k].T @ whitened
        left, curved = whitened - basis[:k] @ along, np.sum((of_curvatures @ along) ** 2)
        loss = np.sum(left**2) + curved - np.log(weights).sum() + np.log1p(offset * totals).sum()
        loss += self.curvatures * np.log(curvature) + 2 * np.log(np.abs(triangle.diagonal())).sum()

        # Each variance grows by the ratio of the errors that it sees to those that it expects.
        pull, reach = scale * damped(left), scale * damped(basis[:k])
        alone = weights * (1 - weights * (offset / (1 + offset * totals))[seeds.which])
        seen, expected = (pull**2).sum(axis=1), alone - (reach**2).sum(axis=1)
        by_seed = np.sum(totals / (1 + offset * totals))
        factors = [
            *(_factor(part @ seen, part @ expected, part @ weights) for part in parts),
            _factor(
                np.sum(seeds.sums(pull) ** 2), by_seed - np.sum(seeds.sums(reach) ** 2), by_seed
            ),
            _factor(curved, self.curvatures - np.sum(of_curvatures**2), 1),
        ]
        ratios = seen / np.maximum(expected, 1e-6 * weights) / SURPRISE
        is_far = sizes[2] * parts[2] * weights > 0.1
        likelier = _Variances(
            np.clip(sizes * factors, 1e-100, 1e60) * (sizes > 0),
            np.where(is_far, np.clip(surprise * ratios, 1, 1e100), 1),
        )
        return _Fit(variances, float(loss), root, reach, likelier)


def regress(offsets: Array, values: Array, seeds: Array, exact: bool) -> Regression:
    """The samples are sorted by distance. Offsets (k, n) and values (k, m) are about 1 in size."""
    samples, slopes = _Samples(offsets, values, seeds), slice(1, 1 + offsets.shape[1])
    random, far = float(not exact), max(samples.squares.max(), 1)
    shared = random * samples.seeds.are_shared
    # The typical change may be the polynomial's misfit, or noise. Each has a likeliest fit near it.
    starts = [
        [samples.floor, random, 1, shared, 1],
        [1, random / far, far**-samples.degree, shared, 1 / far],
    ]
    smooth, rough = (samples.likeliest(np.array(start)) for start in starts)
    fit = rough if rough.loss + ROUGH_BY * len(values) * exact < smooth.loss else smooth
    # Rounding shows between the nearest samples, if only in one output. More is a far restart.
    nearest = np.sort(np.sum(samples.changes**2, axis=1))[: samples.n + 2]
    if exact and rough.variances.sizes[0] > values.shape[1] * nearest[-1]:
        fit = smooth
    (noise, growth, _, offset, _), weights = fit.variances.sizes, fit.root @ fit.reach.T
    noises = noise + growth * samples.squares + samples.floor
    by_seed = samples.seeds.sums(weights[slopes].T)
    leverage = np.clip(np.sum(samples.design * weights.T, axis=1), 0, 0.9)
    errors = samples.changes - samples.design @ (weights @ samples.changes)
    return Regression(
        weights[: slopes.stop],
        errors / np.sqrt(1 - leverage)[:, None],
        fit.root[slopes] @ fit.root[slopes].T,
        (weights[slopes] * noises) @ weights[slopes].T + offset * by_seed.T @ by_seed,
        offset / (offset + float(np.median(noises))),
        exact,
    )


def _factor(seen: float, expected: float, most: float) -> float:
    """By which a variance is to grow. It stays if the polynomial leaves nothing to see it in."""
    return max(seen / expected, 1e-8) if expected > 1e-6 * most else 1.0
