"""Writing a study's tables. Each function `NAME_table` builds one that `outputs.py` lists."""

import functools
from collections import Counter
from collections.abc import Iterator
from typing import Any

from stars._files import write_npz
from stars.analysis import comparisons, profiles, scores, theory
from stars.analysis.claims import claim_rows
from stars.analysis.problem_table import problem_facts
from stars.analysis.results import PROFILE_COLUMNS, Results
from stars.analysis.run_table import ALL, FEASIBLE
from stars.analysis.simulators import count_rows, standing_rows, value_rows, verdict_rows
from stars.analysis.summaries import (
    BY_ANSWER,
    FAILURE_KIND,
    failure_counts,
    result_rows,
    scaling_rows,
    solved_by_variant,
    variant_rows,
)
from stars.report import latex
from stars.report.findings import (
    Tables,
    console_lines,
)
from stars.report.formats import (
    Block,
    OutputTable,
    Pivot,
    as_markdown,
    for_reading,
    markdown,
    score_cells,
    write_csv,
    write_table,
)
from stars.report.outputs import StudyFiles, reference_profiles
from stars.report.reference import REFERENCE_COLUMNS, reference_rows
from stars.report.table_kinds import chosen_table
from stars.runs.facts import computed_runs, gather
from stars.study.axes import budget_text, budget_words, digest
from stars.study.digests import check_unchanged
from stars.study.settings import Setting, main_settings, pages, settings, words
from stars.study.stored_results import STORED_FILE, StoredRun, save_stored
from stars.study.study import Study

INSTANCE_COLUMNS = ("problem", "n", "noise", "distribution", "sigma", "seed")
OUTCOME_COLUMNS = ("evaluations", "f0", "f_best", "f_final", "failure")
RUN_COLUMNS = (*INSTANCE_COLUMNS, "variant", *OUTCOME_COLUMNS, "file", "cut_off")
# The paper's study has one value of each.
FURTHER_COLUMNS = ("budget", "transform", "final_stderr", "stored")
FAILURE_COLUMNS = ("variant", *INSTANCE_COLUMNS, "evaluations", "failure")

# As many as fit across a page.
SETTINGS_ACROSS = 2

Row = dict[str, Any]


def write_collected(study: Study) -> None:
    outputs, computed = StudyFiles(study), list(computed_runs(study.groups))
    results = Results(study, gather(study, computed), computed)
    columns = [*RUN_COLUMNS, *FURTHER_COLUMNS * study.scores_returned]
    write_csv(outputs.runs, columns, run_rows(results, columns))
    everything = settings(study)
    choices = [results.everything(tau) for tau in study.tolerances]
    rows = (
        row
        for setting in everything
        for choice in choices
        for row in results.profile_rows(choice, setting, "budget")
    )
    write_csv(outputs.profiles, [*PROFILE_COLUMNS, *results.further_columns(everything[0])], rows)
    # The summary has all that `load_study` needs and that the run files do not hold.
    summary = {
        "study": study.description,
        "facts": results.facts._asdict(),
        "violations": [run["violation"] for run in computed],
        # A run that is computed again has at least another time.
        "runs_digest": digest([(run["f_final"], run["solver_seconds"]) for run in computed]),
        "machines": Counter(run["machine"] or "not recorded" for run in computed),
        "versions": sorted({pair for run in computed for pair in run["versions"].items()}),
    }
    write_npz(outputs.summary, summary, {})


def run_rows(results: Results, columns: list[str]) -> Iterator[dict[str, Any]]:
    """In each problem's own sign. What a stored result lacks stays empty."""
    runs = results.runs.astype({"evaluations": "Int64"})
    table = runs.assign(budget=runs.budget.map(budget_text))[columns].astype(object)
    yield from table.where(table.notna(), None).to_dict("records")


def write_run_tables(results: Results) -> None:
    """Write all tables that come from the runs, and print the main findings."""
    if results.study.scores_returned:
        _write_stored_results(results)
    for line in console_lines(results, write_tables(results, "tables")):
        print(line)


def write_tables(source: Results | Study, rule: str) -> Tables:
    """Write the tables of one rule, and give their rows. Only the rule `tables` needs the runs."""
    study = source if isinstance(source, Study) else source.study
    written = {}
    for output in StudyFiles(study).of_rule(rule):
        if output.is_table:
            table = output.build(source)
            write_table(study.folder / output.stem, table)
            written[output.name] = table.rows
    return written


