"""`stars run`, on a small shell script."""

import json
import os
import shutil
import signal
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from library_helpers import bowl, gone, wait_until

import stars
from stars.cli import main
from stars.program.answer import answer_of
from stars.program.runner import new_optimizer
from stars.program.spec import Spec

pytestmark = pytest.mark.timeout(180)


def cost(x, seed):
    return (x["a"] - 1) ** 2 + (x["b"] - 2) ** 2 + seed % 101 / 1000


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"algorithm": "paper", "samples": 2, "fd_step": 0.3}])
def test_it_is_the_librarys_run_with_the_workers_as_batch_size(project, options):
    answer = project.run("--workers", "3", budget=90, rng=5, **options)
    library = options or {"batch_size": 3}
    result = stars.minimize(
        cost, {"a": 3, "b": 0}, bounds={"a": (-5, 5)}, seeded=True, budget=90, rng=5, **library
    )
    assert answer["x"] == pytest.approx(result.x)
    for key in ("fun", "fun_stderr", "nfev", "nbad", "message"):
        assert answer[key] == pytest.approx(result[key])
    assert answer["start_fun"] == pytest.approx(8.05, abs=0.1) and answer["gain"] > 2
    assert answer["status"] == "BUDGET_SPENT" and f"a = {result.x['a']:.8g}" in project.said

    table = project.table
    assert sorted(table.evaluation) == list(range(1, 91)) and len(project.calls) == 90
    assert list(table.value) == pytest.approx(list(cost(table, table.seed)))
    assert not (project.out / ".stars/scratch").exists()


@pytest.mark.slow
def test_two_standard_errors_cover_the_reported_gain(tmp_path):
    """With noise that grows with the value, so that the start's error is the gain's."""
    covered = []
    for rng in range(60):
        keys = {"command": ["sim"], "variables": {"a": 0, "b": 0}, "budget": 100, "rng": rng}
        spec, noise = Spec.parse(keys), np.random.default_rng(rng).normal
        optimizer = new_optimizer(spec, {}, False, 1, tmp_path)
        while not optimizer.done:
            exact = [bowl(np.array([*x.values()])) for x in optimizer.ask()]
            optimizer.tell([g * noise(1, 0.1) + noise(0, 0.001) for g in exact])
        answer = answer_of(optimizer.result, spec, [], tuple)
        truth = 2 - bowl(np.array([*answer["x"].values()]))
        covered.append(abs(answer["gain"] - truth) <= 2 * answer["gain_stderr"] < 2)
    assert np.mean(covered) >= 0.8


def test_arguments_meet_no_shell_and_paths_start_at_the_file(project):
    (project.folder / "data.txt").write_text("4\n")
    (project.folder / "echo.sh").write_text(
        'printf "%s\\n" "$@" > "$(dirname "$0")/calls"\n'
        '[ ! -e mark ] && touch mark && cat "${1#*=}"'
    )
    odd = "$(touch pwned); * `x` 'q' {{a}} ${HOME}"
    command = ["sh", "echo.sh", "--data=data.txt", odd, "a={a:.2e}", {"b": None}]
    assert project.run(command=command, budget=2)["fun"] == 4
    data = f"--data={project.folder}/data.txt"
    assert project.calls[:2] == [data, odd.replace("{{a}}", "{a}")]
    first = project.table.iloc[-1]
    assert project.calls[2] == f"a={first.a:.2e}" and pd.isna(first.seed)
    assert float(project.calls[3]) == pytest.approx(first.b)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_template_keeps_all_but_its_placeholders(project, encoding):
    text = '° {"a": {a}, "b": {b:6.1f}} {other} {{a}*2}\r\n'
    (project.folder / "in.json.template").write_bytes(text.encode(encoding))
    (project.folder / "table.dat").write_text("drag 1.5D+01\r\nlift 7\r\n")
    # A file of an earlier run by hand must not be taken for this evaluation's.
    (project.folder / "out.dat").write_text("drag 99")
    (project.folder / "copy.sh").write_text('cp "$1" "$(dirname "$0")/seen"; cp table.dat "$2"')
    answer = project.run(
        command="sh copy.sh in.json out.dat",
        template="in.json.template",
        files=["table.dat"],
        output="out.dat",
        pattern="drag",
        budget=1,
    )
    assert answer["fun"] == 15 and (project.folder / "out.dat").read_text() == "drag 99"
    filled = '° {"a": 3.0, "b":    0.0} {other} {3.0*2}\r\n'
    assert (project.folder / "seen").read_bytes() == filled.encode(encoding)


