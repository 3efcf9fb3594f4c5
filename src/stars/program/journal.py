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
from stars.program.text import decoded

OWN_COLUMNS = ("evaluation", "seed", "value", "seconds", "failure", "folder")
NEVER_CHANGES = (
    "the value never changed with the variables, so they seem not to reach the program, or the "
    "wrong number is read. `stars run --check` shows both."
)


class Row(NamedTuple):
    # Evaluations are numbered from 1.
    evaluation: int
    x: tuple[float, ...]
    seed: int | None
    value: float
    seconds: float
    failure: str = ""
    # Where its files are kept, from the results folder.
    folder: str = ""
    # In the order of the file's `outputs`. A bad sample's are NaN.
    outputs: tuple[float, ...] = ()


def columns(names: Sequence[str], outputs: Sequence[str] = ()) -> list[str]:
    """The header. Our own columns get a `_` where the user has taken their name.

    A name that a spreadsheet would take for a formula gets a quote in front.
    """
    own = [name + "_" * (name in names or name in outputs) for name in OWN_COLUMNS]
    theirs = ["'" * (name[0] in "=+-@") + name for name in [*names, *outputs]]
    return [own[0], *theirs[: len(names)], *own[1:3], *theirs[len(names) :], *own[3:]]


class EvaluationLog:
    def __init__(self, path: Path, names: Sequence[str], outputs: Sequence[str] = ()) -> None:
        self.path, self.header = path, columns(names, outputs)
        self._no_outputs = (math.nan,) * len(outputs)
        self.rows: list[Row] = []
        content = read_bytes(path) if path.exists() else b""
        # A kill can leave a part of the last line.
        self._whole = content.rfind(b"\n") + 1
        for line, cells in csv_rows(decoded(content[: self._whole]), path, ","):
            try:
                if line > 1 and len(cells) == len(self.header):
                    self.rows.append(_parsed(cells, len(names)))
                elif cells != [name.lstrip(" ") for name in self.header]:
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
        row = row._replace(outputs=row.outputs or self._no_outputs)
        found = [row.value, *row.outputs]
        writer.writerow(
            [row.evaluation, *row.x, row.seed, *found, row.seconds, row.failure, row.folder]
        )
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


def never_changes(rows: Sequence[Row]) -> bool:
    """Whether several points were tried with the same seed, and always gave the same value."""
    good = [row for row in rows if not row.failure]
    seeds = len({row.seed for row in good})
    points = len({(row.seed, row.x) for row in good})
    values = {(row.seed, row.value, *filter(math.isfinite, row.outputs)) for row in good}
    return points >= seeds + 2 and len(values) == seeds


def csv_rows(text: str, path: Path, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number of its line."""
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, cells) for cells in reader if "".join(cells).strip())
    except csv.Error as error:
        raise StarsError(f"{path}, line {reader.line_num}: {error}.") from None


def _parsed(cells: list[str], n: int) -> Row:
    seed, value, *outputs, seconds, failure, folder = cells[n + 1 :]
    x = tuple(map(float, cells[1 : n + 1]))
    key = int(cells[0]), x, int(seed) if seed else None
    return Row(*key, float(value), float(seconds), failure, folder, tuple(map(float, outputs)))
