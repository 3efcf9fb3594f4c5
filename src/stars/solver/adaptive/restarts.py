"""Step 7, when little is left to gain: restarts for a better basin, and returning from them."""

import math
from typing import NamedTuple, Self

from stars.solver.adaptive.box import Box
from stars.solver.adaptive.method import Method
from stars.solver.adaptive.regression.search import ZERO
from stars.solver.adaptive.safeguard import CONFIRMED, Position, fresh_lead
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.protocol import Sampling

# Progress is reviewed after this many (n + 1) values, or this share of the search so far.
REVIEW, REVIEW_SHARE = 10, 0.2
# A search crawls if a review finds less than SLOW of the run's gain, yet CRAWL of the last one's.
SLOW, CRAWL = 1e-4, 0.4
# One that gains less than its error has stalled, once that is below this share of the run's gain.
RESOLVED = 0.02
# A restart is given up when a review finds less than this share of what it still lacks.
HOPELESS = 0.2
# Until the incumbent has converged, restarts get at most this share, and none of the last.
RESTART_SHARE, CLOSING_SHARE = 0.4, 0.25
# A restart needs this many (n + 1) values.
SHORTEST = 30
# The restarts' reach in first steps, in turn.
REACHES = (5.0, 10.0, 2.0, 15.0)
# A run that has converged ends after so many restarts in a row that found nothing.
MOST_FRUITLESS = 10
# Exact fits and lattices converge so soon that so many (n + 1) values suffice.
SHORTEST_STRUCTURED = 5
# Two points within this share of a first step are the same minimum.
SAME = 1e-3
# A restart wins by this many standard errors, and this share of the run's gain.
SURE, TIE = 4.0, 1e-9


class Review(NamedTuple):
    """When a search began, and the time, value and gain of its last review."""

    began: int = 0
    time: int = 0
    f: float = math.inf
    gain: float = math.inf

    def is_due(self, time: int, n: int) -> bool:
        return time - self.time >= max(REVIEW * (n + 1), REVIEW_SHARE * (time - self.began))


class Restarts(NamedTuple):
    # What the run returns to, while a restart is under way.
    incumbent: Position | None = None
    review: Review = Review()
    begun: int = 0
    fruitless: int = 0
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
            crawling = CRAWL * last.gain < gain < SLOW * (f0 - now.f)
            stalled = due and (crawling or gain < now.error < RESOLVED * abs(f0 - now.f))
            # Fresh samples of f could not judge a restart at a noisy limit.
            stalled = stalled and not (now.leeway or now.violation)
            return (yield from later._restart_if_worthwhile(here, stalled, oracle, box))

        lead, error = now.gain_over(incumbent.estimate)
        tie = TIE * abs(f0 - incumbent.estimate.f)
        closing = _closing(oracle) and not incumbent.method.converged(oracle, box)
        ending = here.method.converged(oracle, box) or closing
        ahead = lead > SURE * error + tie and (due or ending or not error)
        if not (ahead or ending or (due and gain < HOPELESS * -lead + now.error + tie)):
            return later, here.method, ""
        # A young model can be far too sure, and seeds' offsets can hide a lead.
        if error and (ahead or (incumbent.seeds and lead > -error)):
            sigma, most = incumbent.method.noise.sigma, REVIEW * (now.x.size + 1)
            ahead = (
                yield from fresh_lead(oracle, now, incumbent.estimate, sigma, most)
            ) > CONFIRMED
        if ahead:
            return later._replace(incumbent=None, fruitless=0), here.method, "better basin"
        oracle.go_back_to(incumbent.seeds)
        review = Review(oracle.spent, oracle.spent, incumbent.estimate.f)
        spent = self.spent + oracle.spent - last.began
        # An exact fit is done once its first restart comes back to the same point.
        again = oracle.goal.squares and self.begun == 1 and not error
        again = again and bool((abs(now.x - incumbent.estimate.x) < SAME * box.first).all())
        fruitless = MOST_FRUITLESS if again else self.fruitless + 1
        back = type(self)(None, review, self.begun, fruitless, spent)
        back, method, event = yield from back._restart_if_worthwhile(incumbent, False, oracle, box)
        return back, method, event or "return"

    def _restart_if_worthwhile(
        self, here: Position, stalled: bool, oracle: Oracle, box: Box
    ) -> Sampling[tuple[Self, Method, str]]:
        converged, squares = here.method.converged(oracle, box), oracle.goal.squares
        quick = converged and (squares or oracle.domain.has_integers)
        cost = (SHORTEST_STRUCTURED if quick else SHORTEST) * (box.x0.size + 1)
        perfect = converged and squares and here.estimate.f < ZERO
        worthwhile = oracle.room > cost and self.fruitless < MOST_FRUITLESS and not perfect
        in_turn = self.spent + cost < RESTART_SHARE * oracle.spent and not _closing(oracle)
        if not (worthwhile and (converged or (stalled and in_turn))):
            return self._replace(exhausted=converged), here.method, ""
        review = Review(oracle.spent, oracle.spent)
        method = yield from here.method.restarted(oracle, box, REACHES[self.begun % len(REACHES)])
        return self._replace(incumbent=here, review=review, begun=self.begun + 1), method, "restart"


def _closing(oracle: Oracle) -> bool:
    return oracle.account.left < CLOSING_SHARE * (oracle.account.spent + oracle.account.left)
