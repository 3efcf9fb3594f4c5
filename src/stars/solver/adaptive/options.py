"""The few settings of the adaptive algorithm. All are starting values or caps."""

from typing import Annotated, Any

from pydantic import Field

from stars._errors import StarsError
from stars._validation import Count, Integer, Positive, one_of
from stars.solver.protocol import AlgorithmOptions


class AdaptiveOptions(AlgorithmOptions):
    subspace_dim: Annotated[Any, one_of("n", kind=Count | None)] = None
    max_subspace_dim: Count | None = None
    samples: Count = 1
    max_samples: Count | None = None
    fd_step: Annotated[Any, one_of("auto", kind=Positive)] = "auto"
    initial_radius: Positive | None = None
    memory: Count = 40
    batch_size: Count = 1
    final_samples: Annotated[Integer, Field(ge=0)] | None = None

    def dimension(self, n: int) -> int:
        p = n if self.subspace_dim == "n" else self.subspace_dim or n
        p = min(p, self.max_subspace_dim or p)
        if p > n:
            raise StarsError(f"subspace_dim: p = {p} exceeds n = {n}. Choices: 1 to {n}, or 'n'.")
        return p
