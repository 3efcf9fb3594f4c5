"""What the simulators share."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from stars._types import Array
from stars.problems.problem import Problem

# The seed of the data that a model is fitted to. Neither a solver nor the scoring reaches it.
DATA_SEED = 2**32 - 1


def compiled(function: Callable[..., Any]) -> Any:
    """In compiled code, `np.random` is numba's own generator: seeding it leaves NumPy's alone.

    numba's cache watches only a function's own file, so none may call into another file.
    """
    return numba.njit(cache=True, error_model="numpy")(function)


class Simulator(Problem):
    """`replicate(x, seed, *data)` is one replication, and `mean(x, *data)` its exact mean.

    `plausible` has a range for each variable. A point outside the bounds is projected onto them.
    """

    traced = False

    def __init__(
        self,
        name: str,
        x0: ArrayLike,
        replicate: Callable[..., float],
        data: tuple[Any, ...] = (),
        *,
        plausible: ArrayLike,
        mean: Callable[..., float] | None = None,
        bounds: Any = None,
        maximize: bool = False,
    ) -> None:
        def replications(points: Array, seeds: Array) -> list[float]:
            rows = zip(self._inside(points), seeds.tolist(), strict=True)
            return [
                replicate(x, seed, *data) if np.isfinite(x).all() else np.nan for x, seed in rows
            ]

        super().__init__(
            name,
            x0,
            f=(lambda points: [mean(x, *data) for x in self._inside(points)]) if mean else None,
            simulate=replications,
            bounds=bounds,
            plausible=np.broadcast_to(plausible, (np.size(x0), 2)),
            maximize=maximize,
            vectorized=True,
        )

    def _inside(self, points: Array) -> Array:
        if self.bounds is None:
            return points
        return np.minimum(np.maximum(points, self.bounds[:, 0]), self.bounds[:, 1])


def around(x0: Array, reach: ArrayLike) -> Array:
    return np.column_stack([x0 - reach, x0 + reach])
