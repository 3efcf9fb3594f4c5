"""The config's `variants`: a class for each kind, which runs, describes and costs itself."""

import ast
import inspect
import itertools
import os
import re
import shlex
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, Field

from stars._errors import MissingSoftwareError, StarsError, choose, unknown
from stars._user_code import find_path, folders, load_object, source_file
from stars._validation import Checked, Count, Integer, Positive, lower_keys, within
from stars.harness.line_protocol import SolverCommand, option_line, run_command
from stars.harness.lockstep import allows_lockstep
from stars.harness.noise import DISTRIBUTIONS
from stars.harness.objective import run_solver, takes_report
from stars.harness.stars_runs import STARS_LOGS, run_stars
from stars.harness.structured import run_structured
from stars.library.setup import OPTIONS, parse_options
from stars.library.variables import parse_scale
from stars.peers import scipy_method
from stars.problems import Problem
from stars.problems.structured import Structured
from stars.solver.protocol import AlgorithmOptions
from stars.study import digests
from stars.study.axes import batch_size_of, budget_text, short_name
from stars.study.digests import Code
from stars.study.entries import NamedBudget, as_written, check_arguments, declared_files, typed
from stars.study.imports import PACKAGE
from stars.study.specs import ProblemSpec, RunInstances, Variant
from stars.study.sweeps import Swept, expand

ADAPTERS = Path(__file__).parent.parent / "peers"
SUBSPACES = {"gaussian": "Gaussian", "hashing": "hashing", "orthonormal": "orthonormal"}


class Peer(NamedTuple):
    """An adapter in stars.peers; what it imports; the distribution and the extra that hold that;
    and roughly its own time for an evaluation, where that is not small.
    """

    function: str
    module: str = "numpy"
    package: str = "numpy"
    extra: str = "peers"
    milliseconds: float = 0


PEERS = {
    "cma-es": Peer("cmaes:solve", "cma", "cma"),
    "spsa": Peer("spsa:solve", "noisyopt", "noisyopt"),
    "plain-spsa": Peer("spsa:single_run", "noisyopt", "noisyopt"),
    "ars": Peer("ars:solve"),
    "pybads": Peer("bads:solve", "pybads", "PyBADS", "field", 25),
    "tpe": Peer("optuna_samplers:tpe", "optuna", "optuna", "field", 7),
    "gp-sampler": Peer("optuna_samplers:gaussian_process", "torch", "torch", "gp-sampler", 60),
    "random-points": Peer("optuna_samplers:random_points", "optuna", "optuna", "field", 0.5),
    "direct-search": Peer("direct_search:solve", "directsearch", "directsearch"),
    "py-bobyqa": Peer("bobyqa:solve", "pybobyqa", "Py-BOBYQA", milliseconds=3),
    "dfo-ls": Peer("dfols:solve", "dfols", "DFO-LS", "outputs", 3),
    "nomad": Peer("nomad:solve", "PyNomad", "PyNomadBBO", "outputs", 25),
    "powell-constrained": Peer("structured:powell", "scipy", "scipy", milliseconds=2),
    "cma-es-constrained": Peer("structured:cma_es", "cma", "cma", milliseconds=0.2),
    "cma-es-integer": Peer("structured:cma_es", "cma", "cma", milliseconds=0.2),
    "l-bfgs": Peer("lbfgs:solve"),
    "astro-df": Peer("simopt_solvers:astro_df", "simopt", "simoptlib", "simopt"),
    "simopt-nelder-mead": Peer("simopt_solvers:nelder_mead", "simopt", "simoptlib", "simopt"),
}
SCIPY = "stars.peers.scipy_method:solve"
SUPPLIED_BY_HARNESS = ("budget", "bounds", "rng")
FUNCTION_OPTIONS = ("sketch", "samples")


class StudyKeys(Checked):
    """The keys of a variant that are not passed to its solver."""

    files: Any = None
    """Other files that the solver reads."""
    run_seconds: Positive | None = None
    """A time limit for this variant's runs, in place of the study's."""
    seeds_at: dict[NamedBudget, Annotated[Integer, Field(ge=0)]] = Field(default_factory=dict)
    """Fewer seeds at some budgets, to spare a slow solver. With `{100: 1, 1000: 0}` it runs only
    the lowest seed at the budget 100, and not at all at 1,000. The key `own` stands for the
    problems' own budgets. The tables give the number of seeds in each row."""
    most_evaluations: Count | None = None
    """Skips the problems whose own budget is larger than this."""


