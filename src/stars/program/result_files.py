"""result.json and report.html, at the end of a run and now and then before."""

import time
from contextlib import suppress
from typing import Any

from stars._errors import StarsError
from stars._files import write_text
from stars.library.optimizer import Optimizer
from stars.program.answer import answer_of, as_json
from stars.program.command import Command
from stars.program.folder import ResultsFolder
from stars.program.journal import Journal
from stars.program.spec import Spec

SECONDS_BETWEEN_UPDATES = 10.0


class ResultFiles:
    def __init__(
        self, name: str, spec: Spec, command: Command, folder: ResultsFolder, journal: Journal
    ) -> None:
        self._name, self._spec, self._command = name, spec, command
        self._folder, self._journal = folder, journal
        self._due, self._nfev = time.monotonic() + SECONDS_BETWEEN_UPDATES, 0

    def write(self, result: Any) -> dict[str, Any]:
        from stars.program.report import render  # Matplotlib would delay the first evaluation

        rows, folder = self._journal.rows, self._folder
        answer = answer_of(result, self._spec, rows, self._command.received)
        write_text(folder.result, as_json(answer))
        write_text(folder.report, render(self._name, self._spec, result, answer, rows, folder))
        return answer

    def update(self, optimizer: Optimizer) -> None:
        """If there is news, and drawing it takes no more than a twentieth of the time."""
        started = time.monotonic()
        if started < self._due or optimizer.nfev == self._nfev or optimizer.done:
            return
        with suppress(StarsError):  # the last write will say what is wrong with the disk
            self.write(optimizer.result)
        now = time.monotonic()
        self._due = now + max(SECONDS_BETWEEN_UPDATES, 20 * (now - started))
        self._nfev = optimizer.nfev
