"""Known constraints in SciPy's forms, and the domain that they leave."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.library.variables import Variables
from stars.solver.adaptive.domain import Constraint, Domain

# If x0 cannot be moved inside, so many random points are tried, ever further away.
ATTEMPTS = 30
# So many points around x0 show how the rows behave.
TEST_POINTS = 24
# Two rows that seem to be opposites are also compared so many times as far out.
FURTHER = (3, 10, 100, 1e4)
# A limit is reached within this fraction of the variables' sizes.
TOUCHING = 2e-6
# Projections take dense matrices, whose cost grows with the cube of their shorter side.
LARGEST_MATRIX = 2000
# Each is `lower` ≤ `terms` ≤ `upper`, where `terms` is a matrix or a function.
Constraints = dict[str, dict[str, Any]]


@dataclass
class _WithArgs:
    fun: Any
    args: tuple[Any, ...]

    def __call__(self, x: Any) -> Any:
        return self.fun(x, *self.args)


def parse_constraints(given: Any) -> Constraints:
    """As plain data, by their place in the list."""
    several = isinstance(given, Iterable) and not isinstance(given, Mapping | str)
    listed = given if several else [] if given is None else [given]
    return {f"constraints[{index}]": _parse(one, index) for index, one in enumerate(listed)}


def _parse(one: Any, index: int) -> dict[str, Any]:
    if isinstance(one, Mapping):
        kind, args = str(one.get("type")).lower(), one.get("args", ())
        if kind in ("eq", "ineq") and callable(one.get("fun")):
            args = (args,) if isinstance(args, str | Mapping) else args
            fun = _WithArgs(one["fun"], tuple(args) if np.iterable(args) else (args,))
            return {"terms": fun, "lower": 0.0, "upper": 0.0 if kind == "eq" else np.inf}
    elif hasattr(one, "lb") and (hasattr(one, "A") or callable(getattr(one, "fun", None))):
        terms: Any = getattr(one, "A", None)
        if terms is not None and min(np.shape(terms), default=0) > LARGEST_MATRIX:
            raise StarsError(
                f"constraints[{index}] has a matrix of shape {terms.shape}, but either its rows or "
                f"its columns must be at most {LARGEST_MATRIX:,}. Change the variables so that "
                "bounds say the same, such as to the gaps between ordered values."
            )
        terms = terms.toarray() if hasattr(terms, "toarray") else terms
        terms = one.fun if terms is None else np.array(terms, float, ndmin=2)
        return {"terms": terms, "lower": np.array(one.lb, float), "upper": np.array(one.ub, float)}
    raise StarsError(
        f"constraints[{index}] must be SciPy's LinearConstraint or NonlinearConstraint, or a dict "
        f"with a 'type', 'eq' or 'ineq', and a 'fun', not {one!r:.80}."
    )


@np.errstate(all="ignore")
def domain_of(variables: Variables, constraints: Constraints) -> Domain:
    unbounded = np.full(variables.start.size, np.inf)
    bounds = variables.bounds or (-unbounded, unbounded)
    found = [_on_free_variables(name, variables, **one) for name, one in constraints.items()]

    def domain(implied: list[int]) -> Domain:
        return Domain(
            bounds,
            variables.is_integer[variables.free],
            found,
            lambda points: variables.rows(points)[:, variables.free],
            lambda natural: variables.from_user(variables.filled(natural)),
            implied,
        )

    if not (found and variables.start.size):
        return domain([])
    sizes = _sizes(variables.start, bounds)
    offsets = sizes * np.random.default_rng(0).uniform(-1, 1, (TEST_POINTS, sizes.size))
    # Reflected at the bounds, where rows that differ can agree.
    points = variables.start + offsets
    points = np.where(points == points.clip(*bounds), points, points - 2 * offsets).clip(*bounds)
    values = (plain := domain([])).values(points)
    _check_signs(plain, points, values, sizes)
    return domain(_join_opposites(found, values, lambda: _further_out(plain, points, variables)))


def _further_out(domain: Domain, points: Array, variables: Variables) -> Array:
    """The constraints' values ever further from the start, as far as they are defined there."""
    found = [np.empty((0, domain.lower.size))]
    for reach in FURTHER:
        for x in variables.start + reach * (points - variables.start):
            with suppress(ArithmeticError, ValueError):
                found.append(domain.values(x[None]))
    return np.vstack(found)


def _sizes(x: Array, bounds: tuple[Array, Array]) -> Array:
    return np.minimum(np.where(x == 0, np.abs(x).max(initial=0) or 1, np.abs(x)), np.ptp(bounds, 0))


