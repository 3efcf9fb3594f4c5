"""The config's `variants`."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from stars._errors import StarsError, choose, unknown
from stars._user_code import load_object, source_file
from stars._validation import Checked, Count, Positive, Whole, lower_keys, within
from stars.harness.objective import takes_report
from stars.library.setup import OPTIONS, parse_options
from stars.library.variables import parse_scale
from stars.peers import scipy_method
from stars.solver.protocol import AlgorithmOptions
from stars.study import digests
from stars.study.axes import batch_size_of, budget_text
from stars.study.digests import Code
from stars.study.entries import NamedBudget, check_arguments, declared_files, typed
from stars.study.run_groups import ProblemSpec, Variant
from stars.study.sweeps import Swept, expand

KINDS = ("algorithm", "peer", "scipy", "python")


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


class _StudyKeys(Checked):
    """The keys of a variant that are not passed to its solver."""

    files: Any = None
    run_seconds: Positive | None = None
    seeds_at: dict[NamedBudget, Annotated[Whole, Field(ge=0)]] = Field(default_factory=dict)
    most_evaluations: Count | None = None


class _Switches(Checked):
    seeded: bool = False
    residuals: bool = True
    plausible: bool = False


def resolve_variants(
    entries: list[Any],
    problems: list[ProblemSpec],
    run_seconds: float | None = None,
    key: str = "variants",
    computed: Callable[[str], bool] = lambda name: True,
) -> list[Variant]:
    """A variant that is not `computed` gets no solver, and so needs none installed."""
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
        variant = Variant(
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
        if computed(name):
            solver, code = within(place, _resolve, entry, problems, own.files)
            variant = replace(variant, solver=solver, code=code.digest, sources=code.sources)
            within(place, _check_batches, variant, problems)
        variants[name.lower()] = variant
    return list(variants.values())


def _check_batches(variant: Variant, problems: list[ProblemSpec]) -> None:
    """A solver that saw each value before its next point would get more rounds than the others."""
    budgets = (budget for one in filter(variant.runs_on, problems) for budget in one.budgets)
    batched = [one for one in budgets if batch_size_of(one) > 1 and variant.seeds_at.get(one, 1)]
    if not batched or variant.solver.get("algorithm") == "adaptive":
        return
    function = variant.solver.get("callable")
    if not function or "batch_size" not in inspect.signature(load_object(function)).parameters:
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
    """Those of a solver of the user's own. They keep their meaning, whatever their names."""
    if reference := lower_keys(entry).get("python"):
        with suppress(TypeError, ValueError):  # `_resolve` says what is wrong
            return inspect.signature(load_object(str(reference))).parameters.keys()
    return ()


