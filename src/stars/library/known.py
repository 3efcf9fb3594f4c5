"""Evaluations that the user made before the run."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.library.evaluations import as_columns, points_and_values
from stars.library.setup import Setup
from stars.library.variables import Variables


def parse_known(known: Any, setup: Setup) -> tuple[Array, Array, Array | None]:
    """Points like `Variables.rows`, values and vectors."""
    variables, outputs = setup.variables, setup.outputs
    if (columns := as_columns(known)) is not None:
        known = points_and_values(columns, setup)
    try:
        given_points, given_values = known
        points = _as_rows(given_points, variables)
        values, vectors = outputs.parse(given_values, None if outputs.plain else len(points))
    except KeyError as error:
        raise StarsError(f"known: a point has no variable {error}.") from None
    except (TypeError, ValueError) as error:
        if isinstance(error, StarsError) and not outputs.plain:
            raise StarsError(f"known: {error}") from None
        raise StarsError(
            "known must be (points, values) of real numbers, or a table like result.evaluations."
        ) from None
    if points.shape != (values.size, variables.n):
        raise StarsError(
            f"known: expected points of shape ({values.size}, {variables.n}), one for each value, "
            f"not {points.shape}."
        )
    if not np.isfinite(points).all():
        raise StarsError(f"known: point {np.argmin(np.isfinite(points).all(1))} is not finite.")
    return variables.steps.counts(points), values, vectors


def for_algorithm(
    variables: Variables, points: Array, values: Array, vectors: Array | None
) -> tuple[Array, Array, Array | None]:
    """The samples inside the bounds, with their points in the algorithm's variables."""
    inside = ((variables.lower <= points) & (points <= variables.upper)).all(axis=1)
    inside &= (points[:, variables.log] > 0).all(axis=1)
    if not inside.all():
        warnings.warn(
            f"known: {np.sum(~inside)} of {inside.size} points lie outside the bounds, "
            "and are left out.",
            stacklevel=3,
        )
    vectors = None if vectors is None else vectors[inside]
    return variables.from_user(points[inside]), values[inside], vectors


def _as_rows(points: Any, variables: Variables) -> Array:
    names = variables.names
    if names and hasattr(points, "keys"):  # a dict of columns, or a DataFrame
        return np.column_stack([np.asarray(points[name], float) for name in names])
    if names:
        points = [[p[name] for name in names] if isinstance(p, Mapping) else p for p in points]
    rows = np.array(points, dtype=float)
    if rows.shape[1:] == variables.shape:
        return rows.reshape(-1, variables.n)
    return rows.reshape(-1, variables.n) if rows.ndim == 1 and not rows.size % variables.n else rows
