"""How the files beside this one were made, by the release that wrote format 3 (commit bafb42d)."""

import json
import pickle
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import stars

HERE = Path(__file__).parent
NAMED = {"x0": {"rate": 0.1, "size": 3.0}, "bounds": {"size": (0, 5)}, "log_scale": ["rate"]}
MANY = {"x0": np.zeros(60), "budget": 4000}
LIMITS = {"x0": np.zeros(2), "objective": "cost", "limits": {"sum": (None, 1)}}
LINEAR = {"x0": np.zeros(3), "constraints": LinearConstraint(np.ones(3), -np.inf, 1.5)}
BALL = {"x0": np.zeros(2), "constraints": NonlinearConstraint(np.linalg.norm, -np.inf, 1)}
INTEGERS = {"x0": {"count": 6, "size": 3.0}, "integers": ["count"], "bounds": (-9, 9)}
RESIDUALS = {"x0": np.zeros(3), "residuals": True}
PAPER = {"x0": np.zeros(3), "algorithm": "paper", "samples": 3, "fd_step": 0.1}
BATCHES = {"batch_size": 6, "seeded": True}
# The method at work, the options, the least evaluations before saving, and the rows of the next
# batch that are told.
CASES = {
    "full-model": ("FullModel", NAMED, 25, None),
    "full-model-mid-batch": ("FullModel", {"x0": np.zeros(4), **BATCHES}, 40, [4, 0]),
    "quasi-newton": ("QuasiNewton", MANY | {"bounds": (-1, 2)}, 200, None),
    "quasi-newton-mid-batch": ("QuasiNewton", MANY | BATCHES, 200, [1]),
    "small-steps": ("SmallSteps", MANY, 200, None),
    "small-steps-mid-batch": ("SmallSteps", MANY | {"batch_size": 6}, 400, [3, 1]),
    "linear": ("outputs", LINEAR, 20, None),
    "ball-mid-batch": ("outputs", BALL | {"batch_size": 4}, 20, [2]),
    "limits": ("outputs", LIMITS | {"maximize": True}, 30, []),
    "limits-mid-batch": ("outputs", LIMITS | BATCHES, 30, [5, 0]),
    "limits-closing": ("outputs", LIMITS | {"budget": 100}, 90, [0, 3]),
    "limits-finished": ("outputs", LIMITS | {"budget": 60}, 60, None),
    "residuals": ("outputs", RESIDUALS, 15, None),
    "residuals-mid-batch": ("outputs", RESIDUALS | BATCHES, 18, [0, 2]),
    "integers": ("outputs", INTEGERS, 10, None),
    "integers-mid-batch": ("outputs", INTEGERS | BATCHES, 12, [3]),
    "paper": ("paper", PAPER, 50, None),
    "paper-mid-batch": ("paper", PAPER | {"seeded": True, "maximize": True}, 50, [2, 0]),
}


def as_rows(points):
    return np.array([[*x.values()] if isinstance(x, dict) else x for x in points])


def objective(points, name, first=0):
    """A bowl around 1, with noise that depends on the evaluation's number alone."""
    (method, options, *_), points = CASES[name], as_rows(points)
    noise = np.sin((first + np.arange(len(points))) ** 2 % 10007)
    noise *= 10 if method == "SmallSteps" else 1e-6 if method == "QuasiNewton" else 0.01
    if "residuals" in options:
        return list(np.column_stack([points - 1, noise]) + noise[:, None])
    values = (np.sum((points - 1) ** 2, axis=1) + noise) * (-1 if "maximize" in options else 1)
    if "limits" not in options:
        return list(values)
    columns = {"cost": values, "sum": points.sum(axis=1) - noise, "first": points[:, 0]}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def facts(result):
    keys = ["x", "fun", "fun_stderr", "fun0", "gain", "nfev", "nbad", "nit", "status", "history"]
    return {key: result[key] for key in [*keys, "outputs", "outputs_stderr", "feasible"]}


def at_work(optimizer):
    """The method's class, or else the algorithm's package."""
    algorithm = optimizer._run.algorithm
    method = getattr(algorithm.state, "method", None)
    return type(method).__name__ if method else type(algorithm).__module__.split(".")[2]


def save_checkpoint(name):
    method, options, evaluations, rows = CASES[name]
    optimizer, expected = stars.Optimizer(**{"budget": 300, "rng": 0} | options), {}
    while optimizer.nfev < evaluations or at_work(optimizer) != method:
        optimizer.tell(objective(optimizer.ask(), name, optimizer.nfev))
    if rows is not None:
        values = objective(points := optimizer.ask(), name, optimizer.nfev)
        expected = {"asked": points, "values": values}
        expected["seeds"] = optimizer.seeds if "seeded" in options else None
        if rows:
            optimizer.tell([values[row] for row in rows], rows=rows)
    assert at_work(optimizer) == method
    optimizer.save(HERE / f"{name}.npz")
    if name in ("full-model", "limits-finished", "residuals-mid-batch"):
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(optimizer.result))
    expected["saved"] = facts(optimizer.result)
    if method == "paper":
        while not optimizer.done:
            points = optimizer.ask()
            optimizer.tell(objective(points, name, optimizer.nfev))
        expected["final"] = facts(optimizer.result)
    return expected


def kill_a_program_run():
    folder = HERE / "program"
    shutil.rmtree(folder / "shop-results", ignore_errors=True)
    run = subprocess.Popen([sys.executable, "-m", "stars.cli", "run", "shop.yaml"], cwd=folder)
    journal = folder / "shop-results/evaluations.csv"
    while not journal.exists() or journal.read_text().count("\n") < 50:
        time.sleep(0.01)
    run.kill()


if __name__ == "__main__":
    found = {name: save_checkpoint(name) for name in CASES}
    (HERE / "expected.json").write_text(json.dumps(found, default=lambda a: a.tolist()) + "\n")
    kill_a_program_run()
