"""The job spec: what the Snakefile tells its jobs, through a file."""

import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from stars import _user_code
from stars._errors import StarsError
from stars.study.axes import digest
from stars.study.study import Study


def keys_digest(config_file: Path) -> str:
    """A digest of what a config file says, whatever its comments and layout."""
    from stars._yaml import read_yaml

    return digest(read_yaml(config_file))


@dataclass(frozen=True)
class JobSpec:
    study: Study
    settings: str
    # The folder that holds results/, and the places where the Snakefile found the user's code.
    root: str
    folders: list[str]
    python_path: list[str]
    # The merged keys, and the study files that they came from.
    config: dict[str, Any]
    study_files: list[str]
    # A digest of the keys in each of those, and in config.yaml.
    config_files: dict[str, str]
    # A digest of the code that makes the tables and figures.
    code: str

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"study": self.study.to_json()}, default=str)

    @classmethod
    def read(cls, path: Path) -> Self:
        if not path.exists():
            raise StarsError("the config or the code changed while this job waited. Start again.")
        fields = json.loads(path.read_bytes())
        return cls(**fields | {"study": Study.from_json(fields["study"])})

    def enter(self) -> None:
        """Make this process find the same files as the Snakefile did."""
        sys.path[:] = dict.fromkeys([*self.python_path, *sys.path])
        _user_code.search_in(self.folders)
        os.chdir(self.root)
