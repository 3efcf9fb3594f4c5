"""Averaging samples for a solver that takes every value as exact, and so stops early."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array


def repeats_for(
    sample: Callable[[Array], Any], x0: Array, budget: int, points: float | None
) -> tuple[int, int]:
    """The samples for each point that spread the budget over `points` times n + 1 points, and
    the budget that is left. If two samples at x0 agree, one for each point is enough.
    """
    spread = int(budget / (points * (x0.size + 1))) if points else 1
    if spread <= 1:
        return 1, budget
    return spread if np.ptp(sample(np.tile(x0, (2, 1))), axis=0).any() else 1, budget - 2


def mean_of(fun: Callable[[Array], Any], repeats: int) -> Callable[[Array], Any]:
    return fun if repeats == 1 else lambda x: np.mean(fun(np.tile(x, (repeats, 1))))
