"""A noise of the user's own, as the harness calls it."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.problems import Problem
from stars.problems.transforms import Transformed

SUPPLIED = ("x", "rng", "sigma")


def supplied_to(function: Callable[..., Any]) -> list[str]:
    """Those of SUPPLIED that the function takes after its first parameter, the true value."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return list(SUPPLIED)
    return [parameter.name for parameter in parameters if parameter.name in SUPPLIED]


def own_noise_sampler(
    function: Callable[..., Any], params: Mapping[str, Any], problem: Problem
) -> Callable[[float, Array, np.random.Generator, float], float]:
    """The function sees the problem's own sign and variables, whatever the solver sees."""
    names, sign = supplied_to(function), -1 if problem.maximize else 1
    original = problem.original if isinstance(problem, Transformed) else np.asarray

    def sample(value: float, x: Array, rng: np.random.Generator, sigma: float) -> float:
        offered = {"x": original(x[: problem.n].copy()), "rng": rng, "sigma": sigma}
        noisy = function(sign * value, **{name: offered[name] for name in names}, **params)
        try:
            return sign * float(noisy)
        except (TypeError, ValueError):
            raise StarsError(f"the noise must return one number, not {noisy!r}.") from None

    return sample
