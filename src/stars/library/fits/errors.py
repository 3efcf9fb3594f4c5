"""The covariance of fitted variables, and the reason for each one that gets none."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

from stars._types import Array
from stars.library.fits.linearisation import (
    NEGLIGIBLE,
    ROUNDING,
    Linearisation,
    along,
    linearised,
    on_bounds,
)
from stars.library.setup import Setup
from stars.library.threads import solver_arithmetic

_AFFECTS_RUNS = False

# The work grows with the cube of the variables.
MOST_VARIABLES = 200
# A direction is measured if the residuals' slope is so many times the polynomial's misfit in it,
# and this fraction of the slopes of its variables. Exact runs have few samples to show that misfit.
CLEAR, CLEAR_IF_EXACT, SMALLEST_FRACTION = 2.0, 5.0, 1e-7
# An error so many times the variable's size and all its moves says only that it has no effect.
USELESS = 1e3
# `_by_chance` for a single output.
MOST_BY_CHANCE = 9
MOST_NAMED = 6

NO_EFFECT = "no effect on the residuals that the run could measure"
NOT_FITTED = "the start was not fitted, and fresh samples favour it over the fit"
TANGLED = "the residuals do not tell its effect from that of others"


class Errors(NamedTuple):
    # Of the user's variables (n, n), with NaN for those that have a reason.
    covariance: Array | None
    reasons: dict[int, str]


def add_errors(
    result: Any, rows: Array, x: Array, setup: Setup, absolute_sigma: bool, is_fitted: bool
) -> None:
    """Give the result `x_stderr` and `x_cov`. x is like `Variables.rows`."""
    variables = setup.variables
    with solver_arithmetic, np.errstate(all="ignore"):
        covariance, reasons = _errors(rows, variables.rounded(x), setup, absolute_sigma)
    if covariance is not None and not is_fitted:
        covariance, reasons = np.nan * covariance, dict.fromkeys(range(variables.n), NOT_FITTED)
    stderr = np.full(variables.n, np.nan) if covariance is None else np.sqrt(covariance.diagonal())
    names = variables.names
    result.x_stderr = (
        dict(zip(names, stderr.tolist(), strict=True)) if names else stderr.reshape(variables.shape)
    )
    result.x_cov, labels = covariance, dict[str, list[str]]()
    for i, reason in sorted(reasons.items()):
        labels.setdefault(reason, []).append(repr(names[i]) if names else f"x[{i}]")
    for reason, named in labels.items():
        more = f" and {len(named) - MOST_NAMED:,} more" if len(named) > MOST_NAMED else ""
        result.message += f" No standard error for {', '.join(named[:MOST_NAMED])}{more}: {reason}."


def _errors(rows: Array, x: Array, setup: Setup, absolute_sigma: bool) -> Errors:
    variables = setup.variables
    reasons = dict.fromkeys(np.flatnonzero(on_bounds(x, setup)).tolist(), "on a bound")
    reasons |= dict.fromkeys(
        np.flatnonzero(variables.is_integer).tolist(), "whole numbers or steps"
    )
    reasons |= dict.fromkeys(np.flatnonzero(~variables.free).tolist(), "fixed by its bounds")
    if variables.n > MOST_VARIABLES:
        return Errors(None, dict.fromkeys(range(variables.n), f"over {MOST_VARIABLES} variables"))
    covariance, held = np.full((variables.n,) * 2, np.nan), np.isin(range(variables.n), [*reasons])
    if held.all():
        return Errors(covariance, reasons)
    try:
        fit = linearised(rows, x, held, setup)
        found, why = None, "too few good evaluations"
        if fit is not None:
            found, why = _covariance(fit, x, setup, absolute_sigma)
    except Exception as error:  # such as a constraint's, which must not cost the result
        fit, found, why = None, None, f"the slopes could not be found ({error!r:.80})"
    if fit is None or found is None or isinstance(why, str):
        return Errors(covariance, dict.fromkeys(range(variables.n), str(why)) | reasons)
    found[list(why)] = found[:, list(why)] = np.nan
    covariance[np.ix_(fit.moving, fit.moving)] = found * np.outer(fit.units, fit.units)
    return Errors(covariance, reasons | {int(fit.moving[i]): one for i, one in why.items()})


def _covariance(
    fit: Linearisation, x: Array, setup: Setup, absolute_sigma: bool
) -> tuple[Array | None, Any]:
    """In the fit's units, with the reasons by its own indices, or one reason for all."""
    equalities, n = fit.equalities, fit.moving.size
    # An integer has no error, but it was fitted to the data like any other variable.
    data = fit.data - int(np.sum(setup.variables.is_integer & ~on_bounds(x, setup)))
    if data <= along(equalities).shape[1] and not absolute_sigma:
        return None, "the data's scatter needs more residuals than variables"

    def scatter(squares: float, fitted: Array) -> float:
        """The variance of one datum, if the variables are free to move in this basis."""
        return fit.size**-2 if absolute_sigma else max(squares, 0) / (data - fitted.shape[1])

    largest = (USELESS * fit.reach) ** 2
    at_most = scatter(float(fit.residuals @ fit.residuals), along(equalities))
    is_idle = largest * np.sum(fit.slopes**2, axis=1) < at_most
    # Unless an equality makes it follow one that has an effect.
    is_idle &= ~equalities.any(axis=0)
    reasons = dict.fromkeys(np.flatnonzero(is_idle).tolist(), NO_EFFECT)
    # Samples that slide along a constraint show no effect across it.
    reasons |= _confined(fit, np.zeros(n), x, setup)
    while True:
        basis = along(np.vstack([equalities, np.eye(n)[list(reasons)]]))
        if not basis.size:
            return np.zeros((n, n)), dict.fromkeys(range(n), "fixed by the constraints") | reasons
        inverse, unmeasured, has_effect = _inverse(fit, basis)
        move = -inverse @ (fit.slopes @ fit.residuals)
        if not (more := {i: why for i, why in _confined(fit, move, x, setup) if i not in reasons}):
            break
        reasons |= more

    least = fit.residuals + move @ fit.slopes
    noise, squares = _from_the_simulation(fit, least, inverse)
    both = inverse + unmeasured
    covariance = scatter(least @ least - squares, basis) * both
    covariance += both @ noise @ both + np.outer(move, move)
    is_useless = ~(covariance.diagonal() < largest)
    for i in np.flatnonzero((unmeasured.diagonal() > inverse.diagonal()) | is_useless).tolist():
        reason = TANGLED if has_effect[i] else NO_EFFECT
        reasons.setdefault(
            i, reason if fit.regression.exact else f"{reason} at this noise and budget"
        )
    for i in np.flatnonzero(np.abs(basis).max(axis=1) < NEGLIGIBLE).tolist():
        reasons.setdefault(i, "fixed by the constraints")
    return (covariance + covariance.T) / 2, reasons


