"""What is left to do when the bounds fix every variable: estimate f there."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stars._types import Array
from stars.solver.protocol import Request, Sampling

SAMPLES = 10


@dataclass
class _State:
    finished: bool = False


class NothingToVary:
    revision: ClassVar[int] = 1
    parts: ClassVar[dict[str, type]] = {}
    point = np.empty(0)

    def __init__(self) -> None:
        self.state = _State()

    @property
    def converged(self) -> bool:
        return self.state.finished

    def draw(self, budget_left: int) -> None:
        """Nothing here is random."""

    def iterate(self) -> Sampling[None]:
        yield Request(self.point[None], SAMPLES, starts_at_incumbent=True)
        self.state.finished = True

    def summary(self, move: Array) -> dict[str, float]:
        return {}

    def search_estimate(self) -> None:
        """The samples at the point are all there is."""

    def samples(self) -> tuple[Array, Array]:
        return np.empty((0, 0)), np.empty(0)

    def learn(self, points: Array, values: Array) -> None:
        """Earlier samples cannot change the answer."""

    def reopen(self) -> None:
        self.state.finished = False
