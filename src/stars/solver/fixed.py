"""What is left to do when the bounds fix every variable: estimate f there."""

from dataclasses import dataclass

import numpy as np

from stars.solver.protocol import Request, Sampling

SAMPLES = 10


@dataclass
class _State:
    finished: bool = False


class NothingToVary:
    point = np.empty(0)

    def __init__(self) -> None:
        self.state = _State()

    @property
    def finished(self) -> bool:
        return self.state.finished

    def draw(self, budget_left: int) -> None:
        """Nothing here is random."""

    def iterate(self) -> Sampling[None]:
        yield Request(self.point[None], SAMPLES, starts_at_incumbent=True)
        self.state.finished = True

    def summary(self) -> dict[str, float]:
        return {}
