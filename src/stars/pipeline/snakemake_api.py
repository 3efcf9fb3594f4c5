"""The one module that uses Snakemake's private names, apart from its lock files in `locks.py`.

A later Snakemake may have renamed any of them. Each use therefore has a fallback that lets a plain
study run, and a warning says which feature is lost.
"""

import functools
import pkgutil
import sys
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")


def _private(read: Callable[[], Value], fallback: Value, lost: str = "") -> Value:
    """`lost` says what goes wrong with the fallback, if anything does."""
    try:
        return read()
    except (AttributeError, ImportError, TypeError) as error:
        if lost:
            _warn(lost, str(error))
        return fallback


@functools.cache
def _warn(lost: str, cause: str) -> None:
    print(
        f"Warning: with Snakemake {metadata.version('snakemake')}, {lost} ({cause}). "
        "If you need that, upgrade stars or install 'snakemake==9.27.*'.",
        file=sys.stderr,
    )


def log_info(text: str) -> None:
    """Through Snakemake's logger, which respects --quiet."""
    plainly = functools.partial(print, file=sys.stderr)
    _private(lambda: pkgutil.resolve_name("snakemake.logging:logger.info"), plainly)(text)


class SnakemakeRun:
    """What the planner asks of the object that a Snakefile knows as `workflow`."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    @property
    def is_main_process(self) -> bool:
        # Snakemake starts a copy of itself for a job on a cluster, and gives that copy a --mode.
        return _private(lambda: self._workflow.is_main_process, "--mode" not in sys.argv)

    @property
    def main_folder(self) -> Path:
        """The folder of the Snakefile that the user started."""
        lost = "files beside a Snakefile in another folder are not found"
        return _private(lambda: Path(self._workflow.basedir), Path.cwd(), lost)

    @property
    def own_folder(self) -> Path:
        """The folder of our Snakefile, which is another one if it is used as a module."""
        lost = "a module reads the config.yaml beside the main Snakefile, and not its own"
        return _private(
            lambda: Path(self._workflow.current_basedir.get_path_or_uri(True)),
            self.main_folder,
            lost,
        )

    def fetched(self, name: str) -> Path:
        """A local copy of a file beside a Snakefile that came from a URL. This call is public."""
        return Path(self._workflow.source_path(name))

    def prefixed(self, path: str) -> Path:
        """A path with the prefix of the module, if this is one."""
        lost = "a module cannot have a prefix"
        return Path(_private(lambda: str(self._workflow.modifier.modify_path(path)), path, lost))

    def rule_name(self, name: str) -> str:
        lost = "--forcerun does not redo the runs of a module whose rules are renamed"
        return _private(lambda: self._workflow.modifier.modify_rulename(name), name, lost)

    def forced(self) -> tuple[bool, list[str]]:
        """Whether the user forces all jobs, and the rules and files that they force."""

        def read() -> tuple[bool, list[str]]:
            asked = self._workflow.dag_settings
            return asked.forceall, [*asked.forcerun, *(asked.targets if asked.forcetargets else [])]

        nothing: tuple[bool, list[str]] = False, []
        return _private(read, nothing, "forcing redoes no run, unless you delete its file")

    def config_files(self) -> dict[Path, Mapping[str, Any]]:
        """Each --configfile, with its keys as Snakemake has read them."""

        def read() -> dict[Path, Mapping[str, Any]]:
            load = pkgutil.resolve_name("snakemake.common.configfile:load_configfile")
            return {Path(file): load(Path(file)) for file in self._workflow.configfiles}

        lost = (
            "a --configfile is taken as Snakemake reads it, needs the key `study`, and its paths "
            "start at the working folder; --config study_file=FILE has none of these limits"
        )
        return _private(read, {}, lost)

    @property
    def skips_config_files(self) -> bool:
        """Whether this is a module that is given its own config."""
        return _private(lambda: self._workflow.modifier.skip_configfile, False)

    def config_arguments(self) -> list[tuple[str, str, Mapping[str, Any]]]:
        """Each KEY=TEXT after --config, as its key, its text, and what Snakemake has read."""

        def read() -> list[tuple[str, str, Mapping[str, Any]]]:
            parse = pkgutil.resolve_name("snakemake.cli:parse_config")
            parts = (one.partition("=") for one in self._workflow.config_settings.config_args or [])
            return [(key, text, parse([f"{key}={text}"])) for key, _, text in parts]

        return _private(read, [], "the values after --config are taken as Snakemake reads them")
