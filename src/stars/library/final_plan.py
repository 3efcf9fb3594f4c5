"""How many fresh samples each way of ending takes, from what the search knows of its point."""

import math

import numpy as np

from stars._types import Array
from stars.library.estimate import REMEMBERED, Estimate, Scales, error_from_rare_event, samples_for
from stars.library.outputs import Outputs
from stars.library.progress import Progress
from stars.solver.protocol import SearchEstimate

# A search that stops early gets the final budget of the evaluations that it made, or of so many.
SHORTEST_RUN = 100
# With fewer rounds than this, the final re-evaluation gets none to itself.
FEWEST_ROUNDS = 8
# The first samples of a target's trial, with noise and without.
FIRST_SAMPLES, EXACT_SAMPLES = 10, 4
# f counts as exact only after so many evaluations, or seeds where points share them. Until then,
# the error allows for a rare event as large as the differences between the run's values.
ENOUGH_DRAWS = 30


class FinalPlan:
    """An algorithm without an estimate of its own is judged by its samples at the incumbent."""

    def __init__(
        self,
        search_estimate: SearchEstimate | None,
        progress: Progress,
        outputs: Outputs,
        budget: int,
        batch_size: int,
        final_samples: int | None,
    ) -> None:
        self.search_estimate, self._outputs = search_estimate, outputs
        self._nfev, self._budget, self._batch_size = progress.nfev, budget, batch_size
        self._final_samples = final_samples
        if search_estimate is None:
            moments = progress.incumbent.estimate
            self.fun, noisy_limits = Estimate(moments.mean, moments.stderr), False
        else:
            self.fun = Estimate(search_estimate.fun, search_estimate.stderr)
            noisy_limits = any(search_estimate.outputs[2, : len(outputs.limits)].tolist())
        # A few equal values do not show that f is exact, and none do once a repeat has differed.
        self._levels, agrees = progress.levels, self.fun.stderr <= 1e-14 * abs(self.fun.mean)
        agrees = agrees and not (search_estimate and search_estimate.saw_noise)
        # A seed says that f is random, and a rare event hits all points that share one, or none.
        has_few_seeds = (
            search_estimate
            and search_estimate.seeds is not None
            and search_estimate.seeds < ENOUGH_DRAWS
        )
        self._agrees = agrees
        self._exact_objective = agrees and not (self._levels.few or has_few_seeds)
        # A target's trial would then learn nothing, where the first sample points settle it.
        self.too_early = (
            bool(search_estimate) and agrees and self._levels.few and self._nfev < REMEMBERED
        )
        self.exact = self._exact_objective and not noisy_limits
        # Without noise, one sample is as good as two.
        self.at_x0 = progress.at_x0.repeat(2 if self.exact and progress.at_x0.size == 1 else 1)

    @property
    def scales(self) -> Scales:
        size = abs(self.fun.mean) + min(np.abs(self.at_x0).tolist(), default=math.inf)
        if self._exact_objective:
            return Scales(size=size)
        if self.search_estimate is None:
            return Scales(self._levels.gap, size=size)
        search_estimate = self.search_estimate
        return Scales(
            self._levels.gap,
            search_estimate.noise,
            size,
            search_estimate.repeats,
            search_estimate.jump,
        )

    def error_from_unseen_event(self, final_samples: int) -> float:
        """If f seems exact after so few draws that they may well have missed a rare event."""
        if self.search_estimate is None or not self._agrees or not self._levels.values.size:
            return 0.0
        draws = (
            self._nfev
            if self.search_estimate.seeds is None
            else self.search_estimate.seeds + final_samples
        )
        usual = np.append(self.at_x0, np.quantile(self._levels.values, 0.75))
        size = float(np.abs(usual - self.fun.mean).max())
        # Far samples of a steep function say nothing of the events near the answer.
        size = min(size, float(np.abs([self.fun.mean, *self.at_x0]).max()) or size)
        return error_from_rare_event(size, draws) if draws < ENOUGH_DRAWS else 0.0

    def about(self, x: Array, incumbent: Array) -> SearchEstimate | None:
        """What the search knows of the outputs at x, if anything."""
        search_estimate = self.search_estimate
        if search_estimate is None or np.array_equal(x, incumbent):
            return search_estimate
        for sample in (search_estimate.best_sample, search_estimate.fallback):
            if sample is not None and np.array_equal(x, sample.x):
                outputs = search_estimate.outputs[[2, 2, 2]]
                if outputs.size:
                    outputs[0] = np.append(sample.outputs, sample.fun)[: outputs.shape[1]]
                return search_estimate._replace(outputs=outputs)
        return None

    @property
    def final_budget(self) -> int:
        """The final re-evaluation's samples, if the search goes on to the end of the budget."""
        return self._final_budget(self._budget)

    @property
    def for_stopping_now(self) -> int:
        return self._final_budget(max(self._nfev, SHORTEST_RUN))

    @property
    def for_first_trial(self) -> int:
        return self._whole_batches(EXACT_SAMPLES if self.exact else FIRST_SAMPLES)

    @property
    def for_target(self) -> int:
        """Samples that pass a trial are too low, so every algorithm takes fresh ones after it."""
        return self.for_stopping_now or self.for_first_trial

    def for_tol(self, tol: float) -> int:
        if self.search_estimate is None or self.exact:
            return self.for_stopping_now
        # Up to half of them go to x0.
        needed = self._whole_batches(2 * samples_for(tol, self.search_estimate.noise))
        return max(self.for_stopping_now, needed)

    def _final_budget(self, evaluations: int) -> int:
        """The samples for a run of this length. Under noise: 2 of 60, 10 of 100, 58 of 2,000."""
        if self.search_estimate is None:
            return 0
        if self._final_samples is not None:
            return self._final_samples
        few_rounds = 1 < self._batch_size > self._budget / FEWEST_ROUNDS
        if few_rounds and self.search_estimate.calibrated:
            return 0
        if self.exact:
            # Outputs that are only recorded may be noisy still.
            has_others = self._outputs.width > self._outputs.modelled
            tests_suspect = (
                self.search_estimate.suspect is not None and self._budget >= ENOUGH_DRAWS
            )
            return 1 + has_others + tests_suspect
        # The best sample takes one, and the errors of further outputs need two at the answer.
        fewest = 2 if self._outputs.plain else 3
        samples = max(fewest, min(evaluations // 5 - 10, 8 + evaluations // 40, 200))
        # Whole batches, unless they would take a good part of the budget.
        return (
            samples
            if self._batch_size > self._budget / FEWEST_ROUNDS
            else self._whole_batches(samples)
        )

    def _whole_batches(self, samples: int) -> int:
        return -(-samples // self._batch_size) * self._batch_size
