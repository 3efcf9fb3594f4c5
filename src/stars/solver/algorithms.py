"""The algorithms by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stars._errors import StarsError, choose
from stars._types import Array
from stars._validation import lower_keys
from stars.solver.adaptive.algorithm import AdaptiveAlgorithm
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.domain import Domain
from stars.solver.fixed import NothingToVary
from stars.solver.paper.algorithm import PaperAlgorithm
from stars.solver.paper.options import PaperOptions
from stars.solver.protocol import Algorithm, AlgorithmOptions

OPTIONS: dict[str, type[AlgorithmOptions]] = {"adaptive": AdaptiveOptions, "paper": PaperOptions}


def parse_options(algorithm: str, given: Mapping[str, Any]) -> tuple[str, AlgorithmOptions]:
    """The algorithm's proper name and its checked options."""
    name = choose("algorithm", algorithm, OPTIONS)
    for key in lower_keys(given).keys() - OPTIONS[name].model_fields.keys():
        for other, options in OPTIONS.items():
            if key in options.model_fields:
                raise StarsError(f"{key!r} is an option of algorithm={other!r}, not of {name!r}.")
    return name, OPTIONS[name].parse(given)


def make_algorithm(
    options: AlgorithmOptions, x0: Array, rng: np.random.Generator, domain: Domain, seeded: bool
) -> Algorithm:
    if not x0.size:
        return NothingToVary()
    if isinstance(options, AdaptiveOptions):
        units = domain.scale[domain.free]
        return AdaptiveAlgorithm(x0, options, rng, domain.bounds, seeded=seeded, units=units)
    assert isinstance(options, PaperOptions)
    return PaperAlgorithm(x0, options, [rng], domain.bounds)
