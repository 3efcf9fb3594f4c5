"""The harness's own time beside another commit's, as in: python benchmarks/harness.py 15f42cf"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from same_points import source_of

EVALUATIONS, REPEATS, RUNS = 20_000, 5, 100
CLIENTS = Path(__file__).resolve().parents[1] / "examples/any-language"
FALLING = np.linspace(1, 0, EVALUATIONS)[:, None] * np.ones(10)
SCATTERED = np.random.default_rng(0).random((EVALUATIONS, 10))


def one_by_one(fun, x0, points):
    for x in points:
        fun(x)


def in_batches(fun, x0, points):
    for batch in np.split(points, len(points) // 20):
        fun(batch)


def reporting(fun, x0, points, report):
    best = np.inf
    for x in points:
        if (value := fun(x)) < best:
            best = value
            report(x)


CASES = {
    "one by one": (one_by_one, SCATTERED),
    "each one better": (one_by_one, FALLING),
    "each one reported": (reporting, FALLING),
    "in batches of 20": (in_batches, SCATTERED),
}


def microseconds() -> dict[str, float]:
    from stars.problems import Problem

    if find_spec("stars.harness"):
        from stars.harness.noise import Instance
        from stars.harness.objective import run_solver
        from stars.pipeline.config import resolve_study
        from stars.runs.runner import compute
    else:  # the layout of release 1.2
        from stars.experiment.config import load_study as resolve_study
        from stars.experiment.harness.noise import Instance
        from stars.experiment.harness.objective import run_solver
        from stars.experiment.runner import compute

    problem, found = Problem("bowl", np.ones(10), f=lambda x: x @ x), {}
    instance = Instance("bowl", "additive", "normal", 1e-3, 0)
    for name, (solver, points) in CASES.items():
        started = time.process_time()
        run_solver(solver, {"points": points}, problem, instance, EVALUATIONS)
        found[f"An evaluation, {name}"] = 1e6 * (time.process_time() - started) / EVALUATIONS

    config = {"study": "s", "problems": [{"name": "sphere", "n": 2}], "noise": "additive"}
    config |= {"distributions": "normal", "sigma": 0, "budget": 1, "tolerances": 0.1, "seeds": RUNS}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("mine.py").write_text("def solve(fun, x0): fun(x0)")
        study = resolve_study(config | {"variants": [{"name": "V", "python": "mine.py:solve"}]})
        groups = study.groups if hasattr(study, "groups") else study.cells
        started = sum(os.times()[:4])
        compute(groups)
        found["A run of a user's solver"] = 1e6 * (sum(os.times()[:4]) - started) / RUNS
    return found


SENDER = """
#include "stars_client.h"
int main(void) {
    stars_run run = {0};
    while (stars_next(&run)) {
        for (long k = 0; k < run.budget; k++) {
            for (int i = 0; i < run.n; i++) run.x0[i] = drand48();
            stars_f(&run, run.x0);
        }
        stars_answer(&run, run.x0);
    }
}
"""


def protocol_microseconds() -> dict[str, float]:
    """The same evaluations from a function and from a program in C, which does nothing else."""
    from stars.harness.line_protocol import SolverCommand, end_program, run_command
    from stars.harness.noise import Instance
    from stars.harness.objective import run_solver
    from stars.problems import Problem

    problem = Problem("bowl", np.ones(10), f=lambda x: x @ x)
    run = problem, Instance("bowl", "additive", "normal", 1e-3, 0), EVALUATIONS
    rounds = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sender.c").write_text(SENDER)
        compiler = ["cc", "-O2", "-I", CLIENTS, "-o", "sender", "sender.c", "-lm"]
        subprocess.run(compiler, cwd=folder, check=True)
        for _ in range(REPEATS):
            started = time.process_time()
            run_solver(one_by_one, {"points": SCATTERED}, *run)
            between = time.process_time()
            record = run_command(SolverCommand(["./sender"], Path(folder), {}), *run)
            harness = time.process_time() - between
            assert record.evaluations == EVALUATIONS
            rounds.append([between - started, harness, harness + record.solver_seconds])
        end_program()
    names = "From a function", "Over the protocol", "Over the protocol, with the program's part"
    return dict(zip(names, 1e6 * np.min(rounds, axis=0) / EVALUATIONS, strict=True))


def measured(source: str) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": source, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True)
    return json.loads(done.stdout) if not done.returncode else sys.exit(done.stderr.decode())


def main(commit: str) -> None:
    with source_of(commit) as source:
        rounds = [(measured(source), measured(str(Path("src").resolve()))) for _ in range(REPEATS)]
    print(f"{'CPU time in µs, the least of the repeats':42}{commit:>9}{'now':>9}{'ratio':>7}")
    for name in rounds[0][0]:
        then, now = (min(pair[side][name] for pair in rounds) for side in (0, 1))
        print(f"{name:42}{then:9.1f}{now:9.1f}{now / then:7.2f}")
    print("An evaluation, and its ratio to that from a function. The target is at most 3.")
    protocol = protocol_microseconds()
    for name, now in protocol.items():
        print(f"{name:51}{now:9.1f}{now / protocol['From a function']:7.2f}")


if __name__ == "__main__":
    main(sys.argv[1]) if sys.argv[1:] else print(json.dumps(microseconds()))