class EarlierVariantEntry(Checked):
    """A peer that is a variant of another study. Without `as`, it had this same name there."""

    model_config = ConfigDict(coerce_numbers_to_str=True)
    other_keys = ("name", "seeds_at", "most_evaluations", "sweep")
    stored: str
    """An archive, a study's folder, or its `returned.json.gz`. The key `as` gives the variant's
    name there, if that differs from its name here."""
    # `as` is a keyword of Python's, so the field cannot be declared as the others are.
    __annotations__["as"] = Annotated[str | None, Field(default=None)]


class StarsSwitches(Checked):
    seeded: bool = False
    """`true` lets STARS choose a simulator's seeds, and so use common random numbers."""
    residuals: bool = True
    """`false` shows STARS only the sum of squares of a problem that offers its residuals."""
    plausible: bool = False
    """`true` gives STARS the problem's plausible ranges."""


class StarsVariant(Variant):
    """The default algorithm, run through `stars.Optimizer` as a practitioner would."""

    key, may_fail = "algorithm", False

    @classmethod
    def resolve(
        cls, chosen: str, options: dict[str, Any], problems: list[ProblemSpec], files: Any
    ) -> tuple[dict[str, Any], Code]:
        given = lower_keys(options)
        scale = given.pop("x_scale", None)
        switches = StarsSwitches.parse(
            {k: given.pop(k) for k in given.keys() & StarsSwitches.model_fields}
        )
        for key in given.keys() & set(AlgorithmOptions.other_keys):
            raise StarsError(f"{key!r} is the study's business, not a variant's.")
        _check_names(choose("algorithm", chosen, OPTIONS), given)
        algorithm, checked = parse_options(chosen, library_options(given))
        options = dict(checked) | _references(given) | switches.model_dump(exclude_defaults=True)
        if algorithm == "paper" and "fd_step" not in given:
            del options["fd_step"]  # each problem brings its own
        solver = {"algorithm": algorithm, "options": options}
        if scale is not None:
            options["x_scale"] = parse_scale(typed(scale), np.size(scale)).tolist()
        for n, label in {problem.n: problem.label for problem in problems}.items():
            if n is not None:
                cls("", solver, "").check_size(f"on {label}", n)
        own = [source_file(name) for name in _references(given).values()]
        return solver, digests.algorithm_code(algorithm, own, declared_files(files, own))

    @classmethod
    def is_kind_of(cls, solver: Mapping[str, Any]) -> bool:
        return "algorithm" in solver

    def runner(
        self, options: Mapping[str, Any], problem: Problem, budget: int, post_replications: int
    ) -> RunInstances:
        loaded = {"algorithm": self.solver["algorithm"], **library_options(options)}
        return lambda instances, **keywords: list(
            run_stars(loaded, problem, instances, budget, post_replications, **keywords)
        )

    def describe(self) -> str:
        return _with_options(
            self, "Adaptive STARS, the default algorithm.", self._unusual_options()
        )

    def _unusual_options(self) -> dict[str, Any]:
        fields = OPTIONS[self.solver["algorithm"]].model_fields
        return {
            key: value
            for key, value in self.solver["options"].items()
            if key not in fields or value != fields[key].default
        }

    @property
    def short_name(self) -> str:
        return self.solver["algorithm"]

    @property
    def options(self) -> dict[str, Any]:
        return {"algorithm": self.solver["algorithm"]} | super().options

    @property
    def references(self) -> list[str]:
        return list(_references(self.solver["options"]).values())

    @property
    def logged_names(self) -> Collection[str]:
        return STARS_LOGS

    @property
    def takes_batch_size(self) -> bool:
        return "batch_size" in OPTIONS[self.solver["algorithm"]].model_fields

    @property
    def needs_isolation(self) -> bool:
        return bool(self.references)

    def check_size(self, label: str, n: int) -> None:
        options = library_options(self.solver["options"])
        for key in StarsSwitches.model_fields:
            options.pop(key, None)
        within(label, parse_scale, options.pop("x_scale", None), n)
        within(label, parse_options(self.solver["algorithm"], options)[1].dimension, n)

    def check_reordering(self, transform: str) -> None:
        if len(self.solver["options"].get("x_scale", [])) > 1:
            raise StarsError(
                f"transforms: {self.name} has an x_scale for each variable, which no longer "
                f"fits once they are {transform}."
            )

    def microseconds(self, n: int, per_point: float, alone: bool) -> float:
        return (150 if n <= 32 else 10 + 0.02 * n) + per_point

    def points_held(self, n: int) -> int:
        return 100


