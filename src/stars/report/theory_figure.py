"""The measured theorems beside their bounds."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stars.report.style import WIDTH, line_styles, save, use_look

BOUND: dict[str, Any] = {"color": "0.6", "linewidth": 2.5, "zorder": 1}


def write_theory_figure(
    stem: Path, alignment: list[dict[str, Any]], complexity: list[dict[str, Any]]
) -> None:
    use_look()
    figure = Figure(figsize=(WIDTH, 5.6), layout="constrained")
    *aligned_axes, iterations = figure.subplots(2, 2).ravel()
    aligned = pd.DataFrame(alignment)
    cases = [("Gaussian", "dense"), ("1-hashing", "dense"), ("1-hashing", "two entries")]
    for axes, (sketch, vector) in zip(aligned_axes, cases, strict=True):
        by_size = aligned[(aligned.sketch == sketch) & (aligned.vector == vector)].groupby("n")
        for (n, rows), style in zip(by_size, line_styles([""] * len(by_size)), strict=True):
            axes.plot(rows.p, rows.aligned, label=f"n = {n:,}", **style)
        axes.plot(rows.p, rows.bound, label="Gaussian theorem's bound", **BOUND)
        axes.set(title=f"{sketch}, v {'is' if vector == 'dense' else 'has'} {vector}", xlabel="p")
        axes.set(xscale="log", ylim=(0, 1.02), ylabel=r"Chance of $\|Q^T v\|^2 \geq \|v\|^2/2$")
        axes.set_xticks(list(rows.p), [str(p) for p in rows.p])
    aligned_axes[0].legend(loc="lower right", fontsize=7)

    table = pd.DataFrame(complexity)
    by_function = table.groupby("function", sort=False)
    styles = line_styles([""] * (3 + len(by_function)))[3:]
    for (name, rows), style in zip(by_function, styles, strict=True):
        iterations.plot(1 / rows.epsilon, rows.mean_iterations, label=name, **style)
    constant = table.times_epsilon_squared[np.isfinite(table.mean_iterations)].max()
    iterations.plot(1 / rows.epsilon, constant / rows.epsilon**2, label="slope of 1/ε²", **BOUND)
    iterations.set(xscale="log", yscale="log", xlabel="1/ε", ylabel="Mean iterations")
    iterations.set_title(r"Iterations until $\|\nabla f\| \leq \epsilon$")
    iterations.legend(fontsize=7)
    save(figure, stem)
