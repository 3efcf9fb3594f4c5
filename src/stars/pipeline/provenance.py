"""Where a study's results came from."""

import json
import os
import platform
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata

from stars.experiment.machine import cpu
from stars.experiment.study import Study

PACKAGES = (
    "stars-dfo",
    "numpy",
    "scipy",
    "pandas",
    "matplotlib",
    "snakemake",
    "cma",
    "noisyopt",
    "directsearch",
    "Py-BOBYQA",
    "DFO-LS",
    "PyNomadBBO",
    "simoptlib",
    "pycutest",
)


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def describe(study: Study) -> str:
    facts = {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "git_commit": _git("rev-parse", "HEAD"),
        "git_modified": bool(_git("status", "--porcelain", "--untracked-files=no")),
        "cpu": cpu(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions(),
        "config": study.description,
    }
    return json.dumps(facts, indent=1, ensure_ascii=False) + "\n"


def _git(*arguments: str) -> str | None:
    try:
        done = subprocess.run(["git", *arguments], capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return done.stdout.strip()