class PaperVariant(StarsVariant):
    """The paper's Algorithm 1, whose runs can often advance in lockstep."""

    @classmethod
    def is_kind_of(cls, solver: Mapping[str, Any]) -> bool:
        return solver.get("algorithm") == "paper"

    def describe(self) -> str:
        options = self.solver["options"]
        sketch, samples, p = options["sketch"], options["samples"], options["subspace_dim"]
        size = (
            f" of dimension {p}"
            if p and p != "theorem"
            else (" of the theorem's size" if p else "")
        )
        told = {"sketch", "samples", "subspace_dim"}
        if sketch == "identity":
            space, told = "along all n coordinates", {"sketch", "samples"}
        elif sketch in SUBSPACES:
            space = f"in random {SUBSPACES[sketch]} subspaces{size}"
        else:
            space = f"in subspaces{size} drawn by {sketch}"
        count = f"as many samples as {'the theorem' if samples == 'theorem' else samples} asks for"
        if isinstance(samples, int):
            count = f"{samples} sample{'s' * (samples != 1)}"
        text = f"The paper's Algorithm 1 {space}, with {count} at each point."
        # Without fd_step each problem brings its own, so even its default is worth saying.
        unusual = {*self._unusual_options(), "fd_step"} - told
        others = {key: value for key, value in options.items() if key in unusual}
        return _with_options(self, text, others)

    @property
    def short_name(self) -> str:
        options = self.solver["options"]
        name, p = f"paper-{options['sketch'].rpartition(':')[2]}", options["subspace_dim"]
        return f"{name}-p{p}" if p else name

    @property
    def may_run_together(self) -> bool:
        return not self.references

    @property
    def uses_problems_step(self) -> bool:
        return "fd_step" not in self.solver["options"]

    def solver_for(self, problem: ProblemSpec) -> dict[str, Any]:
        if not self.uses_problems_step:
            return self.solver
        step = {"fd_step": problem.h_opt or "auto"}
        return self.solver | {"options": self.solver["options"] | step}

    def with_least_code(self, problems: list[ProblemSpec], distributions: Collection[str]) -> Self:
        # Only a step of "auto" prevents lockstep, so any number can stand for the problems' own.
        if self.references or not allows_lockstep({"fd_step": 1.0} | self.solver["options"]):
            return self
        code = digests.lockstep_code()
        variant = replace(self, lockstep_code=code.digest)
        places = itertools.product(problems, distributions)
        if all(variant.is_in_lockstep(problem, distribution) for problem, distribution in places):
            return replace(variant, code=code.digest, sources=code.sources)
        return variant

    def microseconds(self, n: int, per_point: float, alone: bool) -> float:
        samples = self.solver["options"]["samples"]
        per_point += 0.01 * n + (40 if alone else 0)
        return 0.015 + per_point / (samples if isinstance(samples, int) else 1)

    def points_held(self, n: int) -> int:
        return Variant.points_held(self, n)


class PythonVariant(Variant):
    """A function `solve(fun, x0, …)` of the user's own."""

    key = "python"

    @classmethod
    def resolve(
        cls, chosen: str, options: dict[str, Any], problems: list[ProblemSpec], files: Any
    ) -> tuple[dict[str, Any], Code]:
        return _function_solver(chosen, typed(options), [], files)

    @classmethod
    def is_kind_of(cls, solver: Mapping[str, Any]) -> bool:
        return "callable" in solver

    def runner(
        self, options: Mapping[str, Any], problem: Problem, budget: int, post_replications: int
    ) -> RunInstances:
        function, written = load_object(self.solver["callable"]), as_written(options)
        run: Any = run_structured if isinstance(problem, Structured) else run_solver
        return lambda instances, **keywords: [
            run(function, written, problem, instance, budget, post_replications, **keywords)
            for instance in instances
        ]

    def describe(self) -> str:
        return _with_options(self, f"The function {self.solver['callable']}.", self.options)

    @property
    def short_name(self) -> str:
        return short_name(self.solver["callable"])

    @property
    def references(self) -> list[str]:
        return [self.solver["callable"]]

    @property
    def takes_batch_size(self) -> bool:
        return "batch_size" in inspect.signature(load_object(self.solver["callable"])).parameters


