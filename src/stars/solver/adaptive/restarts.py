"""Step 7, when little is left to gain: restarts for a better basin, and returning from them."""

import math
from typing import NamedTuple, Self

from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.method import Method
from stars.solver.adaptive.safeguard import Position, fresh_lead
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.protocol import Sampling


class Review(NamedTuple):
    """When a search began, and the time, value and gain of its last review."""

    began: int = 0
    time: int = 0
    f: float = math.inf
    gain: float = math.inf

    def is_due(self, time: int, n: int) -> bool:
        return time - self.time >= max(
            tuning.REVIEW_EVALUATIONS * (n + 1), tuning.REVIEW_FRACTION * (time - self.began)
        )


class Restarts(NamedTuple):
    # What the run returns to, while a restart is under way.
    incumbent: Position | None = None
    review: Review = Review()
    begun: int = 0
    unsuccessful: int = 0
    spent: int = 0
    # The incumbent has converged, and more restarts are not worth their cost.
    exhausted: bool = False

    def reviewed(
        self, here: Position, f0: float, oracle: Oracle, box: Box
    ) -> Sampling[tuple[Self, Method, str]]:
        """The method to go on with, and the event, if any."""
        now, last, incumbent = here.estimate, self.review, self.incumbent
        due, gain = last.is_due(oracle.spent, now.x.size), last.f - now.f
        later = self._replace(review=Review(last.began, oracle.spent, now.f, gain)) if due else self
        if incumbent is None:
            crawling = tuning.CRAWL_RATIO * last.gain < gain < tuning.CRAWL_GAIN * (f0 - now.f)
            stalled = due and (
                crawling or gain < now.error < tuning.STALLED_ERROR * abs(f0 - now.f)
            )
            # Fresh samples of f could not judge a restart at a noisy limit.
            stalled = stalled and not (now.limit_error or now.violation)
            return (yield from later._restart_if_worthwhile(here, stalled, oracle, box))

        lead, error = now.gain_over(incumbent.estimate)
        tie = tuning.TIED_MINIMA * abs(f0 - incumbent.estimate.f)
        closing = _closing(oracle) and not incumbent.method.converged(oracle, box)
        ending = here.method.converged(oracle, box) or closing
        ahead = lead > tuning.RESTART_LEAD * error + tie and (due or ending or not error)
        if not (
            ahead or ending or (due and gain < tuning.HOPELESS_RESTART * -lead + now.error + tie)
        ):
            return later, here.method, ""
        # A young model can be far too sure, and seeds' offsets can hide a lead.
        if error and (ahead or (incumbent.seeds and lead > -error)):
            sigma, most = incumbent.method.noise.sigma, tuning.REVIEW_EVALUATIONS * (now.x.size + 1)
            ahead = (
                yield from fresh_lead(oracle, now, incumbent.estimate, sigma, most)
            ) > tuning.CONFIRMED
        if ahead:
            return later._replace(incumbent=None, unsuccessful=0), here.method, "better basin"
        oracle.go_back_to(incumbent.seeds)
        review = Review(oracle.spent, oracle.spent, incumbent.estimate.f)
        spent = self.spent + oracle.spent - last.began
        # An exact fit is done once its first restart comes back to the same point.
        again = oracle.goal.squares and self.begun == 1 and not error
        again = again and bool(
            (abs(now.x - incumbent.estimate.x) < tuning.SAME_MINIMUM * box.first).all()
        )
        unsuccessful = tuning.MOST_UNSUCCESSFUL_RESTARTS if again else self.unsuccessful + 1
        back = type(self)(None, review, self.begun, unsuccessful, spent)
        back, method, event = yield from back._restart_if_worthwhile(incumbent, False, oracle, box)
        return back, method, event or "return"

    def _restart_if_worthwhile(
        self, here: Position, stalled: bool, oracle: Oracle, box: Box
    ) -> Sampling[tuple[Self, Method, str]]:
        converged, squares = here.method.converged(oracle, box), oracle.goal.squares
        quick = converged and (squares or oracle.domain.has_integers)
        cost = (tuning.SHORTEST_STRUCTURED_RESTART if quick else tuning.SHORTEST_RESTART) * (
            box.x0.size + 1
        )
        perfect = converged and squares and here.estimate.f < tuning.PERFECT_FIT
        worthwhile = (
            oracle.remaining > cost
            and self.unsuccessful < tuning.MOST_UNSUCCESSFUL_RESTARTS
            and not perfect
        )
        in_turn = self.spent + cost < tuning.RESTART_FRACTION * oracle.spent and not _closing(
            oracle
        )
        if not (worthwhile and (converged or (stalled and in_turn))):
            return self._replace(exhausted=converged), here.method, ""
        review = Review(oracle.spent, oracle.spent)
        method = yield from here.method.restarted(
            oracle, box, tuning.RESTART_REACHES[self.begun % len(tuning.RESTART_REACHES)]
        )
        return self._replace(incumbent=here, review=review, begun=self.begun + 1), method, "restart"


def _closing(oracle: Oracle) -> bool:
    return oracle.sampler_state.left < tuning.CLOSING_FRACTION * (
        oracle.sampler_state.spent + oracle.sampler_state.left
    )
