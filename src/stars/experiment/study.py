"""A study with every name resolved, and the run files that it consists of."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

RESULTS = Path("results")
RUNS = RESULTS / "runs"
# The Snakefile spells out the same pattern.
RUN_FILE = "{problem}/{variant}/{noise}-{distribution}-sigma{sigma}-budget{budget}-seeds{seeds}.npz"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def slug(text: str) -> str:
    """Text as a file name that no shell, Snakemake pattern or file system minds."""
    return re.sub(r"[^\w.+-]", "_", text).lstrip(".")[:80] or "_"


def number_text(value: float) -> str:
    """The shortest text that reads back as this number."""
    return repr(float(value) + 0.0).removesuffix(".0")


@cache
def seeds_text(seeds: tuple[int, ...]) -> str:
    """Such as 0-19, or 1+4-6."""
    spans = []
    for _, group in itertools.groupby(enumerate(seeds), lambda pair: pair[1] - pair[0]):
        first, *others = (seed for _, seed in group)
        spans.append(f"{first}-{others[-1]}" if others else str(first))
    text = "+".join(spans)
    return text if len(text) <= 40 else f"{seeds[0]}-{seeds[-1]}_{digest(seeds)[:8]}"


def _nearest(values: list[float], wanted: float) -> float:
    return min(values, key=lambda value: abs(math.log((value + 1e-300) / wanted)))


def _short(reference: str) -> str:
    """`file.py:name` or `module:name` as `file.name`."""
    source, _, name = reference.rpartition(":")
    module = Path(source).stem if source.endswith(".py") else source.rpartition(".")[2]
    return module if source.startswith("stars.") and name == "solve" else f"{module}.{name}"


@dataclass(frozen=True)
class ProblemSpec:
    """`source` is {builtin, n}, {cutest, params} or {python, params}; `code` digests its code."""

    label: str
    source: dict[str, Any]
    code: str
    # Unknown for a CUTEst problem until it is compiled.
    n: int | None
    h_opt: float | None
    # The files behind `code`, as `fingerprints.check_unchanged` takes them.
    sources: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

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
        """A readable name, and a digest of all that the problem adds to a run."""
        source = self.source
        name = source.get("builtin") or source.get("cutest") or _short(source["python"])
        size = f"-{self.n}" if self.n else ""
        return f"{slug(name)}{size}-{digest([source, self.code, self.h_opt])[:8]}"

    @property
    def cutest_cache(self) -> Path:
        return RUNS / "cutest" / self.folder


@dataclass(frozen=True)
class Variant:
    """`solver` is {algorithm, options} or {callable, options}; `code` digests its code."""

    name: str
    solver: dict[str, Any]
    code: str
    run_seconds: float | None = None
    sources: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def folder(self) -> str:
        """A readable name, and a digest of all that the variant adds to a run. No label."""
        solver, options = self.solver, self.solver["options"]
        words = [solver.get("algorithm") or _short(solver["callable"])]
        if solver.get("algorithm") == "paper":
            p = options["subspace_dim"]
            words += [options["sketch"].rpartition(":")[2], *([f"p{p}"] if p else [])]
        elif words == ["scipy_method"]:
            words = ["scipy", options["method"]]
        return f"{slug('-'.join(words))}-{digest([solver, self.code, self.run_seconds])[:8]}"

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
        } | ({"run_seconds": self.variant.run_seconds} if self.variant.run_seconds else {})

    @cached_property
    def wildcards(self) -> dict[str, str]:
        return {
            "problem": self.problem.folder,
            "variant": self.variant.folder,
            "noise": self.noise,
            "distribution": self.distribution,
            "sigma": number_text(self.sigma),
            "budget": number_text(self.budget),
            "seeds": seeds_text(self.seeds),
        }

    @cached_property
    def path(self) -> Path:
        return RUNS / RUN_FILE.format_map(self.wildcards)

    @property
    def batch(self) -> tuple[Any, ...]:
        """Cells that agree in this differ in their noise alone, and can advance together."""
        return self.problem.folder, self.variant.folder, self.sigma, self.budget, self.seeds

    def __str__(self) -> str:
        noise = f"{self.noise} {self.distribution} noise, sigma {self.sigma:g}"
        return f"{self.variant.name} on {self.problem.label}, {noise}"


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
        by_block = itertools.groupby(sorted(self.seeds), lambda seed: seed // self.seeds_per_file)
        blocks = [tuple(seeds) for _, seeds in by_block]
        grid = itertools.product(
            blocks, self.sigma, self.variants, self.problems, self.noise, self.distributions
        )
        return [
            Cell(problem, variant, noise, distribution, sigma, seeds, self.budget)
            for seeds, sigma, variant, problem, noise, distribution in grid
        ]

    @cached_property
    def stored_cells(self) -> list[Cell]:
        """One cell for each run file: variants with the same settings share their files."""
        return list({cell.path: cell for cell in self.cells}.values())

    def cells_at(self, paths: Iterable[str]) -> list[Cell]:
        """The cells of these run files, without building the whole grid."""
        wanted = [RUNS.joinpath(*Path(path).parts[-3:]) for path in paths]
        folders = {name for path in wanted for name in path.parts[-3:-1]}
        part = replace(
            self,
            problems=[problem for problem in self.problems if problem.folder in folders],
            variants=[variant for variant in self.variants if variant.folder in folders],
        )
        by_path = {cell.path: cell for cell in part.cells}
        return [by_path[path] for path in wanted]

    @property
    def description(self) -> dict[str, Any]:
        """The study as plain data that names no path of this machine."""
        fields = asdict(self)
        for entry in [*fields["problems"], *fields["variants"]]:
            del entry["sources"]
        return fields

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        fields["problems"] = [ProblemSpec(**problem) for problem in fields["problems"]]
        fields["variants"] = [Variant(**variant) for variant in fields["variants"]]
        return cls(**fields)
