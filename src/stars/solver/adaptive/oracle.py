"""The algorithm's one way to the objective. It keeps count, and keeps samples for the end."""

import math
from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive.folding import Folding
from stars.solver.adaptive.levels import Levels
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.adaptive.samples import BAD, Estimate
from stars.solver.adaptive.scenarios import Scenarios
from stars.solver.protocol import Request, Sampling


class NoRoom(Exception):
    """The next samples would cut into those that are kept for the final estimate."""


class Meter(NamedTuple):
    # The seeds that all points share, if they do.
    scenarios: Scenarios | None
    spent: int = 0
    left: int = 0
    # Values are divided by this power of two, so that their squares neither overflow nor vanish.
    unit: float = 0.0
    # The lowest value so far, and the samples of each point in the last request.
    best: Estimate | None = None
    replicates: int = 1
    levels: Levels = Levels()


class Oracle:
    """Serves one iteration. Values come in the meter's unit, with BAD for NaN and infinity."""

    def __init__(
        self,
        meter: Meter,
        reserve: int,
        options: AdaptiveOptions,
        folding: Folding | None,
        rng: np.random.Generator,
    ) -> None:
        self.meter, self.reserve, self.options = meter, reserve, options
        self.folding, self.rng = folding, rng

    @property
    def cost(self) -> int:
        """The evaluations behind one value."""
        return self.options.samples if self.meter.scenarios is None else self.meter.scenarios.size

    @property
    def room(self) -> int:
        """How many more values the search can afford."""
        return (self.meter.left - self.reserve) // self.cost

    @property
    def least(self) -> int:
        """How many values fill a batch."""
        return -(-self.options.batch_size // self.cost)

    def share(self, scenarios: Scenarios | None) -> None:
        self.meter = self.meter._replace(scenarios=scenarios)

    def over_seeds(self, estimate: Estimate) -> Estimate:
        """A mean over shared seeds is exact to the search, but not as an estimate of f."""
        scenarios = self.meter.scenarios
        if scenarios is None or scenarios.best is None:
            return estimate
        return estimate._replace(error=scenarios.deviation / math.sqrt(scenarios.size))

    def inside(self, points: Array) -> Array:
        return points if self.folding is None else self.folding.inside(points)

    def sample(self, points: Array, replicates: int = 1, on_axes: bool = False) -> Sampling[Array]:
        """Values (k, replicates) at the search's points, as far as seeds and options allow."""
        return self.sample_as_given(self.inside(points), replicates, on_axes=on_axes)

    def sample_as_given(
        self, points: Array, replicates: int, at_x0: bool = False, on_axes: bool = False
    ) -> Sampling[Array]:
        options, scenarios, numbers = self.options, self.meter.scenarios, None
        affordable = (self.meter.left - self.reserve) // len(points)
        if scenarios is None:
            replicates = max(min(replicates, options.max_samples or replicates), options.samples)
            replicates = max(replicates, min(-(-options.batch_size // len(points)), affordable))
        else:
            replicates = scenarios.size
            replicates *= max(1, min(-(-self.least // len(points)), affordable // replicates))
            numbers = np.tile(np.arange(replicates) % scenarios.size, (len(points), 1))
        # Should the arithmetic ever overflow, the run ends with its incumbent.
        if (replicates > affordable and not at_x0) or not np.isfinite(points).all():
            raise NoRoom
        values = yield from self._ask(Request(points, replicates, at_x0, numbers))
        if scenarios is not None:
            scenarios, values = scenarios.after(values[:, : scenarios.size])
        best, (row, column) = self.meter.best, divmod(int(values.argmin()), values.shape[1])
        if best is None or values[row, column] < best.f:
            best = Estimate(points[row].copy(), float(values[row, column]), 0.0)
        # Along the axes, a symmetric function repeats its values too.
        levels = self.meter.levels if on_axes else self.meter.levels.after(values)
        self.meter = self.meter._replace(
            scenarios=scenarios, best=best, replicates=replicates, levels=levels
        )
        return values

    def _ask(self, request: Request) -> Sampling[Array]:
        raw = yield request
        meter, unit = self.meter, self.meter.unit
        if not unit and (sizes := np.abs(raw[np.isfinite(raw) & (raw != 0)])).size:
            unit = 2.0 ** math.floor(math.log2(sizes.min()))
        self.meter = meter._replace(
            spent=meter.spent + raw.size, left=meter.left - raw.size, unit=unit
        )
        values = raw / (unit or 1.0)
        return np.where(np.abs(values) < BAD, values, BAD)
