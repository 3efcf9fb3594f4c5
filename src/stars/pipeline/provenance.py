"""Where a study's results came from."""

import json
import os
import platform
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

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


def describe(study: Study) -> str:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    facts = {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "git_commit": _git("rev-parse", "HEAD"),
        "git_modified": bool(_git("status", "--porcelain", "--untracked-files=no")),
        "cpu": _cpu(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions,
        "config": study.description,
    }
    return json.dumps(facts, indent=1, ensure_ascii=False) + "\n"


def _git(*arguments: str) -> str | None:
    try:
        done = subprocess.run(["git", *arguments], capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return done.stdout.strip()


def _cpu() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
