"""What CUTEst and its translation S2MPJ share: types of problem, and how constraints are posed."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from stars._types import Array
from stars.problems.problem import Problem

# `equations` have no objective. The others go by their most general constraint.
PROBLEM_TYPES = ("unconstrained", "bounds", "linear", "nonlinear", "equations")


class Classification(NamedTuple):
    # None if the problem's file does not say.
    type: str | None = None
    # None also if it depends on the problem's parameters.
    n: int | None = None


def constrained_problem(
    name: str,
    x0: Array,
    bounds: Array,
    cost: Callable[[Array], float],
    linear: tuple[Array, Array, Array],
    nonlinear: Callable[[Array], Array],
    limits: Sequence[tuple[float, float]],
) -> Problem:
    """Linear constraints are known to the solver. Nonlinear ones are outputs of the black box.

    `linear` is a matrix with its lower and upper limits. `limits` are those of `nonlinear`.
    """
    from scipy.optimize import LinearConstraint

    names = [f"c{i + 1}" for i in range(len(limits))]

    def outputs(x: Array) -> dict[str, Any]:
        return {"cost": cost(x), **dict(zip(names, nonlinear(x) if names else (), strict=True))}

    return Problem(
        name,
        x0,
        f=outputs,
        bounds=bounds,
        objective="cost",
        limits=dict(zip(names, limits, strict=True)),
        constraints=LinearConstraint(*linear) if len(linear[0]) else None,
    )
