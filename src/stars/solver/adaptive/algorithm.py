"""Adaptive STARS. Steps and equations are numbered as in docs/background/default-algorithm.md."""

import math
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.solver.adaptive import beginning, tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.domain import Domain
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.handover import choose_method, is_full_space
from stars.solver.adaptive.method import Method, Sizes
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.adaptive.regression.method import RegressionTrustRegion
from stars.solver.adaptive.restarts import Restarts, Review
from stars.solver.adaptive.safeguard import Position, Safeguard
from stars.solver.adaptive.sampling.oracle import BudgetExhausted, Oracle, SamplerState
from stars.solver.adaptive.sampling.samples import BAD, Samples
from stars.solver.adaptive.sampling.seeds import CommonSeeds, Sharing
from stars.solver.adaptive.state import PARTS, State
from stars.solver.protocol import Sampling, SearchEstimate


class AdaptiveAlgorithm:
    """The main loop. With limits or residuals, values have the shape (points, samples, outputs)."""

    revision: ClassVar[int] = 11
    parts: ClassVar[dict[str, type]] = PARTS

    def __init__(
        self,
        x0: Array,
        options: AdaptiveOptions,
        rng: np.random.Generator,
        domain: Domain,
        goal: Goal,
        seeded: bool,
        units: Array,
        plausible: tuple[Array, Array] | None,
    ) -> None:
        self.options, self.rng, self.domain, self.goal = options, rng, domain, goal
        self.units = units
        if options.dimension(x0.size) <= domain.equal.sum() < x0.size:
            raise StarsError(f"subspace_dim must exceed the {domain.equal.sum()} equalities.")
        sampler_state = SamplerState(CommonSeeds() if seeded else None)
        oracle = self._oracle(sampler_state)
        if seeded and goal.squares:
            oracle.stop_sharing_seeds()
        bounds = domain.bounds if np.isfinite(domain.bounds).any() else None
        many = x0.size > tuning.FULL_SPACE_VARIABLES and not is_full_space(oracle)
        box = Box.of(x0, bounds, options.initial_radius, many, plausible)
        box = (box.within(domain) if many else box).reaching(domain.units(x0))
        self.state = State(oracle.sampler_state, box)

    def draw(self, budget_left: int) -> None:
        """Nothing is drawn ahead of an iteration, so this only notes the budget."""
        self.state.sampler_state = self.state.sampler_state._replace(left=budget_left)

    def iterate(self) -> Sampling[None]:
        state = self.state
        oracle, before = self._oracle(state.sampler_state), state.sampler_state.spent
        state.event = ""
        with suppress(BudgetExhausted):
            # A hand-over asks for no samples, nor does a step that finds no new integers.
            while oracle.sampler_state.spent == before:
                if state.start is None:
                    yield from beginning.sample_x0(state, oracle)  # Step 1
                elif state.is_global:
                    yield from beginning.continue_global_phase(state, oracle, state.start)  # Step 2
                elif state.method is None:
                    yield from beginning.begin(state, oracle, state.start)  # Steps 2 and 3
                elif state.known is not None:
                    yield from beginning.take_known(state, oracle, state.start)
                else:
                    yield from self._descend(oracle)  # Step 4
                    yield from beginning.leave_plateau(state, oracle, state.start)  # Step 5
                    if state.method is None:
                        break
                    yield from self._review_noise(oracle)  # Step 5
                    yield from self._review_progress(oracle)  # Steps 6 and 7
                    if state.restarts.exhausted:
                        yield from self._review_exactness(oracle)  # Step 7
                        break
        state.sampler_state = oracle.sampler_state

    def _oracle(self, sampler_state: SamplerState) -> Oracle:
        return Oracle(sampler_state, self.options, self.rng, self.domain, self.goal)

    def _descend(self, oracle: Oracle) -> Sampling[None]:
        state, fixed, event = self.state, oracle.fixed_seeds, ""
        method = yield from choose_method(state.current, oracle, state.box)
        if oracle.fixed_seeds != fixed:
            event = "more seeds" if oracle.fixed_seeds else "independent seeds"
        state.adopt(oracle, method, event)

    def _review_noise(self, oracle: Oracle) -> Sampling[None]:
        """Look for noise that the search has missed."""
        yield from self._review_levels(oracle)
        yield from self._review_limits(oracle)
        yield from self._review_best(oracle)

    def _review_levels(self, oracle: Oracle) -> Sampling[None]:
        """Begin anew if the values are discrete and the search has taken them for exact."""
        state, (origin, found) = self.state, self.state.estimates
        method, incumbent_method = state.current, state.incumbent_method
        quantum = oracle.sampler_state.levels.quantum_beside(abs(origin.f - found.f))
        if quantum == method.noise.quantum:
            return
        noise = method.noise._replace(quantum=quantum).with_sigma(method.noise.sigma)
        if incumbent_method.noise.sigma > tuning.MISSED_QUANTUM * quantum or not quantum:
            state.method = method.with_noise(noise)
            return
        yield from self._anew(incumbent_method.with_noise(noise), oracle, "discrete values")
        state.origin = origin._replace(error=max(origin.error, noise.sigma))

    def _review_limits(self, oracle: Oracle) -> Sampling[None]:
        """Begin anew if a limited output has proved noisier than the search took it to be.

        A noisy limit that binds also ends the sharing of seeds, since its mean takes many of them.
        """
        yield from self._try_more_seeds(oracle)
        state, noisy = self.state, oracle.noisy_limits
        sigmas = oracle.sigmas[: oracle.goal.limited]
        has_jumped = (
            noisy > state.noisy_limits and (sigmas > tuning.SIGMA_JUMP * state.limit_sigmas).any()
        )
        state.noisy_limits, state.limit_sigmas = max(noisy, state.noisy_limits), sigmas
        if has_jumped:
            method = state.incumbent_method
            if isinstance(method, RegressionTrustRegion):
                # Earlier steps underestimated the noise, so the region reaches half-way to x0.
                displacement = np.abs(method.search.centre.x - state.box.x0)
                method = method._replace(lengths=np.maximum(method.lengths, displacement / 2))
            yield from self._anew(method, oracle, "noisy limit")
        elif noisy and oracle.sampler_state.seeds is not None:
            now = state.current.estimate(oracle, state.box)
            if now.limit_error or now.violation:
                method = state.incumbent_method.with_noise(state.noise)
                oracle.stop_sharing_seeds()
                yield from self._anew(method, oracle, "independent seeds")

    def _try_more_seeds(self, oracle: Oracle) -> Sampling[None]:
        """A limit that binds may have spikes on other seeds than the few that the search shares."""
        seeds, method = oracle.sampler_state.seeds, self.state.current
        if seeds is None or oracle.noisy_limits or not isinstance(method, RegressionTrustRegion):
            return
        total = oracle.sampler_state.spent + oracle.sampler_state.left
        count = min(tuning.LIMIT_SEEDS, total // 5) - seeds.distinct
        if np.any(method.search.prices) and 1 < count < oracle.sampler_state.left:
            x = method.search.centre.x
            yield from oracle.sample(x[None], count, Sharing(groups=np.zeros(1, int)))

    def _review_best(self, oracle: Oracle) -> Sampling[None]:
        """Repeat a best sample that the search stays away from, while f seems exact.

        That sample would be the answer, so it must not be a false value.
        """
        state, best, (origin, found) = self.state, oracle.sampler_state.best, self.state.estimates
        if (
            best is None
            or state.is_noisy
            or not best.gain_over(found)[0] > tuning.TIED_MINIMA * abs(origin.f - found.f)
        ):
            return
        if best.f != state.suspect[0]:
            state.suspect = best.f, oracle.spent + tuning.REVIEW_EVALUATIONS * (best.x.size + 1)
        elif oracle.spent >= state.suspect[1] and oracle.sampler_state.seeds is None:
            again = float(np.median((yield from oracle.sample(best.x[None]))))
            state.suspect = best.f, math.inf
            state.saw_noise = again - best.f > (found.f - best.f) / 2 > 0

    def _review_exactness(self, oracle: Oracle) -> Sampling[None]:
        """Repeat the lowest samples before the run ends, since coarse values may tie by chance."""
        state, method = self.state, self.state.incumbent_method
        if (
            not isinstance(method, RegressionTrustRegion)
            or oracle.sampler_state.seeds
            or self.goal.squares
        ):
            return
        samples = method.search.samples.by_point()
        is_wide = method.sizes(oracle, 1 / state.box.first).h > tuning.COARSE_TIES
        if (
            not (oracle.domain.is_lattice or is_wide)
            or oracle.remaining < 2 * tuning.REPEATS_PER_POINT
        ):
            return
        samples = samples.rows((samples.values < BAD) & oracle.domain.holds(samples.points))
        if not samples.values.size:
            return
        lowest = samples.rows(
            np.argsort(samples.values)[: oracle.whole_batches(tuning.REPEATS_PER_POINT)]
        )
        again = (yield from oracle.sample(lowest.points[: oracle.remaining], on_axes=True))[:, 0]
        if self.goal.limited and not oracle.noisy_limits:
            outputs = oracle.record(lowest.points[: again.size], again, 1).outputs
            for earlier, later in zip(lowest.outputs, outputs, strict=False):
                oracle.compare(earlier, later)
            if oracle.noisy_limits:
                yield from self._review_limits(oracle)
                return
        errors = ((again - lowest.values[: again.size]) / math.sqrt(2))[again < BAD]
        f = method.search.centre.f
        if errors.any():
            errors = np.full(errors.size, math.sqrt(np.mean(errors**2)))
            if (noise := method.noise.after_repeats(np.full(errors.size, f), errors, f)).seen:
                yield from self._anew(method.with_noise(noise), oracle, "discrete values")

    def _anew(self, method: Method, oracle: Oracle, event: str) -> Sampling[None]:
        state = self.state
        method = yield from method.restarted(oracle, state.box, 0)
        state.restarts = Restarts(review=Review(oracle.spent, oracle.spent))
        state.safeguard = Safeguard(Position.of(method, oracle, state.box))
        state.adopt(oracle, method, event)

    def _review_progress(self, oracle: Oracle) -> Sampling[None]:
        state, box, f0 = self.state, self.state.box, self.state.estimates[0].f
        here = Position.of(state.current, oracle, box)
        assert state.safeguard is not None
        if state.restarts.incumbent is None and oracle.fixed_seeds:
            # Estimates on a few fixed seeds are too low, so their own validation guards the search.
            state.safeguard = Safeguard(here)
        elif state.restarts.incumbent is None:
            state.safeguard, lost = yield from state.safeguard.reviewed(here, oracle)
            if lost:
                method = yield from choose_method(state.safeguard.best.method, oracle, box, lost)
                state.safeguard = Safeguard(Position.of(method, oracle, box), oracle.spent)
                state.adopt(oracle, method, "back to the best")
                return
        state.restarts, method, event = yield from state.restarts.reviewed(here, f0, oracle, box)
        if event == "better basin":
            state.safeguard = Safeguard(here, oracle.spent)
        state.adopt(oracle, method, event)

    @property
    def point(self) -> Array:
        incumbent = self.state.incumbent
        return self.state.box.x0 if incumbent is None else incumbent.x

    @property
    def converged(self) -> bool:
        """Never at x0 on shared seeds, where a 0/1 output can be flat although its mean is not."""
        state = self.state
        unmoved = state.sampler_state.seeds is not None and np.array_equal(self.point, state.box.x0)
        return state.restarts.exhausted and not unmoved

    def search_estimate(self) -> SearchEstimate | None:
        return self.state.search_estimate()

    def summary(self, move: Array) -> dict[str, Any]:
        state, units = self.state, self.units
        first = float(np.linalg.norm(state.box.first * units))
        sizes = Sizes(first, first, self.options.dimension(units.size))
        if state.method is not None:
            sizes = state.method.sizes(self._oracle(state.sampler_state), units)
        return {
            "radius": sizes.radius,
            "step": math.sqrt(np.sum((move * units) ** 2)),
            "subspace_dim": sizes.p,
            "samples": state.sampler_state.replicates,
            "fd_step": sizes.h,
            "noise": state.noise.sigma * state.sampler_state.unit,
            "event": state.event,
        }

    def samples(self) -> tuple[Array, Array]:
        points, vectors = self.state.vectors()
        return points, vectors if self.goal.needs_levels else vectors.ravel()

    def learn(self, points: Array, values: Array) -> None:
        known, new = self.state.known, Samples.of(points, values.reshape(len(points), -1))
        self.state.known = new if known is None else known.joined(new)

    def reopen(self) -> None:
        self.state.restarts = self.state.restarts._replace(unsuccessful=0, exhausted=False)
