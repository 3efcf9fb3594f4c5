"""Known constraints in SciPy's forms, and the domain that they leave."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.library.variables import Variables
from stars.solver.outputs.domain import Constraint, Domain

# If x0 cannot be moved inside, so many random points are tried, ever further away.
ATTEMPTS = 30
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
    several = isinstance(given, list | tuple)
    listed = given if several else [] if given is None else [given]
    return {f"constraints[{index}]": _parse(one, index) for index, one in enumerate(listed)}


def _parse(one: Any, index: int) -> dict[str, Any]:
    if isinstance(one, Mapping):
        kind, args = str(one.get("type")).lower(), one.get("args", ())
        if kind in ("eq", "ineq") and callable(one.get("fun")):
            fun = _WithArgs(one["fun"], tuple(args) if isinstance(args, list | tuple) else (args,))
            return {"terms": fun, "lower": 0.0, "upper": 0.0 if kind == "eq" else np.inf}
    elif hasattr(one, "lb") and (hasattr(one, "A") or callable(getattr(one, "fun", None))):
        terms: Any = getattr(one, "A", None)
        terms = terms.toarray() if hasattr(terms, "toarray") else terms
        terms = one.fun if terms is None else np.array(terms, float, ndmin=2)
        return {"terms": terms, "lower": np.array(one.lb, float), "upper": np.array(one.ub, float)}
    raise StarsError(
        f"constraints[{index}] must be SciPy's LinearConstraint or NonlinearConstraint, or a dict "
        f"with a 'type', 'eq' or 'ineq', and a 'fun', not {one!r:.80}."
    )


def domain_of(variables: Variables, constraints: Constraints) -> Domain:
    unbounded = np.full(variables.start.size, np.inf)
    found = [_on_free_variables(name, variables, **one) for name, one in constraints.items()]
    if found:
        _join_opposites(found, variables)
    return Domain(
        variables.bounds or (-unbounded, unbounded),
        variables.whole[variables.free],
        found,
        lambda points: variables.rows(points)[:, variables.free],
        lambda natural: variables.from_user(variables.filled(natural)),
    )


@np.errstate(all="ignore")
def _join_opposites(constraints: list[Constraint], variables: Variables) -> None:
    """g ≥ 0 and −g ≥ 0 leave no inside to aim at, so they become the equality that they mean."""
    offsets = np.random.default_rng(0).normal(size=(4, variables.start.size))
    points = variables.rows(variables.start + offsets * (np.abs(variables.start) + 1e-3) / 10)
    seen: dict[tuple[float, ...], tuple[Constraint, int]] = {}
    for one in constraints:
        values = one.values(points[:, variables.free])
        for row in np.flatnonzero(np.isfinite(one.lower) != np.isfinite(one.upper)):
            room = np.minimum(values[:, row] - one.lower[row], one.upper[row] - values[:, row])
            room = (room / np.abs(room).max()).round(9)
            if np.ptp(room) and (opposite := seen.pop(tuple(-room), None)):
                other, its = opposite
                limit = other.lower[its] if np.isfinite(other.lower[its]) else other.upper[its]
                other.lower[its] = other.upper[its] = limit
                one.lower[row], one.upper[row] = -np.inf, np.inf
            else:
                seen[tuple(room)] = one, int(row)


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
    return Constraint(values, lower, upper, None if callable(terms) else terms[:, variables.free])


@np.errstate(all="ignore")
def start_inside(domain: Domain, start: Array, names: list[str]) -> Array:
    """x0, or a point near it that meets the constraints. It costs no evaluation."""
    if domain.holds(start):
        return start
    sizes = np.abs(start).max(initial=0) or 1.0
    sizes = np.minimum(np.where(start == 0, sizes, np.abs(start)), np.ptp(domain.bounds, axis=0))
    rng = np.random.default_rng(0)
    for reach in (0, *np.geomspace(0.1, 100, ATTEMPTS)):
        near = start + reach * sizes * rng.standard_normal(start.size)
        if start.size and not np.isnan(inside := domain.nearest(near[None], sizes)[0]).any():
            return inside
    owners = np.repeat(names, [one.lower.size for one in domain.constraints])
    values = domain.values(start[None])[0]
    broken = dict.fromkeys(owners[~((domain.lower <= values) & (values <= domain.upper))].tolist())
    rest = "the bounds" + " in whole numbers" * bool(domain.whole.any())
    raise StarsError(
        f"the constraints seem to contradict each other or {rest}: no point was found that meets "
        f"them all. The start breaks {', '.join(broken)}. If there is such a point, start there."
    )
