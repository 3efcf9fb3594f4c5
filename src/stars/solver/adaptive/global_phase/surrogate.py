"""The global surrogate, (6) and (7): a Gaussian process for each output, over the ranges."""

from collections.abc import Callable
from functools import cache

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.regression.subproblem import one_sided
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples

Allowed = Callable[[Array], Array]
NOISE, WIDTH = 3, 5


class _Process:
    """Models asinh((value − level) / width), so that large values do not drown the small ones."""

    def __init__(
        self, points: Array, values: Array, theta: Array, limit: bool = False, sigma: float = 0.0
    ) -> None:
        """A limit is on the mean, so the warp stays straight across its noise `sigma`."""
        self.level, n = 0.0 if limit else np.quantile(values, 0.05), points.shape[1]
        self.values, sizes = values, np.abs(values - self.level)
        self.unit = np.quantile(sizes, 0.7) or sizes.max() or 1.0
        self.points, self.scaled = points, np.clip((values - self.level) / self.unit, -1e9, 1e9)
        self.prior, self.spread = (
            np.r_[tuning.SURROGATE_PRIOR, [np.log(0.3 * n**0.5)] * n],
            np.r_[tuning.SURROGATE_PRIOR_WIDTHS, [1.0] * n],
        )
        if sigma:
            self.prior[NOISE] = max(self.prior[NOISE], 2 * np.log(sigma / self.unit))
            if (least := np.log(tuning.STRAIGHT_WARP * sigma / self.unit)) > self.prior[WIDTH]:
                self.prior[WIDTH], self.spread[[NOISE, WIDTH]] = least, (1, 0.1)
                theta = theta.clip(-4 * self.spread, 4 * self.spread)
        self._loss(theta)

    def fit(self, effort: int) -> Array:
        from scipy import optimize

        box, options = np.outer(self.spread, [-4, 4]), {"maxfun": effort, "ftol": 1e-4}
        found = optimize.minimize(self._loss, self.theta, jac=True, bounds=box, options=options).x
        if not np.array_equal(found, self.theta):
            self._loss(found)
        return found

    def _kernels(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Matérn 5/2 and the two parts of a quadratic; and the first's derivative by −r²/2."""
        y, z, a, b, n = a / self.lengths, b / self.lengths, 2 * a - 1, 2 * b - 1, a.shape[1]
        r = np.sqrt(5 * np.maximum(np.vecdot(y, y)[:, None] + np.vecdot(z, z) - 2 * y @ z.T, 0))
        decay, inner = np.exp(-r), a @ b.T / n
        parts = [(1 + r + r * r / 3) * decay, inner + a**2 @ b.T**2 / n, inner**2]
        return np.array(parts), 5 / 3 * (1 + r) * decay

    def _loss(self, theta: Array) -> tuple[float, Array]:
        """Take these offsets from the prior. Gives minus their log posterior, and its gradient."""
        from scipy import linalg

        self.theta, sizes, off = theta.copy(), np.exp(self.prior + theta), theta / self.spread
        self.fractions, (self.noise, misfit, self.width), self.lengths = np.split(sizes, [3, 6])
        self.y = self.width * np.arcsinh(self.scaled / self.width)
        kept = 1 / (1 + (self.scaled / self.width) ** 2)  # the warp's slope, squared
        parts, slope = self._kernels(self.points, self.points)
        matrix = np.einsum("i,ijk", self.fractions, parts) + 1
        nugget = self.noise * kept + misfit * (1 - kept) + 1e-10 * matrix.diagonal()
        factor, failed = linalg.lapack.dpotrf(matrix + np.diag(nugget), lower=1)
        while failed and np.isfinite(nugget).all():  # by rounding, where points all but coincide
            nugget = 100 * nugget
            factor, failed = linalg.lapack.dpotrf(matrix + np.diag(nugget), lower=1)
        self.whiten = linalg.lapack.dtrtri(factor, lower=1)[0]
        inverse = self.whiten.T @ self.whiten
        self.weights, self.precisions = inverse @ self.y, inverse.diagonal()
        pull = (inverse - np.outer(self.weights, self.weights)) / 2
        z, links, own = (
            self.points / self.lengths,
            self.fractions[0] * pull * slope,
            pull.diagonal(),
        )
        by_width = self.weights @ (self.y - self.scaled * np.sqrt(kept)) - (1 - kept).sum()
        by_width += 2 * (self.noise - misfit) * own @ (kept * (1 - kept))
        by_nugget = [self.noise * own @ kept, misfit * own @ (1 - kept), by_width]
        by_length = 2 * (links.sum(axis=1) @ z**2 - (z * (links @ z)).sum(axis=0))
        gradient = np.hstack(
            [self.fractions * np.einsum("ijk,jk", parts, pull), by_nugget, by_length]
        )
        loss = (self.y @ self.weights + off @ off + np.log(factor.diagonal() ** 2 / kept).sum()) / 2
        return loss, gradient + off / self.spread

    def covariance(self, a: Array, b: Array) -> Array:
        return np.einsum("i,ijk", self.fractions, self._kernels(a, b)[0]) + 1

    def at(self, points: Array) -> tuple[Array, Array, Array]:
        """Warped means and standard errors, and rows whose products the samples have explained."""
        cross, squares = self.covariance(points, self.points), (2 * points - 1) ** 2
        known, second, fourth = cross @ self.whiten.T, squares.mean(1), (squares**2).mean(1)
        prior = 1 + self.fractions[0] + self.fractions[1:] @ [second + fourth, second**2]
        return cross @ self.weights, np.sqrt((prior - np.vecdot(known, known)).clip(1e-14)), known

    @property
    def residuals(self) -> Array:
        """Each value less what the others predict for it."""
        return self.values - self.unwarped(self.y - self.weights / self.precisions)

    def unwarped(self, y: Array) -> Array:
        return self.level + self.unit * self.width * np.sinh(np.clip(y / self.width, -50, 50))


class GlobalSurrogate:
    """`values` (k, m) has the outputs that must be at most 0, and last the objective. One row must
    be finite. `theta` is the last model's or None, and `fresh` rows have come since.
    """

    def __init__(
        self, points: Array, values: Array, sigmas: Array, theta: Array | None, fresh: int
    ) -> None:
        good: Array = np.atleast_1d(np.isfinite(values).all(axis=1))
        costs, self.points = values[:, -1], points
        self._limited = values.shape[1] - 1
        theta = np.zeros((values.shape[1] + 1, 6 + points.shape[1])) if theta is None else theta
        outputs = [(points[good], column) for column in values[good, :-1].T]
        if not good.all():  # a limit that binds only where far more samples fail than elsewhere
            outputs.append((points, good.mean() / 2 - good))
        sigmas = np.append(sigmas, 0)
        self.limits = [
            _Process(*one, theta[i + 1], True, sigmas[i]) for i, one in enumerate(outputs)
        ]
        # Each limited output less what the other samples predict for it.
        self.misses = np.zeros((len(points), self._limited))
        for column, process in enumerate(self.limits[: self._limited]):
            self.misses[good, column] = process.residuals
        # Judged before the fit, which would explain a false value by short lengths or more noise.
        cost = _Process(points[good], costs[good], theta[0])
        surprises = cost.weights**2 / cost.precisions
        usual = max((cost.y @ cost.weights - surprises.max()) / max(good.sum() - 1, 1), 0.3)
        least = (
            max(surprises.max(), tuning.SURROGATE_OUTLIER**2 * usual) if good.sum() > 3 else np.inf
        )
        self.surprises = np.zeros(len(points))
        self.surprises[good] = surprises * (cost.weights > 0)
        self.outlying = np.flatnonzero(good)[surprises >= least][:1]
        good[self.outlying] = False
        self.cost = cost = _Process(points[good], costs[good], theta[0])
        fitted = [one.fit(min(2 + 2 * fresh, 40)) for one in (cost, *self.limits)]
        self.theta = np.vstack([fitted, theta[len(fitted) :]])
        self.sigma = float(cost.unit * np.sqrt(cost.noise))
        # Each value less what the others predict for it; NaN for a bad or a downweighted one.
        self.residuals = np.full(len(points), np.nan)
        self.residuals[good] = cost.residuals

    def estimates(self, point: Array) -> tuple[Array, Array]:
        """Each output's mean and standard error. The nearest residuals cover a smoothed kink."""
        bands = []
        for process in (*self.limits[: self._limited], self.cost):
            mean, error, _ = process.at(point[None])
            bands.append(process.unwarped(mean + error * [-1, 0, 1]))
        low, means, high = np.transpose(bands)
        order = np.linalg.norm((self.cost.points - point) / self.cost.lengths, axis=1).argsort()
        near, errors = self.residuals[np.isfinite(self.residuals)][order[:8]], (high - low) / 2
        errors[-1] = np.hypot(errors[-1], np.sqrt(np.mean(near**2)) / 2)
        return means, errors

    def _cautious(self, points: Array) -> Array:
        rows = [
            (self.cost.at(points), tuning.SURROGATE_CAUTION),
            *((one.at(points), tuning.SURROGATE_MARGIN) for one in self.limits),
        ]
        return np.column_stack([mean + errors * error for (mean, error, _), errors in rows])

    def least(self, points: Array) -> int:
        rows = self._cautious(points)
        return int(np.argmin(rows[:, 0] + 100 * rows[:, 1:].clip(min=0).sum(axis=1)))

    def _polished(self, x: Array, low: Array, high: Array) -> Array:
        """The box enters as constraints, since SLSQP's own bounds would raise warnings."""
        from scipy.optimize import minimize

        if not len(axes := np.eye(x.size)[low < high]):
            return x

        @cache
        def outputs(*move: float) -> tuple[Array, Array]:
            rows = self._cautious(x + move @ axes + 1e-5 * np.vstack([0 * x, axes])).T
            return rows[:, 0].copy(), (rows[:, 1:] - rows[:, :1]) * 1e5

        def clearance(move: Array) -> Array:
            return np.r_[-outputs(*move)[0][1:], axes @ (x - low) + move, axes @ (high - x) - move]

        one = np.eye(len(axes))
        inside = {
            "fun": clearance,
            "jac": lambda move: np.vstack([-outputs(*move)[1][1:], one, -one]),
        }
        move = minimize(
            lambda move: outputs(*move)[0][0],
            0 * one[0],
            jac=lambda move: outputs(*move)[1][0].copy(),
            method="SLSQP",
            constraints={"type": "ineq"} | inside,
            tol=1e-5,
            options={"maxiter": 8},
        ).x
        return (x + np.nan_to_num(move) @ axes).clip(low, high)

    def best(self, allowed: Allowed) -> Array:
        """The least mean that meets the limits with a MARGIN, or else what comes nearest."""
        sampled, axes = allowed(self.cost.points.copy()), np.eye(self.points.shape[1])
        x = sampled[self.least(sampled)]
        # Integers do not follow a short move, so the second search is for the others alone.
        for reach in (0.3, 0.03):
            box = np.sort([allowed(x + side * axes).diagonal() for side in (-reach, reach)], axis=0)
            line = x + np.outer([0, 0.5, 0.9, 1], self._polished(x, *box) - x)
            moved = allowed(line.copy())
            x = moved[self.least(moved)]
            if np.allclose(moved, line):
                break
        return x

    def batch(
        self,
        best: Array,
        size: int,
        allowed: Allowed,
        rng: np.random.Generator,
        taken: Array | None,
    ) -> Array:
        """In turn the highest hope of a gain over `best`, times the chance to meet the limits.

        Without noise, the points that are `taken` need no second sample.
        """
        from scipy import special

        cost, count = self.cost, 600 + 4 * size
        stretch = np.sqrt(cost.lengths / np.exp(np.log(cost.lengths).mean()))
        radii = np.exp(rng.uniform(np.log(0.03), np.log(0.8), (count, 1))) * stretch
        radii *= rng.random(radii.shape) < rng.uniform(0.3, 1.5, (count, 1))  # some variables stay
        points = allowed(np.vstack([best, best + radii * rng.normal(size=radii.shape)]))
        (mean, error, known), limits = cost.at(points), [one.at(points) for one in self.limits]
        odds = sum((special.log_ndtr(-middle / spread) for middle, spread, _ in limits), 0 * mean)
        chance, variance, chosen = np.exp(odds - odds.max()), error**2, []
        gain = (mean[0] if chance[0] > 0.1 else mean.max()) - mean
        # With many samples for each variable, far ones place the minimum better than near ones.
        bold = np.clip(0.75 * np.sqrt((len(cost.y) + size) / best.size), 1, 4)
        is_new = ~np.isin(_keys(points), [] if taken is None else _keys(taken))
        for _ in range(size):
            hopes = chance * (gain + bold * np.sqrt(variance))
            chosen.append(i := np.argmax(np.where(is_new | ~is_new.any(), hopes, -np.inf)))
            if taken is not None:
                is_new &= (points != points[i]).any(axis=1)
            column = cost.covariance(points, points[[i]])[:, 0] - known @ known[i]
            column /= np.sqrt(variance[i] + cost.noise + 1e-9)
            known, variance = np.column_stack([known, column]), (variance - column**2).clip(1e-14)
        return points[chosen]


def _keys(points: Array) -> Array:
    """Equal for equal points."""
    return (points * np.cos(np.arange(points.shape[1]))).sum(axis=1)


class RegionSurrogate:
    """Fitted to samples in and around the ranges of `region`. `sigmas` are the outputs' noise."""

    def __init__(
        self,
        samples: Samples,
        region: Box,
        goal: Goal,
        sigmas: Array,
        theta: Array | None,
        fresh: int,
    ) -> None:
        self.samples, self.region, self.goal, self.sigmas = samples, region, goal, sigmas
        self._sides = columns, signs, limits = one_sided(goal.lower, goal.upper)
        values = np.where(samples.values < BAD, samples.values, np.nan)
        values = np.column_stack([signs * (limits - samples.outputs[:, columns]), values])
        self.surrogate = GlobalSurrogate(
            region.in_ranges(samples.points), values, sigmas[columns], theta, fresh
        )

    @property
    def sigma(self) -> float:
        """The objective's noise, together with whatever the model cannot resolve."""
        return self.surrogate.sigma

    def estimate(self, x: Array) -> PointEstimate:
        (columns, signs, limits), outputs = self._sides, np.zeros((2, self.sigmas.size))
        means, errors = self.surrogate.estimates(self.region.in_ranges(x))
        outputs[:, columns] = limits - signs * means[:-1], errors[:-1]
        violation = float(self.goal.violation(*outputs))
        return PointEstimate(x, float(means[-1]), float(errors[-1]), outputs, violation)

    def least(self, points: Array) -> int:
        return self.surrogate.least(self.region.in_ranges(points))

    def most_surprising(self) -> Array:
        """The row, if any, of the unrepeated sample that lies furthest above the others' model."""
        return self._unrepeated_maximum(self.surrogate.surprises)

    def likely_spike(self, outputs: Array) -> Array:
        """The row, if any, of an unrepeated sample in which one of these seems to have a spike."""
        misses, columns = self.surrogate.misses, self._sides[0]
        # The model follows spikes in part, which raises its other errors too.
        usual = np.maximum(np.quantile(np.abs(misses), 0.25, axis=0), self.sigmas[columns])
        matters = (self.goal.excess(self.samples.outputs)[:, columns] > 0) & outputs[columns]
        surprises = (misses / (usual + 1 / BAD) * matters).max(axis=1, initial=0)
        return self._unrepeated_maximum(surprises * (surprises > tuning.FAR_OUT))

    def _unrepeated_maximum(self, surprises: Array) -> Array:
        points = self.samples.points
        rows = np.flatnonzero(surprises > 0)
        rows = rows[(points[rows, None] == points).all(axis=2).sum(axis=1) == 1]
        return rows[np.argsort(-surprises[rows])[:1]]

    def is_far_above(self, sample: Samples) -> bool:
        """Whether the model contradicts this low value."""
        is_outlying = sample.times[0] in self.samples.times[self.surrogate.outlying]
        excess = self.estimate(sample.points[0]).f - sample.values[0]
        return bool(is_outlying or excess > tuning.SURROGATE_OUTLIER * self.sigma)
