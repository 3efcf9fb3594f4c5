"""Evaluations that the user made before the run."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.library.rows import as_values
from stars.library.variables import Variables


def parse_known(known: Any, variables: Variables) -> tuple[Array, Array]:
    """The samples that lie inside the bounds, with their points in the algorithm's variables."""
    try:
        given_points, given_values = known
        points, values = _as_rows(given_points, variables), as_values(given_values, None)
    except KeyError as error:
        raise StarsError(f"known: a point has no variable {error}.") from None
    except (TypeError, ValueError):
        raise StarsError("known must be (points, values), all of them real numbers.") from None
    if points.shape != (values.size, variables.n):
        raise StarsError(
            f"known: expected points of shape ({values.size}, {variables.n}), one for each value, "
            f"not {points.shape}."
        )
    if not np.isfinite(points).all():
        raise StarsError(f"known: point {np.argmin(np.isfinite(points).all(1))} is not finite.")
    inside = ((variables.lower <= points) & (points <= variables.upper)).all(axis=1)
    inside &= (points[:, variables.log] > 0).all(axis=1)
    if not inside.all():
        warnings.warn(
            f"known: {np.sum(~inside)} of {inside.size} points lie outside the bounds, "
            "and are left out.",
            stacklevel=3,
        )
    return variables.from_user(points[inside]), values[inside]


def _as_rows(points: Any, variables: Variables) -> Array:
    names = variables.names
    if names and hasattr(points, "keys"):  # a dict of columns, or a DataFrame
        return np.column_stack([np.asarray(points[name], float) for name in names])
    if names:
        points = [[p[name] for name in names] if isinstance(p, Mapping) else p for p in points]
    rows = np.array(points, dtype=float)
    return rows.reshape(-1, variables.n) if rows.ndim == 1 and not rows.size % variables.n else rows
