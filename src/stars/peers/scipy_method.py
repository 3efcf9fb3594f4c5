"""Any method of scipy.optimize.minimize."""

import warnings
from collections.abc import Callable
from typing import Any

from stars._types import Array

# Each method's own limits, raised so that the budget ends the run, not SciPy's default.
LIMITS = {
    "Nelder-Mead": ("maxfev", "maxiter"),
    "Powell": ("maxfev", "maxiter"),
    "CG": ("maxiter",),
    "BFGS": ("maxiter",),
    "L-BFGS-B": ("maxfun", "maxiter"),
    "TNC": ("maxfun",),
    "COBYLA": ("maxiter",),
    "COBYQA": ("maxfev", "maxiter"),
    "SLSQP": ("maxiter",),
    "trust-constr": ("maxiter",),
}
NEED_DERIVATIVES = ("Newton-CG", "dogleg", "trust-ncg", "trust-exact", "trust-krylov")
KNOW_NO_BOUNDS = ("CG", "BFGS", *NEED_DERIVATIVES)
METHODS = (*LIMITS, *NEED_DERIVATIVES)


def solve(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    method: str,
    options: dict[str, Any] | None = None,
) -> Array:
    """`options` are SciPy's. Methods that need derivatives get charged finite differences."""
    from scipy.optimize import OptimizeWarning, approx_fprime, minimize

    settings = dict.fromkeys(LIMITS.get(method, ("maxiter",)), budget) | (options or {})
    derivatives: dict[str, Any] = {}
    if method in NEED_DERIVATIVES:
        step = settings.pop("eps", 1e-4)

        def gradient(x: Array) -> Array:
            return approx_fprime(x, fun, step)

        def hessian(x: Array) -> Array:
            jacobian = approx_fprime(x, gradient, step).reshape(x.size, x.size)
            return (jacobian + jacobian.T) / 2

        derivatives = {"jac": gradient, "hess": hessian}
    limits = None if method in KNOW_NO_BOUNDS else bounds
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
        return minimize(fun, x0, method=method, bounds=limits, options=settings, **derivatives).x
