"""Switch each mechanism of the adaptive algorithm off in turn, on the studies' tuning parts.

    .venv-simopt/bin/python benchmarks/ablation.py [WORD ...]

Prints the change in mean digits with its standard error, on the trials that a mechanism can
affect. Words choose the mechanisms whose names contain them.
"""

import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from unittest.mock import patch

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np

from stars._yaml import read_yaml
from stars.analysis.returned.runs import MOST_DIGITS
from stars.experiment import best_known
from stars.experiment.answers import scoring_facts
from stars.experiment.config import load_study
from stars.experiment.harness.noise import Instance
from stars.experiment.harness.stars_runs import run_stars
from stars.experiment.problem_entries import load_problem
from stars.solver.adaptive import model, priors

# The study, its budgets, the seeds, and the solver's options.
TRIALS = {
    "small": ("small", [10, 100], 1, {}),
    "small, long": ("small", [500], 1, {}),
    "rough": ("rough", [100], 1, {}),
    "qaoa": ("qaoa", [50], 3, {}),
    "simulators": ("simulators", [1], 2, {}),
    "with seeds": ("simulators", [1], 2, {"seeded": True}),
    "peers": ("peers", [10, 100], 1, {}),
    "peers, long": ("peers", [500], 1, {}),
}
FEW = ["small", "rough", "qaoa"]
INIT = model.Model.__init__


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

    return {"model.Model._solve": narrowed}


def forgetful(self, samples, z, f, region, belief, *rest):
    INIT(self, samples, z, f, region, belief._replace(hessian=0 * belief.hessian), *rest)


# What to replace in stars.solver.adaptive, and the trials.
MECHANISMS = {
    "Cubic and quartic terms": (without(priors.CUBIC, priors.QUARTIC), FEW),
    "Separable prior": (without(priors.SEPARABLE), FEW),
    "Last Hessian as the prior": ({"model.Model.__init__": forgetful}, FEW),
    "Doubting outliers": ({"model.Model._doubt": lambda *_: False, "model.OUTLYING": 1e9}, FEW),
    "Distrust of high values": ({"model.HIGH_ERROR": 0}, FEW),
    "Second look at surprises": ({"second_look.SecondLook.if_surprised": unchanged}, FEW[:2]),
    "Penalties as bad as NaN": ({"walls.GROSS": 1e90}, ["rough"]),
    "Drift": (without(priors.DRIFT), FEW[1:]),
    "Discrete values": ({"levels.Levels.after": unchanged}, ["small"]),
    "Noise that falls with f": ({"noise.Noise.after_descent": unchanged}, FEW[:2]),
    "Bent steps": ({"model.Model.higher_slopes": lambda _, steps: 0 * steps}, FEW),
    "Caution under noise": ({"step.CAUTION": 0}, FEW),
    "Momentum": ({"trend.PUSH": 0}, FEW),
    "The region's shape": ({"radius.SHAPE_GAIN": 0}, FEW),
    "Growing batches": ({"pace.GREATEST_SHARE": 0, "pace.LEAST_SHARE": 0}, ["qaoa"]),
    "Keeping off bounds": (
        {"search.CLEAR_TO_BOUND": 1, "search.NOISY_TO_BOUND": 1},
        ["simulators", "with seeds"],
    ),
    "More seeds": ({"scenarios.Scenarios.reviewed_for": unchanged}, ["with seeds"]),
    "Restarts": ({"restarts.LEAST_HOP": math.inf}, ["small, long", "peers, long"]),
    "Blurred restarts": ({"descent.BLUR": 0}, ["small, long"]),
    "Secants": ({"subspace.Subspace._after_secant": unchanged}, ["peers"]),
    "Earlier moves in the span": ({"subspace.MOMENTUM_GAIN": 0}, ["peers"]),
    "Sweep for mixed units": ({"subspace.Subspace.rescaled": unasked}, ["peers"]),
}


@cache
def cases(name: str, budgets: tuple[int, ...]) -> list[tuple]:
    config = read_yaml(Path("config.yaml")) | read_yaml(Path(f"workflow/studies/{name}.yaml"))
    study = load_study(config | {"part": "tuning", "budget": budgets, "peers": [], "stored": None})
    known, found = best_known.read(Path(config["best_known"])), []
    for spec in study.problems:
        problem = load_problem(spec)
        facts = scoring_facts(spec, problem, known)
        for noise, budget in study.settings_of(spec):
            found.append(
                (spec, problem, facts, noise, spec.evaluations or budget * (problem.n + 1))
            )
    return found


def digits(mechanism: str | None, trial: str) -> np.ndarray:
    name, budgets, seeds, options = TRIALS[trial]
    left = []
    with ExitStack() as stack:
        for target, new in MECHANISMS[mechanism][0].items() if mechanism else ():
            stack.enter_context(patch(f"stars.solver.adaptive.{target}", new))
        for spec, problem, facts, noise, budget in cases(name, tuple(budgets)):
            instances = [Instance(spec.identity, *noise, seed) for seed in range(seeds)]
            for run in run_stars(
                {"algorithm": "adaptive", **options}, problem, instances, int(budget)
            ):
                left.append((run.f_final - facts["f_star"]) / (facts["f0"] - facts["f_star"]))
    # A simulator's best known value is no better than its 200 replications.
    most = 2 if name == "simulators" else MOST_DIGITS
    return -np.log10(np.clip(left, 10.0**-most, 1))


def main(*words: str) -> None:
    chosen = [name for name in MECHANISMS if not words or any(word in name for word in words)]
    trials = dict.fromkeys(trial for name in chosen for trial in MECHANISMS[name][1])
    jobs = [(None, trial) for trial in trials]
    jobs += [(name, trial) for name in chosen for trial in MECHANISMS[name][1]]
    with ProcessPoolExecutor() as pool:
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
