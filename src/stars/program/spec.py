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
    Integer,
    NonNegative,
    Number,
    Positive,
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
    """The program and its arguments, as a list or as one line. No shell runs it, so put pipes,
    redirections and second commands into a script.
    """
    variables: dict[str, Variable]
    """The variables by name, each with the keys of a variable. `angle: 0.5` is short for
    `angle: {start: 0.5}`.
    """
    budget: Count
    """The most evaluations that may be made."""
    template: Paths = ()
    """One or more input files whose placeholders are filled in for each evaluation. A suffix
    `.template`, `.tmpl` or `.tpl` is dropped from the name.
    """
    files: Paths = ()
    """Files or folders that are copied to where the program runs. `.` copies everything but the
    results.
    """
    output: OwnFile | None = None
    """The file in which the program writes its value. By default the value is read from the
    standard output.
    """
    pattern: Pattern | None = None
    """The name beside which the value stands, or a regular expression that finds it. By default the
    value is the last number.
    """
    outputs: dict[str, Output] = Field(default={})
    """The names of several values to read, each with the keys of an output."""
    objective: str | None = None
    """The one of `outputs` to optimise. A calibration has none."""
    constraints: tuple[ConstraintEntry, ...] = ()
    """A list of linear constraints on the variables, each with the keys of a constraint."""

    algorithm: Annotated[str, one_of(*OPTIONS)] = "adaptive"
    """`adaptive`, or `paper` for Algorithm 1 of Dzahini and Wild. The paper's supports no outputs,
    constraints, integers or steps.
    """
    maximize: bool = False
    """Whether to seek the largest mean."""
    absolute_sigma: bool = False
    """In a calibration, whether each output's `scale` is its datum's true standard deviation. The
    variables' standard errors then come from those.
    """
    x_scale: Any = None
    """Each variable's typical change, by name. The paper's algorithm needs it if units are
    mixed.
    """
    known: str | None = None
    """A file with a table of earlier evaluations, which do not count against the budget. Another
    run's `evaluations.csv` will do.
    """
    rng: Annotated[Integer, Field(ge=0)] = 0
    """The seed of the solver's random choices, and of the seeds that it hands out. Another number
    gives an independent run.
    """
    max_time: Positive | None = None
    """The seconds that one `stars run` may take, including its final re-evaluation."""
    target: Number | None = None
    """The run stops once fresh samples confirm a mean that is at least this good."""
    tol: NonNegative | None = None
    """The run stops once the estimate has long failed to improve by this much."""
    timeout: Positive | None = None
    """The seconds after which one evaluation is ended and counted as failed."""
    errors: Annotated[str, one_of("raise", "skip")] = "skip"
    """`skip` counts a non-zero exit code or an unreadable output as a failed evaluation. `raise`
    ends the run there.
    """
    workers: Integer = 1
    """The number of evaluations that run at once, or -1 for all cores. `--workers` overrides it. It
    is also the default `batch_size` of a new run.
    """
    progress: bool = True
    """Whether to show a progress bar."""
    keep: Annotated[str, one_of("failures", "best", "all")] = "failures"
    """Which evaluations' folders are kept. `failures` keeps those that failed. `best` also keeps
    that of the best single evaluation within any limits. `all` keeps every one.
    """
    max_output_mb: Positive = 1000
    """The megabytes that one evaluation may write to its standard streams and output files. One
    that writes more counts as failed.
    """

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
