"""What scipy.optimize.minimize passes to a custom method, in the terms of `stars.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple


class FromScipy(NamedTuple):
    callback: Callable[..., Any] | None
    budget: Any
    maxiter: Any = None
    disp: bool = False


def take_scipy_options(
    options: dict[str, Any], callback: Callable[..., Any] | None, budget: Any
) -> FromScipy:
    """Remove SciPy's own keys from `options`, if it is SciPy that calls."""
    if not options.keys() & {"jac", "hess", "hessp"}:
        return FromScipy(callback, budget)
    for key in ("jac", "hess", "hessp"):
        if options.pop(key, None) is not None:
            warnings.warn(f"stars uses no derivatives, so {key} is ignored.", stacklevel=4)
    caps = [budget, options.pop("maxfev", None), options.pop("maxfun", None)]
    return FromScipy(
        None if callback is None else _as_scipy_calls(callback),
        min((cap for cap in caps if cap is not None), default=None),
        options.pop("maxiter", None),
        bool(options.pop("disp", False)),
    )


def _as_scipy_calls(callback: Callable[..., Any]) -> Callable[..., Any]:
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False

    def call(result: Any) -> None:
        """SciPy's methods stop for StopIteration, and ignore what a callback returns."""
        if wants_result:
            callback(intermediate_result=result)
        else:
            callback(result.x)

    return call
