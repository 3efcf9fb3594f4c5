"""Optuna's samplers: the tree-structured Parzen estimator, a Gaussian process, random points."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stars._types import Array
from stars.peers import Report, unreported
from stars.peers.scaling import search_box

# Optuna's default for the random trials that come before a model.
STARTUP = 10


def _solve(
    sampler: str,
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    plausible: Any = None,
    constrained: Callable[[Array], Array] | None = None,
    integers: list[int] | None = None,
    batch_size: int = 1,
    options: dict[str, Any] | None = None,
    report: Report = unreported,
) -> Array:
    """It searches the plausible ranges, with x0 as the first trial, and returns its best trial.

    A whole batch is asked for before any of it is told. `options` are those of the sampler.
    """
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    settings = {"seed": int(rng.integers(2**31))}
    if sampler != "RandomSampler":
        settings["n_startup_trials"] = batch_size * max(1, round(STARTUP / batch_size))
    study = optuna.create_study(
        sampler=getattr(optuna.samplers, sampler)(**settings | (options or {}))
    )
    space: dict[str, Any] = {
        f"x{i}": optuna.distributions.IntDistribution(int(np.ceil(low)), int(np.floor(high)))
        if i in (integers or ())
        else optuna.distributions.FloatDistribution(low, high)
        for i, (low, high) in enumerate(search_box(x0, bounds, plausible).tolist())
    }

    def point(trial: Any) -> Array:
        return np.array([trial.params[name] for name in space], dtype=float)

    study.enqueue_trial(dict(zip(space, x0.tolist(), strict=True)))
    least = np.inf
    report(x0)
    for spent in range(0, budget, batch_size):
        trials = [study.ask(space) for _ in range(min(batch_size, budget - spent))]
        points = np.array([point(trial) for trial in trials])
        rows = constrained(points) if constrained else np.reshape(fun(points), (-1, 1))
        for trial, row in zip(trials, rows, strict=True):
            if np.isnan(row).any():
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
                continue
            for index, excess in enumerate(row[1:].tolist()):
                trial.set_constraint(f"c{index}", excess)
            study.tell(trial, float(row[0]))
            if row[0] < least and (row[1:] <= 0).all():
                least = row[0]
                report(point(trial))
    try:
        return point(study.best_trial)
    except ValueError:  # no trial met the limits
        return x0


tpe = partial(_solve, "TPESampler")
gaussian_process = partial(_solve, "GPSampler")
random_points = partial(_solve, "RandomSampler")