def _plainly_spelt(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The entry without its name, and without differences in spelling that mean nothing."""
    keys = typed(lower_keys(entry))
    del keys["name"]
    return keys | {kind: str(keys[kind]).lower() for kind in keys.keys() & KINDS[:3]}


def own_milliseconds(solver: Mapping[str, Any]) -> float:
    """A peer's own time for an evaluation, for packing and time limits."""
    if solver.get("callable") == SCIPY:
        return scipy_method.MILLISECONDS.get(solver["options"]["method"], 0)
    costs = {f"stars.peers.{peer.function}": peer.milliseconds for peer in PEERS.values()}
    return costs.get(solver.get("callable", ""), 0)


def library_options(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Options for `stars.minimize`, with each `file.py:name` replaced by that function."""
    return {**stored, **{key: load_object(name) for key, name in _references(stored).items()}}


def check_fit(solver: Mapping[str, Any], label: str, n: int) -> None:
    """Raise if a STARS variant's options do not fit a problem of this size."""
    options = library_options(solver["options"])
    for key in _Switches.model_fields:
        options.pop(key, None)
    within(label, parse_scale, options.pop("x_scale", None), n)
    within(label, parse_options(solver["algorithm"], options)[1].dimension, n)


def _references(options: Mapping[str, Any]) -> dict[str, str]:
    given = {key: options.get(key) for key in FUNCTION_OPTIONS}
    return {key: value for key, value in given.items() if isinstance(value, str) and ":" in value}


def _split(
    entry: Mapping[str, Any], run_seconds: float | None
) -> tuple[_StudyKeys, dict[str, Any]]:
    """The study's keys and the rest."""
    names = _StudyKeys.model_fields.keys() - _parameters(entry)
    own = {key: value for key, value in lower_keys(entry).items() if key in names}
    rest = {key: value for key, value in entry.items() if str(key).lower() not in names}
    return _StudyKeys.parse({"run_seconds": run_seconds} | own), rest


def _resolve(
    entry: Mapping[str, Any], problems: list[ProblemSpec], files: Any
) -> tuple[dict[str, Any], Code]:
    keys = lower_keys(entry)
    kind, *others = [kind for kind in KINDS if kind in keys] or ["algorithm"]
    if others:
        raise StarsError(f"give one of {', '.join(KINDS)}, not both {kind} and {others[0]}.")
    chosen = str(keys.get(kind, "adaptive"))
    options = {str(k): v for k, v in entry.items() if str(k).lower() not in ("name", kind)}
    if kind == "algorithm":
        return _stars_variant(chosen, lower_keys(options), problems, files)

    packages: list[str] = []
    options = typed(options)
    if kind == "peer":
        peer = PEERS[choose("peer", chosen, PEERS)]
        if find_spec(peer.module) is None:
            raise StarsError(
                f"{chosen} needs the package {peer.package}: install the extra {peer.extra!r}."
            )
        chosen, packages = f"stars.peers.{peer.function}", [peer.package]
        options = lower_keys(options)
    elif kind == "scipy":
        method = choose("SciPy method", chosen, scipy_method.METHODS)
        chosen, packages = SCIPY, ["scipy"]
        options = {**lower_keys(options), "method": method}
    solver = load_object(chosen)
    try:
        inspect.signature(solver).bind_partial("fun", "x0")
    except (TypeError, ValueError):
        raise StarsError(f"{chosen} must be a function that takes (fun, x0, …).") from None
    reports = takes_report(solver) and "report" not in options
    check_arguments(solver, options, [*SUPPLIED_BY_HARNESS, *["report"] * reports], skip=2)
    file = source_file(chosen)
    code = digests.of_callable([file], packages, declared_files(files, [file]))
    return {"callable": chosen, "options": options}, code.with_key_order(options)


def _check_names(algorithm: str, given: Collection[str]) -> None:
    """The library would offer the arguments of `minimize`, most of which a study sets itself."""
    own = OPTIONS[algorithm]
    explained = {key for options in OPTIONS.values() for key in options.model_fields}
    for key in set(given) - explained - own.synonyms.keys():
        of_study = ["x_scale", *_Switches.model_fields, *_StudyKeys.model_fields, "sweep"]
        raise unknown("option", key, [*own.model_fields, *of_study])


def _stars_variant(
    algorithm: str, given: dict[str, Any], problems: list[ProblemSpec], files: Any
) -> tuple[dict[str, Any], Code]:
    scale = given.pop("x_scale", None)
    switches = _Switches.parse({k: given.pop(k) for k in given.keys() & _Switches.model_fields})
    for key in given.keys() & set(AlgorithmOptions.other_keys):
        raise StarsError(f"{key!r} is the study's business, not a variant's.")
    _check_names(choose("algorithm", algorithm, OPTIONS), given)
    algorithm, checked = parse_options(algorithm, library_options(given))
    options = dict(checked) | _references(given) | switches.model_dump(exclude_defaults=True)
    if algorithm == "paper" and "fd_step" not in given:
        del options["fd_step"]  # each problem brings its own
    solver = {"algorithm": algorithm, "options": options}
    if scale is not None:
        options["x_scale"] = parse_scale(typed(scale), np.size(scale)).tolist()
    for n, label in {problem.n: problem.label for problem in problems}.items():
        if n is not None:
            check_fit(solver, f"on {label}", n)
    own = [source_file(name) for name in _references(given).values()]
    return solver, digests.of_algorithm(algorithm, own, declared_files(files, own))
