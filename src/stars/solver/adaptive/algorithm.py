"""Adaptive STARS: the frame of Algorithm 1, with every constant taken from the samples.

A cycle measures the gradient in a random subspace, then takes one or a few trust-region steps on
a quadratic model along that gradient and the recent moves. docs/adaptive.md has the reasons.
"""

import math
from functools import partial
from typing import ClassVar

import numpy as np

from stars._types import Array
from stars.solver.adaptive import control, gradient, learning, restarts, scaling, subspace
from stars.solver.adaptive.directions import RandomBasis
from stars.solver.adaptive.folding import Folding
from stars.solver.adaptive.metric import Metric
from stars.solver.adaptive.noise_model import NoiseModel
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.adaptive.state import AdaptiveState
from stars.solver.protocol import Request, Sampling, estimates, lowest_mean
from stars.solver.trust_region import model_decrease, trust_region_step

FIRST_SAMPLES = 3
RETRIES = 4
# The ratio test forgives this many standard deviations of an estimate.
NOISE_ALLOWANCE = 2.5


class AdaptiveAlgorithm:
    revision: ClassVar[int] = 1
    parts: ClassVar[tuple[type, ...]] = (Metric, NoiseModel, RandomBasis)

    def __init__(
        self,
        x0: Array,
        options: AdaptiveOptions,
        rng: np.random.Generator,
        bounds: tuple[Array, Array] | None,
        seeded: bool = False,
        units: Array | None = None,
    ) -> None:
        self.options, self.rng, self.n = options, rng, x0.size
        self.limits = limits = control.Limits.of(x0, options, bounds)
        self.folding = Folding(*bounds, limits.size) if bounds else None
        self.state = AdaptiveState(
            x=x0,
            z=self.folding.start(x0) if self.folding else x0,
            metric=Metric.diagonal(limits.scale),
            radius=limits.first_radius,
            h=limits.first_radius if options.fd_step == "auto" else options.fd_step,
            p=options.dimension(self.n),
            samples=options.samples,
            last_move=np.zeros(self.n),
            momentum=np.zeros(self.n),
        )

    def draw(self, budget_left: int) -> None:
        state = self.state
        control.fit_to_budget(state, self.limits, budget_left)
        if state.phase == "explore":
            if state.directions_used + state.p > state.basis.rows.size:
                state.basis, state.directions_used = RandomBasis.draw(self.rng, self.n), 0
            state.directions_used += state.p

    def iterate(self) -> Sampling[None]:
        state = self.state
        if state.phase == "start":
            yield from self._start()
        elif state.phase == "retreat":
            yield from self._estimate(state.best_x[None], state.samples)
            control.retreat(state)
        elif state.phase == "close":
            yield Request(state.x[None], state.final_samples, starts_at_incumbent=True)
            state.phase = "done"
        else:
            if state.phase == "explore":
                yield from self._rescale_if_due()
                yield from self._choose_subspace()
            if state.phase == "refine":
                yield from self._step()

    @property
    def point(self) -> Array:
        return self.state.x

    @property
    def finished(self) -> bool:
        return self.state.phase == "done"

    def summary(self) -> dict[str, float]:
        state = self.state
        return {
            "radius": float(state.radius),
            "subspace_dim": state.p,
            "samples": state.samples,
            "fd_step": float(state.h),
            "noise": self._deviation(state.f, 1),
        }

    def verdict(self) -> None:
        """The estimate is left to the samples at the incumbent."""

    def samples(self) -> tuple[Array, Array]:
        return np.empty((0, self.n)), np.empty(0)

    def learn(self, points: Array, values: Array) -> None:
        self.state.x = x = lowest_mean(points, values)
        self.state.z = self.folding.start(x) if self.folding else x

    def closing_cost(self) -> int:
        return self.state.final_samples

    def reopen(self) -> None:
        self.state.phase, self.state.budget = "explore", 0

    def _start(self) -> Sampling[None]:
        state = self.state
        values = yield Request(state.x[None], FIRST_SAMPLES, starts_at_incumbent=True)
        if math.isfinite(f := float(estimates(values)[0])):
            errors = np.diff(values[0]) * 0.5**0.5
            state.noise = state.noise.updated(np.full(errors.size, f), errors)
            state.f, state.f_start, state.phase = f, f, "explore"

    def _choose_subspace(self) -> Sampling[None]:
        """[1] The gradient along p random directions, which with the last moves spans the model."""
        state, p = self.state, self.state.p
        basis, first = state.basis, state.directions_used - p
        found = yield from gradient.measure_slopes(
            partial(self._probe, state.samples),
            lambda start, stop: basis.directions(first + start, first + stop),
            p,
            state.h,
            state.samples,
            state.noise,
        )
        state.noise, state.mean_curvature = found.noise, found.bend / state.h / state.h
        if math.isfinite(found.f):
            state.f = found.f
        if control.went_astray(state, self._deviation(state.f, 3 * state.samples)):
            state.phase = "retreat"
            return

        variance = p * float(gradient.slope_noise(found, state.h, state.samples) ** 2)
        slope = state.metric.gradient(found.gradient)
        state.used_secant = p == self.n and learning.from_secant(
            state, slope, variance, self.options.memory
        )
        moves = [move for move in (state.last_move, state.momentum) if move.any()]
        k = subspace.dimension(self.n, len(moves))
        candidates = [
            state.metric.whitened_gradient(slope),
            *map(state.metric.whitened_step, moves),
            *basis.directions(0, k if k == self.n else 1),
        ]
        state.span = subspace.orthonormal(np.array(candidates), k)
        state.origin, state.steps_left, state.phase = state.z, min(7, 2 + p // 50), "refine"
        reach = state.metric.reach(basis.directions(0, 1)[0])
        control.adapt_sampling(state, self.limits, found, variance, reach)

    def _step(self) -> Sampling[None]:
        state, samples = self.state, self.state.model_samples

        # [2] A quadratic model on the span, and its minimiser in the trust region.
        noise = self._deviation(state.f, samples)
        spacing = control.model_spacing(state, noise)
        stretched = bool((spacing > state.radius / 2).any()) or state.near_noise
        model = yield from subspace.fit_quadratic(
            partial(self._probe, samples),
            state.span,
            spacing,
            (lambda f: state.noise.deviation(f) / math.sqrt(samples)) if stretched else None,
        )
        # A model that had to reach far for a signal is of no use in a much smaller region.
        state.radius = max(state.radius, float(spacing.min()) / 30)
        step = trust_region_step(model.gradient, model.hessian, state.radius)
        predicted = model_decrease(model.gradient, model.hessian, step)

        # [3] The estimate at the trial point.
        move = state.metric.step(step @ state.span)
        trial = self._inside(state.z + move)
        f_trial = float((yield from self._estimate(trial[None], samples))[0])

        # [4] The ratio test. Where noise hides the decrease, the model is believed.
        f = model.f if math.isfinite(model.f) else state.f
        allowance = NOISE_ALLOWANCE * self._deviation(f, samples)
        ratio = (f - f_trial + allowance) / (max(predicted, 0) + allowance)
        accepted = ratio > control.ACCEPTED_RATIO or f_trial < f - allowance
        if accepted:
            state.z, state.f = state.z + move, f_trial
            if restarts.beats_incumbent(state):
                state.x, state.home_z, state.heat = trial, np.empty(0), 0.0
        state.near_noise = predicted < 3 * allowance
        state.span_curvatures = np.maximum(np.abs(model.hessian.diagonal()), 3 * noise / spacing**2)
        interior = control.adapt_radius(state, ratio, float(np.linalg.norm(step)))
        state.steps_left -= 1
        if (interior and abs(ratio - 1) < 0.3) or state.near_noise or not state.steps_left:
            control.end_cycle(state, self.limits, move, predicted, model.complete)
            if accepted and model.complete and not state.used_secant:
                learning.from_model(state, model.hessian, noise / spacing**2, self.options.memory)
            restarts.review(state, self.limits)

    def _rescale_if_due(self) -> Sampling[None]:
        state, n = self.state, self.n
        affordable = state.budget_left > 2 * scaling.cost(n) * state.samples
        if state.sweeps < state.next_rescaling or n <= subspace.WHOLE_SPACE or not affordable:
            return
        scale = state.metric.scale

        def probe(offsets: Array) -> Sampling[Array]:
            return self._estimate(self._inside(state.z + offsets * scale), state.samples)

        noise, h = self._deviation(state.f, state.samples), state.h / n**0.25
        factors = yield from scaling.scale_factors(
            probe, n, state.f, noise, h, 30 * self.limits.size
        )
        if factors is None:
            state.next_rescaling = 4 * state.sweeps + 10
        else:
            # The old gradient goes too: the new scale would magnify its noise.
            state.metric, state.anchor_z = Metric.diagonal(scale * factors), np.empty(0)
            state.next_rescaling, state.h = state.sweeps + 8, state.h / 3

    def _probe(self, samples: int, offsets: Array) -> Sampling[Array]:
        """Estimates at whitened offsets from the incumbent; NaN at a bad point."""
        return self._estimate(self._inside(self.state.z + self.state.metric.step(offsets)), samples)

    def _estimate(self, points: Array, samples: int) -> Sampling[Array]:
        state = self.state
        values = estimates((yield Request(points, samples, np.array_equal(points[0], state.x))))
        # One second try tells a simulator that fails at random from a forbidden region.
        for attempt in range(RETRIES):
            bad = np.flatnonzero(~np.isfinite(values))[: None if state.flaky else 1]
            if not bad.size or (attempt and not state.flaky):
                break
            values[bad] = estimates((yield Request(points[bad], samples)))
            state.flaky = state.flaky or bool(np.isfinite(values[bad]).any())
        return values

    def _inside(self, z: Array) -> Array:
        return self.folding.inside(z) if self.folding else z

    def _deviation(self, f: float, samples: int) -> float:
        return float(self.state.noise.deviation(f)) / math.sqrt(samples)
