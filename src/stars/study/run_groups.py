"""A problem, a variant, and the run file in which the two meet."""

import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from stars.study.axes import (
    NO_TRANSFORM,
    Budget,
    NoiseSetting,
    OwnNoise,
    batch_size_of,
    budget_text,
    digest,
    evaluations_of,
    fill,
    number_text,
    seeds_text,
    short_name,
    slug,
)

RESULTS = Path("results")
RUNS = RESULTS / "runs"
# The Snakefile spells out the same pattern.
RUN_FILE = (
    "{problem}/{variant}/"
    "{transform}{noise}-{distribution}-sigma{sigma}-budget{budget}-seeds{seeds}.npz"
)
# The parameters by which a problem is given its size.
SIZES = ("n", "m", "dim", "dimension", "size", "qubits", "depth", "shots")


@dataclass(frozen=True)
class ProblemSpec:
    """`source` is {builtin, n}, {cutest, params}, {python, params}, {simopt} or {qaoa}.

    `code` digests its code.
    """

    label: str
    source: dict[str, Any]
    code: str
    # Unknown for a CUTEst problem until it is compiled.
    n: int | None
    h_opt: float | None
    # The files behind `code`, as `fingerprints.check_unchanged` takes them.
    sources: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    simulator: bool = False
    maximize: bool = False
    # Only for a simulator without an exact mean.
    post_replications: int | None = None
    # A budget of its own, in place of the study's.
    evaluations: int | None = None
    held_out: bool = False
    # Problems of one group are averaged in the table of values. By default each stands alone.
    group: str | None = None
    # Whether f* is known without the study's runs.
    has_minimum: bool = False
    swept: dict[str, Any] = field(default_factory=dict)
    # Several budgets of its own, each with a batch size, such as "48/8".
    budgets: list[str] = field(default_factory=list)
    # That of a problem of the user's own, so that its runs can be scored without its code.
    minimum: float | None = None

    @property
    def identity(self) -> str:
        return json.dumps(self.source, sort_keys=True)

    @property
    def family(self) -> str:
        """What a problem shares with itself at other sizes."""
        source = self.source
        if "cutest" in source:
            return f"{source['cutest']} (CUTEst)"
        return source.get("builtin") or source.get("python") or self.identity

    @property
    def without_size(self) -> str:
        """The family, and those parameters that make it another function."""
        parameters = self.source.get("qaoa") or self.source.get("params", {})
        others = {
            key: value
            for key, value in parameters.items()
            if key.lower() not in SIZES and not (type(value) is int and value == self.n)
        }
        return json.dumps(
            ["qaoa" if "qaoa" in self.source else self.family, others], sort_keys=True
        )

    @cached_property
    def folder(self) -> str:
        """A readable name, and a digest of all that the problem adds to a run."""
        source = self.source
        name = source.get("builtin") or source.get("cutest") or source.get("simopt")
        name = name or ("QAOA" if "qaoa" in source else short_name(source["python"]))
        size = f"-{self.n}" if self.n else ""
        scoring = [self.post_replications] if self.post_replications else []
        return f"{slug(name)}{size}-{digest([source, self.code, self.h_opt, *scoring])[:8]}"

    @property
    def cutest_cache(self) -> Path:
        """Compiled code fits one version of Python on one platform."""
        return RUNS / "cutest" / f"{self.folder}{EXTENSION_SUFFIXES[0].rpartition('.')[0]}"


@dataclass(frozen=True)
class Variant:
    """`solver` is {algorithm, options} or {callable, options}; `code` digests its code."""

    name: str
    solver: dict[str, Any]
    code: str
    run_seconds: float | None = None
    sources: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    # The solver's settings as the config gives them. Stored rows are tied to these.
    entry: dict[str, Any] = field(default_factory=dict)
    # For some budgets, as text: how many of the study's seeds it runs there.
    seeds_at: dict[str, int] = field(default_factory=dict)
    peer: bool = False
    # It skips the problems whose own budget is larger.
    most_evaluations: int | None = None
    # For a peer that is computed on new problems only: the identities of the others.
    stored_on: list[str] = field(default_factory=list)
    # Its values on the grid of a sweep, and the template that gave its name.
    swept: dict[str, Any] = field(default_factory=dict)
    template: str = ""

    def series(self, option: str) -> str:
        """The name that it shares with the variants that differ from it in this option alone."""
        return fill(self.template, self.swept, option) if option in self.swept else self.name

    @property
    def references(self) -> list[str]:
        """Each `file.py:name` or `module:name` that a run loads."""
        options = self.solver.get("options", {}) if "algorithm" in self.solver else {}
        found = [self.solver.get("callable"), options.get("sketch"), options.get("samples")]
        return [one for one in found if isinstance(one, str) and ":" in one]

    @property
    def seeded(self) -> bool:
        return self.entry.get("seeded") is True

    def runs_on(self, problem: ProblemSpec) -> bool:
        largest = max(map(evaluations_of, problem.budgets), default=problem.evaluations or 0)
        return largest <= (self.most_evaluations or math.inf)

    def is_stored_on(self, problem: ProblemSpec) -> bool:
        return not self.solver or problem.identity in self.stored_on

    def seeds_among(self, seeds: list[int], budget: Budget) -> list[int]:
        return seeds[: self.seeds_at.get(budget_text(budget))]

    @cached_property
    def folder(self) -> str:
        """A readable name, and a digest of all that the variant adds to a run. No label."""
        solver, options = self.solver, self.solver["options"]
        words = [solver.get("algorithm") or short_name(solver["callable"])]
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
    budget: Budget
    transform: str = NO_TRANSFORM
    transform_code: str = ""
    own_noise: OwnNoise | None = None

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
            "code": {"problem": self.problem.code, "solver": self.variant.code},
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
            "variant": self.variant.folder,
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
        """Cells that agree in this differ in their noise alone, and can advance together."""
        axes = self.transform, self.sigma, self.budget, self.seeds, self.own_noise and self.noise
        return self.problem.folder, self.variant.folder, *axes

    def __str__(self) -> str:
        noise = NoiseSetting(self.noise, self.distribution, self.sigma)
        transform = f", {self.transform}" * (self.transform != NO_TRANSFORM)
        return f"{self.variant.name} on {self.problem.label}{transform}, {noise}"
