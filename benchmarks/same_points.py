"""Whether runs ask for the same points and give the same results as another commit's, bit for bit.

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
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

import stars

SIZES = (2, 6, 16, 40)
# Each kind of noise, from the value, a normal draw and a uniform one.
NOISES = {
    "no": lambda f, z, u: f,
    "additive": lambda f, z, u: f + 1e-3 * z,
    "heavy": lambda f, z, u: f + 30 * z,
    "multiplicative": lambda f, z, u: f * (1 + 0.1 * z),
    "outliers'": lambda f, z, u: f + 1e-3 * z + (u < 0.1) * 100 * z,
    "rare events'": lambda f, z, u: f + (u < 0.1),
    "failures'": lambda f, z, u: np.nan if u < 0.1 else f + 1e-3 * z,
    "discrete": lambda f, z, u: float(u < f / (1 + f)),
}
LIMIT = {"objective": "f", "limits": {"load": (None, 0.5)}}
# Each form's options, for n variables.
FORMS = {
    "bounds": lambda n: {"bounds": [(-0.5, 0.8)] * n},
    "batches": lambda n: {"batch_size": 8},
    "seeds": lambda n: {"seeded": True},
    "constraint": lambda n: {"constraints": LinearConstraint(np.ones(n) / n, ub=0.5)},
    "equality": lambda n: {"constraints": {"type": "eq", "fun": lambda x: x[0] - x[1] ** 2}},
    "limit": lambda n: LIMIT,
    "limit on seeds": lambda n: LIMIT | {"seeded": True},
    "residuals": lambda n: {"residuals": True, "budget": 100 + 2 * n},
    "integers": lambda n: {"integers": [0], "budget": 100 + 2 * n},
    "global phase": lambda n: {"bounds": [(-30, 20)] * n, "budget": 48},
    "global phase in batches": lambda n: {
        "plausible": [(-2, 3)] * n,
        "budget": 48,
        "batch_size": 8,
    },
    "global phase with a limit": lambda n: LIMIT | {"bounds": [(-2, 3)] * n, "budget": 40},
    "target": lambda n: {"target": 0.1},
    "tolerance": lambda n: {"tol": 0.01},
    "known points": lambda n: {"known": (np.eye(n), np.arange(n) + 1.0)},
    "paper's algorithm": lambda n: {"algorithm": "paper", "subspace_dim": 2},
}
RUNS = [*product([""], NOISES, SIZES), *product(FORMS, ["no", "multiplicative"], (2, 6, 40))]


def digest(form: str, noise: str, n: int) -> str:
    options = {"budget": 200 + 30 * n} | (FORMS[form](n) if form else {})
    luck, seen, weights = np.random.default_rng(n), hashlib.sha256(), np.geomspace(0.1, 3, n)

    def fun(x: np.ndarray, seed: int | None = None) -> Any:
        def noisy(value: Any) -> Any:
            return NOISES[noise](value, rng.normal(size=np.shape(value)), rng.random())

        seen.update(x.tobytes() + b"%a" % seed)
        rng = luck if seed is None else np.random.default_rng(seed)
        residuals = np.sqrt(weights) * (x - 1 + 0.3 * np.roll(x - 1, 1) ** 2)
        if "residuals" in options:
            return noisy(np.r_[residuals, 0.1 * x[:2]])
        f = noisy(residuals @ residuals)
        return {"f": f, "load": noisy(x.mean())} if "limits" in options else f

    result = stars.minimize(fun, np.zeros(n), rng=0, **options)
    facts = {key: result[key] for key in sorted(result.keys() - {"optimizer", "evaluations"})}
    with np.printoptions(floatmode="unique", threshold=sys.maxsize):
        seen.update(repr(facts).encode())
    return seen.hexdigest()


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
    for form, noise, n in RUNS:
        print(f"{form or 'plain'}, {noise} noise, n = {n}:{digest(form, noise, n)}")
