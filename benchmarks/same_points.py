"""Whether plain runs ask for the same points as those of another commit, bit for bit.

    python benchmarks/same_points.py COMMIT

Prints the runs that differ. A refactoring of the solver must leave none.
"""

import hashlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product

import numpy as np

import stars

SIZES = (2, 6, 16, 40)
# Each kind's noise, from the value and two draws, and its options.
KINDS = {
    "exact": (lambda f, z, u: f, {}),
    "additive": (lambda f, z, u: f + 1e-3 * z, {}),
    "heavy": (lambda f, z, u: f + 30 * z, {}),
    "multiplicative": (lambda f, z, u: f * (1 + 0.1 * z), {}),
    "outliers": (lambda f, z, u: f + 1e-3 * z + (u < 0.1) * 100 * z, {}),
    "failures": (lambda f, z, u: np.nan if u < 0.1 else f + 1e-3 * z, {}),
    "discrete": (lambda f, z, u: float(u < f / (1 + f)), {}),
    "bounds": (lambda f, z, u: f + 1e-3 * z, {"bounds": (-0.5, 0.8)}),
    "batches": (lambda f, z, u: f + 1e-2 * z, {"batch_size": 8}),
    "seeds": (lambda f, z, u: f + 0.1 * z * (1 + f), {"seeded": True}),
}


def digest(kind: str, n: int) -> str:
    noise, options = KINDS[kind]
    luck, points, weights = np.random.default_rng(n), hashlib.sha256(), np.geomspace(0.1, 3, n)

    def fun(x: np.ndarray, seed: int | None = None) -> float:
        points.update(x.tobytes())
        rng = luck if seed is None else np.random.default_rng(seed)
        f = weights @ (x - 1 + 0.3 * np.roll(x - 1, 1) ** 2) ** 2
        return noise(f, rng.normal(), rng.random())

    if "bounds" in options:
        options = {"bounds": [options["bounds"]] * n}
    stars.minimize(fun, np.zeros(n), budget=200 + 30 * n, rng=0, **options)
    return points.hexdigest()


def digests(source: str) -> dict[str, str]:
    environment = os.environ | {"PYTHONPATH": source, "OPENBLAS_NUM_THREADS": "1"}
    lines = subprocess.check_output([sys.executable, __file__], env=environment, text=True)
    return dict(line.split(":") for line in lines.splitlines())


@contextmanager
def source_of(commit: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "src"])
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
        yield f"{folder}/src"


def main(commit: str) -> bool:
    with source_of(commit) as source:
        theirs, ours = digests(source), digests("src")
    differing = [run for run in ours if ours[run] != theirs[run]]
    print(f"{len(differing)} of {len(ours)} runs differ.", *differing, sep="\n")
    return bool(differing)


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(main(sys.argv[1]))
    for kind, n in product(KINDS, SIZES):
        print(f"{kind} at n = {n}:{digest(kind, n)}")
