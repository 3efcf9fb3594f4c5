"""Algorithm 1 of Dzahini and Wild.

Every array has a first axis that counts independent runs. `minimize` has one; the pipeline
advances dozens together, which spreads Python's overhead. No operation mixes two runs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stars._types import Array
from stars.solver.paper.difference_step import measure_line
from stars.solver.paper.models import make_stencil
from stars.solver.paper.options import PaperOptions
from stars.solver.paper.sample_size import sample_size
from stars.solver.paper.sketches import SketchStream
from stars.solver.protocol import Request, Sampling, estimates, lowest_mean


@dataclass
class PaperState:
    x: Array
    radius: Array
    # The sum and the number of the samples taken at x so far.
    pooled_sum: Array
    pooled_count: Array
    # Qᵀ, (runs, p, n)
    directions: Array
    samples: int
    h_opt: float


class PaperAlgorithm:
    revision: ClassVar[int] = 1
    parts: ClassVar[dict[str, type]] = {}
    converged = False

    def __init__(
        self,
        x0: Array,
        options: PaperOptions,
        rngs: Sequence[np.random.Generator],
        bounds: tuple[Array, Array] | None = None,
        sketches_ahead: int = 1,
    ) -> None:
        runs = len(rngs)
        self.options, self.bounds = options, bounds
        self.n, self.p = x0.size, options.dimension(x0.size)
        self.stencil = make_stencil(options.model, self.p, options.interpolation_points)
        self.sketches = SketchStream(
            options.sketch, options.hash_nonzeros, rngs, (self.p, self.n), sketches_ahead
        )
        self.state = PaperState(
            x=np.tile(x0, (runs, 1)),
            radius=np.full(runs, options.initial_radius),
            pooled_sum=np.zeros(runs),
            pooled_count=np.zeros(runs),
            directions=np.empty(0),
            samples=0,
            h_opt=math.inf if options.fd_step == "auto" else options.fd_step,
        )

    @staticmethod
    def advances_together(options: PaperOptions) -> bool:
        """Whether all runs make the same requests, and no user code ties them to each other."""
        fixed_cost = isinstance(options.samples, int) and options.fd_step != "auto"
        return fixed_cost and not callable(options.sketch)

    def draw(self, budget_left: int) -> None:
        state, radius = self.state, float(self.state.radius[0])
        state.directions = self.sketches.draw()
        h = min(state.h_opt, radius)
        state.samples = sample_size(self.options, radius, h, self.stencil.reach, self.n, self.p)

    def iterate(self) -> Sampling[None]:
        state, options = self.state, self.options
        if state.h_opt == math.inf:
            state.h_opt = yield from self._estimate_h_opt()
        x, radius, samples = state.x[:, None], state.radius, state.samples

        # [1] Build the model in the subspace.
        h = np.minimum(state.h_opt, radius)[:, None]
        directions = self._turned_inward(state.directions, h)
        points = self._points_around(x, h, self.stencil.offsets(directions))
        values = estimates((yield Request(points, samples, starts_at_incumbent=True)))
        f_incumbent = self._pool(values[:, 0])
        model = self.stencil.fit(values[:, 1:] - f_incumbent[:, None], h)

        # [2] Minimise it in the trust region.
        gradient_norm = np.sqrt(np.vecdot(model.gradient, model.gradient))
        step, predicted = model.step(radius, gradient_norm)
        trial = self._feasible(x + np.einsum("rp,rpn->rn", step, directions)[:, None])

        # [3] Estimate f at the trial point.
        f_trial = estimates((yield Request(trial, samples)))[:, 0]

        # [4] Accept or reject. NaN fails every comparison, and so the iteration.
        ratio = (f_incumbent - f_trial) / predicted
        success = (ratio >= options.eta1) & (gradient_norm >= options.eta2 * radius)
        success &= predicted > 0
        larger = np.minimum(options.gamma * radius, options.max_radius)
        state.x = np.where(success[:, None], trial[:, 0], state.x)
        state.radius = np.where(success, larger, radius / options.gamma)
        state.pooled_sum = np.where(success, samples * f_trial, state.pooled_sum)
        state.pooled_count = np.where(success, samples, state.pooled_count)

    @property
    def point(self) -> Array:
        return self.state.x[0]

    def summary(self, move: Array) -> dict[str, float]:
        state, radius = self.state, float(self.state.radius[0])
        return {
            "radius": radius,
            "subspace_dim": self.p,
            "samples": state.samples,
            "fd_step": min(state.h_opt, radius),
        }

    def search_estimate(self) -> None:
        """f⁰ includes the samples that got x accepted, so it is no estimate to report."""

    def samples(self) -> tuple[Array, Array]:
        return np.empty((0, self.n)), np.empty(0)

    def learn(self, points: Array, values: Array) -> None:
        """Models are built from fresh samples only, so others just choose the incumbent."""
        state, x = self.state, lowest_mean(points, values)
        stays = (state.x == x).all(axis=1)
        state.x = np.tile(x, (len(state.x), 1))
        state.pooled_sum, state.pooled_count = stays * state.pooled_sum, stays * state.pooled_count

    def reopen(self) -> None:
        """Algorithm 1 never declares convergence."""

    def _pool(self, fresh: Array) -> Array:
        """f⁰: the mean of all samples at x, or without reuse of the fresh ones."""
        state = self.state
        if not self.options.reuse_samples:
            return fresh
        good = np.isfinite(fresh)
        state.pooled_sum = state.pooled_sum + np.where(good, state.samples * fresh, 0)
        state.pooled_count = state.pooled_count + good * state.samples
        return np.where(good, state.pooled_sum / state.pooled_count, np.nan)

    def _points_around(self, x: Array, h: Array, offsets: Array) -> Array:
        """x itself, then x + h·offsets."""
        points = np.empty((len(x), 1 + offsets.shape[1], self.n))
        points[:, 0] = 0
        np.multiply(h[:, None], offsets, out=points[:, 1:])
        points += x
        return self._feasible(points)

    def _feasible(self, points: Array) -> Array:
        return points if self.bounds is None else np.clip(points, *self.bounds)

    def _turned_inward(self, directions: Array, h: Array) -> Array:
        """Entries of Q that would carry a difference point out of the bounds change sign."""
        if self.bounds is None:
            return directions
        reached = self.state.x[:, None] + h[:, None] * directions
        return np.where(reached == self._feasible(reached), directions, -directions)

    def _estimate_h_opt(self) -> Sampling[float]:
        """The step for this run's first direction, from a single run's samples."""
        state, x = self.state, self.state.x[0]
        # A first sample of x0, so that even the smallest budget gives an estimate there.
        yield Request(x[None], 1, starts_at_incumbent=True)
        direction = state.directions[0, np.argmax(np.abs(state.directions[0]).sum(axis=1))]
        found = yield from measure_line(x, direction, self.bounds, longest=float(state.radius[0]))
        if self.options.model == "linear":
            return min(found.forward_step(state.samples), self.options.max_radius)
        return min(found.second_difference_step(state.samples), self.options.max_radius)
