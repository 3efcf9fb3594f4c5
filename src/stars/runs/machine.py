"""Which machine and packages computed a run. Others may round differently, and so change it."""

import functools
import hashlib
import importlib.util
import os
import platform
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import numpy as np


@functools.cache
def cpu() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


@functools.cache
def arithmetic() -> str:
    """A digest of the processor, and of how NumPy and its BLAS round on it."""
    a = np.random.default_rng(0).random((67, 67))
    results = [a @ a, a @ a[0], np.linalg.inv(a), np.exp(a), np.log(a), np.sin(a), a**0.3, a.sum(1)]
    content = f"{cpu()} {np.__version__}".encode() + b"".join(one.tobytes() for one in results)
    return hashlib.sha256(content).hexdigest()[:16]


def in_words() -> str:
    """This machine, for a report. It has no host's name, since a report may go to referees."""
    return f"{cpu()}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}"


def versions_of(packages: Iterable[str]) -> dict[str, str]:
    """The versions of the packages behind these top-level modules. A user's own have none."""
    names = sorted(set(packages) - sys.stdlib_module_names)
    return {key: version for name in names for key, version in _distributions(name).items()}


@functools.cache
def _distributions(package: str) -> dict[str, str]:
    if package.startswith(("_", "stars_user_")):
        return {}
    # Most packages bear their distribution's name, which spares a slow search through all.
    with suppress(metadata.PackageNotFoundError):
        found = metadata.distribution(package)
        return {found.name: found.version}
    with suppress(ImportError, ValueError):
        if "-packages" in str(importlib.util.find_spec(package)):
            return {name: metadata.version(name) for name in _providers().get(package, [])}
    return {}


_providers = functools.cache(metadata.packages_distributions)
