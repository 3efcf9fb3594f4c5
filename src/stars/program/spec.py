"""The YAML file of `stars run`."""

import math
import shlex
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from stars._errors import StarsError
from stars._validation import (
    Checked,
    Count,
    NonNegative,
    Number,
    Positive,
    Whole,
    lower_keys,
    one_of,
    within,
)
from stars._yaml import read_yaml
from stars.library.setup import OPTIONS, parse_options
from stars.program.reading.patterns import compiled

TEXT_KEYS = ("command", "template", "files", "output", "pattern", "known")
SHELL_WORDS = {"|", "||", "&&", ";", "&", ">", ">>", "<", "2>", "2>&1"}
ALGORITHM_KEYS = tuple(dict.fromkeys(key for kind in OPTIONS.values() for key in kind.model_fields))


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str) else given or []


def _no_limit_if_infinite(given: Any) -> Any:
    return None if str(given).lower().lstrip("+-") in ("inf", "infinity") else given


Paths = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Limit = Annotated[Number | None, BeforeValidator(_no_limit_if_infinite)]


class Variable(Checked):
    synonyms: ClassVar[dict[str, str]] = {
        **dict.fromkeys(["min", "lower"], "low"),
        **dict.fromkeys(["max", "upper"], "high"),
        **dict.fromkeys(["x0", "initial", "value"], "start"),
    }

    start: Number
    low: Limit = None
    high: Limit = None
    log: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if not low <= self.start <= high:
            raise ValueError(
                f"expected low ≤ start ≤ high, not {low:g} ≤ {self.start:g} ≤ {high:g}."
            )
        if self.log and (self.start <= 0 or -math.inf < low < 0):
            raise ValueError("log: true needs a positive start and no negative bound.")
        return self


class Spec(Checked):
    other_keys = ALGORITHM_KEYS
    synonyms: ClassVar[dict[str, str]] = {
        **dict.fromkeys(["x0", "bounds", "log_scale", "parameters"], "variables"),
        **dict.fromkeys(["maxfev", "max_evals", "evaluations"], "budget"),
        "seed": "rng",
        "seeded": "{seed} in the command or the template",
    }

    command: list[str]
    variables: dict[str, Variable]
    budget: Count
    template: Paths = ()
    files: Paths = ()
    output: str | None = None
    pattern: str | None = None

    algorithm: Annotated[str, one_of(*OPTIONS)] = "adaptive"
    maximize: bool = False
    x_scale: Any = None
    known: str | None = None
    rng: Annotated[Whole, Field(ge=0)] = 0
    max_time: Positive | None = None
    target: Number | None = None
    tol: NonNegative | None = None
    timeout: Positive | None = None
    errors: Annotated[str, one_of("raise", "skip")] = "skip"
    workers: Whole = 1
    progress: bool = True
    keep: Annotated[str, one_of("failures", "best", "all")] = "failures"
    max_output_mb: Positive = 1000

    @field_validator("command", mode="before")
    @classmethod
    def _words(cls, given: Any) -> Any:
        if isinstance(given, str):
            given = _split(given)
            for word in SHELL_WORDS.intersection(given):
                raise ValueError(f"no shell runs it, so {word} would not work. Use a script.")
        if not isinstance(given, list) or not given:
            raise ValueError('expected a program and its arguments, as in [./sim, "{x}"].')
        return [_word(word) for word in given]

    @field_validator("variables", mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or not given:
            raise ValueError("expected a line for each, such as 'angle: {start: 1, low: 0}'.")
        for name in given:
            if name == "seed" or not name.strip() or not name.isprintable() or {*name} & {*"{}:"}:
                raise ValueError(f"{name!r} cannot be a name: avoid seed, braces and colons.")
        return {k: v if isinstance(v, Mapping) else {"start": v} for k, v in given.items()}

    @field_validator("output")
    @classmethod
    def _inside_scratch(cls, given: str | None) -> str | None:
        if given is not None and (PurePath(given).is_absolute() or ".." in PurePath(given).parts):
            raise ValueError(
                "name a file in the folder where the program runs. Elsewhere, one evaluation "
                "could be given the value of another."
            )
        return given

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, given: str | None) -> str | None:
        if given is not None:
            compiled(given)
        return given


def _split(command: str) -> list[str]:
    """As a shell would: a line break ends the command, unless it is in quotes or escaped."""
    words: list[str] = []
    lines: list[str] = []
    for line in command.strip().split("\n"):
        lines.append(line)
        try:
            more, lines = shlex.split("\n".join(lines).replace("\\\n", "")), []
        except ValueError:  # an open quote, or a backslash at the end
            continue
        # Options or values on a line of their own can be no command.
        if words and more and not more[0].startswith(("-", "{")):
            raise ValueError(
                f"no shell runs it, so the line {line.strip()!r} would not work. Use a script, "
                "or end the line before it with \\ to go on."
            )
        words += more
    return words + shlex.split("\n".join(lines))


def _word(given: Any) -> str:
    """Without quotes, YAML takes {x} for a mapping."""
    if isinstance(given, Mapping) and list(given.values()) == [None]:
        return f"{{{next(iter(given))}}}"
    if not isinstance(given, str) or "\0" in given:
        raise ValueError(f"put the argument {given!r} in quotes, as plain text.")
    return given


def read_spec(path: Path) -> tuple[Spec, dict[str, Any]]:
    """The file's own keys, and the options that it gives to the algorithm."""
    given = {k: v for k, v in lower_keys(read_yaml(path, TEXT_KEYS)).items() if v is not None}
    if given.keys() & {"minimize", "minimise"}:
        raise StarsError(
            f"{path.name}: the value is minimised by default, so there is no key 'minimize'. "
            "Remove it, or write 'maximize: true' to maximise."
        )
    options = {key: given.pop(key) for key in ALGORITHM_KEYS if key in given}
    spec = within(path.name, Spec.parse, given)
    checked = within(path.name, parse_options, spec.algorithm, options)[1]
    return spec, {key: getattr(checked, key) for key in options}


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise StarsError(f"cannot read {path}: {error.strerror or error}.") from None
