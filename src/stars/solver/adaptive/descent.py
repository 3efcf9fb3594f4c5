"""One way down: a search in all of space, or in one subspace after another."""

import math
from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import start
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.model import Model
from stars.solver.adaptive.noise import ROUNDING, Noise
from stars.solver.adaptive.oracle import NoRoom, Oracle
from stars.solver.adaptive.samples import BAD, Estimate
from stars.solver.adaptive.search import Plan, Search
from stars.solver.adaptive.second_look import SecondLook
from stars.solver.adaptive.subspace import Subspace
from stars.solver.protocol import Sampling

# A region this small beside x has converged.
RESOLUTION = 1e-10
# A hop starts this share of its reach away. Its heat falls by COOLING with each step, until COLD.
SHIFT, COOLING, COLD = 0.5, 0.8, 0.5
# While it is hot, this share of the values' variation counts as noise, which blurs small basins.
BLUR = 0.5


class Descent(NamedTuple):
    search: Search
    # None where the search spans all variables.
    subspace: Subspace | None
    # Each variable's first step, as the first probes left it.
    lengths: Array
    # How widely a hop still samples, in units of those steps; 0 in a plain descent.
    heat: float = 0.0
    # The noise at the hop's home, below which its blur does not fall.
    true_sigma: float = 0.0

    @classmethod
    def begin(
        cls, oracle: Oracle, box: Box, beginning: start.Beginning, p: int | None
    ) -> Sampling[Self]:
        """With subspaces from p random directions at first, or else in all of space."""
        centre, noise, look, _ = beginning
        typical, h = math.sqrt(np.mean(box.first**2)), oracle.options.fd_step
        if p is None:
            lengths = box.first if h == "auto" else box.first * (h / typical)
            search = yield from start.first_search(oracle, box, lengths, beginning)
            return cls(search, None, search.region.extents)
        z = centre.x if oracle.folding is None else oracle.folding.start(centre.x)
        h = 1.5 * typical * math.sqrt(z.size) if h == "auto" else h
        subspace = Subspace.at(z, box.first / typical, h, p, noise, centre.f)
        subspace = yield from subspace.renewed(oracle, box)
        subspace, search = yield from subspace.search(oracle, look)
        return cls(search, subspace, box.first)

    @property
    def noise(self) -> Noise:
        return self.search.noise if self.subspace is None else self.subspace.noise

    @property
    def wants_subspace(self) -> bool:
        return self.subspace is not None and self.subspace.allowance <= 0

    @property
    def axes(self) -> Array:
        """The trust region's axes, as rows in the variables."""
        axes = self.search.region.axes.T
        return axes if self.subspace is None else axes @ self.subspace.span

    def points(self, coordinates: Array) -> Array:
        return coordinates if self.subspace is None else self.subspace.points(coordinates)

    def estimate(self, oracle: Oracle) -> Estimate:
        centre = self.search.centre
        return Estimate(oracle.inside(self.points(centre.x)), centre.f, centre.error)

    def gain_over(self, x0: Array) -> tuple[float, float]:
        """How much lower the model puts the centre, and the standard error of that."""
        if self.subspace is not None:
            return 0.0, math.inf
        search, model = self.search.fitted()
        gain, error = model.predict(search.region.coordinates(x0 - search.centre.x)[None])
        return float(gain[0]), float(error[0])

    def converged(self, x: Array) -> bool:
        search = self.search
        sizes = np.maximum(np.abs(x), self.lengths)
        if (np.abs(self.axes).max(axis=0) < RESOLUTION * sizes).all():
            return True
        stuck = search.pace.failures > 2 and not search.noise.sigma
        flat = stuck and search.variation <= 4 * ROUNDING * abs(search.centre.f)
        return flat or search.centre.f < -math.sqrt(BAD) or np.abs(x).max() > BAD

    def in_next_subspace(self, oracle: Oracle, box: Box) -> Sampling[Self]:
        assert self.subspace is not None
        subspace, heat = self.subspace.moved(self.search), self.heat
        if heat:
            subspace = subspace.shaken(SHIFT * heat * self.lengths, box.bounded, oracle.rng)
        else:
            subspace = yield from subspace.rescaled(oracle, box)
        subspace = yield from subspace.renewed(oracle, box)
        subspace, search = yield from subspace.search(oracle, self.search.look)
        return type(self)(search, subspace, self.lengths, heat * COOLING if heat > COLD else 0.0)

    def planned(self, oracle: Oracle, box: Box) -> tuple[Self, Model, Plan]:
        """Fit the model, and choose the step and its probes."""
        search, least = self.search, oracle.least
        if oracle.room < 1:
            raise NoRoom
        if self._blurred:
            least = max(least, 2 * search.centre.x.size + 2)
            pace = search.pace._replace(clear=False)
            sigma = max(BLUR * search.variation, self.true_sigma, 1 / BAD)
            search = search._replace(noise=Noise(sigma, quantum=search.noise.quantum), pace=pace)
        search, model = search.fitted()
        search, plan = search.planned(model, self._box(box), least, oracle.room, oracle.rng)
        return self._replace(search=search), model, plan

    def after(self, model: Model, plan: Plan, values: Array, box: Box) -> Self:
        search = self.search.after(model, plan, values, self._box(box))
        if self.subspace is not None:
            subspace = self.subspace.after_step(search, plan.step.decrease, values.size)
            return self._replace(search=search, subspace=subspace)
        if not self.heat:
            return self._replace(search=search)
        region = search.region.scaled(COOLING * self.search.region.growth / search.region.growth)
        return self._replace(search=search._replace(region=region), heat=self.heat * COOLING)

    def hop(self, oracle: Oracle, box: Box, heat: float) -> Sampling[Self]:
        """A hot descent from near this one's centre."""
        if self.subspace is not None:
            return self._replace(heat=heat)
        x = self.search.centre.x
        lengths = np.minimum(heat * self.lengths, (box.upper - box.lower) / 2)
        shifted = box.pulled_in(x + SHIFT * lengths * oracle.rng.standard_normal(x.size), x)
        search = yield from start.search_around(oracle, box, shifted, lengths, self.search)
        if search is None:
            return self
        return self._replace(search=search, heat=heat, true_sigma=self.noise.sigma)

    def cooled(self, oracle: Oracle, box: Box, home: Self) -> Sampling[Self]:
        """Once a blurred search is cold, a sharp one goes on from its centre."""
        if not self._blurred or self.heat >= COLD:
            return self
        x, lengths = self.search.centre.x, COLD * self.lengths
        search = yield from start.search_around(oracle, box, x, lengths, home.search)
        return home if search is None else self._replace(search=search, heat=0.0)

    def afresh(self, oracle: Oracle, box: Box, share: float = 1.0) -> Sampling[Self]:
        """Forget the samples, as f has changed. Probe at least this share of the first steps."""
        if self.subspace is not None:
            return self._replace(subspace=self.subspace._replace(anchor=None))
        lengths = np.maximum(self.search.region.extents, share * self.lengths)
        last = self.search._replace(look=SecondLook()) if self.noise.quantum else self.search
        search = yield from start.search_around(oracle, box, self.search.centre.x, lengths, last)
        return self._replace(search=search or self.search)

    def with_noise(self, noise: Noise) -> Self:
        subspace = None if self.subspace is None else self.subspace._replace(noise=noise)
        return self._replace(search=self.search._replace(noise=noise), subspace=subspace)

    @property
    def _blurred(self) -> bool:
        return self.heat > 0 and self.subspace is None

    def _box(self, box: Box) -> Box:
        return box if self.subspace is None else Box.unit(len(self.subspace.span))