def _join_opposites(
    constraints: list[Constraint], values: Array, further_out: Callable[[], Array]
) -> list[int]:
    """g ≥ 0 and −g ≥ 0 leave no inside to aim at, so the first becomes the equality that they mean.

    Gives the rows that are then implied. They stay, and are checked at every point.
    """
    seen: dict[tuple[float, ...], int] = {}
    implied, rows = [], [(one, row) for one in constraints for row in range(one.lower.size)]
    lower, upper = np.array([(one.lower[row], one.upper[row]) for one, row in rows]).T
    margins = np.minimum(values - lower, upper - values)
    units, further_out = np.abs(margins).max(axis=0), cache(further_out)

    def part_further_out(pair: list[int]) -> bool:
        far = further_out()[:, pair]
        far = np.minimum(far - lower[pair], upper[pair] - far) / units[pair]
        return bool((far.sum(axis=1) > 1e-6 * (1 + np.abs(far).sum(axis=1))).any())

    for index, (one, row) in enumerate(rows):
        margin = (margins[:, index] / units[index]).round(9)
        if np.isfinite(one.upper[row] - one.lower[row]) or np.unique(margin).size < TEST_POINTS / 2:
            continue
        opposite = seen.pop(tuple(-margin), None)
        if opposite is not None and not part_further_out([opposite, index]):
            other, its = rows[opposite]
            limit = other.lower[its] if np.isfinite(other.lower[its]) else other.upper[its]
            other.lower[its] = other.upper[its] = limit
            implied.append(index)
        else:
            seen[tuple(margin)] = index
    return implied


def _check_signs(domain: Domain, points: Array, values: Array, sizes: Array) -> None:
    """Refuse a row such as h² ≤ 0, which reaches its limit but never crosses it.

    Newton's steps that overshoot cross any other limit at once.
    """
    for sign, limits in ((1, domain.upper), (-1, domain.lower)):
        for row in np.flatnonzero(domain.curved & (sign * (values - limits) > 0).all(axis=0)):
            x = points[0]
            for _ in range(TEST_POINTS):
                excess = sign * (domain.values(x[None])[0, row] - limits[row])
                slopes = sign * domain.slopes(x, sizes)[row] * sizes
                if (distance := excess / np.linalg.norm(slopes)) <= TOUCHING or not slopes.any():
                    break
                x = (x - 1.2 * excess * sizes * slopes / (slopes @ slopes)).clip(*domain.bounds)
            if 0 < distance <= TOUCHING and not limits[row]:
                raise StarsError(
                    f"{domain.names[row]} reaches its limit but never crosses it, as h² ≤ 0 or "
                    "|h| ≤ 0 does, so no step can follow it. Write h = 0, with h's sign, and "
                    "with one row for each entry of a vector."
                )


def _on_free_variables(
    name: str, variables: Variables, terms: Any, lower: Any, upper: Any
) -> Constraint:
    def at(x: Any) -> Array:
        value = terms(x)
        with suppress(TypeError, ValueError):
            if (numbers := np.array(value)).dtype != bool:
                return numbers.astype(float, casting="same_kind").ravel()
        raise StarsError(f"{name} must return real numbers, not {value!r:.80}.")

    def values(natural: Array) -> Array:
        points = variables.filled(natural)
        if not callable(terms):
            return points @ terms.T
        found = [at(x) for x in variables.named(points, rounded=False)]
        for size in {one.size for one in found} - {count}:
            raise StarsError(f"{name} returned {size} values after {count}.")
        return np.array(found).reshape(-1, count)

    if not callable(terms) and (terms.shape[1] != variables.n or not np.isfinite(terms).all()):
        raise StarsError(f"{name} needs a finite matrix with {variables.n} columns.")
    x0 = variables.named(variables.x0[None].copy(), rounded=False)[0]
    count = at(x0).size if callable(terms) else len(terms)
    if {np.size(lower), np.size(upper)} - {1, count}:
        raise StarsError(f"{name} has {count} values, and limits for another number.")
    lower, upper = (np.broadcast_to(np.ravel(side), count).copy() for side in (lower, upper))
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise StarsError(f"{name} has limits that hold no value: {lower} to {upper}.")
    return Constraint(
        values, lower, upper, None if callable(terms) else terms[:, variables.free], name
    )


@np.errstate(all="ignore")
def start_inside(domain: Domain, start: Array) -> Array:
    """x0, or a point near it that meets the constraints. It costs no evaluation."""
    if domain.holds(start[None])[0]:
        return start
    sizes = _sizes(start, domain.bounds)
    rng = np.random.default_rng(0)
    for reach in (0, *np.geomspace(0.1, 100, ATTEMPTS)):
        near = start + reach * sizes * rng.standard_normal(start.size)
        if start.size and not np.isnan(inside := domain.nearest(near[None], sizes)[0]).any():
            return inside
    values = domain.values(start[None])[0]
    broken = dict.fromkeys(
        domain.names[~((domain.lower <= values) & (values <= domain.upper))].tolist()
    )
    rest = "the bounds in integers" if domain.is_integer.any() else "the bounds"
    raise StarsError(
        f"the constraints seem to contradict each other or {rest}: no point was found that meets "
        f"them all. The start breaks {', '.join(broken)}. If there is such a point, start there."
    )
