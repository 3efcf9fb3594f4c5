"""A run goes on under its own constraints only: its samples and its answer rest on them."""

from contextlib import suppress
from itertools import zip_longest
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.library.constraints import Constraints
from stars.library.variables import Variables

_AFFECTS_RUNS = False

# Of a constraint's size. A function may be written anew, and round in another way.
ROUNDING = 1e-9


def witnesses(constraints: Constraints, variables: Variables, x: Array) -> dict[str, Array]:
    """Each function's values at x0 and x, by which it is known again."""
    found = {}
    for name, one in constraints.items():
        with suppress(Exception):  # a function that has just failed must not cost the checkpoint
            if callable(one["terms"]):
                found[name] = _values(one["terms"], variables, x)
    return found


def require_same(
    given: Constraints, before: Constraints, seen: dict[str, Array], variables: Variables, x: Array
) -> None:
    """`seen` holds the witnesses, which older checkpoints lack."""
    for name, old_name in zip_longest(given, before):
        if name is None:
            raise StarsError(f"the run had {len(before)} constraints: pass them all.")
        if old_name is None:
            fault = "is new"
        elif not _is_same(given[name], before[name], seen.get(name), variables, x):
            fault = "has changed"
        else:
            continue
        raise StarsError(
            f"{name} {fault}, and a run cannot go on under other constraints than its own. Start a "
            "new one with them, and give it these evaluations as `known`."
        )


def _values(terms: Any, variables: Variables, x: Array) -> Array:
    return values_at(terms, variables, np.vstack([variables.x0, variables.rows(x[None])]))


def values_at(terms: Any, variables: Variables, points: Array) -> Array:
    """A constraint's values, with a row for each of these `Variables.rows`."""
    if not callable(terms):
        return np.asarray(terms @ points.T).T
    return np.array([np.ravel(terms(one)) for one in variables.named(points)], float)


def _is_same(
    new: dict[str, Any], old: dict[str, Any], seen: Array | None, variables: Variables, x: Array
) -> bool:
    terms, old_terms = new["terms"], old["terms"]
    try:
        if any(np.any(new[side] != old[side]) for side in ("lower", "upper")):
            return False
    except ValueError:  # of other lengths
        return False
    if not callable(terms) and terms.shape[1] != variables.n:
        return False
    if hasattr(terms, "shape") and hasattr(old_terms, "shape"):
        return terms.shape == old_terms.shape and not abs(terms - old_terms).sum()
    values = _values(terms, variables, x)
    seen = _values(old_terms, variables, x) if hasattr(old_terms, "shape") else seen
    slack = ROUNDING * (1 + np.abs(np.nan_to_num(values)).max(initial=0))
    if seen is None:
        at_x = values[1]
        return bool(((new["lower"] - slack <= at_x) & (at_x <= new["upper"] + slack)).all())
    return values.shape == seen.shape and np.allclose(values, seen, 0, slack, equal_nan=True)
