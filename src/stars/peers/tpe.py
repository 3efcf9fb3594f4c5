"""Optuna's tree-structured Parzen estimator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array
from stars.peers.scaling import search_box


def solve(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    plausible: Any = None,
    options: dict[str, Any] | None = None,
) -> Array:
    """It searches the plausible ranges, with x0 as the first trial, and returns its best trial.

    `options` are those of `TPESampler`.
    """
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    box = {f"x{i}": limits for i, limits in enumerate(search_box(x0, bounds, plausible).tolist())}
    sampler = optuna.samplers.TPESampler(seed=int(rng.integers(2**31)), **options or {})
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial(dict(zip(box, x0.tolist(), strict=True)))
    study.optimize(
        lambda trial: fun(np.array([trial.suggest_float(name, *box[name]) for name in box])),
        n_trials=budget,
    )
    return np.array([study.best_params[name] for name in box])
