"""A study with every name resolved, and the run files that it consists of."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

from stars.study.axes import (
    NO_TRANSFORM,
    OWN_BUDGET,
    OWN_NOISE,
    PAPERS_POOL,
    Budget,
    NoiseSetting,
    OwnNoise,
    budget_rank,
    nearest,
)
from stars.study.problem_kinds import problem_from_fields
from stars.study.run_groups import RunGroup
from stars.study.specs import RESULTS, RUNS, ProblemSpec, Variant
from stars.study.variant_kinds import variant_from_fields

SUMMARY = Path(".work/summary.npz")
# A study's manifest, in .work/, records its last config and the files that belong to it.
MANIFESTS = "study-*.json"


@dataclass(frozen=True)
class Study:
    """`variants` are computed. The results of `stored_peers` are read from `files["stored"]`."""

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
    # The paths behind the keys `stored` and `best_known` and behind peers from other studies, and
    # a digest of what they hold.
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
    default_figures: bool = True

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
        labels = Counter(problem.label for problem in self.problems)
        return [
            one.label + (f", n = {one.n}" if labels[one.label] > 1 else "") for one in self.problems
        ]

    @property
    def references(self) -> list[str]:
        """Each `file.py:name` or `module:name` that a run loads."""
        found = [one for problem in self.problems for one in problem.references]
        found += [one.python for one in self.own_noises.values()]
        return found + [one for variant in self.variants for one in variant.references]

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

    @property
    def has_claims(self) -> bool:
        """Whether it tests the claims of the paper."""
        return self.name.lower() == "paper" and self.is_plain_grid

    @property
    def scores_returned(self) -> bool:
        """The paper judges a run by its best sample. All other studies score the returned point."""
        return not self.has_claims

    @cached_property
    def scaled_families(self) -> list[str]:
        """The problems that it has at several sizes."""
        sizes: dict[str, set[object]] = {}
        for problem in self.problems:
            sizes.setdefault(problem.family, set()).add(problem.n or problem.identity)
        return [family for family in sizes if len(sizes[family]) > 1]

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
    def groups(self) -> list[RunGroup]:
        @cache
        def blocks(index: int, budget: Budget) -> list[tuple[int, ...]]:
            seeds = self.variants[index].seeds_among(self.seeds, budget)
            by_block = itertools.groupby(seeds, lambda seed: seed // self.seeds_per_file)
            return [tuple(block) for _, block in by_block]

        return [
            RunGroup(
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
    def distinct_groups(self) -> list[RunGroup]:
        """One group for each run file: variants with the same settings share their files."""
        return list({group.path: group for group in self.groups}.values())

    def groups_at(self, paths: Iterable[str]) -> list[RunGroup]:
        """The groups of these run files, without building the whole grid."""
        wanted = [RUNS.joinpath(*Path(path).parts[-3:]) for path in paths]
        folders = {name for path in wanted for name in path.parts[-3:-1]}
        part = replace(
            self,
            problems=[problem for problem in self.problems if problem.folder in folders],
            variants=[one for one in self.variants if {one.folder, one.lockstep_folder} & folders],
        )
        by_path = {group.path: group for group in part.groups}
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
        fields["problems"] = list(map(problem_from_fields, fields["problems"]))
        for key in ("variants", "stored_peers"):
            fields[key] = list(map(variant_from_fields, fields[key]))
        fields["noise_settings"] = [NoiseSetting(*setting) for setting in fields["noise_settings"]]
        return cls(**fields)
