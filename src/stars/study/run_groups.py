"""A run group: the runs that one file holds, and that file's path."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from stars.study.axes import (
    NO_TRANSFORM,
    Budget,
    NoiseSetting,
    OwnNoise,
    batch_size_of,
    budget_text,
    evaluations_of,
    number_text,
    seeds_text,
    short_name,
    slug,
)
from stars.study.specs import RUNS, ProblemSpec, Variant

# The Snakefile spells out the same pattern.
RUN_FILE = (
    "{problem}/{variant}/"
    "{transform}{noise}-{distribution}-sigma{sigma}-budget{budget}-seeds{seeds}.npz"
)


@dataclass(frozen=True)
class RunGroup:
    """The runs of one file: a point of the grid, and a block of seeds."""

    problem: ProblemSpec
    variant: Variant
    noise: str
    distribution: str
    sigma: float
    seeds: tuple[int, ...]
    budget: Budget
    transform: str = NO_TRANSFORM
    transform_code: str = ""
    own_noise: OwnNoise | None = None

    @property
    def in_lockstep(self) -> bool:
        return self.variant.is_in_lockstep(self.problem, self.distribution)

    @property
    def variant_folder(self) -> str:
        return self.variant.lockstep_folder if self.in_lockstep else self.variant.folder

    @property
    def sources(self) -> dict[str, Any]:
        of_noise = self.own_noise.sources if self.own_noise else {}
        return self.problem.sources | self.variant.sources | of_noise

    @property
    def solver(self) -> dict[str, Any]:
        solver, size = self.variant.solver_for(self.problem), batch_size_of(self.budget)
        if size == 1:
            return solver
        return {**solver, "options": {**solver["options"], "batch_size": size}}

    @property
    def settings(self) -> dict[str, Any]:
        """All that determines the runs, and no label."""
        code = self.variant.lockstep_code if self.in_lockstep else self.variant.code
        optional = {
            "run_seconds": self.variant.run_seconds,
            "evaluations": self.problem.evaluations,
            "post_replications": self.problem.post_replications,
            "maximize": self.problem.maximize,
            "transform": self.transform != NO_TRANSFORM and self.transform,
        }
        return {
            "problem": self.problem.source,
            "solver": self.solver,
            "code": {"problem": self.problem.code, "solver": code},
            "noise": self.own_noise.python if self.own_noise else self.noise,
            "distribution": self.distribution,
            "sigma": self.sigma,
            "seeds": list(self.seeds),
            "budget": self.budget,
        } | {key: value for key, value in optional.items() if value}

    def evaluations(self, n: int) -> int:
        if isinstance(self.budget, str):
            return evaluations_of(self.budget)
        return self.problem.evaluations or max(1, math.floor(self.budget * (n + 1) + 1e-9))

    @cached_property
    def wildcards(self) -> dict[str, str]:
        own, budget = self.problem.evaluations, budget_text(self.budget).replace("/", "by")
        noise = self.own_noise
        transform = f"{slug(self.transform)}.{self.transform_code[:8]}-"
        return {
            "problem": self.problem.folder,
            "variant": self.variant_folder,
            "transform": "" if self.transform == NO_TRANSFORM else transform,
            "noise": f"{slug(short_name(noise.python))}.{noise.digest}" if noise else self.noise,
            "distribution": self.distribution,
            "sigma": number_text(self.sigma),
            "budget": f"{own}evaluations" if own else budget,
            "seeds": seeds_text(self.seeds),
        }

    @cached_property
    def path(self) -> Path:
        return RUNS / RUN_FILE.format_map(self.wildcards)

    @property
    def batch(self) -> tuple[Any, ...]:
        """Groups that agree in this differ in their noise alone, and can advance together."""
        axes = self.transform, self.sigma, self.budget, self.seeds, self.own_noise and self.noise
        return self.problem.folder, self.variant_folder, *axes

    def __str__(self) -> str:
        noise = NoiseSetting(self.noise, self.distribution, self.sigma)
        transform = f", {self.transform}" if self.transform != NO_TRANSFORM else ""
        return f"{self.variant.name} on {self.problem.label}{transform}, {noise}"
