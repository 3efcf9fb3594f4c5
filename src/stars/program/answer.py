"""What a run found: result.json, and the same in words."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stars.program.journal import Row
from stars.solver.incumbent import Moments


def answer_of(result: Any, rows: Sequence[Row]) -> dict[str, Any]:
    search = result.optimizer._search
    verdict, start = search.run.algorithm.verdict(), tuple(search.domain.x0.tolist())
    if (
        verdict
        and math.isfinite(verdict.fun0)
        and np.array_equal(search.run.origin, search.domain.start)
    ):
        fun0, stderr0 = search.sign * verdict.fun0, verdict.stderr0
    else:
        # Samples that share a seed are one sample.
        at_start = {row.seed or -row.evaluation: row.value for row in rows if row.x == start}
        moments = Moments().add(np.array(list(at_start.values())))
        fun0, stderr0 = moments.mean, moments.stderr
    moved = tuple(result.x.values()) != start
    return {
        "x": result.x,
        "fun": result.fun,
        "fun_stderr": result.fun_stderr,
        "start_fun": fun0,
        "start_stderr": stderr0,
        "gain": search.sign * (fun0 - result.fun) if moved else 0.0,
        "gain_stderr": math.hypot(stderr0, result.fun_stderr) if moved else 0.0,
        "nfev": result.nfev,
        "nbad": result.nbad,
        "status": result.status.name,
        "success": result.success,
        "message": result.message,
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
