"""The step on the models, (13), as if all variables were continuous."""

from typing import Any

import numpy as np

from stars._types import Array
from stars.solver.adaptive import tuning
from stars.solver.adaptive.regression.merit import Merit, OutputsMerit
from stars.solver.adaptive.regression.region import Neighbourhood
from stars.solver.adaptive.regression.step import Limits
from stars.solver.trust_region import trust_region_step

Rows = list[dict[str, Any]]


class Subproblem:
    """SLSQP's variables are y and the violation t, with z = `start` + `basis` @ y.

    The basis whitens the objective's curvature, which SLSQP would take long to learn.
    """

    def __init__(
        self, here: Neighbourhood, merit: Merit, bounds: Limits | None, longest: float
    ) -> None:
        self.here, self.merit, self.bounds, self.longest = here, merit, bounds, longest
        self._limited = merit if isinstance(merit, OutputsMerit) and merit.goal.limited else None
        _, self._gradient, self._hessian = merit.model.prior
        self.size = merit.model.prior.change

    def solve(self, start: Array, free: Array, margins: Array) -> Array:
        """From `start`, which keeps its values in the variables that are not `free`."""
        from scipy.optimize import minimize

        if not free.any():
            return start
        self._start, self._free, violation = start, free, 0.0
        self._basis, first = self._whitening(start, free)
        rows = [self._ball(), self._linear(), *self._known()]
        if self._limited:
            violation = float(
                self._limited.violation(self._limited.models.smooth(start)[0], margins)
            )
            rows += self._limits(self._limited, margins)
        found = minimize(
            self._objective,
            np.append(first, violation),
            jac=True,
            method="SLSQP",
            constraints=rows,
            options={
                "maxiter": tuning.SLSQP_ITERATIONS,
                "ftol": tuning.SLSQP_NOISY_ACCURACY if self.merit.sigma else tuning.SLSQP_ACCURACY,
            },
        )
        z = self._z(found.x) if np.isfinite(found.x).all() else start
        z[free] *= min(1, 1.01 * self.longest / (np.linalg.norm(z[free]) or 1))
        return z

    def _whitening(self, start: Array, free: Array) -> tuple[Array, Array]:
        """The basis, and a first y: the step of the quadratic, unless constraints may bar it."""
        hessian = self._hessian[np.ix_(free, free)] / self.size
        gradient = (self._gradient + self._hessian @ (start * ~free))[free] / self.size
        step = trust_region_step(gradient, hessian, self.longest)
        shift = max(-(gradient + hessian @ step) @ step / self.longest**2, 1e-8)
        if self._limited or self.here.domain.constraints:
            step, shift = start[free], max(shift, np.linalg.norm(gradient) / self.longest, 1e-4)
        curvatures, directions = np.linalg.eigh(hessian)
        roots = np.sqrt(np.abs(curvatures) + shift)
        basis = np.zeros((free.size, roots.size + 1))
        basis[free, :-1] = directions / roots
        return basis, (step - start[free]) @ directions * roots

    def _z(self, y: Array) -> Array:
        return self._start + self._basis @ y

    def _objective(self, y: Array) -> tuple[float, Array]:
        increase, gradient = self.merit.model.smooth(self._z(y))
        slopes = gradient @ self._basis / self.size
        slopes[-1] = tuning.VIOLATION_PENALTY
        return increase / self.size + tuning.VIOLATION_PENALTY * y[-1], slopes

    def _ball(self) -> dict[str, Any]:
        free, longest = self._free, self.longest
        return {
            "type": "ineq",
            "fun": lambda y: (longest - np.sum(self._z(y)[free] ** 2) / longest) / 2,
            "jac": lambda y: -self._z(y) @ self._basis / longest,
        }

    def _linear(self) -> dict[str, Any]:
        """t ≥ 0, and the bounds within reach. SLSQP's own bounds would raise warnings."""
        slopes, clearance = np.eye(self._basis.shape[1])[-1:], np.zeros(1)
        if self.bounds is not None:
            rows, lower, upper = self.bounds
            rows, gaps = np.vstack([rows, -rows]), np.r_[-lower, upper]
            near = (gaps < self.longest) & rows[:, self._free].any(axis=1)
            slopes = np.vstack([slopes, rows[near] @ self._basis])
            clearance = np.r_[clearance, gaps[near] + rows[near] @ self._start]
        return {"type": "ineq", "fun": lambda y: clearance + slopes @ y, "jac": lambda _: slopes}

    def _limits(self, merit: OutputsMerit, margins: Array) -> Rows:
        goal, margins = merit.goal, merit.goal.possible(margins)
        columns, signs, sides = one_sided(goal.lower + margins, goal.upper - margins)
        factors = signs / merit.sizes[columns]

        def slopes(y: Array) -> Array:
            rows = (merit.models.smooth(self._z(y))[1][:, columns] * factors).T @ self._basis
            rows[:, -1] = 1
            return rows

        def clearance(y: Array) -> Array:
            return y[-1] + factors * (merit.models.smooth(self._z(y))[0][columns] - sides)

        return [{"type": "ineq", "fun": clearance, "jac": slopes}][: columns.size]

    def _known(self) -> Rows:
        """In radii, and without those that cannot move or repeat others."""
        from scipy.linalg import qr

        domain = self.here.domain
        if not domain.constraints:
            return []
        slopes = self._known_slopes(self._start)
        sizes = np.linalg.norm(slopes, axis=1)
        sides = (np.where(domain.unequal, side, np.nan) for side in (domain.lower, domain.upper))
        columns, signs, limits = one_sided(*sides)
        # One that is flat here may still curve into the region.
        flat = np.abs(domain.values(self.here.points(self._start[None]))[0][columns] - limits)
        factors = signs / (np.maximum(sizes[columns], flat / tuning.VIOLATION_PENALTY) + 1e-150)
        found = [self._known_rows("ineq", columns, factors, limits)][: columns.size]
        if (equal := np.flatnonzero(domain.equal & (sizes > 0))).size:
            _, triangle, order = qr((slopes[equal] / sizes[equal, None]).T, pivoting=True)
            equal = equal[
                order[: np.sum(np.abs(triangle.diagonal()) > 100 * tuning.CONSTRAINT_DIFFERENCE)]
            ]
            found.append(self._known_rows("eq", equal, 1 / sizes[equal], domain.lower[equal]))
        return found

    def _known_rows(self, kind: str, rows: Array, factors: Array, sides: Array) -> dict[str, Any]:
        def clearance(y: Array) -> Array:
            values = self.here.domain.values(self.here.points(self._z(y)[None]))[0]
            return np.nan_to_num(factors * (values[rows] - sides), nan=-1)

        def slopes(y: Array) -> Array:
            return factors[:, None] * self._known_slopes(self._z(y))[rows] @ self._basis

        return {"type": kind, "fun": clearance, "jac": slopes}

    def _known_slopes(self, z: Array) -> Array:
        _, region, domain, _ = here = self.here
        x = here.points(z).clip(*domain.bounds)
        return domain.slopes(x, region.extents) @ region.axes * self._free


def one_sided(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """The column, the sign and the value of each finite limit."""
    sides, signs = np.r_[lower, upper], np.repeat([1.0, -1.0], lower.size)
    finite = np.flatnonzero(np.isfinite(sides))
    return finite % max(lower.size, 1), signs[finite], sides[finite]
