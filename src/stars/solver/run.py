"""One run of an algorithm: the budget, the estimate, and the log that makes it resumable."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.solver.health import Health
from stars.solver.incumbent import Estimate, Incumbent, Moments
from stars.solver.mark import ITERATION, Ending, Mark, Standing, Task
from stars.solver.protocol import Algorithm, Request, Sampling
from stars.solver.result import Status
from stars.solver.sheet import Sheet

ATTEMPTS_AT_X0 = 10


class Run:
    def __init__(
        self,
        algorithm: Algorithm,
        origin: Array,
        rng: np.random.Generator,
        budget: int,
        batch_size: int,
    ) -> None:
        self.algorithm, self.rng, self.budget, self.batch_size = algorithm, rng, budget, batch_size
        self.origin = origin
        self.nfev = 0
        self.standing = Standing()
        self.history: list[dict[str, Any]] = []
        self.sheet: Sheet | None = None
        self._set_mark(None)

    @property
    def limit(self) -> int:
        ending = self.standing.ending
        return self.budget if ending is None else min(self.budget, ending.at)

    @property
    def ended(self) -> bool:
        return self.nfev >= self.limit or self.algorithm.finished or self.dead

    @property
    def dead(self) -> bool:
        return self.standing.health.dead(self.nfev, at_the_end=self.nfev >= self.limit)

    def estimate(self) -> Estimate:
        return self.standing.reported or self._own_estimate()

    def open_sheet(self) -> Sheet:
        """The request that waits for values. If none does, the next task begins."""
        if self.sheet is None:
            try:
                with np.errstate(all="ignore"):
                    self._set_mark(self._next_task())
                    self._begin()
            except BaseException:
                self.rewind(self.mark)
                raise
        assert self.sheet is not None
        return self.sheet

    def tell(self, values: Array) -> None:
        """Take the next values of the open request."""
        self.mark.told.append(values)
        try:
            with np.errstate(all="ignore"):
                self._advance(values)
        except KeyboardInterrupt:
            # The iteration was left half-way; replaying it makes the state whole again.
            self.rewind(self.mark)
            raise

    def rewind(self, mark: Mark) -> None:
        """Go back to a mark, and tell its values again."""
        self.algorithm.state = replace(mark.state)
        self.rng.bit_generator.state = mark.rng_state
        self.nfev, self.standing = mark.nfev, mark.standing
        del self.history[mark.nit :]
        self.mark, self.sheet = mark, None
        told = np.concatenate([[], *mark.told])
        with np.errstate(all="ignore"):
            if mark.task is not None:
                self._begin()
            while told.size:
                assert self.sheet is not None
                now, told = np.split(told, [self.sheet.values.size - self.sheet.filled])
                self._advance(now)

    def settled_mark(self) -> Mark:
        """The mark, moved up to the present if no task is open."""
        if self.sheet is None:
            self._set_mark(None)
        return self.mark

    def amend(self, **changes: Any) -> None:
        """Change the standing from outside, in a way that survives a rewind."""
        self.standing = self.standing._replace(**changes)
        mark = self.settled_mark()
        self.mark = mark._replace(standing=mark.standing._replace(**changes))

    def give_up_task(self) -> None:
        """Leave the open task. Its samples stay charged, but the algorithm forgets them."""
        if self.sheet is not None:
            self.algorithm.state, self.sheet = replace(self.mark.state), None
        self._set_mark(None)

    def charge(self, values: Array) -> None:
        """Count values that no request waits for."""
        health = self.standing.health
        self.nfev += values.size
        self.amend(health=health._replace(nbad=health.nbad + int((~np.isfinite(values)).sum())))

    def learn(self, points: Array, values: Array) -> None:
        good = np.isfinite(values)
        if good.any():
            with np.errstate(all="ignore"):
                self.algorithm.learn(points[good], values[good])

    def go_on(self, budget: int) -> None:
        """Lift whatever ended the run, short of the budget and of convergence within it."""
        former, ending = self.limit, self.standing.ending
        if self.dead:
            self.amend(health=Health(self.standing.health.nbad))
        if ending is not None and ending.status == Status.CONVERGED and budget <= self.budget:
            return
        self.budget = budget
        self.amend(ending=None, max_iterations=None)
        if budget > former and self.algorithm.finished:
            self.algorithm.reopen()
            self.settled_mark()
        elif budget > former:
            self.amend(former_limit=former)

    def check_x0(self) -> None:
        incumbent = self.standing.incumbent
        if not self.standing.health.nbad or incumbent.estimate.size:
            return
        nothing_good = self.standing.health.nbad == self.nfev
        at_x0 = nothing_good or np.array_equal(self.algorithm.point, self.origin)
        tried_enough = at_x0 and incumbent.attempts >= ATTEMPTS_AT_X0
        if (tried_enough and not self.standing.reported) or (nothing_good and self.ended):
            raise StarsError(
                f"the objective gave only NaN or infinity at x0 ({incumbent.attempts} tries). "
                "Start from a point where it is finite."
            )

    def _own_estimate(self) -> Estimate:
        if (verdict := self.algorithm.verdict()) is not None:
            return Estimate(verdict.fun, verdict.stderr)
        moments = self.standing.incumbent.estimate
        if moments.size == 1:
            # A single sample has no spread of its own, but the algorithm may know the noise.
            return Estimate(moments.mean, self.algorithm.summary().get("noise", math.nan))
        return Estimate(moments.mean, moments.stderr)

    def _set_mark(self, task: Task | None) -> None:
        state, rng_state = replace(self.algorithm.state), self.rng.bit_generator.state
        self.mark = Mark(state, rng_state, self.nfev, len(self.history), self.standing, task, [])

    def _next_task(self) -> Task:
        standing, left = self.standing, self.limit - self.nfev
        if standing.inheritance is not None:
            return Task("inheritance")
        if standing.health.suspect:
            return Task("probe", self.batch_size)
        if standing.target is not None and standing.ending is None:
            estimate = self.estimate()
            samples = standing.target.samples_wanted(estimate, self.nfev)
            if samples and max(samples, self.batch_size) <= left - self.algorithm.closing_cost():
                self.standing = standing._replace(target=standing.target.opened(estimate))
                return Task("trial", max(samples, self.batch_size))
            if standing.target.trial.size:
                self.standing = standing._replace(target=standing.target.given_up(self.nfev))
        self.algorithm.draw(left)
        return ITERATION

    def _begin(self) -> None:
        task = self.mark.task
        assert task is not None
        self._point = self.algorithm.point
        self._requests = self.algorithm.iterate() if task == ITERATION else self._errand(task)
        self.sheet = Sheet(next(self._requests), self.nfev)

    def _errand(self, task: Task) -> Sampling[None]:
        if task.kind == "probe":
            yield Request(self.origin[None], task.samples)
        elif task.kind == "trial":
            values = yield Request(self.algorithm.point[None], task.samples)
            if self.standing.target is not None:
                target, confirmed = self.standing.target.after(values.ravel(), self.nfev)
                self.standing = self.standing._replace(target=target)
                if confirmed:
                    ending = Ending(Status.TARGET_REACHED.value, self.nfev)
                    self.standing = self.standing._replace(ending=ending, reported=confirmed)
        elif (left := self.standing.inheritance) is not None:
            values = yield Request(left.pending, 1)
            self.learn(np.vstack([left.points, left.pending]), np.append(left.values, values))
            self.standing = self.standing._replace(inheritance=None)

    def _advance(self, values: Array) -> None:
        sheet = self.sheet
        assert sheet is not None
        self._observe(sheet, values)
        if sheet.filled < sheet.values.size:
            return
        try:
            self.sheet = Sheet(self._requests.send(sheet.answer()), self.nfev)
        except StopIteration:
            self.sheet = None
            if self.mark.task == ITERATION:
                self._end_iteration(sheet)

    def _observe(self, sheet: Sheet, values: Array) -> None:
        request, first, incumbent = sheet.request, sheet.filled, self.standing.incumbent
        sheet.fill(values)
        self.nfev += values.size
        at_good_point = values.size if self.standing.health.suspect else 0
        if request.starts_at_incumbent and first < request.samples:
            if not first:
                self._before_request = incumbent
            before = self._before_request
            if before.fresh.size or before.accepted.size:
                at_good_point = request.samples - first
            # In one piece, so that the rounding does not depend on how the values came.
            incumbent = before.add(sheet.values[: min(sheet.filled, request.samples)])
        health = self.standing.health.add(values, at_good_point)
        if incumbent is not self.standing.incumbent or health is not self.standing.health:
            self.standing = self.standing._replace(incumbent=incumbent, health=health)

    def _end_iteration(self, last: Sheet) -> None:
        algorithm, standing, point = self.algorithm, self.standing, self.algorithm.point
        if point is not self._point and (point != self._point).any():
            points = last.request.points
            there = points.size == point.size and (points == point).all()
            accepted = Moments().add(last.values) if there else Moments()
            standing = standing._replace(incumbent=Incumbent(accepted))
        if standing.health.streak:
            before, spent = self.mark.standing.health, self.nfev - self.mark.nfev
            standing = standing._replace(health=standing.health.after_iteration(before, spent))
        self.standing = standing
        if standing.reported and not math.isnan(self._own_estimate().fun):
            self.standing = standing._replace(reported=None)
        estimate = self.estimate()
        self.history.append(
            {
                "nit": len(self.history) + 1,
                "nfev": self.nfev,
                "nbad": standing.health.nbad,
                "fun": estimate.fun,
                "fun_stderr": estimate.stderr,
                **algorithm.summary(),
            }
        )
        if standing.ending is None:
            self._apply_rules(estimate)

    def _apply_rules(self, estimate: Estimate) -> None:
        algorithm, standing, nit = self.algorithm, self.standing, len(self.history)
        if algorithm.finished:
            at_former_limit = 0 <= standing.former_limit - self.nfev <= algorithm.closing_cost()
            if at_former_limit and self.nfev < self.budget:
                algorithm.reopen()
                self.standing = standing._replace(former_limit=0)
        elif standing.max_iterations is not None and nit >= standing.max_iterations:
            self.standing = standing._replace(ending=Ending(Status.BUDGET_SPENT.value, self.nfev))
        elif standing.tolerance is not None:
            tolerance = standing.tolerance.after(estimate, self.nfev, nit)
            self.standing = standing._replace(tolerance=tolerance)
            if tolerance.met(estimate, self.nfev, nit, self.origin.size):
                ending = Ending(Status.WITHIN_TOL.value, self.nfev + algorithm.closing_cost())
                self.standing = self.standing._replace(ending=ending)
