"""The keys of a config, checked before any job starts."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from stars._errors import StarsError
from stars._validation import Checked, Count, Fraction, NonNegative, Positive, Whole, one_of
from stars.experiment.harness.noise import DISTRIBUTIONS, NOISE_TYPES
from stars.experiment.problem_entries import resolve_problems
from stars.experiment.study import Study
from stars.experiment.variant_entries import resolve_variants

MAX_RUNS = 10_000_000
# What Snakemake can plan in a minute, even with a job for each file.
MAX_FILES = 26_000
RESERVED_FOLDERS = ("runs", "reference")


def _list_of(choices: str) -> BeforeValidator:
    """A single value stands for a list of one."""

    def as_list(value: Any) -> Any:
        if value is None or value == []:
            raise ValueError(f"the list is empty. Give at least one of: {choices}.")
        return value if isinstance(value, list | tuple) else [value]

    return BeforeValidator(as_list)


def _no_repeats(values: list[Any]) -> list[Any]:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{value!r} is listed twice.")
        seen.add(value)
    return values


Distinct = AfterValidator(_no_repeats)
NoiseType = Annotated[str, one_of(*NOISE_TYPES)]
Distribution = Annotated[str, one_of(*DISTRIBUTIONS)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]


class _SeedCount(Checked):
    seeds: Count


class _SeedList(Checked):
    seeds: Annotated[list[Seed], _list_of("whole numbers from 0"), Distinct]


class Config(Checked):
    study: str
    problems: Annotated[list[Any], _list_of("'paper', problem names, {cutest: …}, {python: …}")]
    variants: Annotated[list[Any], _list_of("{name: …, algorithm: paper or adaptive}, …")]
    noise: Annotated[list[NoiseType], _list_of(", ".join(NOISE_TYPES)), Distinct]
    distributions: Annotated[list[Distribution], _list_of(", ".join(DISTRIBUTIONS)), Distinct]
    sigma: Annotated[list[NonNegative], _list_of("numbers from 0"), Distinct]
    seeds: Any
    budget: Positive
    tolerances: Annotated[list[Fraction], _list_of("numbers between 0 and 1"), Distinct]
    theory: bool = False
    seeds_per_file: Count = 20
    job_seconds: NonNegative | None = None
    time_factor: Positive = 1.0
    run_seconds: Positive | None = None

    @field_validator("study", mode="before")
    @classmethod
    def _usable_as_folder(cls, given: Any) -> str:
        name = str(given).strip()
        if isinstance(given, list | dict | None) or name[:1] in ("", ".") or len(name) > 80:
            raise ValueError("expected a name of up to 80 characters that starts with no dot.")
        if name.lower() in RESERVED_FOLDERS:
            raise ValueError(f"results/{name} is taken. Choose another name.")
        return name

    def seed_values(self) -> range | list[int]:
        if isinstance(self.seeds, list | tuple):
            return _SeedList.parse({"seeds": self.seeds}).seeds
        return range(min(_SeedCount.parse({"seeds": self.seeds}).seeds, 2**62))

    def resolve(self) -> Study:
        seeds, problems = self.seed_values(), resolve_problems(self.problems)
        axes = (problems, self.noise, self.distributions, self.sigma, seeds, self.variants)
        runs = math.prod(len(axis) for axis in axes)
        if runs > MAX_RUNS:
            raise StarsError(
                f"the grid has {runs:,} runs, and the limit is {MAX_RUNS:,}. "
                "Use fewer seeds, problems or variants."
            )
        files = runs // len(seeds) * len({seed // self.seeds_per_file for seed in seeds})
        if files > MAX_FILES:
            raise StarsError(
                f"the grid has {files:,} run files, and the limit is {MAX_FILES:,}. "
                "Raise seeds_per_file, or use fewer seeds, problems or variants."
            )
        for problem in problems:
            if problem.n and self.budget * (problem.n + 1) < 1:
                raise StarsError(f"budget: {self.budget} leaves {problem.label} no evaluation.")
        return Study(
            name=self.study,
            problems=problems,
            variants=resolve_variants(self.variants, problems, self.run_seconds),
            noise=self.noise,
            distributions=self.distributions,
            sigma=self.sigma,
            seeds=sorted(seeds),
            budget=self.budget,
            tolerances=self.tolerances,
            seeds_per_file=self.seeds_per_file,
            theory=self.theory,
        )


def load_study(config: Mapping[str, Any]) -> Study:
    return Config.parse(config).resolve()
