"""The harness's contract, against random solvers. To run more: STARS_TEST_CASES=0:1000."""

import multiprocessing
import random
import shutil
from pathlib import Path

import numpy as np
import psutil
import pytest
import unruly_solvers
from random_studies import cases
from unruly_solvers import FAILURES, HABITS, OVERRUNS

import stars
from stars.pipeline.config import resolve_study
from stars.runs import worker
from stars.runs.runner import compute

STUDY = {"study": "unruly", "noise": "additive", "distributions": "normal", "sigma": 0.1}
STUDY |= {"seeds": 2, "budget": 1, "tolerances": 0.1}
SAID = {"raises": "GeneratorExit", "exits": "SystemExit: 3", "hangs": "run_seconds"}
SAID |= {
    "segfaults": "signal 11",
    "aborts": "signal 6",
    "alarms": "signal 14",
    "dies": "exit code 0",
}
ENDINGS = [None, *FAILURES, *OVERRUNS]


@pytest.fixture(autouse=True)
def solvers(scratch):
    shutil.copy(unruly_solvers.__file__, "mine.py")


def runs_of(function, problem, evaluations, seeds=2, **options):
    """All seeds in one job."""
    variant = {"name": "V", "python": f"mine.py:{function}", **options}
    config = {"problems": [problem | {"evaluations": evaluations}], "variants": [variant]}
    [group] = resolve_study(STUDY | config | {"seeds": seeds}).groups
    compute([group])
    return stars.load_runs(group.path).to_dict("records")


def history_up_to(run, names, evaluations):
    at, values = (run[name] for name in names)
    return list(zip(at[at <= evaluations], values[at <= evaluations], strict=True))


def check_contract(seed, ending):
    draw, log = random.Random(seed), Path("points.txt").absolute()
    budget, batch = draw.randint(4, 40), draw.choice([1, 1, 3, 12])
    habits = draw.sample(HABITS, draw.randint(0, len(HABITS)))
    after = batch * draw.randint(0, (budget - 1) // batch)
    problem = {"python": "mine.py:bowl", "params": {"log": str(log)}}
    options = {"settings": {"step": 0.5, "batch": batch}, "after": after}
    # It asks for the same points, and reports as often.
    polite = {"habits": [*{"reports"} & {*habits}], "ending": "overruns" * (ending in OVERRUNS)}
    expected = runs_of("search", problem, budget, **options, **polite)
    log.unlink()
    limit = {"run_seconds": 1 if ending == "hangs" else 30}
    found = runs_of("search", problem, budget, **options, **limit, habits=habits, ending=ending)

    spent = after if ending in FAILURES else budget
    for run, reference in zip(found, expected, strict=True):
        assert run["evaluations"] == spent
        sampled = "reached_at", "best"
        assert history_up_to(run, sampled, budget) == history_up_to(reference, sampled, spent)
        if ending in FAILURES:
            assert SAID.get(ending, "another process") in run["failure"]
        else:
            assert (run["failure"], run["f_final"]) == ("", reference["f_final"])
        named = "incumbent_at", "incumbent"
        assert history_up_to(run, named, budget) == history_up_to(reference, named, spent)
    # x0 and the points that are scored have been sampled before, or are the same in both runs.
    points = {tuple(point) for point in np.loadtxt(log, ndmin=2)} - {(0, 3)}
    assert len(points) <= 2 * spent and (1, 1) not in points


@pytest.mark.parametrize("seed", cases(quick=len(ENDINGS), slow=2 * len(ENDINGS)))
def test_the_contract_holds_whatever_a_solver_does(seed):
    check_contract(seed, ENDINGS[seed % len(ENDINGS)])


@pytest.mark.slow
@pytest.mark.parametrize("ending", [None, "segfaults", "retries for ever", "hangs"])
def test_it_holds_where_processes_are_spawned(ending, monkeypatch):
    monkeypatch.setattr(worker, "CONTEXT", multiprocessing.get_context("spawn"))
    check_contract(5, ending)


def test_many_threads_get_exactly_the_budget():
    for run in runs_of("many_threads", {"python": "mine.py:slow_bowl"}, 30):
        assert (run["evaluations"], run["failure"]) == (30, "")


def test_state_does_not_leak_from_a_module_that_starts_a_thread():
    """Such a process cannot be forked, so each run gets a new one."""
    with Path("mine.py").open("a") as file:
        file.write("threading.Thread(target=threading.Event().wait, daemon=True).start()\n")
    problem = {"python": "mine.py:bowl", "params": {"log": "points.txt"}}
    options = {"settings": {"step": 0.5, "batch": 1}}
    polite, unruly = (
        runs_of("search", problem, 9, **options, habits=h) for h in ([], ["keeps state"])
    )
    assert [run["f_final"] for run in polite] == [run["f_final"] for run in unruly]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "problem", "counts"),
    [
        ("a program", "slow_bowl", True),
        ("a program that stays", "slow_bowl", True),
        ("an import", "slow_bowl", False),
        ("nowhere", "bowl_in_a_program", False),
    ],
)
def test_the_solvers_time_is_that_of_its_processes_without_imports(place, problem, counts):
    Path("slow_to_load.py").write_text(
        "import time\nend = time.process_time() + 0.3\nwhile time.process_time() < end: pass"
    )
    for run in runs_of("works_in", {"python": f"mine.py:{problem}"}, 1, place=place):
        assert (run["solver_seconds"] > 0.2) == counts and not run["failure"]


@pytest.mark.slow
@pytest.mark.parametrize("place", ["a program that stays", "a program that outlives a crash"])
def test_no_program_outlives_its_run(place):
    runs_of("works_in", {"python": "mine.py:slow_bowl"}, 1, seeds=1, place=place)
    pid = int(Path("pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    ("problem", "solver", "cause"),
    [
        ("x @ x", "os.kill(os.getpid(), 9)", "signal 9"),
        ("x[0] or ctypes.string_at(0)", "fun([0])", "signal 11"),
    ],
    ids=["killed from outside", "the problem crashes"],
)
def test_a_death_that_is_not_the_solvers_fault_fails_the_job(problem, solver, cause):
    with Path("mine.py").open("a") as file:
        file.write(f"line = Problem('line', [1], f=lambda x: {problem})\n")
        file.write(f"def solve(fun, x0): {solver}\n")
    with pytest.raises(stars.StarsError, match=rf"the process died \({cause}"):
        runs_of("solve", {"python": "mine.py:line"}, 5)
    assert not Path("results").exists()
