"""Runs of a solver in any language, over lines of text.

To the harness, the conversation is one more solver function: it passes each line on to `fun` or
`report`. One program may serve many runs, so it is kept until `end_program`.
docs/reference/solver-interface.md has the protocol.
"""

import math
import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from stars._errors import StarsError
from stars._types import Array
from stars.harness.noise import Instance
from stars.harness.objective import run_solver
from stars.harness.processes import cause_of_death, is_from_outside
from stars.harness.record import RunRecord
from stars.harness.samples import SEED_LIMIT
from stars.harness.solver_program import ProgramClock, SolverProgram
from stars.harness.structured import run_structured
from stars.problems import Problem
from stars.problems.structured import Structured

# The lines that are charged, and get a reply.
REQUESTS = (b"f", b"residuals", b"constrained")
# A program has this long to read its first run, or `run_seconds` if that is more.
SECONDS_TO_START = 60.0
# After a run it has this long to read the next one, or to exit.
SECONDS_TO_FINISH = 2.0
LONGEST_QUOTE = 200
# Runs are shared between studies and jobs, so a run's failure cannot hold the path of one log.
SEE_THE_LOG = "The job's log, in the study's logs/run/, has what it printed."


class SolverCommand(NamedTuple):
    words: Sequence[str]
    folder: Path
    options: Mapping[str, Any]
    run_seconds: float | None = None


class ProgramError(Exception):
    """The program has failed its run."""


_kept: list[tuple[SolverCommand, SolverProgram]] = []


def run_command(
    command: SolverCommand,
    problem: Problem,
    instance: Instance,
    budget: int,
    *more: int,
    **keys: Any,
) -> RunRecord:
    """As `run_solver`. A program that does not start, or is killed from outside, is no result."""
    seed = int(instance.generator("solver").integers(SEED_LIMIT))
    header = _header(problem, budget, seed, command.options)
    if _kept and _kept[0][0][:2] != command[:2]:
        end_program()
    if not (_kept and _takes(_kept[0][1], header)):
        _close_kept()
        journal = keys.get("journal")
        _start(command, header, journal and journal.path and journal.path.parent)
    program = _kept[0][1]

    def solve(
        fun: Any, x0: Array, report: Any, residuals: Any = None, constrained: Any = None
    ) -> Any:
        functions = dict(zip(REQUESTS, (fun, residuals, constrained), strict=True))
        return _converse(program, x0.size, functions, report)

    run: Any = run_structured if isinstance(problem, Structured) else run_solver
    record = run(solve, {}, problem, instance, budget, *more, clock=ProgramClock(program), **keys)
    if record.failure:
        code = program.exit_code
        _close_kept()
        if code and is_from_outside(code):
            raise StarsError(f"the process of {command.words[0]} died ({cause_of_death(code)}).")
    return record


def end_program() -> None:
    """Let the kept program finish its run and exit, and end whatever is left of it."""
    if _kept:
        _close_kept(SECONDS_TO_FINISH if _takes(_kept[0][1], b"") else 0)


def _close_kept(seconds: float = 0) -> None:
    if _kept:
        _kept.pop()[1].close(seconds)


def option_line(name: str, value: Any) -> str:
    """Raises if the option cannot stand on one line."""
    values = value if isinstance(value, list) else [value]
    text = " ".join(str(one).lower() if isinstance(one, bool) else str(one) for one in values)
    if name.split() != [name] or not name.isprintable():
        raise StarsError(f"the option {name!r} needs a name without spaces.")
    is_plain = all(isinstance(one, int | float | str) for one in values)
    if not (is_plain and text.strip() and text.isprintable()):
        raise StarsError(
            f"{name}: a program's option is a number, true, false, one line of text, or a list of "
            f"those, not {value!r:.80}."
        )
    if isinstance(value, list) and (unclear := [v for v in value if str(v).split() != [str(v)]]):
        raise StarsError(
            f"{name}: spaces part a list's values, so each must be one word, not {unclear[0]!r}."
        )
    return f"option {name} {text}"


def _header(problem: Problem, budget: int, seed: int, options: Mapping[str, Any]) -> bytes:
    """All that comes before `start`."""
    n, x0 = problem.n, problem.x0
    bounds = np.tile([-np.inf, np.inf], (n, 1)) if problem.bounds is None else problem.bounds
    lines = {"run": [n, budget, seed], "x0": x0, "lower": bounds[:, 0], "upper": bounds[:, 1]}
    if problem.plausible is not None:
        lines["plausible_lower"], lines["plausible_upper"] = problem.plausible.T
    if isinstance(problem, Structured):
        if problem.integers:
            lines["integers"] = np.isin(np.arange(n), problem.integers).astype(int)
        if problem.offered_as == "residuals":
            lines["residuals"] = [problem.m]
        if problem.offered_as == "constrained":
            rows = problem.inequalities(x0[None], problem.outputs(x0[None]))
            lines["constraints"] = [rows.shape[1] - 1]
    text = [f"{word} {_numbers(values)}" for word, values in lines.items()]
    text += [option_line(name, value) for name, value in options.items()]
    return "".join(f"{line}\n" for line in text).encode()


