"""How an adapter names its solver's incumbent."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array

Report = Callable[[Array], None]


def unreported(x: Array) -> None:
    """For an adapter that is called outside a study."""


def reporting_the_least(fun: Callable[[Array], Any], report: Report) -> Callable[[Array], Any]:
    """For a solver without a callback, whose incumbent has the least value that it was given."""
    least = np.inf

    def reporting(x: Array) -> Any:
        nonlocal least
        if (value := fun(x)) < least:
            least = value
            report(x)
        return value

    return reporting
