"""What differences measure: the gradient, the scales of the variables, and the multipliers."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.regression.subproblem import one_sided
from stars.solver.adaptive.sampling.noise import ROUNDING, Noise
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.outputs import good_means
from stars.solver.adaptive.subspaces.sampler import DifferenceSampler, RandomBasis
from stars.solver.protocol import Sampling


class Slopes(NamedTuple):
    gradient: Array
    # The mean squares of a slope and of its error.
    signal: float
    variance: float
    # The mean of f(x + h) − 2f(x) + f(x − h) in size.
    second_difference: float
    # The mean square of the error from third derivatives, and the second difference at 2h over that
    # at h.
    bias: float
    second_difference_growth: float
    # The fraction of directions that gave a slope.
    usable: float
    # The error of one sample at a sample point.
    error: float
    f: float
    noise: Noise
    # The limited outputs and known constraints at the centre, and their slopes (rows, n).
    rows: Array
    jacobian: Array


class _Sweep(NamedTuple):
    """What the samples of one gradient show."""

    f: float
    gradient: Array
    central_differences: Array
    second_differences: Array
    # The heights above f along the checked directions, at ±h and at ±2h.
    at_h: Array
    at_2h: Array
    # The value at the centre, and then those of the near duplicates, one side after the other.
    near: Array
    rows: Array
    jacobian: Array

    def truncation(self, h: float) -> tuple[float, float]:
        """The squared bias of a slope, and how the second difference grows from h to 2h."""
        (far_ahead, far_behind), (ahead, behind) = self.at_2h.reshape(2, -1), self._sides
        bias = finite_mean((((far_ahead - far_behind) / 2 - (ahead - behind)) / (6 * h)) ** 2)
        return bias, float(np.abs(far_ahead + far_behind).sum() / np.abs(ahead + behind).sum())

    def errors_of_duplicates(
        self, second_difference: float, replicates: int
    ) -> tuple[Array, Array]:
        """The values that have near duplicates, and the errors of single samples there."""
        duplicates = self.near[1:].reshape(2, -1)
        levels = np.append(self.near[0], self.f + self._sides[0])[: duplicates.shape[1]]
        errors = duplicates.sum(axis=0) - 2 * levels
        # What curvature and rounding explain is no noise.
        errors[
            np.abs(errors)
            < 100 * tuning.DIFFERENCE_JITTER**2 * second_difference + 4 * ROUNDING * abs(self.f)
        ] = 0
        return levels, errors * math.sqrt(replicates / 6)

    @property
    def _sides(self) -> Array:
        return self.at_h.reshape(-1, 2).T


class Differences(NamedTuple):
    h: float
    replicates: int = 1
    # If not 0, slopes come from one side at this length, and only the checked directions use h.
    one_sided: float = 0.0

    def cost(self, p: int) -> int:
        points = p + 2 * tuning.CHECKED_DIRECTIONS if self.one_sided else 2 * p
        return self.replicates * (
            points
            + 2
            * (
                tuning.CHECKED_DIRECTIONS
                + min(p // tuning.DIRECTIONS_PER_DUPLICATE, tuning.CHECKED_DIRECTIONS)
            )
            + 5
        )

    def measure(
        self,
        sampler: DifferenceSampler,
        basis: RandomBasis,
        p: int,
        noise: Noise,
        on_trial: bool = False,
    ) -> Sampling[Slopes]:
        """Central differences along the first p directions, (19)."""
        h, seeded = self.h, sampler.oracle.seeded
        checked = h * basis.directions(0, min(tuning.CHECKED_DIRECTIONS, p))
        extra = _extra_offsets(
            checked,
            0
            if seeded
            else tuning.CHECKED_DIRECTIONS
            if on_trial
            else 1 + p // tuning.DIRECTIONS_PER_DUPLICATE,
        )
        if seeded:
            errors = yield from sampler.errors_on_new_seeds(checked[0], self.replicates)
        sweep = yield from self._sweep(sampler, basis, p, checked, extra)
        f, second_difference = sweep.f, finite_mean(np.abs(sweep.second_differences))
        bias, growth = sweep.truncation(h)
        if seeded:
            levels = np.full(errors.size, f)
        else:
            levels, errors = sweep.errors_of_duplicates(second_difference, self.replicates)
        # A point without noise, as all weights at 0 are, says nothing of its neighbours.
        good = np.isfinite(errors + levels) & ((errors != 0) | (not errors.any()))
        noise = noise.after_repeats(levels[good], errors[good], f)
        variance = (noise.at(second_difference / 2) ** 2 + (ROUNDING * f) ** 2) / self.replicates
        return Slopes(
            sweep.gradient,
            signal=finite_mean(sweep.central_differences**2) / h**2,
            variance=float(variance / 2 / h**2),
            second_difference=second_difference,
            bias=bias,
            second_difference_growth=growth,
            usable=float(np.isfinite(sweep.central_differences).mean()),
            error=math.sqrt(finite_mean(errors[not seeded :] ** 2)),
            f=f,
            noise=noise,
            rows=sweep.rows,
            jacobian=sweep.jacobian,
        )

    def _sweep(
        self, sampler: DifferenceSampler, basis: RandomBasis, p: int, checked: Array, extra: Array
    ) -> Sampling[_Sweep]:
        """Sample the directions block by block. The `extra` offsets go with the first block."""
        h, n = self.h, checked.shape[1]
        both_sides = _opposite(checked)[: None if self.one_sided else 0]
        gradient, central_differences, second_differences = np.zeros(n), np.empty(0), np.empty(0)
        for first, stop in sampler.blocks(p):
            block = basis.directions(first, stop)
            offsets = self.one_sided * block if self.one_sided else h * _opposite(block)
            offsets = offsets if first else np.vstack([extra, both_sides, offsets])
            values, rows = yield from sampler.with_rows(offsets, self.replicates)
            if not first:
                centre, jacobian = rows[2 * len(checked)], np.zeros((rows.shape[1], n))
                if np.isnan(centre).any():
                    centre = good_means(rows[None])[0]
            if rows.size:
                jacobian += self._slopes_of(rows - centre, len(block)).T @ block
            if sampler.multipliers.any():
                values = values + (rows - centre) @ sampler.multipliers
            if not first:
                far, near, values = np.split(values, [2 * len(checked), len(extra)])
                f = finite_median(np.append(near[0], near[1:].reshape(2, -1)[:, :1]))
                at_h, values = values[: 2 * len(checked)] - f, values[len(both_sides) :]
            central_difference, new_second_differences = self._differences(values - f, at_h)
            gradient += np.nan_to_num(central_difference / h) @ block
            central_differences, second_differences = (
                np.append(central_differences, central_difference),
                np.append(second_differences, new_second_differences),
            )
        return _Sweep(
            f,
            gradient,
            central_differences,
            second_differences,
            at_h,
            far - f,
            near,
            centre,
            jacobian,
        )

    def _differences(self, heights: Array, at_h: Array) -> tuple[Array, Array]:
        """The central and second differences at h, or what one side's heights imply for them."""
        if not self.one_sided:
            return _central(heights)
        second_differences, fraction = _central(at_h)[1], self.one_sided / self.h
        central_differences = (
            heights / fraction - fraction * np.nan_to_num(finite_mean(second_differences)) / 2
        )
        return _without_outliers(central_differences), second_differences

    def _slopes_of(self, rows: Array, directions: int) -> Array:
        """Along the last so many directions, from the rows' changes at the sample points."""
        if self.one_sided:
            return np.nan_to_num(rows[-directions:]) / self.one_sided
        ahead, behind = rows[-2 * directions :: 2], rows[1 - 2 * directions :: 2]
        return np.nan_to_num(ahead - behind) / (2 * self.h)

    def adapted(self, found: Slopes, longest: float, last_move: float) -> Self:
        """The step and replicates for the next gradient."""
        replicates, (h, noise_optimal) = self.replicates, self._central_step(found)
        # While moves are long, detail on a finer scale is of no use, and ripples do harm.
        h = min(max(h, min(self.h, noise_optimal, 0.7 * last_move)), longest)
        if found.signal > tuning.HIGH_SIGNAL * found.variance:
            replicates = max(1, int(replicates / tuning.REPLICATE_GROWTH))
        elif found.signal < tuning.LOW_SIGNAL * found.variance and h < 2 * self.h:
            # More replicates come only when a longer step, which is free, no longer helps.
            replicates = math.ceil(replicates * tuning.REPLICATE_GROWTH)
        slope, sigma = math.sqrt(found.signal), found.noise.sigma + ROUNDING * abs(found.f)
        length = (
            min(tuning.ONE_SIDED_STEP * slope * self.h**2 / found.second_difference, h)
            if found.second_difference
            else 0.0
        )
        high_snr = found.usable == 1 and sigma < tuning.ONE_SIDED_NOISE * slope * length
        return type(self)(h, replicates, length if high_snr else 0.0)

    def _central_step(self, found: Slopes) -> tuple[float, float]:
        """h moved toward the least error, (20), and the h with the least noise."""
        h = self.h
        if found.usable < 0.3 or not math.isfinite(found.bias):
            return (h / 3, h / 3) if found.usable < 0.3 else (0.8 * h, h)
        if not found.second_difference and not found.signal:
            return 10 * h, 10 * h
        now = math.sqrt(found.variance)
        if found.signal < 4 * found.variance:
            # No slope shows. Either nothing else does at this distance, or h overshoots a well.
            if found.second_difference < 6 * now * h:
                return 3 * h, 3 * h
            if found.second_difference > 10 * now * h and found.second_difference_growth < 1.5:
                return h / 3, h / 3
        floor = ROUNDING * abs(found.f) + 1e-150
        noise = (
            found.noise.at(found.second_difference / 2 * tuning.STEP_FACTORS**2) + floor
        ) / tuning.STEP_FACTORS
        variances = (noise / (found.noise.at(found.second_difference / 2) + floor)) ** 2
        # A bias far below the slopes does no harm, and a long step smooths over small ripples.
        tolerated = max(found.variance, tuning.HARMLESS_BIAS**2 * found.signal, 1e-300)
        errors = variances + tuning.BIAS_WEIGHT * found.bias / tolerated * tuning.STEP_FACTORS**4
        noise_optimal = h * float(tuning.STEP_FACTORS[np.argmin(variances)])
        return min(
            h * float(tuning.STEP_FACTORS[np.argmin(errors)]) ** tuning.STEP_GAIN, noise_optimal
        ), noise_optimal


