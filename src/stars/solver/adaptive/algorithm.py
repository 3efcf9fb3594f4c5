"""Adaptive STARS: subspace, model, trust-region step, ratio test. See docs/adaptive.md."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from stars._types import Array
from stars.solver.adaptive import reviews, start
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
    # The estimates at x0 and at the incumbent.
    origin: Estimate | None = None
    found: Estimate | None = None
    # Samples from earlier, in the user's unit.
    known: Samples | None = None
    # What the last iteration did.
    event: str = ""


class AdaptiveAlgorithm:
    revision: ClassVar[int] = 3
    parts: ClassVar[tuple[type, ...]] = (
        *(Anchor, Belief, Centre, Course, Descent, Differences, Estimate, Home, Levels, Meter),
        *(Metric, Noise, Pace, Region, Restarts, Samples, Scenarios, Search, SecondLook, Subspace),
        *(Trend, start.Beginning),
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
        state = self.state
        oracle = Oracle(state.meter, 0, self.options, self.folding, self.rng)
        state.event = ""
        try:
            if state.course is None:
                yield from self._begin(oracle)
            else:
                yield from self._step(oracle, state.course._replace(event=""))
        except NoRoom:
            pass
        state.meter = oracle.meter

    def _step(self, oracle: Oracle, course: Course) -> Sampling[None]:
        box, descent = self.box, course.descent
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
    def _incumbent(self) -> Estimate | None:
        """Without noise, the best sample."""
        found, meter, noise = self.state.found, self.state.meter, self._noise
        exact = not (noise.seen or noise.quantum or meter.scenarios)
        return meter.best if exact and found is not None else found

    @property
    def point(self) -> Array:
        return self.box.x0 if self._incumbent is None else self._incumbent.x

    @property
    def converged(self) -> bool:
        return self.state.course is not None and self.state.course.restarts.exhausted

    def verdict(self) -> Verdict | None:
        found, origin, meter = self._incumbent, self.state.origin, self.state.meter
        if found is None or origin is None:
            return None
        sigma = self._noise.sigma if meter.scenarios is None else meter.scenarios.deviation
        gain, error = found.gain_over(origin)
        gain -= found.error * math.sqrt(self.units.size) / 2
        return Verdict(
            *(meter.unit * value for value in (found.f, found.error, sigma, gain, error))
        )

    def summary(self, move: Array) -> dict[str, Any]:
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
            "step": math.sqrt(np.sum((move * self.units) ** 2)),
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
        course = self.state.course
        if course is not None:
            restarts = course.restarts._replace(fruitless=0, exhausted=False)
            self.state.course = course._replace(restarts=restarts)
