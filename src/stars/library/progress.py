"""What a run knows beside its algorithm's state. Nothing here is ever changed in place."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.library.answer import Answer
from stars.library.estimate import DistinctValues
from stars.library.rows import OpenRequest
from stars.library.status import Status
from stars.library.stopping import Target, Tolerance

# After so many bad samples in a row, x0 is tried again; after the larger number the run may end.
SUSPICIOUS, HOPELESS = 20, 50
FEWEST_TRIES = 8
# The chance that a simulator which fails at random, at its rate so far, passes for dead.
FALSE_ALARM = 1e-6
ATTEMPTS_AT_X0 = 10


class Moments(NamedTuple):
    """The number, mean and sum of squared deviations of some finite samples."""

    size: int = 0
    mean: float = math.nan
    squares: float = 0.0

    @np.errstate(over="ignore")
    def add(self, samples: Array) -> Self:
        samples = samples[np.isfinite(samples)]
        if not samples.size:
            return self
        # Measured from a sample, so that equal values give exactly that value and no spread.
        origin = self.mean if self.size else float(samples[0])
        deviations = samples - origin
        size = self.size + samples.size
        shift = float(deviations.sum()) / size
        squares = self.squares + float(deviations @ deviations) - size * shift * shift
        return type(self)(size, origin + shift, max(squares, 0.0))

    @property
    def stderr(self) -> float:
        return math.sqrt(self.squares / (self.size - 1) / self.size) if self.size > 1 else math.nan


class Incumbent(NamedTuple):
    """The samples that got a point accepted lean low, so later ones are preferred to them."""

    accepted: Moments = Moments()
    fresh: Moments = Moments()
    attempts: int = 0

    def add(self, samples: Array) -> Self:
        return self._replace(fresh=self.fresh.add(samples), attempts=self.attempts + samples.size)

    def moved(self, accepted: Array) -> Self:
        return type(self)(Moments().add(accepted))

    @property
    def estimate(self) -> Moments:
        if self.fresh.size > 1:
            return self.fresh
        if not self.fresh.size:
            return self.accepted
        return self.accepted.add(np.array([self.fresh.mean]))


class Failures(NamedTuple):
    nbad: int = 0
    # The bad samples since the last good one, and those of them at points that were good before.
    streak: int = 0
    tries: int = 0
    # Whether the run should try x0, since the algorithm goes back to no such point by itself.
    suspect: bool = False

    def add(self, values: Array, at_good_point: int) -> Self:
        """The first `at_good_point` of these values were taken at a point that was good before."""
        good = np.isfinite(values)
        bad = values.size - int(np.count_nonzero(good))
        if not bad:
            return type(self)(self.nbad) if self.streak else self
        if bad == values.size:
            tries = self.tries + min(at_good_point, bad)
            return type(self)(self.nbad + bad, self.streak + bad, tries, self.suspect)
        streak = int(np.argmax(good[::-1]))
        tries = max(0, min(at_good_point, values.size) - (values.size - streak))
        return type(self)(self.nbad + bad, streak, tries)

    def after_iteration(self, before: Self, evaluations: int) -> Self:
        if self.streak >= max(SUSPICIOUS, evaluations + 1) and self.tries == before.tries:
            return self._replace(suspect=True)
        return self

    def dead(self, nfev: int, at_the_end: bool) -> bool:
        if self.tries < FEWEST_TRIES or self.streak < (SUSPICIOUS if at_the_end else HOPELESS):
            return False
        rate = (self.nbad - self.streak + 1) / (nfev - self.streak + 2)
        return self.tries * math.log(rate) < math.log(FALSE_ALARM)


class Ending(NamedTuple):
    """Why the search has stopped, as a value of Status, and the samples that are still to come."""

    status: int
    samples: int = 0


class Progress(NamedTuple):
    nfev: int = 0
    failures: Failures = Failures()
    levels: DistinctValues = DistinctValues()
    # The first samples at x0, each on a seed of its own, and those at the incumbent.
    at_x0: Array = np.empty(0)
    incumbent: Incumbent = Incumbent()
    target: Target | None = None
    tolerance: Tolerance | None = None
    max_iterations: int | None = None
    ending: Ending | None = None
    # That of the final re-evaluation, or of another revision's checkpoint, until the search goes
    # on.
    answer: Answer | None = None
    # The points that such a checkpoint had asked for.
    pending: Array | None = None

    def changed_rules(self, target: float | None, tol: float | None) -> dict[str, Any]:
        """The fields that these values change."""
        changes: dict[str, Any] = {}
        if target != (self.target and self.target.value):
            changes["target"] = None if target is None else Target(target)
        if tol != (self.tolerance and self.tolerance.size):
            changes["tolerance"] = None if tol is None else Tolerance(tol)
        return changes

    def is_lifted_by(self, changes: dict[str, Any], more_budget: int) -> bool:
        """Whether the reason for the ending no longer holds."""
        assert self.ending is not None
        return {
            Status.BUDGET_SPENT: more_budget != 0 or self.max_iterations is not None,
            Status.CONVERGED: more_budget > 0,
            Status.TIME_SPENT: True,
            Status.TARGET_REACHED: "target" in changes,
            Status.WITHIN_TOL: "tolerance" in changes,
        }[Status(self.ending.status)]

    def after_values(
        self, values: Array, request: OpenRequest, before: Incumbent, x: Array
    ) -> Self:
        """With the request's latest values. It began with the incumbent `before`, at x."""
        first, incumbent = request.filled - values.size, self.incumbent
        at_good_point = values.size if self.failures.suspect else 0
        if first < (at_incumbent := request.values_at_incumbent()).size:
            if before.estimate.size:
                at_good_point = at_incumbent.size - first
            # In one piece, so that the rounding does not depend on how the values came.
            incumbent = before.add(at_incumbent)
        if self.failures.nbad == self.nfev and not np.isfinite(values).any():
            # While nothing has worked, the start stands in for a good point.
            at_good_point = int(request.is_at(x)[first : request.filled].sum())
        failures = self.failures.add(values, at_good_point)
        return self._replace(nfev=self.nfev + values.size, incumbent=incumbent, failures=failures)

    def after_final_evaluation(self, answer: Answer, samples: int) -> Self:
        """A rule that its samples do not bear out was premature, and the search goes on."""
        assert self.ending is not None
        status, target, tol = self.ending.status, self.target, self.tolerance
        ended = self._replace(answer=answer, ending=Ending(status))
        if self.failures.streak >= samples:
            ended = ended._replace(failures=self.failures._replace(suspect=True))
        short = target and (answer.fun.mean > target.value or not answer.feasible)
        if status == Status.TARGET_REACHED and target and short:
            return ended._replace(ending=None, target=target.postponed(self.nfev, samples))
        if status == Status.WITHIN_TOL and tol and answer.fun.stderr > tol.size:
            return ended._replace(ending=None, tolerance=tol._replace(nfev=self.nfev))
        return ended

    def check_start(self, at_x0: bool, ended: bool) -> None:
        """Refuse a run whose objective gives nothing but bad samples at x0."""
        incumbent, nothing_good = self.incumbent, self.failures.nbad == self.nfev
        if incumbent.estimate.size:
            return
        stuck = nothing_good or (self.answer is None and at_x0)
        tries = self.failures.tries if nothing_good else incumbent.attempts
        if (stuck and tries >= ATTEMPTS_AT_X0) or (nothing_good and ended):
            raise StarsError(
                f"the objective gave only NaN or infinity at x0 (tries: {tries}). "
                "Start from a point where it is finite."
            )


class RunStep(NamedTuple):
    """An iteration, a trial of the target, a retry of x0, the pending points, or the last step.

    The last step is the final re-evaluation. `samples` is the most that a step takes. For an
    iteration, it is the budget that must be left for the final re-evaluation.
    """

    kind: str
    samples: int = 0


class Snapshot(NamedTuple):
    """The start of a step, if one is open, and the values told since: enough to rebuild the run."""

    state: Any
    rng_state: Any
    progress: Progress
    nit: int
    step: RunStep | None
    told: list[Array]
