"""The YAML file of `stars run`, and what it asks for in the library's terms."""

import math
import shlex
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from stars._errors import StarsError, unknown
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
from stars.library.variables import Variables
from stars.program.entries import ConstraintEntry, Output, OwnFile, Pattern, Variable

TEXT_KEYS: tuple[str, ...] = ("command", "template", "files", "output", "pattern", "known")
TEXT_KEYS += ("outputs", "objective", "file")
SHELL_WORDS = {"|", "||", "&&", ";", "&", ">", ">>", "<", "2>", "2>&1"}
ALGORITHM_KEYS = tuple(dict.fromkeys(key for kind in OPTIONS.values() for key in kind.model_fields))


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str) else given or []


Paths = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class Spec(Checked):
    other_keys = ALGORITHM_KEYS
    synonyms: ClassVar[dict[str, str]] = {
        **dict.fromkeys(["x0", "bounds", "log_scale", "parameters"], "variables"),
        **dict.fromkeys(["maxfev", "max_evals", "evaluations"], "budget"),
        "seed": "rng",
        "limits": "low and high, for each of the outputs",
        "residuals": "match, for each of the outputs",
        "integers": "integer: true, for each of the variables",
        "plausible": "plausible: [low, high], for each of the variables",
        "step": "step, for each of the variables",
        "seeded": "{seed} in the command or the template",
    }

    command: list[str]
    variables: dict[str, Variable]
    budget: Count
    template: Paths = ()
    files: Paths = ()
    output: OwnFile | None = None
    pattern: Pattern | None = None
    outputs: dict[str, Output] = Field(default={})
    objective: str | None = None
    constraints: tuple[ConstraintEntry, ...] = ()

    algorithm: Annotated[str, one_of(*OPTIONS)] = "adaptive"
    maximize: bool = False
    absolute_sigma: bool = False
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

    @field_validator("outputs", mode="before")
    @classmethod
    def _named_outputs(cls, given: Any) -> Any:
        if isinstance(given, list) and all(isinstance(name, str) for name in given):
            given = dict.fromkeys(given)
        if not isinstance(given, Mapping):
            raise ValueError("expected a line for each, such as 'cost:' and 'wait: {high: 5}'.")
        for name, keys in given.items():
            if not name.strip() or not name.isprintable():
                raise ValueError(f"{name!r} cannot be a name.")
            if not isinstance(keys, Mapping | None):
                raise ValueError(
                    f"say what {keys!r} is for {name!r}, as in {{match: {keys}}}, {{high: {keys}}} "
                    f"or {{pattern: {keys}}}."
                )
        return {name: keys or {} for name, keys in given.items()}

    @field_validator("constraints", mode="before")
    @classmethod
    def _listed_constraints(cls, given: Any) -> Any:
        given = [given] if isinstance(given, Mapping) else given
        if not isinstance(given, list) or not all(isinstance(one, Mapping) for one in given):
            raise ValueError(
                "expected a line for each, such as '- {terms: {a: 1, b: 2}, high: 9}'."
            )
        return given

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        for name in self.outputs.keys() & self.variables.keys():
            raise ValueError(
                f"outputs: {name!r} is a variable too. Rename the output, and give it a `pattern`."
            )
        for name in (name for one in self.constraints for name in one.terms):
            if name in self.outputs:
                raise ValueError(f"constraints: {name!r} is an output. Limit it under `outputs`.")
            if name not in self.variables:
                raise ValueError(f"constraints: {unknown('variable', name, self.variables)}")
        if self.outputs and self.pattern is not None:
            raise ValueError(
                "pattern: with `outputs`, each has its own, as in 'lift: {pattern: CL}'."
            )
        sought = {(self.file_of(one), one.pattern or name) for name, one in self.outputs.items()}
        for file, longer in sought:
            for short in (longer[at + 1 :] for at, letter in enumerate(longer) if letter == " "):
                if (file, short) in sought:
                    raise ValueError(
                        f"outputs: {short!r} would also find the value of {longer!r}. Give it a "
                        f"pattern such as '^{short}'."
                    )
        return self

    @model_validator(mode="after")
    def _has_starts(self) -> Self:
        if missing := [name for name, start in self.start.items() if math.isnan(start)]:
            x0 = self.start | dict.fromkeys(missing)
            variables = within("variables", partial(Variables, x0, x_scale=None, **self.space))
            middle = variables.to_user(variables.start[None])[0]
            for name in missing:
                start = {"start": float(middle[name])}
                self.variables[name] = self.variables[name].model_copy(update=start)
        return self

    @model_validator(mode="after")
    def _has_one_aim(self) -> Self:
        if self.is_calibration:
            for key in ("objective", "maximize"):
                if getattr(self, key):
                    raise ValueError(
                        f"{key}: with `match`, the misfit is minimised. Remove `{key}`, or give "
                        "those outputs `low` and `high` instead."
                    )
        elif self.absolute_sigma:
            raise ValueError("absolute_sigma: it is for a calibration, whose outputs have `match`.")
        elif self.objective is None and self.outputs:
            raise ValueError(
                f"objective: name the output to optimise, among {', '.join(self.outputs)}. "
                "For a calibration, give outputs a `match` instead."
            )
        elif self.objective is not None and not self.outputs:
            raise ValueError("objective: it names one of `outputs`. For one value, use `pattern`.")
        elif self.objective is not None and self.objective not in self.outputs:
            raise ValueError(f"objective: {unknown('output', self.objective, self.outputs)}")
        return self

    @property
    def start(self) -> dict[str, float]:
        return {name: variable.start for name, variable in self.variables.items()}

    @property
    def space(self) -> dict[str, Any]:
        """What the library is told of the variables, beside their start."""
        variables = self.variables.items()
        return {
            "bounds": {name: (one.low, one.high) for name, one in variables},
            "plausible": {name: one.plausible for name, one in variables if one.plausible} or None,
            "log_scale": [name for name, one in variables if one.log],
            "integers": [name for name, one in variables if one.integer],
            "step": {name: one.step for name, one in variables if one.step} or None,
        }

    @property
    def is_calibration(self) -> bool:
        return any(output.match is not None for output in self.outputs.values())

    @property
    def needed_outputs(self) -> list[str]:
        """The outputs that the search depends on. The others are only recorded."""
        return [
            name
            for name, output in self.outputs.items()
            if name == self.objective or output.has_limit or output.match is not None
        ]

    def file_of(self, output: Output) -> str | None:
        """The file that holds this output, or None for the standard output."""
        return output.file or self.output

    @property
    def output_files(self) -> list[str]:
        files = [self.output, *(output.file for output in self.outputs.values())]
        return list(dict.fromkeys(filter(None, files)))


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