class PeerVariant(PythonVariant):
    """One of `PEERS`, through its adapter in stars.peers."""

    key = "peer"

    @classmethod
    def resolve(
        cls, chosen: str, options: dict[str, Any], problems: list[ProblemSpec], files: Any
    ) -> tuple[dict[str, Any], Code]:
        peer = PEERS[choose("peer", chosen, PEERS)]
        if find_spec(peer.module) is None:
            raise MissingSoftwareError(
                f"{chosen} needs the package {peer.package}: install the extra {peer.extra!r}."
            )
        reference = f"stars.peers.{peer.function}"
        return _function_solver(reference, lower_keys(typed(options)), [peer.package], files)

    @classmethod
    def is_kind_of(cls, solver: Mapping[str, Any]) -> bool:
        return solver.get("callable", "").startswith("stars.peers.")

    def describe(self) -> str:
        """By the first line of the docstring of its adapter's module, or of its function."""
        module, _, name = self.solver["callable"].rpartition(":")
        adapter = ADAPTERS / f"{module.removeprefix('stars.peers.').replace('.', '/')}.py"
        if not adapter.is_file():
            return super().describe()
        tree = ast.parse(adapter.read_bytes())
        own = [one for one in tree.body if isinstance(one, ast.FunctionDef) and one.name == name]
        docstring = ast.get_docstring(own[0] if own and name != "solve" else tree)
        text = (docstring or self.solver["callable"]).splitlines()[0]
        return _with_options(self, text if own else f"{text} This is {name}.", self.options)

    @property
    def logged_names(self) -> Collection[str]:
        return ()

    @property
    def needs_isolation(self) -> bool:
        """The adapters keep no state, and stop when they are told to."""
        return False

    @property
    def own_milliseconds(self) -> float:
        costs = {f"stars.peers.{peer.function}": peer.milliseconds for peer in PEERS.values()}
        return costs.get(self.solver["callable"], 0)


class ScipyVariant(PeerVariant):
    """A method of `scipy.optimize.minimize`."""

    key = "scipy"

    @classmethod
    def resolve(
        cls, chosen: str, options: dict[str, Any], problems: list[ProblemSpec], files: Any
    ) -> tuple[dict[str, Any], Code]:
        method = {"method": choose("SciPy method", chosen, scipy_method.METHODS)}
        return _function_solver(SCIPY, lower_keys(typed(options)) | method, ["scipy"], files)

    @classmethod
    def is_kind_of(cls, solver: Mapping[str, Any]) -> bool:
        return solver.get("callable") == SCIPY

    def describe(self) -> str:
        return _with_options(self, "A method of scipy.optimize.minimize.", self.options)

    @property
    def short_name(self) -> str:
        return f"scipy-{self.options['method']}"

    @property
    def own_milliseconds(self) -> float:
        return scipy_method.MILLISECONDS.get(self.options["method"], 0)


