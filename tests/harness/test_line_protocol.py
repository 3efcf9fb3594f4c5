"""`command`: the clients, the protocol's lines, and the harness's contract with unruly programs."""

import random
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import psutil
import pytest
import unruly_program
import unruly_solvers
from conftest import ROOT
from random_studies import cases
from unruly_program import PROGRAM_FAILURES, PROGRAM_HABITS, PROGRAM_OVERRUNS

import stars
from stars import _user_code
from stars.cli import main
from stars.harness import line_protocol
from stars.pipeline.config import resolve_study
from stars.runs.runner import compute

pytestmark = pytest.mark.usefixtures("scratch")

CLIENTS = ROOT / "examples/any-language"
STUDY = {"study": "s", "noise": "additive", "distributions": "normal", "sigma": 0.01, "seeds": 2}
STUDY |= {"budget": 5, "tolerances": 0.1, "problems": [{"name": "sphere", "n": 2}]}
OCTAVE = ["octave", "-q", "--norc", "--no-history", "--eval"]
PYTHON = [sys.executable, "-S"]
OUTCOME = ["evaluations", "f_final", "cut_off", "failure", "x", "reached_at", "best"]
OUTCOME += ["incumbent_at", "incumbent", "logged"]
ENDINGS = ["", *PROGRAM_FAILURES, *PROGRAM_OVERRUNS]

AS_A_FUNCTION = """
from types import SimpleNamespace
import numpy as np
from compass import compass

def solve(fun, x0, *, budget, bounds, rng, report, step):
    lower, upper = np.tile([-np.inf, np.inf], (x0.size, 1)).T if bounds is None else bounds.T
    run = SimpleNamespace(n=x0.size, budget=budget, seed=rng.integers(2**31), x0=x0)
    vars(run).update(lower=lower, upper=upper, options={"step": step})
    return compass(fun, run, report)
"""
PROBLEMS = """
import numpy as np
from scipy.optimize import LinearConstraint
from stars.problems import Problem

holes = Problem("holes", [1e-7, 1], f=lambda x: np.nan if x[0] > 0 and x[1] < 1 else x @ x)
luck = Problem("luck", [1.0], simulate=lambda x, seed: np.random.default_rng(seed).random())
shop = Problem(
    "shop",
    [1, 2],
    f=lambda x: {"cost": x[0] + x[1], "wait": x[0] * x[1]},
    objective="cost",
    limits={"wait": (1, 5)},
    constraints=LinearConstraint([1, -1], ub=4),
    integers=[1],
    bounds=[(0, None), (0, 9)],
    plausible=[(0, 3), (1, 4)],
)
"""


def runs_of(*variants, **changes):
    """Each variant's runs, all from one job."""
    named = [{"name": f"V{i}", **variant} for i, variant in enumerate(variants)]
    groups = resolve_study(STUDY | changes | {"variants": named}).groups
    compute(groups)
    return [
        [
            run
            for group in groups
            if group.variant.name == variant["name"]
            for run in stars.load_runs(group.path).to_dict("records")
        ]
        for variant in named
    ]


def assert_same_runs(found, expected):
    assert len(found) == len(expected) > 1
    for run, reference in zip(found, expected, strict=True):
        np.testing.assert_equal(*({key: one[key] for key in OUTCOME} for one in (run, reference)))


def script(text, **more):
    """A program in sh, which has read up to `start`. It keeps what it hears in the file `heard`."""
    Path("solver.sh").write_text(
        'exec 3<"$STARS_IN" 4>"$STARS_OUT"\n'
        'hear() { read -r line <&3; echo "$line" >>heard; }\n'
        'say() { echo "$*" >&4; }\n'
        'ask() { say "$*"; hear; }\n'
        'until [ "$line" = start ]; do hear; done\n' + text
    )
    return {"command": ["sh", "solver.sh"], **more}


def is_running(pid):
    return psutil.pid_exists(pid) and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE


