"""Integers in a region that has shrunk below their unit: now and then it widens for them."""

from typing import NamedTuple, Self

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.box import Box
from stars.solver.adaptive.regression.design import Design
from stars.solver.adaptive.regression.priors import Prior
from stars.solver.adaptive.regression.region import Neighbourhood, Region
from stars.solver.adaptive.regression.search import Search
from stars.solver.adaptive.sampling.oracle import Oracle
from stars.solver.protocol import Sampling


class Polls(NamedTuple):
    """The search as it was when all integers last moved freely."""

    region: Region
    prior: Prior
    design: Design
    # The iterations in a row that could have moved an integer and did not, and those since one.
    unsuccessful: int = 0
    waited: int = 0

    @classmethod
    def of(cls, search: Search, unsuccessful: int = 0) -> Self:
        return cls(search.region, search.prior, search.design, unsuccessful)

    def are_done(self, is_integer: Array) -> bool:
        return bool(self.unsuccessful >= tuning.POLLS_PER_INTEGER * is_integer.sum())

    def stepped(self, search: Search, oracle: Oracle, box: Box) -> Sampling[tuple[Self, Search]]:
        domain, x = oracle.domain, search.centre.x
        exact = not (search.noise.sigma or oracle.sigmas.any())
        if domain.is_lattice:
            search = _reaching(search, domain.units(x))
        held = ~Neighbourhood.of(x, search.region, domain).moving
        # The polls get ever rarer while they fail.
        if not held.any() or self.waited <= self.unsuccessful // (
            tuning.POLLS_PER_INTEGER * held.sum() + 1
        ):
            after, *_ = yield from search.stepped(
                oracle, box, new_integers=exact and domain.is_lattice
            )
            unsuccessful = 0 if _moved(after, x, oracle) else self.unsuccessful + (not held.any())
            waiting = self._replace(unsuccessful=unsuccessful, waited=self.waited + 1)
            return waiting if held.any() else self.of(search, unsuccessful), after

        design = self.design._replace(spent=search.design.spent)
        wide = search._replace(region=self.region, prior=self.prior, design=design)
        wide = _reaching(wide, domain.units(x))
        after, *_ = yield from wide.stepped(oracle, box, new_integers=exact)
        if _moved(after, x, oracle):
            return self.of(after.in_region(wide.region)), after
        lead, error = after.centre.estimate.gain_over(search.centre.estimate)
        narrow = after._replace(
            centre=after.centre
            if after.design.high_snr and lead > tuning.SIGNIFICANT * error
            else search.centre,
            region=search.region,
            prior=search.prior,
            design=search.design._replace(spent=after.design.spent),
            shared=search.shared,
        )
        return self.of(after.in_region(wide.region), self.unsuccessful + 1), narrow


def _reaching(search: Search, units: Array) -> Search:
    """With a region that reaches each integer's neighbours."""
    region = search.region
    return search.in_region(region.stretched(np.maximum(units / region.extents, 1)))


def _moved(search: Search, x: Array, oracle: Oracle) -> bool:
    return bool(np.not_equal(*oracle.domain.keys(np.array([search.centre.x, x]))))
