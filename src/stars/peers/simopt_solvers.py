"""SimOpt's ASTRO-DF and Nelder–Mead, on any function and without gradients."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from stars._bounds import sizes
from stars._types import Array
from stars.peers import Report, unreported
from stars.problems.simopt import require_simopt


def astro_df(
    fun: Callable[..., Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    random_point: Callable[[Any], Any] | None = None,
    seeded: bool = False,
    options: dict[str, Any] | None = None,
    report: Report = unreported,
) -> Array:
    """SimOpt's ASTRO-DF, a trust-region method with adaptive sampling.

    `seeded` turns common random numbers on. `options` are the solver's factors.
    """
    require_simopt()
    from simopt.solvers.astrodf import ASTRODF

    factors = {"use_gradients": False, "crn_across_solns": seeded, **(options or {})}
    problem = _Foreign(fun, x0, budget, bounds, random_point, seeded)
    return _run(ASTRODF(fixed_factors=factors), problem, rng, report)


def nelder_mead(
    fun: Callable[..., Any],
    x0: Array,
    *,
    budget: int,
    bounds: Array | None,
    rng: np.random.Generator,
    random_point: Callable[[Any], Any] | None = None,
    seeded: bool = False,
    options: dict[str, Any] | None = None,
    report: Report = unreported,
) -> Array:
    """SimOpt's Nelder–Mead, on means of 30 replications.

    `seeded` turns common random numbers on. `options` are the solver's factors.
    """
    require_simopt()
    from simopt.solvers.neldmd import NelderMead

    factors = {"crn_across_solns": seeded, **(options or {})}
    problem = _Foreign(fun, x0, budget, bounds, random_point, seeded)
    return _run(NelderMead(fixed_factors=factors), problem, rng, report)


class _Foreign:
    """What those solvers use of a SimOpt problem.

    With common random numbers, every point's replication number j has the seed j.
    """

    minmax = (-1,)
    gradient_available = False
    model = SimpleNamespace(n_rngs=0)

    def __init__(
        self,
        fun: Callable[..., Any],
        x0: Array,
        budget: int,
        bounds: Array | None,
        random_point: Callable[[Any], Any] | None,
        seeded: bool,
    ) -> None:
        self._fun, self._seeded = fun, seeded
        self.before_sampling: Callable[[], None] = lambda: None
        self.dim = x0.size
        self.factors = {"initial_solution": tuple(x0.tolist()), "budget": budget}
        box = np.tile([-np.inf, np.inf], (x0.size, 1)) if bounds is None else bounds
        self.lower_bounds, self.upper_bounds = map(tuple, box.T.tolist())
        size = sizes(x0, bounds)
        near = np.column_stack([np.maximum(x0 - size, box[:, 0]), np.minimum(x0 + size, box[:, 1])])
        self.get_random_solution = random_point or (
            lambda rng: tuple(rng.uniform(low, high) for low, high in near.tolist())
        )

    def vector_to_factor_dict(self, vector: Any) -> dict[str, Any]:
        return {}

    def simulate(self, solution: Any, count: int = 1) -> None:
        from simopt.base import Objective, RepResult

        if count < 1:
            return
        self.before_sampling()
        seeds = solution.n_reps + np.arange(count) if self._seeded else None
        for value in self._fun(np.tile(solution.x, (count, 1)), seed=seeds).tolist():
            solution.add_replicate_result(RepResult([Objective(value)]))


def _run(solver: Any, problem: _Foreign, rng: np.random.Generator, report: Report) -> Array:
    from mrg32k3a.mrg32k3a import MRG32k3a

    def report_the_recommended() -> None:
        recommended = [one.x for one in solver.recommended_solns[-1:]]
        report(np.array(recommended[0] if recommended else problem.factors["initial_solution"]))

    problem.before_sampling = report_the_recommended
    stream = int(rng.integers(1, 2**31))
    solver.attach_rngs([MRG32k3a(s_ss_sss_index=[stream, i, 0]) for i in range(3)])
    with np.errstate(all="ignore"):
        found = solver.run(problem)
    # Before simoptlib 1.2.4 it is a pair of lists, and since then a table.
    points = [one.x for one in found[0]] if isinstance(found, tuple) else list(found["solution"])
    return np.array(points[-1] if points else problem.factors["initial_solution"])
