"""The paper's study from nothing, against a plain loop over one run's evaluations."""

import argparse
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from stars.cli import init

REFERENCE = Path(__file__).resolve().parent.parent / "results/reference"
EVALUATIONS = 151_500


def baseline_seconds() -> float:
    rng, x = np.random.default_rng(0), -np.ones(100)

    def rosenbrock(x: np.ndarray) -> float:
        return np.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2)

    started = time.process_time()
    for _ in range(EVALUATIONS):
        rosenbrock(x) + rng.normal(0, 1e-3)
    return time.process_time() - started


def snakemake(folder: Path, arguments: list[str]) -> tuple[float, str]:
    """The wall time, and what the jobs printed."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "snakemake", "--quiet", "rules", *arguments]
    printed = subprocess.check_output(command, cwd=folder, text=True)
    return time.perf_counter() - started, printed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other arguments go to Snakemake.")
    parser.add_argument("--cores", default="all")
    known, others = parser.parse_known_args()
    arguments = ["--cores", known.cores, *others]

    baselines = [baseline_seconds() for _ in range(3)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        init(folder)
        shutil.copytree(REFERENCE, folder / "results/reference")
        wall, printed = snakemake(folder, arguments)
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        idle, _ = snakemake(folder, arguments)
        [table] = folder.glob("results/*/runs.csv")
        runs = len(table.read_bytes().splitlines()) - 1
        stored = sum(path.stat().st_size for path in folder.glob("results/runs/*/*/*.npz"))
        by_job: Counter[str] = Counter()
        logs = table.parent / "logs"
        for log in logs.rglob("*.log"):
            [seconds] = re.findall(r"([\d.]+) CPU-seconds", log.read_text())
            by_job[log.relative_to(logs).parts[0].removesuffix(".log")] += float(seconds)
    # The fastest of the repeats makes the ratio the hardest to reach.
    baseline = min(baselines + [baseline_seconds() for _ in range(3)])

    cpu = usage.ru_utime + usage.ru_stime
    by_job["Snakemake itself"] = cpu - sum(by_job.values())
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(f"\nBaseline: {baseline:.3f} s for one run")
    print(f"Study:    {runs:,} runs, {wall:.0f} s wall, {cpu:.0f} s CPU")
    print(f"Ratio:    {baseline / (cpu / runs):.1f} ({1e3 * cpu / runs:.1f} ms for one run)")
    print(
        f"Largest process {peak:.0f} MB, stored runs {stored / 1e6:.0f} MB, idle run {idle:.1f} s"
    )
    for name, seconds in by_job.most_common():
        print(f"{seconds:8.1f} s {seconds / cpu:6.1%}  {name}")
    print(*re.findall(r"^(?:Claim|The paper's|.*committed reference).*", printed, re.M), sep="\n")


if __name__ == "__main__":
    main()