class ProgramGoal:
    """The options of the Optimizer that a file stands for, and the form of its samples.

    An evaluation's `outputs` are in the file's order. A file without any has just a `value`.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._matched = {name: one for name, one in spec.outputs.items() if one.match is not None}
        self._objective = spec.objective or "misfit"
        while self._matched and self._objective in spec.outputs:
            self._objective += "_"

    @property
    def options(self) -> dict[str, Any]:
        """The Optimizer's arguments for the constraints, the limits and the objective."""
        spec, options = self._spec, dict[str, Any]()
        if spec.constraints:
            from scipy.optimize import LinearConstraint

            options["constraints"] = [
                LinearConstraint(
                    [[one.terms.get(name, 0) for name in spec.variables]], *one.interval
                )
                for one in spec.constraints
            ]
        if spec.outputs:
            limits = {name: (o.low, o.high) for name, o in spec.outputs.items() if o.has_limit}
            options |= {"objective": self._objective, "residuals": bool(self._matched)}
            options |= {"limits": limits} if limits else {}
        return options

    def value(self, outputs: Sequence[float]) -> float:
        """One evaluation's own objective, or its own sum of squares."""
        objective = self._named(outputs)[self._objective]
        return sum(residual * residual for residual in objective) if self._matched else objective

    def sample(self, value: float, outputs: Sequence[float]) -> Any:
        """An evaluation in the form that the Optimizer's `tell` takes."""
        return self._named(outputs) if self._spec.outputs and math.isfinite(value) else value

    def rank(self, value: float, outputs: Sequence[float]) -> tuple[float, float]:
        """A key that sorts evaluations from best to worst: by violation, and then by value."""
        pairs = zip(self._spec.outputs.values(), outputs, strict=True)
        miss = sum(output.miss(number) for output, number in pairs if output.has_limit)
        return miss, -value if self._spec.maximize else value

    def _named(self, outputs: Sequence[float]) -> dict[str, Any]:
        named: dict[str, Any] = dict(zip(self._spec.outputs, outputs, strict=True))
        if self._matched:
            named[self._objective] = [one.residual(named[k]) for k, one in self._matched.items()]
        return named
