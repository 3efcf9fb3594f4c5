"""A study with every name resolved, and the run files that it consists of."""

import hashlib
import itertools
import json
import math
import re
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

RESULTS = Path("results")
RUNS = RESULTS / "runs"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def slug(text: str) -> str:
    """Text as a file name that no shell, Snakemake pattern or file system minds."""
    return re.sub(r"[^\w.+-]", "_", text).lstrip(".")[:80] or "_"


def _nearest(values: list[float], wanted: float) -> float:
    return min(values, key=lambda value: abs(math.log((value + 1e-300) / wanted)))


@dataclass(frozen=True)
class ProblemSpec:
    """`source` is {builtin, n}, {cutest, params} or {python, params}; `code` digests its code."""

    label: str
    source: dict[str, Any]
    code: str
    # Unknown for a CUTEst problem until it is compiled.
    n: int | None
    h_opt: float | None

    @property
    def identity(self) -> str:
        return json.dumps(self.source, sort_keys=True)

    @property
    def family(self) -> str:
        """What a problem shares with itself at other sizes."""
        source = self.source
        return source.get("builtin") or source.get("python") or f"{source['cutest']} (CUTEst)"

    @cached_property
    def folder(self) -> str:
        if "builtin" in self.source:
            return f"{self.source['builtin']}-{self.n}"
        name = self.source.get("cutest") or self.source["python"].rpartition(":")[2]
        return f"{slug(name)}-{digest(self.source)[:8]}"

    @property
    def cutest_cache(self) -> Path:
        return RUNS / "cutest" / f"{self.folder}-{self.code[:8]}"


@dataclass(frozen=True)
class Variant:
    """`solver` is {algorithm, options} or {callable, options}; `code` digests its code."""

    name: str
    solver: dict[str, Any]
    code: str

    def solver_for(self, problem: ProblemSpec) -> dict[str, Any]:
        options = self.solver["options"]
        if self.solver.get("algorithm") != "paper" or "fd_step" in options:
            return self.solver
        return {**self.solver, "options": {**options, "fd_step": problem.h_opt or "auto"}}


@dataclass(frozen=True)
class Cell:
    """The runs of one file: a point of the grid, and a block of seeds."""

    problem: ProblemSpec
    variant: Variant
    noise: str
    distribution: str
    sigma: float
    seeds: tuple[int, ...]
    budget: float

    @property
    def settings(self) -> dict[str, Any]:
        """All that determines the runs, and no label."""
        return {
            "problem": self.problem.source,
            "solver": self.variant.solver_for(self.problem),
            "code": {"problem": self.problem.code, "solver": self.variant.code},
            "noise": self.noise,
            "distribution": self.distribution,
            "sigma": self.sigma,
            "seeds": list(self.seeds),
            "budget": self.budget,
        }

    @cached_property
    def path(self) -> Path:
        name = f"{self.noise}-{self.distribution}-{digest(self.settings)}.npz"
        return RUNS / self.problem.folder / name

    @property
    def batch(self) -> tuple[Any, ...]:
        """Cells that agree in this differ in their noise alone, and can advance together."""
        return self.problem.folder, self.variant.name, self.sigma, self.seeds


@dataclass(frozen=True)
class Study:
    name: str
    problems: list[ProblemSpec]
    variants: list[Variant]
    noise: list[str]
    distributions: list[str]
    sigma: list[float]
    seeds: list[int]
    budget: float
    tolerances: list[float]
    seeds_per_file: int
    theory: bool

    @property
    def folder(self) -> Path:
        return RESULTS / re.sub(r"[^\w. +-]", "_", self.name)

    @property
    def main_sigma(self) -> float:
        """The σ of Figure 1 and Table 1: the nearest to the paper's."""
        return _nearest(self.sigma, 1e-3)

    @property
    def main_tolerance(self) -> float:
        return _nearest(self.tolerances, 1e-2)

    @cached_property
    def cells(self) -> list[Cell]:
        """What is added to a study most often varies slowest, so new work lands in few jobs."""
        by_block = itertools.groupby(sorted(self.seeds), lambda seed: seed // self.seeds_per_file)
        blocks = [tuple(seeds) for _, seeds in by_block]
        grid = itertools.product(
            blocks, self.sigma, self.variants, self.problems, self.noise, self.distributions
        )
        return [
            Cell(problem, variant, noise, distribution, sigma, seeds, self.budget)
            for seeds, sigma, variant, problem, noise, distribution in grid
        ]

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        fields["problems"] = [ProblemSpec(**problem) for problem in fields["problems"]]
        fields["variants"] = [Variant(**variant) for variant in fields["variants"]]
        return cls(**fields)
