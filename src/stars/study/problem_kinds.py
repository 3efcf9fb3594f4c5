"""The config's `problems`, and loading the problem that an entry stands for."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import metadata
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, ConfigDict, Field

from stars._errors import StarsError
from stars._user_code import load_object, repeatable, source_file
from stars._validation import Checked, Count, Number, Whole, lower_keys, one_of, within
from stars.harness.samples import POST_REPLICATIONS
from stars.problems import Problem, catalog, cutest, minima, qaoa, simopt, simopt_structured
from stars.problems.constrained import PROGRAMMES
from stars.problems.costly import COSTLY
from stars.problems.field.listing import SIMULATORS, require_numba
from stars.problems.functions import FUNCTIONS, Function
from stars.problems.structured import NO_GRID, Mixed, Residuals
from stars.study import digests
from stars.study.axes import digest
from stars.study.entries import (
    as_list,
    as_written,
    batched_budget,
    check_arguments,
    declared_files,
    typed,
)
from stars.study.run_groups import ProblemSpec
from stars.study.sweeps import Swept, expand

# Only some problems are run by this part of the harness, so it counts as their code.
ROWS = digests.HARNESS / "structured.py"


class _Entry(Checked):
    model_config = ConfigDict(coerce_numbers_to_str=True)
    other_keys: ClassVar[tuple[str, ...]] = ("sweep",)
    label: str | None = None
    evaluations: Count | None = None
    budgets: Annotated[
        list[Annotated[str, BeforeValidator(batched_budget)]],
        BeforeValidator(as_list),
    ] = Field(default_factory=list)
    held_out: bool = False


class _Builtin(_Entry):
    other_keys = ("cutest", "python", "qaoa", "simopt", "sweep")
    name: str
    n: Whole | None = None
    offset: Number = 0.0
    residuals: bool = False
    integers: Count | None = None


class _Cutest(_Entry):
    cutest: str
    params: dict[str, Any] = Field(default_factory=dict)


class _Python(_Entry):
    python: str
    files: Any = None
    params: dict[str, Any] = Field(default_factory=dict)


class _SimOpt(_Entry):
    simopt: str


class _Circuit(Checked):
    qubits: Annotated[Whole, Field(ge=2, le=qaoa.MAX_QUBITS)] = 8
    depth: Annotated[Count, Field(le=1000)] = 5
    shots: Annotated[Count, Field(lt=2**63)] = 100
    graph: Annotated[Whole, Field(ge=0)] = 0
    start: Annotated[str, one_of(*qaoa.STARTS)] = "ramp"


class _Qaoa(_Entry):
    qaoa: _Circuit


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


def load_problem(spec: ProblemSpec) -> Problem:
    source = spec.source
    if "integers" in source:
        function = Function(source["builtin"], source["n"], source.get("offset", 0.0))
        return Mixed(function, source["integers"])
    if "builtin" in source:
        problem = catalog.get(source["builtin"], source["n"], source.get("offset", 0.0))
        return Residuals(problem) if "residuals" in source else problem
    if "cutest" in source:
        return cutest.load(source["cutest"], source["params"], spec.cutest_cache)
    if source.get("simopt") in simopt_structured.PROBLEMS:
        return simopt_structured.build(source["simopt"])
    if "simopt" in source:
        return simopt.SimOpt(source["simopt"])
    if "qaoa" in source:
        return qaoa.Qaoa(**source["qaoa"])
    return _from_python(source["python"], source["params"])


def _expanded(entry: Any) -> list[Swept]:
    if str(entry).strip().lower() == "paper":
        return [Swept(name, {}) for name in catalog.names()]
    keys = lower_keys(entry) if isinstance(entry, Mapping) else {}
    kind = next((key for key in _KINDS if key in keys), "name")
    inner = {"python": "params", "cutest": "params", "qaoa": "qaoa"}.get(kind)

    def path_of(option: str) -> str:
        """An option that the entry itself lacks is one of its problem's parameters."""
        own = option.partition(".")[0].lower() in _KINDS[kind][0].model_fields
        return option if own or not inner else f"{inner}.{option}"

    return expand(entry, "label", path_of)


def _resolve(entry: Any) -> ProblemSpec:
    keys = lower_keys(entry) if isinstance(entry, Mapping) else {"name": entry}
    model, describe = next((_KINDS[key] for key in _KINDS if key in keys), _KINDS["name"])
    wanted = model.parse(keys)
    if wanted.budgets and wanted.evaluations:
        raise StarsError("give evaluations or budgets, not both.")
    spec = describe(wanted)
    return replace(
        spec,
        label=wanted.label or spec.label,
        evaluations=None if wanted.budgets else wanted.evaluations or spec.evaluations,
        budgets=list(dict.fromkeys(wanted.budgets)),
        held_out=wanted.held_out,
    )


