"""Install stars into this Python, at the versions behind the committed results where possible.

    python scripts/install.py requirements.txt [EXTRA ...]

Where a pinned version has no wheel for this Python and machine, the nearest one with a wheel is
taken. If those do not fit together, pip chooses. A note names each version that differs.
"""

import json
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# These are pure Python, and have no wheel anywhere.
WITHOUT_WHEELS = "connection-pool,noisyopt"

Pins = dict[str, str]


def pip(*arguments: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "pip", "--disable-pip-version-check", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def install(project: str, pins: Pins, *options: str) -> subprocess.CompletedProcess[str]:
    with tempfile.TemporaryDirectory() as folder:
        constraints = Path(folder, "pins.txt")
        constraints.write_text("".join(f"{name}=={pins[name]}\n" for name in pins))
        arguments = "--quiet", "--prefer-binary", "--constraint", str(constraints), *options
        return pip("install", *arguments, "--editable", project)


def normalised(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def nearest(pinned: str, available: list[str]) -> str:
    """The next newer version, or else the newest. With none, it is built from its source."""

    def order(version: str) -> list[int]:
        return list(map(int, re.findall(r"\d+", version)))

    newer = [version for version in available if order(version) >= order(pinned)]
    return min(newer, key=order) if newer else max(available, key=order, default=pinned)


def versions_with_wheels(name: str) -> list[str]:
    listing = pip("index", "versions", "--only-binary", ":all:", name).stdout
    found = re.search(r"^Available versions: (.*)", listing, re.MULTILINE)
    return found[1].split(", ") if found else []


def needed(project: str) -> list[str]:
    plan = install(project, {}, "--dry-run", "--ignore-installed", "--report", "-")
    if plan.returncode:
        sys.exit(f"{plan.stderr}stars cannot be installed for this Python and machine.")
    return [normalised(one["metadata"]["name"]) for one in json.loads(plan.stdout)["install"]]


def main(requirements: str, *extras: str) -> None:
    lines = Path(requirements).read_text().splitlines()
    pins = {normalised(name): v for name, v in (x.split("==") for x in lines if x[0] != "#")}
    project = f".[{','.join(extras)}]" if extras else "."
    print(f"Installing stars{project[1:]}.", flush=True)
    if not install(
        project, pins, "--only-binary", ":all:", "--no-binary", WITHOUT_WHEELS
    ).returncode:
        return
    print("Some pinned versions have no wheel here. Looking for the nearest that do.", flush=True)
    names = [name for name in needed(project) if name in pins]
    with ThreadPoolExecutor(4) as pool:
        available = dict(zip(names, pool.map(versions_with_wheels, names), strict=True))
    chosen = {name: nearest(pins[name], available[name]) for name in names}
    if install(project, chosen).returncode and (done := install(project, {})).returncode:
        sys.exit(done.stderr)
    for package in json.loads(pip("list", "--format", "json").stdout):
        name, version = normalised(package["name"]), package["version"]
        if name in names and version != pins[name]:
            print(f"Note: {name} is {version}, and the committed results have {pins[name]}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
