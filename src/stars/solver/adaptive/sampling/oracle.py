"""The algorithm's one way to the objective. It keeps count, fills batches and assigns seeds."""

import math
from typing import Any, NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive.domain import Domain
from stars.solver.adaptive.goal import Goal
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.adaptive.sampling.front import Front
from stars.solver.adaptive.sampling.noise import Levels
from stars.solver.adaptive.sampling.outputs import ScaledOutputs, good_means
from stars.solver.adaptive.sampling.samples import BAD, PointEstimate, Samples
from stars.solver.adaptive.sampling.seeds import CommonSeeds, Sharing, interactions
from stars.solver.protocol import Request, Sampling

NEW_SEEDS, PLAIN = Sharing(), Goal()


class BudgetExhausted(Exception):
    """The budget cannot pay for the next samples."""


class SamplerState(NamedTuple):
    """What the oracle keeps from one iteration to the next."""

    # None where the objective takes no seed.
    seeds: CommonSeeds | None
    spent: int = 0
    left: int = 0
    # Values are divided by this power of two, so that their squares neither overflow nor vanish.
    unit: float = 0.0
    # The lowest value so far, and the samples of each point in the last request.
    best: PointEstimate | None = None
    replicates: int = 1
    levels: Levels = Levels()
    # The first value at x0.
    f0: float = 0.0
    # None for a plain number, and before the first good sample.
    outputs: ScaledOutputs | None = None
    # Once a noisy output's level matters, `seeds` gives way to new ones, from this number on.
    next_seed: int | None = None
    # The keys of all integers that were sampled.
    visited: Array = np.empty(0, int)
    # None without limits.
    front: Front | None = None


