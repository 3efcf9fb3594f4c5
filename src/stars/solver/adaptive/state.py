"""All that the algorithm knows between two iterations, and what follows from it."""

import math
from dataclasses import dataclass, field

import numpy as np

from stars._types import Array
from stars.solver.adaptive import choice
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.fixed_seeds import Validation
from stars.solver.adaptive.full_model import FullModel
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.method import Method
from stars.solver.adaptive.opening.opening import Opening
from stars.solver.adaptive.plateaus import Plateaus
from stars.solver.adaptive.regression.centre import Centre
from stars.solver.adaptive.regression.design import Design
from stars.solver.adaptive.regression.outputs import Shared
from stars.solver.adaptive.regression.polls import Polls
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.regression.repeats import Repeat
from stars.solver.adaptive.regression.search import Search
from stars.solver.adaptive.restarts import Restarts, Review
from stars.solver.adaptive.safeguard import Position, Safeguard
from stars.solver.adaptive.sampling.levels import Levels
from stars.solver.adaptive.sampling.noise import CONTRADICTION, SIGNIFICANT, Noise
from stars.solver.adaptive.sampling.oracle import Account, Oracle
from stars.solver.adaptive.sampling.output_noise import OutputNoise
from stars.solver.adaptive.sampling.outputs import Outputs
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples
from stars.solver.adaptive.sampling.seeds import CommonSeeds
from stars.solver.adaptive.start import Start
from stars.solver.adaptive.subspaces.directions import RandomBasis
from stars.solver.adaptive.subspaces.gradient import Differences
from stars.solver.adaptive.subspaces.metric import Metric
from stars.solver.adaptive.subspaces.parabola import Parabola
from stars.solver.adaptive.subspaces.quasi_newton import QuasiNewton, Secant, Subspace
from stars.solver.adaptive.subspaces.small_steps import SmallSteps
from stars.solver.protocol import Sample, Verdict

# The local σ is robust and may be from another level of f, so it is worth only so many repeats.
FEW_REPEATS = 3
# The least error, in σ, of the few samples at x0.
FEW_SAMPLES = 0.5
# The named tuples that may occur in a state.
PARTS = (
    *(Account, Box, CommonSeeds, PointEstimate, Levels, Noise, Samples, Start),
    *(Goal, Outputs, OutputNoise, Shared, Polls, Opening),
    *(Plateaus, Position, Restarts, Review, Safeguard),
    *(FullModel, Validation, Search, Centre, Design, Prior, Region, Repeat),
    *(QuasiNewton, Subspace, Secant, Differences, Metric, SmallSteps, Parabola, RandomBasis),
)


