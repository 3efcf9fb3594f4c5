"""The few settings of the adaptive algorithm. All are starting values or caps."""

from typing import Annotated, Any

from pydantic import Field

from stars._errors import StarsError
from stars._validation import Count, Integer, Positive, one_of
from stars.solver.protocol import AlgorithmOptions


class AdaptiveOptions(AlgorithmOptions):
    subspace_dim: Annotated[Any, one_of("n", kind=Count | None)] = None
    """The number of directions in the first gradient estimate, or `"n"` for all n, which is also
    the default. It doubles with each gradient. A value below n makes the solver use subspaces even
    for few variables.
    """
    max_subspace_dim: Count | None = None
    """A cap on the number of directions in a gradient estimate."""
    samples: Count = 1
    """The fewest samples that are taken at a point."""
    max_samples: Count | None = None
    """A cap on the number of samples that the search takes at a point at once."""
    fd_step: Annotated[Any, one_of("auto", kind=Positive)] = "auto"
    """The first finite-difference step. `"auto"` derives it from the initial radius."""
    initial_radius: Positive | None = None
    """The length of a first step, in all variables together. By default it follows from the
    plausible ranges, the bounds and `x0`. Give it if the function is only safe near `x0`.
    """
    memory: Count = 40
    """The number of axes that the quasi-Newton metric keeps. Each takes n numbers."""
    batch_size: Count = 1
    """The solver asks for whole multiples of this many points, except at the end of the budget. Set
    it to the number of evaluations that can run at once.
    """
    final_samples: Annotated[Integer, Field(ge=0)] | None = None
    """The number of evaluations that are kept for the final re-evaluation. By default it follows
    from the budget. It must be below the budget, and 0 spends everything on the search.
    """

    def dimension(self, n: int) -> int:
        p = n if self.subspace_dim == "n" else self.subspace_dim or n
        p = min(p, self.max_subspace_dim or p)
        if p > n:
            raise StarsError(f"subspace_dim: p = {p} exceeds n = {n}. Choices: 1 to {n}, or 'n'.")
        return p
