"""A picture of one run."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from stars._errors import StarsError
from stars._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AFFECTS_RUNS = False

LINE, BAD, EVENTS = "#0072B2", "#D55E00", ("#009E73", "#CC79A7", "#E69F00", "#777777")
# Estimates that span this factor get a logarithmic axis.
WIDE_RANGE = 100
# The result's own error bar is shown whole, up to so many times the estimates' range.
WILD = 10


def plot(result: Any, ax: "Axes | None" = None) -> Any:
    """The estimate ± 2 standard errors against evaluations, with events and bad samples marked.

    Draws on `ax`, or else on a new pyplot figure, and returns the figure.
    """
    if not hasattr(result, "history"):
        raise StarsError("plot needs a result with a history, such as minimize returns.")
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, 4), layout="constrained")[1]
    rows = [*result.history, result]
    nfev, fun, stderr, nbad = (
        np.array([row.get(key, np.nan) for row in rows], dtype=float)
        for key in ("nfev", "fun", "fun_stderr", "nbad")
    )
    ax.plot(nfev, fun, drawstyle="steps-post", color=LINE, label="estimate")
    low, high = fun - 2 * stderr, fun + 2 * stderr
    band: dict[str, Any] = {"color": LINE, "alpha": 0.2, "linewidth": 0}
    ax.fill_between(nfev, low, high, step="post", label="± 2 standard errors", **band)
    ax.errorbar(nfev[-1], fun[-1], 2 * stderr[-1], fmt="o", color="k", label="result", capsize=3)
    _choose_scale(ax, fun[np.isfinite(fun)], stderr[np.isfinite(fun)])

    full_height = ax.get_xaxis_transform()
    events = np.array([row.get("event", "") for row in rows])
    for name, colour in zip(sorted(set(events) - {""}), cycle(EVENTS), strict=False):
        style: dict[str, Any] = {"colors": colour, "linestyles": ":", "linewidth": 1, "zorder": 1}
        ax.vlines(nfev[events == name], 0, 1, transform=full_height, label=name, **style)
    failed = nfev[np.diff(np.nan_to_num(nbad), prepend=0) > 0]
    if failed.size:
        label = f"bad samples ({nbad[-1]:.0f})"
        ax.plot(failed, 0 * failed + 0.02, "|", color=BAD, transform=full_height, label=label)
    ax.set(xlabel="evaluations", ylabel="f at the incumbent", xlim=(0, 1.02 * max(1, nfev[-1])))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax.figure


def _choose_scale(ax: "Axes", fun: Array, stderr: Array) -> None:
    """Logarithmic for a wide range, but linear within the noise, where estimates change sign.

    The estimates set the range. A wild error, as a model's first may be, is cut off.
    """
    if not fun.any():
        return
    bands = np.minimum(2 * np.nan_to_num(stderr), np.ptp(fun) or np.abs(fun).max())
    if (last := 2 * stderr[-1]) < WILD * bands[-1]:
        bands[-1] = last
    floor = max(bands[-1], np.abs(fun[-1]), np.abs(fun[fun != 0]).min())
    if np.abs(fun).max() < WIDE_RANGE * floor:
        low, high = (fun - bands).min(), (fun + bands).max()
        if (margin := (high - low) / 20) > 1e-14 * abs(high):
            ax.set_ylim(low - margin, high + margin)
    elif fun.min() > bands[-1]:
        ax.set_yscale("log")
        ax.set_ylim(fun.min() / 2, fun.max() * 2)
    else:
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(floor)))
        ax.set_ylim(2 * min(fun.min(), -floor), 2 * max(fun.max(), floor))