@dataclass
class State:
    account: Account
    box: Box
    start: Start | None = None
    # Whether the opening is still to come, and its state, which stays once it has handed over.
    opens: bool = False
    opening: Opening | None = None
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
    def holder(self) -> Method:
        """The search that holds the incumbent."""
        return self.current if self.restarts.incumbent is None else self.restarts.incumbent.method

    @property
    def noise(self) -> Noise:
        """That of a single sample at the incumbent, with the seeds' offsets."""
        source, seeds = self._source, self.account.seeds
        noise = Noise() if source is None else source.noise
        noise = noise._replace(seen=True) if self.saw_noise else noise
        if seeds is not None and seeds.jump:
            noise = noise._replace(seen=True, jump=seeds.jump)
        # Method C measures σ across seeds.
        if seeds is None or not seeds.offset_variance or isinstance(source, SmallSteps):
            return noise
        return noise._replace(sigma=math.sqrt(noise.sigma**2 + seeds.offset_variance), seen=True)

    @property
    def is_noisy(self) -> bool:
        noise, outputs = self.noise, self.account.outputs
        return bool(noise.seen or noise.quantum or (outputs and outputs.noise.sigmas.any()))

    @property
    def incumbent(self) -> PointEstimate | None:
        """Without noise, the best sample. A fit keeps its first minimum if another only ties."""
        found, best, outputs = self.found, self.account.best, self.account.outputs
        if found is None or best is None or self.is_noisy:
            return found
        is_fit = outputs is not None and outputs.goal.squares
        return choice.without_noise(found, best, keeps_ties=is_fit and self.restarts.begun > 0)

    @property
    def _source(self) -> Method | Opening | Start | None:
        """What knows the incumbent's samples and noise."""
        return self.holder if self.method else (self.opens and self.opening) or self.start

    @property
    def _samples(self) -> Samples | None:
        """Those in use. The methods in subspaces keep none."""
        if isinstance(source := self._source, FullModel):
            return source.search.samples
        return source.samples if isinstance(source, Opening | Start) else None

    def adopt(self, oracle: Oracle, method: Method, event: str = "") -> None:
        """The budget may end at any request, so each step's outcome is kept at once."""
        assert self.safeguard is not None
        self.method, self.event, self.account = method, event or self.event, oracle.account
        if self.restarts.incumbent is None:
            now = method.estimate(oracle, self.box)
            if isinstance(method, FullModel) and method.noise.sigma:
                error = math.hypot(now.error, method.gain[1]) / method.noise.sigma
                if error < self.modelled_origin[1]:
                    self.modelled_origin = now.f + method.gain[0], error
            self.found = (
                self.safeguard.best.estimate if self.safeguard.prefers_its_own(now) else now
            )

    def verdict(self) -> Verdict | None:
        found, origin, unit, n = self.incumbent, self.origin, self.account.unit, self.box.x0.size
        if found is None or origin is None:
            return None
        noise, outputs, opening = self.noise, self.account.outputs, self.opening
        # A few samples may agree by chance, and a model of many knows x0 better.
        f0, error = origin.f, max(origin.error, FEW_SAMPLES * noise.sigma)
        if self.modelled_origin[1] < FEW_SAMPLES:
            f0, error = self.modelled_origin[0], self.modelled_origin[1] * noise.sigma
        gain, error = found.gain_over(PointEstimate(origin.x, f0, error, *origin[3:]))
        # The search chose its point on these samples, so their estimate leans low.
        gain -= found.error * math.sqrt(n) / 2
        # Under heavy noise a model knows the gain better than the few samples at x0 do.
        if isinstance(holder := self._source, FullModel) and holder.gain[1] < error:
            gain, error = holder.gain
            gain -= error * max(math.sqrt(n), SIGNIFICANT)
        f, stderr, sigma = unit * found.f, unit * found.error, unit * noise.sigma
        verdict = Verdict(
            f,
            stderr,
            sigma,
            unit * gain,
            unit * error,
            saw_noise=noise.seen,
            repeats=min(noise.errors.size, FEW_REPEATS),
            calibrated=self.opens,
            rival=self._rival(found),
            fallback=self._fallback(origin),
            jump=unit * noise.jump,
            seeds=None if self.account.seeds is None else self.account.seeds.distinct,
            suspect=None if noise.seen else self._suspect(),
        )
        if opening is not None:
            doubted = opening.doubted[(opening.doubted >= 0) & noise.seen]
            verdict = verdict._replace(repeats=len(opening.samples.values) / 2, doubted=doubted)
        return verdict if outputs is None else outputs.added_to(verdict, found, origin)

    def _rival(self, found: PointEstimate) -> Sample | None:
        """The best sample, in the user's units."""
        best, outputs = self.account.best, self.account.outputs
        if self.opening is not None and best is not None and not self.opens:
            # Near a limit few samples are surely safe, where the global model could tell.
            earlier = self.opening.found
            is_better = earlier.gain_over(best)[0] > 0 and not earlier.violation
            best = earlier if is_better and outputs is not None else best
        if best is None or best is found or best.f >= BAD or (best.x == found.x).all():
            return None
        vector = best.outputs[0] if outputs is None else best.outputs[0] * outputs.units
        return Sample(best.x, self.account.unit * best.f, vector, not best.violation)

    def _fallback(self, origin: PointEstimate) -> Sample | None:
        """The best sample that is far inside the limits and below x0, in the user's units."""
        outputs, samples = self.account.outputs, self._samples
        if outputs is None or not outputs.goal.limited or samples is None:
            return None
        margins = CONTRADICTION * outputs.noise.sigmas[: outputs.goal.limited]
        is_inside = (outputs.goal.excess(samples.outputs, margins) <= 0).all(axis=1)
        is_lower = origin.violation or samples.values < origin.f - SIGNIFICANT * self.noise.sigma
        values = np.where(is_inside & is_lower & (samples.times >= 0), samples.values, BAD)
        if values.min(initial=BAD) >= BAD:
            return None
        row = values.argmin()
        value, vector = self.account.unit * values[row], samples.outputs[row] * outputs.units
        return Sample(samples.points[row], float(value), vector, True)

    def _suspect(self) -> Sample | None:
        """The unrepeated sample that has surprised the model most, in the user's units."""
        source, unit = self._source, self.account.unit
        if isinstance(source, FullModel) and (repeat := source.search.repeat).suspect is not None:
            return Sample(repeat.suspect, unit * repeat.suspect_value)
        if isinstance(source, Opening) and source.suspect.size:
            samples = source.samples.rows(source.suspect)
            return Sample(samples.points[0], unit * samples.values[0])
        return None

    def vectors(self) -> tuple[Array, Array]:
        """The samples in use and those that wait, in the user's units."""
        parts = [] if self.known is None else [(self.known.points, self.known.values)]
        if (own := self._samples) is not None:
            own, outputs = own.rows(own.values < BAD), self.account.outputs
            values = own.values * self.account.unit
            vectors = outputs.joined(values, own.outputs) if outputs else values[:, None]
            parts.insert(0, (own.points, vectors))
        if not parts:
            return np.empty((0, self.box.x0.size)), np.empty((0, 0))
        return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])
