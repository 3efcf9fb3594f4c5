"""Adaptive STARS. Steps and equations are numbered as in docs/method.md."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.solver.adaptive import start
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.domain import Domain
from stars.solver.adaptive.fixed_seeds import Validation
from stars.solver.adaptive.full_model import FullModel
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.handover import FULL_MODEL, choose_method, has_full_model
from stars.solver.adaptive.method import Method, Sizes
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.regression.design import Design
from stars.solver.adaptive.regression.outputs import Shared
from stars.solver.adaptive.regression.polls import Polls
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.regression.repeats import Repeat
from stars.solver.adaptive.regression.search import Search
from stars.solver.adaptive.restarts import REVIEW, TIE, Restarts, Review
from stars.solver.adaptive.safeguard import Position, Safeguard
from stars.solver.adaptive.sampling.levels import Levels
from stars.solver.adaptive.sampling.noise import SIGNIFICANT, Noise
from stars.solver.adaptive.sampling.oracle import Account, NoRoom, Oracle
from stars.solver.adaptive.sampling.output_noise import OutputNoise
from stars.solver.adaptive.sampling.outputs import Outputs
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples
from stars.solver.adaptive.sampling.seeds import CommonSeeds
from stars.solver.adaptive.subspaces.directions import RandomBasis
from stars.solver.adaptive.subspaces.gradient import Differences
from stars.solver.adaptive.subspaces.metric import Metric
from stars.solver.adaptive.subspaces.quasi_newton import QuasiNewton, Secant, Subspace
from stars.solver.adaptive.subspaces.small_steps import Averages, SmallSteps
from stars.solver.protocol import Sampling, Verdict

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
    # Samples from elsewhere that are still to be used. Their values are the user's vectors.
    known: Samples | None = None
    # How many limited outputs the search knew to be noisy when it began.
    noisy_limits: int = 0
    # The value of a best sample that the search has not neared, and when to repeat it.
    suspect: tuple[float, float] = (math.inf, math.inf)
    saw_noise: bool = False
    # What the last iteration did.
    event: str = ""


class AdaptiveAlgorithm:
    """If the goal has limits or residuals, a sample is a vector: (k, samples, m)."""

    revision: ClassVar[int] = 6
    parts: ClassVar[tuple[type, ...]] = (
        *(Account, Box, CommonSeeds, PointEstimate, Levels, Noise, Samples, start.Start),
        *(Goal, Outputs, OutputNoise, Shared, Polls),
        *(Position, Restarts, Review, Safeguard),
        *(FullModel, Validation, Search, Centre, Design, Prior, Region, Repeat),
        *(QuasiNewton, Subspace, Secant, Differences, Metric, SmallSteps, Averages, RandomBasis),
    )

    def __init__(
        self,
        x0: Array,
        options: AdaptiveOptions,
        rng: np.random.Generator,
        domain: Domain,
        goal: Goal,
        seeded: bool,
        units: Array,
    ) -> None:
        self.options, self.rng, self.domain, self.goal = options, rng, domain, goal
        self.units = units
        if options.dimension(x0.size) <= domain.equal.sum() < x0.size:
            raise StarsError(f"subspace_dim must exceed the {domain.equal.sum()} equalities.")
        account = Account(CommonSeeds() if seeded else None)
        oracle = self._oracle(account)
        if seeded and goal.squares:
            oracle.part_seeds()
        bounds = domain.bounds if np.isfinite(domain.bounds).any() else None
        many = x0.size > FULL_MODEL and not has_full_model(oracle)
        box = Box.of(x0, bounds, options.initial_radius, many)
        box = (box.within(domain) if many else box).reaching(domain.units(x0))
        self.state = State(oracle.account, box)

    def draw(self, budget_left: int) -> None:
        self.state.account = self.state.account._replace(left=budget_left)

    def iterate(self) -> Sampling[None]:
        state = self.state
        oracle, state.event, before = self._oracle(state.account), "", state.account.spent
        with suppress(NoRoom):
            if state.start is None:
                yield from self._sample_x0(oracle)  # Step 1
            elif state.method is None:
                yield from self._begin(oracle, state.start)  # Steps 2 and 3
            elif state.known is not None:
                yield from self._take_known(oracle, state.start)
            # On a lattice without noise, a step may find nothing new to ask for.
            while state.method is not None and oracle.account.spent == before:
                yield from self._descend(oracle)  # Step 4
                yield from self._review_levels(oracle)  # Step 5
                yield from self._review_limits(oracle)
                yield from self._review_best(oracle)
                yield from self._review_progress(oracle)  # Steps 6 and 7
                if state.restarts.exhausted:
                    break
        state.account = oracle.account

    def _oracle(self, account: Account) -> Oracle:
        return Oracle(account, self.options, self.rng, self.domain, self.goal)

    def _sample_x0(self, oracle: Oracle) -> Sampling[None]:
        state = self.state
        state.start = yield from start.at_x0(oracle, state.box, has_full_model(oracle))
        if state.start is not None:
            state.origin = state.found = oracle.over_seeds(state.start.centre.estimate)
            state.event = "start"

    def _begin(self, oracle: Oracle, first: start.Start) -> Sampling[None]:
        state, box = self.state, self.state.box
        if state.known is not None:
            known = oracle.scaled(state.known.points, state.known.values)
            if best := start.best_known(oracle, known):
                first = yield from start.moved_to(best.x, oracle, first)
                state.found, state.account = (
                    oracle.over_seeds(first.centre.estimate),
                    oracle.account,
                )
            first = first.with_known(start.usable(oracle, known))
        if state.safeguard is None:
            box = yield from start.at_the_scale_of_f(oracle, box, first)
            box = box.reaching(self.domain.units(box.x0))
        method = yield from choose_method(first, oracle, box)
        state.box, state.known = box, None
        state.noisy_limits = int(np.count_nonzero(oracle.sigmas[: self.goal.limited]))
        state.safeguard = Safeguard(Position.of(method, oracle, box))
        self._adopt(oracle, method)

    def _take_known(self, oracle: Oracle, first: start.Start) -> Sampling[None]:
        """In mid-run. The search begins anew if one of the points is better."""
        state, found, method = self.state, self._estimates[1], self._method
        assert state.known is not None
        known = oracle.scaled(state.known.points, state.known.values)
        if (best := start.best_known(oracle, known)) and best.gain_over(found)[0] > 0:
            level = oracle.over_seeds(PointEstimate(found.x, 0.0, 0.0)).f
            centre = Centre(found.x, found.f - level, found.error, found.f - level)
            here = first._replace(
                centre=centre._replace(violation=found.violation), noise=method.noise
            )
            if (there := (yield from start.moved_to(best.x, oracle, here))) is not here:
                kept = start.usable(oracle, oracle.scaled(*self._vectors()))
                state.start, state.found = (
                    there.with_known(kept),
                    oracle.over_seeds(there.centre.estimate),
                )
                state.method, state.known, state.restarts = (
                    None,
                    None,
                    Restarts(review=Review(oracle.spent, oracle.spent)),
                )
                return
        if isinstance(method, FullModel):
            state.method = method.with_samples(start.usable(oracle, known, method.search.capacity))
        state.known = None

    def _descend(self, oracle: Oracle) -> Sampling[None]:
        fixed, event = oracle.fixed_seeds, ""
        method = yield from choose_method(self._method, oracle, self.state.box)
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
        yield from self._anew(holder.with_noise(noise), oracle, "discrete values")
        state.origin = origin._replace(error=max(origin.error, noise.sigma))

    def _review_limits(self, oracle: Oracle) -> Sampling[None]:
        """It begins anew if it took a noisy limit for exact, or a few seeds for its level."""
        state, noisy = self.state, np.count_nonzero(oracle.sigmas[: self.goal.limited])
        if noisy > state.noisy_limits:
            state.noisy_limits = int(noisy)
            yield from self._anew(self._holder, oracle, "noisy limit")
        elif noisy and oracle.account.seeds is not None:
            now = self._method.estimate(oracle, state.box)
            if now.leeway or now.violation:
                method = self._holder.with_noise(self._noise)
                oracle.part_seeds()
                yield from self._anew(method, oracle, "independent seeds")

    def _review_best(self, oracle: Oracle) -> Sampling[None]:
        """Without noise the best sample is the answer. It may be false if the search stays away."""
        state, best, (origin, found) = self.state, oracle.account.best, self._estimates
        if (
            best is None
            or self._is_noisy
            or not best.gain_over(found)[0] > TIE * abs(origin.f - found.f)
        ):
            return
        if best.f != state.suspect[0]:
            state.suspect = best.f, oracle.spent + REVIEW * (best.x.size + 1)
        elif oracle.spent >= state.suspect[1] and oracle.account.seeds is None:
            again = float(np.median((yield from oracle.sample(best.x[None]))))
            state.suspect = best.f, math.inf
            state.saw_noise = again - best.f > (found.f - best.f) / 2 > 0

    def _anew(self, method: Method, oracle: Oracle, event: str) -> Sampling[None]:
        state = self.state
        method = yield from method.restarted(oracle, state.box, 0)
        state.restarts = Restarts(review=Review(oracle.spent, oracle.spent))
        state.safeguard = Safeguard(Position.of(method, oracle, state.box))
        self._adopt(oracle, method, event)

    def _review_progress(self, oracle: Oracle) -> Sampling[None]:
        state, box, f0 = self.state, self.state.box, self._estimates[0].f
        here = Position.of(self._method, oracle, box)
        assert state.safeguard is not None
        if state.restarts.incumbent is None and oracle.fixed_seeds:
            # Their validation stands guard, since estimates on few seeds lean low.
            state.safeguard = Safeguard(here)
        elif state.restarts.incumbent is None:
            state.safeguard, lost = yield from state.safeguard.reviewed(here, oracle)
            if lost:
                method = yield from choose_method(state.safeguard.best.method, oracle, box, lost)
                state.safeguard = Safeguard(Position.of(method, oracle, box), oracle.spent)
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
            lost = state.safeguard.prefers_its_own(now)
            state.found = state.safeguard.best.estimate if lost else now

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
        noise = noise._replace(seen=True) if state.saw_noise else noise
        # Method C measures σ across seeds.
        if seeds is None or not seeds.offset_variance or isinstance(source, SmallSteps):
            return noise
        return noise._replace(sigma=math.sqrt(noise.sigma**2 + seeds.offset_variance), seen=True)

    @property
    def _is_noisy(self) -> bool:
        noise, outputs = self._noise, self.state.account.outputs
        return bool(noise.seen or noise.quantum or (outputs and outputs.noise.sigmas.any()))

    @property
    def _incumbent(self) -> PointEstimate | None:
        """Without noise, the best sample."""
        found = self.state.found
        return found if found is None or self._is_noisy else self.state.account.best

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
        verdict = Verdict(
            f, stderr, unit * noise.sigma, unit * gain, unit * error, saw_noise=noise.seen
        )
        outputs = self.state.account.outputs
        return verdict if outputs is None else outputs.added_to(verdict, found, origin)

    def summary(self, move: Array) -> dict[str, Any]:
        state, units = self.state, self.units
        first = float(np.linalg.norm(state.box.first * units))
        sizes = Sizes(first, first, self.options.dimension(units.size))
        if state.method is not None:
            sizes = state.method.sizes(self._oracle(state.account), units)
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
        points, vectors = self._vectors()
        return points, vectors if self.goal.needs_levels else vectors.ravel()

    def _vectors(self) -> tuple[Array, Array]:
        """The samples in use and those that wait, in the user's units."""
        state, parts = self.state, []
        source = state.start if state.method is None else self._holder
        if isinstance(source, FullModel | start.Start):
            own = source.search.samples if isinstance(source, FullModel) else source.samples
            own, outputs = own.rows(own.values < BAD), state.account.outputs
            values = own.values * state.account.unit
            parts = [
                (own.points, outputs.joined(values, own.outputs) if outputs else values[:, None])
            ]
        if state.known is not None:
            parts.append((state.known.points, state.known.values))
        if not parts:
            return np.empty((0, self.units.size)), np.empty((0, 0))
        return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])

    def learn(self, points: Array, values: Array) -> None:
        known, new = self.state.known, Samples.of(points, values.reshape(len(points), -1))
        self.state.known = new if known is None else known.joined(new)

    def reopen(self) -> None:
        self.state.restarts = self.state.restarts._replace(fruitless=0, exhausted=False)
