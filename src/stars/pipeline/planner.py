"""Everything that the rules need to know about a config."""

import gc
import json
import os
import re
import sys
import time
from collections.abc import Mapping
from contextlib import chdir, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from stars import _user_code
from stars._errors import StarsError
from stars._files import write_text
from stars._validation import within
from stars.pipeline.config import gather_config, with_checked_outputs
from stars.pipeline.job_spec import JobSpec, keys_digest
from stars.pipeline.locks import FOLDER, clear_stale_lock
from stars.pipeline.manifest import renew_manifest
from stars.pipeline.packing import PackedJob, pack, scoring_job, show_time_left
from stars.pipeline.snakemake_api import SnakemakeRun
from stars.report.outputs import StudyFiles
from stars.study.axes import NO_TRANSFORM, digest
from stars.study.config import Config
from stars.study.digests import fingerprint
from stars.study.entries import with_stored_keys
from stars.study.imports import PACKAGE
from stars.study.specs import RESULTS
from stars.study.transforms import NAMES as TRANSFORMS
from stars.study.variant_kinds import missing_files_warning

# The code between the run files and the report. Editing it redoes the tables and figures.
DOWNSTREAM_CODE = (
    "analysis/*.py",
    "report/*.py",
    "report/*.html",
    "runs/facts.py",
    "study/axes.py",
    "study/settings.py",
    "study/stored_results.py",
)
# It is empty for `none`, and must not be taken for the start of the noise's name.
ANY_TRANSFORM = rf"(?:(?:{'|'.join(TRANSFORMS)})[^/]*?\.[0-9a-f]{{8}}-)?"
FORCED = "STARS_FORCED_RUNS"


