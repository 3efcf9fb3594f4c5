"""What the entries of `problems` and `variants` have in common."""

import glob
import inspect
import json
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, WrapValidator

from stars._errors import StarsError, unknown
from stars._types import UnquotedKey
from stars._user_code import folders
from stars._validation import Positive, number_or_text, one_of
from stars.study.digests import visible_entries

TAGGED_KEY = re.compile(r"!!(?:int|float|bool) (true|false|NaN|-?Infinity|-?\d[\d.e+-]*)")


def as_list(value: Any) -> list[Any]:
    """A single value stands for a list of one."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


Item = TypeVar("Item")
Several = Annotated[list[Item], BeforeValidator(as_list)]


def list_of(choices: str) -> BeforeValidator:
    def not_empty(value: Any) -> list[Any]:
        if not (values := as_list(value)):
            raise ValueError(f"the list is empty. Give at least one of: {choices}.")
        return values

    return BeforeValidator(not_empty)


def typed(value: Any) -> Any:
    """A user's own parameters, with the numbers and booleans that arrive as strings restored.

    The result can be stored as JSON. `as_written` gives it as the user's code gets it.
    """
    if isinstance(value, Mapping):
        return {_stored_key(key): typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [typed(item) for item in value]
    if not isinstance(value, str):
        return value if isinstance(value, int | float | None) else str(value)
    if value.lower() in ("true", "false"):
        return value.lower() == "true"
    return number_or_text(value)


def _stored_key(key: Any) -> str:
    """JSON has only text for keys, so a number or a boolean gets its tag from YAML."""
    value = key.value if isinstance(key, UnquotedKey) else key
    if type(value) not in (int, float, bool):
        return str(key)
    return f"!!{type(value).__name__} {json.dumps(value)}"


def with_stored_keys(value: Any) -> Any:
    """A copy that loses no key's type in JSON."""
    return _with_keys(value, _stored_key)


def as_written(value: Any) -> Any:
    """A copy with each key's own type."""

    def restored(key: Any) -> Any:
        tagged = TAGGED_KEY.fullmatch(str(key))
        return json.loads(tagged[1]) if tagged else key

    return _with_keys(value, restored)


def _with_keys(value: Any, changed: Callable[[Any], Any]) -> Any:
    if isinstance(value, Mapping):
        return {changed(key): _with_keys(item, changed) for key, item in value.items()}
    return [_with_keys(item, changed) for item in value] if isinstance(value, list) else value


def batched_budget(given: Any) -> str:
    """Evaluations and a batch size, in the one spelling that rows and files go by."""
    found = re.fullmatch(r"\s*(\d{1,15})\s*(?:/\s*(\d{1,15})\s*)?", str(given))
    if not found or not int(found[1]) >= int(found[2] or 1) >= 1:
        raise ValueError(
            f"expected evaluations/batch size, such as 48/8, with at least one batch, not {given}."
        )
    return f"{int(found[1])}/{int(found[2] or 1)}"


def _batched_or(given: Any, other: Callable[[Any], Any]) -> Any:
    return batched_budget(given) if "/" in str(given) else other(given)


# A budget as a key or a filter names it: 100, own or 48/8.
NamedBudget = Annotated[Any, one_of("own", kind=Positive), WrapValidator(_batched_or)]


def declared_files(given: Any, code: Iterable[Path] = ()) -> dict[str, Path]:
    """What an entry's `files` names: files, folders and patterns, also beside its `code`.

    Each is under its path from the place where it was found, with no link followed.
    """
    places = list(dict.fromkeys([*folders(), *(str(file.parent) for file in code)]))
    found: dict[str, Path] = {}
    for name in map(str, as_list(given)):
        place = next((place for place in places if _matches(place, name)), None)
        if place is None:
            raise StarsError(f"files: there is no {name!r} in {' or '.join(places)}.")
        for match in _matches(place, name):
            path = Path(place).resolve() / match
            found |= {Path(match, f.relative_to(path)).as_posix(): f for f in _with_contents(path)}
    return found


def _matches(folder: str, pattern: str) -> list[str]:
    if pattern and Path(folder, pattern).exists():
        return [pattern]
    # Path.glob takes no absolute pattern.
    return glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207


def _with_contents(path: Path) -> list[Path]:
    entries = visible_entries(path) if path.is_dir() else []
    return [path, *(file for entry in entries for file in _with_contents(entry))]


def check_arguments(
    function: Callable[..., Any],
    given: Mapping[str, Any],
    supplied: Iterable[str] = (),
    skip: int = 0,
) -> None:
    """Fail now if `given` will not fit the parameters after the first `skip`."""
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    named = {
        parameter.name: parameter.default is parameter.empty
        for parameter in parameters
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        and parameter.name not in supplied
    }
    open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    for key in given:
        if key in supplied or (key not in named and not open_ended):
            raise unknown("option", key, named or ["(none)"])
    for name, required in named.items():
        if required and name not in given:
            raise StarsError(f"the option {name!r} is required.")
