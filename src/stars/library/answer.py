"""The final re-evaluation: fresh samples of the candidates, and the estimates from them."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.library.estimate import Estimate, Scales, error_from_rare_event, estimate
from stars.solver.adaptive import choice, tuning
from stars.solver.adaptive.goal import Goal
from stars.solver.protocol import Request, Sample, Sampling, SearchEstimate

# The run's first samples count toward f(x0) while the final re-evaluation takes fewer there than
# this.
ENOUGH_AT_X0 = 5
# The level of f has moved if x0's first and last samples differ by so many standard errors.
MOVED = 4.0
# A sum of squares may differ by this fraction when it is added up again.
ROUNDING = 1e-12


class Answer(NamedTuple):
    x: Array
    fun: Estimate
    fun0: Estimate
    gain: Estimate
    # Whether the samples behind these estimates had no say in where the search went.
    unbiased: bool
    # The outputs' means and standard errors (2, width), and by how much each limit is missed.
    outputs: Array = np.empty((2, 0))
    missed: Array = np.empty(0)
    # The size of the final re-evaluation that it comes from.
    samples: int = 0

    @property
    def feasible(self) -> bool:
        return not self.missed.any()

    @property
    def improved(self) -> bool:
        return self.unbiased and bool(self.gain.mean > tuning.CONFIRMED * self.gain.stderr)

    def pooled(self, more: Self, paired: bool) -> Self:
        """With a smaller final re-evaluation that sampled only x."""
        fraction = more.samples / (self.samples + more.samples)

        def both(old: Any, new: Any) -> Array:
            error = np.hypot((1 - fraction) * old[1], fraction * new[1])
            return np.where(np.isnan(error), old, [old[0] + fraction * (new[0] - old[0]), error])

        fun = Estimate(*both(self.fun, more.fun).tolist())
        if self.fun0 == self.fun:
            fun0, gain = fun, self.gain
        else:
            fun0, gain = self.fun0, self.gain if paired else self.fun0.minus(fun)
        outputs, samples = both(self.outputs, more.outputs), self.samples + more.samples
        return self._replace(fun=fun, fun0=fun0, gain=gain, outputs=outputs, samples=samples)


def unpaired(x: Array, fun: Estimate, x0: Array, fun0: Estimate, unbiased: bool) -> Answer:
    if np.array_equal(x, x0):
        return Answer(x, fun, fun, Estimate(0.0, 0.0), unbiased)
    return Answer(x, fun, fun0, fun0.minus(fun), unbiased)


class FinalEvaluation(NamedTuple):
    """What the run knows when the search stops."""

    so_far: Answer
    # The search's own evidence for its point, if it may be given up for another.
    search_estimate: SearchEstimate | None
    x0: Array
    first_at_x0: Array
    seeded: bool
    scales: Scales
    in_batches: bool
    goal: Goal
    # Adds the outputs of the fresh samples to an answer, and judges its limits. The flag says
    # whether those samples have shown another point to meet them.
    with_outputs: Callable[[Answer, bool], Answer]
    # If f seems exact, a sample to repeat as a last test of that.
    suspect: Sample | None

    def take(self, count: int, first: int) -> Sampling[Answer]:
        """Spend `count` samples, from evaluation `first` on. Any of them may be missing, as NaN."""
        points, at_x0, own = self._layout(count)
        # The two samples of a pair share a seed, and every other sample has its own.
        scenarios = -first - np.cumsum(~at_x0)
        values = (yield Request(points, 1, scenarios=scenarios[:, None]))[:, 0]

        here, there, others = values[:own][~at_x0[:own]], values[at_x0], values[own:]
        answer = self._against_start(here, there) if np.isfinite(here).any() else self.so_far
        if self.suspect and others.size:
            answer = self._after_exactness_test(answer, self.suspect, others[-1], here.size)
        if self.search_estimate is None:
            return self.with_outputs(answer, False)
        return self._chosen(
            self.search_estimate, answer, here, np.append(there, self.first_at_x0), others
        )

    def _layout(self, count: int) -> tuple[Array, Array, int]:
        """The points, which of them are x0, and how many are x0 or the search's point."""
        x, x0, search_estimate, own = self.so_far.x, self.x0, self.search_estimate, count
        other = self.suspect or (search_estimate and search_estimate.best_sample)
        if self.suspect and count > 1:
            own -= 1
        elif search_estimate and other and self._is_another(other, search_estimate):
            own -= choice.samples_for_best(search_estimate, count)
        compares = search_estimate is not None and count > 3 and not np.array_equal(x, x0)
        pairs = own // (2 if self.seeded else 3) if compares else 0
        # Pairs come first and side by side, in case the time runs out.
        at_x0 = (np.arange(count) < 2 * pairs) & (np.arange(count) % 2 == 1)
        points = np.where(at_x0[:, None], x0, x)
        if other:
            points[own:] = other.x
        return points, at_x0, own

    def _is_another(self, best: Sample, search: SearchEstimate) -> bool:
        """Whether the best sample is a third candidate. A start that may be infeasible is one."""
        return not (np.array_equal(best.x, self.x0) and search.start_is_feasible)

    def _after_exactness_test(
        self, answer: Answer, suspect: Sample, repeat: float, samples: int
    ) -> Answer:
        """A repeat that differs shows a rare event, which the answer's equal samples lack."""
        if not (jump := abs(repeat - suspect.fun)) > ROUNDING * abs(suspect.fun):
            return answer
        fun = Estimate(
            answer.fun.mean, max(answer.fun.stderr, error_from_rare_event(jump, samples))
        )
        return unpaired(self.so_far.x, fun, self.x0, answer.fun0, True)

    def _chosen(
        self, search: SearchEstimate, answer: Answer, here: Array, there: Array, at_best: Array
    ) -> Answer:
        """The search's point, x0 or the best sample, which have these samples in that order."""
        x0, best, fun0 = self.x0, search.best_sample, answer.fun0
        at_start = self.with_outputs(unpaired(x0, fun0, x0, fun0, True), False)
        start_is_feasible = search.start_is_feasible or (
            at_start.outputs.size > 0
            and not search.start_is_outside
            and self._is_inside(at_start, tuning.CONFIRMED)
        )
        at_start = self._with_noise_of(search, at_start, there.size)
        stays = choice.are_all_below(here, there) or not start_is_feasible
        loses = choice.are_all_below(there, here) or not choice.beats_start(*answer.gain, search)
        if answer.unbiased and loses and not stays:
            answer, here = at_start, there
        else:
            answer = self.with_outputs(answer, start_is_feasible)
        here, at_best = here[np.isfinite(here)], at_best[np.isfinite(at_best)]
        if best and best.is_safe and self._is_another(best, search):
            is_start = np.array_equal(answer.x, x0)
            # If all its fresh samples have failed, the search's estimate stands in for one.
            own = here if here.size else np.array([answer.fun.mean])
            if choice.yields_to_best_sample(search, own, at_best, is_start) or not answer.feasible:
                other = self._at_best_sample(best, at_best, here, fun0)
                other = self.with_outputs(other, start_is_feasible or answer.feasible)
                # Its first sample was chosen for being inside, so the fresh ones must be so too.
                answer = other if other.feasible and self._is_inside(other, 0) else answer
        if search.fallback and not answer.feasible:
            other = self._at_best_sample(search.fallback, here[:0], here, fun0)
            other = self.with_outputs(other, False)
            answer = other if other.feasible else answer
        # A safer sample may have replaced the search's point without being any better than x0.
        is_worse = answer.gain.mean < 0 and not np.array_equal(answer.x, self.so_far.x)
        return at_start if start_is_feasible and (is_worse or not answer.feasible) else answer

    def _with_noise_of(self, search: SearchEstimate, answer: Answer, samples: int) -> Answer:
        """Equal samples of a limited output leave an error, if it has shown noise elsewhere."""
        if not (limited := self.goal.limited) or not answer.outputs.size:
            return answer
        outputs, least = answer.outputs.copy(), search.outputs[2, :limited] / max(samples, 1) ** 0.5
        outputs[1, :limited] = np.where(outputs[1, :limited] == 0, least, outputs[1, :limited])
        return answer._replace(outputs=outputs)

    def _is_inside(self, answer: Answer, errors: float) -> bool:
        """Whether its own outputs meet the limits by so many standard errors."""
        if not (limited := self.goal.limited):
            return True
        margins = errors * answer.outputs[1, :limited] if errors else 0.0
        return bool((self.goal.excess(answer.outputs[0], margins) <= 0).all())

    def _at_best_sample(
        self, best_sample: Sample, fresh: Array, others: Array, fun0: Estimate
    ) -> Answer:
        """Its first sample was chosen for being low, so it counts only if others are lacking."""
        # The other candidate's samples are more, and may show a rare event that these lack.
        seen = float(np.ptp(others)) if others.size else 0.0
        jump = max(self.scales.jump, seen)
        samples = np.append(fresh, [best_sample.fun] * (fresh.size < 2))
        fun = estimate(samples, self.scales._replace(jump=jump))
        fun = Estimate(fun.mean, max(fun.stderr, error_from_rare_event(seen, samples.size)))
        if not fresh.size:
            error = max(tuning.SIGNIFICANT * self.scales.noise, error_from_rare_event(jump, 1))
            fun = Estimate(best_sample.fun, error)
        return unpaired(best_sample.x, fun, self.x0, fun0, unbiased=bool(fresh.size))

    def _against_start(self, here: Array, there: Array) -> Answer:
        """The search's point, from its fresh samples and those of x0."""
        x, x0, scales, pairs = self.so_far.x, self.x0, self.scales, there.size
        if np.isfinite(here).sum() == 1:
            # One sample has no spread, so the search's estimate stands in for a second.
            here = np.append(here, self.so_far.fun.mean)
        gains, shift = there - here[:pairs], self._shift(here, there)
        if np.isfinite(there).sum() < ENOUGH_AT_X0 and not shift:
            there = np.append(there, self.first_at_x0)
        answer = unpaired(x, estimate(here, scales), x0, estimate(there, scales), True)
        if self.seeded and np.isfinite(gains).sum() > 1:
            # Equal gains show that the seeds cancel the noise.
            answer = answer._replace(gain=estimate(gains, scales._replace(noise=0.0)))
        if shift:
            warnings.warn(
                f"the level of f moves between batches: at x0 by {shift:.3g} from the first to the "
                "last. Mix the batches' days or nodes, or put a reference into each.",
                stacklevel=1,
            )
            fun, fun0 = (
                Estimate(f.mean, math.hypot(f.stderr, shift)) for f in (answer.fun, answer.fun0)
            )
            answer = answer._replace(fun=fun, fun0=fun0)
        return answer

    def _shift(self, here: Array, there: Array) -> float:
        """From x0's first samples to its last, if the spread within batches cannot explain it."""
        here, first, last = (part[np.isfinite(part)] for part in (here, self.first_at_x0, there))
        if not self.in_batches or min(here.size, first.size, last.size) < 2:
            return 0.0
        spread = max(
            *(
                math.hypot(*part - part.mean()) / math.sqrt(part.size - 1)
                for part in (here, first, last)
            ),
            self.scales.gap,
        )
        shift = float(last.mean() - first.mean())
        return shift * (abs(shift) > MOVED * spread * math.sqrt(1 / first.size + 1 / last.size))
