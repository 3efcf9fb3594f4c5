"""The file of best known values, which makes a score independent of who else ran."""

import csv
import io
import math
from pathlib import Path
from typing import NamedTuple

from stars._errors import StarsError
from stars.study.specs import ProblemSpec

COLUMNS = ("problem", "n", "f0", "value", "source")


class BestKnown(NamedTuple):
    """In the problem's own sign, without an offset. `f0` tells that it is still that problem."""

    f0: float
    value: float
    source: str


def has_best_known(known: dict[tuple[str, int], BestKnown], problem: ProblemSpec) -> bool:
    """A CUTEst problem's n is not known yet, so any size may be its own."""
    return any(
        name in (problem.label, problem.family) and problem.n in (None, n) for name, n in known
    )


def read_best_known(path: Path) -> dict[tuple[str, int], BestKnown]:
    """The rows of the file, by their problem's label and n."""
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except UnicodeDecodeError:
        raise StarsError(f"{path} is not in UTF-8. Save it in that encoding.") from None
    except (OSError, csv.Error) as error:
        raise StarsError(f"cannot read {path}: {error}.") from None
    lines = [(number, cells) for number, cells in lines if any(cells)]
    header = [name.lower() for name in lines[0][1]] if lines else []
    if any(header.count(column) != 1 for column in COLUMNS):
        raise StarsError(f"{path} must start with the columns {','.join(COLUMNS)}.")
    found = {}
    for number, cells in lines[1:]:
        try:
            row = dict(zip(header, cells, strict=True))
            key = row["problem"], int(row["n"])
            known = BestKnown(float(row["f0"]), float(row["value"]), row["source"])
            if not math.isfinite(known.f0 + known.value):
                raise ValueError
        except ValueError:
            raise StarsError(
                f"{path}, line {number}: expected {len(header)} cells, "
                "with an integer n and finite numbers for f0 and value."
            ) from None
        if key in found:
            raise StarsError(f"{path}, line {number}: {key[0]} at n = {key[1]} is listed twice.")
        found[key] = known
    return found
