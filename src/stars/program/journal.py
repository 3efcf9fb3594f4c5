"""evaluations.csv: a row for each finished evaluation, on disk before the next begins."""

import csv
import io
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from stars._errors import StarsError
from stars.program.spec import read_bytes
from stars.program.text import encoding_of


class Row(NamedTuple):
    # From 1.
    evaluation: int
    x: tuple[float, ...]
    seed: int | None
    value: float
    seconds: float
    failure: str = ""
    # Where a failure's files are kept, from the results folder.
    folder: str = ""


def columns(names: Sequence[str]) -> list[str]:
    """Our own columns give way to the user's names, which a spreadsheet must not compute."""
    first, _, *rest = (own + "_" * (own in names) for own in Row._fields)
    return [first, *("'" * (name[0] in "=+-@") + name for name in names), *rest]


class Journal:
    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.path, self.header = path, columns(names)
        self.rows: list[Row] = []
        content = read_bytes(path) if path.exists() else b""
        # A kill can leave a part of the last line.
        self._whole = content.rfind(b"\n") + 1
        for line, cells in _table(content[: self._whole], path):
            try:
                if line > 1:
                    self.rows.append(_parsed(cells, len(names)))
                elif cells != self.header:
                    raise ValueError
            except ValueError:
                raise StarsError(
                    f"{path}, line {line}, is not as stars wrote it. Restore the file, or delete "
                    "it to start afresh."
                ) from None

    def append(self, row: Row) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if not self._whole:
            writer.writerow(self.header)
        writer.writerow([row.evaluation, *row.x, *row[2:]])
        try:
            with self.path.open("ab") as stream:
                stream.truncate(self._whole)
                written = stream.write(text.getvalue().encode(errors="replace"))
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise StarsError(
                f"cannot write {self.path}: {error.strerror or error}. Mend that and run again."
            ) from error
        self._whole += written
        self.rows.append(row)


def read_known(path: Path, names: Sequence[str]) -> tuple[list[list[float]], list[float]]:
    """Points and values from a table with a column for each variable, and one called value."""
    wanted = [*names, columns(names)[len(names) + 2]]
    table = _table(read_bytes(path), path)
    header = [cell.strip().removeprefix("'") for cell in next(table, (0, []))[1]]
    spelt = {name.casefold(): name for name in wanted if name not in header}
    header = [cell if cell in wanted else spelt.get(cell.casefold(), cell) for cell in header]
    for name in wanted:
        if header.count(name) != 1:
            raise StarsError(
                f"{path} needs one column {name!r} in its first line, which is {header}."
            )
    rows = []
    for line, cells in table:
        if len(cells) != len(header):
            raise StarsError(
                f"{path}, line {line}: expected {len(header)} cells, not {len(cells)}."
            )
        *point, value = (cells[header.index(name)].strip().replace("−", "-") for name in wanted)
        try:
            rows.append([*map(float, point), float(value or math.nan)])
        except ValueError as error:
            raise StarsError(f"{path}, line {line}: {error}. Write numbers like 1500.5.") from None
    if not any(math.isfinite(row[-1]) for row in rows):
        raise StarsError(f"{path} holds no evaluation with a value.")
    return [row[:-1] for row in rows], [row[-1] for row in rows]


def _table(content: bytes, path: Path) -> Iterator[tuple[int, list[str]]]:
    text = content.decode(encoding_of(content), "replace").lstrip("\ufeff")
    first = text.lstrip().partition("\n")[0]
    delimiter = max(",;\t", key=first.count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    try:
        yield from ((reader.line_num, cells) for cells in reader if "".join(cells).strip())
    except csv.Error as error:
        raise StarsError(f"{path}, line {reader.line_num}: {error}.") from None


def _parsed(cells: list[str], n: int) -> Row:
    seed, value, seconds, failure, folder = cells[n + 1 :]
    x = tuple(map(float, cells[1 : n + 1]))
    return Row(
        int(cells[0]), x, int(seed) if seed else None, float(value), float(seconds), failure, folder
    )
