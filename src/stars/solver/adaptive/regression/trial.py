"""The trial point: the free step (12), or else (13), backed off from the limits and made whole."""

from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.regression import hidden_constraints
from stars.solver.adaptive.regression.merit import Merit, OutputsMerit
from stars.solver.adaptive.regression.model import Model
from stars.solver.adaptive.regression.region import Neighbourhood
from stars.solver.adaptive.regression.step import Limits, Step, best_step
from stars.solver.adaptive.regression.subproblem import Subproblem
from stars.solver.adaptive.sampling.oracle import Oracle


class TrialStep(NamedTuple):
    here: Neighbourhood
    merit: Merit
    box: Box
    # The samples' coordinates and which of them are bad, if the bad ones may show a hidden
    # constraint.
    hidden: tuple[Array, Array] | None
    high_snr: bool
    reach: float
    oracle: Oracle

    def best(self, outputs: Array, new_integers: bool) -> tuple[Step, Array | None]:
        """The step, and its point unless it is free. It settles the merit, for these outputs."""
        here, merit, point = self.here, self.merit, None
        if here.domain.has_integers and here.is_integer.any():
            point = self._best_in_integers()
            point = self._with_new_integers(point) if new_integers else point
        elif not isinstance(merit.model, Model):
            point = self._solved(0 * here.x, here.moving)
        else:
            step = best_step(merit.model, self.high_snr, self._limits(self.fraction))
            if here.domain.constraints or isinstance(merit, OutputsMerit):
                free = self.box.pulled_in(here.points(step.z[None]), here.x, self.fraction)
                free = np.where(here.moving, free, here.x)
                if not here.domain.holds(free)[0] or self._violation(free):
                    point = self._solved(0 * here.x, here.moving)
        if point is not None:
            z = here.coordinates(point)
            [increase], [deviation] = merit.model.predict(z[None])
            step = Step(z, float(np.sqrt(z @ z)), -float(increase), float(deviation))
        if isinstance(merit, OutputsMerit):
            step = merit.settled(step, outputs, self._margins(0 * step.z[None])[0])
        return step, point

    @property
    def fraction(self) -> float:
        """How much of the way to a bound a free step may go."""
        return tuning.HIGH_SNR_TO_BOUND if self.high_snr else tuning.NOISY_TO_BOUND

    def _limits(self, fraction: float | Array) -> Limits | None:
        here = self.here
        limits = self.box.limits(here.x, here.region, fraction)
        if here.free is not None and not here.free.all():
            held = Limits(np.eye(here.x.size)[~here.free], *np.zeros((2, np.sum(~here.free))))
            kept = limits and Limits(*(part[here.free] for part in limits))
            limits = held.joined(kept)
        return (
            limits
            if self.hidden is None
            else hidden_constraints.with_hidden_constraint(limits, *self.hidden)
        )

    def _margins(self, z: Array) -> Array:
        """(15) at these points (k, limits)."""
        merit, outputs = self.merit, self.oracle.sampler_state.outputs
        if not isinstance(merit, OutputsMerit) or outputs is None or not merit.goal.limited:
            return np.empty((len(z), 0))
        limited, noise = merit.goal.limited, outputs.noise
        errors, sigmas = merit.models.errors(z)[:, :limited], merit.models.sigmas[:limited]
        of_noise = np.minimum(errors, sigmas)
        rest = tuning.MISFIT_BACK_OFF * (errors - of_noise) + tuning.LEAST_BACK_OFF * merit.sizes
        clearance = -tuning.RESTING_BACK_OFF * merit.goal.excess(noise.rest)
        is_floor = noise.resting & ~np.array(noise.wanders)
        most = np.where(is_floor[:limited] & (clearance >= 0), clearance, np.inf)
        return np.minimum(
            tuning.BACK_OFF * of_noise + (not self.here.is_integer.any()) * rest, most
        )

    def _violation(self, points: Array) -> Array | float:
        if not isinstance(merit := self.merit, OutputsMerit) or not merit.goal.limited:
            return 0.0
        z = self.here.coordinates(points)
        return merit.size * merit.violation(merit.models.means(z), self._margins(z))

    def _merits(self, points: Array) -> Array:
        increases = self.merit.model.predict(self.here.coordinates(points))[0]
        return increases + tuning.VIOLATION_PENALTY * self._violation(points)

    def _solved(self, start: Array, free: Array) -> Array:
        """The margins depend on the point, so it is sought again with its own."""
        here, merit = self.here, self.merit
        # Under noise it keeps off the bounds, where a singularity would swamp a fit.
        noisy = merit.sigma or self.oracle.sigmas.any()
        limits = self._limits(
            np.where(here.domain.is_integer | (not noisy), 1, tuning.SAMPLE_TO_BOUND)
        )
        # The limits come first, so a slope that is mostly noise would take whole steps at any cost.
        reach = self.reach if self.oracle.goal.limited else 1.0
        problem = Subproblem(here, merit, limits, tuning.LONGEST_STEP if self.high_snr else reach)
        z = problem.solve(start, free, (margins := self._margins(start[None])[0]))
        if margins.size and isinstance(merit, OutputsMerit):
            again, values = self._margins(z[None])[0], merit.models.means(z[None])[0]
            active = merit.goal.excess(values, np.maximum(again, margins)) > 0
            if (active & (np.abs(again - margins) > margins / 10)).any():
                z = problem.solve(z, free, again)
        return here.allowed(here.points(z[None]), free)[0]

    def _best_in_integers(self) -> Array:
        """Rounded, and then improved on the models."""
        here = self.here
        point = self._with_best_rest(self._solved(0 * here.x, here.moving))
        point = min(point, here.x, key=lambda one: self._merits(one[None])[0])
        for _ in range(here.is_integer.sum() + 2):
            candidates = np.vstack([point, self._neighbours(point)])
            if ((better := candidates[self._merits(candidates).argmin()]) == point).all():
                break
            point = better
        point = self._with_best_rest(point)
        if here.domain.constraints and np.equal(*here.domain.keys(np.array([point, here.x]))):
            candidates = np.vstack([point, self._coupled_neighbours()])
            return candidates[self._merits(candidates).argmin()]
        return point

    def _with_new_integers(self, x: Array) -> Array:
        """Exact values need no repeat, so a step to nothing new gives way to the best neighbour."""
        here, domain, visited = self.here, self.here.domain, self.oracle.sampler_state.visited
        key, old = domain.keys(np.array([x, here.x]))
        if key != old and not (domain.is_lattice and key in visited):
            return x
        candidates = np.vstack([self._neighbours(here.x), self._coupled_neighbours()])
        if not len(candidates := candidates[~np.isin(domain.keys(candidates), visited)]):
            return here.x
        return self._with_best_rest(candidates[self._merits(candidates).argmin()])

    def _with_best_rest(self, point: Array) -> Array:
        """With the same integers, and the continuous variables at their best for those."""
        here, rest = self.here, ~self.here.domain.is_integer
        if not rest.any():
            return point
        found = self._solved(here.coordinates(point), rest)
        same = np.equal(*here.domain.keys(np.array([found, point])))
        found = np.where(rest, found, point)
        return found if same and here.domain.holds(found[None])[0] else point

    def _neighbours(self, point: Array) -> Array:
        """One or two integers changed by 1, near the region and inside the domain."""
        singles = self._single_changes()
        first, second = np.triu_indices(len(singles), 1)
        pairs = self.oracle.rng.permutation(np.flatnonzero(first // 2 != second // 2))[
            : tuning.INTEGER_PAIRS
        ]
        counts = np.vstack([singles, singles[first[pairs]] + singles[second[pairs]]])
        points = self.here.domain.shifted(point, counts)
        near = np.abs(self.here.coordinates(points)).max(axis=1) <= tuning.LONGEST_STEP
        points = points[near & ((points != point) == (counts != 0)).all(axis=1)]
        return points[self.here.domain.holds(points)]

    def _coupled_neighbours(self) -> Array:
        """Where constraints couple the variables, the others make up for one integer's change."""
        here, found = self.here, [np.empty((0, self.here.x.size))]
        points = here.domain.shifted(here.x, self._single_changes())
        near = here.points(
            tuning.HELD_INTEGER * np.vstack([np.eye(here.x.size), -np.eye(here.x.size)])
        )
        coupled = not here.domain.holds(here.domain.rounded(np.vstack([points, near]))).all()
        points = points[(points != here.x).any(axis=1) & coupled]
        for point in self.oracle.rng.permutation(points)[: tuning.INTEGER_REPAIRS]:
            [point] = here.domain.nearest(point[None], here.region.extents * (point == here.x))
            if not np.isnan(point).any():
                found.append(self._with_best_rest(point)[None])
        return np.vstack(found)

    def _single_changes(self) -> Array:
        is_integer = np.flatnonzero(self.here.is_integer)
        singles = np.zeros((2 * is_integer.size, self.here.x.size))
        singles[np.arange(len(singles)), is_integer.repeat(2)] = np.tile([1, -1], is_integer.size)
        return singles
