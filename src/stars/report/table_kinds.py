"""The tables that a study file asks for, ready to paste."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from stars._errors import StarsError
from stars._validation import Integer, one_of, within
from stars.analysis import comparisons
from stars.analysis.choice import SAMPLED, spelt_name
from stars.analysis.results import Results
from stars.analysis.run_table import axis_column
from stars.analysis.selection import (
    Selection,
    each_like_with_like,
    like_with_like,
    penalised_start_note,
    seed_stderr,
    weighted_mean,
)
from stars.report import latex
from stars.report.formats import Block, Pivot, cell_text, p_text, score_cells
from stars.report.specs import SCORES, ScoreSpec
from stars.study.axes import abridged, budget_text
from stars.study.settings import AXES, axes_by_name, axis_of, words
from stars.study.specs import TRUE_MINIMUM
from stars.study.study import Study

Row = dict[str, Any]

MEAN = "mean"
DECIMALS = {"digits": 2, "solved": 0, "gap_closed": 1, "solver_seconds": None, "value": None}


class TableSpec(ScoreSpec):
    kind: Annotated[str, one_of("scores", "comparison")] = "scores"
    """`scores` shows a measure. `comparison` shows the paired test of one variant against each
    of the others."""
    rows: str | None = None
    """What the rows are: `problem` (the default), `variant`, an axis such as `sigma`, or a swept
    option. A cell averages over everything else. A comparison takes `variant`, or `setting` to
    show each setting as well."""
    columns: str | None = None
    """What the columns are, with the same choices. The default is `variant`, or `transform` if
    the rows are variants."""
    value: Annotated[str, one_of(*SCORES, "value")] = "digits"
    """The measure in the cells."""
    against: str | None = None
    """For a comparison: the variant that is tested against the others. The default is the first."""
    decimals: Annotated[Integer, Field(ge=0, le=12)] | None = None
    """The number of decimals. The default depends on the measure."""

    def _spelt(self, study: Study) -> dict[str, Any]:
        spelt = super()._spelt(study)
        if self.kind == "comparison":
            against = spelt_name(
                "against", self.against or spelt["variants"][0], study.variant_names
            )
            rows = self.rows and spelt_name("rows", self.rows, ["variant", "setting"])
            return spelt | {"against": against, "rows": rows or "variant"}
        axes = axes_by_name(study)
        rows = spelt_name("rows", self.rows or "problem", axes)
        columns = self.columns or ("transform" if rows == "variant" else "variant")
        chosen = {"rows": rows, "columns": spelt_name("columns", columns, axes)}
        for key, name in chosen.items():
            within(key, axis_of, study, name)
        return spelt | chosen

    def _check(self, study: Study) -> None:
        if len(self.tau) > 1:
            raise StarsError("tau: a table takes one value. Add a table for each other one.")
        if self.progress != SAMPLED:
            raise StarsError("progress: a table shows the returned points. Leave it out.")
        if self.kind == "comparison":
            if self.columns or self.value != "digits":
                raise StarsError("a comparison takes neither columns nor value.")
            if not set(self.variants) - {self.against}:
                raise StarsError(f"variants: a comparison needs one besides {self.against}.")
        elif self.against:
            raise StarsError("against: goes with kind: comparison only.")
        elif self.rows == self.columns:
            raise StarsError(f"rows and columns are both {self.rows}.")
        elif self.value == "value" and "problem" not in (self.rows, self.columns):
            raise StarsError(
                "value: the values of different problems have no mean. Use rows: problem."
            )

    @property
    def shows_digits(self) -> bool:
        """A comparison chooses its measure itself."""
        return self.kind != "comparison" and super().shows_digits


def chosen_table(results: Results, keys: dict[str, Any]) -> tuple[list[Row], Block]:
    """Every number, and the table to look at."""
    entry = TableSpec.of(results.study, keys)
    return (_comparison if entry.kind == "comparison" else _scores)(results, entry)


def _label(entry: TableSpec, name: Any) -> str:
    return latex.label(entry.labels[name]) if name in entry.labels else cell_text(name)


def _selected(results: Results, entry: TableSpec) -> Selection:
    """The table's runs, each with its `row`, `column` and `score`."""
    study = results.study
    runs = results.select(entry, entry.settings(study), results.table)
    runs = pd.concat([runs[runs.variant == name] for name in entry.variants])
    runs = runs.assign(score=entry.scores(runs))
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


