"""What came of one run of the program: a value, or a failure and the account of it."""

import math
import shlex
import textwrap
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from stars.program.launch import Launch
from stars.program.reading.fields import TwoReadings, Unreadable
from stars.program.reading.last_number import NOT_IN_PLACE
from stars.program.reading.reader import Reader
from stars.program.scratch import STREAMS
from stars.program.spec import Spec
from stars.program.text import tail

TOO_MUCH, KEPT_OF_AN_EXCESS = "more output than max_output_mb", 2**16


class Outcome(NamedTuple):
    value: float = math.nan
    # The line of output that gave the value.
    line: str = ""
    failure: str = ""
    ends_the_run: bool = False


class Judge:
    def __init__(self, spec: Spec, reader: Reader) -> None:
        self._spec, self.reader = spec, reader
        self._files = list(dict.fromkeys([*STREAMS, spec.output or STREAMS[0]]))
        self._has_warned = False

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
        output, strict = self._spec.output, self._spec.errors == "raise"
        if failure := self._too_much_output(ended):
            return Outcome(failure=failure)
        if failure := ended.exit_failure():
            return Outcome(failure=failure, ends_the_run=strict)
        # A cell of evaluations.csv must not begin with the user's text, which could be a formula.
        source = f"the file {output}" if output else "its output"
        try:
            value, line, doubt = self.reader.read(ended.scratch / (output or STREAMS[0]))
        except OSError:
            failure = f"the program wrote no file {output or STREAMS[0]}"
            return Outcome(failure=failure, ends_the_run=strict)
        except TwoReadings as error:
            return Outcome(failure=f"{source} has {error}", ends_the_run=True)
        except Unreadable as error:
            return Outcome(failure=f"{source} has {error}", ends_the_run=strict)
        if not math.isfinite(value):
            return Outcome(line=line, failure="the value is NaN or infinite")
        if doubt and not self._has_warned:
            self._has_warned = True
            warnings.warn(f"{doubt} If that is wrong, set `pattern`.", stacklevel=1)
        return Outcome(value, line)

    def shorten(self, folder: Path) -> None:
        """Keep only the end of output that passed the cap, or failures would fill the disk."""
        for name in self._files:
            with suppress(OSError), (folder / name).open("r+b") as stream:
                if (size := stream.seek(0, 2)) > KEPT_OF_AN_EXCESS:
                    stream.seek(size - KEPT_OF_AN_EXCESS)
                    end = stream.read(KEPT_OF_AN_EXCESS)
                    stream.seek(0)
                    stream.truncate(stream.write(end))

    def account(self, failure: str, words: list[str], folder: Path) -> str:
        lines = [f"{failure}.", f"  command: {shlex.join(words)}", f"  folder: {folder}"]
        for name in self._files:
            if text := tail(folder / name):
                lines += [f"  {name} ends with:", textwrap.indent(text, "    ")]
        if NOT_IN_PLACE in failure:
            lines += [r"  If the value is there, set `pattern`: '(\S+)\s*\Z' takes the last word."]
        return "\n".join(lines)
