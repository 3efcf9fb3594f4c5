"""Minimise noisy black-box functions in random subspaces."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stars import problems
    from stars._errors import StarsError
    from stars.experiment.storage import load_runs
    from stars.solver.minimize import minimize, resume
    from stars.solver.optimizer import Optimizer
    from stars.solver.paper.sketches import gaussian_subspace_dim
    from stars.solver.plot import plot
    from stars.solver.result import Status

__version__ = "1.1.0"

__all__ = [
    "Optimizer",
    "StarsError",
    "Status",
    "gaussian_subspace_dim",
    "load_runs",
    "minimize",
    "plot",
    "problems",
    "resume",
]

# Each name is imported on first use, so that a job of the workflow loads only what it needs.
_HOMES = {
    "Optimizer": "stars.solver.optimizer",
    "StarsError": "stars._errors",
    "Status": "stars.solver.result",
    "gaussian_subspace_dim": "stars.solver.paper.sketches",
    "load_runs": "stars.experiment.storage",
    "minimize": "stars.solver.minimize",
    "plot": "stars.solver.plot",
    "resume": "stars.solver.minimize",
}


def __getattr__(name: str) -> Any:
    if name in ("problems", "solver", "experiment"):
        return importlib.import_module(f"stars.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'stars' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
