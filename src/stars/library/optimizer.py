"""Ask and tell, in the user's terms: their variables, sign, seeds, clock and rows in any order."""

import math
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stars._errors import StarsError
from stars._types import Array
from stars.library.checkpoints import file, layers, same_constraints
from stars.library.constraints import parse_constraints
from stars.library.evaluations import Evaluations
from stars.library.known import for_algorithm, parse_known
from stars.library.logbook import POINT, Logbook
from stars.library.result import result_of
from stars.library.rows import Rows, Seeds
from stars.library.setup import DataErrors, Setup, StoppingRules
from stars.library.stopping import Clock, Forecast
from stars.library.variables import Variables
from stars.solver.protocol import private_generator

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

ABOUT_CALLING = {"vectorized", "workers", "progress", "checkpoint", "args", "timeout", "errors"}


class Optimizer:
    """A run whose evaluations you make yourself: `ask` for points, and `tell` their values.

    It takes the arguments of :func:`stars.minimize`, except those about calling the objective:
    `fun`, `args`, `vectorized`, `workers`, `timeout`, `errors`, `progress` and `checkpoint`. Given
    the same values, it reaches the same result. It can be saved or pickled at any moment, also
    between `ask` and `tell`, and then continues exactly.
    """

    at_once: int | None = None
    """How many evaluations run side by side, for `max_time`. `None` means a whole `ask`."""

    def __init__(
        self,
        x0: ArrayLike | Mapping[str, float | None] | None = None,
        *,
        algorithm: str = "adaptive",
        budget: int | None = None,
        bounds: Any = None,
        plausible: Any = None,
        x_scale: ArrayLike | Mapping[str, float] | None = None,
        rng: Any = None,
        callback: Callable[..., Any] | None = None,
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
        variables = Variables(x0, bounds, x_scale, log_scale, integers, plausible, step)
        if (
            variables.is_integer.any()
            and not np.size(integers)
            and str(algorithm).lower() == "paper"
        ):
            what = "step" if variables.steps.sizes.any() else "True or False in x0"
            raise StarsError(f"algorithm='paper' does not support {what}; the default one does.")
        self.callback, self._stopped = callback, False
        self._setup = Setup(
            variables,
            algorithm,
            options,
            sense={"seeded": seeded, "maximize": maximize},
            outputs={"objective": objective, "limits": limits, "residuals": residuals},
            constraints=variables.counted(parse_constraints(constraints)),
        )
        self.absolute_sigma = DataErrors.parse({"absolute_sigma": absolute_sigma}).absolute_sigma
        if self.absolute_sigma and not residuals:
            raise StarsError("absolute_sigma is about the errors of a fit: pass residuals=True.")
        self._rows = Rows(Seeds.of(generator))
        self._run = self._setup.new_run(generator, self._setup.start)
        self._logbook = Logbook(np.empty((0, POINT + variables.n)))
        self._clock: Clock | None = None
        self.set_stopping(budget=budget, max_time=max_time, target=target, tol=tol)
        if (final_samples := self._run.final_samples or 0) >= self.budget:
            raise StarsError(
                f"final_samples = {final_samples} leaves none of the budget of {self.budget} for "
                "the search. They are part of the budget."
            )
        if known is not None:
            self._run.learn(*for_algorithm(variables, *parse_known(known, self._setup)))

    @property
    def done(self) -> bool:
        """Whether the run has ended, so that there is nothing more to ask."""
        return self._stopped or self._run.ended

    @property
    def budget(self) -> int:
        """The most evaluations that the run may make in all."""
        return self._run.budget

    @property
    def nfev(self) -> int:
        """The number of evaluations so far."""
        return self._run.nfev + len(self._rows.early)

    @property
    def batch_size(self) -> int | None:
        """The option `batch_size`, or `None` for the paper's algorithm, which lacks it."""
        return getattr(self._setup.options, "batch_size", None)

    @property
    def seeded(self) -> bool:
        """Whether each asked point comes with a seed."""
        return self._setup.seeded

    @property
    def has_outputs(self) -> bool:
        """Whether a value is a dict or a vector of residuals, and not a number."""
        return not self._setup.outputs.plain

    @property
    def limits(self) -> dict[str, list[float]]:
        """The low and high limit of each limited output, by name."""
        return dict(self._setup.outputs.limits)

    @property
    def key(self) -> int:
        """A number that follows from `rng`, and sets this run apart from others."""
        return self._rows.seeds.key

    @property
    def x(self) -> Any:
        """The incumbent, which is the best point so far, in the form of `x0`."""
        return self._setup.variables.to_user(self._run.point[None].copy())[0]

    @property
    def seeds(self) -> Array:
        """With `seeded=True`, the seed for each row of the last `ask`."""
        if not self.seeded:
            raise StarsError("only an Optimizer with seeded=True has seeds.")
        if not self._rows.waiting(self._run.nfev):
            raise StarsError("seeds belong to asked points: call ask() first.")
        return self._rows.seeds_of(self._rows.asked, self._run.open_request())

    @property
    def numbers(self) -> Sequence[int]:
        """For each row of the last `ask`, its number among the run's evaluations, from 0."""
        return self._rows.asked

    @property
    def result(self) -> "OptimizeResult":
        """The result so far, with the fields that `minimize` returns."""
        result, sign = self.summary(), self._setup.sign
        result.history = [row | {"fun": sign * row["fun"]} for row in self._run.history]
        result.evaluations = Evaluations(self._logbook.rows, self.nfev, self._setup)
        result.x_stderr = result.x_cov = None
        if self._setup.outputs.residuals:
            from stars.library.fits.errors import add_errors  # SciPy is slow to import

            x = self._setup.variables.rows(self._run.point[None])[0]
            is_fitted = not self._run.has_gone_back_to_x0
            add_errors(result, self._logbook.rows, x, self._setup, self.absolute_sigma, is_fitted)
        return result

    def summary(self) -> "OptimizeResult":
        """A cheap `result`, without the history, the evaluations and the errors of `x`."""
        result = result_of(self._run, self._setup, self._stopped)
        result.nbad += sum(not math.isfinite(value) for value in self._rows.early.values())
        result.update(x=self.x, nfev=self.nfev, optimizer=self)
        return result

    def ask(self) -> Any:
        """The points to evaluate next, as an array (k, n), or as a list of dicts if `x0` is a dict.

        There is a row for each evaluation, so a point may occur several times. If some rows of the
        last `ask` still lack a value, it returns only those, and numbers them afresh from 0.
        """
        if self.done:
            raise StarsError("the run has ended: check optimizer.done before ask().")
        run, variables = self._run, self._setup.variables
        request = run.open_request(self._forecast(self.nfev).search or math.inf)
        end = min(run.nfev + request.wanted(variables.n, run.batch_size), run.budget)
        return variables.to_user(request.points(self._rows.ask(range(run.nfev, end))))

    def tell(self, values: Any, rows: ArrayLike | None = None) -> None:
        """Report the values of the asked points.

        However a batch is split and ordered, the run is the same.

        Args:
            values: One value for each row, in the form that the objective returns. NaN or infinity
                marks a failed evaluation.
            rows: The indices of the rows of the last `ask` that these values belong to. By default
                they belong to all of them.
        """
        run, iterations = self._run, len(self._run.history)
        if self._rows.unnamed:
            told = self._setup.outputs.parse(values, None if rows is None else np.size(rows))[0]
            run.charge(told[: run.budget - run.nfev])
            self._rows.unnamed = rows is not None
            return
        if not self._rows.waiting(run.nfev):
            raise StarsError("call ask() before each tell().")
        numbers = self._rows.chosen(rows, run.nfev)
        told, vectors = self._setup.outputs.parse(values, len(numbers))
        self._log(numbers, told, vectors)
        if vectors is not None:
            run.keep_vectors(numbers, vectors)
        if (ready := self._rows.in_order(numbers, told, run.nfev)).size:
            self._take(ready)
        if not self._rows.waiting(run.nfev):
            self.check_time()
        if self.callback is not None and len(run.history) > iterations:
            try:
                answer = self.callback(self.summary())
            except StopIteration:
                answer = True
            self._stopped = isinstance(answer, bool | np.bool_) and bool(answer)

    def _log(self, numbers: Sequence[int], values: Array, vectors: Array | None) -> None:
        request = self._run.request
        assert request is not None
        seeds = self._rows.seeds_of(numbers, request) if self.seeded else math.nan
        points = self._setup.variables.rows(request.points(numbers))
        self._logbook.add(np.array(numbers), seeds, values, points, vectors)

    def _take(self, values: Array) -> None:
        try:
            self._run.tell(values)
        except StarsError as error:
            if gaps := self._setup.outputs.gaps:
                raise StarsError(f"every sample at x0 was bad, since {gaps}") from error
            raise

    def adopt(self, points: Any, values: Any) -> None:
        """Take evaluations that the run did not ask for, in the forms that `known` takes.

        Unlike `known` ones, they count against the budget, even beyond its end.
        """
        points, values, vectors = parse_known((points, values), self._setup)
        self._run.learn(*for_algorithm(self._setup.variables, points, values, vectors))
        self._withdraw_rows()
        self._logbook.add(self.nfev + np.arange(len(points)), math.nan, values, points, vectors)
        self._run.charge(values)

    def checked(self, values: Any) -> Array:
        """Check a list of values as `tell` would, without telling them.

        Returns:
            The numbers to be minimised that these values stand for.
        """
        return self._setup.outputs.parse(values, None)[0]

    @property
    def stopping(self) -> dict[str, Any]:
        """The stopping rules in force, as arguments for `set_stopping`."""
        target, tol = self._run.rules
        return {
            "budget": self.budget,
            "max_time": self._clock and self._clock.max_time,
            "target": None if target is None else self._setup.sign * target,
            "tol": tol,
        }

    def set_stopping(self, **rules: Any) -> None:
        """Replace `budget`, `max_time`, `target` and `tol`.

        The budget stays if it is left out, and any other rule lapses. A run that has ended
        continues if the rule that ended it has changed. The clock of `max_time` starts anew.
        """
        limits, run, sign = StoppingRules.parse(rules), self._run, self._setup.sign
        budget = limits.budget or run.budget
        if budget < run.budget and budget <= max(self._rows.early, default=run.nfev):
            raise StarsError(
                f"budget is the total, and {self.nfev} evaluations are spent already: "
                f"for {budget} more, pass budget={self.nfev + budget}."
            )
        if budget < run.budget:
            self._rows.asked = ()
        target = None if limits.target is None else sign * limits.target
        run.set_rules(budget, target, limits.tol or None, limits.maxiter)
        self._withdraw_rows()
        self._clock = None if limits.max_time is None else Clock(limits.max_time, self.nfev)
        self._stopped = False

    def time_is_up(self, untold: int = 0) -> bool:
        """Whether `max_time` allows no further evaluation to start.

        Args:
            untold: The number of evaluations that have finished, but are not told yet.
        """
        return not self._forecast(self.nfev + untold).search

    def check_time(self) -> None:
        """If the time is up, withdraw the rows that lack a value, and end the search."""
        if not self._run.ended and not (forecast := self._forecast(self.nfev)).search:
            self._run.out_of_time(forecast.last)
            self._withdraw_rows()

    def _forecast(self, nfev: int) -> Forecast:
        if (clock := self._clock) is None:
            return Forecast(math.inf, 0)
        if (wanted := self._run.samples_to_end) is None:
            return Forecast(0 if clock.used >= clock.max_time else math.inf, 0)
        return clock.forecast(nfev, wanted, self.at_once or len(self._rows.asked))

    def _withdraw_rows(self) -> None:
        """If the run has given up their request."""
        if not self._run.awaits_values and (early := self._rows.withdraw(self._run.nfev)).size:
            self._run.charge(early)
            self._logbook.close_gaps(self.nfev)

    def check_constraints(self, constraints: Any) -> None:
        """Raise `StarsError` unless these are the run's own constraints, as `resume` does."""
        own, variables, x = self._setup.constraints, self._setup.variables, self._run.point
        seen = same_constraints.witnesses(own, variables, x)
        given = variables.counted(parse_constraints(constraints))
        same_constraints.require_same(given, own, seen, variables, x)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint, which is an `.npz` file without pickles, and so without functions."""
        file.write(Path(path), self._saved())

    @classmethod
    def load(
        cls, path: str | PathLike[str], callback: Callable[..., Any] | None = None, **functions: Any
    ) -> Self:
        """Read a checkpoint that `save` or `minimize` wrote.

        Args:
            path: The file.
            callback: The callback, if the run should have one.
            **functions: The arguments that held functions, which a file cannot store. These are
                `constraints`, and the paper's options `sketch` and `samples`.
        """
        optimizer = cls.__new__(cls)
        saved = file.read(Path(path), functions)
        optimizer.__setstate__(saved | {"callback": callback, "stopped": False})
        return optimizer

    def __repr__(self) -> str:
        return f"<stars.Optimizer after {self.nfev} of {self.budget} evaluations>"

    def _saved(self) -> dict[str, Any]:
        saved = layers.take(self._setup, self._run, self._rows, self._clock)
        return saved | {"logbook": self._logbook.rows, "absolute_sigma": self.absolute_sigma}

    def __getstate__(self) -> dict[str, Any]:
        saved = self._saved()
        return layers.for_pickle(saved, self.callback, self._run.ended) | {"stopped": self._stopped}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._setup, self._run, self._rows, self._clock = layers.restore(saved)
        self._logbook = Logbook(
            saved.get("logbook", np.empty((0, POINT + self._setup.variables.n)))
        )
        if not self._rows.early:  # another revision counts such rows at once
            self._logbook.close_gaps(self.nfev)
        self.absolute_sigma = saved.get("absolute_sigma", False)
        self.callback, self._stopped = saved.get("callback"), saved["stopped"]
