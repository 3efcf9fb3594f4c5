"""The trial point: the subproblem's solution, backed off from the limits and made whole."""

from typing import NamedTuple

import numpy as np

from stars._types import Array
from stars.solver.outputs.noise import Repeats
from stars.solver.outputs.subproblem import PENALTY, Subproblem

# A limited output keeps so many standard errors from its limit. Error beyond σ is misfit,
# which the next sample removes, so it counts less.
BACK_OFF, MISFIT_BACK_OFF = 2.5, 0.5
# And this share of its change across the region, since the subproblem is solved no better.
LEAST_BACK_OFF = 1e-9
# An output that rests at one value cannot get beyond it, so it backs off this share of the way.
MOST_OF_ROOM = 0.8
# The most moves of two integers at once that are tried.
PAIRS = 200


class Steps(NamedTuple):
    problem: Subproblem
    noisy: Array
    repeats: Repeats
    rng: np.random.Generator

    def margins(self, z: Array) -> Array:
        """(22) at these points (k, limits)."""
        problem, limited = self.problem, self.problem.goal.limited
        if not limited:
            return np.empty((len(z), 0))
        continuous = not problem.region.whole.any()
        errors, sigmas = problem.models.errors(z)[:, :limited], problem.models.sigmas[:limited]
        of_noise = np.minimum(errors, sigmas)
        rest = MISFIT_BACK_OFF * (errors - of_noise) + LEAST_BACK_OFF * problem.merit.sizes
        room = -MOST_OF_ROOM * problem.goal.excess(self.repeats.rest)
        most = np.where(self.repeats.resting[:limited] & (room >= 0), room, np.inf)
        return np.minimum(BACK_OFF * of_noise + continuous * rest, most)

    def best(self) -> Array:
        region = self.problem.region
        point = self._solved(np.zeros(region.block.size), region.free)
        if not region.whole.any():
            return point
        point = self._with_best_rest(point)
        point = min(point, region.x, key=lambda one: self._merits(one[None])[0])
        for _ in range(region.whole.sum() + 2):
            candidates = np.vstack([point, self._neighbours(point)])
            if (better := self._first_allowed(candidates)) is None or (better == point).all():
                break
            point = better
        return self._with_best_rest(point)

    def with_new_integers(self, x: Array, visited: Array) -> Array:
        """Exact values need no repeat, so a step to nothing new gives way to the best neighbour."""
        region, domain = self.problem.region, self.problem.region.domain
        key, here = domain.keys(np.array([x, region.x]))
        if key != here and not (domain.is_lattice and key in visited):
            return x
        candidates = self._neighbours(region.x)
        point = self._first_allowed(candidates[~np.isin(domain.keys(candidates), visited)])
        return region.x if point is None else self._with_best_rest(point)

    def _solved(self, start: Array, free: Array) -> Array:
        """The margins depend on the point, so it is sought again with its own."""
        problem, region = self.problem, self.problem.region
        z = problem.solve(start, free, (margins := self.margins(start[None])[0]))
        if margins.size:
            again, values = self.margins(z[None])[0], problem.models.means(z[None])[0]
            active = problem.goal.excess(values, np.maximum(again, margins)) > 0
            if (active & (np.abs(again - margins) > margins / 10)).any():
                z = problem.solve(z, free, again)
        # Where a projection fails, that of a shorter step may not.
        for share in (1, 0.3):
            if len(allowed := region.allowed((start + share * (z - start))[None], free)):
                return allowed[0]
        return region.x

    def _with_best_rest(self, point: Array) -> Array:
        """With the same integers, and the continuous variables at their best for those."""
        region = self.problem.region
        rest = region.free & ~region.whole
        if not rest.any():
            return point
        found = self._solved(region.coordinates(point), rest)
        same = np.equal(*region.domain.keys(np.array([found, point])))
        return np.where(region.domain.whole, point, found) if same else point

    def _neighbours(self, point: Array) -> Array:
        """One or two integers changed by 1, but no further out than the region or one unit."""
        region = self.problem.region
        whole = region.block[region.whole]
        singles = np.zeros((2 * whole.size, point.size))
        singles[np.arange(len(singles)), whole.repeat(2)] = np.tile([1, -1], whole.size)
        first, second = np.triu_indices(len(singles), 1)
        pairs = self.rng.permutation(np.flatnonzero(first // 2 != second // 2))[:PAIRS]
        counts = np.vstack([singles, singles[first[pairs]] + singles[second[pairs]]])
        points = region.domain.shifted(point, counts)
        near = np.abs(region.coordinates(points)).max(axis=1) < max(self.problem.longest, 1.5)
        return points[near & ((points != point) == (counts != 0)).all(axis=1)]

    def _merits(self, points: Array) -> Array:
        problem, z = self.problem, self.problem.region.coordinates(points)
        return problem.merit.of(problem.models.means(z), self.margins(z), PENALTY)

    def _first_allowed(self, points: Array) -> Array | None:
        order = np.argsort(self._merits(points), kind="stable")
        return next(filter(self.problem.region.domain.holds, points[order]), None)
