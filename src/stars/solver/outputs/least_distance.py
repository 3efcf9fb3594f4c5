"""The shortest move d with `lower` ≤ `rows` @ d ≤ `upper`, each variable in units of its width."""

import numpy as np

from stars._types import Array

# A row or a residual below this share of the others is none.
NEGLIGIBLE = 1e-10
# The most single steps of integers that are tried before a mixed-integer programme.
UNITS = 50


def least_distance(
    rows: Array, lower: Array, upper: Array, widths: Array, rounding: Array
) -> Array | None:
    """None if there is none. The first rows may be off by their `rounding` where they cannot move.

    Equalities are eliminated. The rest is dual to a least-squares problem in non-negative
    multipliers, as in Lawson and Hanson's Solving Least Squares Problems, chapter 23.
    """
    from scipy.linalg import null_space
    from scipy.optimize import nnls

    rows = rows * widths
    norms = np.linalg.norm(rows, axis=1)
    misses = np.maximum(lower, -upper)
    if (misses > np.pad(rounding, (0, len(rows) - rounding.size)))[norms == 0].any():
        return None
    used = norms > 0
    if not (size := float((misses[used] / norms[used]).max(initial=0))):
        return 0 * widths
    rows = rows[used] / norms[used, None]
    lower, upper = (side[used] / norms[used] / size for side in (lower, upper))
    equal, move, free = lower == upper, np.zeros(widths.size), np.eye(widths.size)
    if equal.any():
        move = np.linalg.lstsq(rows[equal], lower[equal], rcond=NEGLIGIBLE)[0]
        free = null_space(rows[equal], rcond=NEGLIGIBLE)
    normals = np.vstack([rows[~equal], -rows[~equal]])
    gaps = np.r_[lower[~equal], -upper[~equal]] - normals @ move
    if gaps.max(initial=0) > NEGLIGIBLE:
        near = gaps > -1 / NEGLIGIBLE
        matrix = np.vstack([(normals[near] @ free).T, gaps[near] - NEGLIGIBLE])
        target = np.eye(len(matrix))[-1]
        try:
            residual = matrix @ nnls(matrix, target, maxiter=30 * matrix.shape[1])[0] - target
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        if residual[-1] > -NEGLIGIBLE:
            return None
        move = move - free @ residual[:-1] / residual[-1]
    return size * move * widths


def least_whole_distance(
    rows: Array, lower: Array, upper: Array, widths: Array, whole: Array
) -> Array | None:
    """In the 1-norm, where some variables move by whole numbers."""
    from scipy.optimize import LinearConstraint, milp

    # The move is the difference of two that are not negative.
    units = np.where(whole, 1, widths)
    rows = rows * units
    norms = np.abs(rows).max(axis=1).clip(min=np.finfo(float).tiny ** 0.5)
    rows = rows / norms[:, None]
    lower, upper = lower / norms, upper / norms
    if (move := _unit_by_unit(rows * whole, lower, upper, widths)) is not None:
        return move
    limits = LinearConstraint(np.hstack([rows, -rows]), lower, upper)
    costs = np.tile(units / widths, 2)
    options = {"node_limit": 1000, "presolve": False, "mip_rel_gap": 0.2}
    found = milp(costs, constraints=limits, integrality=np.tile(whole, 2), options=options).x
    if found is None:
        return None
    move = np.subtract(*found.reshape(2, -1))
    return np.where(whole, move.round(), move) * units


def _unit_by_unit(rows: Array, lower: Array, upper: Array, widths: Array) -> Array | None:
    """Greedily, which mostly works and costs a hundredth as much."""
    n, changes = widths.size, np.hstack([rows, -rows]).T
    move, values, last = np.zeros(n), np.zeros(len(rows)), np.maximum(lower, -upper).clip(0).sum()
    for _ in range(UNITS):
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