@pytest.mark.slow
def test_failures_are_bad_samples_whose_files_are_kept_and_reported(real_project):
    project, name = real_project, "=<i>a</i> $\\x$"
    project.program(
        """case $calls in
        1) echo cost = 8.001; exit;;
        5) echo '<script>oops</script>' >&2; touch core; exit 3;;
        7) echo nothing to say; exit;;
        9) echo NaN; exit;;
        11) sleep 1000 & echo $! > child; setsid sleep 1000 & echo $! >> child; wait;;
        esac"""
    )
    command = ["./sim.sh", f"{{{name}}}", "{b}", "1"]
    answer = project.run(command=command, variables={name: 3, "b": 0}, timeout=2)
    assert (answer["nfev"], answer["nbad"], answer["success"]) == (30, 4, True)
    failed = project.table.dropna(subset="failure")
    assert dict(zip(failed.evaluation, failed.failure, strict=True)) == {
        5: "exit code 3",
        7: "its output has no number where the first output had its value, in 'cost = 8.001'",
        9: "the value is NaN or infinite",
        11: "timeout after 2 s",
    }
    assert failed.value.isna().all() and f"'{name}" in failed
    assert (
        project.out / failed.folder.iloc[0] / "core"
    ).exists() and "nothing to say" in project.said
    wait_until(
        lambda: all(map(gone, map(int, (project.out / "failures/11/child").read_text().split())))
    )
    report = (project.out / "report.html").read_text()
    assert "&lt;script&gt;oops" in report and "&lt;i&gt;a" in report and report.count("<img") == 2
    assert "<script>" not in report and "<i>" not in report


@pytest.mark.parametrize(
    ("before", "expected"),
    [
        ("echo no licence >&2; exit 2", ["exit code 2", "no licence"]),
        ("echo 'cost 1,5'; exit", ["decimal comma", "cost 1,5"]),
        ("echo hello; exit", ["no number", "hello"]),
        ("kill -TERM $$", ["signal 15"]),
    ],
)
def test_a_first_failure_is_explained_at_once_and_binds_nothing(project, before, expected):
    project.program(before)
    message = project.refusal()
    assert all(
        text in message for text in ["first evaluation failed", "sim.sh' 3.0 0.0", *expected]
    )
    assert len(project.calls) == 1
    project.program()
    assert project.run(command=["./sim.sh", "{b}", "{a}", "0"], budget=5)["nbad"] == 0


