"""Adaptive STARS: subspace, model, trust-region step, ratio test. See docs/adaptive.md."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from stars._types import Array
from stars.solver.adaptive import final, reviews, start
from stars.solver.adaptive.box import FIRST_MOVE, Box
from stars.solver.adaptive.centre import Centre
from stars.solver.adaptive.descent import Descent
from stars.solver.adaptive.folding import Folding
from stars.solver.adaptive.gradient import Differences
from stars.solver.adaptive.levels import Levels
from stars.solver.adaptive.metric import Metric
from stars.solver.adaptive.noise import Noise
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.adaptive.oracle import Meter, NoRoom, Oracle
from stars.solver.adaptive.pace import Pace
from stars.solver.adaptive.priors import Belief
from stars.solver.adaptive.region import Region
from stars.solver.adaptive.restarts import Home, Restarts
from stars.solver.adaptive.reviews import Course
from stars.solver.adaptive.samples import BAD, Estimate, Samples
from stars.solver.adaptive.scenarios import Scenarios
from stars.solver.adaptive.search import Search
from stars.solver.adaptive.second_look import SecondLook
from stars.solver.adaptive.subspace import Anchor, Subspace
from stars.solver.adaptive.trend import Trend
from stars.solver.protocol import Sampling, Verdict

# Up to this many variables, one regression spans them all.
WHOLE_SPACE = 32


@dataclass
class State:
    meter: Meter
    beginning: start.Beginning | None = None
    course: Course | None = None
    # The estimates at x0 and at the incumbent, and at the end the answer.
    origin: Estimate | None = None
    found: Estimate | None = None
    answer: final.Answer | None = None
    # Samples from earlier, in the user's unit.
    known: Samples | None = None
    # What the last iteration did.
    step: float = 0.0
    event: str = ""


class AdaptiveAlgorithm:
    revision: ClassVar[int] = 3
    parts: ClassVar[tuple[type, ...]] = (
        *(Anchor, Belief, Centre, Course, Descent, Differences, Estimate, Home, Levels, Meter),
        *(Metric, Noise, Pace, Region, Restarts, Samples, Scenarios, Search, SecondLook, Subspace),
        *(Trend, final.Answer, start.Beginning),
    )

    def __init__(
        self,
        x0: Array,
        options: AdaptiveOptions,
        rng: np.random.Generator,
        bounds: tuple[Array, Array] | None,
        seeded: bool = False,
        units: Array | None = None,
    ) -> None:
        self.options, self.rng = options, rng
        self.units = np.ones(x0.size) if units is None else units
        p = options.dimension(x0.size)
        self.first_p = None if p == x0.size <= WHOLE_SPACE else p
        self.box = Box.of(x0, bounds, options.initial_radius, many=x0.size > WHOLE_SPACE)
        sizes = self.box.longest / FIRST_MOVE
        self.folding = Folding(*bounds, sizes) if bounds and self.first_p else None
        self.state = State(Meter(Scenarios() if seeded else None))

    def draw(self, budget_left: int) -> None:
        self.state.meter = self.state.meter._replace(left=budget_left)

    def iterate(self) -> Sampling[None]:
        state, before = self.state, self.point
        oracle = Oracle(state.meter, self.closing_cost(), self.options, self.folding, self.rng)
        state.event = ""
        try:
            if state.course is None:
                yield from self._begin(oracle)
            else:
                yield from self._step(oracle, state.course._replace(event=""))
        except NoRoom:
            yield from self._close(oracle)
        state.meter = oracle.meter
        state.step = math.sqrt(np.sum(((self.point - before) * self.units) ** 2))

    def _step(self, oracle: Oracle, course: Course) -> Sampling[None]:
        box, descent = self.box, course.descent
        if course.restarts.exhausted:
            raise NoRoom
        # [1] The subspace: all of space for few variables, else along a new gradient now and then.
        if descent.wants_subspace:
            descent = yield from descent.in_next_subspace(oracle, box)
        # [2] The model of the recent samples, its trust-region step, and probes to improve it.
        descent, model, plan = descent.planned(oracle, box)
        # [3] The samples.
        values = yield from oracle.sample(descent.points(plan.points), plan.replicates)
        # [4] The ratio test, which moves the centre and adapts the region.
        descent = descent.after(model, plan, values, box)
        course = self._keep(oracle, course._replace(descent=descent))
        # [5] The reviews, unless a search in a subspace is under way.
        if descent.subspace is None or descent.wants_subspace:
            quantum, f0 = self._quantum(oracle.meter), self._estimates[0].f
            course = self._keep(
                oracle, (yield from reviews.of_values(course, oracle, box, quantum))
            )
            course = self._keep(oracle, (yield from reviews.of_seeds(course, oracle, box)))
            self._keep(oracle, (yield from reviews.of_progress(course, oracle, box, f0)))

    def _begin(self, oracle: Oracle) -> Sampling[None]:
        """One iteration samples x0, and the next probes around it."""
        state, beginning = self.state, self.state.beginning
        if beginning is None:
            state.beginning = beginning = yield from start.at_x0(oracle, self.box)
            if beginning is not None:
                state.origin = state.found = oracle.over_seeds(Estimate(*beginning.centre[:3]))
                state.event = "start"
            return
        if state.known is not None:
            beginning = yield from start.with_known(oracle, beginning, state.known)
        descent = yield from Descent.begin(oracle, self.box, beginning, self.first_p)
        self._keep(oracle, Course(descent))
        state.known = None

    def _keep(self, oracle: Oracle, course: Course) -> Course:
        """The budget may end at any request, so each part's outcome is kept at once."""
        state = self.state
        state.course, state.event = course, course.event
        if course.restarts.home is None:
            state.found = oracle.over_seeds(course.descent.estimate(oracle))
        if course.event == reviews.DISCRETE:
            origin = self._estimates[0]
            state.origin = origin._replace(error=max(origin.error, course.descent.noise.sigma))
        return course

    def _close(self, oracle: Oracle) -> Sampling[None]:
        state, meter, (origin, found) = self.state, oracle.meter, self._estimates
        assert meter.best is not None
        early = state.course is not None and state.course.restarts.exhausted
        count = min(meter.left, self.closing_cost()) if early else meter.left
        noise, modelled = self._noise._replace(quantum=self._quantum(meter)), (0.0, math.inf)
        if meter.scenarios is not None:
            noise = Noise(meter.scenarios.deviation or found.error, seen=True)
            modelled = found.gain_over(origin)
        elif state.course is not None and noise.sigma:
            modelled = state.course.home.gain_over(self.box.x0)
        searched = final.unflattered(*modelled, self.units.size)
        choice = final.choose(oracle.fresh, found, origin, meter.best, noise, searched, count)
        state.answer, state.event = (yield from choice), "final estimate"

    def _quantum(self, meter: Meter) -> float:
        origin, found = self._estimates
        return meter.levels.quantum_beside(abs(origin.f - found.f))

    @property
    def _estimates(self) -> tuple[Estimate, Estimate]:
        assert self.state.origin is not None and self.state.found is not None
        return self.state.origin, self.state.found

    @property
    def _noise(self) -> Noise:
        state = self.state
        source = state.beginning if state.course is None else state.course.home
        return Noise() if source is None else source.noise

    @property
    def point(self) -> Array:
        state = self.state
        incumbent = state.found if state.answer is None else state.answer.estimate
        return self.box.x0 if incumbent is None else incumbent.x

    @property
    def finished(self) -> bool:
        return self.state.answer is not None

    def closing_cost(self) -> int:
        meter, noise = self.state.meter, self._noise
        if self.state.found is None or not (noise.seen or noise.sigma or meter.scenarios):
            return 1
        origin, found = self._estimates
        return final.cost(meter.spent + meter.left, final.is_obvious(found, origin, noise))

    def verdict(self) -> Verdict | None:
        state, unit = self.state, self.state.meter.unit
        if state.found is None or state.origin is None:
            return None
        found, origin, improved = state.answer or final.so_far(state.found, state.origin)
        f, error, f0, error0 = (unit * value for value in (*found[1:], *origin[1:]))
        return Verdict(f, error, f0, error0, improved)

    def summary(self) -> dict[str, Any]:
        state, meter = self.state, self.state.meter
        descent = None if state.course is None else state.course.descent
        axes = (self.box.first[None] if descent is None else descent.axes) * self.units
        radius = h = math.sqrt(np.sum(axes * axes) / len(axes))
        p = self.first_p or self.units.size
        if descent is not None and (subspace := descent.subspace) is not None:
            scale = subspace.metric.scale * self.units
            h, p = subspace.differences.h * math.sqrt(np.mean(scale * scale)), subspace.p
        sigma = self._noise.sigma if meter.scenarios is None else meter.scenarios.deviation
        return {
            "radius": radius,
            "step": state.step,
            "subspace_dim": p,
            "samples": meter.replicates,
            "fd_step": h,
            "noise": sigma * meter.unit,
            "event": state.event,
        }

    def samples(self) -> tuple[Array, Array]:
        state = self.state
        if state.known is not None:
            return state.known.points, state.known.values
        if state.course is None or state.course.home.subspace is not None:
            return np.empty((0, self.units.size)), np.empty(0)
        points, values = state.course.home.search.samples[:2]
        return points, np.where(values < BAD, values * state.meter.unit, np.nan)

    def learn(self, points: Array, values: Array) -> None:
        self.state.known = Samples.of(points, values)

    def reopen(self) -> None:
        self.state.answer, course = None, self.state.course
        if course is not None:
            restarts = course.restarts._replace(fruitless=0, exhausted=False)
            self.state.course = course._replace(restarts=restarts)
