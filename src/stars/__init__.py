"""Minimise noisy black-box functions in random subspaces."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stars import problems
    from stars._errors import StarsError
    from stars.library.minimize import minimize, resume
    from stars.library.optimizer import Optimizer
    from stars.library.plot import plot
    from stars.library.status import Status
    from stars.pipeline.loading import load_study
    from stars.runs.files import load_runs
    from stars.solver.paper.sketches import gaussian_subspace_dim

__version__ = "1.3.0"

__all__ = [
    "Optimizer",
    "StarsError",
    "Status",
    "gaussian_subspace_dim",
    "load_runs",
    "load_study",
    "minimize",
    "plot",
    "problems",
    "resume",
]

# Each name is imported on first use, so that a job of the workflow loads only what it needs.
_HOMES = {
    "Optimizer": "stars.library.optimizer",
    "StarsError": "stars._errors",
    "Status": "stars.library.status",
    "gaussian_subspace_dim": "stars.solver.paper.sketches",
    "load_runs": "stars.runs.files",
    "load_study": "stars.pipeline.loading",
    "minimize": "stars.library.minimize",
    "plot": "stars.library.plot",
    "resume": "stars.library.minimize",
}


def __getattr__(name: str) -> Any:
    if name in ("problems", "solver", "library"):
        return importlib.import_module(f"stars.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'stars' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
