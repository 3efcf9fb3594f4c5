"""Adaptive STARS. Steps and equations are numbered as in docs/method.md."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from stars._types import Array
from stars.solver.adaptive import start
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.fixed_seeds import Validation
from stars.solver.adaptive.full_model import FullModel
from stars.solver.adaptive.method import Method, Sizes
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.regression.design import Design
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.regression.repeats import Repeat
from stars.solver.adaptive.regression.search import Search
from stars.solver.adaptive.restarts import Restarts, Review
from stars.solver.adaptive.safeguard import Position, Safeguard
from stars.solver.adaptive.sampling.levels import Levels
from stars.solver.adaptive.sampling.noise import SIGNIFICANT, Noise
from stars.solver.adaptive.sampling.oracle import Account, NoRoom, Oracle
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples
from stars.solver.adaptive.sampling.seeds import CommonSeeds
from stars.solver.adaptive.subspaces.directions import RandomBasis
from stars.solver.adaptive.subspaces.gradient import Differences
from stars.solver.adaptive.subspaces.metric import Metric
from stars.solver.adaptive.subspaces.quasi_newton import QuasiNewton, Secant, Subspace
from stars.solver.adaptive.subspaces.small_steps import Averages, SmallSteps
from stars.solver.protocol import Sampling, Verdict

# Up to this many variables, one regression spans them all.
FULL_MODEL = 32
# A search whose σ is below this share of the gap between discrete values took them for exact.
MISSED = 1 / 30


@dataclass
class State:
    account: Account
    box: Box
    start: "start.Start | None" = None
    method: Method | None = None
    safeguard: Safeguard | None = None
    restarts: Restarts = field(default_factory=Restarts)
    # The estimates at x0 and at the incumbent.
    origin: PointEstimate | None = None
    found: PointEstimate | None = None
    # Samples from earlier, in the user's unit.
    known: Samples | None = None
    # What the last iteration did.
    event: str = ""


class AdaptiveAlgorithm:
    revision: ClassVar[int] = 5
    parts: ClassVar[tuple[type, ...]] = (
        *(Account, Box, CommonSeeds, PointEstimate, Levels, Noise, Samples, start.Start),
        *(Position, Restarts, Review, Safeguard),
        *(FullModel, Validation, Search, Centre, Design, Prior, Region, Repeat),
        *(QuasiNewton, Subspace, Secant, Differences, Metric, SmallSteps, Averages, RandomBasis),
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
        options.dimension(x0.size)  # refuses too many directions before any evaluation
        box = Box.of(x0, bounds, options.initial_radius, many=x0.size > FULL_MODEL)
        self.state = State(Account(CommonSeeds() if seeded else None), box)

    def draw(self, budget_left: int) -> None:
        self.state.account = self.state.account._replace(left=budget_left)

    def iterate(self) -> Sampling[None]:
        state = self.state
        oracle, state.event = Oracle(state.account, self.options, self.rng), ""
        try:
            if state.start is None:
                yield from self._sample_x0(oracle)  # Step 1
            elif state.method is None:
                yield from self._begin(oracle, state.start)  # Steps 2 and 3
            else:
                yield from self._descend(oracle)  # Step 4
                yield from self._review_levels(oracle)  # Step 5
                yield from self._review_progress(oracle)  # Steps 6 and 7
        except NoRoom:
            pass
        state.account = oracle.account

    def _sample_x0(self, oracle: Oracle) -> Sampling[None]:
        state = self.state
        state.start = yield from start.at_x0(oracle, state.box, self._has_full_model)
        if state.start is not None:
            state.origin = state.found = oracle.over_seeds(state.start.centre.estimate)
            state.event = "start"

    def _begin(self, oracle: Oracle, first: start.Start) -> Sampling[None]:
        state, n = self.state, self.units.size
        if state.known is not None:
            first = yield from start.with_known(oracle, first, state.known)
        box = yield from start.at_the_scale_of_f(oracle, state.box, first)
        if self._has_full_model:
            method: Method = yield from FullModel.begin(oracle, box, first)
        else:
            p = self.options.dimension(n)
            method = yield from QuasiNewton.begin(
                oracle, box, first.centre.estimate, first.noise, p
            )
        state.box, state.known = box, None
        state.safeguard = Safeguard(Position.of(method, oracle, box))
        self._adopt(oracle, method)

    def _descend(self, oracle: Oracle) -> Sampling[None]:
        method, box, fixed, event = self._method, self.state.box, oracle.fixed_seeds, ""
        if isinstance(method, SmallSteps) and method.has_outgrown_the_noise(oracle):
            here, p = method.estimate(oracle, box), self.options.dimension(box.x0.size)
            h = method.sizes(oracle, np.ones(box.x0.size)).h
            method = yield from QuasiNewton.begin(
                oracle, box, here, method.noise, p, h, method.mean
            )
        else:
            method = yield from method.iterate(oracle, box)
        if oracle.fixed_seeds != fixed:
            event = "more seeds" if oracle.fixed_seeds else "independent seeds"
        self._adopt(oracle, method, event)

    def _review_levels(self, oracle: Oracle) -> Sampling[None]:
        """Discrete values are noisy even while equal. A search that missed that begins anew."""
        state, (origin, found) = self.state, self._estimates
        method, holder = self._method, self._holder
        quantum = oracle.account.levels.quantum_beside(abs(origin.f - found.f))
        if quantum == method.noise.quantum:
            return
        noise = method.noise._replace(quantum=quantum).with_sigma(method.noise.sigma)
        if holder.noise.sigma > MISSED * quantum or not quantum:
            state.method = method.with_noise(noise)
            return
        method = yield from holder.with_noise(noise).restarted(oracle, state.box, 0)
        state.restarts = Restarts(review=Review(oracle.spent, oracle.spent))
        state.safeguard = Safeguard(Position.of(method, oracle, state.box))
        state.origin = origin._replace(error=max(origin.error, noise.sigma))
        self._adopt(oracle, method, "discrete values")

    def _review_progress(self, oracle: Oracle) -> Sampling[None]:
        state, box, f0 = self.state, self.state.box, self._estimates[0].f
        here = Position.of(self._method, oracle, box)
        assert state.safeguard is not None
        if state.restarts.incumbent is None and oracle.fixed_seeds:
            # Their validation stands guard, since estimates on few seeds lean low.
            state.safeguard = Safeguard(here)
        elif state.restarts.incumbent is None:
            state.safeguard, method = yield from state.safeguard.reviewed(here, oracle, box)
            if method is not here.method:
                self._adopt(oracle, method, "back to the best")
                return
        state.restarts, method, event = yield from state.restarts.reviewed(here, f0, oracle, box)
        if event == "better basin":
            state.safeguard = Safeguard(here, oracle.spent)
        self._adopt(oracle, method, event)

    def _adopt(self, oracle: Oracle, method: Method, event: str = "") -> None:
        """The budget may end at any request, so each step's outcome is kept at once."""
        state = self.state
        assert state.safeguard is not None
        state.method, state.event, state.account = method, event or state.event, oracle.account
        if state.restarts.incumbent is None:
            now = method.estimate(oracle, state.box)
            lost = state.safeguard.favoured and state.safeguard.doubts(now)
            state.found = state.safeguard.best.estimate if lost else now

    @property
    def _has_full_model(self) -> bool:
        return self.options.dimension(self.units.size) == self.units.size <= FULL_MODEL

    @property
    def _estimates(self) -> tuple[PointEstimate, PointEstimate]:
        assert self.state.origin is not None and self.state.found is not None
        return self.state.origin, self.state.found

    @property
    def _method(self) -> Method:
        assert self.state.method is not None
        return self.state.method

    @property
    def _holder(self) -> Method:
        """The search that holds the incumbent."""
        incumbent = self.state.restarts.incumbent
        return self._method if incumbent is None else incumbent.method

    @property
    def _noise(self) -> Noise:
        """That of a single sample at the incumbent, with the seeds' offsets."""
        state, seeds = self.state, self.state.account.seeds
        source = state.start if state.method is None else self._holder
        noise = Noise() if source is None else source.noise
        # Method C measures σ across seeds.
        if seeds is None or not seeds.offset_variance or isinstance(source, SmallSteps):
            return noise
        return noise._replace(sigma=math.sqrt(noise.sigma**2 + seeds.offset_variance), seen=True)

    @property
    def _incumbent(self) -> PointEstimate | None:
        """Without noise, the best sample."""
        found, noise = self.state.found, self._noise
        return found if noise.seen or noise.quantum or found is None else self.state.account.best

    @property
    def point(self) -> Array:
        return self.state.box.x0 if self._incumbent is None else self._incumbent.x

    @property
    def converged(self) -> bool:
        """A few seeds can be flat around x0, as wins and losses are, where their mean is not."""
        state = self.state
        unmoved = state.account.seeds is not None and np.array_equal(self.point, state.box.x0)
        return state.restarts.exhausted and not unmoved

    def verdict(self) -> Verdict | None:
        found, origin, unit = self._incumbent, self.state.origin, self.state.account.unit
        if found is None or origin is None:
            return None
        gain, error = found.gain_over(origin)
        # The search chose its point on these samples, so their estimate leans low.
        gain -= found.error * math.sqrt(self.units.size) / 2
        # Under heavy noise a model knows the gain better than the few samples at x0 do.
        holder = self.state.method and self._holder
        if isinstance(holder, FullModel) and holder.gain[1] < error:
            gain, error = holder.gain
            gain -= error * max(math.sqrt(self.units.size), SIGNIFICANT)
        f, stderr, noise = unit * found.f, unit * found.error, self._noise
        return Verdict(
            f, stderr, unit * noise.sigma, unit * gain, unit * error, saw_noise=noise.seen
        )

    def summary(self, move: Array) -> dict[str, Any]:
        state, units = self.state, self.units
        first = float(np.linalg.norm(state.box.first * units))
        sizes = Sizes(first, first, self.options.dimension(units.size))
        if state.method is not None:
            sizes = state.method.sizes(Oracle(state.account, self.options, self.rng), units)
        return {
            "radius": sizes.radius,
            "step": math.sqrt(np.sum((move * units) ** 2)),
            "subspace_dim": sizes.p,
            "samples": state.account.replicates,
            "fd_step": sizes.h,
            "noise": self._noise.sigma * state.account.unit,
            "event": state.event,
        }

    def samples(self) -> tuple[Array, Array]:
        state = self.state
        if state.known is not None:
            return state.known.points, state.known.values
        if state.method is None or not isinstance(holder := self._holder, FullModel):
            return np.empty((0, self.units.size)), np.empty(0)
        points, values = holder.search.samples[:2]
        return points, np.where(values < BAD, values * state.account.unit, np.nan)

    def learn(self, points: Array, values: Array) -> None:
        self.state.known = Samples.of(points, values)

    def reopen(self) -> None:
        self.state.restarts = self.state.restarts._replace(fruitless=0, exhausted=False)
