"""The config's `problems`: a class for each kind, which checks, loads, names and costs itself."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field

from stars._errors import StarsError
from stars._user_code import load_object, repeatable, source_file
from stars._validation import Checked, Count, Integer, Number, lower_keys, one_of, within
from stars.harness.declared import with_structure
from stars.harness.samples import POST_REPLICATIONS
from stars.harness.stars_runs import is_plain_problem
from stars.problems import Problem, bbob, catalog, cutest, qaoa, s2mpj, simopt
from stars.problems.constrained import PROGRAMMES
from stars.problems.costly import COSTLY
from stars.problems.field.listing import SIMULATORS, require_numba
from stars.problems.functions import FUNCTIONS, Function
from stars.problems.more_wild import MORE_WILD, more_wild_problem
from stars.problems.structured import NO_GRID, Mixed, Residuals
from stars.study import digests
from stars.study.axes import digest, short_name
from stars.study.entries import (
    as_written,
    check_arguments,
    declared_files,
    typed,
)
from stars.study.problem_sets import SetMember, selected_members
from stars.study.specs import RUNS, ProblemEntry, ProblemSpec
from stars.study.sweeps import Swept, expand

# Only some problems are run by this part of the harness, so it counts as their code.
ROWS = digests.HARNESS / "structured.py"
DECLARED = [ROWS, digests.HARNESS / "declared.py"]


class _BuiltinEntry(ProblemEntry):
    name: str
    """The name of a built-in problem."""
    n: Integer | None = None
    """The number of variables. One of the paper's problems has the paper's size by default. A
    study with one problem at several sizes also gets a figure and a table of the cost against n."""
    offset: Number = 0.0
    """A constant that is added to f."""
    residuals: bool = False
    """`true` puts the noise on each residual of one of the paper's problems, and offers the
    residuals to the solver. This cannot be combined with `offset`."""
    integers: Count | None = None
    """How many of the variables are integers. This is for the built-in functions with a known
    minimum, and not for the paper's problems."""


class BuiltinProblem(ProblemSpec):
    """One of `stars.problems.catalog`, perhaps with an offset, as residuals or with integers."""

    key, entry_key, entry_model = "builtin", "name", _BuiltinEntry

    @classmethod
    def from_entry(cls, entry: Any) -> Self:
        name, n = catalog.identify(entry.name, entry.n, entry.offset)
        if entry.residuals and (name not in catalog.PUBLISHED or entry.offset):
            raise StarsError("residuals: only the paper's problems have them, without an offset.")
        if entry.integers and (name not in FUNCTIONS or name in NO_GRID or entry.integers > n):
            raise StarsError(
                "integers: expected a count up to n, for one of the functions that know their "
                f"minimum, except {' and '.join(NO_GRID)}."
            )
        form = entry.model_dump(include={"offset", "residuals", "integers"}, exclude_defaults=True)
        source = {"builtin": name, "n": n} | form
        structured = name in PROGRAMMES or name in COSTLY or entry.residuals or entry.integers
        code = digests.problem_code([catalog.defining_file(name), *([ROWS] if structured else [])])
        h_opt = catalog.PUBLISHED[name][1] if name in catalog.PUBLISHED else None
        spec = cls(name, source, code.digest, n, h_opt, code.sources)
        if name not in SIMULATORS:
            is_plain = name in catalog.PUBLISHED and not structured
            return replace(spec, has_minimum=name not in catalog.UNKNOWN_MINIMUM, is_plain=is_plain)
        require_numba(name)
        listing = SIMULATORS[name]
        return replace(
            spec,
            simulator=True,
            maximize=listing.maximize,
            post_replications=None if listing.exact_mean else POST_REPLICATIONS,
            evaluations=listing.budget,
        )

    def load(self) -> Problem:
        name, n = self.source["builtin"], self.source["n"]
        if "integers" in self.source:
            return Mixed(Function(name, n, self.offset), self.source["integers"])
        problem = catalog.get(name, n, self.offset)
        return Residuals(problem) if "residuals" in self.source else problem

    @property
    def family(self) -> str:
        return self.short_name

    @property
    def options(self) -> dict[str, Any]:
        source = self.source
        return {key: source[key] for key in ("offset", "residuals", "integers") if key in source}

    @property
    def details(self) -> list[str]:
        details = super().details
        if "offset" in self.source:
            details.append(f"offset {self.offset:g}")
        if "residuals" in self.source:
            details.append("residuals")
        if "integers" in self.source:
            details.append(f"{self.source['integers']} whole")
        return details

    @property
    def microseconds(self) -> float:
        return super().microseconds if self.simulator else 0.015 * self.rough_size


