"""A run as the user gets it back."""

import math
from typing import TYPE_CHECKING

import numpy as np

from stars.library.run import Run
from stars.library.status import Status

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_AFFECTS_RUNS = False


def result_of(run: Run, sign: float, stopped: bool) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult

    answer = run.answer
    status = Status.STOPPED_BY_CALLBACK if stopped else _status(run)
    return OptimizeResult(
        fun=sign * answer.fun.mean,
        fun_stderr=answer.fun.stderr,
        fun0=sign * answer.fun0.mean,
        fun0_stderr=answer.fun0.stderr,
        gain=answer.gain.mean,
        gain_stderr=answer.gain.stderr,
        improved=answer.improved,
        nbad=run.progress.failures.nbad,
        nit=len(run.history),
        status=status,
        success=status.success,
        message=_message(run, status, answer.improved),
    )


def _status(run: Run) -> Status:
    if not run.ended:
        return Status.RUNNING
    if run.dead or math.isnan(run.fun.mean):
        return Status.FAILED
    ending = run.progress.ending
    return Status.BUDGET_SPENT if ending is None or ending.samples else Status(ending.status)


def _message(run: Run, status: Status, improved: bool) -> str:
    if status == Status.FAILED and run.dead:
        return (
            f"The objective has stopped working: its last {run.progress.failures.streak} samples "
            "were all bad, also at a point where it worked before. Mend it, then resume the run."
        )
    message = status.message
    if status == Status.BUDGET_SPENT and run.nfev < run.budget:
        message = "The iterations that maxiter allows are done."
    if not status.success or improved or not run.x0.size:
        return message
    if np.array_equal(run.point, run.x0):
        return f"{message} The run found no improvement on x0."
    return f"{message} The gain over x0 is not confirmed."
