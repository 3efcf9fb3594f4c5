"""What is decided between steps: that values are discrete, how many seeds serve, when to hop."""

import math
from typing import NamedTuple

import numpy as np

from stars.solver.adaptive.box import Box
from stars.solver.adaptive.descent import Descent
from stars.solver.adaptive.noise import FAR_OUT, SIGNIFICANT, Noise
from stars.solver.adaptive.oracle import Oracle
from stars.solver.adaptive.restarts import REVIEW, Home, Restarts
from stars.solver.adaptive.samples import BAD, Estimate, robust_means
from stars.solver.adaptive.scenarios import STAGE_RADIUS
from stars.solver.protocol import Sampling

DISCRETE = "discrete values"
# A search whose σ is below this share of the gap between discrete values took them for exact.
MISSED = 1 / 30


class Course(NamedTuple):
    """The descent that goes on, its place among the restarts, and what has just happened."""

    descent: Descent
    restarts: Restarts = Restarts()
    event: str = ""

    @property
    def home(self) -> Descent:
        """The descent that holds the incumbent."""
        return self.descent if self.restarts.home is None else self.restarts.home.descent


def of_values(course: Course, oracle: Oracle, box: Box, quantum: float) -> Sampling[Course]:
    """Discrete values are noisy even while they are equal. A search that missed that restarts."""
    descent, home = course.descent, course.home
    if quantum == descent.noise.quantum or oracle.meter.scenarios:
        return course
    noise = descent.noise._replace(quantum=quantum).with_sigma(descent.noise.sigma)
    if home.noise.sigma > MISSED * quantum or not quantum:
        return course._replace(descent=descent.with_noise(noise))
    restarts = Restarts(began=oracle.meter.spent)
    return Course((yield from home.with_noise(noise).afresh(oracle, box)), restarts, DISCRETE)


def of_seeds(course: Course, oracle: Oracle, box: Box) -> Sampling[Course]:
    """More shared seeds as the search converges, or none if sharing removes too little noise."""
    descent, scenarios, spent = course.descent, oracle.meter.scenarios, oracle.meter.spent
    if scenarios is None or course.restarts.home is not None:
        return course
    if scenarios.help(descent.noise.sigma):
        converged = descent.converged(descent.estimate(oracle).x)
        reviewed = scenarios.reviewed_for(box.x0.size, oracle.room * oracle.cost, converged)
        oracle.share(reviewed)
        if reviewed.size == scenarios.size:
            return course
        event, reach = "more seeds", STAGE_RADIUS
    else:
        oracle.share(None)
        descent = descent.with_noise(Noise(scenarios.deviation or descent.noise.sigma, seen=True))
        event, reach = "independent seeds", 1.0
    descent = yield from descent.afresh(oracle, box, reach)
    return Course(descent, Restarts(began=spent, reviewed_at=spent), event)


def of_progress(course: Course, oracle: Oracle, box: Box, f0: float) -> Sampling[Course]:
    """Leave a descent that has little left to gain, and come home from a hop that failed."""
    descent, restarts, spent = course.descent, course.restarts, oracle.meter.spent
    if descent.heat and restarts.home is not None:
        descent = yield from descent.cooled(oracle, box, course.home)
        return Course(descent, restarts._replace(reviewed_at=spent), course.event)
    now = descent.estimate(oracle)
    here = Home(now, descent, descent.converged(now.x))
    room = oracle.room * oracle.cost
    restarts, descent, event = restarts.reviewed(here, f0, spent, room, oracle.cost)
    if event == "better basin" and not (yield from _lead_holds(oracle, now, course)):
        spent, room = oracle.meter.spent, oracle.room * oracle.cost
        restarts, descent, event = course.restarts.returned(spent, room, oracle.cost)
    if event == "restart":
        descent = yield from descent.hop(oracle, box, restarts.reach)
    return Course(descent, restarts, event or course.event)


def _lead_holds(oracle: Oracle, hop: Estimate, course: Course) -> Sampling[bool]:
    """A young model can be far too sure, so under noise fresh samples must show half its lead."""
    home, sigma = course.home.estimate(oracle), course.home.noise.sigma
    if not sigma:
        return True
    lead = home.f - hop.f
    wanted = 2 + (2 * SIGNIFICANT * sigma / max(lead, 1 / BAD)) ** 2
    count = math.ceil(min(wanted, REVIEW * (home.x.size + 1)))
    values = yield from oracle.sample_as_given(np.array([home.x, hop.x]), count)
    at_home, away = robust_means(values, home.f, FAR_OUT * sigma)
    return bool(at_home - away > lead / 2)