class _CutestEntry(ProblemEntry):
    cutest: str
    """The name of a problem in your installation of CUTEst."""
    params: dict[str, Any] = Field(default_factory=dict)
    """The problem's SIF parameters, such as `{N: 100}`. Their names are checked against the SIF
    file, but they may take values that it does not list."""


class CutestProblem(ProblemSpec):
    """A problem of the user's CUTEst, which a job of its own compiles."""

    key, entry_key, entry_model = "cutest", "cutest", _CutestEntry
    parameters_key, loads_anywhere = "params", False

    @classmethod
    def from_entry(cls, entry: Any) -> Self:
        params = typed(entry.params)
        sif = cutest.find_sif_file(entry.cutest, params)
        source = {"cutest": sif.stem, "params": params}
        code = digests.problem_code([sif, *DECLARED], "cutest")
        return cls(sif.stem, source, code.digest, None, None, code.sources)

    def load(self) -> Problem:
        return with_structure(cutest.load_compiled(self.short_name, self.parameters, self.compiled))

    @property
    def compiled(self) -> Path:
        """Compiled code fits one version of Python on one platform, so the name has both."""
        return RUNS / "cutest" / f"{self.folder}{EXTENSION_SUFFIXES[0].rpartition('.')[0]}"

    def compile(self) -> None:
        cutest.compile_problem(self.short_name, self.parameters, self.compiled)

    @property
    def family(self) -> str:
        return f"{self.short_name} (CUTEst)"

    @property
    def details(self) -> list[str]:
        return ["CUTEst", *(f"{key}={value}" for key, value in self.parameters.items())]


class _PythonEntry(ProblemEntry):
    python: str
    """`file.py:name` or `module:name` of a `Problem`, or of a function that returns one."""
    files: Any = None
    """Other files that the problem reads."""
    params: dict[str, Any] = Field(default_factory=dict)
    """The keyword arguments of that function."""


class PythonProblem(ProblemSpec):
    """A `Problem` of the user's own, or a function that makes one."""

    key, entry_key, entry_model = "python", "python", _PythonEntry
    parameters_key, loads_anywhere = "params", False

    @classmethod
    def from_entry(cls, entry: Any) -> Self:
        source = {"python": entry.python, "params": typed(entry.params)}
        given = _from_python(entry.python, source["params"])
        problem = with_structure(given)
        if (
            problem.minimum is not None
            and problem.has_exact_mean
            and problem.f(problem.x0) < problem.minimum
        ):
            raise StarsError(
                f"{problem.name} has minimum = {problem.minimum:g}, but f(x0) is below that."
            )
        file = source_file(entry.python)
        files = [file] if problem is given else [file, *DECLARED]
        code = digests.problem_code(files, declared=declared_files(entry.files, [file]))
        code = code.with_key_order(source["params"])
        return replace(
            cls(problem.name, source, code.digest, problem.n, problem.h_opt, code.sources),
            has_minimum=problem.optimum is not None,
            minimum=problem.optimum,
            is_plain=is_plain_problem(problem),
            simulator=problem.is_simulator,
            maximize=problem.maximize,
            post_replications=None if given.has_exact_mean else POST_REPLICATIONS,
        )

    def load(self) -> Problem:
        given = _from_python(self.source["python"], self.parameters)
        return with_structure(given, self.post_replications or POST_REPLICATIONS)

    @property
    def short_name(self) -> str:
        return short_name(self.source["python"])

    @property
    def family(self) -> str:
        return self.source["python"]

    @property
    def details(self) -> list[str]:
        return [self.family, *(f"{key}={value}" for key, value in self.parameters.items())]

    @property
    def references(self) -> list[str]:
        return [self.source["python"]]


