"""Method D's loop. Steps and equations are numbered as in docs/method.md."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.adaptive.restarts import MOST_FRUITLESS, REACHES, TIE
from stars.solver.adaptive.sampling.noise import SIGNIFICANT
from stars.solver.adaptive.sampling.samples import BAD, Samples
from stars.solver.outputs import design
from stars.solver.outputs.domain import Domain
from stars.solver.outputs.extent import Extent
from stars.solver.outputs.goal import Goal
from stars.solver.outputs.models import Shared
from stars.solver.outputs.noise import Repeats
from stars.solver.outputs.record import Point, Record, Sampler, Setting
from stars.solver.outputs.region import Ellipsoid
from stars.solver.outputs.search import Descent
from stars.solver.protocol import Sampling, Verdict

# Up to this many variables the models span them all. Beyond, they span a random block of so many,
# which lasts for so many samples in each of its variables.
FULL_MODELS, BLOCK, BLOCK_LIFE = 200, 64, 6
# A search keeps so many samples for each term of a quadratic, and some more, up to a limit.
SAMPLES_PER_TERM, SPARE_SAMPLES, MOST_SAMPLES = 4, 30, 360
# Random points among which a restart seeks a new one.
RESTART_CANDIDATES = 50
# The run ends after so many steps in a row that lead to no new point.
IDLE_STEPS = 100


@dataclass
class State:
    box: Box
    spent: int = 0
    left: int = 0
    replicates: int = 1
    record: Record | None = None
    search: Descent | None = None
    # Under noise, the point to return.
    incumbent: Point | None = None
    known: Samples | None = None
    # The best sample when the last restart began, and how many in a row have not beaten theirs.
    before_restart: Point | None = None
    fruitless: int = 0
    event: str = ""


class OutputsAlgorithm:
    """Its requests are answered with a vector for each sample, (k, samples, m), as in `Goal`."""

    revision: ClassVar[int] = 1
    parts: ClassVar[tuple[type, ...]] = (
        Box,
        Extent,
        Point,
        Record,
        Repeats,
        Samples,
        Descent,
        Shared,
    )

    def __init__(
        self,
        x0: Array,
        options: AdaptiveOptions,
        rng: np.random.Generator,
        goal: Goal,
        domain: Domain,
        seeded: bool = False,
        units: Array | None = None,
    ) -> None:
        self.rng, self.units = rng, np.ones(x0.size) if units is None else units
        p = options.dimension(x0.size)
        p = BLOCK if p > FULL_MODELS and options.subspace_dim is None else p
        if p <= domain.equal.sum() < x0.size:
            raise StarsError(f"subspace_dim must exceed the {domain.equal.sum()} equalities.")
        capacity = SAMPLES_PER_TERM * math.comb(p + 2, 2) + SPARE_SAMPLES
        capacity = max(min(capacity, MOST_SAMPLES), min(8 * p, 2 * p + MOST_SAMPLES))
        self.setting = Setting(goal, domain, options, seeded, p, capacity)
        box = Box.of(x0, domain.bounds, options.initial_radius, many=False)
        if options.fd_step != "auto":
            box = box._replace(first=box.first * options.fd_step / np.sqrt(np.mean(box.first**2)))
        self.state = State(box._replace(first=np.maximum(box.first, domain.units(x0))))

    def draw(self, budget_left: int) -> None:
        self.state.left = max(budget_left, 0)

    def iterate(self) -> Sampling[None]:
        """Constraints are called before the request only, so their errors lose nothing."""
        state, search, setting = self.state, self.state.search, self.setting
        sampler, state.event = Sampler(setting, state.spent, state.left, self.rng), ""
        if state.record is None:
            yield from self._sample_x0(sampler)  # Step D1
        elif search is None or state.known is not None:
            yield from self._begin(sampler)  # Step D2
        elif sampler.room and (row := state.record.doubtful()) is not None:
            yield from self._repeat(row, sampler)  # Step D3
        elif search.converged(state.record, state.box, setting):
            yield from self._restart(sampler)  # Step D6
        elif setting.dimension < self.point.size and self._block_is_spent(search):
            yield from self._search_from(search.centre, search.extent.lengths, sampler)  # Step D5
        else:
            yield from self._descend(search, sampler)  # Step D4
        state.spent, state.replicates = sampler.spent, sampler.replicates

    def _sample_x0(self, sampler: Sampler) -> Sampling[None]:
        """Twice, or a whole batch of times."""
        if not sampler.left:
            return
        state, setting, x0 = self.state, self.setting, self.state.box.x0
        count = sampler.whole_batches(1 if setting.options.samples > 1 else 2)
        new, raw = yield from sampler.sample(np.tile(x0, (count, 1)))
        if not (good := ~np.isnan(new.values[:, 0])).any():
            return
        values = new.values[good]
        repeats = Repeats.none(values[0]).after(new.points, raw)
        sigmas = repeats.sigmas(values, setting.goal, True)
        errors = sigmas / math.sqrt(new.counts[good].sum())
        origin = Point(x0, values[0] + (values - values[0]).mean(axis=0), errors)
        visited = setting.domain.keys(x0[None])
        state.record = Record(
            new, repeats, sigmas, origin, origin._replace(errors=0 * errors), visited
        )
        state.incumbent, state.event = origin, "start"

    def _begin(self, sampler: Sampler) -> Sampling[None]:
        """From the centre, or from a known point that is better and inside the domain."""
        state, record, setting, known = self.state, self._record, self.setting, self.state.known
        centre = record.origin if state.search is None else state.search.centre
        lengths = state.box.first if state.search is None else state.search.extent.lengths
        start: Point | Array = centre
        if known is not None and known.values.shape[1] == centre.values.size:
            inside = known.rows(np.array([*map(setting.domain.holds, known.points)], bool))
            row = setting.goal.best(np.vstack([centre.values, inside.values]), centre.values)
            start = inside.points[row - 1] if row else centre
            x = inside.points[row - 1] if row else centre.x
            order = np.argsort(-np.linalg.norm((known.points - x) / lengths, axis=1))
            samples = known.rows(order[-setting.capacity // 2 :]).joined(record.samples)
            state.record = record._replace(samples=samples)
        state.known = None
        yield from self._search_from(start, lengths, sampler)

    def _search_from(
        self, start: Point | Array, lengths: Array, sampler: Sampler
    ) -> Sampling[None]:
        """Probe each variable of a new block. A bare point is sampled too."""
        state, setting, record = self.state, self.setting, self._record
        domain, x = setting.domain, start.x if isinstance(start, Point) else start
        block = np.sort(self.rng.permutation(x.size)[: setting.dimension])
        extents = np.maximum(lengths, domain.units(x))[block]
        region = Ellipsoid(domain, x, block, extents, np.ones(block.size, bool))
        if block.size < x.size:
            others = np.delete(record.samples.points != x, block, axis=1).any(axis=1)
            record = record._replace(samples=record.samples.rows(~others))
        points = np.tile(x, (not isinstance(start, Point), 1))
        if state.search is not None or not _surrounded(region, record.samples):
            exact = domain.is_lattice and not self._sigmas.any()
            visited, both = record.visited[: None if exact else 0], not setting.goal.squares
            points = np.vstack([points, design.first_probes(region, both, visited, sampler)])
        if not sampler.room:
            return
        if len(points):
            new, raw = yield from sampler.sample(points, np.zeros(len(points), int))
            state.record = record.after(new, raw, setting)
            if not isinstance(start, Point):
                bad = np.isnan(new.values[0, 0])
                start = self._incumbent if bad else Point(x, new.values[0], self._sigmas)
        assert isinstance(start, Point)
        safe = state.search and state.search.safe
        state.search = search = Descent(start, Extent(lengths, block), sampler.spent, safe=safe)
        if not len(points):
            yield from self._descend(search, sampler)

    def _repeat(self, row: int, sampler: Sampler) -> Sampling[None]:
        """Sample a point again, to see whether its outputs are exact."""
        x, earlier = self._record.samples.points[row], self._record.samples.values[row]
        new, raw = yield from sampler.sample(np.tile(x, (sampler.whole_batches(1), 1)))
        raw = np.concatenate([np.broadcast_to(earlier, raw[:1].shape), raw])
        before, self.state.record = self._record, self._record.after(new, raw, self.setting)
        if self.state.search and (before.repeats.noisy != self._record.repeats.noisy).any():
            # What seemed safe may have been luck.
            self.state.search = self.state.search._replace(safe=None)

    def _descend(self, search: Descent, sampler: Sampler) -> Sampling[None]:
        state, setting = self.state, self.setting
        # Without noise, the models may lead to no new point until the region has shrunk.
        for _ in range(IDLE_STEPS):
            plan = search.planned(self._record, setting, self.rng)
            state.incumbent = plan.incumbent(last=not sampler.room)
            if not sampler.room:
                return
            if len((batch := search.batch(plan, self._record, sampler)).points):
                break
            nothing = self._record.samples.rows(np.empty(0, int))
            state.search = search = search.after(plan, nothing, state.box, setting)
            if search.converged(self._record, state.box, setting):
                yield from self._restart(sampler)
                return
        else:
            state.fruitless = MOST_FRUITLESS
            return
        new, raw = yield from sampler.sample(*batch)
        state.record = self._record.after(new, raw, setting)
        state.search = search.after(plan, new, state.box, setting)
        state.incumbent = state.search.centre

    def _restart(self, sampler: Sampler) -> Sampling[None]:
        """From a random point. A run ends after some in a row that found nothing."""
        state, record, goal, domain = self.state, self._record, *self.setting[:2]
        best, last, box = record.best, state.before_restart or record.origin, state.box
        f0, f, before = goal.objective(np.array([record.origin.values, best.values, last.values]))
        newly_feasible = goal.missed(*last[1:]).any() and not goal.missed(*best[1:]).any()
        gained = newly_feasible or before - f > TIE * abs(f0 - f)
        state.fruitless, state.before_restart = 0 if gained else state.fruitless + 1, best
        lengths = np.minimum(REACHES[state.fruitless % len(REACHES)] * box.first, 2 * box.widths)
        for _ in range(RESTART_CANDIDATES if state.fruitless < MOST_FRUITLESS else 0):
            offset = lengths / 2 * self.rng.standard_normal(lengths.size)
            [x] = domain.nearest((best.x + offset)[None], lengths)
            seen = domain.is_lattice and domain.keys(x[None])[0] in record.visited
            if not (seen or np.isnan(x).any() or np.allclose(x, best.x, 0, 1e-9 * lengths)):
                state.event = "restart"
                yield from self._search_from(x, box.first, sampler)
                return
        state.fruitless = MOST_FRUITLESS

    def _block_is_spent(self, search: Descent) -> bool:
        life = BLOCK_LIFE * (self.setting.dimension + 2) * self.setting.options.samples
        return self.state.spent - search.began > max(life, search.began // 20)

    @property
    def _record(self) -> Record:
        assert self.state.record is not None
        return self.state.record

    @property
    def _sigmas(self) -> Array:
        return self._record.sigmas

    @property
    def _incumbent(self) -> Point:
        """Without noise, the best sample. With it, never a point that breaks a limit needlessly."""
        incumbent, safe = self.state.incumbent, self.state.search and self.state.search.safe
        if incumbent is None or not self._sigmas.any():
            return self._record.best
        return safe if safe and self.setting.goal.missed(*incumbent[1:]).any() else incumbent

    @property
    def point(self) -> Array:
        return self.state.box.x0 if self.state.record is None else self._incumbent.x

    @property
    def converged(self) -> bool:
        if self.state.record is None:
            return False
        unbounded = self.setting.goal.objective(self._incumbent.values) < -math.sqrt(BAD)
        return bool(unbounded) or self.state.fruitless >= MOST_FRUITLESS

    def verdict(self) -> Verdict | None:
        if self.state.record is None:
            return None
        goal, found, origin = self.setting.goal, self._incumbent, self._record.origin
        (f, error), (f0, error0) = (
            (float(goal.objective(values)), goal.objective_error(values, errors))
            for _, values, errors in (found, origin)
        )
        sigmas = self._sigmas
        # The search chose its point on these samples, so their estimate leans low.
        gain, noise = f0 - f - error, goal.objective_error(found.values, sigmas)
        repeats = self._record.repeats
        outputs = np.array([found.values, found.errors * repeats.noisy, sigmas * repeats.noisy])
        exact = bool(repeats.exact[goal.limited :].any())
        # Two samples say little of the noise, so that at the answer counts too.
        margins = SIGNIFICANT * np.maximum(origin.errors, outputs[2])[: goal.limited]
        safe_start = (goal.excess(origin.values, margins) <= 0).all()
        return Verdict(
            f, error, noise, gain, math.hypot(error, error0), outputs, bool(safe_start), exact
        )

    def summary(self, move: Array) -> dict[str, Any]:
        state, verdict = self.state, self.verdict()
        lengths = state.box.first if state.search is None else state.search.extent.lengths
        radius = math.sqrt(np.mean((lengths * self.units) ** 2))
        return {
            "radius": radius,
            "step": math.sqrt(np.sum((move * self.units) ** 2)),
            "subspace_dim": self.setting.dimension,
            "samples": state.replicates,
            "fd_step": radius,
            "noise": 0.0 if verdict is None else verdict.noise,
            "event": state.event,
        }

    def samples(self) -> tuple[Array, Array]:
        state = self.state
        kept = state.known or (state.record and state.record.samples)
        return kept[:2] if kept else (np.empty((0, self.units.size)), np.empty((0, 0)))

    def learn(self, points: Array, values: Array) -> None:
        known = Samples.of(points, values)._replace(seeds=-2 - np.arange(len(points)))
        self.state.known = known if self.state.known is None else self.state.known.joined(known)

    def reopen(self) -> None:
        self.state.fruitless = 0


def _surrounded(region: Ellipsoid, samples: Samples) -> bool:
    """Whether the samples spare the first probes."""
    z = region.coordinates(samples.points)
    return len(z) > 2 * z.shape[1] + 2 and np.linalg.matrix_rank(z) == z.shape[1]
