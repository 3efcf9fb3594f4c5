"""The keys of a config, checked before any job starts."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from stars._errors import StarsError, choose
from stars._user_code import find_path
from stars._validation import (
    Checked,
    Count,
    Fraction,
    Integer,
    NonNegative,
    Positive,
    one_of,
    within,
)
from stars.harness.noise import DISTRIBUTIONS, NOISE_TYPES
from stars.harness.samples import POST_REPLICATIONS
from stars.problems.structured import Structured
from stars.study.axes import NO_TRANSFORM, PAPERS_POOL
from stars.study.best_known import has_best_known, read_best_known
from stars.study.digests import fingerprint
from stars.study.entries import Several, as_list, list_of
from stars.study.noises import Distribution, resolve_noise
from stars.study.problem_kinds import expanded_problems, resolve_problems
from stars.study.specs import ProblemSpec, Variant
from stars.study.stored_results import find_stored, load_stored, name_in, stored_for_study
from stars.study.study import Study
from stars.study.transforms import NAMES, check_transforms, transform_code, transform_name
from stars.study.variant_kinds import expanded_variants, resolve_variants

MAX_RUNS = 10_000_000
# What Snakemake can plan in a minute, even with a job for each file.
MAX_FILES = 26_000
RESERVED_FOLDERS = ("runs", "reference")


def _no_repeats(values: list[Any]) -> list[Any]:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{value!r} is listed twice.")
        seen.add(value)
    return values


Distinct = AfterValidator(_no_repeats)
Transform = Annotated[str, BeforeValidator(transform_name)]
Seed = Annotated[Integer, Field(ge=0, lt=2**63)]


class _SeedCount(Checked):
    seeds: Count


class _SeedList(Checked):
    seeds: Annotated[list[Seed], list_of("integers from 0"), Distinct]


class Config(Checked):
    study: str
    """The study's name. Its outputs go to `results/NAME/`, where any character other than a
    letter, a digit, a space or one of `._+-` becomes `_`. A study file without this key is named
    after the file. Only the study named `paper` gets the table of the paper's claims."""
    problems: Annotated[list[Any], list_of("problem names, {set: …}, {cutest: …}, {python: …}")]
    """The test problems, as a list of entries. The word `paper` stands for the paper's 40."""
    variants: Annotated[list[Any], list_of("{name: …, algorithm: paper or adaptive}, …")]
    """The solvers, each with a name and options. The report tests the first against each of the
    others."""
    noise: Annotated[list[Any], list_of(", ".join(NOISE_TYPES))]
    """The noise that is added to the problems: a list of noise types or noise entries."""
    distributions: Annotated[list[Distribution], list_of(", ".join(DISTRIBUTIONS)), Distinct]
    """The distributions of the noise. Each noise type is combined with each of them."""
    sigma: Annotated[list[NonNegative], list_of("numbers from 0"), Distinct]
    """The noise levels σ. The level 0 gives runs without noise."""
    seeds: Any
    """A number of seeds, which are then 0, 1, 2 and so on, or a list of seeds. Each gives one
    run of every combination."""
    budget: Annotated[list[Positive], list_of("numbers above 0"), Distinct]
    """The number of noisy evaluations in one run, in units of n + 1. A list gives a separate run
    for each value, because a solver may plan for its budget."""
    tolerances: Annotated[list[Fraction], list_of("numbers between 0 and 1"), Distinct]
    r"""The tolerances τ. A point solves a problem if f ≤ f\* + τ(f(x₀) − f\*) there."""
    theory: bool = False
    """Whether to measure the paper's theorems on alignment and complexity as well."""
    seeds_per_file: Count = 20
    """How many consecutive seeds share one run file. Raise it for a study with very many seeds."""
    job_seconds: NonNegative | None = None
    """The estimated time up to which run files are packed into one job. By default a job lasts
    from 2 seconds to 15 minutes, and a study of more than a minute has at least 32 jobs. With
    `job_seconds: 0` and `seeds_per_file: 1`, each run is a job of its own."""
    time_factor: Positive = 1.0
    """A factor on the estimated times, which decide the packing of jobs and their time limits on
    SLURM. Raise it if your problems or solvers are slow."""
    run_seconds: Positive | None = None
    """A limit on the wall time of one run. A run that exceeds it is stopped, together with any
    program that it started. It counts as a failure, and keeps its history up to then. Changing
    the limit redoes the runs. By default there is no limit."""
    post_replications: Annotated[Integer, Field(ge=2, le=1_000_000)] = POST_REPLICATIONS
    """How many independent replications score a point of a simulator whose exact mean is not
    known."""
    peers: Annotated[list[Any], BeforeValidator(as_list)] = Field(default_factory=list)
    """Further solvers, written like `variants`, which serve as the baselines. Their results may
    be read from an earlier study."""
    stored: str | None = None
    """A `returned.json.gz`, or its folder, from which the results of `peers` are read. A peer or
    a problem that the file lacks is computed."""
    recompute: Annotated[list[Any], BeforeValidator(as_list)] = Field(default_factory=list)
    """The names of the peers to compute although `stored` has them, or `all`."""
    best_known: str | None = None
    """A CSV file with the best known values of problems whose minimum is not known."""
    part: Annotated[str, one_of("all", "tuning", "held_out")] = "all"
    """`held_out` runs only the problems that are marked `held_out`, and `tuning` runs only the
    others."""
    margin: Positive | None = None
    """For simulators: the table `standing` also counts the settings in which a variant is within
    this distance of the best peer."""
    transforms: Annotated[list[Transform], list_of(", ".join(NAMES)), Distinct] = Field(
        [NO_TRANSFORM]
    )
    """Changes of the variables or of the starting point. Every problem is run under each."""
    pool: Several[Distribution] = Field(list(PAPERS_POOL))
    """The distributions whose runs are pooled into one curve. The default is the paper's choice,
    and `[]` keeps all distributions apart."""
    f_star: Annotated[str, one_of("reached", "known")] | None = None
    r"""The f\* of the profiles. `reached` is the least value that any solver of this study
    reached on the instance. `known` is the problem's minimum or best known value. The default is
    `known` in a study with `peers`, and otherwise `reached`."""
    figures: Several[Any] = Field(default_factory=list)
    """Figures to draw in addition to the default ones. Changing them redoes no run."""
    tables: Several[Any] = Field(default_factory=list)
    """Tables to write in addition to the default ones. Changing them redoes no run."""
    default_figures: bool = True
    """`false` draws only those of `figures`, which makes a small study quicker. The default
    tables are still written."""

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

    def resolve(self, inputs: Mapping[str, str] = {}) -> Study:
        """The entries of `figures` and `tables` are left for `resolve_study` to check.

        `inputs` has the paths of peers' files that are not where the config says, by their keys.
        """
        seeds = self.seed_values()
        noises, own_noises = resolve_noise(self.noise, self.distributions, self.sigma)
        # Resolving thousands of entries takes long, so a grid that is surely too large fails first.
        computed = len(list(expanded_variants(self.variants, "variants")))
        self._check_size(
            len(expanded_problems(self.problems)) if self.part == "all" else 1, computed, seeds
        )
        problems = self._problems()
        settings = sum(
            (1 if one.simulator else len(noises)) * (1 if one.evaluations else len(self.budget))
            for one in problems
        )
        self._check_size(settings, computed, seeds)
        distributions = {setting.distribution for setting in noises}
        peers = self._peers(problems, distributions)
        variants = resolve_variants(
            self.variants, problems, self.run_seconds, distributions=distributions
        )
        for name in {v.name.lower() for v in variants} & {peer.name.lower() for peer in peers}:
            raise StarsError(f"variants: {name!r} is a peer's name too. Give each its own.")
        variants += [peer for peer in peers if peer.solver]
        stored_peers = [peer for peer in peers if not peer.solver]
        self._check_size(settings, len(variants), seeds)

        files: dict[str, Path] = {}
        if any(peer.stored_on or not (peer.solver or peer.stored_in) for peer in peers):
            files["stored"] = self._stored_file()
        for index, peer in enumerate(stored_peers):
            if peer.stored_in:
                place, key = f"peers ({peer.name})", peer.stored_key
                name = inputs.get(key, peer.stored_in)
                files[key] = within(f"{place}: stored", find_stored, name)
                stored_peers[index] = within(place, _as_it_ran, peer, files[key])
        if self.best_known:
            files["best_known"] = within("best_known", find_path, self.best_known)
            known = read_best_known(files["best_known"])
            problems = [
                replace(one, has_minimum=True) if has_best_known(known, one) else one
                for one in problems
            ]
        transforming = self.transforms != [NO_TRANSFORM]
        study = Study(
            name=self.study,
            problems=problems,
            variants=variants,
            noise_settings=noises,
            seeds=sorted(seeds),
            budgets=sorted(self.budget),
            tolerances=self.tolerances,
            seeds_per_file=self.seeds_per_file,
            theory=self.theory,
            stored_peers=stored_peers,
            margin=self.margin,
            part=self.part,
            files={key: str(path.absolute()) for key, path in files.items()},
            files_digest=fingerprint(files.values()).digest,
            transforms=self.transforms,
            transform_code=transform_code().digest if transforming else "",
            own_noises=own_noises,
            pool=self.pool,
            # A peer's profile must not depend on who else ran.
            f_star=self.f_star or ("known" if peers else "reached"),
            figures=self.figures,
            tables=self.tables,
            default_figures=self.default_figures,
        )
        self._check_axes(study)
        if not study.groups:
            raise StarsError("seeds_at leaves no run to compute.")
        stored_for_study(study)  # now, rather than after the runs
        return study

    def _stored_file(self) -> Path:
        advice = "To compute the peers instead, set recompute=all."
        return within("stored", find_stored, str(self.stored), advice)

    def _problems(self) -> list[ProblemSpec]:
        problems = resolve_problems(self.problems, self.post_replications)
        if self.part != "all":
            problems = [one for one in problems if one.held_out == (self.part == "held_out")]
        if not problems:
            raise StarsError(f"part: no problem is in the part {self.part!r}.")
        for problem in problems:
            if problem.n and not problem.evaluations and min(self.budget) * (problem.n + 1) < 1:
                raise StarsError(
                    f"budget: {min(self.budget)} leaves {problem.label} no evaluation."
                )
        return problems

    def _check_axes(self, study: Study) -> None:
        """A problem that must be compiled is checked afterwards."""
        reorders = {"rotated", "permuted"} & set(study.transforms)
        for variant in study.variants if reorders else []:
            variant.check_reordering(min(reorders))
        for spec in study.problems:
            if "rotated" in study.transforms and not spec.compiled:
                check_transforms(study, spec, spec.load())
            if "excess" in study.noise and not spec.simulator:
                problem = spec.load() if spec.has_minimum else None
                several = isinstance(problem, Structured) and problem.offered_as
                if problem is None or problem.optimum is None or several:
                    raise StarsError(
                        f"noise: 'excess' scales f − f*, but {spec.label} does not know its f*, "
                        "or has several outputs."
                    )

    def _peers(self, problems: list[ProblemSpec], distributions: set[str]) -> list[Variant]:
        """The peers. One gets a solver only if it must be computed, on some problems or on all."""

        def resolved(computed: Callable[[str], bool]) -> list[Variant]:
            return resolve_variants(
                self.peers, problems, self.run_seconds, "peers", computed, distributions
            )

        written = [peer for peer in resolved(lambda name: False) if not peer.stored_in]
        names = ["all", *(peer.name for peer in written)]
        chosen = [within("recompute", choose, "peer", name, names) for name in self.recompute]
        from_file = [one for one in written if self.stored and not {"all", one.name} & set(chosen)]
        if not from_file:
            return resolved(lambda name: True)
        stored = load_stored(self._stored_file())
        # A peer that the file does not know, by its name or its settings, is new.
        from_file = [peer for peer in from_file if name_in(stored, peer)]
        peers = resolved(lambda name: name not in [peer.name for peer in from_file])
        known = stored.problems
        new = [problem for problem in problems if problem.identity not in known]
        old = [problem.identity for problem in problems if problem.identity in known]
        needed = {peer.name for peer in from_file if any(map(peer.runs_on, new))}
        if not needed:
            return peers
        why = f"{new[0].label} has no stored results, so the peers must run on it"
        return [
            replace(computed, stored_on=old) if peer.name in needed else peer
            for peer, computed in zip(
                peers, within(why, resolved, needed.__contains__), strict=True
            )
        ]

    def _check_size(self, settings: int, variants: int, seeds: range | list[int]) -> None:
        """`settings` counts each problem with each of its noises and budgets."""
        groups = len(self.transforms) * variants * settings
        if (runs := groups * len(seeds)) > MAX_RUNS:
            raise StarsError(
                f"the grid has {runs:,} runs or more, and the limit is {MAX_RUNS:,}. "
                "Use fewer seeds, problems or variants."
            )
        if (files := groups * len({seed // self.seeds_per_file for seed in seeds})) > MAX_FILES:
            raise StarsError(
                f"the grid has {files:,} run files or more, and the limit is {MAX_FILES:,}. "
                "Raise seeds_per_file, or use fewer seeds, problems or variants."
            )


def _as_it_ran(peer: Variant, file: Path) -> Variant:
    """A variant of another study, with the name and the settings that it had there."""
    variants = load_stored(file).variants
    name = within("as", choose, f"variant in {file.name}:", peer.stored_as, variants)
    return replace(peer, stored_as=name, entry=variants[name]["entry"])
