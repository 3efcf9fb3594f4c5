"""What a run found: result.json, and the same in words."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from stars._digits import with_error
from stars.library.estimate import Estimate, Scales, estimate
from stars.program.entries import Limited, Output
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
    if math.isnan(fun0.mean) and not spec.is_calibration:
        # Older checkpoints hold no samples of the start. Those that share a seed are one sample.
        start = received(spec.start.values())
        at_start = {
            row.seed or -row.evaluation: row.value for row in rows if received(row.x) == start
        }
        fun0 = estimate(np.array(list(at_start.values())), Scales())
        fun = Estimate(result.fun, result.fun_stderr)
        gain = fun.minus(fun0) if spec.maximize else fun0.minus(fun)
    return {
        "x": dict(zip(result.x, received(result.x.values()), strict=True)),
        **_errors_of(result),
        "fun": result.fun,
        "fun_stderr": result.fun_stderr,
        "start_fun": fun0.mean,
        "start_stderr": fun0.stderr,
        "gain": gain.mean,
        "gain_stderr": gain.stderr,
        "improved": result.improved,
        **_outputs_of(result, spec),
        "nfev": result.nfev,
        "nbad": result.nbad,
        "status": result.status.name,
        "success": result.success,
        "message": result.message + f" Note that {NEVER_CHANGES}" * never_changes(rows),
    }


def _errors_of(result: Any) -> dict[str, Any]:
    """The standard errors and correlations of a calibration's variables."""
    if (stderr := result.x_stderr) is None:
        return {}
    if result.x_cov is None:
        return {"x_stderr": stderr, "x_correlation": None}
    sizes = np.array([*stderr.values()])
    with np.errstate(all="ignore"):
        rows = (result.x_cov / sizes / sizes[:, None]).clip(-1, 1).tolist()
    by_name = (dict(zip(stderr, row, strict=True)) for row in rows)
    return {"x_stderr": stderr, "x_correlation": dict(zip(stderr, by_name, strict=True))}


def variable_in_words(answer: dict[str, Any], name: str) -> str:
    value, stderr = answer["x"][name], answer.get("x_stderr", {}).get(name, math.nan)
    return with_error(value, stderr) if math.isfinite(stderr) else plain(value)


def correlations(answer: dict[str, Any], most: int) -> dict[str, list[str]]:
    """The lower triangle of the correlations, for the first `most` variables with an error."""
    table = answer.get("x_correlation") or {}
    names = [name for name, row in table.items() if math.isfinite(row[name])][:most]
    return {
        name: [f"{table[name][other]:+.3f}".replace("-", "−") for other in names[:index]]
        for index, name in enumerate(names)
    }


def _outputs_of(result: Any, spec: Spec) -> dict[str, Any]:
    if not spec.outputs:
        return {}
    return {
        key: {name: float((result[key] or {}).get(name, math.nan)) for name in spec.outputs}
        for key in ("outputs", "outputs_stderr")
    } | {"feasible": bool(result.feasible)}


def as_json(answer: dict[str, Any]) -> str:
    return json.dumps(_with_nulls(answer), indent=2, ensure_ascii=False) + "\n"


def _with_nulls(value: Any) -> Any:
    """JSON has no NaN, so what is unknown is null."""
    if isinstance(value, dict):
        return {key: _with_nulls(inner) for key, inner in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def plain(value: float | None) -> str:
    return "" if value is None else str(value) if isinstance(value, int) else f"{value:.8g}"


def facts(answer: dict[str, Any], spec: Spec) -> dict[str, str]:
    return {
        "Misfit" if spec.is_calibration else "Value": with_error(
            answer["fun"], answer["fun_stderr"]
        ),
        "At the start": with_error(answer["start_fun"], answer["start_stderr"]),
        "Gain": with_error(answer["gain"], answer["gain_stderr"]),
        "Evaluations": f"{answer['nfev']:,}, of which {answer['nbad']:,} bad",
    }


def limits_in_words(limited: Limited) -> str:
    low, high = plain(limited.low), plain(limited.high)
    if low and high:
        return f"exactly {low}" if low == high else f"{low} to {high}"
    return f"at least {low}" if low else high and f"at most {high}"


def wanted(name: str, spec: Spec) -> str:
    output = spec.outputs[name]
    wishes = [
        ("maximised" if spec.maximize else "minimised") * (name == spec.objective),
        f"to match {plain(output.match)}" * (output.match is not None),
        limits_in_words(output),
    ]
    return ", ".join(filter(None, wishes)) or "only recorded"


def _assessment(output: Output, mean: float, stderr: float) -> str:
    if not math.isfinite(mean):
        return ""
    remarks = []
    if output.match is not None:
        remarks.append(f"residual {output.residual(mean):+.2g}")
    if miss := output.miss(mean):
        remarks.append(f"missed by {miss:.3g}")
    elif output.has_limit:
        is_clear = math.isfinite(stderr) and not any(
            output.miss(mean + side * 2 * stderr) for side in (-1, 1)
        )
        remarks.append("met" if is_clear else "met, but by less than two standard errors")
    return ", ".join(remarks)


def output_rows(answer: dict[str, Any], spec: Spec) -> list[tuple[str, str, str, str]]:
    """Each output's name, its mean, what was asked of it and how that came out."""
    rows = []
    for name, output in spec.outputs.items():
        found = answer["outputs"][name], answer["outputs_stderr"][name]
        rows.append((name, with_error(*found), wanted(name, spec), _assessment(output, *found)))
    return rows


def answer_in_words(answer: dict[str, Any], spec: Spec) -> str:
    width = max(map(len, answer["x"]))
    lines = [f"  {name:<{width}} = {variable_in_words(answer, name)}" for name in answer["x"]]
    if rows := output_rows(answer, spec):
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["Outputs:"]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += [f"{label + ':':<14}{text}" for label, text in facts(answer, spec).items()]
    return "\n".join([answer["message"], *lines, "Each ± is one standard error."])
