"""What reaches the program of `stars run`: its files, its placeholders and its command."""

import json
import math
import re
import sys

import pytest

from stars._errors import StarsError
from stars.cli import main
from stars.program.command import Command
from stars.program.known import read_known
from stars.program.placeholders import Form
from stars.program.spec import Spec

pytestmark = pytest.mark.timeout(120)
SQUARE = "awk '{ print \"cost\", ($1 - 1)^2 }'"
ONE_VARIABLE = Spec.parse({"command": ["sim"], "variables": {"x": 0}, "budget": 1})


def run(project, script, written=None, **keys):
    """With one variable x, and this script as p.sh."""
    for name, text in {"p.sh": f"#!/bin/sh\n{script}\n", **(written or {})}.items():
        (project.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (project.folder / name).write_text(text)
        (project.folder / name).chmod(0o755)
    defaults = {"command": ["./p.sh", "{x}"], "variables": {"x": 3}, "budget": 6}
    return project.run(**defaults | keys)


def assert_squares(project):
    table = project.table
    assert table.x.nunique() > 1
    assert list(table.value) == pytest.approx(list((table.x - 1) ** 2), rel=1e-4, abs=1e-12)


@pytest.mark.parametrize(
    ("files", "template", "command", "reads"),
    [
        (["constant"], "constant/props", [], "constant/props"),
        (["constant"], "constant/props", [], "props"),
        ([], "constant/props.tmpl", ["constant/props"], '"$1"'),
        (["case/constant"], "case/constant/props", [], "constant/props"),
        (["case/constant"], "case/constant/props", ["case/constant/"], '"$1/props"'),
        (["."], "constant/props", [], '"$(dirname "$0")/constant/props"'),
    ],
)
def test_a_template_is_filled_where_the_program_looks(project, files, template, command, reads):
    keys = {"files": files, "template": template, "command": ["./p.sh", *command]}
    script = f"test ! -e wing-results && {SQUARE} {reads}"
    run(project, script, {template: "{x}\n"}, **keys)
    assert_squares(project)
    assert (project.folder / template).read_text() == "{x}\n"


def test_templates_may_share_a_name(project):
    files = {"a/U": "{x}\n", "b/U": "{x} {x}\n"}
    run(project, f"cat b/U a/U | {SQUARE}", files, template=list(files), command=["./p.sh"])
    assert_squares(project)


def test_an_output_is_never_an_old_one(project):
    script = '[ "$1" = 3.0 ] && echo 4 > case/out.txt; exit 0'
    run(project, script, {"case/out.txt": "-99"}, files=["case"], output="case/out.txt", budget=9)
    table = project.table
    assert set(table[table.x == 3].value) == {4}
    assert set(table[table.x != 3].failure) == {"the program wrote no file case/out.txt"}


def test_evaluations_never_share_a_file_that_they_write(project):
    script = f'echo $1 > "$2"; sleep 0.05; {SQUARE} "$2"'
    command = ["./p.sh", "{x}", "work.dat"]
    run(project, script, {"work.dat": "mine"}, command=command, workers=4, budget=12)
    assert_squares(project)
    assert (project.folder / "work.dat").read_text() == "mine" and "is restored" in project.said
    assert not (project.out / ".stars/backups").exists()


def test_a_shared_file_that_changes_later_stops_the_run_and_is_not_lost(project):
    script = f'[ $1 = 3.0 ] || echo $1 > "$2"; echo $1 | {SQUARE}'
    with pytest.raises(SystemExit, match="dat changed during the run") as raised:
        run(project, script, {"work.dat": "mine"}, command=["./p.sh", "{x}", "work.dat"], budget=20)
    [backup] = project.out.glob(".stars/backups/*/work.dat")
    assert backup.read_text() == "mine" and str(backup) in raised.value.code
    assert set(project.table.x) == {3}


def test_writing_in_a_shared_folder_is_named(project):
    command = ["./p.sh", "{x}", "work/"]
    run(project, 'echo $1 > "$2/in"; echo $1', {"work/old": ""}, command=command, workers=2)
    assert "work, which all evaluations share" in project.said


def test_the_place_of_the_value_is_learnt_from_the_start_and_kept(project):
    """The others end first, and without their value."""
    script = "echo steps 12; case $PWD in */1-*) sleep 0.3; echo 4;; esac"
    for budget in (4, 6):
        run(project, script, workers=4, budget=budget)
    assert project.table.value.dropna().tolist() == [4] and len(project.table) == 6


def test_a_label_that_varies_is_told_a_pattern_that_reads_it(project):
    script = "case $PWD in */2-*) echo stalled $1;; *) echo converged $1;; esac"
    assert run(project, script)["nbad"] == 1
    pattern = re.search("set `pattern`: '(.*)'", project.said)[1]
    (project.out / "evaluations.csv").unlink()
    assert run(project, script, pattern=pattern)["nbad"] == 0


def test_too_much_output_is_a_bad_sample_of_which_little_is_kept(project):
    script = "case $PWD in */2-*) exec yes 1;; esac; echo $1"
    assert run(project, script, max_output_mb=1)["nbad"] == 1
    assert project.table.failure[1] == "more output than max_output_mb = 1"
    assert (project.out / "failures/2/stdout.txt").stat().st_size < 1e5


def test_a_failure_is_no_formula(project):
    run(project, "case $PWD in */2-*) touch =out;; *) echo $1 > =out;; esac", output="=out")
    assert project.table.failure[1].startswith("the file =out has no number")


def test_a_value_that_would_shift_a_column_is_a_bad_sample(project):
    keys = {"command": ["./p.sh"], "template": "in", "budget": 20}
    files = {"in": "{x:6.3f}{y:6.3f}\n"}
    run(project, "cut -c7- in", files, variables={"x": 99.9, "y": 1}, **keys)
    table = project.table
    assert all(table[table.x >= 100].failure.str.contains("{x:6.3f} in in is too", regex=False))
    assert (table.x >= 100).any() and table.value.dropna().equals(table.y[table.value.notna()])
    assert "{x:6.3f} in in is too narrow" in project.refusal(variables={"x": 100, "y": 1})


def test_a_wide_value_among_spaces_is_passed_on_with_a_warning():
    with pytest.warns(UserWarning, match="too narrow for 100.000"):
        assert Form("{x:6.3f} {x}", "in", ["x"]).fill({"x": 100.0}) == "100.000 100.0"


@pytest.mark.parametrize("slip", ["${x}", "{{ x }}", "{x:8.3}", "{x:%.3f}", "{x:.4}"])
def test_a_near_miss_of_a_placeholder_is_named(slip):
    with pytest.raises(StarsError, match=re.escape(f"in, line 2: {slip} would not")):
        Form(f"{{x}}\necho {slip}", "in", ["x"])


def test_the_programs_own_braces_stay():
    text = "${{x}} ${ x } {x:0.5} {x: 8.3} ${x:-1} { {x} } ${worker} {worker}"
    filled = Form(text, "in", ["x", "worker"], ["worker"]).fill({"x": 2.5, "worker": 1})
    assert filled == "${x} $2.5 {x:0.5} {x: 8.3} ${x:-1} { 2.5 } ${worker} 1"


def test_a_placeholder_in_other_letters_is_named(project):
    run(project, "echo $1", {"in": "{X}"}, template="in", budget=1)
    assert "{X} is left as it is. Did you mean {x}?" in project.said


def test_a_small_negative_argument_is_no_option(project):
    code = "import argparse as a; p = a.ArgumentParser(); p.add_argument('--x'); "
    command = [sys.executable, "-c", code + "print(p.parse_args().x)", "--x", "{x}"]
    assert run(project, "", command=command, variables={"x": -5e-5}, budget=1)["fun"] == -5e-5


@pytest.mark.parametrize(
    "command", ["./p '{x}\ny'", "./p \\\n  '{x}\ny'\n", "./p\n  {x}'\ny'", "./p '{x}\ny'\n\n"]
)
def test_a_command_may_go_on_in_the_next_line(command):
    spec = Spec.parse({"command": command, "variables": {"x": 1}, "budget": 1})
    assert spec.command == ["./p", "{x}\ny"]


def test_the_answer_is_what_the_program_got(project):
    answer = run(
        project,
        f"echo $1 | {SQUARE}",
        command=["./p.sh", "{x:.0f}"],
        budget=60,
        variables={"x": {"start": 12.3, "low": -20, "high": 20}},
    )
    assert (answer["x"], answer["fun"], answer["fun_stderr"]) == ({"x": 1}, 0, 0)
    assert_squares(project)
    assert project.run(budget=70)["x"] == {"x": 1} and len(project.table) <= 70


def test_a_value_that_never_changes_is_named(project):
    answer = run(project, "echo $2", command=["./p.sh", "{x}", "{seed}"], budget=30)
    assert "seem not to reach the program" in answer["message"]
    assert "Warning: the value never changed" in project.said


def test_no_two_running_evaluations_have_the_same_worker(project):
    script = 'lock="$(dirname "$0")/gpu$2"; mkdir "$lock" || exit 1; sleep 0.03; rmdir "$lock"'
    command = ["./p.sh", "{x}", "{worker}"]
    answer = run(project, f"{script}; echo $2", command=command, workers=3, budget=18)
    assert answer["nbad"] == 0 and set(project.table.value) == {0, 1, 2}


def test_a_variable_may_be_called_worker(project):
    keys = {"command": ["./p.sh", "{worker}"], "variables": {"worker": 7}, "budget": 1}
    assert run(project, "echo $1", **keys)["fun"] == 7


@pytest.mark.parametrize("maximize", [False, True])
def test_folders_are_kept_on_request(project, maximize):
    run(project, "echo $1 | tee x", keep="best", maximize=maximize, budget=12)
    [best], values = (project.out / "kept").iterdir(), project.table.value
    assert float((best / "x").read_text()) == pytest.approx(
        max(values) if maximize else min(values)
    )
    project.run(keep="all", budget=16)
    for row in project.table[12:].itertuples():
        assert float((project.out / row.folder / "x").read_text()) == pytest.approx(row.value)
    assert len(project.table) == 16


def test_the_outputs_are_renewed_during_the_run(project, monkeypatch):
    monkeypatch.setattr("stars.program.runner.SECONDS_BETWEEN_UPDATES", 0)
    wait = 'until cp ../../../result.json ../../../report.html "$(dirname "$0")"; do :; done'
    run(project, f"case $PWD in */6-*) {wait};; esac; echo $1", timeout=60)
    seen = json.loads((project.folder / "result.json").read_text())
    assert seen["status"] == "RUNNING" and 1 <= seen["nfev"] <= 5 and not seen["success"]


def test_check_shows_one_evaluation_and_leaves_no_run(project, capsys):
    (project.folder / "in").write_text("title\nb = {b:5.1f}\n")
    project.write(template="in")
    for _ in range(2):
        main(["run", "--check", str(project.file)])
        said = capsys.readouterr().out
    seed = int(project.calls[0].split()[2])
    assert f"sim.sh' 3.0 0.0 {seed}" in said and "2  b =   0.0" in said and "title" not in said
    assert "Line:    cost = 8." in said and f"Value:   {8 + seed % 101 / 1000}" in said
    assert (project.folder / "wing-check/in").read_text() == "title\nb =   0.0\n"
    assert len(project.calls) == 2 and not project.out.exists()
    project.program("echo no licence; exit 2")
    assert "no licence" in project.refusal("--check")
    assert "is not from --check" in project.refusal("--check", "--out", str(project.folder))


@pytest.mark.parametrize(
    "text",
    [
        '"","x","value"\n"1",1,2.5\n"2",3,NA\n',
        '"x" "value"\n"1" 1 2.5\n"2" 3 NA\n',
        "x;value\r\n1;2.5\r\n3;#N/A\r\n",
        "# x,value\n1,2.5\n# a remark\n3,nan\n",
        "# x value\n  1.0e+00   2.5\n  3.0e+00\tnan\n",
        "sep=,\nx,value\n1,2.5\n3,\n",
        "Runs of x, in May\n\nX, Value,,\n1, 2.5,,\n3, #DIV/0!,,\n",
        '"";"x";"value"\n"1";1;2,5\n"2";3;NA\n',
        "x,value\n[m],N m^2\n1,2.5\n3,\n",
        "```\nx value\n0.1D+01 0.25D+01\n3 NaN\n```\n",
    ],
)
def test_known_as_other_programs_save_it(tmp_path, text):
    (tmp_path / "old").write_bytes(text.encode())
    points, (first, second) = read_known(tmp_path / "old", ONE_VARIABLE)
    assert points == [[1], [3]] and first == 2.5 and math.isnan(second)


@pytest.mark.parametrize(
    "cell", ["-1,234.25", "-1.234,25", "-1\xa0234,25", "-1'234.25", "(1,234.25)", "1234.25-"]
)
def test_known_in_a_spreadsheets_number_formats(tmp_path, cell):
    (tmp_path / "old").write_text(f"x;value\n1;{cell}\n", encoding="utf-8")
    assert read_known(tmp_path / "old", ONE_VARIABLE) == ([[1]], [-1234.25])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1;2\n2;1,500", "line 3: value is '1,500'"),
        ("1.500;2\n2;0,5", "line 3: value is '0,5'"),
        ("NaN;2", "line 2: x is 'NaN'"),
        ("1;2\nm;N", "line 3: x is 'm'"),
    ],
)
def test_a_known_cell_in_doubt_is_named(tmp_path, rows, expected):
    (tmp_path / "old").write_text(f"x;value\n{rows}\n")
    with pytest.raises(StarsError, match=expected):
        read_known(tmp_path / "old", ONE_VARIABLE)


def test_many_variables(tmp_path):
    names = [f"x{index}" for index in range(20_000)]
    (tmp_path / "in").write_text(" ".join(f"{{{name}}}" for name in names))
    keys = {"command": ["true"], "template": "in", "variables": dict.fromkeys(names, 0)}
    (tmp_path / "run").mkdir()
    Command(Spec.parse(keys | {"budget": 1}), tmp_path).prepare(
        range(20_000), 0, 0, tmp_path / "run"
    )
    assert (tmp_path / "run/in").read_text().split() == [*map(str, range(20_000))]