def _builtin_spec(wanted: _Builtin) -> ProblemSpec:
    name, n = catalog.identify(wanted.name, wanted.n, wanted.offset)
    if wanted.residuals and (name not in catalog.PUBLISHED or wanted.offset):
        raise StarsError("residuals: only the paper's problems have them, without an offset.")
    if wanted.integers and (name not in FUNCTIONS or name in NO_GRID or wanted.integers > n):
        raise StarsError(
            "integers: expected a count up to n, for one of the functions that know their "
            f"minimum, except {' and '.join(NO_GRID)}."
        )
    form = wanted.model_dump(include={"offset", "residuals", "integers"}, exclude_defaults=True)
    source = {"builtin": name, "n": n} | form
    structured = name in PROGRAMMES or name in COSTLY or wanted.residuals or wanted.integers
    code = digests.of_problem([catalog.source_file(name), *[ROWS] * bool(structured)])
    h_opt = catalog.PUBLISHED[name][1] if name in catalog.PUBLISHED else None
    spec = ProblemSpec(name, source, code.digest, n, h_opt, code.sources)
    if name not in SIMULATORS:
        return replace(spec, has_minimum=name not in minima.UNKNOWN)
    require_numba(name)
    listing = SIMULATORS[name]
    return replace(
        spec,
        simulator=True,
        maximize=listing.maximize,
        post_replications=None if listing.exact_mean else POST_REPLICATIONS,
        evaluations=listing.budget,
    )


def _cutest_spec(wanted: _Cutest) -> ProblemSpec:
    params = typed(wanted.params)
    sif = cutest.find_sif_file(wanted.cutest, params)
    source = {"cutest": sif.stem, "params": params}
    code = digests.of_problem([sif], "cutest")
    return ProblemSpec(sif.stem, source, code.digest, None, None, code.sources)


def _python_spec(wanted: _Python) -> ProblemSpec:
    source = {"python": wanted.python, "params": typed(wanted.params)}
    problem = _from_python(wanted.python, source["params"])
    if (
        problem.minimum is not None
        and problem.has_exact_mean
        and problem.f(problem.x0) < problem.minimum
    ):
        raise StarsError(
            f"{problem.name} has minimum = {problem.minimum:g}, but f(x0) is below that."
        )
    file = source_file(wanted.python)
    code = digests.of_problem([file], declared=declared_files(wanted.files, [file]))
    code = code.with_key_order(source["params"])
    return replace(
        ProblemSpec(problem.name, source, code.digest, problem.n, problem.h_opt, code.sources),
        has_minimum=problem.optimum is not None,
        minimum=problem.optimum,
        simulator=problem.is_simulator,
        maximize=problem.maximize,
        post_replications=None if problem.has_exact_mean else POST_REPLICATIONS,
    )


def _simopt_spec(wanted: _SimOpt) -> ProblemSpec:
    name = simopt.identify(wanted.simopt, simopt_structured.PROBLEMS)
    simopt.require_simopt()
    if name in simopt.PROBLEMS:
        listing, code = simopt.PROBLEMS[name], digests.of_problem([], "simopt")
    else:
        listing = simopt_structured.PROBLEMS[name]
        code = digests.of_problem([ROWS], "simopt_structured")
    version = digest([code.digest, metadata.version("simoptlib")])
    return replace(
        ProblemSpec(name, {"simopt": name}, version, listing.n, None, code.sources),
        simulator=True,
        maximize=listing.maximize,
        has_minimum=name in simopt_structured.LIMITS,
        post_replications=None if name in simopt_structured.LIMITS else POST_REPLICATIONS,
        evaluations=listing.budget,
    )


def _qaoa_spec(wanted: _Qaoa) -> ProblemSpec:
    circuit, code = wanted.qaoa, digests.of_problem([], "qaoa")
    group = f"QAOA depth {circuit.depth}, {circuit.shots} shots"
    unusual = circuit.model_dump(include={"qubits", "start"}, exclude_defaults=True)
    group += "".join(f", {value} {key}" for key, value in unusual.items())
    label, source = f"{group}, graph {circuit.graph}", {"qaoa": circuit.model_dump()}
    return replace(
        ProblemSpec(label, source, code.digest, 2 * circuit.depth, None, code.sources),
        simulator=True,
        maximize=True,
        group=group,
    )


# The key that marks each kind of entry, with its model and what describes it.
_KINDS: dict[str, tuple[type[_Entry], Callable[[Any], ProblemSpec]]] = {
    "cutest": (_Cutest, _cutest_spec),
    "python": (_Python, _python_spec),
    "simopt": (_SimOpt, _simopt_spec),
    "qaoa": (_Qaoa, _qaoa_spec),
    "name": (_Builtin, _builtin_spec),
}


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


def _told_apart(specs: list[ProblemSpec]) -> list[ProblemSpec]:
    """Problems that could share both label and n get their source added to the label."""
    sizes: dict[str, Counter[int | None]] = defaultdict(Counter)
    for spec in specs:
        sizes[spec.label][spec.n] += 1

    def ambiguous(spec: ProblemSpec) -> bool:
        found = sizes[spec.label]
        return found[spec.n] > 1 or (None in found and len(found) > 1)

    def longer(spec: ProblemSpec) -> ProblemSpec:
        source = spec.source
        if "params" in source:
            details = [source.get("python", "CUTEst")]
            details += [f"{key}={value}" for key, value in source["params"].items()]
        else:
            name = source.get("builtin") or source.get("simopt")
            details = [name] if name and name != spec.label else []
            details += [f"offset {source['offset']:g}"] if "offset" in source else []
            details += ["residuals"] * ("residuals" in source)
            details += [f"{source['integers']} whole"] if "integers" in source else []
        return replace(spec, label=f"{spec.label} ({', '.join(details)})") if details else spec

    specs = [longer(spec) if ambiguous(spec) else spec for spec in specs]
    for (label, _), count in Counter((spec.label, spec.n) for spec in specs).items():
        if count > 1:
            raise StarsError(f"problems: {count} have the label {label!r}. Give each its own.")
    return specs
