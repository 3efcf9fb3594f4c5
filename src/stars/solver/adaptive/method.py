"""What the main loop needs from a method of descent."""

from typing import NamedTuple, Protocol, Self

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.sampling.noise import Noise
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.samples import PointEstimate
from stars.solver.protocol import Sampling


class Sizes(NamedTuple):
    """For the history: the trust region's radius, the difference step, and the dimension."""

    radius: float
    h: float
    p: int


class Method(Protocol):
    """Each is a named tuple, so an iteration that is given up leaves it as it was."""

    @property
    def noise(self) -> Noise: ...

    def with_noise(self, noise: Noise) -> Self: ...

    def iterate(self, oracle: Oracle, box: Box) -> Sampling[Self]: ...

    def restarted(self, oracle: Oracle, box: Box, reach: float) -> Sampling[Self]:
        """Begin anew at a random point about `reach` first steps away, or here if that is 0."""

    def more_careful(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        """Begin anew here with more care, since the search has deteriorated from this point."""

    def estimate(self, oracle: Oracle, box: Box) -> PointEstimate: ...

    def converged(self, oracle: Oracle, box: Box) -> bool: ...

    def sizes(self, oracle: Oracle, units: Array) -> Sizes: ...
