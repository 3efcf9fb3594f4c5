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

    It needs no derivatives, and no estimate of the noise. It also serves as a `method` of
    `scipy.optimize.minimize`.

    Args:
        fun: The objective. It returns one noisy value, which may be any real scalar, or else what
            `objective` and `residuals` describe. It may overwrite `x`. NaN or infinity marks a
            failed evaluation.
        x0: The start, as a vector, an array of any shape, or a dict of numbers. The argument of
            `fun` and `result.x` have the same form. `None`, as a whole or as an entry, stands for
            the middle of the plausible range, or else of the bounds.
        args: Further arguments for `fun`.
        algorithm: `"adaptive"`, or `"paper"` for Algorithm 1 of Dzahini and Wild. The paper's takes
            no `constraints`, `objective`, `limits`, `residuals`, `integers` or `step`.
        budget: The most evaluations that may be made, by default 1,500(n + 1) for n variables. A
            noisy run usually spends all of it, so set it.
        bounds: (low, high) pairs with `None` for no bound, a dict of such pairs by name,
            `(lower, upper)` as vectors or numbers, or SciPy's `Bounds`. No point outside is
            evaluated. Equal bounds fix a variable. An `x0` outside is moved inside, with a warning.
        rng: A seed or a `numpy.random.Generator` for the solver's own random choices. Without one,
            each run differs. The solver never draws from NumPy's global generator.
        callback: A function that is given the result so far, without its history, after each
            iteration. It stops the run by returning `True` or raising `StopIteration`.
        vectorized: Whether `fun` takes k points as an array (k, n) and returns k values. `seed` is
            then an array, and a dict of variables holds arrays.
        workers: Where `fun` runs. This is a number of processes, -1 for all cores, a
            `concurrent.futures.Executor`, or a function like `map`. Set `batch_size` with it.
        plausible: The ranges in which you expect the answer, in any form that `bounds` takes. They
            set the scale of each variable, and the search may leave them.
        seeded: Whether to call `fun(x, *args, seed=k)` with an integer k in [0, 2³¹). Equal seeds
            should give equal random numbers, so that points can be compared on common random
            numbers.
        maximize: Whether to seek the largest mean. `target`, `known`, the result and its history
            all keep the sign of `fun`.
        log_scale: The names or indices of positive variables that vary over orders of magnitude, or
            `True` for all of them.
        known: Earlier evaluations, which do not count against the budget. Pass `(points, values)`,
            a result's `evaluations`, or a DataFrame with the same columns.
        constraints: Constraints that are cheap to compute from `x`. Pass SciPy's
            `LinearConstraint`, `NonlinearConstraint` or dicts, alone or in a list. No point that
            violates one is evaluated.
        objective: The name of the output to optimise, if `fun` returns a dict of outputs.
        limits: Constraints on the means of the other outputs, as (low, high) by name.
        residuals: Whether the objective is a vector of residuals. The sum of the squares of their
            means is then minimised.
        absolute_sigma: Whether each residual is divided by its datum's true standard deviation.
            `x_stderr` then comes from those and not from the scatter about the fit, as in
            `scipy.optimize.curve_fit`.
        integers: The names or indices of the variables that take only integers, or a mask.
        step: The spacing of variables that take only multiples of some number. Pass a dict by name,
            or one entry for each variable with `None` for a continuous one.
        max_time: The seconds that the call may take, including its final re-evaluation.
        target: The run stops once fresh samples confirm a mean that is at least this good.
        tol: The run stops once the estimate has long failed to improve by this much.
        timeout: The seconds after which one evaluation is given up and counted as failed.
        errors: `"raise"` lets an exception in `fun` end the call. `"skip"` counts it as a failed
            evaluation.
        progress: Whether to show a progress bar with the current estimate.
        checkpoint: The path of a new file for `resume` and `Optimizer.load`. It is updated about
            every five seconds, and whenever the call ends.
        **options: The algorithm's options, such as `batch_size` and `final_samples`, and `x_scale`.
            `x_scale` is each variable's typical change, which is 1 or one `step` by default.

    Returns:
        A :class:`~stars.library.printed.Result`. After Ctrl-C it is the result so far. Any other
        exception during the run carries the result so far as its attribute `result`.

    Raises:
        StarsError: If an argument is wrong, or if the first ten samples at `x0` all fail.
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
    """Continue a run to its end, as `minimize` would. No finished evaluation is repeated.

    A run does not remember how `fun` is called, so pass `args`, `vectorized`, `workers`, `timeout`
    and `errors` again. Of `max_time`, `target` and `tol`, the rule that ended the run holds only if
    it is given again. The other two stay in force.

    Args:
        fun: The same objective as before.
        optimizer: A result's `optimizer`, any other `Optimizer`, or the path of a checkpoint. An
            `Optimizer` is advanced in place.
        args: As for `minimize`.
        vectorized: As for `minimize`.
        workers: As for `minimize`.
        budget: A new total, which includes the evaluations that are already spent.
        max_time: The seconds that this call may take.
        target: As for `minimize`.
        tol: As for `minimize`.
        timeout: As for `minimize`.
        errors: As for `minimize`.
        progress: As for `minimize`.
        checkpoint: A file to keep up to date. It may be the one that the run is loaded from.
        constraints: All of the run's constraints, if it is loaded from a file and any of them is a
            function. Constraints other than the run's own are refused.

    Returns:
        A :class:`~stars.library.printed.Result` for the whole run.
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
