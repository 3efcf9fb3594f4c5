"""Writing the tables of the returned points."""

from pathlib import Path
from typing import Any

from stars._files import write_text
from stars.analysis import comparisons, scores, simulators, verdicts
from stars.analysis.results import Results
from stars.analysis.run_scores import FEASIBLE
from stars.analysis.run_table import ALL
from stars.report import returned_findings
from stars.report.formats import Block, as_markdown, score_cells, shown, write_table
from stars.report.outputs import Outputs
from stars.report.table_kinds import chosen_table
from stars.study import stored_results
from stars.study.axes import budget_text, budget_words

Row = dict[str, Any]

# For tables that may have no row.
COLUMNS = {"standing": ("part", "variant", "settings"), "comparisons": comparisons.COLUMNS}
COLUMNS |= {"verdicts": ("part", "problem", "verdict"), "verdict_counts": ("part", "rows")}


def table_rows(results: Results, names: list[str]) -> returned_findings.Tables:
    makers = {
        "scores": scores.score_rows,
        "scores_by_noise": scores.noise_rows,
        "comparisons": lambda study, runs: _comparison_rows(results),
        "problems": lambda study, runs: scores.problem_rows(runs),
        "values": simulators.value_rows,
        "verdicts": verdicts.verdict_rows,
        "verdict_counts": verdicts.count_rows,
        "standing": simulators.standing_rows,
    }
    return {name: makers[name](results.study, results.table) for name in names}


def write_returned_tables(results: Results) -> None:
    study = results.study
    outputs = Outputs(study)
    answers = list(map(stored_results.Answer.of_run, _runs_by_identity(results)))
    stored_results.save(outputs.returned, results.facts._replace(answers=answers))
    tables = table_rows(results, outputs.returned_tables)
    for name, rows in tables.items():
        write_table(outputs.table(name), rows, () if rows else COLUMNS[name])
        # Those tables have more columns than a page, and more than an author would paste.
        blocks = _score_blocks(results, rows) if name.startswith("scores") else []
        if blocks:
            markdown = Path(f"{outputs.table(name)}.md")
            notes = "".join(f"\n{as_markdown(block.note)}\n" for block in blocks)
            write_text(markdown, markdown.read_text(encoding="utf-8") + notes)
        if name == "comparisons":
            blocks = [chosen_table(results, {"kind": "comparison", "rows": "setting"})[1]]
        if blocks:
            text = "\\medskip\n".join(map(Block.as_latex, blocks))
            write_text(Path(f"{outputs.table(name)}.tex"), text)
    print(*returned_findings.leaders(results, tables), *returned_findings.tests(tables), sep="\n")
    for sentence in returned_findings.caveats(tables):
        print(f"Note: {sentence}")


def _runs_by_identity(results: Results) -> list[Row]:
    runs = results.table.assign(problem=results.table.identity).astype({"evaluations": "Int64"})
    return runs.astype(object).where(runs.notna(), None).to_dict("records")


def _comparison_rows(results: Results) -> list[Row]:
    """The first variant is what a study is about, so it meets each of the others."""
    rows = results.comparison_rows(results.everything(), results.study.variants[0].name)
    return [
        row if row["budget"] == comparisons.POOLED else row | {"budget": budget_text(row["budget"])}
        for row in rows
    ]


def _score_blocks(results: Results, rows: list[Row]) -> list[Block]:
    """For each part and noise: a row for each variant, and the measures at each budget."""
    tau = results.study.main_tolerance
    measures = {"% solved": (scores.solved_column(tau), "solved_stderr", 0)}
    if any(row["digits"] is not None for row in rows):
        measures["digits"] = ("digits", "digits_stderr", 2)
    if FEASIBLE in rows[0]:
        measures["% feasible"] = (FEASIBLE, "", 0)
    places: dict[tuple[str, str | None], dict[tuple[str, str], Row]] = {}
    for row in rows:
        if row["variant"] != scores.BEST_PEER:
            place = row["part"], row.get("noise")
            places.setdefault(place, {})[row["variant"], row["budget"]] = row
    blocks = []
    for (part, noise), cells in places.items():
        names = list(dict.fromkeys(name for name, _ in cells))
        budgets = list(dict.fromkeys(budget for _, budget in cells))
        at = [[cells.get((name, budget), {}) for name in names] for budget in budgets]
        columns = [
            score_cells([(row.get(key), row.get(error)) for row in own], decimals)
            for own in at
            for key, error, decimals in measures.values()
        ]
        title = "" if part == ALL else f"{part.capitalize()} problems. "
        note = (
            f"{title}The returned points, solved at τ = {tau:g}: means ± standard errors over "
            "the seeds. The best mean of each column is bold. "
            + scores.captions(results.table, part, noise)
        )
        body = [list(row) for row in zip(map(shown, names), *columns, strict=True)]
        groups = [("", 1), *((budget_words(budget), len(measures)) for budget in budgets)]
        blocks.append(Block(groups, ["variant", *list(measures) * len(budgets)], body, note))
    return blocks
