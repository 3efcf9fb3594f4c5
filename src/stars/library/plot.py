"""A picture of one run."""

from collections.abc import Sequence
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
# The result's own error bar is shown whole, up to so many times the others' largest.
WILD = 40
MOST_LIMITS = 8
ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 4}
ABOVE["frameon"] = False
SAMPLES: dict[str, Any] = {"color": "0.75", "markersize": 3, "label": "evaluated"}
ANSWER: dict[str, Any] = {"fmt": "o", "color": "k", "markersize": 4, "capsize": 3}
ANSWER["label"] = "answer ± 2 standard errors"


def plot(result: Any, ax: "Axes | None" = None) -> Any:
    """Draw a run's estimate ± 2 standard errors against the number of evaluations.

    Events such as a restart are marked, and so are the iterations that had failed evaluations.

    Args:
        result: What `minimize` or `resume` returned, or an Optimizer's `result`.
        ax: The Matplotlib axes to draw on. Without them it makes a new pyplot figure, which also
            has a panel for each of the first eight limited outputs.

    Returns:
        The Matplotlib figure.
    """
    if not hasattr(result, "history"):
        raise StarsError("plot needs a result with a history, such as minimize returns.")
    if ax is None:
        import matplotlib.pyplot as plt

        limits = result.optimizer.limits if result.get("outputs") is not None else {}
        names = list(limits)[:MOST_LIMITS]
        size, heights = (7, 4 + 1.8 * len(names)), [2] + [1] * len(names)
        figure = plt.figure(figsize=size, layout="constrained")
        ax, *panels = figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        for panel, name in zip(panels, names, strict=True):
            _draw_limited(panel, result, name, limits[name])
            panel.sharex(ax)
        if panels:
            panels[0].legend(**ABOVE)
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
    ax.legend(**ABOVE)
    return ax.figure


def _draw_limited(ax: "Axes", result: Any, name: str, limits: Sequence[float]) -> None:
    # A result of an earlier release has no evaluations.
    numbers, values = (
        result.evaluations.of_output(name) if "evaluations" in result else np.empty((2, 0))
    )
    answer = result.nfev, result.outputs[name], result.outputs_stderr[name]
    draw_output(ax, numbers, values, answer, limits)
    ax.set_ylabel(name, parse_math=False)
    ax.set_xlabel("evaluations")


def draw_output(
    ax: "Axes",
    numbers: Array,
    values: Array,
    answer: tuple[int, float, float],
    limits: Sequence[float],
    mark: float | None = None,
) -> None:
    """Its samples, its limits, and the answer's nfev, mean and error. `mark` stays in view.

    The wildest samples are cut off, as they would hide on which side of a limit the answer lies.
    """
    nfev, mean, stderr = answer
    ax.plot(numbers, values, ".", **SAMPLES)
    marks = np.array([*limits, mark, mean, mean - 2 * stderr, mean + 2 * stderr], float)
    shown, values = marks[np.isfinite(marks)].tolist(), values[np.isfinite(values)]
    if values.size:
        low, high = np.percentile(values, [10, 90])
        shown += [max(values.min(), 2 * low - high), min(values.max(), 2 * high - low)]
    if shown and (margin := (max(shown) - min(shown)) / 10):
        ax.set_ylim(min(shown) - margin, max(shown) + margin)
    view = ax.get_ylim()
    for limit, edge in zip(limits, view, strict=True):
        if np.isfinite(limit):
            ax.axhline(limit, color=BAD, linewidth=1)
            ax.axhspan(limit, edge, color=BAD, alpha=0.12, linewidth=0, label="beyond the limit")
    ax.errorbar(nfev, mean, 2 * stderr, **ANSWER)
    ax.set_ylim(view)


def _choose_scale(ax: "Axes", fun: Array, stderr: Array) -> None:
    """Logarithmic for a wide range, but linear within the noise, where estimates change sign.

    The estimates set the range. A wild error, as a model's first may be, is cut off.
    """
    if not fun.any():
        return
    bands = np.minimum(2 * np.nan_to_num(stderr), (np.ptp(fun) or np.abs(fun).max()) / 4)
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
