"""The outputs behind a run's values: for its algorithm, and for its final re-evaluation."""

from collections.abc import Iterable

import numpy as np

from stars._types import Array
from stars.library.answer import Answer
from stars.library.estimate import Scales, estimate
from stars.library.outputs import Outputs
from stars.library.rows import OpenRequest
from stars.solver.adaptive import tuning
from stars.solver.protocol import SearchEstimate


class Vectors:
    """They wait here, by their evaluation's number, until their step is over."""

    def __init__(self, outputs: Outputs) -> None:
        self.outputs, self.are_modelled = outputs, outputs.goal.needs_levels
        self.rows: dict[int, Array] = {}

    def forget_before(self, number: int) -> None:
        if self.rows:
            self.rows = {later: row for later, row in self.rows.items() if later >= number}

    def of(self, numbers: Iterable[int], values: Array) -> Array | None:
        """Those (k, width) of these evaluations, which had these values."""
        if self.outputs.plain:
            return None
        rows = np.full((len(values), self.outputs.width), np.nan)
        for row, number in enumerate(numbers):
            if np.isfinite(values[row]):
                rows[row] = self.rows[number]
        return rows

    def for_algorithm(self, values: Array, rows: Array | None) -> Array:
        """A checkpoint's samples are in that form already."""
        if not self.are_modelled:
            return values.ravel()
        return values if rows is None else rows[:, : self.outputs.modelled]

    def answer(self, request: OpenRequest, to_algorithm: bool) -> Array:
        """What a complete request is answered with."""
        if not self.are_modelled:
            return request.shaped(request.values)
        if to_algorithm:
            rows = self.of(request.numbers, request.values)
            return request.shaped(self.for_algorithm(request.values, rows))
        return request.shaped(self.samples_of_f(request))

    def samples_of_f(self, request: OpenRequest) -> Array:
        """Samples whose mean at each point is f there. A sum of squares is too high."""
        values, outputs = request.values.copy(), self.outputs
        if not outputs.residuals or (rows := self.of(request.numbers, values)) is None:
            return values
        which = np.unique(request.points(request.numbers), axis=0, return_inverse=True)[1].ravel()
        for point in np.flatnonzero(np.bincount(which, np.isfinite(values)) > 1):
            own = (which == point) & np.isfinite(values)
            residuals = rows[own, len(outputs.limits) : outputs.modelled]
            mean, k = residuals[0] + (residuals - residuals[0]).mean(axis=0), own.sum()
            squares = ((residuals - mean) ** 2).sum(axis=1)
            level = max(mean @ mean - squares.mean() / (k - 1), 0)
            values[own] = (
                level + 2 * (residuals - mean) @ mean + (squares - squares.mean()) / k**0.5
            )
        return values

    def so_far(self, answer: Answer, search: SearchEstimate | None) -> Answer:
        """With the search's own estimates of the outputs. Those it has none of are NaN."""
        outputs = self.outputs
        if search is None or not outputs.lengths:
            return answer._replace(missed=np.full(len(outputs.limits), np.nan))
        found = np.full((2, outputs.width), np.nan)
        own = search.outputs[:2] if self.are_modelled else np.reshape(answer.fun, (2, 1))
        found[:, : outputs.modelled] = own
        return answer._replace(outputs=found, missed=outputs.goal.missed(*found))

    def at_start(self, answer: Answer, search: SearchEstimate) -> Answer:
        """With the search's estimates of the outputs at x0, for lack of final samples there."""
        known = np.column_stack([search.start_outputs[:2], answer.fun])[:, : self.outputs.modelled]
        found = self.so_far(answer, search._replace(outputs=known))
        # The run falls back on x0 only if that has been shown to meet the limits.
        return found._replace(missed=np.zeros(len(self.outputs.limits)))

    def with_outputs(
        self,
        answer: Answer,
        request: OpenRequest,
        search: SearchEstimate | None,
        exact: bool,
        can_be_met: bool,
    ) -> Answer:
        """Add the final samples' outputs. `search` is None if it is of another point.

        The limits `can_be_met` if the final samples have shown another point to meet them.
        """
        if (all_rows := self.of(request.numbers, request.values)) is None:
            return answer
        rows = all_rows[request.is_at(answer.x)]
        if not len(rows := rows[np.isfinite(rows[:, 0])]):
            return answer if answer.outputs.size or search is None else self.so_far(answer, search)
        limited, gaps = len(self.outputs.limits), np.zeros(rows.shape[1])
        if search is not None and limited:
            gaps[:limited] = search.outputs[2, :limited] * (np.ptp(rows[:, :limited], axis=0) == 0)
        means, errors = found = np.array([*map(estimate, rows.T, map(Scales, gaps))]).T
        if len(rows) == 1 and not self.outputs.residuals:
            # One sample has no spread, so that of the search's point, which comes first, stands in.
            first = all_rows[request.is_at(request.points(request.numbers[:1])[0]), limited:]
            errors[limited:] = [estimate(one, Scales()).stderr * len(one) ** 0.5 for one in first.T]
        if search is not None:
            # So few samples may hold none of the spikes that the search has seen.
            least = search.outputs[2, :limited] / len(rows) ** 0.5
            errors[:limited] = np.fmax(errors[:limited], least)
        errors[: self.outputs.modelled * exact] = 0
        if not self.outputs.residuals:
            found[:, limited] = answer.fun
        if search is None or not limited:
            # The search has shown that x0 meets the limits, so only a confirmed miss counts.
            excess = self.outputs.goal.excess(means)
            missed = np.where(excess > tuning.CONFIRMED * errors[:limited], excess, 0)
            return answer._replace(outputs=found, missed=missed)
        goal, (searched, searched_errors, noise) = self.outputs.goal, search.outputs[:, :limited]
        fresh, errors = means[:limited], np.where(len(rows) > 1, errors[:limited], noise)
        # An estimate from the time when an output seemed exact is worth one sample.
        searched_errors = np.where(searched_errors > 0, searched_errors, noise)
        # If the fresh samples scatter far more than the search's σ, its error is too small as well.
        deviations = np.maximum(rows[:, :limited].std(axis=0), noise)
        is_refuted = (noise > 0) & (deviations > tuning.FAR_OUT * noise)
        searched_errors *= np.divide(deviations, noise, out=np.ones(limited), where=is_refuted)
        if not (can_be_met or search.start_is_feasible or search.fallback):
            # Perhaps no point meets a limit that the fresh samples miss, and the search has stopped
            # where it was luckiest.
            luck = tuning.SAFE_ERRORS * searched_errors * (goal.excess(fresh) > 0)
            searched = goal.outward(searched, luck)
        # The error of a few samples is widened several times over, so σ gives their weight.
        variances = deviations**2 / len(rows)
        fractions = variances / (variances + searched_errors**2 + np.finfo(float).tiny)
        # The search knows more, but never overrules what the fresh samples confirm.
        most = tuning.CONFIRMED * np.minimum(errors, np.sqrt(variances))
        pooled = fresh + (fractions * (searched - fresh)).clip(-most, most)
        return answer._replace(outputs=found, missed=goal.missed(pooled, errors))