def _scores(results: Results, entry: TableSpec) -> tuple[list[Row], Block]:
    down, across, selection = str(entry.rows), str(entry.columns), _selected(results, entry)
    runs = selection.runs
    columns = list(dict.fromkeys(runs.column))
    lines = [(name, runs[runs.row == name]) for name in dict.fromkeys(runs.row)]
    if down == "problem" and entry.value != "value" and len(lines) > 1:
        # Only over the problems that every column has, or the means would not compare.
        whole = runs.dropna(subset="score").groupby("row").column.nunique() == len(columns)
        shared = runs[runs.row.isin(whole.index[whole])]
        lines.append((MEAN, like_with_like(shared).runs))
    rows = [
        {down: name, across: column, entry.value: weighted_mean(at, "score")}
        | {"stderr": seed_stderr(at, "score"), "runs": int(at.score.count())}
        for name, own in lines
        for column in columns
        for at in [own[own.column == column]]
    ]
    # By position, since a problem may itself be called "mean".
    placed = (row | {"#": i // len(columns)} for i, row in enumerate(rows))
    grid = Pivot(placed, "#", across)

    def sign(own: pd.DataFrame) -> float:
        is_minimised = entry.value == "value" and not own.maximize.any()
        return -1 if is_minimised or entry.value == "solver_seconds" else 1

    decimals = DECIMALS[entry.value] if entry.decimals is None else entry.decimals
    in_columns = down == "variant" or across == "problem"

    def texts(cells: Sequence[Mapping[str, Any]], own: pd.DataFrame) -> list[str]:
        return score_cells(
            [(one[entry.value], one["stderr"]) for one in cells], decimals, sign(own)
        )

    shown: Iterable[Sequence[str]]
    if in_columns:
        shown = [texts(grid.column(column), runs[runs.column == column]) for column in columns]
    else:
        shown = zip(*(texts(grid.line(i), lines[i][1]) for i in grid.lines), strict=True)
    what = {
        "digits": "Digits gained by the returned point",
        "solved": f"Percent of returned points that solve at τ = {entry.tolerance:g}",
        "gap_closed": "Percent of the gap from f(x₀) to f* that the returned point closes",
        "solver_seconds": "The solver's own CPU-seconds for a run, without those of the objective",
        "value": "True f at the returned point",
    }[entry.value]
    chosen = results.select(entry, entry.settings(results.study), results.table)
    unplaced = set(chosen.variant) - {*runs.variant, *selection.left_out.variant}
    notes = [
        f"{what}: the mean ± its standard error over the seeds.",
        f"The best mean of each {'column' if in_columns else 'row'} is bold.",
        selection.caption,
        selection.digits_caption if entry.value == "digits" else "",
        entry.value_note(runs),
    ]
    if entry.value == "value" and runs.violation.count():
        notes.append("With constraints, f is the relative excess of the cost plus the violation.")
        if (runs.violation.notna() & (runs.source != TRUE_MINIMUM)).any():
            notes.append("Without a known minimum, it is the cost plus 1e5 times the violation.")
            notes.append("The cost of a maximised objective is its negative.")
    if unplaced:
        names = abridged([name for name in entry.variants if name in unplaced])
        notes.append(f"Not shown, since they have no value on these axes: {names}.")
    if lines and lines[-1][0] is MEAN and (count := lines[-1][1].row.nunique()) < len(lines) - 1:
        notes.append(f"The last row covers the {count} that every column has.")
    note = " ".join(filter(None, notes))
    header = [_label(entry, name) for name in [down, *columns]]
    body = grid.body(shown, lambda i: _label(entry, lines[i][0]))
    named = (
        []
        if across in ("variant", "problem") or not columns
        else [("", 1), (_label(entry, across), len(columns))]
    )
    return rows, Block(named, header, body, note)


def _comparison(results: Results, entry: TableSpec) -> tuple[list[Row], Block]:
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
            p_text(row["p_value"]),
            "/".join(str(row[key]) for key in ("wins", "ties", "losses")),
        ]
        body.append([_label(entry, row["against"]), *([where] if by_setting else []), *cells])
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
    chosen = results.select(entry, entry.settings(results.study), results.table)
    note = f"{note} {penalised_start_note(chosen)}".strip()
    header = ["variant", *(["setting"] if by_setting else []), "lead", "95% interval", "p", "W/T/L"]
    return rows, Block([], header, body, note, 1 + by_setting)