def _numbers(values: Any) -> str:
    return " ".join(map(repr, np.ravel(values).tolist()))


def _start(command: SolverCommand, header: bytes, scratch: Path | None) -> None:
    """Its start-up is over once it has read the header."""
    program = SolverProgram(command.words, command.folder, scratch)
    _kept.append((command, program))
    program.send(header)
    seconds = max(SECONDS_TO_START, command.run_seconds or math.inf)
    try:
        program.writes_before_reading_all(monotonic() + seconds)
        if program.exit_code is None or program.has_read_all or program.has_written:
            return
        fault = f"ended ({cause_of_death(program.exit_code)}) before it read STARS_IN"
    except TimeoutError:
        fault = f"did not read STARS_IN within {seconds:g} seconds"
    _close_kept()
    raise StarsError(f"`{shlex.join(command.words)}` {fault}. {SEE_THE_LOG}")


def _takes(program: SolverProgram, header: bytes) -> bool:
    """Whether the program finishes its last run, and then reads this header.

    It may have sent lines before it saw `stop`, and none may count in the next run. It wrote those
    before it read the header, and it writes no others before `start`, which is sent later.
    """
    deadline = monotonic() + SECONDS_TO_FINISH
    with suppress(TimeoutError):
        for message in (b"", header):
            program.send(message)
            while program.writes_before_reading_all(deadline):
                if (line := program.read_line()) is None or monotonic() > deadline:
                    return False
                if line.split()[:1] in ([word] for word in REQUESTS):
                    if message:
                        return False
                    program.send(b"stop\n")
        return True
    return False


def _converse(
    program: SolverProgram, n: int, functions: dict[bytes, Any], report: Callable[..., None]
) -> Array | None:
    """The program's answer, or None if it exits in good order without one."""
    program.send(b"start\n")
    while (line := program.read_line()) is not None:
        if not (words := line.split()):
            continue
        kind = words[0]
        try:
            x, named = _parsed(words, n, functions)
        except ValueError as error:
            quote = line.strip()[:LONGEST_QUOTE].decode(errors="replace") + "…" * (
                len(line) > LONGEST_QUOTE
            )
            raise ProgramError(f"cannot read the line {quote!r}: {error}") from None
        if kind == b"answer":
            return x
        if kind == b"report":
            report(x, **named)
            continue
        try:
            value = functions[kind](x, **named)
        except BaseException:
            program.send(b"stop\n")
            raise
        program.send(b"%r\n" % float(value) if kind == b"f" else f"{_numbers(value)}\n".encode())
    if program.exit_code:
        cause = cause_of_death(program.exit_code)
        raise ProgramError(f"it ended without an answer ({cause}). {SEE_THE_LOG}")
    return None


def _parsed(
    words: list[bytes], n: int, functions: dict[bytes, Any]
) -> tuple[Array, dict[str, Any]]:
    """A line's point, and the named numbers behind it. Raises ValueError."""
    kind, pairs = words[0], words[n + 1 :]
    if functions.get(kind) is None and kind not in (b"report", b"answer"):
        known = [word.decode() for word in functions if functions[word]]
        raise ValueError(
            f"on this problem, a line starts with {', '.join(known)}, report or answer"
        )
    try:
        x = np.fromiter(map(float, words[1 : n + 1]), float, n)
    except ValueError:
        raise ValueError(f"expected {n} numbers after {kind.decode()}") from None
    if not pairs:
        return x, {}
    named = dict(pair.decode().partition("=")[::2] for pair in pairs)
    with suppress(ValueError):
        if kind == b"report" and all(map(str.isidentifier, named)):
            return x, {name: float(value) for name, value in named.items()}
        if kind in REQUESTS and list(named) == ["seed"]:
            return x, {"seed": int(named["seed"])}
    if surplus := len(list(takewhile(_is_number, pairs))):
        raise ValueError(f"{n + surplus} numbers, but n = {n}")
    more = {b"answer": "nothing", b"report": "only NAME=NUMBER"}.get(kind, "only seed=INTEGER")
    raise ValueError(f"{more} may follow the {n} numbers")


def _is_number(word: bytes) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
