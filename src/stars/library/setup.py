"""The settings of a run, and what follows from them: its variables, outputs and algorithm."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from stars._errors import StarsError, choose
from stars._types import Array
from stars._validation import Checked, Count, NonNegative, Number, Positive, lower_keys, one_of
from stars.library.constraints import Constraints, domain_of, start_inside
from stars.library.outputs import Outputs
from stars.library.run import Run
from stars.library.variables import Variables
from stars.library.vectors import Vectors
from stars.solver.adaptive.algorithm import AdaptiveAlgorithm
from stars.solver.adaptive.options import AdaptiveOptions
from stars.solver.fixed import NothingToVary
from stars.solver.paper.algorithm import PaperAlgorithm
from stars.solver.paper.options import PaperOptions
from stars.solver.protocol import Algorithm, AlgorithmOptions

OPTIONS: dict[str, type[AlgorithmOptions]] = {"adaptive": AdaptiveOptions, "paper": PaperOptions}
BUDGET_PER_VARIABLE = 1500


class Sense(Checked):
    """What the objective's values mean. It never changes during a run."""

    seeded: bool = False
    maximize: bool = False


class DataErrors(Checked):
    """Whether a fit's residuals are in units of the data's standard deviations."""

    absolute_sigma: bool = False


class StoppingRules(Checked):
    """When a run ends. `resume` may set these anew."""

    budget: Count | None = None
    max_time: Positive | None = None
    target: Number | None = None
    tol: NonNegative | None = None
    # For SciPy's sake.
    maxiter: Count | None = None


class FailurePolicy(Checked):
    """What becomes of an evaluation that hangs or raises."""

    timeout: Positive | None = None
    errors: Annotated[str, one_of("raise", "skip")] = "raise"


def parse_options(algorithm: str, given: Mapping[str, Any]) -> tuple[str, AlgorithmOptions]:
    """The algorithm's proper name and its checked options."""
    name = choose("algorithm", algorithm, OPTIONS)
    for key in lower_keys(given).keys() - OPTIONS[name].model_fields.keys():
        for other, options in OPTIONS.items():
            if key in options.model_fields:
                raise StarsError(f"{key!r} is an option of algorithm={other!r}, not of {name!r}.")
    return name, OPTIONS[name].parse(given)


class Setup:
    def __init__(
        self,
        variables: Variables,
        algorithm: str,
        options: Mapping[str, Any],
        sense: Mapping[str, Any],
        outputs: Mapping[str, Any],
        constraints: Constraints,
    ) -> None:
        self.variables, self.constraints, meaning = variables, constraints, Sense.parse(sense)
        self.seeded, self.sign = meaning.seeded, -1.0 if meaning.maximize else 1.0
        self.outputs = Outputs(**outputs, sign=self.sign)
        self.algorithm, self.options = parse_options(algorithm, options)
        given = {"constraints": constraints, "integers": variables.is_integer.any()}
        given |= {"limits": self.outputs.limits, "residuals": self.outputs.residuals}
        given["objective"] = self.outputs.objective
        if names := [name for name, on in given.items() if on]:
            self._check_support(", ".join(names))
        self._domain = domain_of(variables, constraints)
        self.start = start_inside(self._domain, variables.start)

    def _check_support(self, name: str) -> None:
        if self.algorithm == "paper":
            raise StarsError(f"algorithm='paper' does not support {name}; the default one does.")
        if not self.outputs.plain and not self.variables.free.any():
            raise StarsError(f"the bounds fix every variable, which does not go with {name}.")

    def new_run(self, rng: np.random.Generator, origin: Array) -> Run:
        variables, options, seeded = self.variables, self.options, self.seeded
        units = variables.scale[variables.free]
        algorithm: Algorithm
        if not origin.size:
            algorithm = NothingToVary()
        elif isinstance(options, PaperOptions):
            algorithm = PaperAlgorithm(origin, options, [rng], variables.bounds)
        else:
            assert isinstance(options, AdaptiveOptions)
            # An earlier release's answer may lie outside.
            origin, goal = start_inside(self._domain, origin), self.outputs.goal
            algorithm = AdaptiveAlgorithm(
                origin, options, rng, self._domain, goal, seeded, units, variables.plausible
            )
        budget = BUDGET_PER_VARIABLE * (variables.n + 1)
        sizes = getattr(options, "batch_size", 1), getattr(options, "final_samples", None)
        vectors = Vectors(self.outputs)
        return Run(algorithm, self.start, rng, budget, *sizes, seeded, vectors)
