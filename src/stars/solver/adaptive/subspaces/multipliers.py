"""The multipliers of the limits and the known inequalities, from the same differences as f's."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive.regression.subproblem import one_sided
from stars.solver.adaptive.sampling.oracle import Oracle

# What keeps the programme solvable where rows repeat or contradict each other.
RIDGE = 1e-8


def multipliers(
    gradient: Array, jacobian: Array, rows: Array, curvature: float, reach: float, oracle: Oracle
) -> Array:
    """λ of (24): the quasi-Newton step on f + λ·rows meets the linearised rows.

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
    root = cholesky(normals @ normals.T + RIDGE * np.eye(len(normals)))
    pulls = normals @ gradient + curvature * distances[near]
    try:
        forces = nnls(root, solve_triangular(root, pulls, trans="T"), maxiter=30 * len(root))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return found
    np.subtract.at(found, columns[near], factors * forces)
    return found
