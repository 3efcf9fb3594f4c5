"""What to do with the rest of the budget when the search is stuck."""

import math

import numpy as np

from stars.solver.adaptive.control import Limits
from stars.solver.adaptive.metric import Metric
from stars.solver.adaptive.state import AdaptiveState

# In gradients of one sample each; the wait doubles with each restart.
EFFORT_TO_REVIEW = 8
# Lengths in units of the first radius, taken in turn.
RESTART_FACTORS = (1.5, 4, 0.3)
HOP_FACTORS = (2, 1, 3, 0.1)
MOST_FRUITLESS_HOPS = 12
# A hop shakes the search after each cycle, ever less, until the shake is this share of the radius.
COOLING, COLD = 0.8, 0.1
# The last share of the budget, which goes to refining the incumbent.
CLOSING_SHARE = 0.25


def beats_incumbent(state: AdaptiveState) -> bool:
    """Whether the search's new centre may become the incumbent.

    It lies higher during a hop, and after a start on a face, which begins a little inside.
    """
    if state.home_z.size:
        margin = 3 * state.noise.deviation(state.home_f) + 1e-9 * abs(state.home_f)
        return bool(state.f < state.home_f - margin)
    return bool(state.f <= state.f_start + 4 * state.noise.deviation(state.f_start))


def review(state: AdaptiveState, limits: Limits) -> None:
    """At the end of a cycle: go on, restart, hop to another basin, or end the run.

    Three restarts in a row that end where they began, at the limit of precision, end it.
    """
    converged = state.idle_cycles >= 3 and state.p == limits.max_p
    closing = state.budget_left < CLOSING_SHARE * state.budget
    away = state.home_z.size > 0
    if away and not closing and state.heat > COLD * limits.first_radius:
        _shake(state)
        return
    if not (converged or state.effort >= state.next_review or (away and closing)):
        return
    gain, state.f_at_review = state.f_at_review - state.f, state.f
    stuck = converged or gain < 1e-3 * abs(state.f)
    if away and not (stuck or closing):
        state.next_review = state.effort + EFFORT_TO_REVIEW
        return

    if away:
        state.z, state.f, state.f_at_review = state.home_z, state.home_f, state.home_f
        state.home_z, state.fruitless_hops = np.empty(0), state.fruitless_hops + 1
        state.samples = state.home_samples
        _forget_place(state)
    if stuck and not closing and _worth_a_hop(state):
        _hop(state, limits)
        return
    if converged and not away:
        gained = gain > 1e-9 * abs(state.f) + 1e-20 * abs(state.f_start)
        state.fruitless_restarts = 0 if gained else state.fruitless_restarts + 1
        if state.fruitless_restarts > len(RESTART_FACTORS):
            state.phase = "close"
            return
    # Where f is 0 for all the noise shows, a coarse restart could only cost accuracy.
    above_noise = abs(state.f) > 5 * state.noise.deviation(state.f)
    if converged or away or (stuck and above_noise and not closing):
        # From the same point on a coarse scale, which can step over ripples and kinks.
        _reset_scales(state, limits, RESTART_FACTORS[state.restarts % len(RESTART_FACTORS)])
        state.restarts += 1
    state.next_review = state.effort + EFFORT_TO_REVIEW * 2 ** min(state.restarts, 20)


def _worth_a_hop(state: AdaptiveState) -> bool:
    """Restarts come first. Where f is near 0, measured in noise, the basin is taken to be right."""
    negligible = max(100 * float(state.noise.deviation(state.f)), 1e-12 * abs(state.f_start))
    tried = state.restarts >= 1 and state.fruitless_hops < MOST_FRUITLESS_HOPS
    return tried and abs(state.f) > negligible


def _hop(state: AdaptiveState, limits: Limits) -> None:
    """Anneal: descend anew under random shakes. The incumbent stays until that beats it."""
    _reset_scales(state, limits, HOP_FACTORS[state.hops % len(HOP_FACTORS)])
    state.home_z, state.home_f, state.home_samples = state.z, state.f, state.samples
    state.hops, state.heat = state.hops + 1, state.radius
    _shake(state)


def _shake(state: AdaptiveState) -> None:
    state.z = state.z + state.heat * state.metric.scale * state.basis.directions(0, 1)[0]
    _forget_place(state)
    state.radius, state.h = max(state.radius, state.heat), max(state.h, state.heat)
    state.metric, state.anchor_z = Metric.diagonal(state.metric.scale), np.empty(0)
    state.heat, state.samples, state.f_at_review = COOLING * state.heat, 1, math.inf
    state.next_review = state.effort + EFFORT_TO_REVIEW


def _forget_place(state: AdaptiveState) -> None:
    state.best_bound = math.inf
    state.last_move = state.momentum = np.zeros(state.z.size)
    state.next_rescaling = max(state.next_rescaling, state.sweeps + 2)


def _reset_scales(state: AdaptiveState, limits: Limits, factor: float) -> None:
    state.h = state.radius = factor * limits.first_radius
    learnt = state.metric.scale / limits.scale
    # Stretched any further, a bounded variable would cross its box many times in one step.
    relative = np.minimum(learnt / np.median(learnt), 1 if limits.room else np.inf)
    state.metric = Metric.diagonal(limits.scale * relative)
    state.anchor_z = state.span_curvatures = np.empty(0)
    state.idle_cycles = 0
