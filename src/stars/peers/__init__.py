"""Other people's solvers, one module each, with the signature that the harness calls.

An adapter names its solver's incumbent by calling `report`. Those of Py-BOBYQA and DFO-LS do not.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array

Report = Callable[[Array], None]


def unreported(x: Array) -> None:
    """The default `report`, for an adapter that is called outside a study."""


def reporting_the_least(fun: Callable[[Array], Any], report: Report) -> Callable[[Array], Any]:
    """`fun`, which also reports each point with a new least value. It replaces a callback."""
    least = np.inf

    def reporting(x: Array) -> Any:
        nonlocal least
        if (value := fun(x)) < least:
            least = value
            report(x)
        return value

    return reporting
