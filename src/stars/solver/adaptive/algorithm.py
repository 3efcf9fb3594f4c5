"""Adaptive STARS: subspace, model, trust-region step, ratio test. See docs/adaptive.md."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from stars._types import Array
from stars.solver.adaptive import final, start
from stars.solver.adaptive.box import FIRST_MOVE, Box
from stars.solver.adaptive.descent import Descent
from stars.solver.adaptive.folding import Folding
from stars.solver.adaptive.gradient import Differences
from stars.solver.adaptive.levels import Levels
from stars.solver.adaptive.metric import Metric
from stars.solver.adaptive.model import Belief
from stars.solver.adaptive.noise import Noise
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.adaptive.oracle import Meter, NoRoom, Oracle
from stars.solver.adaptive.pace import Pace
from stars.solver.adaptive.region import Region
from stars.solver.adaptive.restarts import Home, Restarts
from stars.solver.adaptive.samples import BAD, Estimate, Samples
from stars.solver.adaptive.scenarios import STAGE_RADIUS, Scenarios
from stars.solver.adaptive.search import MOST_SAMPLES, Centre, Search
from stars.solver.adaptive.second_look import SecondLook
from stars.solver.adaptive.subspace import Anchor, Subspace
from stars.solver.protocol import Sampling, Verdict, lowest_mean

# Up to this many variables, one regression spans them all.
WHOLE_SPACE = 32


@dataclass
class State:
    meter: Meter
    beginning: start.Beginning | None = None
    descent: Descent | None = None
    restarts: Restarts = field(default_factory=Restarts)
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
    revision: ClassVar[int] = 2
    parts: ClassVar[tuple[type, ...]] = (
        *(Anchor, Belief, Centre, Descent, Differences, Estimate, Home, Levels, Meter, Metric, Noise),
        *(Pace, Region, Restarts, Samples, Scenarios, Search, SecondLook, Subspace),
        *(final.Answer, start.Beginning),
    )

    def __init__(
        self, x0: Array, options: AdaptiveOptions, rng: np.random.Generator, bounds: tuple[Array, Array] | None, seeded: bool = False, units: Array | None = None
    ) -> None:
        self.options, self.rng = options, rng
        self.units = np.ones(x0.size) if units is None else units
        p = options.dimension(x0.size)
        self.first_p = None if p == x0.size <= WHOLE_SPACE else p
        self.box = box = Box.of(x0, bounds, options.initial_radius, many=x0.size > WHOLE_SPACE)
        self.folding = Folding(*bounds, box.longest / FIRST_MOVE) if bounds and self.first_p else None
        self.state = State(Meter(Scenarios() if seeded else None))

    def draw(self, budget_left: int) -> None:
        self.state.meter = self.state.meter._replace(left=budget_left)

    def iterate(self) -> Sampling[None]:
        state, before = self.state, self.point
        oracle = Oracle(state.meter, self.closing_cost(), self.options, self.folding, self.rng)
        state.event = ""
        try:
            if state.descent is None:
                yield from self._begin(oracle)
            else:
                yield from self._step(oracle, state.descent)
        except NoRoom:
            yield from self._close(oracle)
        state.meter = oracle.meter
        state.step = math.sqrt(np.sum(((self.point - before) * self.units) ** 2))

    def _step(self, oracle: Oracle, descent: Descent) -> Sampling[None]:
        if self.state.restarts.exhausted:
            raise NoRoom
        # [1] The subspace: all of space for few variables, else along a new gradient now and then.
        if descent.wants_subspace:
            descent = yield from descent.in_next_subspace(oracle, self.box)
        # [2] The model of the recent samples, its trust-region step, and probes to improve it.
        descent, model, plan = descent.planned(oracle, self.box)
        # [3] The samples.
        values = yield from oracle.sample(descent.points(plan.points), plan.replicates)
        # [4] The ratio test, which moves the centre and adapts the region.
        descent = self._keep(oracle, descent.after(model, plan, values, self.box))
        # [5] Between searches in subspaces: more seeds, a hop to another basin, or the end.
        if descent.subspace is None or descent.wants_subspace:
            descent = self._keep(oracle, (yield from self._review_values(oracle, descent)))
            descent = self._keep(oracle, (yield from self._review_seeds(oracle, descent)))
            self._keep(oracle, (yield from self._review_progress(oracle, descent)))

    def _begin(self, oracle: Oracle) -> Sampling[None]:
        state = self.state
        if state.beginning is None:
            state.beginning = yield from start.at_x0(oracle, self.box)
            if state.beginning is not None:
                state.origin = state.found = _over_seeds(Estimate(*state.beginning.centre[:3]), oracle.meter)
                state.event = "start"
            return
        beginning = state.beginning
        if (known := state.known) is not None:
            x = lowest_mean(known.points, known.values)
            f = float(np.median((yield from oracle.sample_as_given(x[None], 1))))
            if f < beginning.centre.f + 2 * beginning.noise.sigma:
                beginning = beginning._replace(centre=Centre(x, f, beginning.noise.sigma, f))
            if oracle.meter.scenarios is None:
                best = known.rows(np.argsort(-known.values)[-MOST_SAMPLES:])
                values = (best.values / (oracle.meter.unit or 1.0)).clip(-BAD, BAD)
                beginning = beginning._replace(samples=Samples.of(best.points, values))
        self._keep(oracle, (yield from Descent.begin(oracle, self.box, beginning, self.first_p)))
        state.known = None

    def _keep(self, oracle: Oracle, descent: Descent) -> Descent:
        """Its centre is the incumbent, unless it is a hop."""
        self.state.descent = descent
        if self.state.restarts.home is None:
            self.state.found = _over_seeds(descent.estimate(oracle), oracle.meter)
        return descent

    def _review_values(self, oracle: Oracle, descent: Descent) -> Sampling[Descent]:
        """Discrete values are noisy even while they are equal. A search that missed that restarts."""
        state, home = self.state, self._home_descent
        assert state.origin is not None and home is not None
        quantum = self._quantum(oracle.meter)
        if quantum == descent.noise.quantum or oracle.meter.scenarios:
            return descent
        noise = descent.noise._replace(quantum=quantum).with_sigma(descent.noise.sigma)
        if home.noise.sigma > quantum / 30 or not quantum:
            return descent.with_noise(noise)
        state.event, state.restarts = "discrete values", Restarts(began=oracle.meter.spent)
        state.origin = state.origin._replace(error=max(state.origin.error, noise.sigma))
        return (yield from home.with_noise(noise).afresh(oracle, self.box, 1.0))

    def _review_seeds(self, oracle: Oracle, descent: Descent) -> Sampling[Descent]:
        state, scenarios = self.state, oracle.meter.scenarios
        if scenarios is None or state.restarts.home is not None:
            return descent
        if scenarios.help(descent.noise.sigma):
            room = oracle.room * oracle.cost
            reviewed = scenarios.reviewed_for(self.box.x0.size, room, descent.converged(self.point))
            oracle.meter = oracle.meter._replace(scenarios=reviewed)
            if reviewed.count == scenarios.count:
                return descent
            state.event, share = "more seeds", STAGE_RADIUS
        else:
            oracle.meter = oracle.meter._replace(scenarios=None)
            descent = descent.with_noise(Noise(scenarios.deviation or descent.noise.sigma, seen=True))
            state.event, share = "independent seeds", 1.0
        state.restarts = Restarts(began=oracle.meter.spent, reviewed_at=oracle.meter.spent)
        return (yield from descent.afresh(oracle, self.box, share))

    def _review_progress(self, oracle: Oracle, descent: Descent) -> Sampling[Descent]:
        state, spent = self.state, oracle.meter.spent
        assert state.origin is not None
        if descent.heat and (home := state.restarts.home) is not None:
            state.restarts = state.restarts._replace(reviewed_at=spent)
            return (yield from descent.cooled(oracle, self.box, home.descent))
        now = descent.estimate(oracle)
        here = Home(now, descent, descent.converged(now.x))
        state.restarts, descent, event = state.restarts.reviewed(here, state.origin.f, spent, oracle.room * oracle.cost, oracle.cost)
        state.event = event or state.event
        if event == "restart":
            descent = yield from descent.hop(oracle, self.box, state.restarts.reach)
        return descent

    def _close(self, oracle: Oracle) -> Sampling[None]:
        state, meter, descent = self.state, oracle.meter, self._home_descent
        assert state.found is not None and state.origin is not None and meter.best is not None
        count = min(meter.left, self.closing_cost()) if state.restarts.exhausted else meter.left
        noise, modelled = self._noise._replace(quantum=self._quantum(meter)), (0.0, math.inf)
        if meter.scenarios is not None:
            noise = Noise(meter.scenarios.deviation or state.found.error, seen=True)
        elif descent is not None and descent.subspace is None and noise.sigma:
            search, model = descent.search.fitted()
            gain, error = model.predict(search.region.coordinates(self.box.x0 - search.centre.x)[None])
            # The centre is where the model looks best, which flatters it.
            modelled = float(gain[0] - error[0] * math.sqrt(len(self.units)) / 2), float(error[0])
        state.answer = yield from final.choose(oracle.fresh, state.found, state.origin, meter.best, noise, modelled, count)
        state.event = "final estimate"

    def _quantum(self, meter: Meter) -> float:
        """Levels that are tiny beside the run's gain only show that it has converged."""
        state, quantum = self.state, meter.levels.quantum
        assert state.origin is not None and state.found is not None
        return quantum if quantum > 1e-6 * abs(state.origin.f - state.found.f) else 0.0

    @property
    def _home_descent(self) -> Descent | None:
        home = self.state.restarts.home
        return self.state.descent if home is None else home.descent

    @property
    def _noise(self) -> Noise:
        source = self._home_descent or self.state.beginning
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
        state, noise = self.state, self._noise
        if state.found is None or state.origin is None:
            return 1
        if not (noise.seen or noise.sigma or state.meter.scenarios):
            return 1
        obvious = final.is_obvious(state.found, state.origin, noise)
        return final.cost(state.meter.spent + state.meter.left, obvious)

    def verdict(self) -> Verdict | None:
        state, unit = self.state, self.state.meter.unit
        if state.found is None or state.origin is None:
            return None
        found, origin, improved = state.answer or final.so_far(state.found, state.origin)
        return Verdict(found.f * unit, found.error * unit, origin.f * unit, origin.error * unit, improved)

    def summary(self) -> dict[str, Any]:
        state, meter, descent = self.state, self.state.meter, self.state.descent
        axes = (self.box.first[None] if descent is None else descent.axes) * self.units
        radius = h = math.sqrt(np.sum(axes * axes) / len(axes))
        p = self.first_p or self.units.size
        if descent is not None and (subspace := descent.subspace) is not None:
            scale = subspace.metric.scale * self.units
            h, p = subspace.differences.step * math.sqrt(np.mean(scale * scale)), subspace.p
        sigma = self._noise.sigma if meter.scenarios is None else meter.scenarios.deviation
        return {"radius": radius, "step": state.step, "subspace_dim": p, "samples": meter.replicates, "fd_step": h, "noise": sigma * meter.unit, "event": state.event}

    def samples(self) -> tuple[Array, Array]:
        state, descent = self.state, self._home_descent
        if state.known is not None:
            return state.known.points, state.known.values
        if descent is None or descent.subspace is not None:
            return np.empty((0, self.units.size)), np.empty(0)
        points, values = descent.search.samples[:2]
        return points, np.where(values < BAD, values * state.meter.unit, np.nan)

    def learn(self, points: Array, values: Array) -> None:
        self.state.known = Samples.of(points, values)

    def reopen(self) -> None:
        self.state.answer = None
        self.state.restarts = self.state.restarts._replace(fruitless=0, exhausted=False)


def _over_seeds(estimate: Estimate, meter: Meter) -> Estimate:
    """A mean over shared seeds is exact to the search, but not as an estimate of f."""
    if meter.scenarios is None or meter.scenarios.best is None:
        return estimate
    return estimate._replace(error=meter.scenarios.deviation / math.sqrt(meter.scenarios.count))