class Plan:
    @classmethod
    def for_workflow(
        cls,
        workflow: Any,
        config: Mapping[str, Any],
        defaults: Path | None = None,
        run_file: str = "",
    ) -> Self:
        """The plan for Snakemake's `config`. Exits with one line on a fault.

        `run_file` is the Snakefile's pattern. Those of earlier releases give none.
        """
        snakemake = SnakemakeRun(workflow)
        # Planning builds syntax trees and run groups, which collections would only scan again.
        gc.disable()
        try:
            if snakemake.is_main_process:
                clear_stale_lock()
            return within("config", cls, snakemake, config, defaults, run_file)
        except StarsError as error:
            sys.exit(f"Error: {error}")
        finally:
            gc.freeze()
            gc.enable()

    def __init__(
        self,
        snakemake: SnakemakeRun,
        config: Mapping[str, Any],
        defaults: Path | None,
        run_file: str,
    ) -> None:
        self._snakemake = snakemake
        # Without this, the order of a set of strings would change from one job to the next.
        os.environ["PYTHONHASHSEED"] = "0"
        self._run_rule = snakemake.rule_name("run")
        # The folder that holds results/. For a module with a prefix it is not the working folder.
        self._root = snakemake.prefixed(f"{RESULTS}/").parent
        defaults = defaults or snakemake.own_folder / "config.yaml"
        folders = [Path.cwd(), snakemake.main_folder, defaults.parent]
        _user_code.search_in(folders)
        if not defaults.parent.is_dir():  # a module from a URL
            defaults = snakemake.fetched("config.yaml")
        given, study_files = gather_config(defaults, snakemake, config)
        _user_code.search_in([*folders, *(file.parent for file in study_files)])

        checked = Config.parse(given)
        self.study = study = with_checked_outputs(checked.resolve())
        if study.transforms != [NO_TRANSFORM] and "{transform}" not in run_file:
            raise StarsError(
                "transforms: this Snakefile is from an earlier release, and has no such axis. Run "
                "`stars init` in a new folder, and copy its Snakefile and workflow/rules here."
            )
        self._time_factor = checked.time_factor
        self.packing = pack(study, checked.job_seconds, checked.time_factor)
        self.compiled = [one.compiled for one in study.problems if one.compiled]
        # Every table and figure descends from the manifest, `settings`. Its name has a digest of
        # what decides them, because a path is all that Snakemake notices once .snakemake/ is gone.
        patterns = [*DOWNSTREAM_CODE, *(["solver/paper/*.py"] if study.theory else [])]
        code = fingerprint(path for pattern in patterns for path in PACKAGE.glob(pattern))
        self._code = code.digest
        name = f"study-{digest([study.description, code.digest])}.json"
        self._root.mkdir(parents=True, exist_ok=True)
        with chdir(self._root):
            self.outputs = StudyFiles(study)
        self.settings = self.outputs.work / name
        self.request = FOLDER / "stars" / name
        self.job_spec = self._root / FOLDER / "stars/orders" / name
        if snakemake.is_main_process:
            if warning := missing_files_warning(study.variants):
                print(warning, file=sys.stderr)
            self._write_request()
            self._write_job_spec(given, study_files, defaults)
            self._forget_future_times()

    @cached_property
    def grid(self) -> dict[str, list[str]]:
        """For each axis, its value in each run file."""
        groups = self.study.distinct_groups
        return {axis: [group.wildcards[axis] for group in groups] for axis in groups[0].wildcards}

    @property
    def axes_inside_a_job(self) -> dict[str, list[str]]:
        inside = self.packing.inside
        if self.study.transforms != [NO_TRANSFORM]:
            return inside
        return inside | {"transform": [""] * max(map(len, inside.values()), default=1)}

    @property
    def wildcard_constraints(self) -> dict[str, str]:
        values = {axis: dict.fromkeys(self.grid[axis]) for axis in self.packing.wildcards}
        listed = {axis: "|".join(map(re.escape, values[axis])) for axis in values}
        # A long list would make every match slow.
        shapes = dict.fromkeys(listed, "[^/]+") | {"transform": ANY_TRANSFORM}
        return {axis: text if len(text) < 500 else shapes[axis] for axis, text in listed.items()}

    def job(self, wildcards: Mapping[str, str]) -> PackedJob:
        try:
            return self.packing.job(wildcards)
        except KeyError:
            raise StarsError(f"the study {self.study.name!r} has no such run file.") from None

    @property
    def scoring_is_light(self) -> bool:
        """Otherwise it simulates each x0 many times, which is no work for a login node."""
        return not any(problem.post_replications for problem in self.study.problems)

    @cached_property
    def scoring(self) -> PackedJob:
        return scoring_job(self.study, self._time_factor)

    def show_time_left(self) -> None:
        show_time_left(self.packing.jobs.values(), self._root)

    def names(self, rule: str) -> list[str]:
        """Those of the tables or figures that a rule writes into its folder, for this study."""
        return [output.name for output in self.outputs.of_rule(rule) if "/" in output.stem]

    def log(self, name: str) -> Path:
        return self.outputs.folder / "logs" / f"{name}.log"

    @property
    def run_log(self) -> Path:
        words = [
            f"{{{axis}}}" if axis in ("problem", "variant") else f"{axis}={{{axis}}}"
            for axis in self.packing.wildcards
        ]
        return self.log("run/" + ",".join(words).replace("{problem},", "{problem}/"))

    # Snakemake reruns a job whose params change, unless they come from a function of `output`.

    def stars(self, wildcards: object, output: object) -> list[str]:
        """The command that starts a job."""
        return [sys.executable, "-P", "-m", "stars.pipeline.jobs", str(self.job_spec)]

    def files_to_compute(self, wildcards: object, output: list[str]) -> list[str]:
        """The job's files, of which it computes the missing ones and those after `--redo`."""
        forced = self._forced
        redone = [path for path in output if forced is True or os.path.normpath(path) in forced]
        return [*(path for path in output if path not in redone), "--redo", *redone]

    @cached_property
    def _forced(self) -> Any:
        """True if the user forces all runs, or else the files that they force.

        To a cluster node every job looks forced, so it is told through its environment.
        """
        if self._snakemake.is_main_process:
            all_jobs, targets = self._snakemake.forced()
            everything = all_jobs or self._run_rule in targets
            os.environ[FORCED] = json.dumps(everything or [os.path.relpath(t) for t in targets])
        return json.loads(os.environ.get(FORCED, "[]"))

    def _write_request(self) -> None:
        """Snakemake does not make a missing input if the outputs made from it exist. So a missing
        manifest alone would redo nothing. Its own input, the request, is written anew in that case,
        and being newer than the outputs it makes Snakemake redo them.
        """
        request, pending = self._root / self.request, not (self._root / self.settings).exists()
        if pending or not request.exists():
            write_text(request, json.dumps(self.study.description))
        if not pending:
            os.utime(request, (1, 1))

    def _write_job_spec(
        self, config: dict[str, Any], study_files: list[Path], defaults: Path
    ) -> None:
        python_path = [str(Path(entry).absolute()) for entry in sys.path]
        places = str(self.settings), str(self._root), _user_code.folders(), python_path
        files = [str(file.absolute()) for file in study_files]
        digests = {str(file.absolute()): keys_digest(file) for file in [defaults, *study_files]}
        job_spec = JobSpec(
            self.study, *places, with_stored_keys(config), files, digests, self._code
        )
        write_text(self.job_spec, job_spec.to_json())
        written = JobSpec.read(self.job_spec)
        with chdir(self._root):
            if self.settings.exists():
                renew_manifest(written)

    def _forget_future_times(self) -> None:
        """Set times in the future back to now. Files written on a machine whose clock is ahead
        would otherwise stay newer than the outputs made from them, which would be redone each time.
        """
        outputs, now = self.outputs, time.time()
        files = [group.path for group in self.study.distinct_groups]
        files += [*self.compiled, *outputs.reference, self.settings, outputs.summary]
        times = {}
        for file in (self._root / name for name in [*files, *outputs.all_files, outputs.report]):
            with suppress(OSError):
                times[file] = file.stat().st_mtime
        ahead = sorted((file for file in times if times[file] > now), key=times.__getitem__)
        # They keep their order, so that what is out of date stays so.
        for rank, file in enumerate(reversed(ahead)):
            with suppress(OSError):
                os.utime(file, (now - 1e-6 * rank,) * 2)
