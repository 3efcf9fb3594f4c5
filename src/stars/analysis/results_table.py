"""The shares solved: every number in the CSV, and a row for each variant to look at."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stars._files import write_text
from stars.analysis import latex, profiles
from stars.analysis.summary import Summary
from stars.analysis.table_formats import markdown, shown, write_spreadsheet

# As many as fit across a page.
NOISE_TYPES_ACROSS = 2


class Block(NamedTuple):
    """`groups` are the titles above the header, each with its number of columns."""

    groups: list[tuple[str, int]]
    header: list[str]
    rows: list[list[str]]
    note: str


def result_rows(summary: Summary) -> list[dict[str, Any]]:
    """The share solved at a few budgets, and by the point that each run returned."""
    study, rows = summary.study, []
    budgets = profiles.table_budgets(study.budget)
    for noise, sigma, tau in itertools.product(study.noise, study.sigma, study.tolerances):
        panel = summary.panel(tau, sigma, noise)
        for v, costs in enumerate(summary.costs(tau, sigma, noise)):
            shares = profiles.data_profile(costs, budgets).tolist()
            rows.append(
                {"noise": noise, "sigma": sigma, "tau": tau, "variant": study.variants[v].name}
                | {f"solved_at_{b:g}": share for b, share in zip(budgets, shares, strict=True)}
                | {"solved_by_returned_point": float(summary.solved_by_answer[panel][v].mean())}
                | {"failed_runs": int(summary.failed[panel[1:]][v].sum())}
            )
    return rows


def result_blocks(summary: Summary, tau: float, sigma: float) -> list[Block]:
    study, blocks = summary.study, []
    budgets = profiles.table_budgets(study.budget)
    note = (
        f"Percent of instances solved at σ = {sigma:g} and τ = {tau:g}: by any point sampled "
        "within so many times n + 1 evaluations, and by the returned point."
    )
    for first in range(0, len(study.noise), NOISE_TYPES_ACROSS):
        groups, header = [("", 1)], ["variant"]
        rows = [[shown(variant.name)] for variant in study.variants]
        failed = np.zeros(len(rows), dtype=int)
        for noise in study.noise[first : first + NOISE_TYPES_ACROSS]:
            panel = summary.panel(tau, sigma, noise)
            groups.append((f"{noise} noise", len(budgets) + 1))
            header += [*(f"{budget:g}" for budget in budgets), "returned"]
            for v, costs in enumerate(summary.costs(tau, sigma, noise)):
                shares = profiles.data_profile(costs, budgets).tolist()
                shares.append(summary.solved_by_answer[panel][v].mean())
                rows[v] += [f"{100 * share:.1f}" for share in shares]
            failed += summary.failed[panel[1:]].sum(axis=(1, 2))
        if failed.any():
            groups, header = [*groups, ("", 1)], [*header, "failed runs"]
            rows = [[*row, str(count)] for row, count in zip(rows, failed, strict=True)]
        blocks.append(Block(groups, header, rows, note))
    return blocks


def write_results(stem: Path, summary: Summary) -> None:
    """LaTeX gets the main σ and τ, and Markdown all, with those first."""
    study, rows = summary.study, result_rows(summary)
    write_spreadsheet(Path(f"{stem}.csv"), list(rows[0]), rows)
    main = (study.main_tolerance, study.main_sigma)
    panels = dict.fromkeys([main, *itertools.product(study.tolerances, study.sigma)])
    blocks = [block for panel in panels for block in result_blocks(summary, *panel)]
    write_text(Path(f"{stem}.md"), "\n".join(map(_markdown, blocks)))
    write_text(Path(f"{stem}.tex"), "\n".join(map(_latex, result_blocks(summary, *main))))


def _numeric(block: Block) -> list[bool]:
    return [index > 0 for index in range(len(block.header))]


def _markdown(block: Block) -> str:
    titles = [t for title, count in block.groups for t in [title, *[""] * (count - 1)]]
    header = [
        f"{title}: {name}" if title else name
        for title, name in zip(titles, block.header, strict=True)
    ]
    return f"{block.note}\n\n{markdown(header, block.rows, _numeric(block))}"


def _latex(block: Block) -> str:
    return latex.table(block.header, block.rows, _numeric(block), block.groups, block.note)
