"""A fit near its answer: the residuals, and all that confines the variables, as linear functions.

The unit of each variable is the samples' typical distance from the answer, also on a log scale.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from stars._types import Array
from stars.library.checkpoints.same_constraints import values_at
from stars.library.fits.regression import Regression, regress
from stars.library.logbook import POINT, SEED, VALUE, in_order
from stars.library.setup import Setup

_AFFECTS_RUNS = False

MOST_SAMPLES = 2000
# A variable is on a bound within this fraction of its size.
ROUNDING = 1e-10
DIFFERENCE = 1e-6
# A constraint's slopes below this fraction of its largest are rounding.
NEGLIGIBLE = 1e-6
# Samples so many typical distances away, or typical changes, could only overflow.
FAR = 1e12


class LinearBound(NamedTuple):
    """`low` ≤ `slopes` @ move ≤ `high`, with a row for each part of a constraint or a limit."""

    name: str
    slopes: Array
    low: Array
    high: Array


class Linearisation(NamedTuple):
    # The variables that may move, the size of each one's unit, and how far its samples reach.
    moving: Array
    units: Array
    reach: Array
    # At the answer (m,) and their slopes (n, m), in units of the samples' typical change.
    residuals: Array
    slopes: Array
    regression: Regression
    seeds: Array
    linear_bounds: list[LinearBound]
    equalities: Array
    # The unit of `residuals`, and how many of them take part. One with a weight of 0 does not.
    size: float
    data: int


def on_bounds(x: Array, setup: Setup) -> Array:
    gaps = np.minimum(x - setup.variables.lower, setup.variables.upper - x)
    return gaps <= ROUNDING * np.abs(x)


def linearised(rows: Array, x: Array, held: Array, setup: Setup) -> Linearisation | None:
    """From a logbook's rows. None if they are too few."""
    variables, outputs, moving = setup.variables, setup.outputs, np.flatnonzero(~held)
    rows = in_order(rows)
    rows, first = rows[np.isfinite(rows[:, VALUE])], POINT + variables.n
    points = variables.rounded(rows[:, POINT:first])
    data = int(rows[:, first + len(outputs.limits) : first + outputs.modelled].any(axis=0).sum())
    offsets, logs = points - x, np.isin(np.arange(variables.n), variables.log)
    offsets[:, logs] = np.log(points[:, logs] / x[logs])
    # A jump in an integer blurs the others' slopes. Only under noise are such samples worth that.
    exact = _repeats_agree(offsets, rows[:, first + len(outputs.limits) : first + outputs.modelled])
    alike = (np.abs(offsets) <= ROUNDING * np.abs(x))[:, held].all(axis=1)
    varied = np.r_[moving, np.flatnonzero(held & variables.free)]
    if (
        alike.sum() >= max(3 * (moving.size + 1), 0 if exact else len(rows) / 2)
        or varied.size == moving.size
    ):
        rows, offsets, varied = rows[alike], offsets[alike], moving
    if len(rows) <= moving.size:
        return None

    offsets, values = offsets[:, varied], rows[:, first : first + outputs.modelled]
    spreads = np.array([np.median(one[one > 0]) if one.any() else 1 for one in np.abs(offsets.T)])
    offsets, limited = offsets / spreads, len(outputs.limits)
    chosen, size = _chosen(offsets, values[:, limited:], exact)
    offsets, values = offsets[chosen], values[chosen]
    seeds = np.where(np.isnan(rows[chosen, SEED]), -1 - chosen, rows[chosen, SEED])
    own = slice(moving.size)
    units = spreads[own] * np.where(logs, x, 1)[moving]
    linear_bounds = _constraints(x, moving, units, setup)
    equalities = np.vstack(
        [np.empty((0, moving.size)), *(w.slopes[w.low == w.high] for w in linear_bounds)]
    )
    equalities = equalities[equalities.any(axis=1)]
    equalities /= np.abs(equalities).max(axis=1, keepdims=True, initial=0)
    # No sample shows a slope across an equality, so the regression is along them.
    basis = along(equalities)
    charted = np.hstack([offsets[:, own] @ basis, offsets[:, moving.size :]])
    fit, kept = regress(charted, values[:, limited:] / size, seeds, exact), slice(basis.shape[1])
    fit = fit._replace(
        weights=np.vstack([fit.weights[0], basis @ fit.weights[1:][kept]]),
        covariance=basis @ fit.covariance[kept, kept] @ basis.T,
        from_noise=basis @ fit.from_noise[kept, kept] @ basis.T,
    )
    model = fit.weights @ (values - values[0])
    levels, slopes = values[0] + model[0], model[1:]
    for i, (name, limits) in enumerate(outputs.limits.items()):
        low, high = np.array(limits)[:, None] - levels[i]
        linear_bounds.append(LinearBound(f"the limit on {name!r}", slopes[:, i][None], low, high))
    reach = np.maximum(np.abs(offsets[:, own]).max(axis=0), np.abs(x[moving] / units))
    residuals, slopes = levels[limited:] / size, slopes[:, limited:] / size
    return Linearisation(
        moving, units, reach, residuals, slopes, fit, seeds, linear_bounds, equalities, size, data
    )


def along(rows: Array) -> Array:
    """A basis of the moves that change none of these rows."""
    return null_space(rows, NEGLIGIBLE) if rows.size else np.eye(rows.shape[1])


def _repeats_agree(offsets: Array, values: Array) -> bool:
    order = np.lexsort(offsets.T)
    repeats = ~np.diff(offsets[order], axis=0).any(axis=1)
    return bool(repeats.any()) and not np.diff(values[order], axis=0)[repeats].any()


def _chosen(offsets: Array, values: Array, exact: bool) -> tuple[Array, float]:
    """The nearest samples, and the typical change of the values."""
    order = np.argsort(distances := np.linalg.norm(offsets, axis=1), kind="stable")
    if exact:
        # Values that are rounded agree over short distances, which would pass for a slope of 0.
        firsts: dict[bytes, int] = {}
        for row in order.tolist():
            firsts.setdefault(values[row].tobytes(), row)
        order = np.array([*firsts.values()])
    changes = np.abs(values[order] - values[order[0]]).max(axis=1)
    size = float(np.median(changes[changes > 0])) if changes.any() else 1.0
    is_near = (changes <= FAR * size) & (distances[order] <= FAR)
    is_near[0] = True
    return order[is_near][:MOST_SAMPLES], size


def _constraints(x: Array, moving: Array, units: Array, setup: Setup) -> list[LinearBound]:
    variables, linear_bounds = setup.variables, []
    steps = DIFFERENCE * np.maximum(units, np.abs(x[moving]))
    steps = np.minimum(steps, np.minimum(x - variables.lower, variables.upper - x)[moving])
    points = np.tile(x, (1 + moving.size, 1))
    points[1 + np.arange(moving.size), moving] += steps
    for name, one in setup.constraints.items():
        values = values_at(one["terms"], variables, points)
        slopes = (values[1:] - values[0]).T * units / steps
        low, high = (np.ravel(one[side]) - values[0] for side in ("lower", "upper"))
        linear_bounds.append(LinearBound(name, slopes, low, high))
    return linear_bounds
