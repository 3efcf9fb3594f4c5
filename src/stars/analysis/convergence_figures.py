"""One figure for each problem: the least true f against the budget."""

import numpy as np

from stars.analysis.figures import BUDGET_LABEL, noise_order, variant_names
from stars.analysis.outputs import Outputs
from stars.analysis.style import figure_with_legend, line_styles, save, staggered
from stars.analysis.summary import Summary
from stars.experiment.study import Study


def write_convergence_figures(study: Study) -> None:
    """The median over the instances and the band between the quartiles, at the main σ."""
    outputs, summary, names = Outputs(study), Summary.load(study), variant_names(study)
    budgets, sigma = summary.progress_budgets, study.main_sigma
    for p, problem in enumerate(study.problems):
        figure, [row] = figure_with_legend(names, 1, len(study.noise), 3.0, fixed_margins=True)
        figure.suptitle(f"{problem.label}, n = {summary.n[p]}", parse_math=False, size=10)
        for noise, axes in zip(noise_order(study), row, strict=True):
            curves = summary.progress[study.sigma.index(sigma), study.noise.index(noise), :, p]
            for index, style in enumerate(line_styles(names)):
                low, median, high = curves[index]
                axes.plot(budgets, median, markevery=staggered(index, len(names)), **style)
                axes.fill_between(budgets, low, high, color=style["color"], alpha=0.15, lw=0)
            wide = curves.min() > 0 and np.ptp(np.log10(curves)) > 1.5
            axes.set(xscale="log", yscale="log" if wide else "linear", xlabel=BUDGET_LABEL)
            axes.set_title(f"{noise.capitalize()} noise, σ = {sigma:g}", y=1)
            axes.minorticks_off()
        row[0].set_ylabel("Least true f")
        save(figure, outputs.convergence_figure(p), dpi=130)
