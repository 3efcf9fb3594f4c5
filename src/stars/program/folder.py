"""The results folder: who may use it, and which run it belongs to."""

import json
import math
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from stars._errors import StarsError
from stars._files import write_text
from stars.program.journal import EvaluationLog

PRIVATE = ".stars"
OUTPUTS = ("result.json", "report.html", "evaluations.csv", "failures", "kept")


class ResultsFolder:
    def __init__(self, path: Path) -> None:
        self.path = path = path.absolute()
        self.result, self.report, self.evaluations, self.failures, self.kept = (
            path / name for name in OUTPUTS
        )
        self._private = private = path / PRIVATE
        self.backups, self._place = private / "backups", private / "place.json"
        self.checkpoint, self.scratch = private / "checkpoint.npz", private / "scratch"
        self._identity, self._incumbents = private / "run.json", private / "incumbents.jsonl"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The kernel drops the lock however this process dies."""
        for output in (self.result, self.report, self.evaluations, self.failures):
            if output.exists() and not self._identity.exists():
                raise StarsError(f"{output} is not from stars run. Move it, or give another --out.")
        try:
            self._private.mkdir(parents=True, exist_ok=True)
            lock = (self._private / "lock").open("a")
        except OSError as error:
            raise StarsError(f"cannot write in {self.path}: {error.strerror or error}.") from None
        with lock:
            try:
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StarsError(
                    f"another stars run is at work in {self.path}. Wait, or give another --out."
                ) from None
            except (ImportError, OSError):
                warnings.warn(f"{self.path} cannot be locked: start no second run.", stacklevel=1)
            yield

    def open(self, identity: dict[str, Any]) -> EvaluationLog:
        """The run's journal. A folder without a single good evaluation starts afresh."""
        identity, before = json.loads(json.dumps(identity)), self._saved_identity()
        if before is not None:
            journal = self._journal(before)
            if any(math.isfinite(row.value) for row in journal.rows):
                keys = dict.fromkeys([*identity, *before])
                if changed := [key for key in keys if identity.get(key) != before.get(key)]:
                    raise StarsError(
                        f"{self.path} holds a run that differs in: {', '.join(changed)}. Undo that "
                        "to go on. To start afresh, give another --out or delete "
                        f"{self.evaluations}."
                    )
                return journal
        for file in (self.checkpoint, self._incumbents, self.evaluations, self.result, self.report):
            file.unlink(missing_ok=True)
        self._place.unlink(missing_ok=True)
        if before is not None:
            self.drop_kept()
        shutil.rmtree(self.failures, ignore_errors=True)
        write_text(self._identity, json.dumps(identity, indent=2))
        return self._journal(identity)

    def _journal(self, identity: dict[str, Any]) -> EvaluationLog:
        names, outputs = (dict(identity.get(key, ())) for key in ("variables", "outputs"))
        return EvaluationLog(self.evaluations, list(names), list(outputs))

    def keep(self, scratch: Path, evaluation: int, failed: bool) -> Path:
        kept = (self.failures if failed else self.kept) / str(evaluation)
        kept.parent.mkdir(exist_ok=True)
        shutil.rmtree(kept, ignore_errors=True)
        with suppress(FileNotFoundError):  # the program may have removed its folder
            scratch.rename(kept)
        return kept

    def drop_kept(self, evaluation: int | None = None) -> None:
        """One evaluation's folder, or all of them."""
        for kept in self.kept.glob(str(evaluation or "*")):
            if kept.name.isdigit():
                shutil.rmtree(kept, ignore_errors=True)

    def note_place(self, learnt: dict[str, Any] | None) -> None:
        write_text(self._place, json.dumps(learnt))

    def place(self) -> Any:
        """Where the run's first output had its value, if that is known."""
        with suppress(OSError, ValueError):
            return json.loads(self._place.read_bytes())
        return None

    def note_incumbent(self, nfev: int, x: list[float]) -> None:
        with suppress(OSError), self._incumbents.open("a") as stream:  # it serves a plot only
            stream.write(f"\n{json.dumps([nfev, x])}")

    def incumbents(self) -> dict[int, list[float]]:
        found = {}
        for line in self._incumbents.read_text().split("\n") if self._incumbents.exists() else ():
            with suppress(ValueError):
                nfev, x = json.loads(line)
                found[nfev] = x
        return dict(sorted(found.items()))

    def _saved_identity(self) -> Any:
        try:
            return json.loads(self._identity.read_bytes())
        except FileNotFoundError:
            return None
        except (OSError, ValueError):
            raise StarsError(f"{self._identity} is damaged. Give another --out.") from None
