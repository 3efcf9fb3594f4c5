"""The ask/tell interface to both algorithms."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stars._errors import StarsError
from stars._types import Array
from stars.solver.algorithms import parse_options
from stars.solver.batch import as_values
from stars.solver.domain import Domain
from stars.solver.known import parse_known
from stars.solver.search import Search
from stars.solver.settings import Limits, Sense

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

ABOUT_CALLING = {"vectorized", "workers", "progress", "checkpoint", "args", "timeout", "errors"}


class Optimizer:
    """Minimise a function that you evaluate yourself. The options are those of `stars.minimize`.

    >>> while not optimizer.done:
    ...     optimizer.tell([fun(x) for x in optimizer.ask()])

    It can be saved or pickled at any moment, also between `ask` and `tell`.
    """

    def __init__(
        self,
        x0: ArrayLike | Mapping[str, float],
        *,
        algorithm: str = "adaptive",
        budget: int | None = None,
        bounds: Any = None,
        x_scale: ArrayLike | Mapping[str, float] | None = None,
        rng: Any = None,
        callback: Callable[..., Any] | None = None,
        seeded: bool = False,
        maximize: bool = False,
        log_scale: Any = (),
        known: Any = None,
        max_time: float | None = None,
        target: float | None = None,
        tol: float | None = None,
        **options: Any,
    ) -> None:
        for key in options.keys() & ABOUT_CALLING:
            raise StarsError(f"{key!r} is an option of minimize; an Optimizer calls no objective.")
        if callback is not None and not callable(callback):
            raise StarsError(f"callback must be a function, not {callback!r}.")
        try:
            generator = private_generator(np.random.default_rng(rng))
        except (TypeError, ValueError):
            raise StarsError(f"rng must be a seed from 0 or a Generator, not {rng!r}.") from None
        self.callback = callback
        domain = Domain(x0, bounds, x_scale, log_scale)
        sense = Sense.parse({"seeded": seeded, "maximize": maximize})
        limits = Limits.parse(
            {"budget": budget, "max_time": max_time, "target": target, "tol": tol}
        )
        self._search = search = Search(domain, *parse_options(algorithm, options), sense, generator)
        search.set_limits(limits)
        if known is not None:
            points, values = parse_known(known, domain)
            search.run.learn(points, search.sign * values)
            search.run.settled_mark()

    @property
    def done(self) -> bool:
        return self._search.stopped or self._search.run.ended

    @property
    def budget(self) -> int:
        return self._search.run.budget

    @property
    def nfev(self) -> int:
        return self._search.nfev

    @property
    def x(self) -> Any:
        """The incumbent, in the form of x0."""
        domain = self._search.domain
        return domain.named(domain.to_user(self._search.run.algorithm.point[None]).copy())[0]

    @property
    def seeds(self) -> Array:
        """With `seeded=True`, the seed for each row of the last `ask`."""
        if not self._search.sense.seeded:
            raise StarsError("only an Optimizer with seeded=True has seeds.")
        if not self._search.waiting():
            raise StarsError("seeds belong to asked points: call ask() first.")
        return self._search.seeds_of(self._search.batch.asked)

    @property
    def result(self) -> "OptimizeResult":
        """The incumbent and its estimate so far, with the history."""
        from stars.solver.outcome import history_of, result_of

        result = result_of(self._search, self.x, self)
        result.history = history_of(self._search)
        return result

    def ask(self) -> Any:
        """The points (k, n) to evaluate next: a row for each evaluation, so rows may repeat.

        If x0 is a dict, they are a list of dicts. Asking again gives those that are not yet told.
        """
        if self.done:
            raise StarsError("the run has ended: check optimizer.done before ask().")
        return self._search.domain.named(self._search.ask())

    def tell(self, values: ArrayLike, rows: ArrayLike | None = None) -> None:
        """Report the values of the asked points. NaN or infinity marks a bad point.

        With `rows`, they are the values of these rows of the last `ask` only. However a batch is
        split and ordered, the run is the same.
        """
        search = self._search
        if search.orphaned:
            search.adopt(as_values(values, None if rows is None else np.size(rows)), rows is None)
            return
        if not search.waiting():
            raise StarsError("call ask() before each tell().")
        numbers, iterations = search.batch.chosen(rows, search.run.nfev), len(search.run.history)
        search.tell(numbers, as_values(values, len(numbers)))
        if self.callback is not None and len(search.run.history) > iterations:
            from stars.solver.outcome import result_of

            try:
                answer = self.callback(result_of(search, self.x, self))
            except StopIteration:
                answer = True
            search.stopped = isinstance(answer, bool | np.bool_) and bool(answer)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint. It holds no pickle, and so no function."""
        from stars.solver.checkpoint import write_checkpoint
        from stars.solver.snapshot import take

        write_checkpoint(Path(path), take(self._search))

    @classmethod
    def load(
        cls, path: str | PathLike[str], callback: Callable[..., Any] | None = None, **functions: Any
    ) -> Self:
        """Resume from `save`. Pass again the options that were functions, such as `sketch`."""
        from stars.solver.checkpoint import read_checkpoint

        optimizer = cls.__new__(cls)
        optimizer.__setstate__(read_checkpoint(Path(path), functions))
        optimizer.callback, optimizer._search.stopped = callback, False
        return optimizer

    def __repr__(self) -> str:
        return f"<stars.Optimizer after {self.nfev} of {self.budget} evaluations>"

    def __getstate__(self) -> dict[str, Any]:
        from stars.solver.snapshot import for_pickle

        return for_pickle(self._search, self.callback)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        from stars.solver.snapshot import restore

        self._search, self.callback = restore(saved), saved.get("callback")


def private_generator(shared: np.random.Generator) -> np.random.Generator:
    """A stream of the run's own, so that resuming does not depend on who else draws."""
    return np.random.Generator(np.random.SFC64(shared.integers(2**63, size=4)))
