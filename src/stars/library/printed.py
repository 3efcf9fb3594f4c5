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
