"""Minimise noisy black-box functions in random subspaces."""

from stars import problems
from stars._errors import StarsError
from stars.experiment.storage import load_runs
from stars.solver.minimize import minimize, resume
from stars.solver.optimizer import Optimizer
from stars.solver.paper.sketches import gaussian_subspace_dim
from stars.solver.result import Status

__all__ = [
    "Optimizer",
    "StarsError",
    "Status",
    "gaussian_subspace_dim",
    "load_runs",
    "minimize",
    "problems",
    "resume",
]
