"""The config's `problems`, and loading the problem that an entry stands for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import ConfigDict, Field

from stars._errors import StarsError
from stars._user_code import load_object, source_file
from stars._validation import Checked, Whole, lower_keys, within
from stars.experiment import fingerprints
from stars.experiment.entries import check_arguments, declared_files, typed
from stars.experiment.study import ProblemSpec
from stars.problems import Problem, catalog, cutest


class _Entry(Checked):
    model_config = ConfigDict(coerce_numbers_to_str=True)
    label: str | None = None


class _Builtin(_Entry):
    other_keys = ("cutest", "python")
    name: str
    n: Whole | None = None


class _Cutest(_Entry):
    cutest: str
    params: dict[str, Any] = Field(default_factory=dict)


class _Python(_Entry):
    python: str
    files: Any = None
    params: dict[str, Any] = Field(default_factory=dict)


def resolve_problems(entries: list[Any]) -> list[ProblemSpec]:
    specs: dict[str, ProblemSpec] = {}
    for index, entry in enumerate(entries):
        for one in catalog.names() if str(entry).strip().lower() == "paper" else [entry]:
            spec = within(f"problems[{index}]", _resolve, one)
            if spec.identity in specs:
                raise StarsError(f"problems: {spec.label} is listed twice at the same size.")
            specs[spec.identity] = spec
    return _told_apart(list(specs.values()))


def load_problem(spec: ProblemSpec) -> Problem:
    source = spec.source
    if "builtin" in source:
        return catalog.get(source["builtin"], source["n"])
    if "cutest" in source:
        return cutest.load(source["cutest"], source["params"], spec.cutest_cache)
    return _from_python(source["python"], source["params"])


def _resolve(entry: Any) -> ProblemSpec:
    keys = lower_keys(entry) if isinstance(entry, Mapping) else {"name": entry}
    source: dict[str, Any]
    if "cutest" in keys:
        wanted = _Cutest.parse(keys)
        params = typed(wanted.params)
        sif = cutest.find_sif_file(wanted.cutest, params)
        source = {"cutest": sif.stem, "params": params}
        code = fingerprints.of_problem([sif], "cutest")
        return ProblemSpec(wanted.label or sif.stem, source, code.digest, None, None, code.sources)
    if "python" in keys:
        own = _Python.parse(keys)
        source = {"python": own.python, "params": typed(own.params)}
        problem = _from_python(own.python, source["params"])
        file = source_file(own.python)
        code = fingerprints.of_problem([file, *declared_files(own.files, [file])])
        label = own.label or problem.name
        return ProblemSpec(label, source, code.digest, problem.n, problem.h_opt, code.sources)
    builtin = _Builtin.parse(keys)
    name, n = catalog.identify(builtin.name, builtin.n)
    code = fingerprints.of_problem([catalog.source_file(name)])
    h_opt = catalog.PUBLISHED[name][1]
    source = {"builtin": name, "n": n}
    return ProblemSpec(builtin.label or name, source, code.digest, n, h_opt, code.sources)


def _from_python(reference: str, params: dict[str, Any]) -> Problem:
    found = load_object(reference)
    if callable(found):
        check_arguments(found, params)
        try:
            found = found(**params)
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

    def ambiguous(spec: ProblemSpec) -> bool:
        namesakes = [other for other in specs if other.label == spec.label and other is not spec]
        return any(None in (spec.n, other.n) or spec.n == other.n for other in namesakes)

    def longer(spec: ProblemSpec) -> ProblemSpec:
        origin = spec.source.get("python", "CUTEst")
        details = [f"{key}={value}" for key, value in spec.source["params"].items()]
        return replace(spec, label=f"{spec.label} ({', '.join([origin, *details])})")

    return [longer(s) if "builtin" not in s.source and ambiguous(s) else s for s in specs]
