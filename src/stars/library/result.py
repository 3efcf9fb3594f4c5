"""A run as the user gets it back."""

import math
from typing import TYPE_CHECKING

import numpy as np

from stars.library.answer import Answer
from stars.library.run import Run
from stars.library.setup import Setup
from stars.library.status import Status

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_AFFECTS_RUNS = False

SEEMS_EXACT = (
    "All repeats agreed, but so few may have missed a rare event, which fun_stderr allows for. "
    "If f is deterministic, fun is exact."
)


def result_of(run: Run, setup: Setup, stopped: bool) -> "OptimizeResult":
    from stars.library.printed import Result  # SciPy is slow to import

    answer, outputs, sign = run.answer, setup.outputs, setup.sign
    status = Status.STOPPED_BY_CALLBACK if stopped else run.status
    means, errors = answer.outputs
    message, stderr = _message(run, status, answer, outputs.limits), answer.fun.stderr
    if run.ended and (allowance := run.final_plan.error_from_unseen_event(answer.samples)) > stderr:
        stderr, message = allowance, f"{message} {SEEMS_EXACT}"
    return Result(
        fun=sign * answer.fun.mean,
        fun_stderr=stderr,
        fun0=sign * answer.fun0.mean,
        fun0_stderr=answer.fun0.stderr,
        gain=answer.gain.mean,
        gain_stderr=answer.gain.stderr,
        improved=answer.improved,
        outputs=outputs.named(means, signed=True) if means.size else None,
        outputs_stderr=outputs.named(errors, signed=False) if means.size else None,
        feasible=answer.feasible,
        nbad=run.failures.nbad,
        nit=len(run.history),
        status=status,
        success=status.success,
        message=message,
    )


def _message(run: Run, status: Status, answer: Answer, limits: dict[str, list[float]]) -> str:
    if status == Status.FAILED and run.dead:
        return (
            f"The objective has stopped working: its last {run.failures.streak} samples "
            "were all bad, also at a point where it worked before. Mend it, then resume the run."
        )
    message = status.message
    if status == Status.INFEASIBLE:
        for (name, (low, high)), miss in zip(limits.items(), answer.missed, strict=True):
            wanted = f"{low:g} ≤ {name}" if low > -math.inf else name
            wanted += f" ≤ {high:g}" if high < math.inf else ""
            if math.isnan(miss):
                message += f" There were too few samples to judge {wanted}."
            elif miss:
                message += f" {wanted} is missed by {miss:.3g}."
    if status == Status.BUDGET_SPENT and run.nfev < run.budget:
        message = "The iterations that maxiter allows are done."
    if (search_estimate := run.final_plan.search_estimate) and search_estimate.outlying.size:
        number = search_estimate.outlying[0] + 1
        message += f" The model could not fit the value of evaluation {number}, and left it out."
    if not status.success or answer.improved or not run.x0.size:
        return message
    if not answer.unbiased:
        message += " No fresh samples back the estimate, so it may be too good."
    is_start = np.array_equal(run.point, run.x0)
    if search_estimate and not search_estimate.start_is_feasible and not is_start:
        return f"{message} The answer meets the limits, which x0 was not shown to do."
    if is_start:
        return f"{message} The run found no improvement on x0."
    return f"{message} The gain over x0 is not confirmed."
