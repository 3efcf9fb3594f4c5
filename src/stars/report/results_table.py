"""The shares solved: every number in the CSV, and a row for each variant to look at."""

from pathlib import Path
from typing import Any

from stars._files import write_text
from stars.analysis import profiles
from stars.analysis.results import Results
from stars.analysis.selection import mean_of
from stars.report.formats import Block, shown, write_spreadsheet
from stars.report.outputs import Outputs
from stars.study.axes import budget_text
from stars.study.settings import Setting, main_settings, settings, words

# As many as fit across a page.
SETTINGS_ACROSS = 2
BY_ANSWER = "solved_by_returned_point"
F_STAR = {"reached": "the best reached on the instance", "known": "that of the scores"}


def _shares(results: Results, tau: float, setting: Setting) -> dict[str, dict[str, Any]]:
    """For each variant: the share solved at a few budgets, and by the point that it returned."""
    budgets = profiles.table_budgets(results.longest(setting))
    return {
        name: {f"solved_at_{budget:g}": mean_of(runs, runs.cost <= budget) for budget in budgets}
        | {BY_ANSWER: mean_of(runs, "answered"), "failed_runs": int(runs.failed.sum())}
        for name, runs in results.by_variant(results.everything(tau), setting)
    }


def result_rows(results: Results) -> list[dict[str, Any]]:
    study = results.study
    # The scores have a share by the returned point too, which may be against another f*.
    f_star = {"f_star": F_STAR[study.f_star]} if Outputs(study).has_returned else {}
    rows = [
        {"noise": setting.noise, "sigma": setting.sigma, "tau": tau, "variant": name}
        | shares
        | results.further_columns(setting)
        | f_star
        for setting in settings(study)
        for tau in study.tolerances
        for name, shares in _shares(results, tau, setting).items()
    ]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    budgets = sorted(
        (key for key in columns if key.startswith("solved_at_")), key=lambda key: float(key[10:])
    )
    return [dict.fromkeys([*columns[:4], *budgets]) | row for row in rows]


def result_blocks(results: Results, tau: float, page: list[Setting]) -> list[Block]:
    """For settings of one σ and budget."""
    study, blocks, first = results.study, [], page[0]
    where = "" if first.of_simulators else f"σ = {first.sigma:g} and "
    of_runs = f" with the budget {budget_text(first.budget)}" * ("budget" in results.further_axes)
    note = (
        f"Percent of instances solved at {where}τ = {tau:g}{of_runs}: by any point sampled "
        "within so many times n + 1 evaluations, and by the returned point."
    )
    if Outputs(study).has_returned and study.f_star == "reached":
        note += " Here f* is the best value reached on each instance, unlike in the scores."
    for start in range(0, len(page), SETTINGS_ACROSS):
        found = {one: _shares(results, tau, one) for one in page[start : start + SETTINGS_ACROSS]}
        names = [name for name in study.variant_names if any(name in one for one in found.values())]
        groups, header, rows = [("", 1)], ["variant"], [[shown(name)] for name in names]
        for setting, shares in found.items():
            budgets = [f"{budget:g}" for budget in profiles.table_budgets(results.longest(setting))]
            groups.append(
                (words(setting, results.further_axes, ["sigma", "budget"]), len(budgets) + 1)
            )
            header += [*budgets, "returned"]
            keys = [*(f"solved_at_{budget}" for budget in budgets), BY_ANSWER]
            for name, row in zip(names, rows, strict=True):
                row += [f"{100 * shares[name][key]:.1f}" if name in shares else "–" for key in keys]
        failed = [
            sum(one[name]["failed_runs"] for one in found.values() if name in one) for name in names
        ]
        if any(failed):
            groups, header = [*groups, ("", 1)], [*header, "failed runs"]
            rows = [[*row, str(count)] for row, count in zip(rows, failed, strict=True)]
        counted = (results.for_profile(results.everything(tau), one).caption for one in found)
        blocks.append(Block(groups, header, rows, " ".join([note, *counted])))
    return blocks


def write_results(stem: Path, results: Results) -> None:
    """LaTeX gets the main settings and τ, and Markdown all, with those first."""
    study, rows = results.study, result_rows(results)
    write_spreadsheet(Path(f"{stem}.csv"), list(rows[0] if rows else ["variant"]), rows)
    main = (study.main_tolerance, main_settings(settings(study)))
    others = [(tau, page) for tau in study.tolerances for page in Outputs(study).pages.values()]
    blocks = [
        result_blocks(results, *one) for one in [main, *(one for one in others if one != main)]
    ]
    write_text(
        Path(f"{stem}.md"), "\n".join(block.as_markdown() for own in blocks for block in own)
    )
    write_text(Path(f"{stem}.tex"), "\n".join(block.as_latex() for block in blocks[0]))
