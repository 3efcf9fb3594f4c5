"""Whether this checkout has lost anything to another commit, on random objectives.

    python benchmarks/regress.py COMMIT [--count 3000] [--first 0] [--new COMMIT]

Both solve the same objectives with the same noise. It prints the mean change in digits for each
trait, the pairs of traits that lose, the worst single losses, and how well the promises about the
answer are kept. It fails on a clear loss in any group, or on a broken promise.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import objectives
from objectives import EXPLAINED, Objective, Outcome
from same_points import source_of

from stars.library.workers.executors import cpu_count

# A loss is clear beyond so many digits and standard errors. Pairs of traits make about a
# thousand groups, so chance reaches further among them.
MARGIN, SURE, SURE_OF_PAIR = 0.05, 3.0, 4.0
SMALLEST_GROUP = 12
# The share of errors that must cover the truth, and of feasible answers that must be so.
PROMISED = 0.9
WORST = 10
Runs = dict[int, Outcome | str]
Groups = dict[str, list[int]]


def print_outcomes(numbers: list[int]) -> None:
    for number in numbers:
        try:
            found: Any = objectives.outcome(number)
        except Exception as error:
            found = repr(error)
        print(json.dumps([number, found]))


def computed(source: str, numbers: range, cores: int) -> list[Any]:
    environment = os.environ | {"PYTHONPATH": source, "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        paths, workers = [Path(folder, str(core)) for core in range(cores)], []
        for core, path in enumerate(paths):
            command = [sys.executable, __file__, "--worker", *map(str, numbers[core::cores])]
            with path.open("w") as output:
                workers.append(subprocess.Popen(command, env=environment, stdout=output))
        if sum(bool(worker.wait()) for worker in workers):
            sys.exit("A worker has failed.")
        return [json.loads(line) for path in paths for line in path.read_text().splitlines()]


def runs_of(commit: str | None, numbers: range, cores: int, keep: Path | None) -> Runs:
    """An outcome for each number, or the exception that ended its run. None is this checkout."""
    if commit is None:
        rows = computed(str(Path(__file__).parents[1] / "src"), numbers, cores)
    else:
        tree = subprocess.check_output(["git", "rev-parse", f"{commit}:src"])
        key = hashlib.sha256(tree + Path(objectives.__file__).read_bytes() + b"%a" % numbers)
        kept = keep and keep / f"{key.hexdigest()[:16]}.json"
        if kept and kept.exists():
            rows = json.loads(kept.read_text())
        else:
            with source_of(commit) as source:
                rows = computed(source, numbers, cores)
            if kept:
                kept.parent.mkdir(parents=True, exist_ok=True)
                kept.write_text(json.dumps(rows))
    return {number: row if isinstance(row, str) else Outcome(*row) for number, row in rows}


@cache
def traits_of(number: int) -> dict[str, Any]:
    return Objective(number).traits


def labels(number: int) -> list[str]:
    return [f"{name}={value}" for name, value in traits_of(number).items()]


def grouped(numbers: Any, traits: int) -> Groups:
    """The objectives that share each choice of so many traits."""
    groups = defaultdict(list)
    for number in numbers:
        for chosen in combinations(labels(number), traits):
            groups[", ".join(chosen) or "all"].append(number)
    return {name: groups[name] for name in sorted(groups) if len(groups[name]) >= SMALLEST_GROUP}


def mean_and_error(changes: list[float]) -> tuple[float, float]:
    return float(np.mean(changes)), float(np.std(changes, ddof=1) / np.sqrt(len(changes)))


def clear_losses(changes: dict[int, float], groups: Groups, sure: float) -> list[str]:
    found = {name: mean_and_error([changes[k] for k in group]) for name, group in groups.items()}
    return [
        f"{name}: {mean:+.2f} ± {error:.2f} digits in {len(groups[name])} runs"
        for name, (mean, error) in sorted(found.items(), key=lambda item: item[1])
        if mean < -max(MARGIN, sure * error)
    ]


def is_worse(run: Outcome) -> bool:
    return not max(run.above_start, run.above_best) <= EXPLAINED


def shares(runs: list[Outcome]) -> dict[str, list[bool]]:
    """For each promise that holds by chance, whether the runs that made it have kept it."""
    kept = {"covered": [run.covered for run in runs], "feasible": [run.feasible for run in runs]}
    return {name: [one for one in each if one is not None] for name, each in kept.items()}


def broken_promises(runs: Runs, groups: Groups) -> list[str]:
    said = [f"{k} raised {run}" for k, run in runs.items() if isinstance(run, str)]
    ended = {k: run for k, run in runs.items() if isinstance(run, Outcome)}
    said += [f"{k} left its domain or its budget" for k, run in ended.items() if not run.allowed]
    said += [
        f"{k} ends {run.above_start:.3g}σ above x0 and {run.above_best:.3g}σ above its best sample"
        for k, run in ended.items()
        if is_worse(run)
    ]
    for name, group in groups.items():
        for promise, kept in shares([ended[k] for k in group]).items():
            chance = 2 * np.sqrt(PROMISED * (1 - PROMISED) * len(kept))
            if sum(kept) < PROMISED * len(kept) - chance:
                said.append(f"{name}: only {sum(kept)} of {len(kept)} are {promise}")
    return said


def print_table(old: Any, new: Any, changes: dict[int, float], groups: Groups) -> None:
    print("| Trait | Runs | Change in digits | Clearly worse | % covered | % feasible |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, group in groups.items():
        cells = []
        for runs in ([old[k] for k in group], [new[k] for k in group]):
            kept = (f"{100 * np.mean(one):.0f}" if one else "-" for one in shares(runs).values())
            cells.append([sum(map(is_worse, runs)), *kept])
        mean, error = mean_and_error([changes[k] for k in group])
        both = " | ".join(f"{before} → {now}" for before, now in zip(*cells, strict=True))
        print(f"| {name} | {len(group)} | {mean:+.2f} ± {error:.2f} | {both} |")


def compare(old: Runs, new: Runs) -> bool:
    """Print the comparison, and say whether it fails."""
    changes = {
        k: now.digits - before.digits
        for k in sorted(new)
        if isinstance(before := old[k], Outcome) and isinstance(now := new[k], Outcome)
    }
    groups = grouped(changes, 0) | grouped(changes, 1)
    print_table(old, new, changes, groups)
    print(f"\nLeft out, since a run raised an error: {len(new) - len(changes)}.\n\nWorst losses:")
    for k in sorted(changes, key=changes.__getitem__)[:WORST]:
        print(f"{k}: {changes[k]:+.1f} digits, {', '.join(labels(k))}")
    losses = clear_losses(changes, groups, SURE)
    losses += clear_losses(changes, grouped(changes, 2), SURE_OF_PAIR)
    broken = broken_promises(new, groups)
    print(f"\nClear losses: {len(losses)}.", *losses, sep="\n")
    print(f"\nBroken promises: {len(broken)}.", *broken, sep="\n")
    return bool(losses or broken)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("--new", help="a commit that takes the place of this checkout")
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="the first objective's number")
    parser.add_argument("--cores", type=int, default=cpu_count())
    parser.add_argument("--keep", type=Path, help="a folder that keeps the commits' runs")
    given = parser.parse_args()
    numbers = range(given.first, given.first + given.count)
    commits = given.commit, given.new
    return compare(*(runs_of(commit, numbers, given.cores, given.keep) for commit in commits))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--worker"]:
        print_outcomes([*map(int, sys.argv[2:])])
    else:
        sys.exit(main())
