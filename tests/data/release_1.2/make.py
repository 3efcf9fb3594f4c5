"""Writes this folder's files. Run it with release 1.2 (commit 15f42cf), and with no other."""

import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import stars
from stars.cli import main

MINE = """\
import numpy as np

from stars.problems import Problem


def bowl():
    centre = np.loadtxt("data/centre.txt")
    return Problem("bowl", [0.0, 3.0], f=lambda x: np.sum((x - centre) ** 2), minimum=0)


def walk(fun, x0, *, budget, rng, step=0.3):
    x, best = x0, fun(x0)
    for _ in range(budget - 1):
        trial = x + step * rng.normal(size=x.size)
        if (value := fun(trial)) < best:
            x, best = trial, value
    return x
"""
STUDY = """\
problems: [{python: "mine.py:bowl", files: data}]
noise: additive
distributions: normal
seeds: 6
budget: 30
tolerances: [0.1]
variants:
  - {name: Walk, python: "mine.py:walk"}
  - {name: G1, algorithm: paper, subspace_dim: 1, samples: 1, fd_step: 0.01}
tables: [{name: main}]
"""

assert stars.__version__ == "1.2.0"
here = Path(__file__).resolve().parent
with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch, "study")
    main(["init", str(folder)])
    for name in ("examples", "workflow/studies", "environment.yml"):
        shutil.rmtree(folder / name) if (folder / name).is_dir() else (folder / name).unlink()
    (folder / "data").mkdir()
    for name, text in {"mine.py": MINE, "mine.yaml": STUDY, "data/centre.txt": "1 2\n"}.items():
        (folder / name).write_text(text)
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "--configfile", "mine.yaml"]
    subprocess.run(command, cwd=folder, check=True)
    main(["archive", str(folder / "results/mine"), str(here / "archive.zip")])

    # The archive holds the whole folder but for this file, which would name the machine's paths.
    [entry] = folder.glob("results/mine/.work/study-*.json")
    content = json.loads(entry.read_bytes()) | {"python_path": ["."]}
    (here / entry.name).write_text(json.dumps(content))
    with zipfile.ZipFile(here / "archive.zip") as archive:
        print(*archive.namelist(), sep="\n")
