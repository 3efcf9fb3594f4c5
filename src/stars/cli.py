"""The `stars` command."""

import argparse
import io
import shlex
import sys
import warnings
from pathlib import Path
from typing import Any

from stars import __version__
from stars._errors import StarsError
from stars._files import atomic_write

WORKFLOW = ("Snakefile", "config.yaml", "environment.yml", "workflow", "profiles")


def workflow_files() -> dict[Path, bytes]:
    """The workflow, from the wheel's copy or else from the checkout that holds this package."""
    package = Path(__file__).resolve().parent
    root = package / "template" if (package / "template").is_dir() else package.parents[1]
    paths = [path for name in WORKFLOW for path in [root / name, *sorted((root / name).rglob("*"))]]
    return {
        path.relative_to(root): path.read_bytes()
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts
    }


def init(folder: Path) -> None:
    """Write the workflow into a folder. If that would change any file, write nothing."""
    files = {folder / name: content for name, content in workflow_files().items()}
    present = [path for path in files if path.exists() or path.is_symlink()]
    changed = [path for path in present if not path.is_file() or path.read_bytes() != files[path]]
    changed += {part for path in files for part in path.parents if part.is_file()}
    if changed:
        raise StarsError(
            f"nothing was written, because this exists already: {', '.join(map(str, changed))}. "
            "Move it away or choose another folder."
        )
    for path in files.keys() - set(present):
        with atomic_write(path) as stream:
            stream.write(files[path])


def _add_init(commands: Any) -> None:
    command = commands.add_parser("init", help="write a ready Snakemake workflow into a folder")
    command.add_argument("folder", type=Path, help="where to write it; no file is overwritten")
    command.set_defaults(action=_init)


def _init(given: argparse.Namespace) -> None:
    init(given.folder)
    print(
        f"The workflow is ready. To try it:\n  cd {shlex.quote(str(given.folder))}\n"
        "  snakemake --cores all --configfile workflow/studies/quick.yaml"
    )


def _add_unused(commands: Any) -> None:
    command = commands.add_parser("unused", help="list the run files that no study uses")
    command.add_argument("folder", type=Path, nargs="?", default=Path(), help="holds results/")
    command.add_argument("--delete", action="store_true", help="delete them")
    command.set_defaults(action=_unused)


def _unused(given: argparse.Namespace) -> None:
    from stars.pipeline.ledger import delete_run_files, unused_run_files

    files = unused_run_files(given.folder)
    megabytes = sum(file.stat().st_size for file in files) / 1e6
    if given.delete:
        delete_run_files(given.folder, files)
    sys.stdout.writelines(f"{file}\n" for file in files)
    state = "Deleted" if given.delete else "Unused"
    print(f"{state}: {len(files):,} files, {megabytes:.1f} MB.", file=sys.stderr)


def _add_run(commands: Any) -> None:
    command = commands.add_parser("run", help="optimise a program that a YAML file describes")
    command.add_argument("file", type=Path, help="names the command, the variables and the budget")
    command.add_argument("--workers", type=int, metavar="N", help="run N at once; -1 for all cores")
    command.add_argument("--out", type=Path, metavar="FOLDER", help="by default, FILE-results")
    command.add_argument(
        "--check", action="store_true", help="only evaluate the start, and show what happens"
    )
    command.set_defaults(action=_run)


def _run(given: argparse.Namespace) -> None:
    from stars.library.status import Status
    from stars.program.check import check
    from stars.program.runner import run

    # A console that lacks ±, or a letter of a name, must not cost the answer.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda text, *_, **__: print(f"Warning: {text}", file=sys.stderr)
        try:
            if given.check:
                check(given.file, given.out)
                return
            status = run(given.file, given.workers, given.out)
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
    if not status.success:
        sys.exit(130 if status == Status.INTERRUPTED else 1)


# Each adds a subcommand's parser, and sets `action` to the function that carries it out.
COMMANDS = (_add_run, _add_init, _add_unused)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="stars", description="Optimise a noisy program, or set up studies of STARS."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="command")
    for add in COMMANDS:
        add(commands)
    given = parser.parse_args(arguments)
    try:
        given.action(given)
    except StarsError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
