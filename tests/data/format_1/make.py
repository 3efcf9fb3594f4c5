"""How the files in this folder were made, by stars 1.0.0 and from within the folder."""

import json
import pickle
from pathlib import Path

import numpy as np

import stars

BOXED = {"bounds": [(-1, 2), (3, 3), (0, None), (-5, 0.5), (-9, 9)], "x_scale": [1, 1, 2, 0.5, 4]}
# The options, and the phase in which to save once that many evaluations are spent.
CASES = {
    "adaptive-start": ({}, "start", 0),
    "adaptive-explore": ({}, "explore", 60),
    "adaptive-explore-boxed": ({**BOXED, "samples": 3}, "explore", 100),
    "adaptive-refine": ({"initial_radius": 0.01}, "refine", 0),
    "adaptive-close": ({}, "close", 0),
    "adaptive-finished": (BOXED, None, 0),
    "adaptive-converged": ({"budget": 5000, "subspace_dim": "n"}, None, 0),
    "paper-first": ({"algorithm": "paper", "samples": 4}, None, 5),
    "paper-boxed": ({"algorithm": "paper", "samples": 3, "model": "diagonal", **BOXED}, None, 150),
    "paper-finished": ({"algorithm": "paper", "samples": 4}, None, 400),
}


def objective(points, first, sigma=0.01):
    """A bowl, plus noise that depends on the evaluation's number alone."""
    numbers = np.arange(first, first + len(points))
    return np.sum((points - 1) ** 2, axis=1) + sigma * np.sin(numbers**2)


def described(result):
    return {**result, "x": result.x.tolist(), "status": int(result.status)}


def make(name, options, phase, after):
    x0, sigma = [1.5, 3, 1, 0, 2], 0.01
    if "converged" in name:
        x0, sigma = [1.5] * 5, 0
    optimizer = stars.Optimizer(x0, rng=1, **{"budget": 400, **options})
    while not optimizer.done:
        values = objective(optimizer.ask(), optimizer.nfev, sigma)
        mark = optimizer._run.mark
        due = optimizer.nfev >= after and (phase is None or mark.state.phase == phase)
        first_request = phase in ("start", "refine", "close")
        if due and (phase or after) and (mark.told or first_request):
            # As an interruption leaves it: a part of the request is told, and the rest is asked.
            optimizer._tell_first(values[: min(2, len(values) - 1)])
            break
        optimizer.tell(values)
    expected = {"saved": described(optimizer.result)}
    if not optimizer.done:
        expected["asked"] = optimizer.ask().tolist()
    optimizer.save(f"{name}.npz")
    Path(f"{name}.pickle").write_bytes(pickle.dumps(optimizer))
    if "paper" in name:
        while not optimizer.done:
            optimizer.tell(objective(optimizer.ask(), optimizer.nfev))
        expected["final"] = described(optimizer.result)
    return expected


if __name__ == "__main__":
    lines = [f'"{name}": {json.dumps(make(name, *case))}' for name, case in CASES.items()]
    Path("expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
