"""`known`: a table of earlier evaluations, as a spreadsheet, R or NumPy saves it."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

from stars._errors import StarsError
from stars.program.journal import columns, csv_rows
from stars.program.spec import ProgramGoal, Spec, read_bytes
from stars.program.text import decoded

NO_VALUE = re.compile(r"|na|n/a|null|none|missing|-|#[a-z/0!?]+", re.IGNORECASE)
THOUSANDS = re.compile(r"[-+]?[1-9]\d?\d?,\d\d\d|.*,.*,.*")
# Marks for thousands that can be nothing else: spaces, or those before another decimal mark.
GROUPED = re.compile(
    r"[-+]?[1-9]\d?\d?(?=(?P<mark>['\s]|,(?=.*\.)|\.(?=.*,)))((?P=mark)\d\d\d)+([.,]\d*)?"
)
ACCOUNTANTS_MINUS = re.compile(r"\((\d[^()]*)\)|(\d.*)-")
# How many lines of title or comment may stand above the header.
MOST_TITLE_LINES = 50


def read_known(path: Path, spec: Spec) -> tuple[list[list[float]], list[Any]]:
    """Points and samples, from a table with a column for each variable.

    It also has a column called value, or one for each output that the run needs.
    """
    names, goal = list(spec.variables), ProgramGoal(spec)
    wanted = spec.needed_outputs or [columns(names)[len(names) + 2]]
    points, samples = [], []
    for line, row in _numbers_by_line(path, [*names, *wanted], len(names)).items():
        for name in names:
            if not (variable := spec.variables[name]).takes(row[name]):
                kind = f"a multiple of {variable.step:g}" if variable.step else "an integer"
                raise StarsError(f"{path}, line {line}: {name} is {row[name]!r}, and not {kind}.")
        points.append([row[name] for name in names])
        outputs = [row.get(name, math.nan) for name in spec.outputs]
        if not all(math.isfinite(row[name]) for name in wanted):
            samples.append(math.nan)
        else:
            samples.append(goal.sample(goal.value(outputs), outputs) if outputs else row[wanted[0]])
    if all(isinstance(sample, float) and math.isnan(sample) for sample in samples):
        lacking = f"all of {', '.join(wanted)}" if spec.outputs else "a value"
        raise StarsError(f"{path} holds no evaluation with {lacking}.")
    return points, samples


def _numbers_by_line(path: Path, wanted: list[str], n: int) -> dict[int, dict[str, float]]:
    """The first `n` columns must be finite."""
    table = _cells_by_line(path, wanted)
    has_commas = _has_decimal_commas([cell for cells in table.values() for cell in cells])
    rows: dict[int, dict[str, float]] = {line: {} for line in table}
    for line, cells in table.items():
        for column, (name, cell) in enumerate(zip(wanted, cells, strict=True)):
            number = _number(cell.replace(",", ".") if has_commas else cell)
            if number is None or (column < n and not math.isfinite(number)):
                raise StarsError(
                    f"{path}, line {line}: {name} is {cell!r}. Write a number like 1500.5."
                )
            rows[line][name] = number
    return rows


def _cells_by_line(path: Path, wanted: list[str]) -> dict[int, list[str]]:
    lines = re.split(r"\r\n?|\n", decoded(read_bytes(path)))
    above, delimiter, header = _find_header(lines, wanted, path)
    position = {name: column for column, name in enumerate(header)}
    table = {}
    for line, cells in _rows([""] * (above + 1) + lines[above + 1 :], delimiter, path):
        if cells[0].startswith(("#", "```")) and not NO_VALUE.fullmatch(cells[0]):
            continue
        if delimiter == " " and len(cells) == len(header) + 1:
            del cells[0]  # R names its rows, and gives that column no heading
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise StarsError(
                f"{path}, line {line}: expected {len(header)} cells, not {len(cells)}."
            )
        cells = [_plain(cells[position[name]]) for name in wanted]
        are_units = line == above + 2 and not any(re.match(r"\W*\d", cell) for cell in cells)
        if not are_units:
            table[line] = cells
    return table


def _plain(cell: str) -> str:
    """Without what a spreadsheet's number format adds."""
    cell = cell.replace("−", "-")
    if negative := ACCOUNTANTS_MINUS.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    grouped = GROUPED.fullmatch(cell)
    return cell.replace(grouped["mark"], "") if grouped else cell


def _has_decimal_commas(cells: list[str]) -> bool:
    """Whether no number has a point, and one has a comma that cannot mark thousands."""
    return not any("." in cell for cell in cells) and any(
        "," in cell and not THOUSANDS.fullmatch(cell) for cell in cells
    )


def _number(cell: str) -> float | None:
    if NO_VALUE.fullmatch(cell):
        return math.nan
    try:
        return float(re.sub("[dD]", "e", cell))
    except ValueError:
        return None


def _find_header(lines: list[str], wanted: list[str], path: Path) -> tuple[int, str, list[str]]:
    """The line and the delimiter that give the most of the wanted names."""
    readings = (
        (index, delimiter, _named(cells, wanted))
        for index, line in enumerate(lines[:MOST_TITLE_LINES])
        for delimiter in ",;\t| "
        if delimiter == "," or delimiter in line
        for text in _without_comment_sign(line, delimiter)
        for _, cells in _rows([text], delimiter, path)
    )
    names, most = set(wanted), -1
    best: tuple[int, str, list[str]] = (0, ",", [])
    for reading in readings:
        if (found := len(names.intersection(reading[2]))) > most:
            best, most = reading, found
        if most == len(names):
            break
    counts = Counter(best[2])
    for name in wanted:
        if counts[name] != 1:
            raise StarsError(f"{path} needs one column {name!r} in its header, which is {best[2]}.")
    return best


def _without_comment_sign(line: str, delimiter: str) -> list[str]:
    """NumPy writes its header as a comment, but # may also head a column or begin a name."""
    bare = line.lstrip("#% ")
    return [bare] if delimiter == " " or bare == line else [line, bare]


def _named(cells: list[str], wanted: list[str]) -> list[str]:
    header = [cell.removeprefix("'") for cell in cells]
    while header and not header[-1]:
        header.pop()
    exact, present = set(wanted), set(header)
    spelt = {name.casefold(): name for name in wanted if name not in present}
    return [cell if cell in exact else spelt.get(cell.casefold(), cell) for cell in header]


def _rows(lines: list[str], delimiter: str, path: Path) -> list[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    rows = csv_rows("\n".join(lines), path, delimiter)
    return [(line, [cell.strip() for cell in cells]) for line, cells in rows]
