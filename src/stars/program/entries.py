"""The entries of the YAML file that have keys of their own: a variable, an output, a constraint."""

import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, field_validator, model_validator

from stars._validation import Checked, Number, Positive
from stars.program.reading.patterns import compile_pattern

LIMIT_SYNONYMS = {
    **dict.fromkeys(["min", "lower", "lb"], "low"),
    **dict.fromkeys(["max", "upper", "ub"], "high"),
}


def _no_limit_if_infinite(given: Any) -> Any:
    return None if str(given).lower().lstrip("+-") in ("inf", "infinity") else given


def _pair(given: Any) -> Any:
    if isinstance(given, Mapping) and given and given.keys() <= {"low", "high"}:
        return given.get("low"), given.get("high")
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError(f"expected [low, high], not {given!r}.")
    return given


def _inside_scratch(given: str) -> str:
    if PurePath(given).is_absolute() or ".." in PurePath(given).parts:
        raise ValueError(
            "name a file in the folder where the program runs. Elsewhere, one evaluation "
            "could be given the value of another."
        )
    return given


def _compiles(given: str) -> str:
    compile_pattern(given)
    return given


Limit = Annotated[Number | None, BeforeValidator(_no_limit_if_infinite)]
OwnFile = Annotated[str, AfterValidator(_inside_scratch)]
Pattern = Annotated[str, AfterValidator(_compiles)]


class Limited(Checked):
    synonyms: ClassVar[dict[str, str]] = LIMIT_SYNONYMS

    low: Limit = None
    """The least value that is allowed."""
    high: Limit = None
    """The greatest value that is allowed."""

    @property
    def has_limit(self) -> bool:
        return self.low is not None or self.high is not None

    @property
    def interval(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    def miss(self, value: float) -> float:
        """How far the value lies beyond the limits."""
        low, high = self.interval
        return max(0.0, low - value, value - high)


class Variable(Limited):
    synonyms: ClassVar[dict[str, str]] = {
        **LIMIT_SYNONYMS,
        **dict.fromkeys(["x0", "initial", "value"], "start"),
        **dict.fromkeys(["stepsize", "step_size", "increment", "resolution"], "step"),
        "range": "low and high, or plausible: [low, high]",
        **dict.fromkeys(["int", "type", "whole", "discrete"], "integer: true"),
    }

    # The file's own check puts the middle of the range in place of NaN.
    start: Number = math.nan
    """The value at the start. Without it, the start is the middle of `plausible`, or else of `low`
    and `high`.
    """
    plausible: Annotated[tuple[Limit, Limit], BeforeValidator(_pair)] | None = None
    """The range `[low, high]` in which you expect the answer. The search may leave it."""
    log: bool = False
    """Whether the variable is positive and varies over orders of magnitude."""
    integer: bool = False
    """Whether the variable takes only integers."""
    step: Positive | None = None
    """The variable takes only multiples of this number."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.interval
        if math.isnan(self.start):
            return self
        if not low <= self.start <= high:
            raise ValueError(
                f"expected low ≤ start ≤ high, not {low:g} ≤ {self.start:g} ≤ {high:g}."
            )
        if self.log and (self.start <= 0 or -math.inf < low < 0):
            raise ValueError("log: true needs a positive start and no negative bound.")
        if self.integer and self.start % 1:
            raise ValueError(f"integer: true needs an integer start, not {self.start!r}.")
        if not self.takes(self.start):
            raise ValueError(f"the start {self.start!r} is no multiple of the step {self.step!r}.")
        return self

    @property
    def is_integer(self) -> bool:
        return self.integer or (self.step is not None and not self.step % 1)

    def takes(self, value: float) -> bool:
        counts = value / (self.step or 1)
        return not (self.integer or self.step) or math.isclose(counts, round(counts), rel_tol=1e-12)

    def typed(self, value: float) -> float:
        return round(value) if self.is_integer else value


class Output(Limited):
    synonyms: ClassVar[dict[str, str]] = {
        **LIMIT_SYNONYMS,
        **dict.fromkeys(["target", "observed", "value"], "match"),
        **dict.fromkeys(["sigma", "std"], "scale"),
        "output": "file",
    }

    pattern: Pattern | None = None
    """The name beside which the value stands, or a regular expression that finds it. By default it
    is the output's own name.
    """
    file: OwnFile | None = None
    """The file that holds this output, if it is not the one that the key `output` names."""
    match: Number | None = None
    """In a calibration, the value that the output's mean should have."""
    scale: Positive = 1
    """In a calibration, the size of a miss that counts as 1, such as the datum's standard
    deviation.
    """

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.interval
        if low >= high:
            raise ValueError(
                f"expected low < high, not {low:g} and {high:g}. For one value, use `match`."
            )
        # An empty one is a gap in the data, and the output would drop out of the fit unnoticed.
        if self.match is None and self.model_fields_set & {"match", "scale"}:
            raise ValueError("`match` has no value. Give one, or remove `match` and `scale`.")
        return self

    def residual(self, value: float) -> float:
        assert self.match is not None
        return (value - self.match) / self.scale


class ConstraintEntry(Limited):
    synonyms: ClassVar[dict[str, str]] = {
        **LIMIT_SYNONYMS,
        **dict.fromkeys(["equal", "equals", "eq"], "low and high, with the same number"),
    }

    terms: dict[str, Number]
    """The coefficient of each variable in the sum, as in `{span: 1, chord: -12}`."""

    @field_validator("terms", mode="before")
    @classmethod
    def _factors(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or not given or None in given.values():
            raise ValueError("expected a factor for each variable, as in {span: 1, chord: -12}.")
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.interval
        if not self.has_limit:
            raise ValueError("give the sum a `low`, a `high` or both.")
        if low > high:
            raise ValueError(f"expected low ≤ high, not {low:g} and {high:g}.")
        return self

    def sum_at(self, x: Mapping[str, float]) -> float:
        return math.fsum(factor * x[name] for name, factor in self.terms.items())

    @property
    def formula(self) -> str:
        """Such as span − 12 chord."""
        terms = (
            f"{'−' if factor < 0 else '+'} {f'{abs(factor):.8g} ' * (abs(factor) != 1)}{name}"
            for name, factor in self.terms.items()
        )
        return " ".join(terms).removeprefix("+ ")