@pytest.mark.parametrize("language", ["Python", "C", "Octave"])
def test_the_same_search_gives_the_same_runs_in_each_language(language):
    if not shutil.which(tool := {"Python": "sh", "C": "cc", "Octave": "octave"}[language]):
        pytest.skip(f"{tool} is not installed")
    shutil.copytree(CLIENTS, ".", dirs_exist_ok=True)
    Path("mine.py").write_text(AS_A_FUNCTION)
    Path("problems.py").write_text(PROBLEMS)
    if language == "C":
        subprocess.run("cc -O2 -Wall -Werror -o compass compass.c -lm", shell=True, check=True)
    # With -S, that Python has neither stars nor NumPy.
    command = {
        "Python": {"command": [*PYTHON, "compass.py"]},
        "C": {"command": "./compass"},
        "Octave": {"command": [*OCTAVE, "stars_serve(@compass_search)"], "files": "*.m"},
    }[language]
    problems = [{"set": "more-wild", "include": ["meyer", "watson-6"]}, {"name": "box", "n": 3}]
    problems += [{"python": "problems.py:holes"}, {"python": "problems.py:shop"}]
    function = {"python": "mine.py:solve", "step": 0.3}
    found, expected = runs_of(command | {"step": 0.3}, function, problems=problems, budget=20)
    assert_same_runs(found, expected)
    assert not any(run["failure"] for run in found)
    assert sum(run["f_best"] < run["f0"] for run in found) > len(found) / 2


@pytest.mark.skipif(not shutil.which("octave"), reason="octave is not installed")
def test_fminsearch_answers_within_its_budget():
    shutil.copytree(CLIENTS, ".", dirs_exist_ok=True)
    [runs] = runs_of({"command": [*OCTAVE, "stars_serve(@simplex)"]}, budget=50, sigma=0)
    for run in runs:
        assert 140 < run["evaluations"] <= 150 and not run["cut_off"]
        assert run["f_final"] == run["f_best"] < 1e-10 * run["f0"]


def test_the_lines_of_a_problem_with_structure():
    Path("problems.py").write_text(PROBLEMS)
    options = {"step": 0.5, "Mode": "a $b", "fast": True, "sizes": [1, 2]}
    solver = script("ask constrained 6 1.2; ask f 2 1; say answer 2 1", **options)
    [[run]] = runs_of(solver, problems=[{"python": "problems.py:shop"}], sigma=0, seeds=1)
    first, *heard = Path("heard").read_text().splitlines()
    assert first.startswith("run 2 15 ") and 0 <= int(first.split()[3]) < 2**31
    assert heard == [
        *["x0 1.0 2.0", "lower 0.0 0.0", "upper inf 9.0"],
        *["plausible_lower 0.0 1.0", "plausible_upper 3.0 4.0", "integers 0 1", "constraints 3"],
        *["option step 0.5", "option Mode a $b", "option fast true", "option sizes 1 2", "start"],
        # The cost; the wait above 5 and below 1; x₁ − x₂ above 4.
        "7.0 1.0 -5.0 1.0",
        "3.0",
    ]
    assert (run["evaluations"], run["f_final"]) == (2, 3)


def test_residuals_are_a_line_of_their_own():
    problems = [{"set": "more-wild", "include": "rosenbrock", "residuals": True}]
    runs_of(script("ask residuals 2 3; ask f 2 3"), problems=problems, sigma=0, seeds=1)
    heard = Path("heard").read_text().splitlines()
    assert heard[-4:] == ["residuals 2", "start", "-10.0 -1.0", "101.0"]


def test_a_seed_chooses_the_scenario():
    Path("problems.py").write_text(PROBLEMS)
    solver = script("ask f 1 seed=7; ask f 2 seed=7; ask f 1 seed=8; ask f 1")
    runs_of(solver, problems=[{"python": "problems.py:luck"}], seeds=1)
    first, *others = Path("heard").read_text().splitlines()[-4:]
    assert [one == first for one in others] == [True, False, False]


