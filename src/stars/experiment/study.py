"""A study with every name resolved, and the run files that it consists of."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from stars._errors import StarsError

RESULTS = Path("results")
RUNS = RESULTS / "runs"
# The Snakefile spells out the same pattern.
RUN_FILE = (
    "{problem}/{variant}/"
    "{transform}{noise}-{distribution}-sigma{sigma}-budget{budget}-seeds{seeds}.npz"
)
NO_TRANSFORM = "none"
PAPERS_POOL = ("normal", "uniform")
# In a sweep's template: {option}, or {option:.0e} with a format.
PLACEHOLDER = re.compile(r"\{([A-Za-z_][\w.]*)(?::([^{}]*))?\}")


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


def nearest(values: list[float], wanted: float) -> float:
    return min(values, key=lambda value: abs(math.log((value + 1e-300) / wanted)))


def short_name(reference: str) -> str:
    """`file.py:name` or `module:name` as `file.name`."""
    source, _, name = reference.rpartition(":")
    module = Path(source).stem if source.endswith(".py") else source.rpartition(".")[2]
    return module if source.startswith("stars.") and name == "solve" else f"{module}.{name}"


def fill(template: str, values: Mapping[str, Any], blank: str = "") -> str:
    """Other braces stay as they are. The option `blank` is shown as a star."""
    known = {key.lower(): value for key, value in values.items()}

    def text(found: re.Match[str]) -> str:
        key = found[1].lower()
        if key not in known or key == blank.lower():
            return "*" if key in known else found[0]
        try:
            plain = number_text(known[key]) if isinstance(known[key], float) else str(known[key])
            return format(known[key], found[2]) if found[2] else plain
        except (TypeError, ValueError):
            raise StarsError(f"{found[0]} is no format for {known[key]!r}.") from None

    return PLACEHOLDER.sub(text, template)


class NoiseSetting(NamedTuple):
    noise: str
    distribution: str
    sigma: float

    @property
    def has_sigma(self) -> bool:
        """A simulator has none, and a noise of the user's own need not."""
        return self.distribution != "own" or self.sigma > 0

    def __str__(self) -> str:
        if self == OWN_NOISE:
            return "its own noise"
        if self.distribution == "own":
            return f"{self.noise} noise" + f", sigma {self.sigma:g}" * self.has_sigma
        return f"{self.noise} {self.distribution} noise, sigma {self.sigma:g}"


# Where a simulator stands on the noise axes.
OWN_NOISE = NoiseSetting("own", "own", 0.0)
OWN_BUDGET = 0.0
# A number in units of n + 1, OWN_BUDGET, or text such as "48/8": 48 evaluations in batches of 8.
Budget = float | str


def evaluations_of(budget: str) -> int:
    return int(budget.partition("/")[0])


def batch_size_of(budget: Budget) -> int:
    return int(budget.partition("/")[2]) if isinstance(budget, str) else 1


def budget_rank(budget: Budget) -> tuple[float, ...]:
    """The problems' own come first, then those in batches, and then those in units of n + 1."""
    if isinstance(budget, str):
        return 0, evaluations_of(budget), batch_size_of(budget)
    return (budget,)


def budget_words(text: str) -> str:
    """For what `budget_text` gives."""
    count, batched, size = text.partition("/")
    if batched:
        return f"{count} evaluations" + f" in batches of {size}" * (size != "1")
    return "the problems' own budgets" if text == "own" else f"{text}(n + 1) evaluations"


def budget_text(budget: Budget) -> str:
    if isinstance(budget, str):
        return budget
    return "own" if budget == OWN_BUDGET else number_text(budget)


@dataclass(frozen=True)
class OwnNoise:
    """A function of the user's that makes a sample of a true value. `code` digests its code."""

    python: str
    params: dict[str, Any]
    code: str
    sources: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def digest(self) -> str:
        return digest([self.python, self.params, self.code])[:8]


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
        return RUNS / "cutest" / self.folder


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


