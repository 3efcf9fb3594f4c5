"""The table of runs, from which every score, profile, comparison and figure is made."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stars.runs.facts import FROM_THE_RUNS
from stars.runs.files import HISTORIES
from stars.study.axes import Budget, budget_text
from stars.study.settings import AXES, Axis, Setting
from stars.study.specs import TRUE_MINIMUM, ProblemSpec, Variant
from stars.study.stored_results import StoredRun
from stars.study.study import Study

ALL, TUNING, HELD_OUT = "all", "tuning", "held out"
# What the variants have in common. `p` is the problem's place in the study, and `axes` has
# all of AXES in one text, which is quick to compare.
INSTANCE = ["p", "axes", "seed"]
# Each of these columns numbers the groups of runs with equal keys. A case is a problem in one
# setting. The runs of a repeat are replicates: one variant on one case, with different seeds.
GROUPS = {"instance": INSTANCE, "case": ["p", "axes"], "repeat": ["variant", "p", "axes"]}
VALUES = ["f0", "f_best", "f_final", "f_star"]
PLACE = ["problem", "n", *AXES, "seed", "variant"]
OUTCOME = ["evaluations", *VALUES, "digits", "final_stderr", "violation", "failure", "cut_off"]
ORIGIN = [
    "held_out",
    "peer",
    "stored",
    "solver_seconds",
    "file",
    *HISTORIES,
    "x",
    "logged",
    "machine",
]
NUMBERS = ["evaluations", "f0", "f_best", "violation", "solver_seconds"]

# Beyond this, a difference is mostly rounding, and one easy problem would decide a mean.
MOST_DIGITS = 10
# COBYQA and COBYLA accept a violation of 1.5e-8, so more digits would only compare tolerances.
MOST_DIGITS_WITH_CONSTRAINTS = 8
# A smaller violation is within the tolerance of a solver for noise-free constraints.
MOST_VIOLATION = 1e-6
FEASIBLE = "percent_feasible"


def run_table(
    study: Study, facts: dict[str, Any], computed: list[dict[str, Any]], stored: list[StoredRun]
) -> pd.DataFrame:
    """Values are in the minimised sign. `facts` are those of each problem, by its identity."""
    runs = pd.DataFrame(computed + [answer.as_run() for answer in stored])
    runs = runs.rename(columns={"problem": "identity"}).assign(stored=runs.index >= len(computed))
    runs = runs.drop(columns="n", errors="ignore")
    for column in {*NUMBERS, *HISTORIES, "file", "x", "logged", "machine"} - set(runs):
        runs[column] = None
    runs[NUMBERS] = runs[NUMBERS].astype(float)
    variants = [
        {"v": v, "variant": one.name, "peer": one.peer, "seeded": one.seeded}
        | {"may_run_together": one.may_run_together}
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
        | {"penalised_start": facts[spec.identity].get("penalised_start", False)}
        for p, (spec, name) in enumerate(zip(study.problems, study.problem_names, strict=True))
        if spec.identity in facts
    )


def _functions(problems: list[ProblemSpec]) -> list[str]:
    """A name for each problem that it shares with the same function at other sizes."""
    labels = Counter((one.family, one.label) for one in problems)
    return [
        json.dumps([one.family, one.label])
        if labels[one.family, one.label] > 1 and one.references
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
    written = {key: value for key, value in variant.entry.items() if key != "peer"}
    return _plain(written | variant.options | variant.swept)


def _problem_options(problem: ProblemSpec) -> dict[str, Any]:
    options = problem.options | problem.swept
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


def least_reached(runs: pd.DataFrame, keys: list[str]) -> pd.Series:
    least = runs[["f0", "f_best", "f_final"]].replace(-np.inf, np.nan).min(axis=1)
    return least.groupby([runs[key] for key in keys]).transform("min")


def digits_gained(left: Any, most: Any) -> Any:
    """From 0 to `most`, for the fraction of f(x0) − f* that is `left`."""
    return np.log10(1 / left.clip(10.0**-most, 1))


def add_scores(runs: pd.DataFrame) -> None:
    """A run that failed returned nothing, so x0 stands in.

    `left` is the fraction of f0 − f* that remains. With constraints, f is such a fraction already.
    """
    known = runs.source != FROM_THE_RUNS
    runs["f_star"] = runs.f_star.where(known, np.fmin(runs.f_star, least_reached(runs, ["p"])))
    runs["failed"] = runs.failure != ""
    runs["value"] = runs.f_final.where(~runs.failed, runs.f0)
    runs["stderr"] = runs.final_stderr.where(~runs.failed, runs.f0_stderr)
    rounding, free = 1e-12 * runs.f0.abs(), runs.violation.isna()
    gap = runs.f0 - runs.f_star
    runs["span"] = gap.where(gap > rounding).where(free | (runs.source != TRUE_MINIMUM), 1.0)
    runs[FEASIBLE] = (100.0 * (runs.violation <= MOST_VIOLATION)).where(~free)
    runs["left"] = ((runs.value - runs.f_star) / runs.span).fillna(1.0)
    most = np.where(free, MOST_DIGITS, MOST_DIGITS_WITH_CONSTRAINTS)
    # If f* is only the best value of the runs, there are no digits: the best run would get them
    # all, however poor it is.
    runs["digits"] = digits_gained(runs.left, most).where(known)
    runs["gap_closed"] = 100 * (1 - runs.left.clip(0, 1))
    runs["worse"] = runs.f_final - runs.f0 > 2 * runs.gain_stderr + rounding
    runs["sign"] = np.where(runs.maximize, -1.0, 1.0)
