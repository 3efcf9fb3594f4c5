"""The table of runs, from which every score, profile, comparison and figure is made."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd

from stars.analysis.run_scores import add_scores, least_reached
from stars.runs.files import HISTORIES
from stars.study.axes import Budget, budget_text
from stars.study.run_groups import ProblemSpec, Variant
from stars.study.settings import AXES, Axis, Setting
from stars.study.stored_results import Answer
from stars.study.study import Study

ALL, TUNING, HELD_OUT = "all", "tuning", "held out"
# What the variants have in common. `p` is the problem's place in the study, and `axes` has
# all of AXES in one text, which is quick to compare.
INSTANCE = ["p", "axes", "seed"]
# Columns that number these groups. A case is a problem in a setting, and a repeat its runs by one
# variant, which differ in their seeds alone.
GROUPS = {"instance": INSTANCE, "case": ["p", "axes"], "repeat": ["variant", "p", "axes"]}
VALUES = ["f0", "f_best", "f_final", "f_star"]
PLACE = ["problem", "n", *AXES, "seed", "variant"]
OUTCOME = ["evaluations", *VALUES, "digits", "final_stderr", "violation", "failure", "cut_off"]
ORIGIN = ["held_out", "peer", "stored", "solver_seconds", "file", *HISTORIES, "x"]
NUMBERS = ["evaluations", "f0", "f_best", "violation", "solver_seconds"]


def run_table(
    study: Study, facts: dict[str, Any], computed: list[dict[str, Any]], stored: list[Answer]
) -> pd.DataFrame:
    """Values are in the minimised sign. `facts` are those of each problem, by its identity."""
    rows = [run | {"stored": False} for run in computed]
    rows += [answer.as_run() | {"stored": True} for answer in stored]
    runs = pd.DataFrame(rows).rename(columns={"problem": "identity"})
    runs = runs.drop(columns="n", errors="ignore")
    for column in {*NUMBERS, *HISTORIES, "file", "x"} - set(runs):
        runs[column] = None
    runs[NUMBERS] = runs[NUMBERS].astype(float)
    variants = [
        {"v": v, "variant": one.name, "peer": one.peer, "seeded": one.seeded}
        for v, one in enumerate(study.all_variants)
    ]
    runs = runs.merge(pd.DataFrame(variants)).merge(_problems(study, facts))
    runs["f0"] = runs.f0.fillna(runs.f_start)
    runs["traced"] = runs.best.notna()
    runs["budget_rank"] = runs.budget.map({one: i for i, one in enumerate(study.all_budgets)})
    runs["axes"] = list(map(_axes_text, *(runs[axis].tolist() for axis in AXES)))
    add_scores(runs)
    _add_targets(runs, study.f_star == "known")
    for name, keys in GROUPS.items():
        runs[name] = runs.groupby(keys).ngroup()
    return _in_order(study, runs)


def _problems(study: Study, facts: dict[str, Any]) -> pd.DataFrame:
    functions = _functions(study.problems)
    return pd.DataFrame(
        {
            key: facts[spec.identity][key]
            for key in ("n", "maximize", "f0_stderr", "f_star", "source")
        }
        | {"p": p, "identity": spec.identity, "problem": spec.label, "problem_name": name}
        | {"group": spec.group or name, "simulator": spec.simulator, "held_out": spec.held_out}
        | {"part": HELD_OUT if spec.held_out else TUNING, "f_start": facts[spec.identity]["f0"]}
        | {"function": functions[p]}
        for p, (spec, name) in enumerate(zip(study.problems, study.problem_names, strict=True))
        if spec.identity in facts
    )


def _functions(problems: list[ProblemSpec]) -> list[str]:
    """A name for each problem that it shares with the same function at other sizes."""
    labels = Counter((one.family, one.label) for one in problems)
    return [
        json.dumps([one.family, one.label])
        if labels[one.family, one.label] > 1 and "python" in one.source
        else one.without_size
        for one in problems
    ]


def _add_targets(runs: pd.DataFrame, known: bool) -> None:
    """In a profile, a run has solved its instance once f ≤ floor + τ·drop and f < start."""
    # Machines may round f(x0) differently, and that is no progress.
    runs["start"] = runs.groupby(INSTANCE).f0.transform("min")
    reached = least_reached(runs, INSTANCE)
    runs["improved"] = reached < runs.start
    runs["floor"] = runs.f_star if known else reached
    runs["drop"] = runs.span.fillna(0.0) if known else runs.start - reached


def _in_order(study: Study, runs: pd.DataFrame) -> pd.DataFrame:
    orders: dict[str, list[Any]] = {
        "sigma": study.sigma,
        "noise": study.noise,
        "distribution": study.distributions,
        "transform": study.transforms,
        "variant": study.variant_names,
    }

    def rank(column: pd.Series) -> pd.Series:
        order = orders.get(str(column.name))
        return column if order is None else column.map({one: i for i, one in enumerate(order)})

    keys = ["p", "sigma", "noise", "distribution", "budget_rank", "transform", "seed", "variant"]
    return runs.sort_values(keys, key=rank, ignore_index=True)


def _axes_text(noise: str, distribution: str, sigma: float, budget: Budget, transform: str) -> str:
    return f"{noise} {distribution} {float(sigma)} {budget_text(budget)} {transform}"


def in_settings(runs: pd.DataFrame, settings: list[Setting]) -> pd.DataFrame:
    texts = [
        _axes_text(one.noise, name, *one[2:]) for one in settings for name in one.distributions
    ]
    return runs[runs["axes"].isin(texts)]


def for_users(study: Study, runs: pd.DataFrame) -> pd.DataFrame:
    """The documented columns, in each problem's own sign, with one for each option."""
    table = runs[[*PLACE, *OUTCOME, *ORIGIN]].copy()
    table[VALUES] = table[VALUES].mul(runs["sign"], axis=0) + 0.0
    for history in ("best", "incumbent"):
        table[history] = [
            -values if flip and values is not None else values
            for values, flip in zip(runs[history], runs.maximize, strict=True)
        ]
    of_variants = pd.DataFrame(map(_variant_options, study.all_variants), study.variant_names)
    of_problems = pd.DataFrame(map(_problem_options, study.problems), range(len(study.problems)))
    place = len(PLACE)
    for kind, options, keys in [
        ("variant", of_variants, runs.variant),
        ("problem", of_problems, runs.p),
    ]:
        for name in options:
            column = f"{kind}_{name}" if name in table else name
            table.insert(place, column, options[name].reindex(keys).to_numpy())
            place += 1
    return table