@dataclass(frozen=True)
class Study:
    """`variants` are computed. The rows of `stored_peers` are read from `files["stored"]`."""

    name: str
    problems: list[ProblemSpec]
    variants: list[Variant]
    noise_settings: list[NoiseSetting]
    seeds: list[int]
    budgets: list[float]
    tolerances: list[float]
    seeds_per_file: int
    theory: bool
    stored_peers: list[Variant] = field(default_factory=list)
    margin: float | None = None
    # The paths behind the keys `stored` and `best_known`, and a digest of what they hold.
    files: dict[str, str] = field(default_factory=dict)
    files_digest: str = ""
    # Which of the config's problems these are: all, tuning or held_out.
    part: str = "all"
    transforms: list[str] = field(default_factory=lambda: [NO_TRANSFORM])
    transform_code: str = ""
    own_noises: dict[str, OwnNoise] = field(default_factory=dict)
    # The distributions that share a curve, and whether a profile's f* is "reached" or "known".
    pool: list[str] = field(default_factory=lambda: list(PAPERS_POOL))
    f_star: str = "reached"
    figures: list[dict[str, Any]] = field(default_factory=list)
    tables: list[dict[str, Any]] = field(default_factory=list)

    @cached_property
    def all_budgets(self) -> list[Budget]:
        found = {budget for problem in self.problems for _, budget in self.settings_of(problem)}
        return sorted(found, key=budget_rank)

    @property
    def all_variants(self) -> list[Variant]:
        return [*self.variants, *self.stored_peers]

    @property
    def variant_names(self) -> list[str]:
        return [variant.name for variant in self.all_variants]

    @cached_property
    def problem_names(self) -> list[str]:
        """Their labels, with the size wherever two share one."""
        labels = [problem.label for problem in self.problems]
        return [
            one.label + f", n = {one.n}" * (labels.count(one.label) > 1) for one in self.problems
        ]

    @cached_property
    def swept_options(self) -> list[str]:
        swept = [*(one.swept for one in self.all_variants), *(one.swept for one in self.problems)]
        return list(dict.fromkeys(option for values in swept for option in values))

    @property
    def references(self) -> list[str]:
        """Each `file.py:name` or `module:name` that a run loads."""
        found = [one.source.get("python") for one in self.problems]
        found += [one.python for one in self.own_noises.values()]
        for solver in (variant.solver for variant in self.variants):
            functions = map(solver["options"].get, ("sketch", "samples") * ("algorithm" in solver))
            found += [solver.get("callable"), *functions]
        return [one for one in found if isinstance(one, str) and ":" in one]

    @property
    def peers_with_stored_rows(self) -> list[Variant]:
        return [*(variant for variant in self.variants if variant.stored_on), *self.stored_peers]

    @cached_property
    def noise(self) -> list[str]:
        return list(dict.fromkeys(setting.noise for setting in self.noise_settings))

    @cached_property
    def distributions(self) -> list[str]:
        return list(dict.fromkeys(setting.distribution for setting in self.noise_settings))

    @cached_property
    def sigma(self) -> list[float]:
        return list(dict.fromkeys(setting.sigma for setting in self.noise_settings))

    @property
    def budget(self) -> float:
        return max(self.budgets)

    @property
    def is_plain_grid(self) -> bool:
        """Whether it has the shape of the paper's: a full grid of functions, at one budget."""
        full = len(self.noise) * len(self.distributions) * len(self.sigma)
        return not (
            len(self.budgets) > 1
            or len(self.noise_settings) < full
            or self.peers_with_stored_rows
            or self.transforms != [NO_TRANSFORM]
            or any(variant.seeds_at for variant in self.variants)
            or any(one.simulator or one.maximize or one.evaluations for one in self.problems)
            or any(one.budgets for one in self.problems)
        )

    def settings_of(self, problem: ProblemSpec) -> list[tuple[NoiseSetting, Budget]]:
        """The noises and budgets that a problem is run with."""
        noises = [OWN_NOISE] if problem.simulator else self.noise_settings
        budgets: list[Budget] = [OWN_BUDGET] if problem.evaluations else [*self.budgets]
        return list(itertools.product(noises, problem.budgets or budgets))

    @property
    def folder(self) -> Path:
        return RESULTS / re.sub(r"[^\w. +-]", "_", self.name)

    @property
    def main_sigma(self) -> float:
        """The σ of Figure 1 and Table 1: the nearest to the paper's."""
        return nearest(self.sigma, 1e-3)

    @property
    def main_tolerance(self) -> float:
        return nearest(self.tolerances, 1e-2)

    @cached_property
    def cells(self) -> list[Cell]:
        @cache
        def blocks(index: int, budget: Budget) -> list[tuple[int, ...]]:
            seeds = self.variants[index].seeds_among(self.seeds, budget)
            by_block = itertools.groupby(seeds, lambda seed: seed // self.seeds_per_file)
            return [tuple(block) for _, block in by_block]

        return [
            Cell(
                problem,
                variant,
                *noise,
                seeds,
                budget,
                transform,
                self.transform_code,
                self.own_noises.get(noise.noise),
            )
            for index, variant in enumerate(self.variants)
            for problem in filter(variant.runs_on, self.problems)
            if not variant.is_stored_on(problem)
            for noise, budget in self.settings_of(problem)
            for transform in self.transforms
            for seeds in blocks(index, budget)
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
        del fields["files"]
        parts = [fields["problems"], fields["variants"], fields["stored_peers"]]
        for entry in itertools.chain(*parts, fields["own_noises"].values()):
            del entry["sources"]
        return fields

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls.from_description(json.loads(text))

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> Self:
        fields = dict(description)
        fields["own_noises"] = {k: OwnNoise(**v) for k, v in fields.get("own_noises", {}).items()}
        fields["problems"] = [ProblemSpec(**problem) for problem in fields["problems"]]
        for key in ("variants", "stored_peers"):
            fields[key] = [Variant(**variant) for variant in fields[key]]
        fields["noise_settings"] = [NoiseSetting(*setting) for setting in fields["noise_settings"]]
        return cls(**fields)
