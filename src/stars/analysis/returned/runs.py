"""One row for each run, with its scores."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stars._files import read_archive
from stars.analysis.outputs import Outputs
from stars.experiment.stored_rows import Answer, Returned
from stars.experiment.study import Study

# Beyond this, a difference is mostly rounding, and one easy problem would decide a mean.
MOST_DIGITS = 10
# COBYQA and COBYLA accept a violation of 1.5e-8, so more digits would only compare tolerances.
MOST_DIGITS_WITH_CONSTRAINTS = 8
# A smaller violation is within the tolerance of a solver for noise-free constraints.
MOST_VIOLATION = 1e-6
ALL, TUNING, HELD_OUT = "all", "tuning", "held out"
FEASIBLE = "percent_feasible"


def load_returned(study: Study) -> Returned:
    return Returned.from_data(read_archive(Outputs(study).summary)[0]["returned"])


def variant_names(study: Study) -> list[str]:
    """The variants, then the peers."""
    return [variant.name for variant in [*study.variants, *study.stored_peers]]


def scored_runs(study: Study, returned: Returned) -> pd.DataFrame:
    """Values are in the minimised sign. A run that failed returned nothing, so x0 stands in.

    `left` is the share of f0 − f* that a run left. With constraints, f is such a share already.
    """
    stored = {
        (peer.name, spec.identity)
        for peer in study.peers_with_stored_rows
        for spec in filter(peer.is_stored_on, study.problems)
    }
    variants = [
        {"variant": one.name, "peer": one.peer, "seeded": one.seeded}
        for one in [*study.variants, *study.stored_peers]
    ]
    problems: list[dict[str, Any]] = [
        returned.problems[spec.identity]
        | {"problem": spec.identity, "group": spec.group, "simulator": spec.simulator}
        | {"part": HELD_OUT if spec.held_out else TUNING}
        for spec in study.problems
    ]
    labels = [problem["label"] for problem in problems]
    for problem in problems:
        size = f", n = {problem['n']}" if labels.count(problem["label"]) > 1 else ""
        problem["group"] = problem["group"] or problem["label"] + size
    runs = pd.DataFrame(returned.answers, columns=Answer._fields)
    runs = runs.merge(pd.DataFrame(variants)).merge(pd.DataFrame(problems).drop(columns="probes"))

    runs["stored"] = [place in stored for place in zip(runs.variant, runs.problem, strict=True)]
    runs["failed"] = runs.failure != ""
    runs["value"] = runs.f_final.where(~runs.failed, runs.f0)
    runs["stderr"] = runs.final_stderr.where(~runs.failed, runs.f0_stderr)
    rounding = 1e-12 * runs.f0.abs()
    span = (runs.f0 - runs.f_star).where(runs.f0 - runs.f_star > rounding)
    violation = runs.violation.astype(float)
    span = span.where(violation.isna(), 1.0)
    runs[FEASIBLE] = (100.0 * (violation <= MOST_VIOLATION)).where(violation.notna())
    runs["left"] = ((runs.value - runs.f_star) / span).fillna(1.0)
    most = np.where(violation.isna(), MOST_DIGITS, MOST_DIGITS_WITH_CONSTRAINTS)
    runs["digits"] = np.log10(1 / runs.left.clip(10.0**-most, 1))
    runs["worse"] = runs.f_final - runs.f0 > 2 * runs.gain_stderr + rounding
    runs["sign"] = np.where(runs.maximize, -1.0, 1.0)
    return runs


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
