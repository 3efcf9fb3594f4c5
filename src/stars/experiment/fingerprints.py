"""Digests of the code that a result depends on. Snakemake does not follow imports."""

import hashlib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

PACKAGE = Path(__file__).parent.parent
SHARED_HARNESS = tuple(f"experiment/harness/{name}.py" for name in ("noise", "record", "objective"))


def fingerprint(
    patterns: Iterable[str] = (), files: Iterable[Path] = (), packages: Iterable[str] = ()
) -> str:
    """A digest of this package's files that match, of other files, and of packages' versions."""
    own = [path for pattern in patterns for path in sorted(PACKAGE.glob(pattern))]
    parts = [path.read_bytes().replace(b"\r\n", b"\n") for path in [*own, *files]]
    parts += [metadata.version(package).encode() for package in packages]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def of_algorithm(name: str, user_files: Iterable[Path]) -> str:
    own = ["experiment/harness/stars_runs.py", "solver/*.py", f"solver/{name}/*.py"]
    return fingerprint([*SHARED_HARNESS, *own], user_files)


def of_callable(file: Path, packages: Iterable[str] = ()) -> str:
    return fingerprint(SHARED_HARNESS, [file], packages)


def of_problem(file: Path, *modules: str) -> str:
    return fingerprint([f"problems/{name}.py" for name in ("problem", *modules)], [file])
