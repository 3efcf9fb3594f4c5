"""The settings of a run that belong to no algorithm."""

from typing import Annotated

from stars._validation import Checked, Count, NonNegative, Number, Positive, one_of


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
