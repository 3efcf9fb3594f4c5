"""The one-call interface, which also serves as a method of scipy.optimize.minimize."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import ArrayLike

from stars._errors import StarsError
from stars.library.driver import Driver
from stars.library.optimizer import Optimizer
from stars.library.setup import FailurePolicy
from stars.library.status import Status
from stars.library.workers.call import Call
from stars.library.workers.executors import make_workers

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

ENDED_BY = {
    Status.TIME_SPENT: "max_time",
    Status.TARGET_REACHED: "target",
    Status.WITHIN_TOL: "tol",
}


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike | Mapping[str, float | None] | None = None,
    args: Any = (),
    algorithm: str = "adaptive",
    budget: int | None = None,
    bounds: Any = None,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    vectorized: bool = False,
    workers: Any = 1,
    *,
    plausible: Any = None,
    seeded: bool = False,
    maximize: bool = False,
    log_scale: Any = (),
    known: Any = None,
    constraints: Any = (),
    objective: str | None = None,
    limits: Mapping[str, Any] | None = None,
    residuals: bool = False,
    absolute_sigma: bool = False,
    integers: Any = (),
    step: Any = None,
    max_time: float | None = None,
    target: float | None = None,
    tol: float | None = None,
    timeout: float | None = None,
    errors: str = "raise",
    progress: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    **options: Any,
) -> "OptimizeResult":
    """Minimise the mean of a noisy function `fun(x, *args)`, starting from x0.

    Args:
        x0: a vector, or a dict of numbers; then x, bounds and result.x are dicts too. None is
            the middle of the plausible ranges or the bounds.
        algorithm: "adaptive", or "paper" for Algorithm 1 of Dzahini and Wild.
        budget: a hard cap on evaluations; 1,500(n + 1) by default.
        bounds: (low, high) pairs, (lower, upper) or SciPy's Bounds. No point outside is evaluated.
        rng: a seed or a Generator for the solver's own choices.
        callback: gets the result so far after each iteration; True or StopIteration ends the run.
        vectorized: `fun` takes points (k, n) and returns (k,).
        workers: a number of processes, -1 for all cores, an Executor, or a function like `map`.
        plausible: ranges in the forms of bounds, where you expect the answer. The search may leave.
        seeded: call `fun(x, *args, seed=k)`, where equal seeds mean the same random scenario.
        maximize: seek the largest mean. All values keep the sign of `fun`.
        log_scale: names or indices of positive variables that vary over decades.
        known: earlier evaluations, free of charge: (points, values) or a result's `evaluations`.
        constraints: known and cheap ones, in SciPy's forms. No point that breaks one is evaluated.
        objective: `fun` returns a dict of outputs, and this is the one to optimise.
        limits: (low, high) for the means of other outputs, by name.
        residuals: the objective is a vector, and the sum of squares of its mean is minimised.
        absolute_sigma: the residuals are divided by the data's standard deviations, so `x_stderr`
            comes from those and not from the fit's scatter, as in scipy.optimize.curve_fit.
        integers: names or indices of the variables that take integers only.
        step: a variable takes multiples of this. By name, or one for each, with None for no step.
        max_time: seconds, including those for the final estimate.
        target: stop once fresh samples confirm a value at least this good.
        tol: stop once no gain of this size is in sight.
        timeout: seconds for one evaluation, after which it is a bad sample.
        errors: "raise", or "skip" to make an exception a bad sample.
        progress: show a progress bar.
        checkpoint: a file that is kept up to date for `Optimizer.load` and `resume`.
        **options: `x_scale`, `batch_size` and the algorithm's options; see docs/library.md.

    Returns:
        An OptimizeResult with x, fun, fun_stderr, gain, gain_stderr, improved, nfev, status, the
        history, the evaluations and more, and an `optimizer` to pass to `resume`. Ctrl-C returns
        the result so far, and any other exception carries it as `.result`.
    """
    if checkpoint is not None and Path(checkpoint).exists():
        raise StarsError(
            f"the checkpoint {checkpoint} exists. To go on with it, call "
            "stars.resume(fun, path, checkpoint=path); to start afresh, delete it."
        )
    scipy = take_scipy_options(options, callback, budget)
    optimizer = Optimizer(
        x0,
        algorithm=algorithm,
        budget=scipy.budget,
        bounds=bounds,
        plausible=plausible,
        rng=rng,
        callback=scipy.callback,
        seeded=seeded,
        maximize=maximize,
        log_scale=log_scale,
        known=known,
        constraints=constraints,
        objective=objective,
        limits=limits,
        residuals=residuals,
        absolute_sigma=absolute_sigma,
        integers=integers,
        step=step,
        **options,
    )
    optimizer.set_stopping(max_time=max_time, target=target, tol=tol, maxiter=scipy.maxiter)
    result = _drive(
        fun, optimizer, args, vectorized, workers, timeout, errors, progress, checkpoint
    )
    if scipy.disp:
        print(
            f"{result.message} f = {result.fun:.6g} ± {result.fun_stderr:.2g} "
            f"after {result.nit} iterations and {result.nfev} evaluations."
        )
    return result


def resume(
    fun: Callable[..., Any],
    optimizer: Optimizer | str | PathLike[str],
    args: Any = (),
    vectorized: bool = False,
    workers: Any = 1,
    *,
    budget: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    tol: float | None = None,
    timeout: float | None = None,
    errors: str = "raise",
    progress: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    constraints: Any = None,
) -> "OptimizeResult":
    """Run an Optimizer, or the one in a checkpoint file, to its end as `minimize` does.

    `budget` is a new total. Of `max_time`, `target` and `tol`, the one that ended the run holds
    only if given again. An Optimizer knows nothing of how the objective is called, so pass `args`,
    `vectorized`, `timeout` and `errors` again. A file needs nonlinear `constraints` again too;
    others than the run's own are refused.
    """
    if isinstance(optimizer, str | PathLike):
        optimizer = Optimizer.load(optimizer, **{"constraints": constraints} if constraints else {})
    elif not isinstance(optimizer, Optimizer):
        raise StarsError("resume needs an Optimizer, such as result.optimizer, or a file's path.")
    elif constraints:
        optimizer.check_constraints(constraints)
    given = {"budget": budget, "max_time": max_time, "target": target, "tol": tol}
    rules = optimizer.stopping
    rules.pop(ENDED_BY.get(optimizer.summary().status, ""), None)
    optimizer.set_stopping(**rules | {key: rule for key, rule in given.items() if rule is not None})
    return _drive(fun, optimizer, args, vectorized, workers, timeout, errors, progress, checkpoint)


def _drive(
    fun: Callable[..., Any],
    optimizer: Optimizer,
    args: Any,
    vectorized: bool,
    workers: Any,
    timeout: float | None,
    errors: str,
    progress: bool,
    checkpoint: str | PathLike[str] | None,
) -> "OptimizeResult":
    if not callable(fun):
        raise StarsError(f"fun must be a function, not {fun!r:.80}.")
    policy = FailurePolicy.parse({"timeout": timeout, "errors": errors})
    outputs = optimizer._setup.outputs
    call = Call(fun, args if isinstance(args, tuple) else (args,), not outputs.plain, outputs.keyed)
    call.check_seed(optimizer.seeded)
    pool = make_workers(workers, call, policy.timeout, optimizer.key)
    driver = Driver(optimizer, pool, vectorized, policy.errors == "skip", checkpoint)
    try:
        return driver.run(progress)
    except BaseException as error:
        if optimizer.nfev and hasattr(error, "result") and not isinstance(error, StarsError):
            again = ", args" if call.args else ""
            again += ", vectorized=True" if vectorized else ""
            error.add_note(
                f"The progress of {optimizer.nfev} evaluations is in this exception's .result; "
                f"stars.resume(fun, error.result.optimizer{again}) goes on from there."
            )
        raise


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
