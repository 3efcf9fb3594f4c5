"""The one-call interface, which also serves as a method of scipy.optimize.minimize."""

import inspect
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from stars._errors import StarsError
from stars.solver.evaluation import Evaluate, evaluator
from stars.solver.optimizer import Optimizer
from stars.solver.result import Status

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

SECONDS_BETWEEN_CHECKPOINTS = 5.0


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    algorithm: str = "adaptive",
    budget: int | None = None,
    bounds: Any = None,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    vectorized: bool = False,
    workers: Any = 1,
    *,
    progress: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    **options: Any,
) -> "OptimizeResult":
    """Minimise the mean of a noisy function `fun(x, *args)`, starting from x0.

    Args:
        algorithm: "adaptive", or "paper" for Algorithm 1 of Dzahini and Wild.
        budget: a hard cap on evaluations; 1,500(n + 1) by default.
        bounds: (low, high) pairs or SciPy's Bounds. No point outside is evaluated.
        rng: a seed or a Generator for the subspaces.
        callback: gets the result so far after each iteration; True or StopIteration ends the run.
        vectorized: `fun` takes points (k, n) and returns (k,).
        workers: a number of processes, -1 for all cores, or a function like `map`.
        progress: show a progress bar.
        checkpoint: a file that is kept up to date for `Optimizer.load` and `resume`.
        **options: `x_scale` and the algorithm's options; see docs/library.md.

    Returns:
        An OptimizeResult with x, fun, fun_stderr, nfev, nit, status, success, message and history.
        Ctrl-C returns the result so far, and any other exception carries it as `.result`.
        Both have an `optimizer` to pass to `resume`.
    """
    if checkpoint is not None and Path(checkpoint).exists():
        raise StarsError(
            f"the checkpoint {checkpoint} exists. To go on with it, call "
            "stars.resume(fun, path, checkpoint=path); to start afresh, delete it."
        )
    if options.keys() & {"jac", "hess", "hessp", "constraints"}:
        callback = _adapt_to_scipy(options, callback)
    optimizer = Optimizer(
        x0, algorithm=algorithm, budget=budget, bounds=bounds, rng=rng, callback=callback, **options
    )
    return resume(
        fun, optimizer, args, vectorized, workers, progress=progress, checkpoint=checkpoint
    )


def resume(
    fun: Callable[..., Any],
    optimizer: Optimizer | str | PathLike[str],
    args: Any = (),
    vectorized: bool = False,
    workers: Any = 1,
    *,
    progress: bool = False,
    checkpoint: str | PathLike[str] | None = None,
) -> "OptimizeResult":
    """Run an Optimizer, or the one in a checkpoint file, to its end as `minimize` does.

    An Optimizer knows nothing of the objective, so pass `args` and `vectorized` again.
    """
    if isinstance(optimizer, str | PathLike):
        optimizer = Optimizer.load(optimizer)
    if not isinstance(optimizer, Optimizer):
        raise StarsError("resume needs an Optimizer, such as result.optimizer, or a file's path.")
    optimizer._stopped = False  # a callback's stop ends one call, not the run
    with ExitStack() as stack:
        arguments = args if isinstance(args, tuple) else (args,)
        evaluate = stack.enter_context(evaluator(fun, arguments, vectorized, workers))
        bar = None
        if progress:
            from tqdm.auto import tqdm

            bar = stack.enter_context(tqdm(total=optimizer.budget, initial=optimizer.nfev))
        if checkpoint is not None:
            optimizer.save(checkpoint)  # a path that cannot be written fails before any work
            stack.callback(optimizer.save, checkpoint)
        saved_at = time.monotonic()
        try:
            while not optimizer.done:
                _evaluate_next(optimizer, evaluate)
                if bar is not None:
                    bar.set_postfix(f=optimizer._run.incumbent.estimate.mean, refresh=False)
                    bar.update(optimizer.nfev - bar.n)
                if checkpoint and time.monotonic() - saved_at > SECONDS_BETWEEN_CHECKPOINTS:
                    optimizer.save(checkpoint)
                    saved_at = time.monotonic()
        except KeyboardInterrupt:
            return _unfinished(optimizer, Status.INTERRUPTED)
        except BaseException as error:
            vars(error)["result"] = _unfinished(optimizer, Status.FAILED)
            if optimizer.nfev and not isinstance(error, StarsError):
                again = ", args" * bool(arguments) + ", vectorized=True" * bool(vectorized)
                error.add_note(
                    f"The progress of {optimizer.nfev} evaluations is in this exception's .result; "
                    f"stars.resume(fun, error.result.optimizer{again}) goes on from there."
                )
            raise
    return optimizer.result


def _evaluate_next(optimizer: Optimizer, evaluate: Evaluate) -> None:
    values: list[float] = []
    try:
        for group in evaluate(optimizer.ask()):
            values.extend(group)
    except BaseException:
        if values:
            optimizer._tell_first(np.array(values))
        raise
    optimizer.tell(values)


def _unfinished(optimizer: Optimizer, status: Status) -> "OptimizeResult":
    result = optimizer.result
    result.update(status=status, success=False, message=status.message, optimizer=optimizer)
    return result


def _adapt_to_scipy(
    options: dict[str, Any], callback: Callable[..., Any] | None
) -> Callable[..., Any] | None:
    """Take out what SciPy passes to every method, and call the callback as SciPy would."""
    if options.pop("constraints", None):
        raise StarsError("constraints are not supported, only bounds.")
    for key in ("jac", "hess", "hessp"):
        if options.pop(key, None) is not None:
            warnings.warn(f"stars uses no derivatives, so {key} is ignored.", stacklevel=3)
    if callback is None:
        return None
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    if wants_result:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)
