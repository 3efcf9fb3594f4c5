"""COCO's 24 noise-free functions, from coco-experiment."""

import numpy as np

from stars.problems.problem import Problem

FUNCTION_COUNT = 24
# The functions have no bounds, but every minimiser lies in this range.
REGION_OF_INTEREST = (-5, 5)


def bbob_problem(function: int, n: int, instance: int) -> Problem:
    """It starts at the origin, as in COCO."""
    import cocoex

    theirs = cocoex.BareProblem("bbob", function, n, instance)
    return Problem(
        str(theirs),
        np.zeros(n),
        f=theirs,
        plausible=np.tile(REGION_OF_INTEREST, (n, 1)),
        minimum=theirs.best_value(),
    )
