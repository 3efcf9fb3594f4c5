"""The work of one job: computing run files. A fault in one file does not stop the others."""

import sys
import tempfile
import time
from collections import defaultdict, deque
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from stars._errors import StarsError
from stars.harness.journal import EVALUATIONS, RunJournal
from stars.harness.record import RunRecord
from stars.runs import machine, solving
from stars.runs.files import files_with_other_seeds, write_runs
from stars.runs.solving import PlannedRun
from stars.runs.worker import ProcessDied, TaskFailed, Worker
from stars.study.digests import check_unchanged
from stars.study.run_groups import RunGroup

MOST_FAULTS_LISTED = 10


def compute(
    groups: Sequence[RunGroup], forced: Sequence[RunGroup] = (), fresh: bool = False
) -> None:
    """Write the groups' files. Those that cannot be computed are reported at the end.

    A run that another file holds already is copied from there, unless its group is `forced`.
    `fresh` is for the `Worker`.
    """
    batches: dict[Any, list[RunGroup]] = defaultdict(list)
    for group in groups:
        batches[group.batch].append(group)
    # Edits are looked for now, just after the package was imported. If one were undone later,
    # the edited code would still be what runs.
    edits = {key: _edit(batch) for key, batch in batches.items()}
    faults = [edit for edit in edits.values() if edit]
    worker, redone = Worker(fresh), {group.path for group in forced}
    with tempfile.TemporaryDirectory(prefix="stars-", ignore_cleanup_errors=True) as scratch:
        journal = RunJournal(Path(scratch, "journal"))
        try:
            # A solver's program is kept from run to run, so its batches follow each other.
            for key in sorted(batches, key=lambda key: batches[key][0].variant.program):
                if not edits[key]:
                    faults += _Batch(batches[key], worker, journal, redone).compute()
            worker.close()
        finally:
            worker.kill()
    if faults := list(dict.fromkeys(faults)):
        more = len(faults) - MOST_FAULTS_LISTED
        listed = faults[:MOST_FAULTS_LISTED] + ([f"and {more} more."] if more > 0 else [])
        raise StarsError("\n".join(listed))


def _edit(groups: list[RunGroup]) -> str:
    """The error's text, if a group's code or data is no longer what its path stands for."""
    try:
        check_unchanged({name: facts for group in groups for name, facts in group.sources.items()})
    except StarsError as error:
        return str(error)
    return ""