class CommandVariant(Variant):
    """A program in any language, which speaks the line protocol."""

    # The program's crash is its run's result. That of the worker is not.
    key, may_fail = "command", False

    @classmethod
    def resolve(
        cls, chosen: Any, options: dict[str, Any], problems: list[ProblemSpec], files: Any
    ) -> tuple[dict[str, Any], Code]:
        words, options = within("command", _command_words, chosen), typed(options)
        for name, value in options.items():
            if name.startswith("!!"):
                raise StarsError(f"the option {name.split()[1]} needs a name, not a number.")
            option_line(name, value)
        named = list(filter(_is_local_file, words))
        declared = declared_files(files)
        # Only a relative name is stored, so that the study can move to another folder.
        beside = next((name for name in [*named, *declared] if not Path(name).is_absolute()), "")
        program = words[0] if os.sep not in words[0] else str(_folder_of(beside) / words[0])
        if not shutil.which(program):
            file = _folder_of(beside) / words[0]
            if file.is_file() and not os.access(file, os.X_OK):
                raise StarsError(
                    f"command: {words[0]!r} is not executable. Compile it, put its interpreter "
                    "before it, or allow it with chmod +x."
                )
            where = "on the PATH" if os.sep not in words[0] else f"at {os.path.normpath(program)}"
            raise MissingSoftwareError(
                f"command: there is no program {words[0]!r} {where} that can be run."
            )
        # A link such as a virtual environment's Python is of no use in an archive.
        if words[0] in named and find_path(words[0]).is_symlink():
            named.remove(words[0])
        declared = declared_files([os.path.normpath(name) for name in named]) | declared
        code = digests.callable_code([digests.HARNESS / "line_protocol.py"], [], declared)
        return {"command": words, "beside": beside, "options": options}, code

    @classmethod
    def is_kind_of(cls, solver: Mapping[str, Any]) -> bool:
        return "command" in solver

    def runner(
        self, options: Mapping[str, Any], problem: Problem, budget: int, post_replications: int
    ) -> RunInstances:
        folder = _folder_of(self.solver["beside"])
        command = SolverCommand(self.program, folder, options, self.run_seconds)
        return lambda instances, **keywords: [
            run_command(command, problem, instance, budget, post_replications, **keywords)
            for instance in instances
        ]

    def describe(self) -> str:
        return _with_options(self, f"The program {shlex.join(self.program)}.", self.options)

    @property
    def short_name(self) -> str:
        return Path(self.solver["beside"] or self.program[0]).stem

    @property
    def program(self) -> list[str]:
        return self.solver["command"]

    @property
    def needs_isolation(self) -> bool:
        """The program is a process of its own already."""
        return False

    def points_held(self, n: int) -> int:
        return n


def missing_files_warning(variants: list[Variant]) -> str:
    """Names the programs that have no file of their own in their digest. Empty if there is none."""
    names = [
        variant.name
        for variant in variants
        if variant.program and all(Path(file).is_relative_to(PACKAGE) for file in variant.sources)
    ]
    if not names:
        return ""
    return (
        f"Warning: no file counts as the code of {', '.join(names)}. So editing the solver redoes "
        "no run, and an archive will lack it. List its files under `files`."
    )


def _command_words(given: Any) -> list[str]:
    try:
        words = shlex.split(given) if isinstance(given, str) else given
    except ValueError as error:
        raise StarsError(f"{str(error).lower()}.") from None
    is_plain = isinstance(words, list) and all(isinstance(w, str | int | float) for w in words)
    if not (is_plain and words and words[0] != "") or any("\0" in str(word) for word in words):
        raise StarsError(
            f"expected a program and its arguments, such as [octave, -q, solver.m], not {given!r}."
        )
    return list(map(str, words))


def _is_local_file(word: str) -> bool:
    with suppress(StarsError, OSError):  # a word may be too long for a path
        return not Path(word).is_absolute() and find_path(word).is_file()
    return False


def _folder_of(name: str) -> Path:
    """The first of the study's folders that has this file. A program runs there."""
    places = list(map(Path, folders()))
    return next((place for place in places if (place / name).exists()), places[0])


class StoredVariant(Variant):
    """A peer whose results are read from a file, and which therefore has no solver."""

    @classmethod
    def is_kind_of(cls, solver: Mapping[str, Any]) -> bool:
        return not solver

    @property
    def logged_names(self) -> Collection[str]:
        return ()

    def describe(self) -> str:
        if self.stored_in:
            what = f"The results of {self.stored_as} in {self.stored_in}"
            return f"{what}, of {_assignments(self.entry)}." if self.entry else f"{what}."
        return f"Stored rows, of {_assignments(self.entry)}."


# A solver is of the first kind that accepts it, so a subclass stands before its base.
VARIANT_KINDS: list[type[Variant]] = [
    PaperVariant,
    StarsVariant,
    ScipyVariant,
    PeerVariant,
    PythonVariant,
    CommandVariant,
    StoredVariant,
]


def variant_from_fields(fields: Mapping[str, Any]) -> Variant:
    """A variant from a study's stored description."""
    for kind in VARIANT_KINDS:
        if kind.is_kind_of(fields["solver"]):
            return kind(**fields)
    raise StarsError(f"{fields['name']} is a kind of solver from a later release. Upgrade stars.")


