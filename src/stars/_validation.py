"""Checking options and configs with pydantic, and reporting the first fault in one sentence."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from stars._errors import MissingSoftwareError, StarsError, choose, unknown

# Many programs give the largest float for a failure, and no mean of it would be finite.
LARGEST_VALUE = 1e305


def number_or_text(text: str) -> int | float | str:
    """YAML leaves 1e-3 a string, and --config leaves most things strings."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def _as_number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"expected a number, not {value}")
    if isinstance(value, str):
        return number_or_text(value)
    return value.item() if isinstance(value, np.generic) else value


Integer = Annotated[int, BeforeValidator(_as_number)]
Count = Annotated[Integer, Field(ge=1)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_as_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]


def one_of(*names: str, kind: Any = None, function: bool = False) -> PlainValidator:
    """Accepts these names in any letter case, a value of `kind`, and a `function` if allowed."""

    def check(value: Any) -> Any:
        if function and callable(value):
            return value
        if kind is None or isinstance(_as_number(value), str):
            return choose("value" if kind is None else "value (a number will do too)", value, names)
        try:
            return TypeAdapter(kind).validate_python(value)
        except ValidationError as error:
            raise ValueError(_describe(error)) from None

    check.accepts = names, kind, function  # type: ignore[attr-defined]  # for the JSON Schema
    return PlainValidator(check)


class Checked(BaseModel):
    """Settings whose keys may be in any letter case, and must all be known."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    key_kind: ClassVar[str] = "key"
    # Keys that are taken before this model sees them; listed so that they are suggested too.
    other_keys: ClassVar[tuple[str, ...]] = ()
    # What other libraries call a setting, and its name here.
    synonyms: ClassVar[dict[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            raise ValueError(f"expected keys and values, not {given!r}")
        settings = lower_keys(given)
        for key in settings:
            if key in cls.synonyms:
                raise ValueError(f"unknown {cls.key_kind} {key!r}. Use {cls.synonyms[key]!r}.")
            if key not in cls.model_fields:
                raise unknown(cls.key_kind, key, [*cls.model_fields, *cls.other_keys])
        return settings

    @classmethod
    def parse(cls, given: Any) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise StarsError(_describe(error)) from None


def lower_keys(given: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key).strip().lstrip("\ufeff").lower(): value for key, value in given.items()}


def within(place: str, step: Callable[..., Any], *arguments: Any) -> Any:
    """`step(*arguments)`, with the place named in front of any fault that it finds."""
    try:
        return step(*arguments)
    except StarsError as error:
        kind = MissingSoftwareError if isinstance(error, MissingSoftwareError) else StarsError
        raise kind(f"{place}: {error}") from None


def _describe(error: ValidationError) -> str:
    fault = error.errors()[0]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    if fault["type"] == "value_error":
        text = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        text = "is required."
    else:
        text = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r}."
    return f"{place[1:]}: {text}" if place else text
