"""`sweep`: one entry of `variants` or `problems` that stands for a grid of them."""

import copy
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from stars._errors import StarsError, unknown
from stars._validation import lower_keys
from stars.study.axes import PLACEHOLDER, fill
from stars.study.entries import as_list, typed

MOST_ENTRIES = 10_000


class Swept(NamedTuple):
    """An entry without `sweep`, its values on the grid, and the template of its name."""

    entry: Any
    values: dict[str, Any]
    template: str = ""


def expand(entry: Any, name_key: str, path_of: Callable[[str], str] = str) -> list[Swept]:
    """The last option varies fastest. `path_of` says where an option goes, as in params.n."""
    keys = lower_keys(entry) if isinstance(entry, Mapping) else {}
    if "sweep" not in keys:
        return [Swept(entry, {})]
    grid = _grid(keys["sweep"])
    if name_key in map(str.lower, grid):
        raise StarsError(
            f"sweep: {name_key} is no option. Write a template, such as 'p{{option}}'."
        )
    fixed = {k: v for k, v in entry.items() if str(k).strip().lower() not in ("sweep", name_key)}
    template = _template(keys.get(name_key), grid, fixed)
    swept = []
    for point in itertools.product(*grid.values()):
        one, values = copy.deepcopy(fixed), dict(zip(grid, point, strict=True))
        for option, value in values.items():
            _put(one, path_of(option).split("."), value, option)
        if template:
            one[name_key] = fill(template, values)
        swept.append(Swept(one, values, template))
    return swept


def _grid(given: Any) -> dict[str, list[Any]]:
    if not isinstance(given, Mapping) or not given:
        raise StarsError("sweep: expected options with their values, such as {samples: [1, 25]}.")
    grid = {str(option).strip(): typed(as_list(values)) for option, values in given.items()}
    for option, values in grid.items():
        if not values:
            raise StarsError(f"sweep: {option} has no values.")
        for index, value in enumerate(values):
            if value in values[:index]:
                raise StarsError(f"sweep: {option} has the value {value!r} twice.")
    if (count := math.prod(map(len, grid.values()))) > MOST_ENTRIES:
        raise StarsError(f"sweep: it makes {count:,} entries, and the limit is {MOST_ENTRIES:,}.")
    return grid


def _template(given: Any, grid: Mapping[str, list[Any]], fixed: Mapping[str, Any]) -> str:
    """The name's template, with the fixed options filled in and any missing swept ones appended."""
    if given is None or not str(given).strip():
        return ""
    if isinstance(given, Mapping):
        raise StarsError("a name that starts with { must be in quotes.")
    template = fill(str(given), typed(fixed))
    named = [found[1].lower() for found in PLACEHOLDER.finditer(template)]
    for name in named:
        if name not in map(str.lower, grid):
            raise unknown("option in the name:", name, grid)
    lacking = [key for key in grid if key.lower() not in named and len(grid[key]) > 1]
    return template + "".join(f" {key}={{{key}}}" for key in lacking)


def _put(entry: Any, path: list[str], value: Any, option: str) -> None:
    for part in path[:-1]:
        key = next((key for key in entry if str(key).lower() == part.lower()), part)
        entry = entry.setdefault(key, {})
        if not isinstance(entry, dict):
            raise StarsError(f"sweep: {option}: {part} holds no keys.")
    if path[-1].lower() in lower_keys(entry):
        raise StarsError(f"sweep: {option} has a value of its own too. Give it in one place.")
    entry[path[-1]] = value
