"""How the files beside this one were made, by release 1.2 (commit 15f42cf)."""

import json
import pickle
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import stars

HERE = Path(__file__).parent
NAMED = {"x0": {"rate": 0.1, "size": 3.0}, "bounds": {"size": (0, 5)}, "log_scale": ["size"]}
SHORT = {"x0": np.zeros(3), "bounds": [(-2, 3)] * 3, "budget": 60}
PLAUSIBLE = {"x0": np.zeros(2), "plausible": [(-2, 3)] * 2, "budget": 40}
MANY = {"x0": np.zeros(34), "budget": 2000}
LIMITS = {"x0": np.zeros(2), "objective": "cost", "limits": {"sum": (None, 1)}}
LINEAR = {"x0": np.zeros(3), "constraints": LinearConstraint(np.ones(3), -np.inf, 1.5)}
BALL = {"x0": np.zeros(2), "constraints": NonlinearConstraint(np.linalg.norm, -np.inf, 1)}
STEPS = {"x0": {"count": 6, "size": 3.0}, "integers": ["count"], "step": {"size": 0.25}}
RESIDUALS = {"x0": np.zeros(3), "residuals": True}
PAPER = {"x0": np.zeros(3), "algorithm": "paper", "samples": 3, "fd_step": 0.1}
BATCHES = {"batch_size": 6, "seeded": True}
# The method at work, the options, the least evaluations before saving, and the rows of the next
# batch that are told.
CASES = {
    "global": ("Opening", SHORT, 10, None),
    "global-mid-batch": ("Opening", SHORT | BATCHES, 12, [4, 0]),
    "global-plausible": ("Opening", PLAUSIBLE, 4, []),
    "limits-global-mid-batch": ("Opening", LIMITS | BATCHES | {"bounds": [(-2, 3)] * 2}, 12, [1]),
    "integers-global": ("Opening", SHORT | {"integers": [0]}, 10, None),
    "full-model": ("FullModel", NAMED, 15, None),
    "full-model-after-global": ("FullModel", PLAUSIBLE, 0, []),
    "quasi-newton-mid-batch": ("QuasiNewton", MANY | BATCHES, 100, [1]),
    "small-steps-mid-batch": ("SmallSteps", MANY | {"batch_size": 6}, 200, [3, 1]),
    "linear": ("FullModel", LINEAR, 15, None),
    "ball-mid-batch": ("FullModel", BALL | {"batch_size": 4}, 12, [2]),
    "limits-closing": ("FullModel", LIMITS | {"budget": 100, "maximize": True}, 90, [0, 3]),
    "residuals-mid-batch": ("FullModel", RESIDUALS | BATCHES, 18, [0, 2]),
    "residuals-finished": ("FullModel", RESIDUALS | {"budget": 40}, 40, None),
    "integers-mid-batch": ("FullModel", STEPS | BATCHES, 12, [3]),
    "paper-mid-batch": ("paper", PAPER | {"seeded": True, "maximize": True}, 50, [2, 0]),
}
PICKLED = ("global-mid-batch", "residuals-finished")


def as_rows(points):
    return np.array([[*x.values()] if isinstance(x, dict) else x for x in points])


def objective(points, name, first=0):
    """A bowl around 1, with noise that depends on the evaluation's number alone."""
    (method, options, *_), points = CASES[name], as_rows(points)
    noise = np.sin((first + np.arange(len(points))) ** 2 % 10007)
    noise *= 10 if method == "SmallSteps" else 1e-6 if method == "QuasiNewton" else 0.01
    if "residuals" in options:
        return list(np.column_stack([points - 1, 0.1 + noise]) + noise[:, None])
    values = (np.sum((points - 1) ** 2, axis=1) + noise) * (-1 if "maximize" in options else 1)
    if "limits" not in options:
        return list(values)
    columns = {"cost": values, "sum": points.sum(axis=1) - noise, "first": points[:, 0]}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def facts(result):
    keys = ["x", "fun", "fun_stderr", "fun0", "gain", "nfev", "nbad", "nit", "status", "history"]
    return {key: result[key] for key in [*keys, "outputs", "outputs_stderr", "feasible", "x_cov"]}


def at_work(optimizer):
    """The class of the method or of the global phase, or else the algorithm's package."""
    algorithm = optimizer._run.algorithm
    part = getattr(algorithm.state, "method", None) or getattr(algorithm.state, "opening", None)
    return type(part).__name__ if part else type(algorithm).__module__.split(".")[2]


def save_checkpoint(name):
    method, options, evaluations, rows = CASES[name]
    optimizer, expected = stars.Optimizer(**{"budget": 150, "rng": 0} | options), {}
    while optimizer.nfev < evaluations or at_work(optimizer) != method:
        optimizer.tell(objective(optimizer.ask(), name, optimizer.nfev))
    if rows is not None:
        values = objective(points := optimizer.ask(), name, optimizer.nfev)
        expected = {"asked": points, "seeds": optimizer.seeds if "seeded" in options else None}
        if rows:
            optimizer.tell([values[row] for row in rows], rows=rows)
    assert at_work(optimizer) == method, name
    optimizer.save(HERE / f"{name}.npz")
    if name in PICKLED:
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(optimizer.result))
    expected["saved"] = facts(optimizer.result)
    if method == "paper":
        while not optimizer.done:
            optimizer.tell(objective(optimizer.ask(), name, optimizer.nfev))
        expected["final"] = facts(optimizer.result)
    return expected


if __name__ == "__main__":
    found = {name: save_checkpoint(name) for name in CASES}
    (HERE / "expected.json").write_text(json.dumps(found, default=lambda a: a.tolist()) + "\n")
