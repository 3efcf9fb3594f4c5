"""What never changes during a run: the variables, the algorithm and the meaning of the values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stars._errors import StarsError, choose
from stars._types import Array
from stars._validation import lower_keys
from stars.library.run import Run
from stars.library.settings import Sense
from stars.library.variables import Variables
from stars.solver.adaptive.algorithm import AdaptiveAlgorithm
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.fixed import NothingToVary
from stars.solver.paper.algorithm import PaperAlgorithm
from stars.solver.paper.options import PaperOptions
from stars.solver.protocol import Algorithm, AlgorithmOptions

OPTIONS: dict[str, type[AlgorithmOptions]] = {"adaptive": AdaptiveOptions, "paper": PaperOptions}
BUDGET_PER_VARIABLE = 1500


def parse_options(algorithm: str, given: Mapping[str, Any]) -> tuple[str, AlgorithmOptions]:
    """The algorithm's proper name and its checked options."""
    name = choose("algorithm", algorithm, OPTIONS)
    for key in lower_keys(given).keys() - OPTIONS[name].model_fields.keys():
        for other, options in OPTIONS.items():
            if key in options.model_fields:
                raise StarsError(f"{key!r} is an option of algorithm={other!r}, not of {name!r}.")
    return name, OPTIONS[name].parse(given)


class Setup(NamedTuple):
    variables: Variables
    algorithm: str
    options: AlgorithmOptions
    sense: Sense

    @property
    def sign(self) -> float:
        return -1.0 if self.sense.maximize else 1.0

    def new_run(self, rng: np.random.Generator, origin: Array) -> Run:
        variables, options, seeded = self.variables, self.options, self.sense.seeded
        algorithm: Algorithm
        if not origin.size:
            algorithm = NothingToVary()
        elif isinstance(options, AdaptiveOptions):
            units = variables.scale[variables.free]
            algorithm = AdaptiveAlgorithm(origin, options, rng, variables.bounds, seeded, units)
        else:
            assert isinstance(options, PaperOptions)
            algorithm = PaperAlgorithm(origin, options, [rng], variables.bounds)
        budget = BUDGET_PER_VARIABLE * (variables.n + 1)
        batch_size = getattr(options, "batch_size", 1)
        return Run(algorithm, variables.start, rng, budget, batch_size, seeded)
