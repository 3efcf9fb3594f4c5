"""What a run found: result.json, and the same in words."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from stars.library.estimate import Estimate, estimate
from stars.program.journal import NEVER_CHANGES, Row, never_changes
from stars.program.spec import Spec


def answer_of(
    result: Any,
    spec: Spec,
    rows: Sequence[Row],
    received: Callable[[Iterable[float]], tuple[float, ...]],
) -> dict[str, Any]:
    """`received` rounds a point as the placeholders' formats do."""
    fun0, gain = (
        Estimate(result.fun0, result.fun0_stderr),
        Estimate(result.gain, result.gain_stderr),
    )
    if math.isnan(fun0.mean):
        # Older checkpoints hold no samples of the start. Those that share a seed are one sample.
        start = received(variable.start for variable in spec.variables.values())
        at_start = {
            row.seed or -row.evaluation: row.value for row in rows if received(row.x) == start
        }
        fun0 = estimate(np.array(list(at_start.values())))
        fun = Estimate(result.fun, result.fun_stderr)
        gain = fun.minus(fun0) if spec.maximize else fun0.minus(fun)
    return {
        "x": dict(zip(result.x, received(result.x.values()), strict=True)),
        "fun": result.fun,
        "fun_stderr": result.fun_stderr,
        "start_fun": fun0.mean,
        "start_stderr": fun0.stderr,
        "gain": gain.mean,
        "gain_stderr": gain.stderr,
        "improved": result.improved,
        "nfev": result.nfev,
        "nbad": result.nbad,
        "status": result.status.name,
        "success": result.success,
        "message": result.message + f" Note that {NEVER_CHANGES}" * never_changes(rows),
    }


def as_json(answer: dict[str, Any]) -> str:
    """JSON has no NaN, so what is unknown is null."""
    unknown = [k for k, v in answer.items() if isinstance(v, float) and not math.isfinite(v)]
    return json.dumps(answer | dict.fromkeys(unknown), indent=2, ensure_ascii=False) + "\n"


def with_error(value: float, stderr: float) -> str:
    """To the digits that the standard error warrants."""
    if not math.isfinite(value):
        return "unknown"
    if not math.isfinite(stderr):
        return f"{value:.6g} ± unknown"
    if not stderr or not value:
        return f"{value:.10g} ± {stderr:.2g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(stderr)) + 2
    whole = len(f"{abs(value):.0f}") if abs(value) < 1e9 else 1
    return f"{value:.{min(10, max(1, digits, whole))}g} ± {float(f'{stderr:.2g}'):g}"


def facts(answer: dict[str, Any]) -> dict[str, str]:
    return {
        "Value": with_error(answer["fun"], answer["fun_stderr"]),
        "At the start": with_error(answer["start_fun"], answer["start_stderr"]),
        "Gain": with_error(answer["gain"], answer["gain_stderr"]),
        "Evaluations": f"{answer['nfev']:,}, of which {answer['nbad']:,} bad",
    }


def in_words(answer: dict[str, Any]) -> str:
    width = max(map(len, answer["x"]))
    lines = [f"  {name:<{width}} = {value:.8g}" for name, value in answer["x"].items()]
    lines += [f"{label + ':':<14}{text}" for label, text in facts(answer).items()]
    return "\n".join([answer["message"], *lines, "Each ± is one standard error."])
