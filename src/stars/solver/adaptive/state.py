"""All that the algorithm knows between two iterations, and what follows from it."""

import math
from dataclasses import dataclass, field

import numpy as np

from stars._types import Array
from stars.solver.adaptive import choice, tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.fixed_seeds import Validation
from stars.solver.adaptive.global_phase.phase import GlobalPhase
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.method import Method
from stars.solver.adaptive.plateaus import Plateaus
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.regression.design import Design
from stars.solver.adaptive.regression.method import RegressionTrustRegion
from stars.solver.adaptive.regression.output_models import SharedVariances
from stars.solver.adaptive.regression.polls import Polls
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.regression.repeats import Repeat
from stars.solver.adaptive.regression.search import Search
from stars.solver.adaptive.restarts import Restarts, Review
from stars.solver.adaptive.safeguard import Position, Safeguard
from stars.solver.adaptive.sampling.front import Front
from stars.solver.adaptive.sampling.noise import Levels, Noise
from stars.solver.adaptive.sampling.oracle import Oracle, SamplerState
from stars.solver.adaptive.sampling.outputs import NearestRepeats, OutputNoise, ScaledOutputs
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples
from stars.solver.adaptive.sampling.seeds import CommonSeeds
from stars.solver.adaptive.start import Start
from stars.solver.adaptive.subspaces.gradient import Differences
from stars.solver.adaptive.subspaces.metric import Metric
from stars.solver.adaptive.subspaces.quasi_newton import QuasiNewton, Secant, Subspace
from stars.solver.adaptive.subspaces.sampler import RandomBasis
from stars.solver.adaptive.subspaces.stochastic_approximation import (
    Parabola,
    StochasticApproximation,
)
from stars.solver.protocol import Sample, SearchEstimate

# The named tuples that may occur in a state, by the names that checkpoints give them.
PARTS: dict[str, type] = {
    "box": Box,
    "centre": Centre,
    "common seeds": CommonSeeds,
    "design": Design,
    "differences": Differences,
    "estimate": PointEstimate,
    "front": Front,
    "global phase": GlobalPhase,
    "goal": Goal,
    "levels": Levels,
    "metric": Metric,
    "nearest repeats": NearestRepeats,
    "noise": Noise,
    "output noise": OutputNoise,
    "outputs": ScaledOutputs,
    "parabola": Parabola,
    "plateaus": Plateaus,
    "polls": Polls,
    "position": Position,
    "prior": Prior,
    "quasi-Newton": QuasiNewton,
    "random basis": RandomBasis,
    "region": Region,
    "regression": RegressionTrustRegion,
    "repeat": Repeat,
    "restarts": Restarts,
    "review": Review,
    "safeguard": Safeguard,
    "sampler": SamplerState,
    "samples": Samples,
    "search": Search,
    "secant": Secant,
    "shared variances": SharedVariances,
    "start": Start,
    "stochastic approximation": StochasticApproximation,
    "subspace": Subspace,
    "validation": Validation,
}