def _inverse(fit: Linearisation, basis: Array) -> tuple[Array, Array, Array]:
    """(JᵀJ)⁻¹ where J is measured, the least it is elsewhere, and the variables with effect."""
    regression, products = fit.regression, fit.slopes @ fit.slopes.T
    clear, noise = CLEAR_IF_EXACT if regression.exact else CLEAR, regression.from_noise
    uncertainty = clear**2 * (regression.covariance - noise) + noise
    uncertainty += np.diag(
        SMALLEST_FRACTION**2 * products.diagonal() + 1e-12 * uncertainty.diagonal()
    )
    squares, directions = eigh(basis.T @ products @ basis, basis.T @ uncertainty @ basis)
    parts, errors = np.zeros((2, *products.shape)), _typical_errors(fit)
    total, chance = np.sum(errors**2) or 1, None
    # From the clearest on. Noise along a clearer one's slope only turns the later directions.
    for square, direction in zip(squares[::-1], (basis @ directions).T[::-1], strict=True):
        of_noise = direction @ noise @ direction
        bias = of_noise * np.sum(errors**2) / total
        if chance is None and square < 1 + MOST_BY_CHANCE * bias:
            chance = _by_chance(errors)
        if square > (least := 1 - of_noise + (chance or MOST_BY_CHANCE) * bias):
            parts[0] += np.outer(direction, direction) / (square - bias)
            slope = direction @ fit.slopes
            errors = errors - np.outer(errors @ slope, slope / square)
        else:
            parts[1] += np.outer(direction, direction) / max(square, least / 4)
    return parts[0], parts[1], products.diagonal() > CLEAR**2 * uncertainty.diagonal()


def _by_chance(errors: Array) -> float:
    """How far a squared slope from noise alone may exceed its mean: less with more outputs."""
    gram = errors @ errors.T if len(errors) < errors.shape[1] else errors.T @ errors
    independent = np.trace(gram) ** 2 / np.sum(gram**2) if gram.any() else 1
    return max((1 + 2 / independent**0.5) ** 2, 1.5)


def _typical_errors(fit: Linearisation) -> Array:
    """Rows whose products sum to the covariance of one sample at the answer."""
    weights = np.abs(fit.regression.weights[0])
    return fit.regression.errors * np.sqrt(weights / weights.sum())[:, None]


def _from_the_simulation(fit: Linearisation, least: Array, inverse: Array) -> tuple[Array, float]:
    """What its noise adds to the covariance of Jᵀr, and to the least sum of squares."""
    regression, errors = fit.regression, _typical_errors(fit)
    weights, seeds = regression.weights[0], np.unique(fit.seeds, return_inverse=True)[1]
    by_seed = np.bincount(seeds, weights)
    # The level's variance as a fraction of one sample's.
    fraction = regression.shared * by_seed @ by_seed + (1 - regression.shared) * weights @ weights
    fraction /= 1 - min(regression.shared * float(by_seed @ by_seed), 0.9)
    along, total = errors @ fit.slopes.T, np.sum(errors**2)
    in_levels = fraction * along.T @ along
    in_slopes = regression.covariance * (np.sum((errors @ least) ** 2) / total if total else 0)
    return in_levels + in_slopes, fraction * total - np.sum(inverse * in_levels)


def _confined(fit: Linearisation, move: Array, x: Array, setup: Setup) -> list[tuple[int, str]]:
    """The variables that something keeps from the least squares, which lie `move` away."""
    variables, moving, found = setup.variables, fit.moving, []
    for linear_bound in fit.linear_bounds:
        sizes = np.abs(linear_bound.slopes) * fit.reach
        slack, change = ROUNDING * sizes.sum(axis=1), linear_bound.slopes @ move
        is_hit = np.minimum(change, 0) <= linear_bound.low + slack
        is_hit |= np.maximum(change, 0) >= linear_bound.high - slack
        for row in sizes[is_hit & (linear_bound.low < linear_bound.high)]:
            involved = np.flatnonzero(row > NEGLIGIBLE * row.max()).tolist()
            found += [(i, "held by " + linear_bound.name) for i in involved]
    start, shift = x[moving], move * fit.units
    end = np.where(np.isin(moving, variables.log), start * np.exp(shift / start), start + shift)
    is_beyond = (end < variables.lower[moving]) | (end > variables.upper[moving])
    return found + [(i, "held by a bound") for i in np.flatnonzero(is_beyond).tolist()]