def _from_python(reference: str, params: dict[str, Any]) -> Problem:
    found = load_object(reference)
    if callable(found):
        check_arguments(found, params)
        try:
            with repeatable():
                found = found(**as_written(params))
        except Exception as error:
            raise StarsError(f"{reference} raised {type(error).__name__}: {error}") from error
    elif params:
        raise StarsError(f"{reference} is no function, so it takes no params.")
    if not isinstance(found, Problem):
        raise StarsError(
            f"{reference} must be a stars.problems.Problem or a function that returns one, "
            f"not a {type(found).__name__}."
        )
    return found


class _SimOptEntry(ProblemEntry):
    simopt: str
    """The name of a SimOpt problem, such as `SAN-1`. It brings its own budget."""


class SimOptProblem(ProblemSpec):
    """A simulator of the SimOpt library."""

    key, entry_key, entry_model = "simopt", "simopt", _SimOptEntry

    @classmethod
    def from_entry(cls, entry: Any) -> Self:
        name = simopt.simopt_name(entry.simopt)
        simopt.require_simopt()
        if name in simopt.PROBLEMS:
            listing, code = simopt.PROBLEMS[name], digests.problem_code([], "simopt")
        else:
            listing = simopt.STRUCTURED[name]
            code = digests.problem_code([ROWS], "simopt")
        version = digest([code.digest, metadata.version("simoptlib")])
        return replace(
            cls(name, {"simopt": name}, version, listing.n, None, code.sources),
            simulator=True,
            maximize=listing.maximize,
            has_minimum=name in simopt.LIMITS,
            post_replications=None if name in simopt.LIMITS else POST_REPLICATIONS,
            evaluations=listing.budget,
        )

    def load(self) -> Problem:
        if self.short_name in simopt.STRUCTURED:
            return simopt.structured_problem(self.short_name)
        return simopt.SimOpt(self.short_name)


class _Circuit(Checked):
    qubits: Annotated[Integer, Field(ge=2, le=qaoa.MAX_QUBITS)] = 8
    """The number of qubits, which is that of the graph's vertices."""
    depth: Annotated[Count, Field(le=1000)] = 5
    """The number of layers. The problem has two variables for each."""
    shots: Annotated[Count, Field(lt=2**63)] = 100
    """The number of measurements behind one evaluation."""
    graph: Annotated[Integer, Field(ge=0)] = 0
    """The seed of the random graph."""
    start: Annotated[str, one_of(*qaoa.STARTS)] = "ramp"
    """The starting angles: `ramp`, which imitates annealing, or `random`."""


class _QaoaEntry(ProblemEntry):
    qaoa: _Circuit


class QaoaProblem(ProblemSpec):
    """A simulated quantum circuit for MaxCut."""

    key, entry_key, entry_model = "qaoa", "qaoa", _QaoaEntry
    parameters_key = "qaoa"

    @classmethod
    def from_entry(cls, entry: Any) -> Self:
        circuit, code = entry.qaoa, digests.problem_code([], "qaoa")
        group = f"QAOA depth {circuit.depth}, {circuit.shots} shots"
        unusual = circuit.model_dump(include={"qubits", "start"}, exclude_defaults=True)
        group += "".join(f", {value} {key}" for key, value in unusual.items())
        label, source = f"{group}, graph {circuit.graph}", {"qaoa": circuit.model_dump()}
        return replace(
            cls(label, source, code.digest, 2 * circuit.depth, None, code.sources),
            simulator=True,
            maximize=True,
            group=group,
        )

    def load(self) -> Problem:
        return qaoa.Qaoa(**self.parameters)

    @property
    def short_name(self) -> str:
        return "QAOA"

    @property
    def details(self) -> list[str]:
        return []

    @property
    def without_size(self) -> str:
        return json.dumps(["qaoa", self._shape_parameters()], sort_keys=True)

    @property
    def microseconds(self) -> float:
        return 300.0


class _MoreWildEntry(ProblemEntry):
    name: str
    residuals: bool