def resolve_variants(
    entries: list[Any],
    problems: list[ProblemSpec],
    run_seconds: float | None = None,
    key: str = "variants",
    computed: Callable[[str], bool] = lambda name: True,
    distributions: Collection[str] = DISTRIBUTIONS,
) -> list[Variant]:
    """A variant that is not `computed` gets no solver, and so needs none installed.

    `distributions` are those of the study's noise.
    """
    variants: dict[str, Variant] = {}
    for index, (entry, swept, template) in expanded_variants(entries, key):
        name = lower_keys(entry).get("name") if isinstance(entry, Mapping) else None
        if name is None or not str(name).strip():
            raise StarsError(
                f"{key}[{index}]: expected a name and options, "
                "such as {name: G-STARS-2, algorithm: paper, subspace_dim: 2}."
            )
        name = str(name)
        if name.lower() in variants:
            raise StarsError(f"{key}: duplicate name {name!r}. Give each variant its own.")
        place = f"{key}[{index}] ({name})"
        own, entry = within(place, _split, entry, run_seconds)
        within(place, _check_name, name, entry)
        variant: Variant = StoredVariant(
            name,
            solver={},
            code="",
            run_seconds=own.run_seconds,
            entry=_plainly_spelt(entry),
            seeds_at={budget_text(budget): count for budget, count in own.seeds_at.items()},
            peer=key == "peers",
            most_evaluations=own.most_evaluations,
            swept=swept,
            template=template,
        )
        if _is_earlier_variant(entry):
            variant = within(place, _earlier_variant, variant, entry)
        elif computed(name):
            solver, code = within(place, _resolve, entry, problems, own.files)
            resolved = {"solver": solver, "code": code.digest, "sources": code.sources}
            variant = variant_from_fields(vars(variant) | resolved)
            if not own.files:
                variant = variant.with_least_code(problems, distributions)
            within(place, _check_batches, variant, problems)
        variants[name.lower()] = variant
    return list(variants.values())


def _check_name(name: str, entry: Mapping[str, Any]) -> None:
    """Refuse to show the default algorithm's results under another solver's name."""

    def letters(text: str) -> str:
        return re.sub(r"[\W_]", "", text.lower())

    if _names_a_solver(entry) or _is_earlier_variant(entry):
        return
    # The longest match counts, as in "CMA ES constrained, with a margin".
    beginnings = list(itertools.accumulate(map(letters, re.split(r"[\s,(]+", name))))
    keys = {letters(peer): f"peer: {peer}" for peer in PEERS}
    keys |= {letters(method): f"scipy: {method}" for method in scipy_method.METHODS}
    for key in filter(None, map(keys.get, reversed(beginnings))):
        raise StarsError(
            "a name does not choose the solver, so this would run STARS. "
            f"Add `{key}`, or `algorithm: adaptive` if you mean STARS."
        )


def _is_earlier_variant(entry: Mapping[str, Any]) -> bool:
    """A solver may have options with these names, so the entry must name no solver."""
    return bool(lower_keys(entry).keys() & {"stored", "as"}) and not _names_a_solver(entry)


def _names_a_solver(entry: Mapping[str, Any]) -> bool:
    return bool(lower_keys(entry).keys() & {kind.key for kind in VARIANT_KINDS})


def _earlier_variant(variant: Variant, entry: Mapping[str, Any]) -> Variant:
    if not variant.peer:
        raise StarsError("a variant of another study goes under `peers`.")
    keys = {key: value for key, value in lower_keys(entry).items() if key != "name"}
    wanted = EarlierVariantEntry.parse(keys)
    name = getattr(wanted, "as") or variant.name
    return replace(variant, stored_in=wanted.stored, stored_as=name, run_seconds=None)


def _check_batches(variant: Variant, problems: list[ProblemSpec]) -> None:
    """Refuse a solver without batches where a budget has them. It would see each value before
    choosing its next point, and so get more rounds than the others.
    """
    budgets = (budget for one in filter(variant.runs_on, problems) for budget in one.budgets)
    batched = [one for one in budgets if batch_size_of(one) > 1 and variant.seeds_at.get(one, 1)]
    if batched and not variant.takes_batch_size:
        skipped = ", ".join(f"{budget}: 0" for budget in dict.fromkeys(batched))
        raise StarsError(
            f"it takes no batch_size. Leave out the batches with seeds_at: {{{skipped}}}."
        )


