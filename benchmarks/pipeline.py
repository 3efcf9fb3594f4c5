"""The pipeline's CPU time beside that of the last release, and beside a plain loop.

Three cases are run with each: a small study from nothing, the paper's study from nothing, and the
latter again with one tolerance changed.
"""

import argparse
import csv
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "15f42cf"
WORKFLOW = ("Snakefile", "config.yaml", "workflow", "profiles", "src", "results/reference/paper")
SMALL = ["--configfile", str(ROOT / "benchmarks/small_study.yaml")]
EVALUATIONS = 151_500


class Usage(NamedTuple):
    cpu: float
    wall: float
    megabytes: float
    # The CPU-seconds of each rule, and what the jobs printed.
    by_rule: Counter[str]
    printed: str


def baseline_seconds() -> float:
    rng, x = np.random.default_rng(0), -np.ones(100)

    def rosenbrock(x: np.ndarray) -> float:
        return np.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2)

    started = time.process_time()
    for _ in range(EVALUATIONS):
        rosenbrock(x) + rng.normal(0, 1e-3)
    return time.process_time() - started


def checked_out(commit: str | None, folder: Path) -> Path:
    """A commit's workflow and package, or else the working tree's, compiled as pip would."""
    pack = ["git", "archive", commit] if commit else ["tar", "-c"]
    folder.mkdir()
    files = subprocess.check_output([*pack, *WORKFLOW], cwd=ROOT)
    subprocess.run(["tar", "-xC", folder], input=files, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-qf", folder / "src"], check=True)
    return folder


def snakemake(folder: Path, arguments: list[str]) -> Usage:
    for logs in folder.glob("results/*/logs"):
        shutil.rmtree(logs)
    command = [sys.executable, "-m", "snakemake", "--quiet", "rules", *arguments]
    environment = os.environ | {"PYTHONPATH": str(folder / "src")}
    started = time.perf_counter()
    process = subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    )
    printed = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"Snakemake failed in {folder.name}.")
    cpu, by_rule = usage.ru_utime + usage.ru_stime, Counter[str]()
    for logs in folder.glob("results/*/logs"):
        for log in logs.rglob("*.log"):
            [seconds] = re.findall(r"([\d.]+) CPU-seconds", log.read_text())
            by_rule[log.relative_to(logs).parts[0].removesuffix(".log")] += float(seconds)
    by_rule["Snakemake itself"] = cpu - by_rule.total()
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Usage(cpu, time.perf_counter() - started, peak, by_rule, printed)


def compare(case: str, then: Usage, now: Usage, target: float | None) -> None:
    ratio = now.cpu / then.cpu
    aim = (
        ""
        if target is None
        else f"; the target of {target} is {'met' if ratio <= target else 'MISSED'}"
    )
    print(f"\n{case}: {ratio:.2f} of the release's CPU time{aim}")
    print(f"{'':24}{'release':>9}{'now':>9}")
    rows = {"CPU-seconds": (then.cpu, now.cpu), "Wall seconds": (then.wall, now.wall)}
    rows["Largest process, MB"] = then.megabytes, now.megabytes
    for rule, seconds in then.by_rule.most_common():
        rows[f"  {rule}"] = seconds, now.by_rule[rule]
    for name, (before, after) in rows.items():
        print(f"{name:24}{before:9.1f}{after:9.1f}", flush=True)


def outcomes(folder: Path) -> list[list[str]]:
    [table] = folder.glob("results/*/runs.csv")
    with table.open() as stream:
        keys = ("problem", "variant", "seed", "evaluations", "f_best", "f_final")
        return [[row[key] for key in keys] for row in csv.DictReader(stream)]


def small_study(scratch: Path, release: str, arguments: list[str]) -> None:
    then = snakemake(checked_out(release, scratch / "small-then"), arguments + SMALL)
    now = snakemake(checked_out(None, scratch / "small-now"), arguments + SMALL)
    compare("A small study", then, now, 0.5)
    fewer = [*arguments, *SMALL, "--config", "default_figures=false"]
    now = snakemake(checked_out(None, scratch / "small-fewer"), fewer)
    compare("The same with default_figures: false", then, now, None)


def papers_study(scratch: Path, release: str, cores: list[str], keys: list[str]) -> None:
    folders = checked_out(release, scratch / "then"), checked_out(None, scratch / "now")
    baselines = [baseline_seconds() for _ in range(3)]
    then, now = (snakemake(one, cores + (["--config", *keys] if keys else [])) for one in folders)
    compare("The paper's study", then, now, 0.75)
    before, after = map(outcomes, folders)
    same = sum(one == other for one, other in zip(before, after, strict=True))
    stored = sum(path.stat().st_size for path in folders[1].glob("results/runs/*/*/*.npz"))
    # The fastest of the repeats makes the ratio the hardest to reach.
    baseline = min(baselines + [baseline_seconds() for _ in range(3)])
    print(f"{same:,} of {len(after):,} runs end as the release's, and take {stored / 1e6:.0f} MB.")
    each = now.cpu / len(after)
    print(f"A run takes {1e3 * each:.1f} ms, and the plain loop {baseline / each:.0f} times that.")
    claims = re.findall(r"^(?:Claim|The paper's|.*committed reference).*", now.printed, re.M)
    print(*claims, sep="\n")
    changed = [*cores, "--config", *keys, "tolerances=[1e-1, 1e-2, 1e-4]"]
    compare("A changed tolerance", *(snakemake(one, changed) for one in folders), 0.5)
    print(f"With nothing to do: {snakemake(folders[1], changed).wall:.1f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cores", default="all")
    parser.add_argument("--release", default=RELEASE, metavar="COMMIT")
    parser.add_argument("--only", choices=["small", "paper"])
    parser.add_argument("--config", nargs="+", default=[], help="keys for the paper's study")
    given = parser.parse_args()
    cores = ["--cores", given.cores]
    with tempfile.TemporaryDirectory() as scratch:
        if given.only != "paper":
            small_study(Path(scratch), given.release, cores)
        if given.only != "small":
            papers_study(Path(scratch), given.release, cores, given.config)


if __name__ == "__main__":
    main()
