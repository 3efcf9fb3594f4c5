"""One figure for each problem: the best true f against the budget."""

from stars.analysis.results import Results
from stars.report import curves, style
from stars.report.figures import in_papers_order, labels, panel_title
from stars.report.fonts import use_fonts_for
from stars.report.outputs import Outputs
from stars.study.settings import main_settings, settings


def write_convergence_figures(results: Results) -> None:
    """At each problem's main σ and largest budget, and with the first transform."""
    study, choice = results.study, results.everything()
    outputs, styles = Outputs(study), curves.traced_styles(results, study.variant_names)
    style.use_look()
    use_fonts_for(labels(study))
    for p, problem in enumerate(study.problems):
        n = results.facts.problems[problem.identity]["n"]
        shown = settings(study, [problem], transform=study.transforms[:1])
        shown = in_papers_order(main_settings(shown))
        titles = [panel_title(results, setting) for setting in shown]
        plain = len(shown) <= 2 and "\n" not in "".join(titles)
        figure, panels = style.panels(styles, len(shown), 3.0, fixed_margins=plain)
        figure.suptitle(f"{problem.label}, n = {n}", parse_math=False, size=10)
        for setting, title, axes in zip(shown, titles, panels, strict=True):
            curves.convergence(axes, results, choice, setting, p)
            axes.set_title(title, y=1, parse_math=False)
        for axes in panels[::2]:
            axes.set_ylabel(curves.progress_label(problem, choice.progress))
        style.save(figure, outputs.convergence_figure(p), dpi=130)
