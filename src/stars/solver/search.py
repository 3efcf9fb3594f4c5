"""A run in the user's terms: their variables, sign, seeds and clock, and values in any order."""

from collections.abc import Sequence

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.solver.algorithms import make_algorithm
from stars.solver.batch import Batch
from stars.solver.domain import Domain
from stars.solver.mark import Ending
from stars.solver.protocol import AlgorithmOptions
from stars.solver.result import Status
from stars.solver.run import Run
from stars.solver.seeds import Seeds
from stars.solver.settings import Limits, Sense
from stars.solver.stopping import Clock, Target, Tolerance

BUDGET_PER_VARIABLE = 1500


class Search:
    def __init__(
        self,
        domain: Domain,
        algorithm: str,
        options: AlgorithmOptions,
        sense: Sense,
        rng: np.random.Generator,
        origin: Array | None = None,
    ) -> None:
        self.domain, self.algorithm, self.options, self.sense = domain, algorithm, options, sense
        self.sign = -1.0 if sense.maximize else 1.0
        self.seeds = Seeds.of(rng)
        origin = domain.start if origin is None else origin
        method = make_algorithm(options, origin, rng, domain, sense.seeded)
        budget = BUDGET_PER_VARIABLE * (domain.n + 1)
        self.run = Run(method, origin, rng, budget, getattr(options, "batch_size", 1))
        self.batch = Batch()
        self.clock: Clock | None = None
        # How many evaluations pass between two looks at the clock, if not a whole batch.
        self.at_once: int | None = None
        self.stopped = False
        # Whether values may still come for points that an old checkpoint does not name.
        self.orphaned = False

    @property
    def nfev(self) -> int:
        return self.run.nfev + len(self.batch.early)

    def set_limits(self, limits: Limits) -> None:
        """Those that are None stay as they are."""
        run = self.run
        run.budget = limits.budget or run.budget
        if limits.max_time is not None:
            self.clock = Clock(limits.max_time, self.nfev)
        if limits.target is not None:
            self.drop_target()
            run.amend(target=Target(self.sign * limits.target))
        if limits.tol is not None:
            run.amend(tolerance=Tolerance(limits.tol) if limits.tol else None)
        if limits.maxiter is not None:
            run.amend(max_iterations=limits.maxiter)

    def drop_target(self) -> None:
        run = self.run
        if run.sheet is not None and run.mark.task and run.mark.task.kind == "trial":
            self._give_up_task()
        run.amend(target=None)

    def go_on(self, limits: Limits) -> None:
        """Prepare a further call. The rule that ended the last one holds only if given again."""
        run, budget = self.run, limits.budget or self.run.budget
        if budget < run.budget and budget <= max(self.batch.early, default=run.nfev):
            raise StarsError(
                f"budget is the total, and {self.nfev} evaluations are spent already: "
                f"for {budget} more, pass budget={self.nfev + budget}."
            )
        self.stopped = False
        status = run.standing.ending.status if run.standing.ending else None
        if self.clock is not None:
            fresh = Clock(self.clock.max_time, self.nfev)
            self.clock = None if status == Status.TIME_SPENT else fresh
        if status == Status.TARGET_REACHED:
            self.drop_target()
        # A run that was interrupted during its last samples still takes them.
        closing = status == Status.WITHIN_TOL and not run.ended
        if status == Status.WITHIN_TOL and not closing:
            run.amend(tolerance=None)
        if run.dead or (status == Status.TIME_SPENT and run.algorithm.closing_cost()):
            self._give_up_task()
        if budget < run.budget:
            self.batch.asked = ()
        if not closing:
            run.go_on(budget)
        self.set_limits(limits)

    def ask(self) -> Array:
        run, self.orphaned = self.run, False
        sheet = run.open_sheet()
        end = min(run.nfev + sheet.wanted(self.domain.n), run.limit)
        return self.domain.to_user(sheet.points(self.batch.ask(range(run.nfev, end))))

    def waiting(self) -> Sequence[int]:
        return self.batch.waiting(self.run.nfev)

    def seeds_of(self, numbers: Sequence[int]) -> Array:
        sheet, inheritance = self.run.sheet, self.run.standing.inheritance
        assert sheet is not None
        if inheritance is not None:
            return inheritance.seeds[np.maximum(np.array(numbers) - sheet.first, 0)]
        return sheet.seeds(numbers, self.seeds)

    def tell(self, numbers: Sequence[int], values: Array) -> None:
        run = self.run
        ready = self.batch.in_order(numbers, -values if self.sense.maximize else values, run.nfev)
        if ready.size:
            run.tell(ready)
            run.check_x0()
        if self.clock is not None and not self.waiting():
            self.check_clock()

    def adopt(self, values: Array, last: bool) -> None:
        """Charge for values whose points are unknown."""
        self.run.charge(values[: self.run.budget - self.run.nfev])
        self.orphaned = not last

    def closing_samples(self, nfev: int) -> int | None:
        """None, or once `max_time` calls for the end, how many evaluations may still follow."""
        run = self.run
        if self.clock is None or nfev == self.clock.first:
            return None
        if run.limit - run.nfev <= run.algorithm.closing_cost() or run.standing.ending:
            return 0 if self.clock.used >= self.clock.max_time else None
        at_once = self.at_once or len(self.batch.asked)
        return self.clock.closing_samples(nfev, run.algorithm.closing_cost(), at_once)

    def check_clock(self) -> None:
        if not self.run.ended and (samples := self.closing_samples(self.nfev)) is not None:
            if samples:
                self._give_up_task()
            self.run.amend(ending=Ending(Status.TIME_SPENT.value, self.run.nfev + samples))

    def _give_up_task(self) -> None:
        early, self.batch = self.batch.early, Batch()
        skipped = max(early, default=self.run.nfev) - self.run.nfev
        self.seeds = self.seeds._replace(skipped=self.seeds.skipped + skipped)
        self.run.give_up_task()
        self.run.charge(np.array(list(early.values())))
