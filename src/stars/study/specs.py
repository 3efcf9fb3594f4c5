"""What a study knows of a problem and of a variant.

Each kind of problem is a subclass in `problem_kinds.py`, and each kind of variant one in
`variant_kinds.py`. The fields are stored with a study's results, so a new one needs a default.
"""

import json
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, ConfigDict, Field

from stars._validation import Checked, Count
from stars.harness.lockstep import LOCKSTEP_DISTRIBUTIONS
from stars.harness.record import RunRecord
from stars.problems import Problem
from stars.study.axes import Budget, budget_text, digest, evaluations_of, fill, slug
from stars.study.digests import Code
from stars.study.entries import as_list, batched_budget

RESULTS = Path("results")
RUNS = RESULTS / "runs"
# The parameters by which a problem is given its size.
SIZES = ("n", "m", "dim", "dimension", "size", "qubits", "depth", "shots")
SIMULATOR_MICROSECONDS = 1000.0
TRUE_MINIMUM = "true minimum, by construction"

# It takes a list of instances and the keywords of `run_solver`, and gives a record for each.
RunInstances = Callable[..., list[RunRecord]]


class ProblemEntry(Checked):
    """The keys that every entry of `problems` takes."""

    model_config = ConfigDict(coerce_numbers_to_str=True)
    other_keys: ClassVar[tuple[str, ...]] = ("sweep",)
    label: str | None = None
    """The problem's name in tables and figures. If two problems of one size have the same label,
    their sources are added to it. If that does not tell them apart, the study is refused."""
    evaluations: Count | None = None
    """The problem's own budget, as a number of evaluations. It replaces the study's `budget`."""
    budgets: Annotated[
        list[Annotated[str, BeforeValidator(batched_budget)]],
        BeforeValidator(as_list),
    ] = Field(default_factory=list)
    """The problem's own budgets with batch sizes, such as `[24/1, 48/8]`. Here `48/8` is 48
    evaluations in batches of 8. This cannot be combined with `evaluations`."""
    held_out: bool = False
    """`true` marks a problem that you do not tune on. The tables also report such problems
    separately."""


