"""Where a study's results came from."""

import json
import os
import platform
import subprocess
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from stars._files import read_npz
from stars.runs.machine import cpu
from stars.study.study import SUMMARY, Study

# Every study uses these. The run files name the others.
PACKAGES = ("stars-dfo", "numpy", "scipy", "pandas", "matplotlib", "snakemake")


def installed_version(package: str) -> str | None:
    if package == "python":
        return platform.python_version()
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _versions(summary: dict[str, Any]) -> dict[str, str | None]:
    """A package that was upgraded between two runs gets both versions."""
    imported: dict[str, list[str]] = {}
    for name, number in summary["versions"]:
        imported.setdefault(name, []).append(number)
    present = {name: installed_version(name) for name in ("python", *PACKAGES)}
    return present | {name: " and ".join(numbers) for name, numbers in imported.items()}


def provenance_json(study: Study) -> str:
    summary = read_npz(study.folder / SUMMARY)[0]
    facts = {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "git_commit": _git("rev-parse", "HEAD"),
        "git_modified": bool(_git("status", "--porcelain", "--untracked-files=no")),
        "cpu": cpu(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "machines": summary["machines"],
        "versions": _versions(summary),
        "config": study.description,
    }
    return json.dumps(facts, indent=1, ensure_ascii=False) + "\n"


def _git(*arguments: str) -> str | None:
    try:
        done = subprocess.run(["git", *arguments], capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return done.stdout.strip()
