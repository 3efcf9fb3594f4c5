"""Any method of scipy.optimize.minimize."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from stars._bounds import sizes
from stars._types import Array
from stars.peers import Report, unreported
from stars.peers.noise import averaged, forward_step, repeats_for
from stars.peers.scaling import Scaled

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
TAKE_A_STEP = ("CG", "BFGS", "L-BFGS-B", "TNC", "SLSQP", *NEED_DERIVATIVES)
METHODS = (*LIMITS, *NEED_DERIVATIVES)
# The own time for an evaluation of those that are slow.
MILLISECONDS = {"COBYQA": 2, "COBYLA": 1}


def solve(
    fun: Callable[[Array], Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    method: str,
    first_step: float = 0.1,
    points: float | None = None,
    options: dict[str, Any] | None = None,
    report: Report = unreported,
) -> Array:
    """`options` are SciPy's. Methods that need derivatives get charged finite differences.

    Under noise their step comes from charged samples. `first_step`, relative to each variable's
    size, is Nelder–Mead's first simplex and COBYQA's first radius. With `points`, samples are
    averaged under noise, so that the budget lasts for that many times n + 1 points.
    """
    from scipy.optimize import OptimizeWarning, approx_fprime, minimize

    repeats, budget = repeats_for(fun, x0, budget, points)
    if repeats > 1 and method in (*TAKE_A_STEP, "trust-constr"):
        raise ValueError(f"points: {method} suits its difference step to the noise instead")
    fun, budget = averaged(fun, repeats), budget // repeats
    settings = dict.fromkeys(LIMITS.get(method, ("maxiter",)), budget) | (options or {})
    size = sizes(x0, bounds)
    if not size.any():
        return x0
    if method == "Nelder-Mead":
        settings.setdefault("initial_simplex", _simplex(x0, first_step * size, bounds))
    if method == "COBYQA" and not settings.keys() & {"initial_tr_radius", "scale"}:
        scaled = Scaled(x0, bounds)
        radius = max(first_step, settings.get("final_tr_radius", 0))
        z = solve(
            scaled.of(fun),
            np.zeros(scaled.n),
            budget=budget,
            bounds=scaled.bounds,
            method=method,
            options=settings | {"initial_tr_radius": radius},
            report=lambda z: report(scaled.to_x(z)),
        )
        return scaled.to_x(z)
    if method in TAKE_A_STEP and "eps" not in settings and (h := forward_step(fun, x0, size)):
        settings["eps"] = h * float(np.median(size[size > 0]))
    if method == "trust-constr" and (h := forward_step(fun, x0, size)):
        settings.setdefault("finite_diff_rel_step", h)
    functions: dict[str, Any] = {}
    if method in NEED_DERIVATIVES:
        step = settings.pop("eps", 1e-4)

        def gradient(x: Array) -> Array:
            return approx_fprime(x, fun, step)

        def hessian(x: Array) -> Array:
            jacobian = approx_fprime(x, gradient, step).reshape(x.size, x.size)
            return (jacobian + jacobian.T) / 2

        functions = {"jac": gradient, "hess": hessian}
    functions["callback"] = lambda x, *_: report(x)
    limits = None if method in KNOW_NO_BOUNDS else bounds
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
        return minimize(fun, x0, method=method, bounds=limits, options=settings, **functions).x


def _simplex(x0: Array, steps: Array, bounds: Array | None) -> Array:
    if bounds is not None:
        steps = np.where(x0 + steps > bounds[:, 1], -steps, steps)
    return np.vstack([x0, x0 + np.diag(steps)])
