"""The rules that stop a search before its budget: a target, a tolerance and the clock."""

import math
import time
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.library.estimate import Estimate, Scales, estimate
from stars.solver.protocol import Request, Sampling

# Standard errors by which fresh samples must beat the target. Trials repeat, so two are too few.
MARGIN = 3.0
# A trial may cost this fraction of the evaluations so far. After a failure, they grow by the other.
TRIAL_FRACTION, PAUSE = 0.5, 0.1
# `tol` waits for a gain over half as many evaluations again, and at least for these.
PATIENCE_PER_VARIABLE, PATIENT_ITERATIONS = 20, 10
# The most of `max_time` that the final re-evaluation may take, and its margin for uneven run times,
# in standard deviations of exponential ones.
FINAL_FRACTION, UNEVEN = 0.25, 2.0


class Target(NamedTuple):
    """Once the estimate reaches `value`, fresh samples put the incumbent on trial."""

    value: float
    not_before: int = 0
    # About the largest spread of a failed trial. A later one may just have missed the rare values.
    spread: float = 0.0

    def is_due(self, fun: Estimate, nfev: int) -> bool:
        return nfev >= self.not_before and fun.mean <= self.value

    def trial(self, x: Array, first: int, most: int, scales: Scales) -> Sampling[Self | None]:
        """Double the samples until they beat the target, which gives None, or are unlikely to."""
        values, cautious = np.empty(0), scales._replace(gap=max(scales.gap, self.spread))
        while True:
            values = np.append(values, (yield Request(x[None], values.size or first)))
            fun = estimate(values, cautious)
            if fun.mean + MARGIN * fun.stderr <= self.value:
                return None
            at_best = fun.mean + MARGIN * fun.stderr * math.sqrt(values.size / most)
            if 2 * values.size > most or not at_best <= self.value:
                spread = estimate(values, scales).stderr * math.sqrt(values.size) / 2
                return self._replace(spread=max(self.spread, spread))

    def postponed(self, nfev: int, wasted: int) -> Self:
        """The pause keeps failed trials to a quarter of the evaluations."""
        return self._replace(not_before=nfev + math.ceil(max(PAUSE * nfev, 3 * wasted)))


class Tolerance(NamedTuple):
    """Remembers the last gain of `size`, judged by the estimate plus its standard error."""

    size: float
    level: float = math.inf
    nfev: int = 0
    nit: int = 0

    def after(self, fun: Estimate, nfev: int, nit: int) -> Self:
        level = fun.mean + _error(fun)
        return type(self)(self.size, level, nfev, nit) if level < self.level - self.size else self

    def is_met(self, fun: Estimate, nfev: int, nit: int, n: int) -> bool:
        """Whether no such gain has come for long, although the noise would not hide one."""
        waited = nfev - self.nfev >= max(self.nfev / 2, PATIENCE_PER_VARIABLE * (n + 1))
        return waited and nit - self.nit >= PATIENT_ITERATIONS and _error(fun) <= self.size


def _error(fun: Estimate) -> float:
    """A single sample has no standard error, and is taken at its word."""
    return 0.0 if math.isnan(fun.stderr) else fun.stderr


class Forecast(NamedTuple):
    """The evaluations that the time leaves for the search, and then for the final re-evaluation."""

    search: float
    last: int


class Clock:
    def __init__(self, max_time: float, nfev: int, used: float = 0.0) -> None:
        self.max_time, self.first = max_time, nfev
        self._started = time.monotonic() - used

    @property
    def used(self) -> float:
        return time.monotonic() - self._started

    def forecast(self, nfev: int, wanted: int, at_once: int) -> Forecast:
        """At the mean pace so far, if the final re-evaluation wants so many samples."""
        if nfev == self.first or not (used := self.used):
            return Forecast(math.inf, wanted)
        in_all = self.max_time / used * (nfev - self.first)
        left = in_all - (nfev - self.first)
        wanted = min(wanted, max(at_once, int(FINAL_FRACTION * in_all)))
        searching = left - wanted - UNEVEN * math.sqrt(wanted * at_once)
        return Forecast(searching * (searching > at_once), max(0, min(wanted, int(left))))
