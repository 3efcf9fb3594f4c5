"""When a descent has little left to gain: looking for a better basin, and coming home."""

import math
from typing import NamedTuple, Self

from stars.solver.adaptive.descent import Descent
from stars.solver.adaptive.samples import Estimate

# Progress is reviewed after this many (n + 1) evaluations, or this share of the descent so far.
REVIEW, REVIEW_SHARE = 10, 0.2
# A descent is slow when a review finds less than this share of the run's gain.
SLOW = 1e-4
# It is converging instead while each review finds less than this share of the last one's gain.
CRAWL = 0.4
# One that gains less than its error is slow too, once that is below this share of the run's gain.
RESOLVED = 0.02
# A hop is given up when a review finds less than this share of what it still lacks.
HOPELESS = 0.2
# Hops get at most this share of the evaluations until home has converged, and none of the last.
HOP_SHARE, CLOSING_SHARE = 0.4, 0.25
# A hop needs this many (n + 1) evaluations.
LEAST_HOP = 30
# The hops' reach in units of the first step, in turn.
REACHES = (5.0, 10.0, 2.0, 15.0)
# A run that has converged ends after so many hops in a row that found nothing.
MOST_FRUITLESS = 10
# A hop wins by this many standard errors, and this share of the run's gain.
SURE, TIE = 4.0, 1e-9


class Home(NamedTuple):
    estimate: Estimate
    descent: Descent
    converged: bool


class Restarts(NamedTuple):
    # What the run returns to, while it hops.
    home: Home | None = None
    hops: int = 0
    fruitless: int = 0
    spent_away: int = 0
    # Home has converged, and more hops are not worth their cost.
    exhausted: bool = False
    # When this descent began, and the time and the value of its last review.
    began: int = 0
    reviewed_at: int = 0
    reviewed_f: float = math.inf
    reviewed_gain: float = math.inf

    @property
    def reach(self) -> float:
        return REACHES[(self.hops - 1) % len(REACHES)]

    def reviewed(
        self, here: Home, f0: float, spent: int, room: int, cost: int
    ) -> tuple[Self, Descent, str]:
        """The descent to go on with and the event, if any. On "restart" that descent is to hop."""
        now, home, unit = here.estimate, self.home, cost * (here.estimate.x.size + 1)
        due = spent - self.reviewed_at >= max(REVIEW * unit, REVIEW_SHARE * (spent - self.began))
        gain = self.reviewed_f - now.f
        later = (
            self._replace(reviewed_at=spent, reviewed_f=now.f, reviewed_gain=gain) if due else self
        )
        if home is None:
            crawling = CRAWL * self.reviewed_gain < gain < SLOW * (f0 - now.f)
            slow = due and (crawling or gain < now.error < RESOLVED * abs(f0 - now.f))
            return later._at_home(here, slow, spent, room, unit)

        lead, error = now.gain_over(home.estimate)
        tie = TIE * (f0 - home.estimate.f)
        ending = here.converged or (_closing(spent, room) and not home.converged)
        if lead > SURE * error + tie and (due or ending or not error):
            return later._replace(home=None, fruitless=0), here.descent, "better basin"
        hopeless = due and gain < HOPELESS * -lead + now.error + tie
        if not (ending or hopeless):
            return later, here.descent, ""
        return self.returned(spent, room, cost)

    def returned(self, spent: int, room: int, cost: int) -> tuple[Self, Descent, str]:
        """Give up the hop."""
        home, away = self.home, self.spent_away + spent - self.began
        assert home is not None
        back = self._anew(spent, None)._replace(
            fruitless=self.fruitless + 1, spent_away=away, reviewed_f=home.estimate.f
        )
        unit = cost * (home.estimate.x.size + 1)
        back, descent, event = back._at_home(home, False, spent, room, unit)
        return back, descent, event or "return"

    def _at_home(
        self, home: Home, slow: bool, spent: int, room: int, unit: int
    ) -> tuple[Self, Descent, str]:
        worthwhile = room > LEAST_HOP * unit and self.fruitless < MOST_FRUITLESS
        turn = self.spent_away + LEAST_HOP * unit < HOP_SHARE * spent and not _closing(spent, room)
        if worthwhile and (home.converged or (slow and turn)):
            return self._anew(spent, home)._replace(hops=self.hops + 1), home.descent, "restart"
        return self._replace(exhausted=self.exhausted or home.converged), home.descent, ""

    def _anew(self, spent: int, home: Home | None) -> Self:
        return type(self)(home, self.hops, self.fruitless, self.spent_away, False, spent, spent)


def _closing(spent: int, room: int) -> bool:
    return room < CLOSING_SHARE * (spent + room)