def _write_stored_results(results: Results) -> None:
    """Every run's result, so that a later study can take its peers from this one."""
    runs = results.table.assign(problem=results.table.identity).astype({"evaluations": "Int64"})
    rows = runs.astype(object).where(runs.notna(), None).to_dict("records")
    stored = results.facts._replace(answers=list(map(StoredRun.of_run, rows)))
    save_stored(results.study.folder / STORED_FILE, stored)


def variants_table(results: Results) -> OutputTable:
    return OutputTable(variant_rows(results.study))


def results_table(results: Results) -> OutputTable:
    """LaTeX gets the main settings and τ, and Markdown all, with those first."""
    study = results.study
    main = (study.main_tolerance, main_settings(settings(study)))
    others = [(tau, page) for tau in study.tolerances for page in pages(study).values()]
    blocks = [
        result_blocks(results, *one) for one in [main, *(one for one in others if one != main)]
    ]
    return OutputTable(
        result_rows(results),
        ["variant"],
        lambda: "\n".join(block.as_markdown() for own in blocks for block in own),
        lambda: "\n".join(block.as_latex() for block in blocks[0]),
    )


def failures_table(results: Results) -> OutputTable:
    """The CSV lists each failed run, and the other formats count them."""
    further = ["budget", "transform"] if results.study.scores_returned else []
    columns, counts = [*FAILURE_COLUMNS, *further], failure_counts(results)
    failed = [row for row in run_rows(results, columns) if row["failure"]] if counts else []
    counted = for_reading(counts, (*FAILURE_KIND, "runs"))
    return OutputTable(failed, columns, lambda: markdown(*counted), lambda: latex.table(*counted))


def problems_table(results: Results) -> OutputTable:
    return OutputTable(scores.problem_rows(results.table))


def claims_table(results: Results) -> OutputTable:
    return OutputTable(claim_rows(results))


def comparisons_table(results: Results) -> OutputTable:
    """The first variant is what a study is about, so it meets each of the others."""
    rows = [
        row if row["budget"] == comparisons.POOLED else row | {"budget": budget_text(row["budget"])}
        for row in results.comparison_rows(results.everything(), results.study.variants[0].name)
    ]
    # All the columns would not fit on a page.
    keys = {"kind": "comparison", "rows": "setting"}
    return OutputTable(
        rows, comparisons.COLUMNS, latex=lambda: chosen_table(results, keys)[1].as_latex()
    )


def verdict_counts_table(results: Results) -> OutputTable:
    return OutputTable(count_rows(results.study, results.table), ("part", "rows"))


def verdicts_table(results: Results) -> OutputTable:
    return OutputTable(verdict_rows(results.study, results.table), ("part", "problem", "verdict"))


def standing_table(results: Results) -> OutputTable:
    return OutputTable(standing_rows(results.study, results.table), ("part", "variant", "settings"))


def values_table(results: Results) -> OutputTable:
    return OutputTable(value_rows(results.study, results.table))


def scores_table(results: Results) -> OutputTable:
    return _with_score_blocks(results, scores.score_rows(results.study, results.table))


def scores_by_noise_table(results: Results) -> OutputTable:
    return _with_score_blocks(results, scores.noise_rows(results.study, results.table))


def scaling_table(results: Results) -> OutputTable:
    return OutputTable(scaling_rows(results))


def alignment_table(study: Study) -> OutputTable:
    return OutputTable(theory.alignment())


def complexity_table(study: Study) -> OutputTable:
    return OutputTable(theory.complexity())


def table1_table(study: Study) -> OutputTable:
    rows = problem_facts(study)
    for problem in study.problems:
        check_unchanged(problem.sources)
    return OutputTable(rows)


def reference_table(results: Results) -> OutputTable:
    study = results.study
    rows = reference_rows(study, StudyFiles(study).profiles, reference_profiles(study))
    return OutputTable(rows, REFERENCE_COLUMNS)