def test_a_program_may_send_more_points_than_a_pipe_holds_before_it_reads():
    solver = script("yes f 0.1 0.2 | head -n 8000 >&4; head -n 8000 <&3 >values; say answer 0 0")
    [[run]] = runs_of(solver, budget=3000, seeds=1)
    assert run["evaluations"] == len(set(np.loadtxt("values"))) == 8000 and not run["cut_off"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("f 1 2 3", "3 numbers, but n = 2"),
        ("f 1 2 x", "only seed=INTEGER may follow"),
        ("f 1,5 2", "expected 2 numbers after f"),
        ("f 1 2 seed=0.5", "only seed=INTEGER"),
        ("report 1 2 radius=big", "only NAME=NUMBER"),
        ("answer 1 2 done", "nothing may follow"),
        ("residuals 1 2", "on this problem, a line starts with f, report or answer"),
    ],
)
def test_an_unreadable_line_fails_its_run_and_is_quoted(line, said):
    [[run]] = runs_of(script(f"ask f 0 0; ask {line}"), seeds=1)
    assert run["evaluations"] == 1 and f"{line!r}: {said}" in run["failure"]


def test_without_an_answer_the_last_report_counts():
    [[run]] = runs_of(script("ask f 3 3; say report 0.5 0.25"), seeds=1)
    assert run["x"].tolist() == [0.5, 0.25] and not run["failure"] and not run["cut_off"]


def history_up_to(run, names, evaluations):
    at, values = (run[name] for name in names)
    return list(zip(at[at <= evaluations], values[at <= evaluations], strict=True))


@pytest.mark.parametrize("seed", cases(quick=len(ENDINGS), slow=len(ENDINGS)))
def test_the_contract_holds_whatever_a_program_does(seed, monkeypatch):
    monkeypatch.setattr(line_protocol, "SECONDS_TO_FINISH", 0.5)
    shutil.copy(unruly_program.__file__, "program.py")
    shutil.copy(unruly_solvers.__file__, "mine.py")
    draw, ending = random.Random(seed), ENDINGS[seed % len(ENDINGS)]
    budget, batch = draw.randint(4, 40), draw.choice([1, 1, 3, 12])
    habits = draw.sample(PROGRAM_HABITS, draw.randint(0, len(PROGRAM_HABITS)))
    after = batch * draw.randint(0, (budget - 1) // batch)
    problem = {"python": "mine.py:bowl", "params": {"log": "points.txt"}, "evaluations": budget}
    program = {"command": [*PYTHON, "program.py", ending, *habits], "batch": batch, "after": after}
    program["run_seconds"] = 1 if PROGRAM_FAILURES.get(ending) == "run_seconds" else 60
    function = {"python": "program.py:search", "batch": batch, "reports": "reports" in habits}
    function["overruns"] = ending in PROGRAM_OVERRUNS
    found, expected = runs_of(program, function, problems=[problem])

    if ending in PROGRAM_FAILURES:
        for run, reference in zip(found, expected, strict=True):
            assert run["evaluations"] == after and PROGRAM_FAILURES[ending] in run["failure"]
            for names in [("reached_at", "best"), ("incumbent_at", "incumbent")]:
                assert history_up_to(run, names, budget) == history_up_to(reference, names, after)
    else:
        assert_same_runs(found, expected)
    assert [1, 1] not in np.loadtxt("points.txt").tolist()
    pids = [file.read_text() for file in map(Path, ["starts", "daemons"]) if file.exists()]
    assert not [pid for pid in " ".join(pids).split() if is_running(int(pid))]


@pytest.mark.parametrize("ending", ["", "overruns", "answers late"])
def test_one_start_serves_all_the_runs_of_a_job(ending, monkeypatch):
    monkeypatch.setattr(line_protocol, "SECONDS_TO_FINISH", 60)
    shutil.copy(unruly_program.__file__, "program.py")
    program = {"command": [*PYTHON, "program.py", ending], "batch": 4}
    problems = [{"name": "sphere", "sweep": {"n": [2]}}, {"name": "cigar", "n": 2}]
    runs_of(program, {"scipy": "Powell"}, program | {"batch": 1}, problems=problems)
    assert len(Path("starts").read_text().split()) == 1


@pytest.mark.slow
@pytest.mark.parametrize("place", ["start-up", "run", "problem"])
def test_the_solvers_time_is_that_of_the_programs_processes_without_start_up(place):
    shutil.copy(unruly_solvers.__file__, "mine.py")
    Path("busy.py").write_text(unruly_solvers.BUSY.format(0.3))
    busy = f'"{sys.executable}" -S busy.py\n'
    solver = script((busy if place == "run" else "") + "ask f 1; say answer 1")
    if place == "start-up":
        Path("solver.sh").write_text(busy + Path("solver.sh").read_text())
    problem = {"python": "mine.py:bowl_in_a_program"}
    if place != "problem":
        Path("problems.py").write_text(PROBLEMS)
        problem = {"python": "problems.py:luck"}
    for run in runs_of(solver, problems=[problem])[0]:
        assert (run["solver_seconds"] > 0.2) == (place == "run") and not run["failure"]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (["sh", "-c", "exit 7"], r"ended \(exit code 7\) before it read STARS_IN"),
        (["sleep", "600"], "did not read STARS_IN within 0.2 seconds"),
        (["sh", "solver.sh"], r"the process of sh died \(signal 9"),
    ],
)
def test_a_program_that_does_not_start_or_is_killed_fails_the_job(command, cause, monkeypatch):
    script("ask f 1 1; kill -9 $$")
    monkeypatch.setattr(line_protocol, "SECONDS_TO_START", 0)
    with pytest.raises(stars.StarsError, match=cause):
        runs_of({"command": command, "run_seconds": 0.2 if "sleep" in command else 60})
    assert not Path("results").exists()


