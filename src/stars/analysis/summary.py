"""A study's runs, boiled down to the arrays that tables and figures are made from."""

from dataclasses import dataclass, fields
from typing import Any, Self

from stars._files import read_archive, write_archive
from stars._types import Array
from stars.analysis.outputs import Outputs
from stars.experiment.study import Study


@dataclass
class Summary:
    """Arrays of runs have the axes (σ, noise, variant, problem, instance).

    The instances of a problem are its distributions times its seeds.
    """

    study: Study
    failures: list[dict[str, Any]]
    n: Array
    f0: Array
    evaluations: Array
    solver_seconds: Array
    failed: Array
    cut_off: Array
    # The share of f(x0) − f* that a run's best sampled point closed.
    gain: Array
    # Whether f* is below f(x0). It has no variant axis.
    improved: Array
    # These two have a further first axis, for τ.
    solved_at: Array
    solved_by_answer: Array
    # The quartiles of the best f at `progress_budgets`, in place of the instance axis.
    progress: Array
    progress_budgets: Array

    def panel(self, tau: float, sigma: float, noise: str) -> tuple[int, int, int]:
        study = self.study
        return study.tolerances.index(tau), study.sigma.index(sigma), study.noise.index(noise)

    def costs(self, tau: float, sigma: float, noise: str) -> Array:
        """Evaluations to solve, in units of n + 1, as (variant, problem, instance)."""
        return self.solved_at[self.panel(tau, sigma, noise)] / (self.n[:, None] + 1)

    def save(self, **header: Any) -> None:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)[2:]}
        write_archive(Outputs(self.study).summary, {"failures": self.failures, **header}, arrays)

    @classmethod
    def load(cls, study: Study) -> Self:
        header, arrays = read_archive(Outputs(study).summary)
        return cls(study, header["failures"], **arrays)
