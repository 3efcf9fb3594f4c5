"""Steps 1 to 3, and beginning anew at a better point from elsewhere."""

import numpy as np

from stars._types import Array
from stars.solver.adaptive import start, tuning
from stars.solver.adaptive.global_phase.phase import GlobalPhase
from stars.solver.adaptive.handover import (
    choose_method,
    has_global_phase,
    is_full_space,
    stays_global,
)
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.regression.method import RegressionTrustRegion
from stars.solver.adaptive.restarts import Restarts, Review
from stars.solver.adaptive.safeguard import Position, Safeguard
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.adaptive.sampling.samples import PointEstimate
from stars.solver.adaptive.state import State
from stars.solver.protocol import Sampling


def sample_x0(state: State, oracle: Oracle) -> Sampling[None]:
    state.is_global = has_global_phase(oracle, state.box)
    is_short = oracle.remaining < max(
        tuning.GLOBAL_SEED_TEST_BUDGET, tuning.GLOBAL_SEED_TEST_ROUNDS * oracle.options.batch_size
    )
    if state.is_global and oracle.seeded and (is_short or oracle.goal.limited):
        oracle.stop_sharing_seeds()
    state.start = yield from start.at_x0(oracle, state.box, is_full_space(oracle), state.is_global)
    if state.start is not None:
        state.origin = state.found = oracle.over_seeds(state.start.centre.estimate)
        state.event = "start"


def continue_global_phase(state: State, oracle: Oracle, first: start.Start) -> Sampling[None]:
    """One round of the global phase, or else its hand-over."""
    box, seeds, global_phase = state.box, oracle.sampler_state.seeds, state.global_phase
    known = state.known and start.usable(oracle, oracle.scaled(*state.known[:2]))
    if global_phase is None:
        if seeds and (seeds.fixed > 1 or not (seeds.fixed or seeds.help)):
            # One seed is no stand-in for all, and several for each point would cost too much.
            first = first._replace(noise=state.noise, samples=first.samples.rows(np.empty(0, int)))
            oracle.stop_sharing_seeds()
        global_phase = yield from GlobalPhase.begin(oracle, box, first.with_known(known))
    elif seeds and global_phase.fails_often:
        # The shared seed may be what fails, and would then hide a part of the ranges.
        global_phase = global_phase.without_failures(state.noise)
        oracle.stop_sharing_seeds()
        global_phase = yield from global_phase.with_known(known).iterate(oracle, box)
    elif stays_global(global_phase, oracle, box):
        global_phase = yield from global_phase.with_known(known).iterate(oracle, box)
    else:
        state.start, state.box = (
            global_phase.as_start(oracle),
            box._replace(first=global_phase.lengths),
        )
        state.is_global, state.event = False, "local model"
        return
    state.global_phase, state.known = global_phase, None
    state.found, state.origin = map(oracle.over_seeds, (global_phase.found, global_phase.origin))


def begin(state: State, oracle: Oracle, first: start.Start) -> Sampling[None]:
    box = state.box
    if state.known is not None:
        known = oracle.scaled(state.known.points, state.known.values)
        if best := start.best_known(oracle, known):
            first = yield from start.moved_to(best.x, oracle, first)
            state.found, state.sampler_state = (
                oracle.over_seeds(first.centre.estimate),
                oracle.sampler_state,
            )
        first = first.with_known(start.usable(oracle, known))
    if state.safeguard is None and state.global_phase is None:
        box = yield from start.at_the_scale_of_f(oracle, box, first)
        box = box.reaching(oracle.domain.units(box.x0))
    method = yield from choose_method(first, oracle, box)
    state.box, state.known = box, None
    state.noisy_limits = oracle.noisy_limits
    state.safeguard = Safeguard(Position.of(method, oracle, box))
    state.adopt(oracle, method)


def take_known(state: State, oracle: Oracle, first: start.Start) -> Sampling[None]:
    """Take in points from elsewhere in mid-run, and begin anew if one of them is better."""
    assert state.known is not None
    known = oracle.scaled(state.known.points, state.known.values)
    if (best := start.best_known(oracle, known)) and best.gain_over(state.estimates[1])[0] > 0:
        there = yield from _moved_to(best.x, state, oracle, first)
        if there is not None:
            samples = start.usable(oracle, oracle.scaled(*state.vectors()))
            _anew_from(there.with_known(samples), state, oracle)
    if isinstance(state.method, RegressionTrustRegion):
        capacity = state.method.search.capacity
        state.method = state.method.with_samples(start.usable(oracle, known, capacity))
    state.known = None


def leave_plateau(state: State, oracle: Oracle, first: start.Start) -> Sampling[None]:
    """The search begins anew at a better point in the ranges, if it is on a plateau."""
    if not state.box.has_ranges or state.restarts.incumbent is not None:
        return
    here, origin = Position.of(state.current, oracle, state.box), state.estimates[0]
    state.plateaus, x = yield from state.plateaus.reviewed(here, origin, oracle, state.box)
    if x is not None and (there := (yield from _moved_to(x, state, oracle, first))):
        _anew_from(there._replace(samples=first.samples.rows(np.empty(0, int))), state, oracle)
        state.event = "better basin"


def _moved_to(
    x: Array, state: State, oracle: Oracle, first: start.Start
) -> Sampling[start.Start | None]:
    """A start there, unless a fresh sample is worse than the incumbent."""
    found = state.estimates[1]
    f = found.f - oracle.over_seeds(PointEstimate(found.x, 0.0, 0.0)).f
    centre = Centre(found.x, f, found.error, f, violation=found.violation)
    here = first._replace(centre=centre, noise=state.current.noise)
    there = yield from start.moved_to(x, oracle, here)
    return None if there is here else there


def _anew_from(there: start.Start, state: State, oracle: Oracle) -> None:
    state.start, state.method = there, None
    state.found = oracle.over_seeds(there.centre.estimate)
    state.restarts = Restarts(review=Review(oracle.spent, oracle.spent))