def test_it_runs_beside_its_files_which_count_in_its_digest(monkeypatch):
    script("ask f 0 0; say answer $(cat point)")
    (home := Path("the study's folder")).mkdir()
    Path("solver.sh").rename(home / "solver.sh")
    monkeypatch.setattr(_user_code, "_folders", [str(Path.cwd()), str(home.absolute())])
    variant = {"name": "V", "command": ["sh", "solver.sh"], "files": "point"}

    def folder():
        return resolve_study(STUDY | {"variants": [variant]}).variants[0].folder

    (home / "point").write_text("1 2")
    assert runs_of(variant | {"name": "V0"})[0][0]["x"].tolist() == [1, 2]
    folders = [folder()]
    for name in ("point", "solver.sh", "heard"):
        with (home / name).open("a") as file:
            file.write(" ")
        folders.append(folder())
    assert len(set(folders[:3])) == 3 and folders[3] == folders[2]


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ({"command": []}, "command: expected a program and its arguments"),
        ({"command": None}, "command: expected a program"),
        ({"command": ["sh", {"x": None}]}, "command: expected a program"),
        ({"command": "sh 'a"}, "command: no closing quotation"),
        ({"command": ["octavee"]}, "command: there is no program 'octavee' on the PATH"),
        ({"command": ["./unbuilt"]}, "command: there is no program './unbuilt' at /"),
        ({"command": "sh", "files": "lost.m"}, "files: there is no 'lost.m'"),
        ({"command": "sh", "inner": {"a": 1}}, "inner: a program's option is a number"),
        ({"command": "sh", "text": "a\nstart"}, "text: a program's option is"),
        ({"command": "sh", "tags": ["a b", "c"]}, "tags: .* must be one word, not 'a b'"),
        ({"command": "sh", "two words": 1}, "the option 'two words' needs a name without spaces"),
        ({"command": "sh", "peer": "ars"}, "not both command and peer"),
        ({"comand": "sh"}, "unknown option 'comand'. Did you mean 'command'"),
    ],
)
def test_a_mistake_is_named_before_any_run(variant, message):
    with pytest.raises(stars.StarsError, match=message):
        resolve_study(STUDY | {"variants": [{"name": "V", **variant}]})