@pytest.mark.parametrize(
    ("text", "mode", "expected"),
    [
        (None, 0, "neither beside"),
        ("", 0o644, "chmod"),
        ("#!/bin/sh\r\n", 0o755, "CR LF"),
        ("echo", 0o755, "#!/bin/sh"),
    ],
)
def test_a_program_that_cannot_start(project, text, mode, expected):
    if text is not None:
        (project.folder / "other").write_bytes(text.encode())
        (project.folder / "other").chmod(mode)
    assert expected in project.refusal(command=["./other", "{a}", "{b}"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failure", "keys"),
    [("echo 0,5; exit", {}), ("echo 'cost = (0.5)'; exit", {}), ("exit 1", {"errors": "raise"})],
)
def test_a_fatal_failure_keeps_the_progress(project, failure, keys):
    project.program(f"[ $calls = 9 ] && {{ {failure}; }}")
    assert "evaluation 9 failed" in project.refusal(**keys)
    assert project.run()["nbad"] == 0 and len(project.calls) == 31


@pytest.mark.slow
def test_a_program_that_has_died_fails_the_run_until_it_is_mended(project):
    project.program("[ $calls -gt 20 ] && exit 7")
    assert project.refusal(budget=200) == "1"
    answer = json.loads((project.out / "result.json").read_text())
    assert answer["status"] == "FAILED" and "exit code 7" in answer["message"]
    project.program()
    assert project.run()["nbad"] == answer["nbad"] == answer["nfev"] - 20 < 100


@pytest.mark.slow
def test_after_a_kill_the_run_goes_on_to_the_same_answer(project):
    unbroken = project.run("--workers", "2", budget=40)
    shutil.rmtree(project.out)
    (project.folder / "calls").unlink()
    project.program('[ $calls -ge 17 ] && { echo $$ >> "$here/hung"; exec sleep 1000; }')
    process, hung = project.start("--workers", "2"), project.folder / "hung"
    try:
        wait_until(lambda: hung.exists() and len(project.table) >= 15)
        assert "another stars run is at work" in project.refusal()
    finally:
        process.kill()
        process.communicate(timeout=60)
        for pid in hung.read_text().split():
            os.kill(int(pid), signal.SIGKILL)
    finished, started = len(project.table), len(project.calls)
    with (project.out / "evaluations.csv").open("a") as journal:
        journal.write("17,0.12")
    project.program()
    assert project.run() == unbroken
    assert len(project.calls) - started == 40 - finished and len(project.table) == 40


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_ends_the_programs_children(project, number):
    project.program(
        '[ $calls = 6 ] && { trap "" TERM; sleep 1000 & echo $! > "$here/child"; wait; }'
    )
    process, child = project.start(), project.folder / "child"
    try:
        wait_until(lambda: child.exists() and child.read_text())
        process.send_signal(number)
        output = process.communicate(timeout=100)[0]
    finally:
        process.kill()
    assert process.returncode == 130 and "interrupted" in output
    wait_until(lambda: gone(int(child.read_text())))
    assert len(project.table) == 5 and project.run()["nbad"] == 0


def test_a_full_disk_stops_the_run_and_its_evaluations_are_redone(project, monkeypatch):
    def temporary_file(dir):
        return Path("/dev/full" if (project.folder / "full").exists() else os.devnull).open("wb")

    monkeypatch.setattr("tempfile.TemporaryFile", temporary_file)
    # Two workers may read the same count, so the disk fills once, from the seventh call on.
    fill = '{ touch "$here/full"; printf "cost = 5"; exit; }'
    project.program(f'[ $calls -ge 7 ] && mkdir "$here/once" 2>/dev/null && {fill}')
    message = project.refusal("--workers", "2")
    assert f"the disk of {project.out}" in message and "No space left" in message
    assert len(project.calls) < 20
    (project.folder / "full").unlink()
    answer, table = project.run(), project.table
    assert (answer["nfev"], answer["nbad"]) == (30, 0)
    assert list(table.value) == pytest.approx(list(cost(table, table.seed)))


def test_output_that_breaks_off_at_a_blocks_edge_is_no_value(project):
    """As on a disk that has room again when the program ends."""
    project.program('[ $calls = 4 ] && { printf "%4087s\\ncost = 5" ""; exit; }')
    assert "stdout.txt breaks off after 4,096 bytes" in project.refusal(budget=6)
    assert project.run()["nbad"] == 0 and len(project.calls) == 7


def test_the_largest_float_is_a_bad_sample(project):
    project.program("[ $((calls % 3)) = 0 ] && { echo cost = 1.797e308; exit; }")
    answer = project.run()
    assert answer["nbad"] == project.table.failure.count() == 10 and answer["fun"] < 8


@pytest.mark.slow
def test_a_larger_budget_extends_the_run_and_other_changes_are_refused(project):
    first = project.run()
    assert project.run() == first and len(project.calls) == 30
    # It may converge before the last of them.
    assert 31 < (spent := project.run(budget=50, timeout=100)["nfev"]) == len(project.calls) <= 50
    assert f"{spent} evaluations are spent" in project.refusal(budget=31)
    project.write(budget=60)
    changes = {
        "command": ["./sim.sh", "{b}", "{a}"],
        "variables": {"a": 3, "b": 0},
        "maximize": True,
    }
    for key, value in changes.items():
        before = dict(project.keys)
        message = project.refusal(**{key: value})
        assert f"differs in: {key}." in message and "afresh" in message
        project.keys = before
    assert len(project.table) == spent
    (project.out / "evaluations.csv").unlink()
    assert project.run(budget=5, **changes)["nfev"] == 5


@pytest.mark.slow
def test_a_reached_target_stays_until_it_is_changed(project):
    reached = project.run(budget=400, target=1)
    assert reached["status"] == "TARGET_REACHED" and project.run() == reached
    further = project.run(target=None, budget=reached["nfev"] + 40)
    assert further["status"] in ("BUDGET_SPENT", "CONVERGED") and further["nfev"] > reached["nfev"]


def test_known_evaluations_come_from_a_table(project):
    (project.folder / "old.csv").write_text("\ufeffValue;b;a\n0;2;1\n8;0;3\n;1;1\n")
    project.run(known="old.csv", algorithm="paper", budget=1)
    assert project.calls[0].startswith("1.0 2.0")
    (project.folder / "old.csv").write_text("a;b;value\n1;2;1,500\n")
    assert "old.csv, line 2" in project.refusal()


@pytest.mark.slow
def test_a_run_with_nothing_but_failures_still_has_a_report(real_project):
    real_project.program('[ "$3" = "$(cat "$here/first")" ] && sleep 1; exit 4')
    keys = {"algorithm": "paper", "fd_step": 0.1, "samples": 3, "budget": 3}
    first = stars.Optimizer([0, 0], seeded=True, rng=0, **keys)
    first.ask()
    (real_project.folder / "first").write_text(str(first.seeds[0]))
    assert "first evaluation failed: exit code 4" in real_project.refusal("--workers", "2", **keys)
    assert json.loads((real_project.out / "result.json").read_text())["fun"] is None
    assert "exit code 4" in (real_project.out / "report.html").read_text()


def test_a_foreign_folder_is_left_alone(project):
    (project.folder / "report.html").write_text("mine")
    assert "is not from stars run" in project.refusal("--out", str(project.folder))
    assert (project.folder / "report.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("budget: 9", "buget: 9", "Did you mean 'budget'"),
        ("budget: 9", "", "budget: is required"),
        ("budget: 9", "budget: 9\nbudget: 8", "line 5: 'budget' is given twice"),
        ("budget: 9", "budget: 9\nbatch_size: 0", "batch_size"),
        ("budget: 9", "budget: 9\nsubspace_dim: 3", "exceeds n = 1"),
        ("budget: 9", "budget: 9\npattern: '(a'", "no regular expression"),
        ("budget: 9", "budget: 9\noutput: ../out", "output: name a file in the folder"),
        ("budget: 9", "budget: 9\ntemplate: missing.in", "cannot read"),
        ("budget: 9", "budget: 9\nminimize: true", "minimised by default"),
        ("command:", "%YAML 1.3\n---\ncommand:", "only %YAML 1.1 and 1.2"),
        ('[./sim.sh, "{angle}"]', "|\n  ./mesh {angle}\n  ./solve", "'./solve' would not work"),
        ("start: 1", "start: 0,5", "line 3: 0,5 is ambiguous"),
        ("start: 1", "start: 9", "variables.angle: expected low ≤ start ≤ high"),
        ("start: 1", "start: 0, log: true", "positive start"),
        ("high", "max", "Use 'high'"),
        ("  angle:", "  seed:", "cannot be a name"),
        ("{angle}", "{angel}", "Is {angel} a misspelling"),
        ("{angle}", "{angle:d}", "no format for real numbers"),
        ('"{angle}"', '"{angle}", "{sed}"', "Did you mean 'seed'"),
        ('[./sim.sh, "{angle}"]', "./sim.sh {angle} > out", "no shell runs it"),
    ],
)
def test_a_faulty_file_is_named_and_nothing_runs(project, old, new, expected):
    text = """\
        command: [./sim.sh, "{angle}"]
        variables:
          angle: {start: 1, high: 5}
        budget: 9
        """
    project.file.write_text(textwrap.dedent(text).replace(old, new))
    with pytest.raises(SystemExit) as raised:
        main(["run", str(project.file)])
    assert expected in raised.value.code and "wing.yaml" in raised.value.code
    assert not project.calls and not project.out.exists()