def expanded_variants(entries: list[Any], key: str) -> Iterator[tuple[int, Swept]]:
    for index, entry in enumerate(entries):
        place = f"{key}[{index}]"
        if isinstance(entry, Mapping) and "sweep" not in within(place, _parameters, entry):
            yield from ((index, one) for one in within(place, expand, entry, "name"))
        else:
            yield index, Swept(entry, {})


def _parameters(entry: Mapping[str, Any]) -> Collection[str]:
    """The parameters of a user's solver. One named like a study's key goes to the solver."""
    if reference := lower_keys(entry).get("python"):
        with suppress(TypeError, ValueError):  # `_resolve` says what is wrong
            return inspect.signature(load_object(str(reference))).parameters.keys()
    return ()


def _plainly_spelt(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The entry without its name, and without differences in spelling that mean nothing."""
    keys = typed(lower_keys(entry))
    del keys["name"]
    return keys | {
        kind: str(keys[kind]).lower() for kind in keys.keys() & {"algorithm", "peer", "scipy"}
    }


def _split(entry: Mapping[str, Any], run_seconds: float | None) -> tuple[StudyKeys, dict[str, Any]]:
    """The study's keys and the rest."""
    names = StudyKeys.model_fields.keys() - _parameters(entry)
    own = {key: value for key, value in lower_keys(entry).items() if key in names}
    rest = {key: value for key, value in entry.items() if str(key).lower() not in names}
    return StudyKeys.parse({"run_seconds": run_seconds} | own), rest


def _resolve(
    entry: Mapping[str, Any], problems: list[ProblemSpec], files: Any
) -> tuple[dict[str, Any], Code]:
    """An entry that names no solver is of the default algorithm."""
    keys, kinds = lower_keys(entry), {kind.key: kind for kind in VARIANT_KINDS if kind.key}
    if "python" in keys:
        keys.pop("command", None)  # a function's option may have that name
    key, *others = sorted(kinds.keys() & keys) or ["algorithm"]
    if others:
        raise StarsError(f"give one of {', '.join(sorted(kinds))}, not both {key} and {others[0]}.")
    options = {str(k): v for k, v in entry.items() if str(k).lower() not in ("name", key)}
    chosen = keys.get(key, "adaptive")
    return kinds[key].resolve(chosen if key == "command" else str(chosen), options, problems, files)


def _function_solver(
    reference: str, options: dict[str, Any], packages: list[str], files: Any
) -> tuple[dict[str, Any], Code]:
    """The versions of `packages` count as part of its code."""
    solver = load_object(reference)
    try:
        inspect.signature(solver).bind_partial("fun", "x0")
    except (TypeError, ValueError):
        raise StarsError(f"{reference} must be a function that takes (fun, x0, …).") from None
    reports = takes_report(solver) and "report" not in options
    check_arguments(
        solver, options, [*SUPPLIED_BY_HARNESS, *(["report"] if reports else [])], skip=2
    )
    file = source_file(reference)
    code = digests.callable_code([file], packages, declared_files(files, [file]))
    return {"callable": reference, "options": options}, code.with_key_order(options)


def library_options(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Options for `stars.minimize`, with each `file.py:name` replaced by that function."""
    return {**stored, **{key: load_object(name) for key, name in _references(stored).items()}}


def _references(options: Mapping[str, Any]) -> dict[str, str]:
    given = {key: options.get(key) for key in FUNCTION_OPTIONS}
    return {key: value for key, value in given.items() if isinstance(value, str) and ":" in value}


def _check_names(algorithm: str, given: Collection[str]) -> None:
    """The library would offer the arguments of `minimize`, most of which a study sets itself."""
    own = OPTIONS[algorithm]
    explained = {key for options in OPTIONS.values() for key in options.model_fields}
    for key in set(given) - explained - own.synonyms.keys():
        of_study = ["x_scale", *StarsSwitches.model_fields, *StudyKeys.model_fields, "sweep"]
        of_study += [kind.key for kind in VARIANT_KINDS if kind.key]
        raise unknown("option", key, [*own.model_fields, *of_study])


def _assignments(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in options.items())


def _with_options(variant: Variant, text: str, options: Mapping[str, Any]) -> str:
    # Release 1.1 kept switches such as `seeded` beside the options.
    shown = {**options, **{key: value for key, value in variant.solver.items() if value is True}}
    if variant.run_seconds:
        shown["run_seconds"] = variant.run_seconds
    return f"{text} With {_assignments(shown)}." if shown else text
