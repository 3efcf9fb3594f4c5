"""NOMAD 4, a mesh adaptive direct search that knows whole numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stars._types import Array


def solve(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    integers: list[int] | None = None,
    options: dict[str, Any] | None = None,
) -> Array:
    """Its defaults, in the problem's own variables. `options` are NOMAD's parameters."""
    import PyNomad

    raised: list[BaseException] = []

    def blackbox(point: Any) -> int:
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
        # With only whole numbers, it can revisit known points until it crashes.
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
    return np.array(found["x_single_best"])