class MoreWildSpec(ProblemSpec):
    """One of Moré and Wild's 53."""

    key, entry_model = "more-wild", _MoreWildEntry
    minimum_source = "the least known value of Moré and Wild's problem"

    @classmethod
    def from_entry(cls, entry: Any) -> Self:
        source = {cls.key: entry.name} | ({"residuals": True} if entry.residuals else {})
        code = digests.problem_code([ROWS] if entry.residuals else [], "more_wild")
        n = MORE_WILD[entry.name].formula.x0.size
        spec = cls(entry.name, source, code.digest, n, None, code.sources)
        return replace(spec, has_minimum=True, is_plain=not entry.residuals)

    def load(self) -> Problem:
        problem = more_wild_problem(self.short_name)
        return Residuals(problem) if "residuals" in self.source else problem

    @property
    def without_size(self) -> str:
        """Its starts and sizes are one function, and so no independent evidence in a test."""
        return f"{MORE_WILD[self.short_name].function} (Moré and Wild)"

    @property
    def options(self) -> dict[str, Any]:
        return {"residuals": True} if "residuals" in self.source else {}

    @property
    def details(self) -> list[str]:
        return list(self.options) or ["Moré and Wild"]


class _BbobEntry(ProblemEntry):
    function: int
    n: int
    instance: int


class BbobSpec(ProblemSpec):
    """An instance of one of COCO's functions."""

    key, entry_model, loads_anywhere = "bbob", _BbobEntry, False

    @classmethod
    def from_entry(cls, entry: Any) -> Self:
        source = {cls.key: entry.function, "n": entry.n, "instance": entry.instance}
        code = digests.problem_code([], "bbob")
        version = digest([code.digest, metadata.version("coco-experiment")])
        label = f"bbob f{entry.function} i{entry.instance}"
        spec = cls(label, source, version, entry.n, None, code.sources)
        return replace(spec, has_minimum=True, minimum=spec.load().minimum)

    def load(self) -> Problem:
        return bbob.bbob_problem(*(self.source[key] for key in ("bbob", "n", "instance")))

    @property
    def short_name(self) -> str:
        return f"bbob f{self.source['bbob']} i{self.source['instance']}"

    @property
    def family(self) -> str:
        return f"bbob f{self.source['bbob']}"

    @property
    def options(self) -> dict[str, Any]:
        return {"bbob_function": self.source["bbob"], "bbob_instance": self.source["instance"]}


class _S2mpjEntry(ProblemEntry):
    name: str
    n: int


class S2mpjSpec(ProblemSpec):
    """A problem of CUTEst in its translation to Python."""

    key, entry_model, loads_anywhere = "s2mpj", _S2mpjEntry, False

    @classmethod
    def from_entry(cls, entry: Any) -> Self:
        code = digests.problem_code(DECLARED, "s2mpj")
        version = digest([code.digest, metadata.version("optiprofiler")])
        return cls(entry.name, {cls.key: entry.name}, version, entry.n, None, code.sources)

    def load(self) -> Problem:
        return with_structure(s2mpj.s2mpj_problem(self.short_name))

    @property
    def without_size(self) -> str:
        """It is CUTEst's function of that name, and so no independent evidence in a test."""
        source = {CutestProblem.key: self.short_name, "params": {}}
        return CutestProblem(self.label, source, "", None, None).without_size

    @property
    def details(self) -> list[str]:
        return ["S2MPJ"]

    @property
    def microseconds(self) -> float:
        return 500.0 * self.rough_size


PROBLEM_KINDS: list[type[ProblemSpec]] = [
    CutestProblem,
    PythonProblem,
    QaoaProblem,
    SimOptProblem,
    BuiltinProblem,
]
# An entry that has none of these kinds' keys names a built-in problem.
_OTHER_KINDS = [kind for kind in PROBLEM_KINDS if kind is not BuiltinProblem]
# So that a misspelt key of another kind gets its suggestion.
_BuiltinEntry.other_keys = (*(kind.entry_key for kind in _OTHER_KINDS), "set", "sweep")
# No entry names one of these kinds, which only a set selects.
KINDS_IN_SETS: list[type[ProblemSpec]] = [MoreWildSpec, BbobSpec, S2mpjSpec]


