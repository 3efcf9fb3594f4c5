"""All that the adaptive algorithm remembers. A checkpoint holds these fields."""

import math
from dataclasses import dataclass, field

import numpy as np

from stars._types import Array
from stars.solver.adaptive.directions import RandomBasis
from stars.solver.adaptive.metric import Metric
from stars.solver.adaptive.noise_model import NoiseModel


def _empty() -> Array:
    return np.empty(0)


@dataclass
class AdaptiveState:
    # The incumbent x, the search's centre z before bounds are folded in, and f there.
    x: Array
    z: Array
    metric: Metric
    radius: float
    h: float
    p: int
    samples: int
    f: float = math.nan
    f_start: float = math.nan
    noise: NoiseModel = field(default_factory=lambda: NoiseModel(np.empty(0), np.empty(0)))
    # What the next iteration does: start, explore, refine, retreat, close or done.
    phase: str = "start"
    # Whether a bad value ever turned good when asked again.
    flaky: bool = False
    final_samples: int = 0
    budget: int = 0
    budget_left: int = 0

    basis: RandomBasis = field(default_factory=lambda: RandomBasis(*np.empty((4, 0))))
    directions_used: int = 0
    # Gradients taken with the largest p allowed, and the same weighted by their samples.
    sweeps: int = 0
    effort: int = 0
    next_rescaling: int = 2

    # The model's subspace, from the last gradient until the next.
    span: Array = field(default_factory=_empty)
    origin: Array = field(default_factory=_empty)
    steps_left: int = 0
    model_samples: int = 1
    mean_curvature: float = math.nan
    span_curvatures: Array = field(default_factory=_empty)
    last_h: float = math.nan
    quietest_h: float = math.nan
    near_noise: bool = False
    used_secant: bool = False
    last_move: Array = field(default_factory=_empty)
    momentum: Array = field(default_factory=_empty)

    # The full gradient from which the next secant is taken.
    anchor_z: Array = field(default_factory=_empty)
    anchor_gradient: Array = field(default_factory=_empty)
    anchor_variance: float = math.nan
    anchor_sweep: int = 0

    # The point with the least upper confidence bound on f.
    best_x: Array = field(default_factory=_empty)
    best_z: Array = field(default_factory=_empty)
    best_bound: float = math.inf

    # While the search tries another basin: where the incumbent's was, and f there.
    home_z: Array = field(default_factory=_empty)
    home_f: float = math.nan
    home_samples: int = 1
    heat: float = 0.0
    hops: int = 0
    fruitless_hops: int = 0
    restarts: int = 0
    fruitless_restarts: int = 0
    idle_cycles: int = 0
    next_review: int = 1
    f_at_review: float = math.inf
