"""Direct search in random subspaces from directsearch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array
from stars.peers import Report, reporting_the_least, unreported


def solve(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None = None,
    sketch_dim: int = 1,
    samples: int = 1,
    options: dict[str, Any] | None = None,
    report: Report = unreported,
) -> Array:
    """`solve_subspace_directsearch`, which the package advises beyond about 50 variables.

    It has no settings for noise, and one lucky sample makes its step collapse. So it restarts
    from its answer, with a fresh sample there, until the budget is spent. Each value is the mean
    of `samples` evaluations. `options` are the package's.

    It knows no `bounds` either. Beyond them f is flat, so each restart begins within them.
    """
    from directsearch import solve_subspace_directsearch

    def mean(x: Array) -> float:
        return float(np.mean(fun(np.tile(x, (samples, 1)))))

    x, left = x0, budget // samples
    while left > 1:
        objective = reporting_the_least(fun if samples == 1 else mean, report)
        found = solve_subspace_directsearch(
            objective, x, sketch_dim=sketch_dim, maxevals=left, **options or {}
        )
        x, left = found.x if bounds is None else found.x.clip(*bounds.T), left - found.nf
    return x
