"""The rules that move h, p, the sample size and the radius, and that end a run."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import gradient, subspace
from stars.solver.adaptive.options import DEFAULT_DIMENSION, AdaptiveOptions
from stars.solver.adaptive.state import AdaptiveState

# The first step and the longest difference step, for each variable, relative to its size.
FIRST_MOVE = 0.3
LONGEST_PROBE = 0.7
ACCEPTED_RATIO = 0.1
# h does not shrink while it is less than this many times the last move.
STEP_FLOOR = 0.7
# The squared gradient over its noise, below and above which the sample size changes.
LOW_SIGNAL, HIGH_SIGNAL = 2.0, 10.0
SAMPLE_GROWTH = 1.5
# The second difference that a model's spacing aims at, in units of the noise.
CLEAR_CURVATURE = 300.0
MOMENTUM_GAIN = 0.15
# Standard deviations to either side of an estimate.
CONFIDENCE = 3.0


class Limits(NamedTuple):
    # A typical variable's magnitude, or 1 if that is more.
    size: float
    # Each variable's share of that size, less than 1 in a narrow box; and a typical box's width.
    scale: Array
    room: float
    first_radius: float
    max_p: int
    max_samples: float

    @classmethod
    @np.errstate(over="ignore")
    def of(cls, x0: Array, options: AdaptiveOptions, bounds: tuple[Array, Array] | None) -> Self:
        size = max(1.0, _rms(x0))
        radius = options.initial_radius or FIRST_MOVE * size * math.sqrt(x0.size)
        max_p = min(x0.size, options.max_subspace_dim or x0.size)
        widths = bounds[1] - bounds[0] if bounds else np.full(x0.size, np.inf)
        room = float(np.quantile(widths, 0.5, method="lower"))
        scale = np.minimum(1, widths / size)
        return cls(
            size,
            scale,
            room if room < np.inf else 0.0,
            radius,
            max_p,
            options.max_samples or math.inf,
        )


def fit_to_budget(state: AdaptiveState, limits: Limits, left: int) -> None:
    """Shrink the next iteration to what is left, and keep the last samples for the estimate."""
    state.budget_left = left
    if not state.budget:
        state.budget, state.final_samples = left, min(30, max(2, left // 50))
    if state.phase not in ("explore", "refine"):
        return
    room, n = left - state.final_samples, state.z.size
    moves = int(state.last_move.any()) + int(state.momentum.any())
    model = subspace.cost(subspace.dimension(n, moves))
    needed = 0
    if state.phase == "explore":
        state.samples = max(1, min(state.samples, room // (2 * gradient.cost(state.p) + 4 * model)))
        state.p = max(1, min(state.p, (room - model) // 4))
        needed = gradient.cost(state.p) * state.samples
    # Near the noise, a model gets more samples the dearer its gradient was.
    wanted = state.samples * (1 + state.p // 200 if state.near_noise else 1)
    state.model_samples = int(max(1, min(wanted, room // (4 * model), limits.max_samples)))
    if needed + model * state.model_samples > room:
        state.phase, state.final_samples = "close", left


def adapt_sampling(
    state: AdaptiveState, limits: Limits, found: gradient.Slopes, variance: float, reach: float
) -> None:
    """h, p and the sample size for the next gradient. `reach` is a unit direction's true length."""
    size = max(limits.size, _rms(state.z), min(limits.room / 4, 1e6 * limits.size))
    longest = LONGEST_PROBE * size * math.sqrt(state.z.size) / reach
    h, state.quietest_h = gradient.better_step(found, state.p, state.h, state.samples)
    state.last_h, state.h = state.h, min(max(h, _resolution(state, limits) / reach), longest)
    signal = float(found.gradient @ found.gradient)
    widest = state.p == limits.max_p
    state.sweeps += widest
    state.effort += widest * state.samples
    if state.h < state.last_h / 3:
        # Slopes at a step so far off were mostly bias: find the right step with fewer of them.
        state.p = max(state.p // 2, min(state.p, DEFAULT_DIMENSION))
    elif not widest:
        state.p = min(2 * state.p, limits.max_p)
    elif signal < LOW_SIGNAL * variance and state.h < 2 * state.last_h:
        # More samples come only when a longer step, which is free, no longer helps.
        state.samples = int(min(math.ceil(state.samples * SAMPLE_GROWTH), limits.max_samples))
    if signal > HIGH_SIGNAL * variance:
        state.samples = max(1, int(state.samples / SAMPLE_GROWTH))


def model_spacing(state: AdaptiveState, noise: float) -> Array:
    """Half the radius, or as much more as lifts the second differences well above the noise."""
    curvatures = np.full(len(state.span), state.mean_curvature)
    known = state.span_curvatures[: curvatures.size]
    curvatures[: known.size] = np.minimum(known, state.mean_curvature)
    clear = np.minimum(
        np.sqrt(CLEAR_CURVATURE * noise / curvatures), max(2 * state.radius, state.last_h)
    )
    return np.fmax(state.radius / 2, clear)


def adapt_radius(state: AdaptiveState, ratio: float, length: float) -> bool:
    """Follow the steps' length, cautiously near the noise. True if the step was interior."""
    interior, careful = length < 0.99 * state.radius, state.near_noise
    if not ratio > ACCEPTED_RATIO:
        state.radius = max(length, state.radius / 4) / (1.5 if careful else 2.5)
    elif interior:
        state.radius = max(2 * length, state.radius / (1.3 if careful else 3))
    elif ratio > 0.5:
        state.radius *= 1.2 if careful else 3 if ratio > 0.75 else 1.5
    state.radius = min(max(state.radius, 1e-17 * _rms(state.z), 1e-30), 1e100)
    return interior


def end_cycle(
    state: AdaptiveState, limits: Limits, last_step: Array, predicted: float, trusted: bool
) -> None:
    moved = state.z - state.origin
    if moved.any():
        state.momentum = (1 - MOMENTUM_GAIN) * state.momentum + MOMENTUM_GAIN * state.last_move
        state.last_move = moved
    # While steps are long, detail on a finer scale is of no use, and ripples do harm.
    length = float(np.linalg.norm(state.metric.whitened_step(moved)))
    state.h = max(state.h, min(state.last_h, state.quietest_h, STEP_FLOOR * length))
    rounding = 1e-13 * abs(state.f)
    flat = max(predicted, float(state.noise.deviation(state.f))) <= rounding
    tiny = max(np.abs(last_step).max(), np.abs(moved).max()) <= _resolution(state, limits)
    state.idle_cycles = state.idle_cycles + 1 if trusted and (flat or tiny) else 0
    state.phase = "explore"


def went_astray(state: AdaptiveState, deviation: float) -> bool:
    """Whether steps that each passed as noise add up to a clear rise above the best point."""
    if state.f + CONFIDENCE * deviation < state.best_bound:
        state.best_x, state.best_z = state.x, state.z
        state.best_bound = state.f + CONFIDENCE * deviation
    clearly_above = state.f - CONFIDENCE * deviation > state.best_bound + 1e-13 * abs(state.f)
    return clearly_above and not np.array_equal(state.z, state.best_z)


def retreat(state: AdaptiveState) -> None:
    state.x, state.z, state.f = state.best_x, state.best_z, state.best_bound
    # The bound may have been luck, so the point must earn it again.
    state.best_bound = math.inf
    state.radius, state.h, state.phase = state.radius / 4, state.h / 2, "explore"


def _resolution(state: AdaptiveState, limits: Limits) -> float:
    """Moves below this are lost in rounding."""
    return 1e-14 * max(float(np.abs(state.z).max()), 0.1 * limits.first_radius)


def _rms(x: Array) -> float:
    largest = float(np.abs(x).max())
    return largest * math.sqrt(np.mean((x / largest) ** 2)) if largest else 0.0
