"""A run as the user gets it back."""

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from stars.solver.result import Status
from stars.solver.search import Search

_AFFECTS_RUNS = False


def status_of(search: Search) -> Status:
    run = search.run
    if search.stopped:
        return Status.STOPPED_BY_CALLBACK
    if not run.ended:
        return Status.RUNNING
    if run.dead or math.isnan(run.estimate().fun):
        return Status.FAILED
    if run.standing.ending is not None:
        return Status(run.standing.ending.status)
    return Status.BUDGET_SPENT if run.nfev >= run.budget else Status.CONVERGED


def nbad_of(search: Search) -> int:
    early = search.batch.early.values()
    return search.run.standing.health.nbad + sum(not math.isfinite(value) for value in early)


def result_of(search: Search, x: Any, optimizer: Any) -> OptimizeResult:
    status, estimate = status_of(search), search.run.estimate()
    return OptimizeResult(
        x=x,
        fun=search.sign * estimate.fun,
        fun_stderr=estimate.stderr,
        nfev=search.nfev,
        nbad=nbad_of(search),
        nit=len(search.run.history),
        status=status,
        success=status.success,
        message=_message(search, status),
        optimizer=optimizer,
    )


def history_of(search: Search) -> list[dict[str, Any]]:
    return [row | {"fun": search.sign * row["fun"]} for row in search.run.history]


def _message(search: Search, status: Status) -> str:
    run = search.run
    if status == Status.FAILED and run.dead:
        return (
            f"The objective has stopped working: its last {run.standing.health.streak} samples "
            "were all bad, also at a point where it worked before. Mend it, then resume the run."
        )
    message = status.message
    if status == Status.BUDGET_SPENT and run.nfev < run.budget:
        message = "The iterations that maxiter allows are done."
    verdict = run.algorithm.verdict()
    # After a change of revision the algorithm's x0 is no longer the user's.
    at_start = np.array_equal(run.origin, search.domain.start)
    if status.success and verdict is not None and not verdict.improved and at_start:
        message += " The run found no improvement on x0."
    return message
