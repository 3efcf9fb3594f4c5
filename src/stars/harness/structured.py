"""Runs on problems whose samples are rows of outputs, or that have integer variables."""

import inspect
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stars._types import Array
from stars.harness.noise import Instance, NoiseStreams
from stars.harness.objective import run_solver
from stars.harness.record import RunRecord
from stars.problems import Problem
from stars.problems.structured import Structured


class _Sampled(Problem):
    """The problem as a simulator of one number, which the plain harness can charge and score.

    The rows behind the last numbers stay at hand, for each thread.
    """

    def __init__(self, problem: Structured, instance: Instance, with_known: bool) -> None:
        super().__init__(
            problem.name,
            problem.x0,
            f=(lambda x: problem.f(problem.rounded(x))) if problem.has_exact_mean else None,
            maximize=problem.maximize,
            simulate=self._sample,
            bounds=problem.bounds,
            plausible=problem.plausible,
            vectorized=True,
        )
        self._problem, self._noise = problem, NoiseStreams([instance], problem.optimum)
        self.traced, self._with_known = problem.traced, with_known
        self.last = threading.local()

    def _sample(self, points: Array, seeds: Array) -> Array:
        points = self._problem.rounded(points)
        problem = self._problem
        rows = problem.draw(points, seeds) if problem.is_simulator else self._noisy(points)
        self.last.rows = rows = problem.inequalities(points, rows, self._with_known)
        return problem.combined(rows)

    def _noisy(self, points: Array) -> Array:
        rows = self._problem.outputs(points)
        # Frozen noise is a function of the point, and must differ between its outputs.
        row, column = np.indices(rows.shape).reshape(2, -1)
        places = np.column_stack([points[row], column])
        return self._noise.sample(rows.reshape(1, -1), 1, places).reshape(rows.shape).copy()


def run_structured(
    solver: Callable[..., Any],
    options: Mapping[str, Any],
    problem: Structured,
    instance: Instance,
    *limits: int,
    **keywords: Any,
) -> RunRecord:
    """As `run_solver`, but a solver may name `integers`, `residuals`, `constrained` or
    `constraints`.

    It then gets those indices, a function like `fun` that gives every output, or the known
    constraints in SciPy's forms. For any other solver, the known constraints are further outputs.
    """
    signature = inspect.signature(solver)
    takes_known = "constraints" in signature.parameters and "constraints" not in options
    sampled = _Sampled(problem, instance, with_known=not takes_known)

    def solve(fun: Callable[..., Any], x0: Array, **given: Any) -> Any:
        def rows(x: Any, seed: Any = None) -> Array:
            fun(x, seed)
            return sampled.last.rows if np.ndim(x) == 2 else sampled.last.rows[0]

        offered: dict[str, Any] = {problem.offered_as: rows}
        offered["integers"] = list(problem.integers) or None
        if problem.known and takes_known:
            offered["constraints"] = [one.for_scipy() for one in problem.known]
            offered["constrained"] = rows if problem.constraints else None
        wanted = {name: offered[name] for name in offered.keys() & signature.parameters}
        return solver(fun, x0, **wanted | given)

    solve.__signature__ = signature  # type: ignore[attr-defined]
    record = run_solver(solve, options, sampled, instance, *limits, **keywords)
    record.x = None if record.x is None else problem.rounded(record.x)
    return record
