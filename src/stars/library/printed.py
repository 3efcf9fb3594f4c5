"""A result that prints as a screenful, with the answer first."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from stars._digits import with_error

_AFFECTS_RUNS = False

MOST_ENTRIES = 10
SHOWN = ("x", "fun", "fun0", "gain", "outputs", "feasible", "nfev", "nbad", "nit", "status")


class Result(OptimizeResult):
    """What `minimize` and `resume` return: a `scipy.optimize.OptimizeResult` with these fields.

    It prints as a screenful, with the answer first.

    Attributes:
        x: The point that is most likely to be the best, in the form of `x0`. Under noise this is
            seldom the point with the lowest single sample.
        fun: The estimate of the objective's mean at `x`.
        fun_stderr: The standard error of `fun`.
        fun0: The estimate of the objective's mean at `x0`.
        fun0_stderr: The standard error of `fun0`.
        gain: How much better `x` is than `x0`. It is positive for an improvement, also with
            `maximize`.
        gain_stderr: The standard error of `gain`.
        improved: Whether fresh samples confirm the gain by two standard errors.
        x_stderr: With `residuals=True`, the standard errors of the fitted variables, and otherwise
            `None`. They have the form and the units of `x`, also on a log scale. A variable without
            an error has NaN.
        x_cov: With `residuals=True` and at most 200 variables, their covariance (n, n) in the order
            of `x0`, and otherwise `None`. A variable without an error has NaN in its row and
            column.
        outputs: The mean of each output at `x` if `fun` returns a dict, or the mean residuals if it
            returns a vector. Otherwise it is `None`.
        outputs_stderr: The standard errors of `outputs`, or `None`.
        feasible: Whether every limited output is judged to meet its limits at `x`. It is `True` if
            there are no limits.
        nfev: The number of evaluations, including those that failed.
        nbad: The number of failed evaluations, which messages call bad samples.
        nit: The number of iterations.
        status: Why the run ended, as a :class:`stars.Status`.
        success: Whether that status is a regular end. It does not say that `x` is a minimum.
        message: The status in words, with any caveat about the answer.
        history: A dict for each iteration, as `pandas.DataFrame` takes them.
        evaluations: A dict for each evaluation, as `pandas.DataFrame` takes them. A column's name,
            as in `evaluations["value"]`, gives that whole column.
        optimizer: The run itself, which :func:`stars.resume` continues.
    """

    def __repr__(self) -> str:
        lines = {}
        for key in SHOWN:
            value, error = self.get(key), self.get(f"{key}_stderr")
            if value is not None and (key != "feasible" or self.get("outputs") is not None):
                lines[key] = _entries(value, error) if key != "status" else [_name_of(value)]
        lines["message"] = [self.get("message", "")]
        told = {*SHOWN, "message", *(f"{key}_stderr" for key in SHOWN)}
        lines["more"] = [", ".join(k for k, v in self.items() if k not in told and v is not None)]
        return "\n".join(f"{key:>8}: " + f"\n{'':10}".join(part) for key, part in lines.items())


def _name_of(status: Any) -> str:
    return getattr(status, "name", str(status))


def _entries(value: Any, error: Any) -> list[str]:
    if isinstance(value, Mapping):
        pairs = [(name, one, error and error[name]) for name, one in value.items()]
        lines = [f"{name} = {_short(one, its)}" for name, one, its in pairs[:MOST_ENTRIES]]
        if len(pairs) > MOST_ENTRIES:
            lines.append(f"and {len(pairs) - MOST_ENTRIES:,} more")
        return lines
    if error is not None and np.ndim(value) == 1 and len(value) <= MOST_ENTRIES:
        return [_short(one, its) for one, its in zip(value, error, strict=True)]
    return _short(value, error).split("\n")


def _short(value: Any, error: Any) -> str:
    if np.ndim(value):
        return np.array2string(value, 88, precision=6, threshold=2 * MOST_ENTRIES, edgeitems=2)
    if not isinstance(value, float):
        return str(value)
    return f"{value:.8g}" if error is None else with_error(value, error)