def _variant_options(variant: Variant) -> dict[str, Any]:
    algorithm = {"algorithm": variant.solver["algorithm"]} if "algorithm" in variant.solver else {}
    written = {key: value for key, value in variant.entry.items() if key != "peer"}
    return _plain(written | algorithm | variant.solver.get("options", {}) | variant.swept)


def _problem_options(problem: ProblemSpec) -> dict[str, Any]:
    source = problem.source
    options = {key: source[key] for key in ("offset", "residuals", "integers") if key in source}
    options |= source.get("params", {}) | source.get("qaoa", {}) | problem.swept
    return _plain({key: value for key, value in options.items() if key != "n"})


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    return {key: plain_value(value) for key, value in options.items()}


def plain_value(value: Any) -> Any:
    """Lists and mappings as text, so that a column can be grouped by."""
    return json.dumps(value) if isinstance(value, list | dict) else value


def axis_column(study: Study, runs: pd.DataFrame, axis: Axis) -> pd.Series:
    """Each run's value on an axis; None for an option that the run's entry does not sweep."""
    owner, option = axis
    if owner == "study":
        return runs["problem_name" if option == "problem" else option]
    if owner == "variant":
        values = [study.all_variants[v].swept.get(option) for v in runs.v]
    elif option == "n":
        values = list(runs.n)
    else:
        values = [study.problems[p].swept.get(option) for p in runs.p]
    return pd.Series(list(map(plain_value, values)), runs.index, dtype=object)


def by_budget(runs: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """In the study's order. Budgets may be numbers or text, which pandas cannot sort."""
    return ((budget_text(own.budget.iloc[0]), own) for _, own in runs.groupby("budget_rank"))


def source_of(runs: pd.DataFrame) -> str:
    return "stored" if runs.stored.all() else "partly stored" if runs.stored.any() else "computed"


def part_titles(study: Study) -> dict[str, str]:
    whole = {"all": "All", "tuning": "Tuning", "held_out": "Held-out"}[study.part]
    return {ALL: f"{whole} problems", HELD_OUT: "Held-out problems"}


def parts(runs: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """All runs and, if only some are held out, each part."""
    present = [part for part in (TUNING, HELD_OUT) if (runs.part == part).any()]
    yield ALL, runs
    if len(present) == 2:
        yield from ((part, runs[runs.part == part]) for part in present)
