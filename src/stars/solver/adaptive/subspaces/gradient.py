"""The gradient along many random directions, and the difference step that measures it best."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.sampling.noise import ROUNDING, Noise
from stars.solver.adaptive.sampling.outputs import good_means
from stars.solver.adaptive.subspaces.directions import RandomBasis
from stars.solver.adaptive.subspaces.probes import Probes
from stars.solver.protocol import Sampling

# Neighbours this close, in units of h, differ by noise alone.
JITTER = 1e-5
# The directions that are sampled once more, to show the error of the differences.
CHECKED = 3
# One of them has twins for each so many directions.
PER_TWIN = 100
# Slopes along random directions are normal, so one this many deviations out is an outlier.
OUTLYING = 6.0
# The share of a typical slope up to which bias is no reason for a shorter step.
HARMLESS_BIAS = 0.02
# h moves this share of the way to the best of these multiples, where bias has that weight.
STEP_GAIN, BIAS_WEIGHT = 0.6, 0.7
STEP_FACTORS = np.geomspace(0.01, 4, 53)
# The squared gradient over its noise, below and above which the replicates change.
LOW_SIGNAL, HIGH_SIGNAL = 2.0, 10.0
GROWTH = 1.5
# One-sided differences go this share of Newton's step along a typical direction. They serve if
# σ is below that share of the rise there.
ONE_SIDED_STEP, ONE_SIDED_NOISE = 0.2, 0.07


class Slopes(NamedTuple):
    gradient: Array
    # The mean squares of a slope and of its error.
    signal: float
    variance: float
    # The mean of f(x + h) − 2f(x) + f(x − h) in size.
    bend: float
    # The mean square of the error from third derivatives, and the bend at 2h over that at h.
    bias: float
    bend_growth: float
    # The share of directions that gave a slope.
    usable: float
    # The error of one sample at a probe.
    error: float
    f: float
    noise: Noise
    # The limited outputs and known constraints at the centre, and their slopes (rows, n).
    rows: Array
    jacobian: Array


class Differences(NamedTuple):
    h: float
    replicates: int = 1
    # If not 0, slopes come from one side at this length, and only the checked directions use h.
    one_sided: float = 0.0

    def cost(self, p: int) -> int:
        probes = p + 2 * CHECKED if self.one_sided else 2 * p
        return self.replicates * (probes + 2 * (CHECKED + min(p // PER_TWIN, CHECKED)) + 5)

    def measure(
        self, probes: Probes, basis: RandomBasis, p: int, noise: Noise, on_trial: bool = False
    ) -> Sampling[Slopes]:
        """Central differences along the first p directions, (10)."""
        h, seeded = self.h, probes.oracle.seeded
        checked = h * basis.directions(0, min(CHECKED, p))
        jitter, n = JITTER * checked[0], checked.shape[1]
        # Twins of z and of a few probes show the noise.
        twinned = np.vstack([np.zeros(n), checked[: CHECKED if on_trial else 1 + p // PER_TWIN]])[
            : 0 if seeded else None
        ]
        extra = np.vstack(
            [2 * checked, -2 * checked, np.zeros(n), twinned + jitter, twinned - jitter]
        )
        both_sides = _opposite(checked)[: None if self.one_sided else 0]
        if seeded:
            errors = yield from probes.errors_on_new_seeds(checked[0], self.replicates)
        gradient, rises, bends = np.zeros(n), np.empty(0), np.empty(0)
        for first, stop in probes.blocks(p):
            block = basis.directions(first, stop)
            offsets = self.one_sided * block if self.one_sided else h * _opposite(block)
            offsets = offsets if first else np.vstack([extra, both_sides, offsets])
            values, rows = yield from probes.with_rows(offsets, self.replicates)
            if not first:
                centre, jacobian = rows[2 * len(checked)], np.zeros((rows.shape[1], n))
                if np.isnan(centre).any():
                    centre = good_means(rows[None])[0]
            if rows.size:
                jacobian += self._slopes_of(rows - centre, len(block)).T @ block
            if probes.multipliers.any():
                values = values + (rows - centre) @ probes.multipliers
            if not first:
                far, near, values = np.split(values, [2 * len(checked), len(extra)])
                twins = near[1:].reshape(2, -1)
                f = finite_median(np.append(near[0], twins[:, :1]))
                firsts, values = values[: 2 * len(checked)] - f, values[len(both_sides) :]
            if self.one_sided:
                new_bends, share = _central(firsts)[1], self.one_sided / h
                rise = (values - f) / share - share * np.nan_to_num(finite_mean(new_bends)) / 2
                rise = _without_outliers(rise)
            else:
                rise, new_bends = _central(values - f)
            gradient += np.nan_to_num(rise / h) @ block
            rises, bends = np.append(rises, rise), np.append(bends, new_bends)

        bend = finite_mean(np.abs(bends))
        far_ahead, far_behind = far.reshape(2, -1) - f
        ahead, behind = firsts.reshape(-1, 2).T
        bias = finite_mean((((far_ahead - far_behind) / 2 - (ahead - behind)) / (6 * h)) ** 2)
        growth = float(np.abs(far_ahead + far_behind).sum() / np.abs(ahead + behind).sum())
        if seeded:
            levels = np.full(errors.size, f)
        else:
            levels = np.append(near[0], f + ahead)[: len(twinned)]
            errors = twins.sum(axis=0) - 2 * levels
            # What curvature and rounding explain is no noise.
            errors[np.abs(errors) < 100 * JITTER**2 * bend + 4 * ROUNDING * abs(f)] = 0
            errors *= math.sqrt(self.replicates / 6)
        # A point without noise, as all weights at 0 are, says nothing of its neighbours.
        good = np.isfinite(errors + levels) & ((errors != 0) | (not errors.any()))
        noise = noise.after_repeats(levels[good], errors[good], f)
        error = (noise.at(bend / 2) ** 2 + (ROUNDING * f) ** 2) / self.replicates
        seen = math.sqrt(finite_mean(errors[not seeded :] ** 2))
        variance = error / 2 / h**2
        signal, usable = finite_mean(rises**2) / h**2, float(np.isfinite(rises).mean())
        measures = signal, float(variance), bend, bias, growth, usable, seen
        return Slopes(gradient, *measures, f, noise, centre, jacobian)

    def _slopes_of(self, rows: Array, directions: int) -> Array:
        """Along the last so many directions, from the rows' changes at the probes."""
        if self.one_sided:
            return np.nan_to_num(rows[-directions:]) / self.one_sided
        ahead, behind = rows[-2 * directions :: 2], rows[1 - 2 * directions :: 2]
        return np.nan_to_num(ahead - behind) / (2 * self.h)

    def adapted(self, found: Slopes, longest: float, last_move: float) -> Self:
        """The step and replicates for the next gradient."""
        replicates, (h, quietest) = self.replicates, self._central_step(found)
        # While moves are long, detail on a finer scale is of no use, and ripples do harm.
        h = min(max(h, min(self.h, quietest, 0.7 * last_move)), longest)
        if found.signal > HIGH_SIGNAL * found.variance:
            replicates = max(1, int(replicates / GROWTH))
        elif found.signal < LOW_SIGNAL * found.variance and h < 2 * self.h:
            # More replicates come only when a longer step, which is free, no longer helps.
            replicates = math.ceil(replicates * GROWTH)
        slope, sigma = math.sqrt(found.signal), found.noise.sigma + ROUNDING * abs(found.f)
        length = min(ONE_SIDED_STEP * slope * self.h**2 / found.bend, h) if found.bend else 0.0
        clear = found.usable == 1 and sigma < ONE_SIDED_NOISE * slope * length
        return type(self)(h, replicates, length if clear else 0.0)

    def _central_step(self, found: Slopes) -> tuple[float, float]:
        """h moved toward the least error, (11), and the h with the least noise."""
        h = self.h
        if found.usable < 0.3 or not math.isfinite(found.bias):
            return (h / 3, h / 3) if found.usable < 0.3 else (0.8 * h, h)
        if not found.bend and not found.signal:
            return 10 * h, 10 * h
        now = math.sqrt(found.variance)
        if found.signal < 4 * found.variance:
            # No slope shows. Either nothing else does at this distance, or h overshoots a well.
            if found.bend < 6 * now * h:
                return 3 * h, 3 * h
            if found.bend > 10 * now * h and found.bend_growth < 1.5:
                return h / 3, h / 3
        floor = ROUNDING * abs(found.f) + 1e-150
        noise = (found.noise.at(found.bend / 2 * STEP_FACTORS**2) + floor) / STEP_FACTORS
        variances = (noise / (found.noise.at(found.bend / 2) + floor)) ** 2
        # A bias far below the slopes does no harm, and a long step smooths over small ripples.
        tolerated = max(found.variance, HARMLESS_BIAS**2 * found.signal, 1e-300)
        errors = variances + BIAS_WEIGHT * found.bias / tolerated * STEP_FACTORS**4
        quietest = h * float(STEP_FACTORS[np.argmin(variances)])
        return min(h * float(STEP_FACTORS[np.argmin(errors)]) ** STEP_GAIN, quietest), quietest


def _opposite(offsets: Array) -> Array:
    return np.stack([offsets, -offsets], axis=1).reshape(-1, offsets.shape[1])


def finite_median(values: Array) -> float:
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[finite.size // 2]) if finite.size else math.nan


def finite_mean(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.sum() / finite.size) if finite.size else math.nan


def _without_outliers(rises: Array) -> Array:
    limit = 1.5 * OUTLYING * finite_median(np.abs(rises[rises != 0]))
    return np.where(np.abs(rises) > limit, np.nan, rises) if rises.size > 8 else rises


def _central(heights: Array) -> tuple[Array, Array]:
    """Beside a bad point the other side counts, if it leads downhill. So walls are slid along."""
    ahead, behind = heights.reshape(-1, 2).T
    one_sided = np.where(np.isnan(ahead), np.maximum(-behind, 0), np.minimum(ahead, 0))
    rises = _without_outliers(np.where(np.isnan(ahead - behind), one_sided, (ahead - behind) / 2))
    return rises, np.where(np.isnan(rises), np.nan, ahead + behind)
