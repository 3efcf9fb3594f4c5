"""What came of one run of the program: a value, or a failure and its description."""

import math
import shlex
import textwrap
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from stars._validation import LARGEST_VALUE
from stars.program.launch import Launch
from stars.program.reading.fields import TwoReadings, Unreadable
from stars.program.reading.last_number import NOT_IN_PLACE
from stars.program.reading.output_file import OutputFile
from stars.program.reading.patterns import is_plain
from stars.program.reading.reader import NamedReader, Reader, Reading
from stars.program.scratch import STREAMS
from stars.program.spec import ProgramGoal, Spec
from stars.program.text import tail

TOO_MUCH, KEPT_OF_AN_EXCESS = "more output than max_output_mb", 2**16
# The name of the value in a file without `outputs`.
ONLY = ""


class Outcome(NamedTuple):
    value: float = math.nan
    # By the name of each output, or under ONLY.
    readings: dict[str, Reading] = {}  # noqa: RUF012
    failure: str = ""
    ends_the_run: bool = False

    @property
    def outputs(self) -> tuple[float, ...]:
        return tuple(one.value for name, one in self.readings.items() if name != ONLY)

    @property
    def by_line(self) -> dict[str, dict[str, float]]:
        """Each line that was read, and the values that it gave."""
        lines: dict[str, dict[str, float]] = {}
        for name, reading in self.readings.items():
            lines.setdefault(reading.line, {})[name] = reading.value
        return lines


class Source(NamedTuple):
    # None stands for the standard output.
    file: str | None
    reader: Reader | NamedReader


class OutcomeReader:
    def __init__(self, spec: Spec, learnt: Any = None) -> None:
        self._spec, self._goal, self._sources = spec, ProgramGoal(spec), _sources(spec, learnt)
        self._needed = set(spec.needed_outputs or [ONLY])
        self._files = list(dict.fromkeys([*STREAMS, *spec.output_files]))
        self._has_warned = False

    @property
    def learnt(self) -> Any:
        """Where the first output had its values, as data for a later reader, or None."""
        learnt = {name: source.reader.learnt for name, source in self._sources.items()}
        return learnt.get(ONLY, learnt) if all(map(learnt.get, self._needed)) else None

    def excess(self, launch: Launch) -> str:
        """Why a running program must be ended, if it must."""
        if launch.seconds > (self._spec.timeout or math.inf):
            return f"timeout after {self._spec.timeout:g} s"
        return self._too_much_output(launch)

    def _too_much_output(self, launch: Launch) -> str:
        size = 0
        for name in self._files:
            with suppress(OSError):
                size += (launch.scratch / name).stat().st_size
        if size > self._spec.max_output_mb * 1e6:
            return f"{TOO_MUCH} = {self._spec.max_output_mb:g}"
        return ""

    def outcome(self, ended: Launch) -> Outcome:
        strict = self._spec.errors == "raise"
        if failure := self._too_much_output(ended):
            return Outcome(failure=failure)
        if failure := ended.exit_failure():
            return Outcome(failure=failure, ends_the_run=strict)
        readings, is_first = {}, self.learnt is None
        files = {
            file: OutputFile(ended.scratch / (file or STREAMS[0]), is_shared=count > 1)
            for file, count in Counter(one.file for one in self._sources.values()).items()
        }
        for name, (file, reader) in self._sources.items():
            # A cell of evaluations.csv must not begin with the user's text: it may be a formula.
            source = f"for {name}, " * bool(name) + (f"the file {file}" if file else "its output")
            try:
                readings[name] = reader.read(files[file])
                continue
            except OSError:
                failure = f"the program wrote no file {file or STREAMS[0]}"
            except TwoReadings as error:
                return Outcome(failure=f"{source} has {error}", ends_the_run=True)
            except Unreadable as error:
                failure = f"{source} has {error}"
            # An output that is only recorded may be missing, once it is known to be no misspelling.
            if name in self._needed or is_first:
                return Outcome(failure=failure, ends_the_run=strict)
            readings[name] = Reading(math.nan, "")
        return self._outcome_of(readings)

    def _outcome_of(self, readings: dict[str, Reading]) -> Outcome:
        for name, reading in readings.items():
            if name in self._needed and not abs(reading.value) < LARGEST_VALUE:
                return Outcome(failure=f"the value{f' of {name}' * bool(name)} is NaN or infinite")
            if reading.warning and not self._has_warned:
                self._has_warned = True
                warnings.warn(f"{reading.warning} If that is wrong, set `pattern`.", stacklevel=1)
        values = [reading.value for reading in readings.values()]
        value = values[0] if ONLY in readings else self._goal.value(values)
        if not abs(value) < LARGEST_VALUE:
            return Outcome(failure="the misfit is too large for a number")
        return Outcome(value, readings)

    def shorten(self, folder: Path) -> None:
        """Keep only the end of output that passed the cap, or failures would fill the disk."""
        for name in self._files:
            with suppress(OSError), (folder / name).open("r+b") as stream:
                if (size := stream.seek(0, 2)) > KEPT_OF_AN_EXCESS:
                    stream.seek(size - KEPT_OF_AN_EXCESS)
                    end = stream.read(KEPT_OF_AN_EXCESS)
                    stream.seek(0)
                    stream.truncate(stream.write(end))

    def describe_failure(self, failure: str, words: list[str], folder: Path) -> str:
        lines = [f"{failure}.", f"  command: {shlex.join(words)}", f"  folder: {folder}"]
        for name in self._files:
            if text := tail(folder / name):
                lines += [f"  {name} ends with:", textwrap.indent(text, "    ")]
        if NOT_IN_PLACE in failure:
            lines += [r"  If the value is there, set `pattern`: '(\S+)\s*\Z' takes the last word."]
        return "\n".join(lines)


def _sources(spec: Spec, learnt: Any) -> dict[str, Source]:
    if not spec.outputs:
        return {ONLY: Source(spec.output, Reader(spec.pattern, learnt))}
    sources, files = {}, Counter(output.file for output in spec.outputs.values())
    for name, output in spec.outputs.items():
        pattern, known = output.pattern, (learnt or {}).get(name)
        # Brackets may belong to a name such as v(out), or to an expression such as [Dd]rag.
        if pattern is None or (is_plain(pattern) and not {*pattern} & {*"(["}):
            has_own_file = pattern is None and bool(output.file) and files[output.file] == 1
            reader: Reader | NamedReader = NamedReader(pattern or name, has_own_file, known)
        else:
            reader = Reader(pattern, known)
        sources[name] = Source(spec.file_of(output), reader)
    return sources
