"""A test problem: a noise-free function, or a simulator with noise of its own."""

from collections.abc import Callable, Mapping
from functools import cached_property
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stars._bounds import parse_bounds
from stars._errors import StarsError, unknown
from stars._types import Array

# Batches are cut into pieces of this many numbers, whose temporaries stay in the CPU's cache.
PIECE = 16_000


class Problem:
    """A test problem for a study: a noise-free function, or a simulator with noise of its own.

    Give `f`, `residuals` or `simulate`. A study adds its noise to the first two, and none to a
    simulator.

    Args:
        name: The problem's name in tables and figures.
        x0: The starting point. It is projected onto the bounds.
        f: The noise-free objective. Beside `simulate`, it is the simulator's exact mean.
        residuals: In place of `f`, a function whose values' squares add up to the objective.
        simulate: A function `simulate(x, seed)` that runs one replication. All its randomness must
            come from the seed. NaN marks a failed replication.
        maximize: Whether larger values are better. Solvers then see the negative.
        bounds: The bounds on the variables, in the forms that `stars.minimize` takes.
        plausible: Finite ranges in which the problem's users would expect the answer, in the
            forms of `bounds`.
        h_opt: The finite-difference step for the paper's algorithm. By default it is estimated.
        vectorized: Whether the functions take a batch of points (k, n) in place of one point (n,).
            `simulate` then takes an array of k seeds too.
        minimum: The least value of the objective, against which a study scores its runs. For a
            problem that is maximised, use the study's `best_known` instead.
        constraints: Known constraints on the variables, as in `stars.minimize`.
        objective: The name of the output to optimise. The functions then return a dict of outputs,
            or a dict of columns if they are vectorized. The methods `f` and `simulate` give
            this one output.
        limits: The allowed range (low, high) of other outputs, by their names.
        integers: The integer variables, as in `stars.minimize`.
    """

    # The best value of f, where it is known.
    optimum: float | None = None
    # Draws a plausible point with a generator, where the problem's source has a way to.
    random_point: Callable[[Any], Any] | None = None
    # Whether a study takes the exact mean at each sampled point, and not only at the answer.
    traced = True

    def __init__(
        self,
        name: str,
        x0: ArrayLike,
        *,
        f: Callable[[Array], Any] | None = None,
        residuals: Callable[[Array], Any] | None = None,
        simulate: Callable[[Array, Any], Any] | None = None,
        maximize: bool = False,
        bounds: Any = None,
        plausible: Any = None,
        h_opt: float | None = None,
        vectorized: bool = False,
        minimum: float | None = None,
        constraints: Any = None,
        objective: str | None = None,
        limits: Mapping[str, Any] | None = None,
        integers: Any = None,
    ) -> None:
        given = (f is not None) + (residuals is not None)
        if given == 2 or (given == 0 and simulate is None):
            raise StarsError(f"problem {name} needs either f or residuals, or else simulate.")
        if simulate is not None and not callable(simulate):
            raise StarsError(f"problem {name}: simulate must be a function of (x, seed).")
        if not isinstance(maximize, bool | np.bool_):
            raise StarsError(f"problem {name}: maximize must be True or False, not {maximize!r}.")
        if objective is not None and (not isinstance(objective, str) or residuals is not None):
            raise StarsError(f"problem {name}: objective must name an output of f or simulate.")
        if limits is not None and not isinstance(limits, Mapping):
            raise StarsError(f"problem {name}: limits must map outputs' names to (low, high).")
        if limits and objective is None:
            raise StarsError(f"problem {name}: limits need objective=, the output to optimise.")
        start = np.array(x0, dtype=float, ndmin=1)
        if start.ndim != 1 or not start.size or not np.isfinite(start).all():
            raise StarsError(f"problem {name}: x0 must be a vector of finite numbers.")
        if minimum is not None:
            if isinstance(minimum, bool) or not isinstance(minimum, Real) or not isfinite(minimum):
                raise StarsError(
                    f"problem {name}: minimum must be a finite number, not {minimum!r}."
                )
            if maximize:
                raise StarsError(f"problem {name} is maximised: give its best value in best_known.")
            self.optimum = float(minimum)
        self.name = name
        self.n = start.size
        self.h_opt = h_opt
        self.maximize = bool(maximize)
        self.is_simulator = simulate is not None
        self.has_exact_mean = bool(given)
        lower, upper = parse_bounds(bounds, self.n, start)
        bounded = np.isfinite(lower).any() or np.isfinite(upper).any()
        self.bounds = np.column_stack([lower, upper]) if bounded else None
        self.plausible = None if plausible is None else self._ranges(plausible, lower, upper)
        self._x0 = np.clip(start, lower, upper)
        self._f = f
        self._residuals = residuals
        self._simulate = simulate
        self._vectorized = vectorized
        self._objective, self._output_names = objective, [objective, *(limits or ())]
        # A study checks and applies these: see harness/declared.py.
        declared = {"constraints": constraints, "limits": limits, "integers": integers}
        self._structure = {key: value for key, value in declared.items() if value is not None}

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n={self.n})"

    @property
    def x0(self) -> Array:
        return self._x0.copy()

    @property
    def minimum(self) -> float | None:
        return None if self.maximize else self.optimum

    @cached_property
    def m(self) -> int | None:
        """The number of residuals, or None if f is not given as a sum of squares."""
        return None if self._residuals is None else self.residuals(self._x0).size

    def f(self, x: ArrayLike) -> Any:
        """The value at a point (n,), or the values (k,) at a batch (k, n)."""
        points = self._check(x)
        with np.errstate(all="ignore"):
            if points.ndim == 1:
                return self._value(points)
            values = np.empty(len(points))
            rows = max(1, PIECE // self.n)
            for first in range(0, len(points), rows):
                values[first : first + rows] = self._values(points[first : first + rows])
        return values

    def residuals(self, x: ArrayLike) -> Array:
        """The residuals (m,) at a point, or (k, m) at a batch."""
        points = self._check(x)
        with np.errstate(all="ignore"):
            rows = self._residual_rows(np.atleast_2d(points))
        return rows[0] if points.ndim == 1 else rows

    def simulate(self, x: ArrayLike, seed: ArrayLike) -> Any:
        """One replication at a point (n,), or one for each row of a batch (k, n) and its seed."""
        if self._simulate is None:
            raise StarsError(f"problem {self.name} is no simulator.")
        given = self._check(x)
        points = np.array(given, ndmin=2)  # a copy: the function may write to its argument
        seeds = np.empty(len(points), dtype=np.int64)
        seeds[:] = seed
        with np.errstate(all="ignore"):
            if self._objective is not None:
                outputs: Any = self._output_rows(points, seeds)[:, 0]
            elif self._vectorized:
                outputs = self._simulate(points, seeds)
            else:
                outputs = list(map(self._simulate, points, seeds.tolist()))
        try:
            # NumPy would read None, from a forgotten return, as NaN.
            values = np.asarray(outputs).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            values = np.empty(0)
        values = self._one_each("simulate", values, len(points))
        return float(values[0]) if given.ndim == 1 else values

    def _ranges(self, plausible: Any, lower: Array, upper: Array) -> Array:
        try:
            low, high = parse_bounds(plausible, self.n)
        except StarsError as error:
            reason = str(error).replace("bounds", "plausible")
            raise StarsError(f"problem {self.name}: {reason}") from None
        wide = np.isfinite(high - low) & ((low < high) | (lower == upper))
        for i in np.flatnonzero(~wide | (low < lower) | (high > upper)):
            raise StarsError(
                f"problem {self.name}: plausible[{i}] = ({low[i]}, {high[i]}) must be a finite "
                "range within the bounds."
            )
        return np.column_stack([low, high])

    def _value(self, x: Array) -> float:
        if self._f is None or self._vectorized or self._objective is not None:
            return float(self._values(x[None])[0])
        # The commonest case, without the cost of making a batch of it.
        if isinstance(value := self._f(x.copy()), float):
            return float(value)
        return float(self._one_each("f", np.asarray(value, dtype=float), 1)[0])

    def _values(self, points: Array) -> Array:
        if self._f is not None and self._objective is not None:
            return self._output_rows(points)[:, 0]
        if self._f is not None:
            return self._one_each("f", self._call(self._f, points), len(points))
        if not self.has_exact_mean:
            raise StarsError(f"problem {self.name} has no exact mean: use simulate(x, seed).")
        rows = self._residual_rows(points)
        return np.vecdot(rows, rows)

    def _output_rows(self, points: Array, seeds: Array | None = None) -> Array:
        """The objective and then the limited outputs (k, m): exact, or simulated on `seeds`."""
        if self._objective is None:
            return (self.f(points) if seeds is None else self.simulate(points, seeds))[:, None]
        function: Any = self._f if seeds is None else self._simulate
        arguments = [points.copy()] if seeds is None else [points.copy(), seeds]
        with np.errstate(all="ignore"):
            if self._vectorized:
                return self._columns(function(*arguments), len(points))
            arguments[1:] = [one.tolist() for one in arguments[1:]]
            return np.vstack([self._columns(one, 1) for one in map(function, *arguments)])

    def _columns(self, outputs: Any, count: int) -> Array:
        if not hasattr(outputs, "keys"):
            raise StarsError(
                f"problem {self.name} has an objective, so it must return a dict of outputs, "
                f"not {outputs!r:.80}."
            )
        rows = np.empty((count, len(self._output_names)))
        for column, name in enumerate(self._output_names):
            if name not in outputs:
                missing = unknown("output", name, map(str, outputs.keys()))
                raise StarsError(f"problem {self.name}: {missing}")
            values = np.asarray(outputs[name], dtype=float)
            rows[:, column] = self._one_each(f"the output {name!r}", values, count)
        return rows

    def _one_each(self, function: str, values: Array, count: int) -> Array:
        if values.size != count:
            raise StarsError(
                f"problem {self.name}: {function} must give one number for each point."
            )
        return values.reshape(-1)

    def _residual_rows(self, points: Array) -> Array:
        if self._residuals is None:
            raise StarsError(f"problem {self.name} is not given as a sum of squares.")
        return self._call(self._residuals, points).reshape(len(points), -1)

    def _call(self, function: Callable[[Array], Any], points: Array) -> Array:
        points = points.copy()  # the function may write to its argument
        outputs = function(points) if self._vectorized else [function(x) for x in points]
        return np.ascontiguousarray(outputs, dtype=float)

    def _check(self, x: ArrayLike) -> Array:
        points = np.ascontiguousarray(x, dtype=float)
        if points.ndim > 2 or points.shape[-1] != self.n:
            raise StarsError(
                f"{self.name} takes shape ({self.n},) or (k, {self.n}), not {points.shape}."
            )
        return points
