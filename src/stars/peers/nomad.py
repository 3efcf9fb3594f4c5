"""NOMAD 4, a mesh adaptive direct search that knows integers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array
from stars.peers import Report, reporting_the_least, unreported
from stars.peers.noise import averaged


def solve(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    integers: list[int] | None = None,
    repeats: int = 1,
    restarts: bool = False,
    options: dict[str, Any] | None = None,
    report: Report = unreported,
) -> Array:
    """Its defaults, in the problem's own variables. `options` are NOMAD's parameters.

    Each point gets the mean of `repeats` samples. With `restarts`, if it stops early, it starts
    again from its answer with twice as many, while the budget left pays for a poll.
    """
    x = x0
    while True:
        most = max(1, budget // repeats)
        objective = reporting_the_least(averaged(fun, repeats), report)
        x, points = _search(objective, x, most, bounds, rng, integers, options)
        budget, repeats = budget - points * repeats, 2 * repeats
        if not restarts or budget < repeats * (2 * x0.size + 1):
            return x


def _search(
    fun: Callable[[Array], Any],
    x0: Array,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    integers: list[int] | None,
    options: dict[str, Any] | None,
) -> tuple[Array, int]:
    """The answer, and the number of points that it took."""
    import PyNomad

    raised: list[BaseException] = []
    points = 0

    def blackbox(point: Any) -> int:
        nonlocal points
        points += 1
        try:
            value = fun(np.array([point.get_coord(j) for j in range(x0.size)]))
        except BaseException as error:  # NOMAD would print it and go on
            raised.append(error)
            return 0
        point.setBBO(repr(float(value)).encode())
        return int(np.isfinite(value))

    def listed(words: Any) -> str:
        return f"( {' '.join(words)} )"

    settings = {
        "DIMENSION": x0.size,
        "BB_INPUT_TYPE": listed("I" if j in (integers or ()) else "R" for j in range(x0.size)),
        "BB_OUTPUT_TYPE": "OBJ",
        "MAX_BB_EVAL": budget,
        # With only integers, it can revisit known points until it crashes.
        "MAX_EVAL": 10 * budget,
        "DISPLAY_DEGREE": 0,
        "SEED": rng.integers(1, 10_000),
    }
    if bounds is not None:
        for name, side in zip(("LOWER_BOUND", "UPPER_BOUND"), bounds.T.tolist(), strict=True):
            settings[name] = listed(repr(end) if np.isfinite(end) else "-" for end in side)
    lines = [f"{name} {value}" for name, value in (settings | (options or {})).items()]
    PyNomad.setSeed(0)  # NOMAD ignores a SEED that the last run had too
    found = PyNomad.optimize(blackbox, x0.tolist(), [], [], lines)
    if raised:
        raise raised[0]
    return np.array(found["x_single_best"]), points
