"""The shortest move that meets some linear constraints, each variable in units of its width."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning

# A row or a residual below this fraction of the others is none.
NEGLIGIBLE = 1e-10


class Moves(NamedTuple):
    """`lower` ≤ `rows` @ d ≤ `upper`, and `lowest` ≤ d ≤ `highest`."""

    rows: Array
    lower: Array
    upper: Array
    lowest: Array
    highest: Array
    widths: Array
    # By how much each row may be missed where it cannot move.
    rounding: Array

    def inward(self) -> Self:
        """With the inequalities tighter by their rounding."""
        margins = np.minimum(self.rounding, (self.upper - self.lower) / 2)
        tighter = self.lower + margins, self.upper - margins
        return self._replace(lower=tighter[0], upper=tighter[1], rounding=self.rounding + margins)

    def shortest(self, free: Array) -> Array | None:
        """None if there is none. Variables that cross a bound are held there, in turn.

        That costs O(n) for a few rows, but may hold the wrong ones where there are several.
        """
        rows, lower, upper, lowest, highest, widths, rounding = self
        held, moving = np.zeros(widths.size), widths * free
        while True:
            gaps = lower - rows @ held, upper - rows @ held
            if (move := least_distance(rows, *gaps, moving, rounding)) is None:
                break
            inside = (move + held).clip(lowest, highest)
            if not (crossed := inside != move + held).any():
                return inside
            held, moving = np.where(crossed, inside, held), moving * ~crossed
        if (moving == widths * free).all() or widths.size > tuning.BOUNDS_AS_ROWS:
            return None
        return least_distance(*self._with_bounds_as_rows(), widths * free, rounding)

    def shortest_in_integers(self, is_integer: Array) -> Array | None:
        """In the 1-norm, where some variables move by integers."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        (rows, lower, upper), widths = self._with_bounds_as_rows(), self.widths
        units = np.where(is_integer, 1, widths)
        norms = np.abs(rows * units).max(axis=1).clip(min=np.finfo(float).tiny ** 0.5)
        move = _unit_by_unit(
            rows * is_integer / norms[:, None], lower / norms, upper / norms, widths
        )
        if move is not None:
            return move
        # The move is the difference of two that are not negative. Whole coefficients stay whole,
        # since HiGHS prints to stdout when rounding spoils a solution.
        rows = self.rows * units
        norms = np.where((rows % 1).any(axis=1), norms[: len(rows)], 1)
        rows = np.hstack([rows, -rows]) / norms[:, None]
        found = milp(
            np.tile(units / widths, 2),
            constraints=LinearConstraint(rows, self.lower / norms, self.upper / norms),
            bounds=Bounds(0, np.r_[self.highest / units, -self.lowest / units].clip(0, 1e6)),
            integrality=np.tile(is_integer, 2),
            options={"node_limit": 1000, "presolve": False, "mip_rel_gap": 0.2},
        ).x
        if found is None:
            return None
        move = np.subtract(*found.reshape(2, -1))
        return np.where(is_integer, move.round(), move) * units

    def _with_bounds_as_rows(self) -> tuple[Array, Array, Array]:
        rows = np.vstack([self.rows, np.eye(self.widths.size)])
        return rows, np.r_[self.lower, self.lowest], np.r_[self.upper, self.highest]


def least_distance(
    rows: Array, lower: Array, upper: Array, widths: Array, rounding: Array
) -> Array | None:
    """None if there is none. The first rows may be off by their `rounding` where they cannot move.

    Equalities are eliminated. The rest is dual to a least-squares problem in non-negative
    multipliers, as in Lawson and Hanson's Solving Least Squares Problems, chapter 23.
    """
    from scipy.optimize import nnls

    rows = rows * widths
    norms = np.linalg.norm(rows, axis=1)
    misses, used = np.maximum(lower, -upper), norms > 0
    if (misses[: rounding.size] > rounding)[~used[: rounding.size]].any():
        return None
    if not (size := float((misses[used] / norms[used]).max(initial=0))):
        return 0 * widths
    rows = rows[used] / norms[used, None]
    lower, upper = (side[used] / norms[used] / size for side in (lower, upper))
    equal, move = lower == upper, np.zeros(widths.size)
    normals = np.vstack([rows[~equal], -rows[~equal]])
    gaps = np.r_[lower[~equal], -upper[~equal]]
    if equal.any():
        inverse = np.linalg.pinv(rows[equal], NEGLIGIBLE)
        move = inverse @ lower[equal]
        if np.abs(rows[equal] @ move - lower[equal]).max() > 0.1:
            return None
        gaps, normals = gaps - normals @ move, normals - normals @ inverse @ rows[equal]
    if gaps.max(initial=0) > NEGLIGIBLE:
        near = gaps > -1 / NEGLIGIBLE
        matrix = np.vstack([normals[near].T, gaps[near] - NEGLIGIBLE])
        target = np.r_[0 * widths, 1]
        try:
            residual = matrix @ nnls(matrix, target, maxiter=30 * matrix.shape[1])[0] - target
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        if residual[-1] > -NEGLIGIBLE:
            return None
        move = move - residual[:-1] / residual[-1]
    return size * move * widths


def _unit_by_unit(rows: Array, lower: Array, upper: Array, widths: Array) -> Array | None:
    """Greedily, which mostly works and costs a hundredth as much."""
    n, changes = widths.size, np.hstack([rows, -rows]).T
    move, values, last = np.zeros(n), np.zeros(len(rows)), np.maximum(lower, -upper).clip(0).sum()
    for _ in range(tuning.GREEDY_INTEGER_STEPS):
        tried = values + changes
        misses = np.maximum(lower - tried, tried - upper).clip(0).sum(axis=1)
        # Of equal cures, the one that moves least beside its width.
        best = int(np.lexsort([(np.abs(np.r_[move, move]) + 1) / np.r_[widths, widths], misses])[0])
        if not misses[best] < last:
            return None
        move[best % n] += 1 if best < n else -1
        values, last = tried[best], misses[best]
        if last < NEGLIGIBLE:
            return move
    return None
