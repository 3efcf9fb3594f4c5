"""Everything that the rules need to know about a config."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from stars._errors import StarsError
from stars._files import write_text
from stars._validation import lower_keys, within
from stars.analysis.outputs import Outputs
from stars.experiment.config import Config
from stars.experiment.fingerprints import fingerprint
from stars.experiment.study import digest
from stars.pipeline.locks import FOLDER, clear_stale_lock
from stars.pipeline.packing import pack

DOWNSTREAM_CODE = ("analysis/*.py", "analysis/*.html", "experiment/measurements/*.py")


class Plan:
    def __init__(self, given: Mapping[str, Any]) -> None:
        config = Config.parse(given)
        self.study = study = config.resolve()
        self.outputs = Outputs(study)
        self.run_files = sorted({cell.path for cell in study.cells})
        self.jobs = pack(study, config.job_seconds, config.time_factor)
        self.compiled = [p.cutest_cache for p in study.problems if "cutest" in p.source]
        self.uncompiled = [cache for cache in self.compiled if not cache.exists()]
        # Every table and figure descends from this file. What decides them is in its name,
        # because a path is all that Snakemake notices once .snakemake/ is gone.
        patterns = [*DOWNSTREAM_CODE, *(["solver/paper/*.py"] if study.theory else [])]
        stamp = digest([study.to_json(), fingerprint(patterns)])
        self.settings = self.outputs.work / f"study-{stamp}.json"
        # Snakemake would not make a missing file just to refresh outputs that exist. A request
        # that is newer than those outputs makes it do so.
        self.request = None if self.settings.exists() else FOLDER / "stars" / self.settings.name
        if self.request:
            write_text(self.request, study.to_json())
        self.command = [sys.executable, "-m", "stars.pipeline.jobs"]

    def log(self, name: str) -> Path:
        return self.outputs.folder / "logs" / f"{name}.log"


def read_config(path: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load(path.read_bytes())
    except yaml.reader.ReaderError as error:
        raise StarsError(
            f"{path.name} has a bad byte at {error.position}. Save it as UTF-8."
        ) from None
    except (OSError, yaml.YAMLError) as error:
        raise StarsError(f"cannot read {path.name}: {' '.join(str(error).split())}") from None
    if not isinstance(config, dict):
        raise StarsError(f"{path.name} must hold keys and values, such as 'seeds: 20'.")
    return config


def plan_workflow(defaults: Path, overrides: Mapping[str, Any], main_process: bool) -> Plan:
    """The plan for `defaults` with Snakemake's `config` on top. Exits with one line on a fault."""
    try:
        if main_process:
            clear_stale_lock()
        return within("config", Plan, lower_keys(read_config(defaults)) | lower_keys(overrides))
    except StarsError as error:
        sys.exit(f"Error: {error}")
