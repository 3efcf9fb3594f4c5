"""The rules that end a run before its budget: a target, a tolerance and the clock."""

import math
import time
from typing import NamedTuple, Self

from stars._types import Array
from stars.solver.incumbent import Estimate, Moments

# Standard errors by which fresh samples must beat the target. Trials repeat, so two are too few.
MARGIN = 3.0
FIRST_SAMPLES, LEAST_REPORTED = 10, 16
# A trial may cost this share of the evaluations so far. After a failure, they grow by the other.
TRIAL_SHARE, PAUSE = 0.5, 0.1
# `tol` waits for a gain over half as many evaluations again, and at least for these.
PATIENCE_PER_VARIABLE, PATIENT_ITERATIONS = 20, 10
# The most of `max_time` that the final estimate may take.
CLOSING_SHARE = 0.25


class Target(NamedTuple):
    """Once the estimate reaches `value`, fresh samples put the incumbent on trial.

    Samples that pass a test lean low. So a second set, which need only agree, is the one reported.
    """

    value: float
    not_before: int = 0
    trial: Moments = Moments()
    passed: bool = False
    exact: bool = False

    def opened(self, estimate: Estimate) -> Self:
        if self.trial.size:
            return self
        return self._replace(exact=estimate.stderr <= 1e-12 * abs(estimate.fun))

    def samples_wanted(self, estimate: Estimate, nfev: int) -> int:
        if self.trial.size:
            return max(self.trial.size, LEAST_REPORTED if self.passed else FIRST_SAMPLES)
        if nfev < self.not_before or not estimate.fun <= self.value:
            return 0
        return 2 if self.opened(estimate).exact else FIRST_SAMPLES

    def after(self, values: Array, nfev: int) -> tuple[Self, Estimate | None]:
        """The next step of the trial, and the estimate to report if the target is confirmed."""
        trial = (Moments() if self.passed else self.trial).add(values)
        gap = self.value - trial.mean
        if not (trial.size > 1 and gap >= 0):
            return self.given_up(nfev, values.size), None
        if self.passed or (self.exact and not trial.squares):
            return type(self)(self.value), Estimate(trial.mean, trial.stderr)
        passed = gap >= MARGIN * trial.stderr and trial.size > 2
        affordable = max(TRIAL_SHARE * nfev / trial.size, 2)
        if not passed and gap * math.sqrt(affordable) < MARGIN * trial.stderr:
            return self.given_up(nfev, values.size), None
        return self._replace(trial=trial, passed=passed), None

    def given_up(self, nfev: int, last_samples: int = 0) -> Self:
        """The pause keeps failed trials to a quarter of the evaluations."""
        pause = max(PAUSE * nfev, 3 * (self.trial.size + last_samples))
        return type(self)(self.value, nfev + math.ceil(pause))


class Tolerance(NamedTuple):
    """Remembers the last gain of `size`, judged by the estimate plus its standard error."""

    size: float
    level: float = math.inf
    nfev: int = 0
    nit: int = 0

    def after(self, estimate: Estimate, nfev: int, nit: int) -> Self:
        level = estimate.fun + _error(estimate)
        return type(self)(self.size, level, nfev, nit) if level < self.level - self.size else self

    def met(self, estimate: Estimate, nfev: int, nit: int, n: int) -> bool:
        """Whether no such gain has come for long, although the noise would not hide one."""
        waited = nfev - self.nfev >= max(self.nfev / 2, PATIENCE_PER_VARIABLE * (n + 1))
        return waited and nit - self.nit >= PATIENT_ITERATIONS and _error(estimate) <= self.size


def _error(estimate: Estimate) -> float:
    """A single sample has no standard error, and is taken at its word."""
    return 0.0 if math.isnan(estimate.stderr) else estimate.stderr


class Clock:
    def __init__(self, max_time: float, nfev: int, used: float = 0.0) -> None:
        self.max_time, self.first = max_time, nfev
        self._started = time.monotonic() - used

    @property
    def used(self) -> float:
        return time.monotonic() - self._started

    def closing_samples(self, nfev: int, wanted: int, at_once: int) -> int | None:
        """None while there is time for `at_once` more evaluations and then the `wanted` last ones.

        After that, how many of those fit.
        """
        used = self.used
        left, each = self.max_time - used, used / max(1, nfev - self.first)
        kept = max(min(wanted * each, CLOSING_SHARE * self.max_time), bool(wanted) * at_once * each)
        if left > kept + at_once * each:
            return None
        return max(0, min(wanted, int(left / each)))
