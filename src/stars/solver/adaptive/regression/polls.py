"""Integers in a region that has shrunk below their unit: now and then it widens for them."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.regression.design import Design
from stars.solver.adaptive.regression.neighbourhood import Neighbourhood
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import Region
from stars.solver.adaptive.regression.search import Search
from stars.solver.adaptive.sampling.noise import SIGNIFICANT
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.protocol import Sampling

# So many neighbours are tried for each integer before the search ends, or tries them less often.
POLLED = 3


class Polls(NamedTuple):
    """The search as it was when all integers last moved freely."""

    region: Region
    prior: Prior
    design: Design
    # The iterations in a row that could have moved an integer and did not, and those since one.
    fruitless: int = 0
    waited: int = 0

    @classmethod
    def of(cls, search: Search, fruitless: int = 0) -> Self:
        return cls(search.region, search.prior, search.design, fruitless)

    def are_done(self, whole: Array) -> bool:
        return bool(self.fruitless >= POLLED * whole.sum())

    def stepped(self, search: Search, oracle: Oracle, box: Box) -> Sampling[tuple[Self, Search]]:
        domain, x = oracle.domain, search.centre.x
        exact = not (search.noise.sigma or oracle.sigmas.any())
        if domain.is_lattice:
            search = _reaching(search, domain.units(x))
        held = ~Neighbourhood.of(x, search.region, domain).moving
        # The polls get ever rarer while they fail.
        if not held.any() or self.waited <= self.fruitless // (POLLED * held.sum() + 1):
            after, *_ = yield from search.stepped(
                oracle, box, new_integers=exact and domain.is_lattice
            )
            fruitless = 0 if _moved(after, x, oracle) else self.fruitless + (not held.any())
            waiting = self._replace(fruitless=fruitless, waited=self.waited + 1)
            return waiting if held.any() else self.of(search, fruitless), after

        design = self.design._replace(spent=search.design.spent)
        wide = search._replace(region=self.region, prior=self.prior, design=design)
        wide = _reaching(wide, domain.units(x))
        after, *_ = yield from wide.stepped(oracle, box, new_integers=exact)
        if _moved(after, x, oracle):
            return self.of(after.in_region(wide.region)), after
        lead, error = after.centre.estimate.gain_over(search.centre.estimate)
        narrow = after._replace(
            centre=after.centre
            if after.design.clear and lead > SIGNIFICANT * error
            else search.centre,
            region=search.region,
            prior=search.prior,
            design=search.design._replace(spent=after.design.spent),
            shared=search.shared,
        )
        return self.of(after.in_region(wide.region), self.fruitless + 1), narrow


def _reaching(search: Search, units: Array) -> Search:
    """With a region that reaches each integer's neighbours."""
    region = search.region
    return search.in_region(region.stretched(np.maximum(units / region.extents, 1)))


def _moved(search: Search, x: Array, oracle: Oracle) -> bool:
    return bool(np.not_equal(*oracle.domain.keys(np.array([search.centre.x, x]))))
