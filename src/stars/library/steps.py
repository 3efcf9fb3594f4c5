"""A variable that takes multiples of a step is an integer that counts them."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array

# On a lattice, a sum within this share of its terms is at the limit, as 0.1 + 0.2 is at 0.3.
ROUNDING = 1e-12


def parse_steps(given: Any, n: int, name: Callable[[Any], str]) -> Array:
    """0 for a variable without one."""
    entries = list(given) if np.iterable(given) and not isinstance(given, str) else [given] * n
    if len(entries) != n:
        raise StarsError(f"step must be a dict, one number, or {n} of them with None for no step.")
    for i, entry in enumerate(entries):
        is_number = np.ndim(entry) == 0 and np.array(entry).dtype.kind in "iuf"
        if entry is not None and not (is_number and 0 <= entry < np.inf):
            raise StarsError(f"step: variable {name(i)} needs a positive number, not {entry!r}.")
    return np.array([entry or 0 for entry in entries], float)


class Steps:
    """Each step is a ratio of whole numbers, so that three steps of 0.1 are 0.3."""

    def __init__(self, sizes: Array) -> None:
        self.sizes, self._any = sizes, bool(sizes.any())
        self._above, self._below = np.ones((2, sizes.size))
        for size in np.unique(sizes[sizes > 0]).tolist():
            self._above[sizes == size], self._below[sizes == size] = _as_ratio(size)
        self.units = self._above / self._below

    def values(self, counts: Array) -> Array:
        return counts * self._above / self._below if self._any else counts

    def counts(self, values: Array) -> Array:
        """Whole for the very values that `values` gives."""
        counts = values * self._below / self._above
        return np.where(self.values(counts.round()) == values, counts.round(), counts)

    def counted(self, constraint: dict[str, Any], whole: Array) -> dict[str, Any]:
        """A linear constraint on the values, as one on the counts."""
        terms, lower, upper = (constraint[key] for key in ("terms", "lower", "upper"))
        if not self._any or callable(terms) or terms.shape[1] != self.sizes.size:
            return constraint
        terms = terms * self.units
        if {lower.size, upper.size} <= {1, len(terms)}:
            is_rounded = terms[:, self._below > 1].any(axis=1) & ~terms[:, ~whole].any(axis=1)
            lower, upper = lower.ravel(), upper.ravel()
            slack = ROUNDING * np.abs(terms).sum(axis=1) * (is_rounded & (lower < upper))
            lower, upper = lower - slack, upper + slack
        return {"terms": terms, "lower": lower, "upper": upper}


def _as_ratio(size: float) -> tuple[float, float]:
    for ratio in (Fraction(size).limit_denominator(1000), Fraction(repr(size))):
        if float(ratio) == size and ratio.denominator <= 10**22:
            return ratio.numerator, ratio.denominator
    return size, 1
