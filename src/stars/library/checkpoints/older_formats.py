"""Checkpoints and pickles of older formats, each rewritten in the form of the next.

Those of format 1 hold the
state at the start of an iteration and the values told since, but not those values'
points. The paper's algorithm has not changed, and replays them. The adaptive one has: its values
are charged, and only those that were taken at the incumbent enter the estimate.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from stars._types import Array
from stars.library.progress import Incumbent, Moments
from stars.library.status import Status
from stars.solver.protocol import estimates

_AFFECTS_RUNS = False

# The file lists every option. Those that the user left alone get today's defaults.
ADAPTIVE_DEFAULTS = {
    "subspace_dim": None,
    "max_subspace_dim": None,
    "samples": 1,
    "max_samples": None,
    "fd_step": "auto",
    "initial_radius": None,
    "memory": 40,
}
FIRST_SAMPLES = 3

UNKNOWN = (math.nan, math.nan)


def from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    kept = (
        "x0",
        "bounds",
        "x_scale",
        "algorithm",
        "options",
        "budget",
        "stopped",
        "rng",
        "history",
    )
    saved: dict[str, Any] = {key: old[key] for key in kept}
    saved |= {"names": None, "log_scale": (), "sense": {}}
    saved |= dict.fromkeys(("clock", "target", "tol", "ending", "exact")) | {"orphaned": False}
    return saved | (_adaptive(old) if "phase" in old["state"] else _replayed(old))


def _replayed(old: dict[str, Any]) -> dict[str, Any]:
    accepted, fresh = (
        _part("Moments", size=size, mean=mean, squares=squares)
        for size, mean, squares in old["incumbent"]
    )
    incumbent = _part("Incumbent", accepted=accepted, fresh=fresh, attempts=old["attempts"])
    lower, upper = old["bounds"].T
    exact = {key: old[key] for key in ("state", "rng", "nfev", "told")} | {
        "revision": 1,
        "origin": (old["x0"] / old["x_scale"])[lower < upper],
        "seeds": [0],
        "standing": _part("Standing", incumbent=incumbent),
        "task": ["iteration"],
        "asked": None if old["asked"] else np.empty(0, int),
        "early": np.empty((0, 2)),
    }
    return {"exact": exact}


def _adaptive(old: dict[str, Any]) -> dict[str, Any]:
    state, told, history = old["state"], old["told"], list(old["history"])
    accepted, fresh = (Moments(*moments) for moments in old["incumbent"])
    incumbent = Incumbent(accepted, fresh)
    for values in _at_incumbent(old):
        incumbent = incumbent.add(values)
    estimate, nfev = incumbent.estimate, old["nfev"] + told.size
    noise = _deviation(state)

    # The file of a finished run is from the start of its last iteration, and lacks that row.
    closed = state["phase"] == "close" and told.size == state["final_samples"]
    if closed or (state["phase"] == "start" and told.size == FIRST_SAMPLES):
        row = {"nit": len(history) + 1, "nfev": nfev, "fun": estimate.mean}
        row |= {"radius": state["radius"], "subspace_dim": state["p"], "samples": state["samples"]}
        history.append(row | {"fd_step": state["h"], "noise": noise})
    nothing = np.empty((0, state["x"].size))
    return {
        "options": {k: v for k, v in old["options"].items() if v != ADAPTIVE_DEFAULTS[k]},
        "ending": [Status.CONVERGED.value, nfev] if closed and nfev < old["budget"] else None,
        "orphaned": old["asked"],
        "nfev": nfev,
        "nbad": int(np.sum(~np.isfinite(told))),
        "history": history,
        "x": state["x"],
        "estimate": [estimate.mean, noise if estimate.size == 1 else estimate.stderr],
        "samples": {"points": nothing, "values": np.empty(0)},
        "pending": {"points": nothing},
    }


def _deviation(state: dict[str, Any]) -> float:
    return float(state["noise"]["level"] * np.hypot(state["f"], state["noise"]["corner"]) + 1e-300)


def _at_incumbent(old: dict[str, Any]) -> list[Array]:
    """The told values that belong to x. A gradient and a model each began at the centre z."""
    state, told = old["state"], old["told"]
    if state["phase"] in ("start", "close"):
        return [told]
    lower, upper = old["bounds"].T
    x, start = state["x"], (old["x0"] / old["x_scale"])[lower < upper]
    # Near a bound the centre z is in other variables than x, and in another basin it is elsewhere.
    at_home = (x != start).any() and not state["home_z"].size and state["f"] <= state["f_start"]
    if state["phase"] == "retreat" or not (at_home or np.array_equal(x, state["z"])):
        return []
    reader, found = _Reader(told, state), []
    if state["phase"] == "explore":
        with suppress(EOFError), np.errstate(all="ignore"):
            reader.pass_rescaling(start)
            found.append(reader.rest[: state["samples"]])
            reader.pass_gradient()
    return [*found, reader.rest[: state["model_samples"]]]


class _Reader:
    """Steps over an iteration's values in the order, and with the constants, of stars 1.0."""

    def __init__(self, told: Array, state: dict[str, Any]) -> None:
        self.rest, self.state, self.flaky = told, state, state["flaky"]
        self.n, self.samples = state["x"].size, state["samples"]
        self.block = max(16, 2**17 // self.n)

    def pass_rescaling(self, start: Array) -> None:
        state, n = self.state, self.n
        due = n > 4 and state["sweeps"] >= state["next_rescaling"]
        if not due or state["budget_left"] <= 16 * n * self.samples:
            return
        floor, h, unclear = 8 * _deviation(state) / math.sqrt(self.samples), state["h"] / n**0.25, n
        for _ in range(4):
            pairs = [self._estimates(2 * size).reshape(2, -1) for size in self._blocks(unclear)]
            second_differences = np.abs(np.hstack(pairs).sum(axis=0) - 2 * state["f"])
            unclear, h = int(np.sum(second_differences < floor)), 6 * h
            if not unclear or h > 30 * max(1, math.sqrt(np.mean(start**2))):
                return

    def pass_gradient(self) -> None:
        p = self.state["p"]
        extra = 5 + 2 * min(4, 1 + p // 16)
        for index, size in enumerate(self._blocks(p)):
            self._estimates(2 * size + (0 if index else extra))

    def _blocks(self, count: int) -> list[int]:
        return [min(self.block, count - first) for first in range(0, count, self.block)]

    def _estimates(self, points: int) -> Array:
        """Bad points were asked for again."""
        values = self._means(points)
        for attempt in range(4):
            bad = np.flatnonzero(~np.isfinite(values))[: None if self.flaky else 1]
            if not bad.size or (attempt and not self.flaky):
                break
            values[bad] = self._means(bad.size)
            self.flaky = self.flaky or bool(np.isfinite(values[bad]).any())
        return values

    def _means(self, points: int) -> Array:
        values, self.rest = np.split(self.rest, [points * self.samples])
        if values.size < points * self.samples:
            raise EOFError
        return estimates(values.reshape(points, self.samples))


def from_format_2(old: dict[str, Any]) -> dict[str, Any]:
    """That format holds no samples of x0."""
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
