"""The step on the models, (20), as if all variables were continuous."""

import warnings
from typing import Any

import numpy as np

from stars._types import Array
from stars.solver.adaptive.regression.step import Limits
from stars.solver.outputs.merit import Merit
from stars.solver.outputs.models import Models
from stars.solver.outputs.region import Ellipsoid
from stars.solver.trust_region import trust_region_step

# The weight of the violation, so that the limits come first.
PENALTY = 100.0
ITERATIONS, ACCURACY, DIFFERENCE = 30, 1e-12, 1e-7


class Subproblem:
    """SLSQP's variables are y and the violation t, with z = `start` + `basis` @ y.

    The basis whitens the objective's curvature, which SLSQP would take long to learn.
    """

    def __init__(
        self, region: Ellipsoid, models: Models, merit: Merit, wall: Limits | None, longest: float
    ) -> None:
        self.region, self.models, self.merit = region, models, merit
        self.wall, self.longest, self.goal = wall, longest, merit.goal

    def solve(self, start: Array, free: Array, margins: Array) -> Array:
        """From `start`, which keeps its values in the variables that are not `free`."""
        from scipy.optimize import minimize

        if not free.any():
            return start
        self._start, self._free, self._margins = start, free, self.goal.possible(margins)
        self._basis, first = self._whitening(start, free)
        self._last: tuple[bytes, Array, Array] | None = None
        constraints = [self._ball(), *self._bounds(), *self._limits(), *self._known()]
        violation = self.merit.violation(self.models.smooth(start)[0], margins)
        with warnings.catch_warnings(action="ignore"):
            found = minimize(
                self._objective,
                np.append(first, violation),
                jac=True,
                method="SLSQP",
                bounds=[(None, None)] * first.size + [(0, None)],
                constraints=constraints,
                options={"maxiter": ITERATIONS, "ftol": ACCURACY},
            )
        z = self._z(found.x) if np.isfinite(found.x).all() else start
        z[free] *= min(1, 1.01 * self.longest / (np.linalg.norm(z[free]) or 1))
        return z

    def _whitening(self, start: Array, free: Array) -> tuple[Array, Array]:
        """The basis, and a first y: the step of the quadratic, unless constraints may bar it."""
        merit = self.merit
        hessian = merit.hessian[np.ix_(free, free)] / merit.size
        gradient = (merit.gradient + merit.hessian @ (start * ~free))[free] / merit.size
        step = trust_region_step(gradient, hessian, self.longest)
        shift = max(-(gradient + hessian @ step) @ step / self.longest**2, 1e-8)
        if self.goal.limited or self.region.domain.constraints:
            step, shift = start[free], max(shift, np.linalg.norm(gradient) / self.longest, 1e-4)
        curvatures, directions = np.linalg.eigh(hessian)
        roots = np.sqrt(np.abs(curvatures) + shift)
        basis = np.zeros((free.size, roots.size + 1))
        basis[free, :-1] = directions / roots
        return basis, (step - start[free]) @ directions * roots

    def _z(self, y: Array) -> Array:
        return self._start + self._basis @ y

    def _outputs(self, y: Array) -> tuple[Array, Array]:
        """And their slopes (y, m). SLSQP asks for each point several times."""
        if self._last is None or self._last[0] != y.tobytes():
            values, slopes = self.models.smooth(self._z(y))
            self._last = y.tobytes(), values, self._basis.T @ slopes
        return self._last[1:]

    def _objective(self, y: Array) -> tuple[float, Array]:
        (values, slopes), first, size = self._outputs(y), self.goal.limited, self.merit.size
        gradient = 2 * slopes[:, first:] @ values[first:] if self.goal.squares else slopes[:, first]
        rise = self.goal.objective(values) - self.goal.objective(self.models.centre)
        return rise / size + PENALTY * y[-1], np.append(gradient[:-1] / size, PENALTY)

    def _ball(self) -> dict[str, Any]:
        free, longest = self._free, self.longest
        return {
            "type": "ineq",
            "fun": lambda y: (longest - np.sum(self._z(y)[free] ** 2) / longest) / 2,
            "jac": lambda y: -self._z(y) @ self._basis / longest,
        }

    def _bounds(self) -> list[dict[str, Any]]:
        """Those within reach, and the wall."""
        identity = np.eye(self._free.size)
        lower, upper = self.region.room(noisy=bool(self.models.sigmas.any()))
        rows = np.vstack([identity, -identity])
        room = np.where(np.tile(self._free, 2), np.r_[-lower, upper], np.inf)
        if self.wall is not None:
            rows, room = np.vstack([rows, -self.wall.rows]), np.r_[room, self.wall.upper]
        rows, room = rows[room < self.longest], room[room < self.longest]
        slopes, room = rows @ self._basis, room + rows @ self._start
        return [{"type": "ineq", "fun": lambda y: room + slopes @ y, "jac": lambda _: slopes}][
            : room.size
        ]

    def _limits(self) -> list[dict[str, Any]]:
        goal, sizes = self.goal, self.merit.sizes
        columns, signs, sides = _one_sided(goal.lower + self._margins, goal.upper - self._margins)
        factors = signs / sizes[columns]

        def slopes(y: Array) -> Array:
            rows = (self._outputs(y)[1][:, columns] * factors).T
            rows[:, -1] = 1
            return rows

        def room(y: Array) -> Array:
            return y[-1] + factors * (self._outputs(y)[0][columns] - sides)

        return [{"type": "ineq", "fun": room, "jac": slopes}][: columns.size]

    def _known(self) -> list[dict[str, Any]]:
        """In radii, and without those that cannot move or repeat others."""
        from scipy.linalg import qr

        domain = self.region.domain
        if not domain.constraints:
            return []
        slopes = np.nan_to_num(self._known_slopes(self._start))
        sizes = np.linalg.norm(slopes, axis=1)
        lower, upper = (
            np.where(domain.equal, np.nan, side) for side in (domain.lower, domain.upper)
        )
        columns, signs, sides = _one_sided(lower, upper)
        # One that is flat here may still curve into the region.
        flat = np.abs(domain.values(self.region.points(self._start[None]))[0][columns] - sides)
        factors = signs / (np.maximum(sizes[columns], flat / PENALTY) + 1e-150)
        found = [self._known_rows("ineq", columns, factors, sides)][: columns.size]
        if (equal := np.flatnonzero(domain.equal & (sizes > 0))).size:
            _, triangle, order = qr((slopes[equal] / sizes[equal, None]).T, pivoting=True)
            equal = equal[order[: np.sum(np.abs(triangle.diagonal()) > 100 * DIFFERENCE)]]
            found.append(self._known_rows("eq", equal, 1 / sizes[equal], domain.lower[equal]))
        return found

    def _known_rows(self, kind: str, rows: Array, factors: Array, sides: Array) -> dict[str, Any]:
        def room(y: Array) -> Array:
            values = self.region.domain.values(self.region.points(self._z(y)[None]))[0]
            return np.nan_to_num(factors * (values[rows] - sides), nan=-1)

        def slopes(y: Array) -> Array:
            found = np.nan_to_num(self._known_slopes(self._z(y))[rows])
            return factors[:, None] * found @ self._basis

        return {"type": kind, "fun": room, "jac": slopes}

    def _known_slopes(self, z: Array) -> Array:
        region = self.region
        lower, upper = region.room(noisy=False)
        z = z.clip(lower, upper)
        steps = DIFFERENCE * np.maximum(1, np.abs(region.x[region.block]) / region.lengths / 10)
        steps = np.where(z + steps > upper, -steps, steps)
        values = region.domain.values(region.points(np.vstack([z, z + np.diag(steps)])))
        return (values[1:] - values[0]).T / steps * self._free


def _one_sided(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """The column, the sign and the value of each finite limit."""
    sides, signs = np.r_[lower, upper], np.repeat([1.0, -1.0], lower.size)
    finite = np.flatnonzero(np.isfinite(sides))
    return finite % max(lower.size, 1), signs[finite], sides[finite]