def _extra_offsets(checked: Array, count: int) -> Array:
    """Twice the checked offsets, the centre, and near duplicates of it and of so many of those."""
    centre, jitter = np.zeros(checked.shape[1]), tuning.DIFFERENCE_JITTER * checked[0]
    duplicated = np.vstack([centre, checked[:count]])[: None if count else 0]
    return np.vstack([2 * checked, -2 * checked, centre, duplicated + jitter, duplicated - jitter])


def _opposite(offsets: Array) -> Array:
    return np.stack([offsets, -offsets], axis=1).reshape(-1, offsets.shape[1])


def finite_median(values: Array) -> float:
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[finite.size // 2]) if finite.size else math.nan


def finite_mean(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.sum() / finite.size) if finite.size else math.nan


def _without_outliers(central_differences: Array) -> Array:
    limit = (
        1.5
        * tuning.OUTLYING_SLOPE
        * finite_median(np.abs(central_differences[central_differences != 0]))
    )
    return (
        np.where(np.abs(central_differences) > limit, np.nan, central_differences)
        if central_differences.size > 8
        else central_differences
    )


def _central(heights: Array) -> tuple[Array, Array]:
    """The central and second differences of these pairs of heights.

    If one side is bad, the other counts where it leads downhill. So the search slides along a
    hidden constraint.
    """
    ahead, behind = heights.reshape(-1, 2).T
    one_sided = np.where(np.isnan(ahead), np.maximum(-behind, 0), np.minimum(ahead, 0))
    central_differences = _without_outliers(
        np.where(np.isnan(ahead - behind), one_sided, (ahead - behind) / 2)
    )
    return central_differences, np.where(np.isnan(central_differences), np.nan, ahead + behind)


def even_steps(
    sampler: DifferenceSampler, steps: Array, longest: Array, noise: float, replicates: int
) -> Sampling[Array | None]:
    """Steps along the variables with equal second differences, or None if these will do."""
    n, f, oracle = steps.size, sampler.f, sampler.oracle
    for chosen in (
        oracle.rng.permutation(n)[: oracle.whole_batches(2 * tuning.SPOT_CHECK) // 2],
        np.arange(n),
    ):
        lengths, second_differences, unresolved = steps.copy(), np.zeros(n), chosen
        for attempt in range(tuning.SCALING_PASSES):
            for first, stop in sampler.blocks(unresolved.size):
                block = lengths * (unresolved[first:stop, None] == np.arange(n))
                values = yield from sampler.values(np.vstack([block, -block]), replicates)
                second_differences[unresolved[first:stop]] = np.abs(
                    values.reshape(2, -1).sum(axis=0) - 2 * f
                )
            unresolved = unresolved[
                (
                    (second_differences < tuning.SCALING_SECOND_DIFFERENCE * noise)
                    & (lengths < longest)
                )[unresolved]
            ]
            if not unresolved.size or attempt == tuning.SCALING_PASSES - 1:
                break
            lengths[unresolved] = np.minimum(tuning.SCALING_STEP_GROWTH * lengths, longest)[
                unresolved
            ]
        curvatures = (
            np.maximum(second_differences, tuning.SCALING_SECOND_DIFFERENCE * noise)
            * (steps / lengths) ** 2
        )[chosen]
        known = np.isfinite(curvatures)
        if not known.any():
            return None
        curvatures[~known] = np.median(curvatures[known])
        low, high = np.quantile(curvatures, [0.1, 0.9])
        if not high > tuning.UNEVEN_CURVATURES * low:
            return None
    factors = np.sqrt(curvatures.mean() / np.maximum(curvatures, 1e-10 * curvatures.max()))
    return np.minimum(steps * factors, np.maximum(longest, steps))


def multipliers(
    gradient: Array, jacobian: Array, rows: Array, curvature: float, reach: float, oracle: Oracle
) -> Array:
    """λ of (21): the quasi-Newton step on f + λ·rows meets the linearised rows.

    Slopes are whitened. No step, to the minimum or back inside, is taken for longer than `reach`.
    """
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls

    goal, domain, found = oracle.goal, oracle.domain, np.zeros(rows.size)
    known = (np.where(domain.unequal, side, np.nan) for side in (domain.lower, domain.upper))
    lower, upper = map(np.append, (goal.lower, goal.upper), known)
    margins = np.pad(goal.possible(oracle.sigmas[: goal.limited]), (0, domain.lower.size))
    columns, signs, gaps = one_sided(lower + margins - rows, upper - margins - rows)
    norms, slope = np.linalg.norm(jacobian, axis=1)[columns], float(np.linalg.norm(gradient))
    curvature = max(slope / reach, curvature)
    if not 0 < curvature < np.inf:
        return found
    distances = np.minimum(signs * gaps / norms, reach)
    near = (norms > 0) & (distances > -2 * max(slope / curvature, distances.max(initial=0)))
    if not near.any():
        return found
    factors = (signs / norms)[near]
    normals = factors[:, None] * jacobian[columns[near]]
    root = cholesky(normals @ normals.T + tuning.MULTIPLIER_RIDGE * np.eye(len(normals)))
    pulls = normals @ gradient + curvature * distances[near]
    try:
        forces = nnls(root, solve_triangular(root, pulls, trans="T"), maxiter=30 * len(root))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return found
    np.subtract.at(found, columns[near], factors * forces)
    return found
