"""A snapshot in a file."""

from pathlib import Path
from typing import Any

import numpy as np

from stars._errors import StarsError
from stars._files import DAMAGED, read_npz, write_npz
from stars._types import Array
from stars.library.checkpoints.layers import check_format
from stars.library.constraints import parse_constraints

_AFFECTS_RUNS = False

# What stands in a file for a function, which must be passed again to `Optimizer.load`.
FUNCTION = "<function>"


def write(path: Path, saved: dict[str, Any]) -> None:
    arrays: dict[str, Array] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, np.ndarray):
            arrays[name := f"array_{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, np.generic):
            return value.item()
        return FUNCTION if callable(value) else value

    write_npz(path, plain(saved), arrays)


def read(path: Path, functions: dict[str, Any]) -> dict[str, Any]:
    def restore(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if list(value) == ["array"]:
            return arrays[value["array"]]
        return {key: restore(item) for key, item in value.items()}

    if not path.is_file():
        raise StarsError(f"there is no checkpoint {path}.")
    try:
        header, arrays = read_npz(path)
        saved = restore(header)
        check_format(saved)
        needed = {key for key, value in saved["options"].items() if value == FUNCTION}
        constraints = saved.get("constraints", {})
        if any(isinstance(one["terms"], str) for one in constraints.values()):
            needed.add("constraints")
    except StarsError:
        raise
    except DAMAGED as error:
        raise StarsError(f"{path} is damaged, or is no checkpoint ({error!r}).") from None
    for key in needed - functions.keys():
        raise StarsError(f"a file cannot hold the function {key!r}: use load(path, {key}=…).")
    if "constraints" in functions:
        given = (functions := dict(functions)).pop("constraints")
        saved["constraints_given"] = parse_constraints(given)
    for key in functions.keys() - needed:
        raise StarsError(f"the checkpoint has no function {key!r}; its options cannot be changed.")
    saved["options"] |= functions
    return saved