@dataclass(frozen=True)
class ProblemSpec:
    """`source` says how to load the problem, and `code` is a digest of its code."""

    # The key that marks this kind in `source`, the one that marks it in an entry, and the model
    # of such an entry.
    key: ClassVar[str]
    entry_key: ClassVar[str]
    entry_model: ClassVar[type[ProblemEntry]]
    # The key of the entry and of `source` that holds the problem's own parameters, if it has any.
    parameters_key: ClassVar[str | None] = None
    # Whether it can be loaded without any code or files from outside this package.
    loads_anywhere: ClassVar[bool] = True
    # What the tables say of the minimum that such a problem knows.
    minimum_source: ClassVar[str] = TRUE_MINIMUM

    label: str
    source: dict[str, Any]
    code: str
    # It is unknown for a problem that has yet to be compiled.
    n: int | None
    h_opt: float | None
    # The files behind `code`, as `digests.check_unchanged` takes them.
    sources: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    simulator: bool = False
    maximize: bool = False
    # Only a simulator without an exact mean has post-replications.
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
    # The minimum of a user's problem is kept here, so that its runs can be scored without its code.
    minimum: float | None = None
    # Whether `is_plain_problem` is known to hold. False is always safe: it only widens a digest.
    is_plain: bool = False

    @classmethod
    def from_entry(cls, entry: Any) -> Self:
        """The problem of an instance of `entry_model`.

        The caller applies `label`, `evaluations`, `budgets` and `held_out`.
        """
        raise NotImplementedError

    def load(self) -> Problem:
        raise NotImplementedError

    @property
    def short_name(self) -> str:
        """The readable start of its folder's name."""
        name = self.source[self.key]
        return name if isinstance(name, str) else self.key

    @property
    def family(self) -> str:
        """What a problem shares with itself at other sizes."""
        return self.identity

    @property
    def parameters(self) -> dict[str, Any]:
        return self.source[self.parameters_key] if self.parameters_key else {}

    @property
    def options(self) -> dict[str, Any]:
        """Its columns in the table of runs."""
        return self.parameters

    @property
    def details(self) -> list[str]:
        """The words that tell it from another problem with the same label and size."""
        return [] if self.short_name == self.label else [self.short_name]

    @property
    def references(self) -> list[str]:
        """Each `file.py:name` or `module:name` that loading it runs."""
        return []

    @property
    def compiled(self) -> Path | None:
        """The folder that `compile` must make before the problem can be loaded, if any."""
        return None

    def compile(self) -> None:
        raise NotImplementedError

    @property
    def rough_size(self) -> int:
        """n, or before the problem is compiled, a guess from its parameters."""
        return self.n or max([100, *(v for v in self.parameters.values() if type(v) is int)])

    @property
    def microseconds(self) -> float:
        """The rough time of one evaluation, for packing and time limits."""
        return SIMULATOR_MICROSECONDS if self.simulator else 10 + 0.1 * self.rough_size

    @property
    def offset(self) -> float:
        return self.source.get("offset", 0.0)

    @cached_property
    def identity(self) -> str:
        return json.dumps(self.source, sort_keys=True)

    @property
    def without_size(self) -> str:
        """The family, and those parameters that make it another function."""
        return json.dumps([self.family, self._shape_parameters()], sort_keys=True)

    def _shape_parameters(self) -> dict[str, Any]:
        return {
            key: value
            for key, value in self.parameters.items()
            if key.lower() not in SIZES and not (type(value) is int and value == self.n)
        }

    @cached_property
    def folder(self) -> str:
        """A readable name, and a digest of all that the problem adds to a run."""
        size = f"-{self.n}" if self.n else ""
        scoring = [self.post_replications] if self.post_replications else []
        code = digest([self.source, self.code, self.h_opt, *scoring])[:8]
        return f"{slug(self.short_name)}{size}-{code}"


