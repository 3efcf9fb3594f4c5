"""How the files beside this one were made, by the release that wrote format 2 (commit 52de523)."""

import json
import pickle
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import stars

HERE = Path(__file__).parent
NAMED = {"x0": {"rate": 0.1, "size": 3.0}, "bounds": {"size": (0, 5)}, "log_scale": ["rate"]}
# The options, the evaluations before saving, and the rows of the next batch that are told.
CASES = {
    "few": ({"x0": np.zeros(3)}, 25, None),
    "many": ({"x0": np.zeros(40), "budget": 3000, "bounds": (-1, 2)}, 150, None),
    "seeded": ({"x0": np.zeros(3), "seeded": True}, 60, []),
    "named": (NAMED, 15, None),
    "maximised": ({"x0": np.zeros(2), "maximize": True, "tol": 1e-9, "target": 1}, 15, None),
    "mid-batch": ({"x0": np.zeros(4), "batch_size": 6, "seeded": True}, 30, [4, 0]),
    "closing": ({"x0": np.zeros(2), "budget": 200}, 195, [0]),
    "finished": ({"x0": np.zeros(2), "budget": 60}, 60, None),
    "paper": ({"x0": np.zeros(3), "algorithm": "paper", "samples": 3, "fd_step": 0.1}, 50, [2, 0]),
    "paper-seeded": (
        {"x0": np.zeros(3), "algorithm": "paper", "samples": 3, "seeded": True, "maximize": True},
        90,
        [1],
    ),
}


def objective(points, name, first=0):
    """A bowl around 1, with noise that depends on the evaluation's number alone."""
    points = np.array([[*x.values()] if isinstance(x, dict) else x for x in points])
    noise = 0.01 * np.sin((first + np.arange(len(points))) ** 2 % 10007)
    return (np.sum((points - 1) ** 2, axis=1) + noise) * (-1 if "maximize" in CASES[name][0] else 1)


def facts(result):
    keys = ("x", "fun", "fun_stderr", "nfev", "nbad", "nit", "status", "history")
    return {key: result[key] for key in keys}


def save_checkpoint(name):
    options, evaluations, rows = CASES[name]
    optimizer, expected = stars.Optimizer(**{"budget": 400, "rng": 0} | options), {}
    while optimizer.nfev < evaluations:
        optimizer.tell(objective(optimizer.ask(), name, optimizer.nfev))
    if rows is not None:
        values = objective(points := optimizer.ask(), name, optimizer.nfev)
        expected = {"asked": points, "values": values}
        expected["seeds"] = optimizer.seeds if "seeded" in options else None
        optimizer.tell(values[rows], rows=rows)
    optimizer.save(HERE / f"{name}.npz")
    (HERE / f"{name}.pickle").write_bytes(pickle.dumps(optimizer.result))
    expected["saved"] = facts(optimizer.result)
    if name.startswith("paper"):
        optimizer.tell(np.delete(values, rows))
        while not optimizer.done:
            optimizer.tell(objective(optimizer.ask(), name, optimizer.nfev))
        expected["final"] = facts(optimizer.result)
    return expected


def kill_a_program_run():
    folder = HERE / "program"
    shutil.rmtree(folder / "bowl-results", ignore_errors=True)
    run = subprocess.Popen([sys.executable, "-m", "stars.cli", "run", "bowl.yaml"], cwd=folder)
    journal = folder / "bowl-results/evaluations.csv"
    while not journal.exists() or journal.read_text().count("\n") < 70:
        time.sleep(0.01)
    run.kill()


if __name__ == "__main__":
    found = {name: save_checkpoint(name) for name in CASES}
    (HERE / "expected.json").write_text(json.dumps(found, default=lambda a: a.tolist()) + "\n")
    kill_a_program_run()
