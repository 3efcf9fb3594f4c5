"""What is asked of a vector of outputs."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning


class Goal(NamedTuple):
    """The first outputs have limits. The rest are the objective, or residuals to be squared."""

    lower: Array = np.empty(0)
    upper: Array = np.empty(0)
    squares: bool = False

    @property
    def limited(self) -> int:
        return self.lower.size

    @property
    def needs_levels(self) -> bool:
        """Whether the answer depends on the outputs' levels, and not only on their differences."""
        return bool(self.limited or self.squares)

    def in_units(self, units: Array) -> Self:
        units = units[: self.limited]
        return self._replace(lower=self.lower / units, upper=self.upper / units)

    def objective(self, values: Array) -> Array:
        own = values[..., self.limited :]
        return (own * own).sum(axis=-1) if self.squares else own[..., 0]

    def objective_error(self, values: Array, errors: Array) -> Array:
        """The standard deviation of a sum of squares, if the residuals have these."""
        own, errors = values[..., self.limited :], errors[..., self.limited :]
        return np.sqrt(np.sum(errors**2 * (4 * own**2 + 2 * errors**2), axis=-1))

    def excess(self, values: Array, margins: Array | float = 0.0) -> Array:
        """How far each output is beyond its limits less the margins. Negative inside."""
        values, margins = values[..., : self.limited], self.possible(margins)
        return np.maximum(self.lower - values, values - self.upper) + margins

    def possible(self, margins: Array | float) -> Array:
        """Between close limits, the middle is as safe as it gets."""
        return np.minimum(margins, (self.upper - self.lower) / 2)

    def outward(self, values: Array, distances: Array) -> Array:
        """Moved toward the nearer limit, except between limits that are too close for that."""
        sides = np.where(self.lower - values > values - self.upper, -1, 1)
        return values + sides * distances * (self.possible(2 * distances) == 2 * distances)

    def missed(self, means: Array, errors: Array) -> Array:
        """By how much these estimates break each limit. Very close limits allow for the error."""
        uncertainty, excess = 2 * errors[: self.limited], self.excess(means)
        return np.where(excess <= uncertainty - self.possible(uncertainty), 0.0, excess)

    def violation(self, means: Array, errors: Array | None = None) -> Array:
        """One number for each row, which is 0 if it meets all limits."""
        missed = self.missed(means, np.zeros(self.limited) if errors is None else errors)
        return missed.sum(axis=-1)

    def unsafety(self, samples: Array, sigmas: Array) -> Array:
        """For each row, by how much it fails to meet the limits by more than their noise."""
        excess = self.excess(samples, tuning.SIGNIFICANT * sigmas[: self.limited])
        return np.fmin(np.maximum(excess, 0).sum(axis=-1), np.inf)

    def best(self, values: Array, outputs: Array, sigmas: Array) -> int:
        """The safest row, and of several that with the least value."""
        return int(np.lexsort([values, self.unsafety(outputs, sigmas)])[0])