@dataclass
class State:
    sampler_state: SamplerState
    box: Box
    start: Start | None = None
    # Whether the global phase is still to come, and its state, which stays once it has handed over.
    is_global: bool = False
    global_phase: GlobalPhase | None = None
    method: Method | None = None
    safeguard: Safeguard | None = None
    restarts: Restarts = field(default_factory=Restarts)
    plateaus: Plateaus = field(default_factory=Plateaus)
    # The estimates at x0 and at the incumbent.
    origin: PointEstimate | None = None
    found: PointEstimate | None = None
    # f(x0) and its error over σ, from the best of the models that had x0 in their region.
    modelled_origin: tuple[float, float] = (0.0, math.inf)
    # Samples from elsewhere that are still to be used. Their values are the user's vectors.
    known: Samples | None = None
    # The oracle's count of noisy limits when the search began.
    noisy_limits: int = 0
    # The limited outputs' σ after the last iteration.
    limit_sigmas: Array | float = 0.0
    # The value of a best sample that the search has not neared, and when to repeat it.
    suspect: tuple[float, float] = (math.inf, math.inf)
    saw_noise: bool = False
    # What the last iteration did.
    event: str = ""

    @property
    def estimates(self) -> tuple[PointEstimate, PointEstimate]:
        assert self.origin is not None and self.found is not None
        return self.origin, self.found

    @property
    def current(self) -> Method:
        assert self.method is not None
        return self.method

    @property
    def incumbent_method(self) -> Method:
        """The search that holds the incumbent."""
        return self.current if self.restarts.incumbent is None else self.restarts.incumbent.method

    @property
    def noise(self) -> Noise:
        """The noise of one sample at the incumbent, including the variance between seeds."""
        source, seeds = self._source, self.sampler_state.seeds
        noise = Noise() if source is None else source.noise
        noise = noise._replace(seen=True) if self.saw_noise else noise
        if seeds is not None and seeds.jump:
            noise = noise._replace(seen=True, jump=seeds.jump)
        # Stochastic approximation measures σ across seeds.
        if (
            seeds is None
            or not seeds.offset_variance
            or isinstance(source, StochasticApproximation)
        ):
            return noise
        return noise._replace(sigma=math.sqrt(noise.sigma**2 + seeds.offset_variance), seen=True)

    @property
    def is_noisy(self) -> bool:
        noise, outputs = self.noise, self.sampler_state.outputs
        return bool(noise.seen or noise.quantum or (outputs and outputs.noise.sigmas.any()))

    @property
    def incumbent(self) -> PointEstimate | None:
        """Without noise, the best sample. A fit keeps its first minimum if another only ties."""
        found, best, outputs = self.found, self.sampler_state.best, self.sampler_state.outputs
        if found is None or best is None or self.is_noisy:
            return found
        is_fit = outputs is not None and outputs.goal.squares
        return choice.without_noise(found, best, keeps_ties=is_fit and self.restarts.begun > 0)

    @property
    def _source(self) -> Method | GlobalPhase | Start | None:
        """What knows the incumbent's samples and noise."""
        return (
            self.incumbent_method
            if self.method
            else (self.is_global and self.global_phase) or self.start
        )

    @property
    def _samples(self) -> Samples | None:
        """Those in use. The methods in subspaces keep none."""
        if isinstance(source := self._source, RegressionTrustRegion):
            return source.search.samples
        return source.samples if isinstance(source, GlobalPhase | Start) else None

    def adopt(self, oracle: Oracle, method: Method, event: str = "") -> None:
        """The budget may end at any request, so each step's outcome is kept at once."""
        assert self.safeguard is not None
        self.method, self.event, self.sampler_state = (
            method,
            event or self.event,
            oracle.sampler_state,
        )
        if self.restarts.incumbent is None:
            now = method.estimate(oracle, self.box)
            if isinstance(method, RegressionTrustRegion) and method.noise.sigma:
                error = math.hypot(now.error, method.gain[1]) / method.noise.sigma
                if error < self.modelled_origin[1]:
                    self.modelled_origin = now.f + method.gain[0], error
            self.found = (
                self.safeguard.best.estimate if self.safeguard.prefers_its_own(now) else now
            )

    def search_estimate(self) -> SearchEstimate | None:
        found, origin, unit = self.incumbent, self.origin, self.sampler_state.unit
        if found is None or origin is None:
            return None
        noise, outputs, global_phase = self.noise, self.sampler_state.outputs, self.global_phase
        gain, error = self._gain(found, origin)
        f, stderr, sigma = unit * found.f, unit * found.error, unit * noise.sigma
        search_estimate = SearchEstimate(
            f,
            stderr,
            sigma,
            unit * gain,
            unit * error,
            saw_noise=noise.seen,
            repeats=min(noise.errors.size, tuning.LOCAL_SIGMA_REPEATS),
            calibrated=self.is_global,
            best_sample=self._best_sample(found, origin),
            fallback=self._fallback(origin),
            jump=unit * noise.jump,
            seeds=None if self.sampler_state.seeds is None else self.sampler_state.seeds.distinct,
            suspect=None if noise.seen or self.restarts.exhausted else self._suspect(),
        )
        if global_phase is not None:
            outlying = global_phase.outlying[(global_phase.outlying >= 0) & noise.seen]
            search_estimate = search_estimate._replace(
                repeats=len(global_phase.samples.values) / 2, outlying=outlying
            )
        return (
            search_estimate if outputs is None else outputs.added_to(search_estimate, found, origin)
        )

    def _gain(self, found: PointEstimate, origin: PointEstimate) -> tuple[float, float]:
        """The incumbent's gain over x0, and the standard error of that."""
        sigma, n = self.noise.sigma, found.x.size
        # A few samples may agree by chance, and a model of many knows x0 better.
        f0, error = origin.f, max(origin.error, tuning.LEAST_ERROR_AT_X0 * sigma)
        if self.modelled_origin[1] < tuning.LEAST_ERROR_AT_X0:
            f0, error = self.modelled_origin[0], self.modelled_origin[1] * sigma
        gain, error = found.gain_over(origin._replace(f=f0, error=error))
        # Under heavy noise a model knows the gain better than the few samples at x0 do.
        if (
            isinstance(incumbent_method := self._source, RegressionTrustRegion)
            and incumbent_method.gain[1] < error
        ):
            gain, error = incumbent_method.gain
            # A fit's model pools all residuals, so its search gains less by luck.
            outputs = self.sampler_state.outputs
            is_fit = outputs is not None and outputs.goal.squares
            luck = math.sqrt(n) / 2 if is_fit else max(math.sqrt(n), tuning.SIGNIFICANT)
            return gain - error * luck, error
        # The search chose its point on these samples, so their estimate is too low.
        return gain - found.error * math.sqrt(n) / 2, error

    def _best_sample(self, found: PointEstimate, origin: PointEstimate) -> Sample | None:
        """The sample that the final re-evaluation tests against the incumbent, in the user's units.

        Near a limit few samples are surely safe. So the global phase's answer may take the place
        of the best of those, and so may a far lower sample that is only probably inside.
        """
        best, outputs = self.sampler_state.best, self.sampler_state.outputs
        if best is None:
            return None
        if outputs is not None and outputs.goal.limited:
            best = self._lowest_inside(tuning.SIGNIFICANT) or best
            if self.global_phase is not None and not self.is_global:
                earlier = self.global_phase.found
                best = earlier if earlier.gain_over(best)[0] > 0 and not earlier.violation else best
            limits = outputs.goal, outputs.noise.sigmas[: outputs.goal.limited]
            bolder = self._lowest_inside(tuning.SAFE_ERRORS)
            best = choice.near_limits(found, origin, best, bolder, self.noise.sigma, *limits)
        return None if best.f >= BAD or (best.x == found.x).all() else self._as_sample(best)

    def _fallback(self, origin: PointEstimate) -> Sample | None:
        """The best sample that is far inside the limits, if it is better than x0."""
        highest = BAD if origin.violation else origin.f - tuning.SIGNIFICANT * self.noise.sigma
        safest = self._lowest_inside(tuning.FAR_OUT, origin)
        return self._as_sample(safest) if safest and safest.f < highest else None

    def _lowest_inside(
        self, deviations: float, start: PointEstimate | None = None
    ) -> PointEstimate | None:
        """The lowest sample that meets the limits by so many σ.

        An output that seems exact may yet show rare events, so it keeps half the `start`'s slack.
        """
        outputs, front = self.sampler_state.outputs, self.sampler_state.front
        if outputs is None or front is None:
            return None
        margins = deviations * outputs.noise.sigmas[: outputs.goal.limited]
        if start is not None:
            slacks = np.nan_to_num(-outputs.goal.excess(start.outputs[0]), posinf=0)
            margins = np.where(margins > 0, margins, slacks.clip(min=0) / 2)
        return front.lowest_inside(outputs.goal, margins)

    def _as_sample(self, point: PointEstimate) -> Sample:
        outputs = self.sampler_state.outputs
        vector = point.outputs[0] if outputs is None else point.outputs[0] * outputs.units
        value = self.sampler_state.unit * point.f
        return Sample(point.x, value, vector, not point.violation, is_confirmed=point.error > 0)

    def _suspect(self) -> Sample | None:
        """The unrepeated sample that has surprised the model most, in the user's units."""
        source, unit = self._source, self.sampler_state.unit
        if (
            isinstance(source, RegressionTrustRegion)
            and (repeat := source.search.repeat).suspect is not None
        ):
            return Sample(repeat.suspect, unit * repeat.suspect_value)
        if isinstance(source, GlobalPhase) and source.suspect.size:
            samples = source.samples.rows(source.suspect)
            return Sample(samples.points[0], unit * samples.values[0])
        return None

    def vectors(self) -> tuple[Array, Array]:
        """The samples in use and those that wait, in the user's units."""
        parts = [] if self.known is None else [(self.known.points, self.known.values)]
        if (own := self._samples) is not None:
            own, outputs = own.rows(own.values < BAD), self.sampler_state.outputs
            values = own.values * self.sampler_state.unit
            vectors = outputs.joined(values, own.outputs) if outputs else values[:, None]
            parts.insert(0, (own.points, vectors))
        if not parts:
            return np.empty((0, self.box.x0.size)), np.empty((0, 0))
        return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])
