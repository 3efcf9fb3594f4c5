"""One figure for each problem: the least true f against the budget."""

import numpy as np

from stars.analysis.figures import BUDGET_LABEL, labels, noise_order, variant_names
from stars.analysis.fonts import use_fonts_for
from stars.analysis.outputs import Outputs
from stars.analysis.style import figure_with_legend, line_styles, save, staggered
from stars.analysis.summary import Summary
from stars.experiment.study import Study

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _power_of_ten(value: float, position: int) -> str:
    """Plain text: typesetting the ticks as mathematics is slow, and embeds another font."""
    exponent = round(np.log10(value))
    if not np.isclose(value, 10.0**exponent, atol=0):
        return f"{value:g}"
    return f"10{str(exponent).translate(SUPERSCRIPTS)}"


def write_convergence_figures(study: Study) -> None:
    """The median over the instances and the band between the quartiles, at the main σ."""
    outputs, summary, names = Outputs(study), Summary.load(study), variant_names(study)
    use_fonts_for(labels(study))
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
            for axis in (axes.xaxis, axes.yaxis) if wide else (axes.xaxis,):
                axis.set_major_formatter(_power_of_ten)
        row[0].set_ylabel("Least true f")
        save(figure, outputs.convergence_figure(p), dpi=130)
