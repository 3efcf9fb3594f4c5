"""All that a run remembers at the start of a task."""

from typing import Any, NamedTuple

from stars._types import Array
from stars.solver.health import Health
from stars.solver.incumbent import Estimate, Incumbent
from stars.solver.stopping import Target, Tolerance


class Ending(NamedTuple):
    """The run ends after `at` evaluations, for the reason that this value of Status gives."""

    status: int
    at: int


class Inheritance(NamedTuple):
    """Samples for the algorithm to learn, once those that another revision asked for are in."""

    points: Array
    values: Array
    pending: Array
    seeds: Array


class Standing(NamedTuple):
    """What a run knows beside the algorithm's state."""

    incumbent: Incumbent = Incumbent()
    health: Health = Health()
    target: Target | None = None
    tolerance: Tolerance | None = None
    max_iterations: int | None = None
    ending: Ending | None = None
    # An estimate that overrides the algorithm's until its next iteration ends.
    reported: Estimate | None = None
    # A limit that has been lifted, at which the algorithm may still be about to finish.
    former_limit: int = 0
    inheritance: Inheritance | None = None


class Task(NamedTuple):
    """An iteration, or samples that the run takes for itself between two."""

    kind: str
    samples: int = 0


ITERATION = Task("iteration")


class Mark(NamedTuple):
    """The start of a task, if one is open, and the values told since: enough to rebuild the run."""

    state: Any
    rng_state: Any
    nfev: int
    nit: int
    standing: Standing
    task: Task | None
    told: list[Array]
