"""The tables that a study file asks for, ready to paste."""

from typing import Any

import pandas as pd

from stars.analysis import comparisons
from stars.analysis.results import Results
from stars.analysis.run_table import axis_column
from stars.analysis.selection import (
    Selection,
    each_like_with_like,
    like_with_like,
    mean_of,
    seed_stderr,
)
from stars.report import latex
from stars.report.formats import Block, score_cells, shown
from stars.report.specs import TableEntry, axis_of
from stars.report.variants import listed
from stars.study.axes import budget_text
from stars.study.settings import AXES, words

Row = dict[str, Any]

MEAN = "mean"
DECIMALS = {"digits": 2, "solved": 0, "value": None}


def chosen_table(results: Results, keys: dict[str, Any]) -> tuple[list[Row], Block]:
    """Every number, and the table to look at."""
    entry = TableEntry.of(results.study, keys)
    return (_comparison if entry.kind == "comparison" else _scores)(results, entry)


def _label(entry: TableEntry, name: Any) -> str:
    return latex.label(entry.labels[name]) if name in entry.labels else shown(name)


def _selected(results: Results, entry: TableEntry) -> Selection:
    """The table's runs, each with its `row`, `column` and `score`."""
    study = results.study
    runs = results.select(entry, entry.settings(study), results.table)
    runs = pd.concat([runs[runs.variant == name] for name in entry.variants])
    scores = {"digits": runs.digits, "solved": 100.0 * (runs.left <= entry.tolerance)}
    runs = runs.assign(score=scores.get(entry.value, runs["sign"] * runs.value + 0.0))
    axes = {"row": axis_of(study, str(entry.rows)), "column": axis_of(study, str(entry.columns))}
    for key, axis in axes.items():
        values = axis_column(study, runs, axis)
        runs[key] = values.map(budget_text) if axis == ("study", "budget") else values
    placed = runs.dropna(subset=list(axes))
    # Variants that stand side by side must match within each line, and else in the whole table.
    across_variants = [key for key, axis in axes.items() if not axis.tells_variants_apart]
    if len(across_variants) == 1:
        return each_like_with_like(placed, *across_variants)
    return like_with_like(placed)


def _scores(results: Results, entry: TableEntry) -> tuple[list[Row], Block]:
    down, across, selection = str(entry.rows), str(entry.columns), _selected(results, entry)
    runs = selection.runs
    columns = list(dict.fromkeys(runs.column))
    lines = [(name, runs[runs.row == name]) for name in dict.fromkeys(runs.row)]
    if down == "problem" and entry.value != "value" and len(lines) > 1:
        # Only over the problems that every column has, or the means would not compare.
        whole = runs.dropna(subset="score").groupby("row").column.nunique() == len(columns)
        shared = runs[runs.row.isin(whole.index[whole])]
        lines.append((MEAN, like_with_like(shared).runs))
    cells = [[own[own.column == column] for column in columns] for _, own in lines]
    found = [[(mean_of(at, "score"), seed_stderr(at, "score")) for at in line] for line in cells]
    rows = [
        {
            down: name,
            across: column,
            entry.value: mean,
            "stderr": error,
            "runs": int(at.score.count()),
        }
        for (name, _), line, own in zip(lines, cells, found, strict=True)
        for column, at, (mean, error) in zip(columns, line, own, strict=True)
    ]

    def sign(own: pd.DataFrame) -> float:
        return -1 if entry.value == "value" and not own.maximize.any() else 1

    decimals = DECIMALS[entry.value] if entry.decimals is None else entry.decimals
    in_columns = down == "variant" or across == "problem"
    if in_columns:
        by_column = zip(columns, zip(*found, strict=True), strict=True)
        texts = [score_cells(own, decimals, sign(runs[runs.column == c])) for c, own in by_column]
        texts = list(map(list, zip(*texts, strict=True)))
    else:
        texts = [
            score_cells(own, decimals, sign(at)) for (_, at), own in zip(lines, found, strict=True)
        ]
    what = {
        "digits": "Digits gained by the returned point",
        "solved": f"Percent of returned points that solve at τ = {entry.tolerance:g}",
        "value": "True f at the returned point",
    }[entry.value]
    chosen = results.select(entry, entry.settings(results.study), results.table)
    unplaced = set(chosen.variant) - {*runs.variant, *selection.left_out.variant}
    notes = [
        f"{what}: the mean ± its standard error over the seeds.",
        f"The best mean of each {'column' if in_columns else 'row'} is bold.",
        selection.caption,
        selection.digits_caption if entry.value == "digits" else "",
    ]
    if entry.value == "value" and runs.violation.count():
        notes.append("With constraints, f is the relative excess of the cost plus the violation.")
    if unplaced:
        names = listed([name for name in entry.variants if name in unplaced])
        notes.append(f"Not shown, since they have no value on these axes: {names}.")
    if lines and lines[-1][0] is MEAN and (count := lines[-1][1].row.nunique()) < len(lines) - 1:
        notes.append(f"The last row covers the {count} that every column has.")
    note = " ".join(filter(None, notes))
    header = [_label(entry, name) for name in [down, *columns]]
    body = [[_label(entry, name), *line] for (name, _), line in zip(lines, texts, strict=True)]
    named = (
        []
        if across in ("variant", "problem") or not columns
        else [("", 1), (_label(entry, across), len(columns))]
    )
    return rows, Block(named, header, body, note)


def _comparison(results: Results, entry: TableEntry) -> tuple[list[Row], Block]:
    rows = results.comparison_rows(entry, str(entry.against))
    settings = {tuple(one.columns.values()): one for one in entry.settings(results.study)}
    by_setting, decimals = entry.rows == "setting", 2 if entry.decimals is None else entry.decimals
    body = []
    for row in rows:
        setting = settings.get(tuple(row[axis] for axis in AXES))
        if setting and not by_setting:
            continue
        where = words(setting, results.further_axes) if setting else "all settings"
        lead, low, high = (f"{row[key]:+.{decimals}f}" for key in ("lead", "low", "high"))
        interval = latex.Typeset(f"[{low}, {high}]", f"$[{low}, {high}]$")
        cells = [
            latex.number(lead, bold=row["verdict"] != comparisons.UNDECIDED),
            interval if row["problems"] > 1 else "–",
            comparisons.p_text(row["p_value"]),
            "/".join(str(row[key]) for key in ("wins", "ties", "losses")),
        ]
        body.append([_label(entry, row["against"]), *[where] * by_setting, *cells])
    first, measure = (
        _label(entry, entry.against),
        rows[0]["measure"] if rows else comparisons.DIGITS,
    )
    note = (
        f"The lead of {first} over each variant, in {measure}, by a paired t-test over the "
        "functions: the sizes of one count once, and each pair of variants has the instances that "
        "both ran. p has Holm's correction, and the interval none. "
        f"Bold: p < {comparisons.LEVEL:g}, and no tie. "
        f"W/T/L counts the functions won, tied (within {comparisons.TIES[measure]:g}) and lost."
    )
    header = ["variant", *["setting"] * by_setting, "lead", "95% interval", "p", "W/T/L"]
    return rows, Block([], header, body, note, 1 + by_setting)
