"""Switch each mechanism of the adaptive algorithm off in turn, on the tuning parts and the laws.

    python benchmarks/ablation.py [WORD ...]

Prints the change in mean digits with its standard error, on the trials that a mechanism can
affect. Runs are paired by their seeds. Words choose the mechanisms whose names contain them.
"""

import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache
from itertools import product
from pathlib import Path
from unittest.mock import patch

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import laws
import numpy as np
import pandas as pd

from stars._yaml import read_yaml
from stars.analysis.run_table import MOST_DIGITS
from stars.harness.noise import Instance
from stars.harness.stars_runs import run_stars
from stars.library.workers.executors import cpu_count
from stars.pipeline.config import resolve_study
from stars.runs.facts import scoring_facts
from stars.solver.adaptive.regression import model, priors
from stars.study.best_known import read_best_known

# The study, its budgets, the seeds, and the solver's options.
STUDIES = {
    "small": ("small", (10, 100), 1, {}),
    "small, long": ("small", (500,), 1, {}),
    "rough": ("rough", (100,), 3, {}),
    "peers": ("peers", (10, 100), 1, {}),
    "integers": ("integers", (20,), 3, {}),
    "field": ("field", (1,), 3, {}),
    "field with seeds": ("field", (1,), 3, {"seeded": True}),
}
# A law's setting, and the sizes.
LAWS = {
    "laws at 24": (laws.PLAIN, [24]),
    "exact at 40": (laws.Setting(sigma=0), [40]),
    "far minimum": (laws.LAWS["The minimum at 1,000"][0], [3, 10, 40]),
    "tilting seeds": (laws.LAWS["Seeds that also tilt f, against none"][0], [3, 10]),
}
LAW_SEEDS = range(8)


def unchanged(self, *_):
    return self


def unasked(self, *_):
    """For a generator method: it asks for no samples."""
    return self
    yield


def without(*parts: int):
    """The model with these parts' priors at 0."""
    solve = model.Model._solve

    def narrowed(self, *arguments):
        self._used = self._used.copy()
        self._used[list(parts)] = 0
        return solve(self, *arguments)

    return {"regression.model.Model._solve": narrowed}


def unscaled(oracle, box, start):
    return box
    yield


MODEL, QUASI_NEWTON = "regression.model", "subspaces.quasi_newton"
# What to replace in stars.solver.adaptive, and the trials.
MECHANISMS = {
    "Finding f's scale, (3)": ({"start.at_the_scale_of_f": unscaled}, ["far minimum", "field"]),
    "Fixed seeds": ({"start.first_count": lambda *_: 0}, ["tilting seeds", "field with seeds"]),
    "Cubic and quartic terms": (without(priors.CUBIC, priors.QUARTIC), ["small"]),
    "Separable term": (without(priors.SEPARABLE), ["small", "integers"]),
    "Downweighting outliers": (
        {f"{MODEL}.Model._downweight_outliers": lambda *_: False, "tuning.OUTLIER_THRESHOLD": 1e9},
        ["rough"],
    ),
    "Penalties as bad as NaN": ({"tuning.GROSS": 1e90}, ["rough"]),
    "The region's shape, (17)": ({"tuning.SHAPE_GAIN": 0}, ["small"]),
    "Handing over to quasi-Newton steps": (
        {"tuning.FLOOR_HANDOVER_VARIABLES": math.inf},
        ["laws at 24"],
    ),
    "One-sided differences": ({"tuning.ONE_SIDED_NOISE": 0}, ["exact at 40"]),
    "Secants, (22)": ({f"{QUASI_NEWTON}.QuasiNewton._after_secant": unchanged}, ["peers"]),
    "Rescaling mixed units": ({f"{QUASI_NEWTON}.QuasiNewton._rescaled": unasked}, ["peers"]),
    "Stochastic approximation": (
        {
            "handover._gradients_do_not_pay": lambda *_: False,
            "tuning.WEAK_SIGNAL": 0,
            "tuning.RESOLVING_BUDGET": 0,
        },
        ["field"],
    ),
    "The safeguard, (27)": (
        {"safeguard.Safeguard.is_clearly_ahead_of": lambda *_: False},
        ["field"],
    ),
    "Restarts": ({"tuning.SHORTEST_RESTART": math.inf}, ["small, long"]),
}


def best_in_the_field(label: str) -> float:
    """The best value of the study's runs, in the minimised sign."""
    row = pd.read_csv("results/reference/field/tables/problems.csv", index_col="problem").loc[label]
    return -row.f_star if row.goal == "max" else row.f_star


@cache
def cases(name: str, budgets: tuple[int, ...]) -> list[tuple]:
    config = read_yaml(Path("config.yaml")) | read_yaml(Path(f"workflow/studies/{name}.yaml"))
    study = resolve_study(
        config | {"part": "tuning", "budget": budgets, "peers": [], "stored": None}
    )
    known, found = read_best_known(Path("workflow/studies/best_known.csv")), []
    for spec in study.problems:
        problem = spec.load()
        facts = scoring_facts(spec, problem, known)
        if name == "field":
            facts["f_star"] = best_in_the_field(spec.label)
        for noise, budget in study.settings_of(spec):
            found.append(
                (spec, problem, facts, noise, spec.evaluations or budget * (problem.n + 1))
            )
    return found


def law_digits(setting: laws.Setting, sizes: list[int]) -> np.ndarray:
    runs = product(laws.SHAPES, sizes, LAW_SEEDS)
    return np.array([laws.digits.__wrapped__(setting, *run) for run in runs])


def study_digits(name: str, budgets: tuple[int, ...], seeds: int, options: dict) -> np.ndarray:
    left = []
    for spec, problem, facts, noise, budget in cases(name, budgets):
        instances = [Instance(spec.identity, *noise, seed) for seed in range(seeds)]
        for run in run_stars({"algorithm": "adaptive", **options}, problem, instances, int(budget)):
            left.append((run.f_final - facts["f_star"]) / (facts["f0"] - facts["f_star"]))
    # A simulator's best value is known to about two digits.
    return -np.log10(np.clip(left, 10.0 ** -(2 if name == "field" else MOST_DIGITS), 1))


def digits(mechanism: str | None, trial: str) -> np.ndarray:
    with ExitStack() as stack:
        for target, new in MECHANISMS[mechanism][0].items() if mechanism else ():
            stack.enter_context(patch(f"stars.solver.adaptive.{target}", new))
        return law_digits(*LAWS[trial]) if trial in LAWS else study_digits(*STUDIES[trial])


def main(*words: str) -> None:
    chosen = [name for name in MECHANISMS if not words or any(word in name for word in words)]
    trials = dict.fromkeys(trial for name in chosen for trial in MECHANISMS[name][1])
    jobs = [(None, trial) for trial in trials]
    jobs += [(name, trial) for name in chosen for trial in MECHANISMS[name][1]]
    with ProcessPoolExecutor(cpu_count()) as pool:
        futures = {job: pool.submit(digits, *job) for job in jobs}
        whole = {trial: futures[None, trial].result() for trial in trials}
        print("| Without | Change in digits |\n|---|---|")
        print("| (All on) |", "; ".join(f"{t} {d.mean():.2f}" for t, d in whole.items()), "|")
        for name in chosen:
            cells = []
            for trial in MECHANISMS[name][1]:
                change = futures[name, trial].result() - whole[trial]
                error = change.std(ddof=1) / math.sqrt(change.size)
                cells.append(f"{trial} {change.mean():+.2f} ± {error:.2f}".replace("-", "−"))
            print(f"| {name} | {'; '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
