"""One run of an algorithm: its budget, its steps, and the one way in which it ends."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stars._types import Array
from stars.library.answer import Answer, FinalEvaluation, unpaired
from stars.library.estimate import Estimate, estimate
from stars.library.final_plan import FinalPlan
from stars.library.progress import Ending, Failures, Progress, RunStep, Snapshot
from stars.library.rows import OpenRequest
from stars.library.status import Status
from stars.library.stopping import TRIAL_FRACTION
from stars.library.threads import solver_arithmetic
from stars.library.vectors import Vectors
from stars.solver.adaptive import tuning
from stars.solver.protocol import Algorithm, Request, Sampling


class Run:
    """Points are in the algorithm's variables, values are minimised, and they come in order."""

    def __init__(
        self,
        algorithm: Algorithm,
        x0: Array,
        rng: np.random.Generator,
        budget: int,
        batch_size: int,
        final_samples: int | None,
        seeded: bool,
        vectors: Vectors,
    ) -> None:
        self.algorithm, self.x0, self.rng, self.vectors = algorithm, x0, rng, vectors
        self.budget, self.batch_size, self.seeded = budget, batch_size, seeded
        self.final_samples = final_samples
        # Where the algorithm began. After a change of revision, that is not x0.
        self.origin = algorithm.point
        self.progress = Progress()
        self.history: list[dict[str, Any]] = []
        self.request: OpenRequest | None = None
        self._in_time, self._must_replay = math.inf, False
        self._take_snapshot(None)

    @property
    def nfev(self) -> int:
        return self.progress.nfev

    @property
    def failures(self) -> Failures:
        return self.progress.failures

    @property
    def awaits_values(self) -> bool:
        return self.request is not None

    @property
    def dead(self) -> bool:
        return self.failures.dead(self.nfev, at_the_end=self.nfev >= self.budget)

    @property
    def ended(self) -> bool:
        ending = self.progress.ending
        closed = ending is not None and not ending.samples and not self._may_be_dead
        return self.nfev >= self.budget or closed or self.dead

    @property
    def _may_be_dead(self) -> bool:
        """Whether the search may have stopped only because the objective no longer works."""
        ending, limits = self.progress.ending, (Status.BUDGET_SPENT, Status.TIME_SPENT)
        return self.failures.suspect and ending is not None and ending.status not in limits

    @property
    def point(self) -> Array:
        return self.algorithm.point if self.progress.answer is None else self.progress.answer.x

    @property
    def has_gone_back_to_x0(self) -> bool:
        return np.array_equal(self.point, self.x0) and not np.array_equal(
            self.algorithm.point, self.x0
        )

    @property
    def final_plan(self) -> FinalPlan:
        search_estimate, outputs = self.algorithm.search_estimate(), self.vectors.outputs
        sizes = self.budget, self.batch_size, self.final_samples
        return FinalPlan(search_estimate, self.progress, outputs, *sizes)

    @property
    def fun(self) -> Estimate:
        return (self.progress.answer or self.final_plan).fun

    @property
    def answer(self) -> Answer:
        """That of the final re-evaluation, or else the search's so far."""
        if self.progress.answer is not None:
            return self.progress.answer
        plan = self.final_plan
        fun0 = estimate(plan.at_x0, plan.scales)
        answer = unpaired(
            self.point, plan.fun, self.x0, fun0, plan.exact or not plan.search_estimate
        )
        if (
            (search_estimate := plan.search_estimate)
            and search_estimate.calibrated
            and not plan.final_budget
        ):
            # No final re-evaluation will come, so the model's gain must do, less the luck of its
            # search.
            confirmed = search_estimate.gain > tuning.CONFIRMED * search_estimate.gain_stderr
            answer = answer._replace(unbiased=answer.unbiased or confirmed)
        elif search_estimate and self.final_samples == 0 and not plan.exact and self.ended:
            # A local model's error ignores that the search has sought out its lowest estimate.
            fun = Estimate(plan.fun.mean)
            answer = unpaired(self.point, fun, self.x0, fun0, False)
        return self.vectors.so_far(answer, plan.search_estimate)

    @property
    def status(self) -> Status:
        if not self.ended:
            return Status.RUNNING
        if self.dead or math.isnan(self.fun.mean):
            return Status.FAILED
        if not self.answer.feasible:
            return Status.INFEASIBLE
        ending = self.progress.ending
        return Status.BUDGET_SPENT if ending is None or ending.samples else Status(ending.status)

    @property
    def rules(self) -> tuple[float | None, float | None]:
        """The target and the tolerance."""
        target, tolerance = self.progress.target, self.progress.tolerance
        return target and target.value, tolerance and tolerance.size

    @property
    def samples_to_end(self) -> int | None:
        """Those of the final re-evaluation if the search stopped now, or None if it has stopped."""
        return None if self.progress.ending else self.final_plan.for_stopping_now

    def open_request(self, in_time: float = math.inf) -> OpenRequest:
        """The request that waits for values. If none does, the next step begins.

        The search plans for the evaluations that fit `in_time`, if those are fewer.
        """
        self._in_time = in_time
        if self._must_replay and self.request is not None:
            self.restore(self.snapshot)
        self._must_replay = False
        while self.request is None:
            try:
                with solver_arithmetic:
                    self._take_snapshot(self._next_step())
                    self._begin()
            except BaseException:
                self.restore(self.snapshot)
                raise
        return self.request

    def tell(self, values: Array) -> None:
        """Take the next values of the open request."""
        self.snapshot.told.append(values)
        try:
            with solver_arithmetic:
                self._take(values)
        except KeyboardInterrupt:
            # The step was left half-way; replaying it makes the state whole again.
            self.restore(self.snapshot)
            raise
        except Exception:
            # A constraint has raised, and would again. The values wait in the snapshot.
            self._must_replay = True
            raise
        if self.failures.nbad:
            self.progress.check_start(np.array_equal(self.point, self.x0), self.ended)

    # The steps

    def _next_step(self) -> RunStep:
        progress, plan = self.progress, self.final_plan
        left, kept = self.budget - self.nfev, plan.final_budget
        if progress.pending is not None:
            return RunStep("pending")
        if progress.ending is not None and not progress.ending.samples and self._may_be_dead:
            return RunStep("retry", min(self.batch_size, left))
        if progress.ending is not None:
            return RunStep("last", min(progress.ending.samples, left))
        if progress.failures.suspect and self.batch_size <= left - kept:
            return RunStep("retry", self.batch_size)
        target = None if plan.too_early else progress.target
        if target is not None and target.is_due(self.fun, self.nfev) and self.answer.feasible:
            affordable = left - kept - plan.for_target
            if plan.for_first_trial <= affordable:
                fraction = max(2 * plan.for_first_trial, int(TRIAL_FRACTION * self.nfev))
                return RunStep("trial", min(fraction, affordable))
        self.algorithm.draw(int(min(left - kept, self._in_time)))
        return RunStep("iteration", kept)

    def _iteration(self, _: int) -> Sampling[None]:
        before, x = self.progress, self.point
        yield from self.algorithm.iterate()
        if self.request is None and not self.algorithm.converged:
            # It could not use what is left. The clock's forecast ends nothing, as it may be wrong.
            if self._in_time == math.inf:
                self._stop_search(Status.BUDGET_SPENT, self.budget - self.nfev)
            self._in_time = math.inf
            return
        incumbent = self.progress.incumbent
        if self.request is not None and not np.array_equal(x, self.algorithm.point):
            incumbent = incumbent.moved(self.request.values_if_only_at(self.algorithm.point))
        failures = self.failures.after_iteration(before.failures, self.nfev - before.nfev)
        self._update(incumbent=incumbent, failures=failures)
        if before.answer is not None and not math.isnan(self.final_plan.fun.mean):
            self._update(answer=None)
        self._record(x)
        self._apply_rules()

    def _trial(self, most: int) -> Sampling[None]:
        target, before, plan = self.progress.target, self.nfev, self.final_plan
        assert target is not None
        failed = yield from target.trial(self.point, plan.for_first_trial, most, plan.scales)
        if not failed:
            self._stop_search(Status.TARGET_REACHED, self.final_plan.for_target)
        self._update(target=(failed or target).postponed(self.nfev, self.nfev - before))

    def _retry(self, samples: int) -> Sampling[None]:
        yield Request(self.x0[None], samples)

    def _pending(self, _: int) -> Sampling[None]:
        points = self.progress.pending
        assert points is not None
        values = yield Request(points, 1)
        self._learn(points, values[:, 0])
        self._update(pending=None)

    def _final_evaluation(self, samples: int) -> Sampling[None]:
        so_far, plan = self.answer, self.final_plan
        # With no search since the last one, a small step must not replace a large one.
        refines = samples < so_far.samples
        search_estimate = None if plan.exact or refines else plan.search_estimate
        if search_estimate is not None and not np.array_equal(self.origin, self.x0):
            search_estimate = search_estimate._replace(gain_stderr=math.inf)

        def with_outputs(answer: Answer, can_be_met: bool) -> Answer:
            assert self.request is not None
            about_it, exact = plan.about(answer.x, so_far.x), self.final_plan.exact
            return self.vectors.with_outputs(answer, self.request, about_it, exact, can_be_met)

        start, in_batches = (self.x0, plan.at_x0), self.batch_size > 1
        suspect = plan.search_estimate.suspect if plan.exact and plan.search_estimate else None
        last = FinalEvaluation(
            so_far,
            search_estimate,
            *start,
            self.seeded,
            plan.scales,
            in_batches,
            self.vectors.outputs.goal,
            with_outputs,
            suspect,
        )
        answer = yield from last.take(samples, self.nfev)
        assert self.request is not None
        if search_estimate is not None and not answer.outputs.size:
            answer = self.vectors.at_start(answer, search_estimate)
        answer = answer._replace(samples=int(np.isfinite(self.request.values).sum()))
        answer = so_far.pooled(answer, self.seeded) if refines else answer
        self.progress = self.progress.after_final_evaluation(answer, samples)
        if plan.search_estimate is not None:
            self._record(so_far.x, event="final estimate")

    def _apply_rules(self) -> None:
        progress, plan, nit = self.progress, self.final_plan, len(self.history)
        last = plan.for_stopping_now
        # The final re-evaluation counts as an iteration.
        if progress.max_iterations and nit + bool(last) >= progress.max_iterations:
            self._stop_search(Status.BUDGET_SPENT, last * (nit < progress.max_iterations))
        elif self.algorithm.converged:
            self._stop_search(Status.CONVERGED, last)
        elif progress.tolerance is not None and (answer := self.answer).feasible:
            tolerance = progress.tolerance.after(answer.fun, self.nfev, nit)
            self._update(tolerance=tolerance)
            if tolerance.is_met(answer.fun, self.nfev, nit, self.x0.size):
                samples = plan.for_tol(tolerance.size)
                if samples + plan.final_budget <= self.budget - self.nfev:
                    self._stop_search(Status.WITHIN_TOL, samples)

    def _stop_search(self, status: Status, samples: int) -> None:
        self._update(ending=Ending(status.value, samples))

    # Changes from outside

    def set_rules(
        self, budget: int, target: float | None, tol: float | None, max_iterations: int | None
    ) -> None:
        """A run that has ended goes on if the rule that ended it is lifted."""
        progress, step = self.progress, self.snapshot.step
        changes = progress.changed_rules(target, tol)
        lifted = progress.ending is not None and (
            self.dead or progress.is_lifted_by(changes, budget - self.budget)
        )
        outdated = {
            "last": lifted,
            "trial": "target" in changes,
            "iteration": self._overdrawn(budget),
        }
        if self.dead or (step is not None and outdated.get(step.kind)):
            self.request = None
        if self.dead:
            self.amend(failures=Failures(progress.failures.nbad))
        if lifted and self.algorithm.converged:
            self.algorithm.reopen()
        self.budget = budget
        ending = None if lifted else progress.ending
        self.amend(ending=ending, max_iterations=max_iterations, **changes)
        if lifted and 0 < budget - self.nfev <= (kept := self.final_plan.final_budget):
            said = f"a budget up to {self.nfev + kept} only refines the estimate, and leaves x."
            warnings.warn(said, stacklevel=4)

    def out_of_time(self, samples: int) -> None:
        """End after so many more samples, or at once if the final re-evaluation is under way."""
        request, step = self.request, self.snapshot.step
        self.amend(ending=Ending(Status.TIME_SPENT.value, samples))
        if request is not None and step is not None and step.kind == "last":
            request.fill(np.full(request.values.size - request.filled, np.nan))
            with solver_arithmetic:
                self._send(self.vectors.answer(request, to_algorithm=False))
        elif samples:
            self.request = None
        self.settled_snapshot()

    def charge(self, values: Array) -> None:
        """Count values that no request waits for."""
        failures = self.failures
        nbad = failures.nbad + int((~np.isfinite(values)).sum())
        self.amend(nfev=self.nfev + values.size, failures=failures._replace(nbad=nbad))

    def keep_vectors(self, numbers: Sequence[int], vectors: Array) -> None:
        """The outputs of these evaluations, whose values are told now or later."""
        self.vectors.rows.update(zip(numbers, vectors, strict=True))

    def learn(self, points: Array, values: Array, vectors: Array | None) -> None:
        """Give the algorithm samples that it did not ask for. An open step is given up."""
        self.request = None
        with solver_arithmetic:
            self._learn(points, self.vectors.for_algorithm(values, vectors))
        self.settled_snapshot()

    def amend(self, **changes: Any) -> None:
        """Change the progress in a way that survives a replay."""
        self._update(**changes)
        snapshot = self.settled_snapshot()
        self.snapshot = snapshot._replace(progress=snapshot.progress._replace(**changes))

    # Snapshots

    def settled_snapshot(self) -> Snapshot:
        """The snapshot, moved up to the present if no step is open."""
        if self.request is None:
            self._take_snapshot(None)
        return self.snapshot

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot, and tell its values again."""
        self.algorithm.state, self.progress = replace(snapshot.state), snapshot.progress
        self.rng.bit_generator.state = snapshot.rng_state
        del self.history[snapshot.nit :]
        self.snapshot, self.request = snapshot, None
        told = np.concatenate([[], *snapshot.told])
        with solver_arithmetic:
            if snapshot.step is not None:
                self._begin()
            while told.size:
                assert self.request is not None
                now, told = np.split(told, [self.request.values.size - self.request.filled])
                self._take(now)

    def _take_snapshot(self, step: RunStep | None) -> None:
        state, rng_state = replace(self.algorithm.state), self.rng.bit_generator.state
        self.snapshot = Snapshot(state, rng_state, self.progress, len(self.history), step, [])
        self.vectors.forget_before(self.nfev)

    # A step's requests and their values

    def _begin(self) -> None:
        assert self.snapshot.step is not None
        kind, samples = self.snapshot.step
        steps = {"iteration": self._iteration, "trial": self._trial, "last": self._final_evaluation}
        steps |= {"retry": self._retry, "pending": self._pending}
        self._sampling: Any = steps[kind](samples)
        self._send(None)

    def _send(self, values: Array | None) -> None:
        try:
            self.request = OpenRequest(self._sampling.send(values), self.nfev)
        except StopIteration:
            self.request = None
        if self._overdrawn(self.budget):
            self.request = None
            self._stop_search(Status.BUDGET_SPENT, self.budget - self.nfev)

    def _overdrawn(self, budget: int) -> bool:
        """Whether an iteration's request would cut into the final budget."""
        request, step = self.request, self.snapshot.step
        if request is None or step is None or step.kind != "iteration" or not step.samples:
            return False
        return request.first + request.values.size > budget - step.samples

    def _take(self, values: Array) -> None:
        request, step = self.request, self.snapshot.step
        assert request is not None and step is not None
        if not request.filled:
            self._before = self.progress.incumbent
        request.fill(values)
        self.progress = self.progress.after_values(values, request, self._before, self.point)
        if request.filled < request.values.size:
            return
        if self.progress.at_x0.size < (2 if request.values_at_incumbent().size else 1):
            at_x0 = self.vectors.samples_of_f(request)[request.good_rows_at(self.x0)]
            self._update(at_x0=np.append(self.progress.at_x0, at_x0))
        self._update(levels=self.progress.levels.after(request.values))
        self._send(self.vectors.answer(request, step.kind in ("iteration", "pending")))

    def _update(self, **changes: Any) -> None:
        self.progress = self.progress._replace(**changes)

    def _learn(self, points: Array, values: Array) -> None:
        good, x = np.isfinite(values).all(axis=tuple(range(1, values.ndim))), self.algorithm.point
        points, values, own = points[good], values[good], self.progress.incumbent.estimate
        if own.size and self.algorithm.search_estimate() is None:
            # Such an algorithm keeps no samples, so it is reminded of its incumbent.
            points, values = np.vstack([points, x]), np.append(values, own.mean)
        if values.size:
            self.algorithm.learn(points, values)
        if not np.array_equal(x, moved_to := self.algorithm.point):
            there = values[(points == moved_to).all(axis=1)]
            self._update(incumbent=self.progress.incumbent.moved(there))

    def _record(self, before: Array, **columns: Any) -> None:
        fun, nbad = self.fun, self.failures.nbad
        row = {"nit": len(self.history) + 1, "nfev": self.nfev, "nbad": nbad, "fun": fun.mean}
        summary = self.algorithm.summary(self.point - before)
        self.history.append(row | {"fun_stderr": fun.stderr} | summary | columns)
