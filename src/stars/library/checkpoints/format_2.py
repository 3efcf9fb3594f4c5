"""Checkpoints and pickles of format 2, in today's form. They hold no samples of x0."""

import math
from typing import Any

import numpy as np

_AFFECTS_RUNS = False

UNKNOWN = (math.nan, math.nan)


def upgraded(old: dict[str, Any]) -> dict[str, Any]:
    saved = old | {"unnamed": old["orphaned"], "at_x0": np.empty(0), "integers": ()}
    saved |= {"constraints": {}, "outputs": {"objective": None, "residuals": False}}
    saved |= {"limits": [], "lengths": [], "at_x": np.empty((2, 0)), "missed": np.empty(0)}
    if old["exact"] and (old["algorithm"] == "paper" or not old["exact"]["origin"].size):
        return saved | {"exact": _exact_layer(old["exact"])}
    ending, fun, fun0 = old["ending"], old["estimate"], _first_estimate(old["history"])
    gain = (fun0[0] - fun[0], math.hypot(fun0[1], fun[1]))
    if old["exact"] and np.array_equal(old["x"], old["exact"]["origin"]):
        fun0, gain = fun, (0.0, 0.0)
    ended = ending is not None and ending[1] <= old["nfev"]
    return saved | {
        "exact": None,
        "status": ending[0] if ended else None,
        "estimates": np.array([fun, fun0, gain]),
        "unbiased": ended or old["nfev"] >= old["budget"],
    }


def _first_estimate(history: Any) -> tuple[float, float]:
    """The adaptive algorithm's first iteration sampled x0."""
    if not history:
        return UNKNOWN
    first = history[0] if isinstance(history, list) else {k: v[0] for k, v in history["0"].items()}
    return first["fun"], first.get("fun_stderr", math.nan)


def _exact_layer(old: dict[str, Any]) -> dict[str, Any]:
    """The paper's algorithm has not changed. A trial of the target begins anew."""
    standing = old["standing"]["fields"]
    fields = {key: standing.get(key) for key in ("tolerance", "max_iterations")}
    fields |= {"nfev": old["nfev"], "incumbent": standing["incumbent"]}
    if health := standing.get("health"):
        fields["failures"] = _part("Failures", **health["fields"])
    if target := standing.get("target"):
        fields["target"] = _part("Target", value=target["fields"]["value"])
    if ending := standing.get("ending"):
        fields["ending"] = _part("Ending", status=ending["fields"]["status"])
    if reported := standing.get("reported"):
        fun = _part("Estimate", mean=reported["fields"]["fun"], stderr=reported["fields"]["stderr"])
        x, unknown = old["state"]["x"][0], _part("Estimate")
        fields["answer"] = _part("Answer", x=x, fun=fun, fun0=unknown, gain=unknown, unbiased=True)
    step = old["task"]
    if step and step[0] != "iteration":
        # Those were samples of one point, which the asked rows still go to.
        point = old["origin"] if step[0] == "probe" else old["state"]["x"][0]
        step, fields["pending"] = ["pending"], np.tile(point, (step[1], 1))
    return old | {
        "progress": _part("Progress", **fields),
        "step": step,
        "vectors": {},
        "inherited_seeds": np.empty((0, 2)),
    }


def _part(name: str, **fields: Any) -> dict[str, Any]:
    return {"class": name, "fields": fields}
