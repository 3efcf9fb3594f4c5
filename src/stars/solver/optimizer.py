"""The ask/tell interface to both algorithms."""

import pickle
import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stars._errors import StarsError
from stars._types import Array
from stars._validation import Checked, Count
from stars.solver import checkpoint
from stars.solver.algorithms import make_algorithm, parse_options
from stars.solver.domain import Domain
from stars.solver.evaluation import as_values
from stars.solver.fixed import NothingToVary
from stars.solver.incumbent import Incumbent, Moments
from stars.solver.result import Status
from stars.solver.run import Mark, Run

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

BUDGET_PER_VARIABLE = 1500


class _Budget(Checked):
    budget: Count


class Optimizer:
    """Minimise a function that you evaluate yourself. The options are those of `stars.minimize`.

    >>> while not optimizer.done:
    ...     optimizer.tell([fun(x) for x in optimizer.ask()])

    It can be saved or pickled at any moment, also between `ask` and `tell`.
    """

    def __init__(
        self,
        x0: ArrayLike,
        *,
        algorithm: str = "adaptive",
        budget: int | None = None,
        bounds: Any = None,
        x_scale: ArrayLike | None = None,
        rng: Any = None,
        callback: Callable[..., Any] | None = None,
        **options: Any,
    ) -> None:
        for key in options.keys() & {"vectorized", "workers", "progress", "checkpoint", "args"}:
            raise StarsError(f"{key!r} is an option of minimize; an Optimizer calls no objective.")
        if callback is not None and not callable(callback):
            raise StarsError(f"callback must be a function, not {callback!r}.")
        try:
            generator = private_generator(np.random.default_rng(rng))
        except (TypeError, ValueError):
            raise StarsError(f"rng must be a seed from 0 or a Generator, not {rng!r}.") from None
        self.callback = callback
        self._build(Domain(x0, bounds, x_scale), algorithm, options, budget, generator)
        self._run.begin_iteration()

    @property
    def done(self) -> bool:
        return self._stopped or self._run.ended

    @property
    def budget(self) -> int:
        return self._run.budget

    @property
    def nfev(self) -> int:
        return self._run.nfev

    @property
    def x(self) -> Array:
        """The incumbent."""
        return self._domain.to_user(self._run.algorithm.point[None])[0].copy()

    @property
    def result(self) -> "OptimizeResult":
        """The incumbent and its estimate so far, with the history."""
        result = self._result_so_far()
        result.history = [dict(row) for row in self._run.history]
        return result

    def ask(self) -> Array:
        """The points (k, n) to evaluate next: a row for each evaluation, so rows may repeat.

        Asking again before `tell` gives the same points.
        """
        if self.done:
            raise StarsError("the run has ended: check optimizer.done before ask().")
        self._asked = True
        return self._domain.to_user(self._run.ask())

    def tell(self, values: ArrayLike) -> None:
        """Report the values of the asked points, in order. NaN or infinity marks a bad point."""
        if not self._asked:
            raise StarsError("call ask() before each tell().")
        self._tell_first(as_values(values, self._run.wanted()))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint. It holds no pickle, and so no function."""
        checkpoint.write_checkpoint(Path(path), self._as_data())

    @classmethod
    def load(
        cls, path: str | PathLike[str], callback: Callable[..., Any] | None = None, **functions: Any
    ) -> Self:
        """Resume from `save`. Pass again the options that were functions, such as `sketch`."""
        optimizer = cls.__new__(cls)
        optimizer.__setstate__(checkpoint.read_checkpoint(Path(path), functions))
        optimizer.callback, optimizer._stopped = callback, False
        return optimizer

    def _build(
        self,
        domain: Domain,
        algorithm: str,
        options: dict[str, Any],
        budget: int | None,
        rng: np.random.Generator,
    ) -> None:
        self._domain = domain
        self._algorithm_name, self._options = parse_options(algorithm, options)
        default = BUDGET_PER_VARIABLE * (domain.n + 1)
        budget = _Budget.parse({"budget": default if budget is None else budget}).budget
        method = (
            make_algorithm(self._options, domain.start, rng, domain.bounds)
            if domain.free.any()
            else NothingToVary()
        )
        self._run = Run(method, rng, budget, domain.n)
        self._asked = self._stopped = False

    def _tell_first(self, values: Array) -> None:
        """Take the values of the first asked points, which may be fewer than all."""
        iterations = len(self._run.history)
        self._asked = False
        try:
            self._run.tell(values)
        except KeyboardInterrupt:
            # The iteration was left half-way; replaying it makes the state whole again.
            self._run.rewind(self._run.mark)
            raise
        self._run.check_x0()
        if self.callback is not None and len(self._run.history) > iterations:
            try:
                answer = self.callback(self._result_so_far())
            except StopIteration:
                answer = True
            self._stopped = isinstance(answer, bool | np.bool_) and bool(answer)

    def _result_so_far(self) -> "OptimizeResult":
        from scipy.optimize import OptimizeResult

        run, estimate = self._run, self._run.incumbent.estimate
        if self._stopped:
            status = Status.STOPPED_BY_CALLBACK
        elif not run.ended:
            status = Status.RUNNING
        elif not estimate.size:
            status = Status.FAILED
        else:
            status = Status.BUDGET_SPENT if run.nfev >= run.budget else Status.CONVERGED
        # A single sample has no spread of its own, but the algorithm may know the noise.
        stderr = run.algorithm.summary().get("noise", np.nan) if estimate.size == 1 else None
        return OptimizeResult(
            x=self.x,
            fun=estimate.mean,
            fun_stderr=estimate.stderr if stderr is None else stderr,
            nfev=run.nfev,
            nit=len(run.history),
            status=status,
            success=status.success,
            message=status.message,
        )

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.callback)
        except (pickle.PicklingError, AttributeError, TypeError):
            warnings.warn("the callback cannot be pickled; set .callback again.", stacklevel=2)
            return self._as_data()
        return self._as_data() | {"callback": self.callback}

    def _as_data(self) -> dict[str, Any]:
        domain, mark = self._domain, self._run.mark
        history = self._run.history[: mark.nit]
        return {
            "format": checkpoint.FORMAT,
            "x0": domain.x0,
            "bounds": np.column_stack([domain.lower, domain.upper]),
            "x_scale": domain.scale,
            "algorithm": self._algorithm_name,
            "options": dict(self._options),
            "budget": self.budget,
            "callback": None,
            "asked": self._asked,
            "stopped": self._stopped,
            "state": checkpoint.state_as_dict(mark.state),
            "rng": mark.rng_state,
            "nfev": mark.nfev,
            "incumbent": [list(mark.incumbent.accepted), list(mark.incumbent.fresh)],
            "attempts": mark.incumbent.attempts,
            "history": [dict(row) for row in history],
            "told": np.concatenate([[], *mark.told]),
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        checkpoint.check_format(saved)
        domain = Domain(saved["x0"], saved["bounds"], saved["x_scale"])
        rng = np.random.Generator(np.random.SFC64())  # its state comes with the mark
        self._build(domain, saved["algorithm"], saved["options"], saved["budget"], rng)
        self.callback, self._asked = saved["callback"], saved["asked"]
        self._stopped = saved["stopped"]
        accepted, fresh = (Moments(*moments) for moments in saved["incumbent"])
        self._run.history = list(saved["history"])
        self._run.rewind(
            Mark(
                state=checkpoint.state_from_dict(self._run.algorithm.state, saved["state"]),
                rng_state=saved["rng"],
                nfev=saved["nfev"],
                nit=len(saved["history"]),
                incumbent=Incumbent(accepted, fresh, saved["attempts"]),
                told=[saved["told"]],
            )
        )


def private_generator(shared: np.random.Generator) -> np.random.Generator:
    """A stream of the run's own, so that resuming does not depend on who else draws."""
    return np.random.Generator(np.random.SFC64(shared.integers(2**63, size=4)))