class _Batch:
    """Groups that differ in their noise alone. The worker computes; this process writes."""

    def __init__(
        self, groups: list[RunGroup], worker: Worker, journal: RunJournal, forced: set[Path]
    ) -> None:
        self.worker, self.journal, self.groups, self.first = worker, journal, groups, groups[0]
        # For each file: its finished runs by their seeds, and the machines that computed them, both
        # by their arithmetic and in words.
        self.records: dict[Path, dict[int, RunRecord]] = {group.path: {} for group in groups}
        self.machines: dict[Path, set[str]] = {group.path: set() for group in groups}
        self.origins: dict[Path, dict[int, str]] = {group.path: {} for group in groups}
        self.versions: dict[str, str] = {}
        for group in groups:
            if group.path not in forced:
                self._take_finished(group)
        self.waiting = deque(
            PlannedRun(group, seed)
            for group in groups
            for seed in group.seeds
            if group.path in self.records and seed not in self.records[group.path]
        )
        # Runs that advance together can neither be timed nor blamed one by one.
        self.together = solving.may_run_together(self.first)

    def _take_finished(self, group: RunGroup) -> None:
        for file in files_with_other_seeds(group):
            for index, run in enumerate(file.runs):
                if run["seed"] in group.seeds and group.path in self.records:
                    self.versions |= file.versions
                    self._keep(
                        PlannedRun(group, run["seed"]),
                        file.record(index),
                        file.machine,
                        file.origins[index],
                    )
                    self._write_if_whole(group, run["problem"], run["n"])

    def _keep(self, run: PlannedRun, record: RunRecord, made_on: str, origin: str) -> None:
        self.origins[run.group.path][run.seed] = origin
        self.records[run.group.path][run.seed] = record
        self.machines[run.group.path].add(made_on)

    def _write_if_whole(self, group: RunGroup, name: str, n: int) -> None:
        if len(self.records[group.path]) < len(group.seeds):
            return
        found, (made_on, *others) = self.records.pop(group.path), self.machines[group.path]
        records = [found[seed] for seed in group.seeds]
        versions = machine.versions_of(self.worker.packages - sys.modules.keys()) | self.versions
        origins = [self.origins[group.path][seed] for seed in group.seeds]
        write_runs(
            group.path,
            group.settings,
            name,
            n,
            records,
            "" if others else made_on,
            versions,
            origins,
        )

    def compute(self) -> list[str]:
        faults: list[str] = []
        while self.waiting:
            try:
                self._receive()
            except TaskFailed as error:
                if edit := _edit(self.groups):
                    return [*faults, edit]
                if self.together:
                    self.together = False
                    continue
                group, seed = self.waiting[0]
                faults.append(f"{group}, seed {seed}: {error}")
                _log(f"failed: {faults[-1]}")
                self.waiting = deque(run for run in self.waiting if run.group is not group)
            except _Edited as edit:
                self.worker.kill()
                return [*faults, str(edit)]
        return faults

    def _receive(self) -> None:
        """Take the waiting runs from the worker, until all are done or one cannot be."""
        self._announce()
        name, n = self.worker.call(partial(solving.name_and_size, self.waiting[0]))
        self._check()
        while self.waiting:
            for record in self._next_records():
                run = self.waiting.popleft()
                self._keep(run, record, machine.arithmetic(), machine.in_words())
                if not self.waiting or self.waiting[0].group is not run.group:
                    self._check()
                    self._write_if_whole(run.group, name, n)
                    if self.waiting:
                        self._announce()

    def _next_records(self) -> list[RunRecord]:
        if self.together:
            return self.worker.call(partial(solving.run_together, list(self.waiting)))
        variant, journal = self.first.variant, self.journal
        journal.clear()
        watch = _Watch(journal, variant.run_seconds)
        try:
            task = partial(solving.run_alone, self.waiting[0], journal.path)
            return [self.worker.call(task, watch.is_over)]
        except TimeoutError:
            failure = f"TimeoutError: stopped after run_seconds = {variant.run_seconds or 0:g}"
            if variant.program and watch.is_silent:
                failure += (
                    ". The program had asked for nothing since its last reply. "
                    "Does it flush STARS_OUT after each line?"
                )
            return [journal.failed_run(failure)]
        except ProcessDied as death:
            # Only a crash in another's solver is a result. A crash of the problem or of STARS
            # fails the job, as their exceptions do.
            if not (death.by_itself and journal.in_solver and variant.may_fail):
                raise
            return [journal.failed_run(f"the solver crashed ({death.cause})")]

    def _announce(self) -> None:
        group = self.waiting[0].group
        _log(f"running {group}: {group.path}")

    def _check(self) -> None:
        if edit := _edit(self.groups):
            raise _Edited(edit)


# A program that times out after so many seconds of silence may have failed to flush.
LONGEST_PAUSE = 1.0


class _Watch:
    """A run's time limit, and when its count of evaluations was last seen to change."""

    def __init__(self, journal: RunJournal, limit: float | None) -> None:
        self._journal, self._limit = journal, limit
        self._evaluations, self._changed_at = 0.0, time.monotonic()

    def is_over(self) -> bool:
        if (evaluations := self._journal.slots[EVALUATIONS]) != self._evaluations:
            self._evaluations, self._changed_at = evaluations, time.monotonic()
        return self._journal.is_over(self._limit)

    @property
    def is_silent(self) -> bool:
        """Whether the solver has had its turn for longer than a pause between two points."""
        pause = min(LONGEST_PAUSE, (self._limit or 0) / 2)
        return self._journal.in_solver and time.monotonic() > self._changed_at + pause


class _Edited(Exception):
    pass


def _log(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
