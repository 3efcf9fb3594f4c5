"""The `stars` command."""

import argparse
import io
import json
import re
import shlex
import sys
import warnings
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from stars import __version__
from stars._errors import StarsError
from stars._files import atomic_write

WORKFLOW = ("Snakefile", "config.yaml", "environment.yml", "workflow", "profiles")
EXAMPLES = ("examples/next-paper", "examples/any-language")


def _template_folder() -> Path:
    """The wheel's copy of the workflow, or else the checkout that holds this package."""
    package = Path(__file__).resolve().parent
    return package / "template" if (package / "template").is_dir() else package.parents[1]


def workflow_files() -> dict[Path, bytes]:
    from stars.pipeline.schema import study_schema

    root = _template_folder()
    paths = [
        path
        for name in (*WORKFLOW, *EXAMPLES)
        for path in [root / name, *sorted((root / name).rglob("*"))]
    ]
    files = {
        path.relative_to(root): path.read_bytes()
        for path in paths
        if path.is_file() and "__pycache__" not in path.parts
    }
    # In the checkout, pip finds the package beside this file. Elsewhere it must be told where.
    name, source = Path("environment.yml"), json.dumps(_origin(root))
    files[name] = re.sub(rb"(?m)(?<=- )\.(?=\s*$)", lambda _: source.encode(), files[name])
    files[Path("study.yaml")] = files.pop(Path("workflow/study.yaml"))
    files[Path("study.schema.json")] = study_schema().encode()
    return files


def _origin(root: Path) -> str:
    """What pip would install this package from."""
    if (root / "pyproject.toml").is_file():
        return f"stars-dfo @ {root.as_uri()}"
    origin: dict[str, Any] = {}
    with suppress(metadata.PackageNotFoundError):
        origin = json.loads(metadata.distribution("stars-dfo").read_text("direct_url.json") or "{}")
    if vcs := origin.get("vcs_info"):
        return f"stars-dfo @ {vcs['vcs']}+{origin['url']}@{vcs['commit_id']}"
    return f"stars-dfo @ {origin['url']}" if origin else f"stars-dfo=={__version__}"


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
        f"The workflow is ready, with study.yaml to start from. To try it:\n"
        f"  cd {shlex.quote(str(given.folder))}\n"
        "  stars check study.yaml\n  snakemake --cores all --configfile study.yaml"
    )


def _add_check(commands: Any) -> None:
    command = commands.add_parser("check", help="list a study's mistakes, or its size and time")
    wanted = command.add_mutually_exclusive_group(required=True)
    wanted.add_argument("file", type=Path, nargs="?", help="the study file")
    wanted.add_argument("--schema", action="store_true", help="print the JSON Schema of such files")
    command.set_defaults(action=_check)


def _check(given: argparse.Namespace) -> None:
    if given.schema:
        from stars.pipeline.schema import study_schema

        sys.stdout.write(study_schema())
        return
    from stars.pipeline.check import check_study

    defaults = Path("config.yaml")
    defaults = defaults if defaults.is_file() else _template_folder() / defaults
    mistakes, size = check_study(given.file, defaults)
    if mistakes:
        count = "1 mistake" if len(mistakes) == 1 else f"{len(mistakes)} mistakes"
        sys.exit("\n".join([f"{given.file} has {count}:", *(f"- {one}" for one in mistakes)]))
    print(size)


def _add_merge(commands: Any) -> None:
    command = commands.add_parser("merge", help="take over the runs that someone else computed")
    command.add_argument("source", type=Path, help="an archive, or a folder of results")
    command.set_defaults(action=_merge)


def _merge(given: argparse.Namespace) -> None:
    from stars.pipeline.merge import merge_runs

    counts = merge_runs(given.source, Path())
    print(
        f"Run files taken over: {counts.files:,}, with {counts.runs:,} runs. "
        f"Here already, and kept: {counts.present:,}.\nA study uses those of its own settings and "
        "code. `stars check` says how many of its files exist."
    )


def _add_unused(commands: Any) -> None:
    command = commands.add_parser("unused", help="list the run files that no study uses")
    command.add_argument("folder", type=Path, nargs="?", default=Path(), help="holds results/")
    command.add_argument("--delete", action="store_true", help="delete them")
    command.set_defaults(action=_unused)


def _unused(given: argparse.Namespace) -> None:
    from stars.pipeline.manifest import delete_run_files, unused_run_files

    files = unused_run_files(given.folder)
    megabytes = sum(file.stat().st_size for file in files) / 1e6
    if given.delete:
        delete_run_files(given.folder, files)
    sys.stdout.writelines(f"{file}\n" for file in files)
    state = "Deleted" if given.delete else "Unused"
    print(f"{state}: {len(files):,} files, {megabytes:.1f} MB.", file=sys.stderr)


def _add_archive(commands: Any) -> None:
    command = commands.add_parser("archive", help="put a finished study into one file")
    command.add_argument("folder", type=Path, help="the study's, such as results/mine")
    command.add_argument("file", type=Path, help="the ZIP file to write")
    command.set_defaults(action=_archive)


def _archive(given: argparse.Namespace) -> None:
    from stars.pipeline.archive import archive_study, sha256

    manifest = archive_study(given.folder, given.file)
    print(
        f"{given.file}: {len(manifest.sha256):,} files, {given.file.stat().st_size / 1e6:.1f} MB, "
        f"SHA-256 {sha256(given.file)}.\nTo check it: stars verify {shlex.quote(str(given.file))}"
    )


def _add_verify(commands: Any) -> None:
    command = commands.add_parser("verify", help="check an archive; this runs the code in it")
    command.add_argument("file", type=Path, help="what `stars archive` wrote")
    command.add_argument(
        "--seconds", type=float, default=30, help="how long to compute runs again (default 30)"
    )
    command.set_defaults(action=_verify)


def _verify(given: argparse.Namespace) -> None:
    from stars.pipeline.verify import DIFFERS, UNDECIDED, worst_outcome

    if code := {DIFFERS: 1, UNDECIDED: 3}.get(worst_outcome(given.file, given.seconds)):
        sys.exit(code)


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
COMMANDS = (_add_run, _add_init, _add_check, _add_unused, _add_archive, _add_verify, _add_merge)


def argument_parser() -> argparse.ArgumentParser:
    """The manual's page on the command line is made from this."""
    parser = argparse.ArgumentParser(
        prog="stars", description="Optimise a noisy program, or set up studies of STARS."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="command")
    for add in COMMANDS:
        add(commands)
    return parser


def main(arguments: list[str] | None = None) -> None:
    given = argument_parser().parse_args(arguments)
    try:
        given.action(given)
    except StarsError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
