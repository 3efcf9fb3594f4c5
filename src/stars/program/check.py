"""`stars run --check`: one evaluation of the start, with all that went in and came out."""

import shlex
import shutil
import time
from pathlib import Path

from stars._errors import StarsError
from stars._validation import within
from stars.program import disk, launch
from stars.program.answer import wanted
from stars.program.command import Command
from stars.program.folder import PRIVATE
from stars.program.launch import Launch
from stars.program.outcome import ONLY, Outcome, OutcomeReader
from stars.program.runner import ending_like_ctrl_c, new_optimizer, with_start_inside
from stars.program.shared_files import SharedFiles
from stars.program.spec import read_spec
from stars.program.text import decoded, printable

MOST_LINES_SHOWN = 40


def check(file: Path, out: Path | None) -> None:
    spec, options = read_spec(file)
    home = file.absolute().parent
    command = within(file.name, Command, spec, home)
    optimizer = within(file.name, new_optimizer, spec, options, command.seeded, 1, home)
    spec = with_start_inside(spec, optimizer)
    optimizer.ask()
    seed = int(optimizer.seeds[0]) if command.seeded else None
    folder = _emptied((out or file.with_name(f"{file.stem}-check")).absolute())
    try:
        words = command.prepare(spec.start.values(), seed, 0, folder)
    except OSError as error:
        raise StarsError(f"cannot prepare {folder}: {error}.") from error
    print(f"Folder:  {folder}\nCommand: {shlex.join(words)}")
    for template in command.templates:
        print(f"{' and '.join(map(str, template.places))}, where it was filled in:")
        print(_filled_lines(template.source, folder / template.places[0]), flush=True)

    reader, shared = OutcomeReader(spec), SharedFiles(command.shared, folder / PRIVATE)
    try:
        with ending_like_ctrl_c():
            outcome, seconds = _evaluate(words, folder, reader)
    finally:
        shared.warn_of_folders()
        for path in shared.written():
            shared.restore(path)
            print(f"The program wrote to {path}, which is restored. List it under `files`.")
        shared.close()
    if outcome.failure:
        raise StarsError(
            f"the evaluation failed: {reader.describe_failure(outcome.failure, words, folder)}"
        )
    for line, values in outcome.by_line.items():
        print(f"Line:    {line}")
        for name, value in values.items():
            if name != ONLY:
                print(f"         {name} = {value!r} ({wanted(name, spec)})")
    label = "Misfit:" if spec.is_calibration else "Value:"
    print(f"{label:<9}{outcome.value!r}, after {seconds:.2g} s")


def _emptied(folder: Path) -> Path:
    mark = folder / PRIVATE / "check"
    try:
        if mark.exists():
            shutil.rmtree(folder)
        elif folder.exists() and any(folder.iterdir()):
            raise StarsError(f"{folder} is not from --check. Move it, or give another --out.")
        mark.parent.mkdir(parents=True)
        mark.touch()
    except OSError as error:
        raise StarsError(f"cannot write in {folder}: {error.strerror or error}.") from None
    return folder


def _evaluate(words: list[str], folder: Path, reader: OutcomeReader) -> tuple[Outcome, float]:
    running = Launch(words, folder)
    try:
        while not running.has_ended:
            if excess := reader.excess(running):
                return Outcome(failure=excess), running.seconds
            time.sleep(0.01)
        disk.require_space(folder)
        return reader.outcome(running), running.seconds
    finally:
        launch.end([running])


def _filled_lines(source: Path, filled: Path) -> str:
    before, after = (decoded(path.read_bytes()).splitlines() for path in (source, filled))
    pairs = enumerate(zip(before, after, strict=False), start=1)
    lines = [f"{number:6}  {printable(new)}" for number, (old, new) in pairs if old != new]
    more = len(lines) - MOST_LINES_SHOWN
    return "\n".join(lines[:MOST_LINES_SHOWN] + [f"        and {more:,} more"] * (more > 0))
