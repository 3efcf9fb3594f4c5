"""Which machine computed a run. Another may round differently, and a run then goes another way."""

import functools
import hashlib
import platform
from contextlib import suppress
from pathlib import Path

import numpy as np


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