@dataclass(frozen=True)
class Variant:
    """`solver` says what to run and holds its `options`, and `code` is a digest of its code."""

    # The key that marks this kind in an entry. A kind that no entry names has none.
    key: ClassVar[str] = ""
    # Whether a crash is the solver's result. A fault of STARS itself must fail the job instead.
    may_fail: ClassVar[bool] = True

    name: str
    solver: dict[str, Any]
    code: str
    run_seconds: float | None = None
    sources: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    # The solver's settings as the config gives them. Stored results are tied to these.
    entry: dict[str, Any] = field(default_factory=dict)
    # For some budgets, as text: how many of the study's seeds it runs there.
    seeds_at: dict[str, int] = field(default_factory=dict)
    peer: bool = False
    # It skips the problems whose own budget is larger.
    most_evaluations: int | None = None
    # A peer may be computed on new problems only. These are the identities of the others.
    stored_on: list[str] = field(default_factory=list)
    # Its values on the grid of a sweep, and the template that gave its name.
    swept: dict[str, Any] = field(default_factory=dict)
    template: str = ""
    # If its runs can advance in lockstep, this narrower digest stands for the code of those.
    lockstep_code: str = ""
    # A peer that is a variant of another study: that study or archive as the config names it, and
    # the variant's name there.
    stored_in: str = ""
    stored_as: str = ""

    @classmethod
    def resolve(
        cls, chosen: Any, options: dict[str, Any], problems: list[ProblemSpec], files: Any
    ) -> tuple[dict[str, Any], Code]:
        """The checked `solver`, and its code, of an entry with `chosen` under this kind's key."""
        raise NotImplementedError

    @classmethod
    def is_kind_of(cls, solver: Mapping[str, Any]) -> bool:
        raise NotImplementedError

    def runner(
        self, options: Mapping[str, Any], problem: Problem, budget: int, post_replications: int
    ) -> RunInstances:
        """What runs the solver on this problem. Any code of the user's is loaded now."""
        raise NotImplementedError

    def describe(self) -> str:
        """A sentence or two for the table of variants."""
        raise NotImplementedError

    @property
    def short_name(self) -> str:
        """The readable start of its folder's name."""
        raise NotImplementedError

    @property
    def options(self) -> dict[str, Any]:
        """Its columns in the table of runs, beside those of its entry."""
        return self.solver.get("options", {})

    @property
    def references(self) -> list[str]:
        """Each `file.py:name` or `module:name` that a run loads."""
        return []

    @property
    def logged_names(self) -> Collection[str] | None:
        """The names that it gives to `report`, or None if only its runs can tell."""
        return None

    @property
    def program(self) -> list[str]:
        """The command that starts the solver, if that is a program."""
        return []

    @property
    def takes_batch_size(self) -> bool:
        return False

    @property
    def needs_isolation(self) -> bool:
        """Whether a run may leave state behind, or ignore the end of its budget."""
        return True

    @property
    def may_run_together(self) -> bool:
        """Whether one call of its runner may be given several instances."""
        return False

    @property
    def uses_problems_step(self) -> bool:
        """Whether it takes its difference step from each problem."""
        return False

    def check_size(self, label: str, n: int) -> None:
        """Raise if its options do not fit a problem of this size."""

    def check_reordering(self, transform: str) -> None:
        """Raise if its options depend on the order of the variables."""

    def with_least_code(self, problems: list[ProblemSpec], distributions: Collection[str]) -> Self:
        """The variant, without the code that its runs in such a study never execute."""
        return self

    def is_in_lockstep(self, problem: ProblemSpec, distribution: str) -> bool:
        """Whether these runs are sure to need only the code behind `lockstep_code`."""
        if not (self.lockstep_code and problem.is_plain and distribution in LOCKSTEP_DISTRIBUTIONS):
            return False
        return bool(problem.h_opt) or not self.uses_problems_step

    def solver_for(self, problem: ProblemSpec) -> dict[str, Any]:
        return self.solver

    def microseconds(self, n: int, per_point: float, alone: bool) -> float:
        """The rough time of an evaluation that takes the problem `per_point`, with the harness.

        `alone` says that the run cannot advance together with others.
        """
        return 50 + 0.2 * n + per_point

    @property
    def own_milliseconds(self) -> float:
        """The solver's own time for an evaluation, where that is not small."""
        return 0

    def points_held(self, n: int) -> int:
        """Roughly how many points it keeps in memory at once."""
        options = self.solver["options"]
        p = options.get("subspace_dim")
        return p if isinstance(p, int) else options.get("max_subspace_dim") or n

    def series(self, option: str) -> str:
        """The name that it shares with the variants that differ from it in this option alone."""
        return fill(self.template, self.swept, option) if option in self.swept else self.name

    @property
    def seeded(self) -> bool:
        return self.entry.get("seeded") is True

    def runs_on(self, problem: ProblemSpec) -> bool:
        largest = max(map(evaluations_of, problem.budgets), default=problem.evaluations or 0)
        return largest <= (self.most_evaluations or math.inf)

    @property
    def stored_key(self) -> str:
        """The key of `Study.files` under which its stored results are found."""
        return f"stored-{digest(self.stored_in)[:8]}" if self.stored_in else "stored"

    def is_stored_on(self, problem: ProblemSpec) -> bool:
        return not self.solver or problem.identity in self.stored_on

    def seeds_among(self, seeds: list[int], budget: Budget) -> list[int]:
        return seeds[: self.seeds_at.get(budget_text(budget))]

    @cached_property
    def folder(self) -> str:
        """A readable name, and a digest of all that the variant adds to a run, but not its name."""
        return self._folder_for(self.code)

    @cached_property
    def lockstep_folder(self) -> str:
        return self._folder_for(self.lockstep_code)

    def _folder_for(self, code: str) -> str:
        return f"{slug(self.short_name)}-{digest([self.solver, code, self.run_seconds])[:8]}"