def problem_from_fields(fields: Mapping[str, Any]) -> ProblemSpec:
    """A problem from a study's stored description."""
    for kind in [*PROBLEM_KINDS, *KINDS_IN_SETS]:
        if kind.key in fields["source"]:
            return kind(**fields)
    raise StarsError(f"{fields['label']} is a kind of problem from a later release. Upgrade stars.")


def resolve_problems(
    entries: list[Any], post_replications: int = POST_REPLICATIONS
) -> list[ProblemSpec]:
    specs: dict[str, ProblemSpec] = {}
    for place, (entry, swept, _) in expanded_problems(entries):
        spec = replace(within(place, _resolve, entry), swept=swept)
        if spec.identity in specs:
            raise StarsError(f"problems: {spec.label} is listed twice at the same size.")
        if spec.post_replications:
            spec = replace(spec, post_replications=post_replications)
        specs[spec.identity] = spec
    return _told_apart(list(specs.values()))


def expanded_problems(entries: list[Any]) -> list[tuple[str, Swept]]:
    """Each with its place in the config."""
    places = {f"problems[{index}]": entry for index, entry in enumerate(entries)}
    return [(place, one) for place in places for one in within(place, _expanded, places[place])]


def _kind_of(keys: Mapping[str, Any]) -> type[ProblemSpec]:
    return next((kind for kind in _OTHER_KINDS if kind.entry_key in keys), BuiltinProblem)


def _expanded(entry: Any) -> list[Swept]:
    if str(entry).strip().lower() == "paper":
        entry = {"set": "paper"}
    if isinstance(entry, Mapping) and "set" in lower_keys(entry):
        sets = expand(entry, "label")
        return [
            one._replace(entry=member) for one in sets for member in selected_members(one.entry)
        ]
    kind = _kind_of(lower_keys(entry) if isinstance(entry, Mapping) else {})

    def path_of(option: str) -> str:
        """An option that the entry itself lacks is one of its problem's parameters."""
        own = option.partition(".")[0].lower() in kind.entry_model.model_fields
        return option if own or not kind.parameters_key else f"{kind.parameters_key}.{option}"

    return expand(entry, "label", path_of)


def _resolve(entry: Any) -> ProblemSpec:
    if isinstance(entry, SetMember):
        [kind] = [kind for kind in [*PROBLEM_KINDS, *KINDS_IN_SETS] if kind.key == entry.kind]
        keys = entry.keys
    else:
        keys = lower_keys(entry) if isinstance(entry, Mapping) else {"name": entry}
        kind = _kind_of(keys)
    wanted = kind.entry_model.parse(keys)
    if wanted.budgets and wanted.evaluations:
        raise StarsError("give evaluations or budgets, not both.")
    spec = kind.from_entry(wanted)
    return replace(
        spec,
        label=wanted.label or spec.label,
        evaluations=None if wanted.budgets else wanted.evaluations or spec.evaluations,
        budgets=list(dict.fromkeys(wanted.budgets)),
        held_out=wanted.held_out,
    )


def _told_apart(specs: list[ProblemSpec]) -> list[ProblemSpec]:
    """Problems that could share both label and n get their source added to the label."""
    sizes: dict[str, Counter[int | None]] = defaultdict(Counter)
    for spec in specs:
        sizes[spec.label][spec.n] += 1

    def ambiguous(spec: ProblemSpec) -> bool:
        found = sizes[spec.label]
        return found[spec.n] > 1 or (None in found and len(found) > 1)

    def longer(spec: ProblemSpec) -> ProblemSpec:
        details = spec.details
        return replace(spec, label=f"{spec.label} ({', '.join(details)})") if details else spec

    specs = [longer(spec) if ambiguous(spec) else spec for spec in specs]
    for (label, _), count in Counter((spec.label, spec.n) for spec in specs).items():
        if count > 1:
            raise StarsError(f"problems: {count} have the label {label!r}. Give each its own.")
    return specs