class Oracle:
    """Serves one iteration. Values come in the sampler's unit, with BAD for NaN and infinity."""

    def __init__(
        self,
        sampler_state: SamplerState,
        options: AdaptiveOptions,
        rng: np.random.Generator,
        domain: Domain,
        goal: Goal = PLAIN,
    ) -> None:
        self.sampler_state, self.options, self.rng = sampler_state, options, rng
        self.domain, self._goal = domain, goal
        # Of the last request: the outputs (points, replicates, m), and each point's first seed.
        self._vectors: Array | None = None
        self._seeds: Array | None = None

    @property
    def goal(self) -> Goal:
        """In the outputs' units."""
        return self._goal if self.sampler_state.outputs is None else self.sampler_state.outputs.goal

    @property
    def sigmas(self) -> Array:
        """The noise of each limited output and residual."""
        outputs = self.sampler_state.outputs
        return np.empty(0) if outputs is None else outputs.noise.sigmas

    @property
    def has_spikes(self) -> Array:
        """For each limited output."""
        outputs = self.sampler_state.outputs
        return np.full(self.goal.limited, outputs is not None and outputs.noise.has_spikes)

    @property
    def may_test_outputs(self) -> bool:
        """Whether it is time for another repeat of a sample whose outputs are surprising."""
        outputs = self.sampler_state.outputs
        return outputs is not None and outputs.spent >= outputs.next_check

    @property
    def noisy_limits(self) -> int:
        """How many limited outputs are noisy. One that also has spikes counts twice."""
        if (outputs := self.sampler_state.outputs) is None:
            return 0
        noisy = np.count_nonzero(self.sigmas[: self.goal.limited])
        return int(noisy + np.count_nonzero(outputs.noise.has_spikes))

    @property
    def outputs(self) -> Array:
        """The means (points, m) in the last request, or NaN where all samples were bad."""
        assert self._vectors is not None
        return good_means(self._vectors)

    def record(
        self,
        points: Array,
        values: Array,
        count: int = 1,
        time: int = 0,
        outlier_variances: Array | None = None,
        seed: int = 0,
    ) -> Samples:
        """The last request's samples with these values, and with their outputs."""
        seeds = seed if self._seeds is None else self._seeds
        outputs = None if self._vectors is None else self.outputs
        return Samples.of(points, values, count, time, outlier_variances, seeds, outputs)

    def allowed(self, points: Array, x: Array, lengths: Array) -> Array:
        return self.domain.allowed(points, x, lengths)

    def compare(self, earlier: Array, again: Array) -> None:
        """Learn the outputs' noise from two samples of one point, which came apart."""
        if self.sampler_state.outputs is not None and np.isfinite([earlier, again]).all():
            self.sampler_state = self.sampler_state._replace(
                outputs=self.sampler_state.outputs.compared(earlier, again)
            )

    def note_repeat(self, x: Array, value: float, outputs: Array, sigma: float) -> None:
        """The best sample gives way to its repeat, which was not chosen for being low."""
        best = self.sampler_state.best
        is_noisy = sigma or self.sigmas.any()
        if best is None or not is_noisy or value >= BAD or not np.array_equal(best.x, x):
            return
        violation = float(self.goal.unsafety(outputs, self.sigmas)) if self.goal.limited else 0.0
        again = PointEstimate(x, value, sigma or 1 / BAD, np.outer([1, 0], outputs), violation)
        self.sampler_state = self.sampler_state._replace(best=again)

    def note_misses(self, misses: Array) -> None:
        """Learn the rate of the limited outputs' spikes from how far samples miss their models."""
        outputs, good = self.sampler_state.outputs, np.isfinite(misses).all(axis=1)
        if outputs is not None and good.any():
            noise = outputs.noise.after_misses(misses[good])
            self.sampler_state = self.sampler_state._replace(outputs=outputs._replace(noise=noise))

    def scaled(self, points: Array, vectors: Array) -> Samples:
        """Samples from elsewhere, in the sampler's units. Each had a seed of its own."""
        sampler_state, outputs = self.sampler_state, None
        values, seeds = vectors[:, -1], -1 - np.arange(len(points))
        if sampler_state.outputs is not None:
            values, outputs = sampler_state.outputs.split(vectors)
        values = (values / (sampler_state.unit or 1.0)).clip(-BAD, BAD)
        apart = sampler_state.next_seed is not None
        return Samples.of(points, values, seed=seeds * apart, outputs=outputs)

    def stop_sharing_seeds(self) -> None:
        """Stop sharing seeds. The mean of a limited output or a residual takes many of them."""
        assert self.sampler_state.seeds is not None
        self.sampler_state = self.sampler_state._replace(
            seeds=None, next_seed=self.sampler_state.seeds.used
        )

    @property
    def seeded(self) -> bool:
        """Whether the methods choose which samples share a seed."""
        return self.sampler_state.seeds is not None and not self.sampler_state.seeds.fixed

    @property
    def fixed_seeds(self) -> int:
        return 0 if self.sampler_state.seeds is None else self.sampler_state.seeds.fixed

    def fix_seeds(self, count: int) -> None:
        self._change_seeds(fixed=count and max(count, self.options.samples))

    def set_level(self, offsets: Array) -> None:
        """From the offsets of fresh seeds."""
        if offsets.size > 1:
            assert self.sampler_state.seeds is not None
            jump = max(self.sampler_state.seeds.jump, float(np.ptp(offsets)))
            variance = float(offsets.var(ddof=1)) if np.ptp(offsets) else 0.0
            self._change_seeds(recent_offsets=offsets, offset_variance=variance, jump=jump)

    def _change_seeds(self, **changes: Any) -> None:
        assert self.sampler_state.seeds is not None
        self.sampler_state = self.sampler_state._replace(
            seeds=self.sampler_state.seeds._replace(**changes)
        )

    @property
    def cost(self) -> int:
        """The evaluations behind one value."""
        return self.fixed_seeds or self.options.samples

    @property
    def spent(self) -> int:
        """The evaluations so far, in units of `options.samples`."""
        return self.sampler_state.spent // self.options.samples

    @property
    def remaining(self) -> int:
        """How many more values it can afford."""
        return self.sampler_state.left // self.cost

    def whole_batches(self, points: int, replicates: int = 1) -> int:
        """The fewest points, from so many, whose samples fill whole batches."""
        size = self.options.batch_size
        multiple = size // math.gcd(size, max(replicates, self.cost))
        return -(-points // multiple) * multiple

    def over_seeds(self, estimate: PointEstimate) -> PointEstimate:
        """An estimate of f itself, from one of values whose seeds' offsets were taken out."""
        if self.sampler_state.seeds is None:
            return estimate
        level, error = self.sampler_state.seeds.level
        return estimate._replace(f=estimate.f + level, error=math.hypot(estimate.error, error))

    def interactions(self, values: Array) -> Array:
        """The errors that the last request's seeds show, beyond the rounding of their offsets."""
        assert self.sampler_state.seeds is not None
        errors = interactions(values)
        return np.where(np.abs(errors) > self.sampler_state.seeds.rounding(values), errors, 0.0)

    def go_back_to(self, seeds: CommonSeeds | None) -> None:
        """Keep the seeds that were in use earlier, so that values compare with those of then."""
        if seeds is not None and self.sampler_state.seeds is not None:
            now = self.sampler_state.seeds
            seeds = seeds._replace(used=now.used, distinct=now.distinct, jump=now.jump)
            self.sampler_state = self.sampler_state._replace(seeds=seeds)

    def sample(
        self,
        points: Array,
        replicates: int = 1,
        sharing: Sharing = NEW_SEEDS,
        on_axes: bool = False,
    ) -> Sampling[Array]:
        """Values (points, replicates), with as many replicates as options and batches call for."""
        options = self.options
        affordable = self.sampler_state.left // len(points)
        fixed = self.fixed_seeds if sharing.groups is None else 0
        if options.max_samples:
            # Only a second seed shows the noise.
            replicates = min(replicates, options.max_samples + self.seeded)
        replicates = max(
            replicates, options.samples, min(options.batch_size // len(points), affordable)
        )
        if fixed:
            replicates, sharing = fixed, Sharing(keep=fixed)
        # Should the arithmetic ever overflow, the run ends with its incumbent.
        if replicates > affordable or not np.isfinite(points).all():
            raise BudgetExhausted
        seeds, numbers = self._assigned(len(points), replicates, sharing)
        visited = self.sampler_state.visited.size
        values = yield from self._in_whole_batches(Request(points, replicates, False, numbers))
        # Along the axes a symmetric function repeats its values too, and so does a lattice's point.
        repeats = on_axes or (self.domain.is_lattice and self.sampler_state.visited.size == visited)
        levels = self.sampler_state.levels if repeats else self.sampler_state.levels.after(values)
        if seeds is not None and numbers is not None and sharing.groups is None:
            seeds, values = seeds.without_offsets(values, numbers[0], sharing)
        self.sampler_state = self.sampler_state._replace(
            seeds=seeds, replicates=replicates, levels=levels
        )
        return _mean_of_good(values) if fixed else values

    def sample_x0(self, points: Array, replicates: int) -> Sampling[Array]:
        """The first request: x0 is its first point, and the budget may be short."""
        seeds, numbers = self._assigned(len(points), replicates, NEW_SEEDS)
        values = yield from self._ask(Request(points, replicates, True, numbers))
        if seeds is not None and numbers is not None:
            seeds, values = seeds.without_offsets(values, numbers[0], NEW_SEEDS)
        self.sampler_state = self.sampler_state._replace(
            seeds=seeds, replicates=replicates, f0=float(np.median(values[0]))
        )
        return values

    def _assigned(
        self, points: int, replicates: int, sharing: Sharing
    ) -> tuple[CommonSeeds | None, Array | None]:
        """The seed of each sample, if the objective takes any."""
        seeds, first = self.sampler_state.seeds, self.sampler_state.next_seed
        if first is None:
            return (None, None) if seeds is None else seeds.assigned(points, replicates, sharing)
        groups = sharing.groups if sharing.groups is not None else sharing.together
        apart = Sharing(groups=np.arange(points) if groups is None else groups[:points])
        seeds, numbers = CommonSeeds(first).assigned(points, replicates, apart)
        self.sampler_state, self._seeds = (
            self.sampler_state._replace(next_seed=seeds.used),
            numbers[:, 0],
        )
        return None, numbers

    def _in_whole_batches(self, request: Request) -> Sampling[Array]:
        """Workers that would be idle repeat the last samples, and each pair is averaged."""
        points, replicates, _, numbers = request
        count = len(points) * replicates
        spare = min(-count % self.options.batch_size, self.sampler_state.left - count, count)
        if not spare:
            return (yield from self._ask(request))
        rows = np.r_[:count, count - spare : count]
        numbers = None if numbers is None else numbers.reshape(-1, 1)[rows]
        raw = yield from self._ask(Request(points[rows // replicates], 1, False, numbers))
        if self._vectors is not None:
            self._vectors = self._vectors[:count].reshape(len(points), replicates, -1)
        values, again = np.split(raw[:, 0], [count])
        first = values[-spare:]
        both = np.maximum(first, again) < BAD
        values[-spare:] = np.where(both, (first + again) / 2, np.minimum(first, again))
        return values.reshape(-1, replicates)

    def _ask(self, request: Request) -> Sampling[Array]:
        raw = yield request
        if self._goal.needs_levels:
            raw = self._with_outputs(request, raw)
        if self.domain.has_integers:
            visited = np.union1d(self.sampler_state.visited, self.domain.keys(request.points))
            self.sampler_state = self.sampler_state._replace(visited=visited)
        sampler_state, unit, best = (
            self.sampler_state,
            self.sampler_state.unit,
            self.sampler_state.best,
        )
        if not unit and (sizes := np.abs(raw[np.isfinite(raw) & (raw != 0)])).size:
            unit = 2.0 ** math.floor(math.log2(sizes.min()))
        values = raw / (unit or 1.0)
        values = np.where(np.abs(values) < BAD, values, BAD)
        row, column = divmod(int(values.argmin()), values.shape[1])
        if sampler_state.outputs is not None:
            best = self._best(request.points, values)
        elif best is None or values[row, column] < best.f:
            best = PointEstimate(request.points[row].copy(), float(values[row, column]), 0.0)
        self.sampler_state = sampler_state._replace(
            spent=sampler_state.spent + raw.size,
            left=sampler_state.left - raw.size,
            unit=unit,
            best=best,
            front=self._front(request.points, values),
        )
        return values

    def _front(self, points: Array, values: Array) -> Front | None:
        front = self.sampler_state.front
        if self._vectors is None or not self.goal.limited:
            return front
        front = front or Front.empty(points.shape[1], self._vectors.shape[2])
        return front.after(points, values, self._vectors, self.goal, self.sigmas)

    def _with_outputs(self, request: Request, vectors: Array) -> Array:
        """Keep the outputs and learn their noise. Gives the objective."""
        good = np.isfinite(vectors).all(axis=2)
        if (outputs := self.sampler_state.outputs) is None and not good.any():
            return np.full(good.shape, np.nan)
        outputs = outputs or ScaledOutputs.of(self._goal, vectors[good][0])
        outputs = outputs.after(request, vectors, discrete=not self.domain.is_lattice)
        unit = float(outputs.units[-1] ** 2) if self._goal.squares else self.sampler_state.unit
        self.sampler_state = self.sampler_state._replace(outputs=outputs, unit=unit)
        values, self._vectors = outputs.split(vectors)
        return values

    def _best(self, points: Array, values: Array) -> PointEstimate | None:
        assert self._vectors is not None
        vectors, best = self._vectors.reshape(values.size, -1), self.sampler_state.best
        if self.goal.squares:
            # The noise's part stays in, since its estimate changes from one request to the next.
            values = np.where(values < BAD, self.goal.objective(self._vectors), BAD)
        # A sample counts as feasible only by more than the noise, as that is known now.
        row = self.goal.best(values.ravel(), vectors, self.sigmas)
        if best is not None and self.goal.limited:
            best = best._replace(violation=float(self.goal.unsafety(best.outputs[0], self.sigmas)))
        x, outputs = points[row // values.shape[1]].copy(), np.outer([1, 0], vectors[row])
        violation = float(self.goal.unsafety(vectors[row], self.sigmas))
        new = PointEstimate(x, float(values.flat[row]), 0.0, outputs, violation)
        if new.f >= BAD:
            return best
        return new if best is None or best.f >= BAD or new.gain_over(best)[0] > 0 else best


def _mean_of_good(values: Array) -> Array:
    """A seed on which the simulator fails now and then is left out of that point's mean."""
    good = (values < BAD).sum(axis=1, keepdims=True)
    means = np.where(values < BAD, values, 0).sum(axis=1, keepdims=True) / np.maximum(good, 1)
    return np.where(2 * good > values.shape[1], means, BAD)