def requested_table(results: Results, keys: dict[str, Any]) -> OutputTable:
    """An entry of the config's `tables`."""
    rows, block = chosen_table(results, keys)
    if not any(row.get("runs", 1) for row in rows):
        print(f"Warning: the table {keys['name']} is empty. {block.note}")
    return OutputTable(rows, comparisons.COLUMNS, block.as_markdown, block.as_latex)


def result_blocks(results: Results, tau: float, page: list[Setting]) -> list[Block]:
    """For settings of one σ and budget."""
    study, blocks, first = results.study, [], page[0]
    where = "" if first.of_simulators else f"σ = {first.sigma:g} and "
    of_runs = (
        f" with the budget {budget_text(first.budget)}" if "budget" in results.further_axes else ""
    )
    note = (
        f"Percent of instances solved at {where}τ = {tau:g}{of_runs}: by any point sampled "
        "within so many times n + 1 evaluations, and by the returned point."
    )
    if study.scores_returned and study.f_star == "reached":
        note += " Here f* is the best value reached on each instance, unlike in the scores."
    for start in range(0, len(page), SETTINGS_ACROSS):
        shown = page[start : start + SETTINGS_ACROSS]
        rows = [
            {"variant": name, "setting": setting} | solved
            for setting in shown
            for name, solved in solved_by_variant(results, tau, setting).items()
        ]
        grid = Pivot(rows, "variant", "setting", study.variant_names)
        groups, header, columns = [("", 1)], ["variant"], []
        for setting in shown:
            budgets = [f"{budget:g}" for budget in profiles.table_budgets(results.longest(setting))]
            groups.append(
                (words(setting, results.further_axes, ["sigma", "budget"]), len(budgets) + 1)
            )
            header += [*budgets, "returned"]
            columns += [
                [f"{100 * row[key]:.1f}" if row else "–" for row in grid.column(setting)]
                for key in [*(f"solved_at_{budget}" for budget in budgets), BY_ANSWER]
            ]
        failed = [sum(row.get("failed_runs", 0) for row in grid.line(name)) for name in grid.lines]
        if any(failed):
            groups, header = [*groups, ("", 1)], [*header, "failed runs"]
            columns.append(list(map(str, failed)))
        counted = (results.for_profile(results.everything(tau), one).caption for one in shown)
        blocks.append(Block(groups, header, grid.body(columns), " ".join([note, *counted])))
    return blocks


def _with_score_blocks(results: Results, rows: list[Row]) -> OutputTable:
    """These rows have more columns than a page, so LaTeX gets those that an author would paste."""
    blocks = functools.cache(lambda: _score_blocks(results, rows))

    def with_notes() -> str:
        notes = "".join(f"\n{as_markdown(block.note)}\n" for block in blocks())
        return markdown(*for_reading(rows, list(rows[0]))) + notes

    return OutputTable(
        rows, (), with_notes, lambda: "\\medskip\n".join(map(Block.as_latex, blocks()))
    )


def _score_blocks(results: Results, rows: list[Row]) -> list[Block]:
    """For each part and noise: a row for each variant, and the measures at each budget."""
    tau = results.study.main_tolerance
    measures = {"% solved": (scores.solved_column(tau), "solved_stderr", 0)}
    if any(row["digits"] is not None for row in rows):
        measures["digits"] = ("digits", "digits_stderr", 2)
    if FEASIBLE in rows[0]:
        measures["% feasible"] = (FEASIBLE, "", 0)
    places: dict[tuple[str, str | None], list[Row]] = {}
    for row in rows:
        if row["variant"] != scores.BEST_PEER:
            places.setdefault((row["part"], row.get("noise")), []).append(row)
    blocks = []
    for (part, noise), own in places.items():
        grid = Pivot(own, "variant", "budget")
        budgets = grid.columns
        body = grid.body(
            score_cells([(row.get(key), row.get(error)) for row in grid.column(budget)], decimals)
            for budget in budgets
            for key, error, decimals in measures.values()
        )
        title = "" if part == ALL else f"{part.capitalize()} problems. "
        note = (
            f"{title}The returned points, solved at τ = {tau:g}: means ± standard errors over "
            "the seeds. The best mean of each column is bold. "
            + scores.captions(results.table, part, noise)
        )
        groups = [("", 1), *((budget_words(budget), len(measures)) for budget in budgets)]
        blocks.append(Block(groups, ["variant", *list(measures) * len(budgets)], body, note))
    return blocks