def test_a_function_may_still_have_an_option_called_command():
    Path("mine.py").write_text("def solve(fun, x0, command): return [command, 0]")
    [runs] = runs_of({"python": "mine.py:solve", "command": 4})
    assert runs[0]["x"].tolist() == [4, 0]


@pytest.mark.slow
@pytest.mark.skipif(not all(map(shutil.which, ["cc", "octave"])), reason="it needs cc and octave")
def test_the_example_runs_and_its_archive_verifies_without_its_folder(workflow, tmp_path):
    home = workflow.folder / "examples/any-language"
    subprocess.run("cc -O2 -o compass compass.c -lm", shell=True, check=True, cwd=home)
    smaller = ["problems=[{set: more-wild, include: [bard, cube-5]}]", "seeds=1", "budget=20"]
    workflow.run("--configfile", str(home / "study.yaml"), "--config", *smaller)
    results, archive = workflow.folder / "results/any-language", tmp_path / "paper.zip"
    runs = stars.load_study(results).runs
    assert len(runs) == 16 and not runs.failure.any() and (runs.f_best < runs.f0).mean() > 0.7
    main(["archive", str(results), str(archive)])
    packed = {Path(name).name for name in zipfile.ZipFile(archive).namelist()}
    assert {"compass", "compass.c", "stars_serve.m", "simplex.m"} <= packed
    shutil.rmtree(home)
    verified = subprocess.run(
        [sys.executable, "-m", "stars.cli", "verify", archive], capture_output=True, text=True
    )
    assert verified.returncode == 0, verified.stdout + verified.stderr


@pytest.mark.parametrize("language", ["Python", "C", "Octave"])
def test_each_client_reads_true_and_false(language):
    if not shutil.which(tool := {"Python": "sh", "C": "cc", "Octave": "octave"}[language]):
        pytest.skip(f"{tool} is not installed")
    shutil.copytree(CLIENTS, ".", dirs_exist_ok=True)
    Path("flags.py").write_text(
        "from stars_client import serve\n"
        "serve(lambda fun, run, report: [bool(run.options[name]) for name in 'ab'])"
    )
    Path("flags.c").write_text(
        '#include "stars_client.h"\nint main(void) { stars_run r = {0}; while (stars_next(&r)) {'
        'double x[] = {stars_option(&r, "a", 7), stars_option(&r, "b", 7)}; stars_answer(&r, x); }}'
    )
    if language == "C":
        subprocess.run("cc -o flags flags.c -lm", shell=True, check=True)
    command = {
        "Python": [*PYTHON, "flags.py"],
        "C": "./flags",
        "Octave": [*OCTAVE, "stars_serve(@(fun, run, report) [run.options.a, run.options.b])"],
    }[language]
    [[run]] = runs_of({"command": command, "a": True, "b": False}, seeds=1)
    assert run["x"].tolist() == [1, 0]


@pytest.mark.parametrize(("ending", "failure"), [("kill -ABRT $$", "signal 6"), ("exit 0", "")])
def test_a_line_without_its_end_counts_only_after_a_clean_exit(ending, failure):
    [[run]] = runs_of(script(f"ulimit -c 0; printf 'answer 0.5 0.2' >&4; {ending}"), seeds=1)
    assert failure in run["failure"] and bool(run["failure"]) == bool(failure)
    assert (run["f_final"] == run["f0"]) == bool(failure)


def test_a_failure_says_where_to_look():
    [[hung]] = runs_of(script("ask f 0 0; sleep 60", run_seconds=1), seeds=1)
    [[crashed]] = runs_of(script("exit 3"), seeds=1)
    assert "Does it flush" in hung["failure"] and "logs/run/" in crashed["failure"]


@pytest.mark.parametrize("command", ["mine.c", "./mine.c"])
def test_a_source_file_is_not_executable(command):
    Path("mine.c").touch()
    with pytest.raises(stars.StarsError, match=r"mine\.c' is not executable"):
        resolve_study(STUDY | {"variants": [{"name": "V", "command": command}]})
