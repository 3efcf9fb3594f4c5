"""`stars run` with several outputs, limits, values to match, constraints and whole numbers."""

import base64
import cProfile
import json
import os
import re
import shutil
import signal
import textwrap
from contextlib import suppress

import numpy as np
import pytest
from library_helpers import wait_until

import stars
from stars.cli import main
from stars.program.known import read_known
from stars.program.reading.fields import Unreadable
from stars.program.reading.output_file import OutputFile
from stars.program.reading.reader import NamedReader
from stars.program.spec import Spec
from stars.program.text import WINDOW

pytestmark = pytest.mark.timeout(180)
SHOP = """\
#!/bin/sh
here=$(dirname "$0")
echo "$*" >> "$here/calls"
calls=$(wc -l < "$here/calls")
{before}
awk -v n="$1" -v b="$2" -v seed="$3" 'BEGIN {{
    noise = (seed % 101 - 50) / 1000
    printf "cost = %.17g\\nW: %.17g\\n", n + (b - 2)^2 + noise, 12 / n + noise
    printf "%.17g\\n", n * b > "load.txt" }}' {after}
"""
OUTPUTS = {"cost": None, "wait": {"pattern": "W", "high": 2.5}, "load": {"file": "load.txt"}}


def outputs(x, seed):
    noise, n, b = (seed % 101 - 50) / 1000, x["n"], x["b"]
    return {"cost": n + (b - 2) ** 2 + noise, "wait": 12 / n + noise, "load": n * b}


def program(project, before="", after=""):
    (project.folder / "sim.sh").write_text(SHOP.format(before=before, after=after))


def as_shop(project):
    """The least cost with a wait under 2.5 is at n = 5 and b = 2."""
    program(project)
    project.keys = {
        "command": ["./sim.sh", "{n}", "{b}", "{seed}"],
        "variables": {"n": {"start": 9, "low": 1, "high": 20, "integer": True}, "b": 0},
        "outputs": OUTPUTS,
        "objective": "cost",
        "budget": 80,
    }
    return project


@pytest.fixture
def shop(project):
    return as_shop(project)


def figures_in(project):
    images = re.findall(r'base64,(.*?)"', (project.out / "report.html").read_text())
    return [base64.b64decode(image).decode() for image in images]


@pytest.mark.slow
@pytest.mark.parametrize("rng", range(2))
def test_the_least_cost_within_a_limit_is_the_librarys_answer(shop, rng):
    answer = shop.run(rng=rng, budget=120)
    options = {"objective": "cost", "limits": {"wait": (None, 2.5)}, "integers": ["n"]}
    options |= {"bounds": {"n": (1, 20)}, "seeded": True, "budget": 120, "rng": rng}
    result = stars.minimize(outputs, {"n": 9, "b": 0}, **options)
    for key in ("x", "fun", "outputs", "outputs_stderr"):
        assert answer[key] == pytest.approx(result[key])
    assert answer["x"]["n"] in (5, 6) and answer["fun"] < 7 and answer["feasible"]
    assert re.search(r"\n  wait +[12]\.\d* ± \S+ +at most 2.5 +met", shop.said)

    table = shop.table
    assert " ".join(table) == "evaluation n b seed value cost wait load seconds failure folder"
    for name, values in outputs(table, table.seed).items():
        assert list(table[name]) == pytest.approx(list(values))
    assert table.value.equals(table.cost)


@pytest.mark.slow
def test_a_whole_number_never_has_a_point(project):
    (project.folder / "in").write_text("{a} {a:d} {a:5.1f}")
    project.program('cat in >> "$here/filled"; echo >> "$here/filled"')
    variables = {"a": {"start": -3, "low": -5.5, "high": 5, "integer": True}, "b": 0}
    answer = project.run(variables=variables, template="in", budget=60)
    given = [call.split()[0] for call in project.calls]
    assert given[0] == "-3" and all(re.fullmatch(r"-?[0-5]", word) for word in given)
    filled = (project.folder / "filled").read_text().splitlines()
    assert filled == [f"{word} {word} {int(word):5.1f}" for word in given]
    assert repr(answer["x"]["a"]) == "1" and project.table.a.dtype == int
    assert "  a = 1\n" in project.said and "outputs" not in answer


@pytest.mark.slow
def test_a_limit_that_cannot_be_met_is_named_and_is_no_success(real_project):
    shop = as_shop(real_project)
    assert shop.refusal(outputs=OUTPUTS | {"wait": {"pattern": "W", "high": 0.1}}) == "1"
    answer = json.loads((shop.out / "result.json").read_text())
    assert (answer["status"], answer["feasible"], answer["success"]) == ("INFEASIBLE", False, False)
    missed = r"at most 0.1\b.*missed by 0\.[4-7]"
    assert re.search(missed, shop.capsys.readouterr().out)
    assert re.search(missed, (shop.out / "report.html").read_text())
    assert any("beyond the limit" in figure for figure in figures_in(shop))


@pytest.mark.slow
def test_a_calibration_weighs_by_scale_and_keeps_a_limit(real_project):
    shop = as_shop(real_project)
    wanted = {"cost": {"match": 6, "scale": 0.5}, "load": {"file": "load.txt", "match": 12}}
    variables = {"n": {"start": 9, "low": 1, "high": 20}, "b": 1.5}
    wait = {"wait": {"pattern": "W", "high": 1.5}}
    with suppress(SystemExit):  # the last samples may put it just beyond the limit
        shop.run(outputs=wanted | wait, objective=None, variables=variables, budget=150)
    answer = json.loads((shop.out / "result.json").read_text())
    # Without the limit, n = 6 and b = 2 would match both.
    assert answer["x"] == pytest.approx({"n": 8, "b": 1.7}, abs=1) and answer["x"]["n"] > 7.7
    assert "Misfit" in (shop.out / "report.html").read_text()
    found, table = answer["outputs"], shop.table
    misfit = ((found["cost"] - 6) / 0.5) ** 2 + (found["load"] - 12) ** 2
    assert answer["fun"] == pytest.approx(misfit, rel=0.1)
    assert np.allclose(table.value, ((table.cost - 6) / 0.5) ** 2 + (table.load - 12) ** 2)
    assert sum("match ± scale" in figure for figure in figures_in(shop)) == 2


@pytest.mark.slow
def test_no_evaluation_breaks_a_constraint_and_the_start_moves_inside(project, capsys):
    # In another order than the variables.
    constraints = [
        {"terms": {"b": 2, "a": 1}, "low": 1, "high": 1},
        {"terms": {"b": -1}, "low": -1},
    ]
    answer = project.run(constraints=constraints, budget=80)
    table = project.table
    assert np.allclose(table.a + 2 * table.b, 1) and (table.b <= 1 + 1e-9).all()
    assert answer["x"] == pytest.approx({"a": 0.2, "b": 0.4}, abs=0.4)
    assert "The start breaks the constraint on 2 b + a, so it moves to a = " in project.said
    main(["run", "--check", str(project.file)])
    assert project.calls[-1].split()[:2] == project.calls[0].split()[:2]
    assert project.run() == answer


def test_an_output_that_the_run_needs_makes_a_bad_sample_and_another_does_not(shop):
    edit = "| case $calls in 3) grep -v W;; 4) sed 's/W.*/W nan/';; *) cat;; esac"
    program(
        shop, "[ ! -e case/load ] || exit 1", f"{edit}; [ $calls = 5 ] || mv load.txt case/load"
    )
    (shop.folder / "case").mkdir()
    (shop.folder / "case/load").write_text("-99")
    changed = OUTPUTS | {"load": {"file": "case/load"}}
    assert shop.run(budget=20, files=["case"], outputs=changed)["nbad"] == 2
    table = shop.table.set_index("evaluation")
    assert table.failure.dropna().to_dict() == {
        3: "for wait, its output has no name 'W'",
        4: "the value of wait is NaN or infinite",
    }
    assert list(table.index[table.load.isna()]) == [3, 4, 5]


def test_a_misspelt_output_stops_the_first_evaluation(shop):
    message = shop.refusal(outputs=OUTPUTS | {"cots": None})
    assert "for cots, its output has no name 'cots'" in message and len(shop.calls) == 1


@pytest.mark.slow
def test_after_a_kill_the_run_goes_on_to_the_same_answer(shop, monkeypatch):
    shop.write(constraints=[{"terms": {"n": 1, "b": 1}, "high": 6.5}], budget=60, workers=2)
    unbroken = shop.run()
    shutil.rmtree(shop.out)
    (shop.folder / "calls").unlink()
    program(shop, '[ $calls -ge 27 ] && { echo $$ >> "$here/hung"; exec sleep 1000; }')
    process, hung = shop.start(), shop.folder / "hung"
    try:
        wait_until(lambda: hung.exists() and len(shop.table) >= 25)
    finally:
        process.kill()
        process.communicate(timeout=60)
        for pid in hung.read_text().split():
            os.kill(int(pid), signal.SIGKILL)
    finished = len(shop.table)
    # The killed run's last program may still be starting, so the new run marks its own calls.
    monkeypatch.setenv("MARK", "x")
    program(shop, 'printf "$MARK" >> "$here/marks"')
    assert shop.run() == unbroken
    assert len((shop.folder / "marks").read_text()) == unbroken["nfev"] - finished


@pytest.mark.slow
def test_a_run_is_extended_but_its_goal_cannot_change(shop):
    shop.run(budget=20)
    assert shop.run(budget=30)["nfev"] == len(shop.calls) == 30
    for key, value in [
        ("outputs", OUTPUTS | {"wait": {"pattern": "W", "high": 3}}),
        ("outputs", dict(reversed(OUTPUTS.items()))),
        ("objective", "load"),
        ("constraints", [{"terms": {"n": 1}, "high": 10}]),
        ("variables", {"n": {"start": 9, "low": 1, "high": 20}, "b": 0}),
    ]:
        before = dict(shop.keys)
        assert f"differs in: {key}." in shop.refusal(**{key: value})
        shop.keys = before


@pytest.mark.slow
def test_another_runs_table_is_known_to_a_run_with_another_limit(shop):
    shop.run()
    (shop.out / "evaluations.csv").rename(shop.folder / "old.csv")
    changed = OUTPUTS | {"wait": {"pattern": "W", "high": 2.2}}
    for rng in (1, 2, 3):
        shutil.rmtree(shop.out)
        answer = shop.run(known="old.csv", outputs=changed, budget=30, rng=rng)
        assert answer["x"]["n"] in (6, 7) and answer["x"]["b"] == pytest.approx(2, abs=1)


def test_known_needs_whole_numbers_and_the_outputs_that_count(shop):
    spec, path = Spec.parse(shop.keys), shop.folder / "old.csv"
    path.write_text("Wait;b;n;cost\n2,5;0;5;9\nNA;1;6;7\n")
    points, (good, bad) = read_known(path, spec)
    assert points == [[5, 0], [6, 1]] and np.isnan(bad)
    np.testing.assert_equal(good, {"cost": 9, "wait": 2.5, "load": np.nan})
    for text, expected in [
        ("n,b,value\n5,0,9\n", "needs one column 'cost'"),
        ("n,b,cost,wait\n5.5,0,9,2\n", "line 2: n is 5.5, and not an integer"),
        ("n,b,cost,wait\n5,0,9,\n", "no evaluation with all of cost, wait"),
    ]:
        path.write_text(text)
        assert expected in shop.refusal(known="old.csv")


def test_check_shows_each_output_and_its_line(shop, capsys):
    shop.write()
    main(["run", "--check", str(shop.file)])
    said = capsys.readouterr().out
    assert re.search(r"Line: +W: 1\.\d+\n +wait = 1\.\d+ \(at most 2\.5\)", said)
    assert "sim.sh' 9 0.0 " in said and "load = 0.0 (only recorded)" in said


@pytest.mark.slow
def test_the_best_folder_is_one_that_keeps_the_limits(shop):
    shop.run(keep="best")
    table = shop.table.set_index("evaluation")
    [kept] = (shop.out / "kept").iterdir()
    assert int(kept.name) == table.cost[table.wait <= 2.5].idxmin() != table.cost.idxmin()


@pytest.fixture
def read(tmp_path):
    def read(*texts, name="lift"):
        learnt = None
        for text in texts:
            (tmp_path / "out").write_text(text)
            reader = NamedReader(name, has_own_file=True, learnt=learnt)
            value, learnt = reader.read(OutputFile(tmp_path / "out")).value, reader.learnt
        return value

    return read


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "drag = 1, lift = -2.5, max_lift = 7",
        '{"drag": 1, "lift": -2.5}',
        '{"lift": 1}\nlift: -2.5',
        " -2.5\n",
        "lift = -2.5\nmax lift = 6",
        "max. lift = 6, lift = -2.5, min lift = -7",
        "initial lift = 6\nfinal lift = -2.5",
        "Average lift: -2.5",
        "      lift = -2.5\nmax   lift = 6\n95%   lift = 5",
        " 50% lift = 6\n100% lift = -2.5",
        "lift -2.5\nlift 95% = 3\nlift (99%): 4\nlift 95% CI 5\nlift 2: 6",
        '{"mean": {"lift": -2.5}, "std": {"drag": 1}}',
        "Step,Lift,Drag\n1,9,9\n2,-2.5,1\n\n",
        '"";"drag";"lift"\n"1";1,5;-2.5\n',
        "# Time \tlift\tdrag\n1\t9\t9\n2\t-2.5\t1\n",
        "solved\n drag  lift \n  1.0  -2.5 \n",
        "| drag | lift |\n|---|---|\n| 1 | -2.5 |\n",
        pytest.param("lift,drag\n" + "9,9\n" * (WINDOW // 3) + "-2.5,1\n", id="long"),
    ],
)
def test_an_output_is_found_by_its_name(read, text):
    assert read(text) == read(text, text) == -2.5


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("lift 95% = 3", "set `pattern`"),
        ("mean lift = 2\nmax lift = 6", "`pattern` to 'mean lift' or 'max lift'"),
        ("lift = 3\nlift = 2\nbest lift = 1", "`pattern` to '^lift' or 'best lift'"),
        ('{"mean": {"lift": 3}, "std": {"lift": 0.2}}', "`pattern` to 'mean.lift' or 'std.lift'"),
    ],
)
def test_a_name_with_two_readings_asks_for_a_pattern(read, text, advice):
    with pytest.raises(Unreadable, match=re.escape(advice)):
        read(text)


def test_the_word_before_a_name_may_change(read):
    assert read("converged lift = 1", "stalled lift = 2") == 2
    assert read("state=ok lift=1", "state=bad lift=2", "lift=3") == 3


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["lines", "one line", "json", "table"])
def test_the_work_of_reading_grows_only_in_proportion_to_the_outputs(tmp_path, layout):
    def calls_for(count):
        days = {f"day{j}": j / 4 for j in range(count)}
        text = {
            "lines": "\n".join(f"{name} = {value}" for name, value in days.items()),
            "one line": " ".join(f"{name}={value}" for name, value in days.items()),
            "json": json.dumps(days),
            "table": f"{','.join(days)}\n{','.join(map(str, days.values()))}",
        }[layout]
        (tmp_path / "out").write_text(text)
        file = OutputFile(tmp_path / "out", is_shared=True)
        with cProfile.Profile() as profile:
            assert {name: NamedReader(name, False).read(file).value for name in days} == days
        return sum(entry.callcount for entry in profile.getstats())

    assert calls_for(1400) < 15 * calls_for(140)


def test_a_name_is_never_an_expression(read):
    assert read("y+ = 3\nyy = 4", name="y+") == 3


@pytest.mark.parametrize(
    "texts",
    [
        ["max_lift = 7"],
        ["steps 12"],
        ["lift = 1", "max lift = 7"],
        ["lift = 1\nmax lift = 6", "max lift = 7"],
        ['{"lift": 1, "lift": 2}'],
        ["lift = 1", "12"],
        ["lift = 1", "computing lift\n3 4"],
        ['{"lift": 1}', "lift 3 diverged"],
        ["drag,lift\n1,2\n3"],
        ["drag,lift\n1,2\n3,"],
        ["drag,lift\n1,2\n3,4,5"],
        ["drag lift\n1 2\ntime 3"],
        ["drag,lift\n1,2\nstep,time\n3,4"],
        ["drag;lift\n1;2,5"],
    ],
)
def test_no_other_number_stands_in_for_an_output(read, texts):
    with pytest.raises(Unreadable):
        read(*texts)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("objective: cost", "", "name the output to optimise, among cost, wait"),
        ("objective: cost", "objective: cots", "Did you mean 'cost'"),
        ("objective: cost", "objective: cost\npattern: c", "each has its own"),
        ("objective: cost", "objective: cost\nalgorithm: paper", "'paper' does not support"),
        ("outputs:\n  cost:\n  wait: {high: 5}\n", "", "it names one of `outputs`"),
        ("{high: 5}", "5", "say what 5 is for 'wait'"),
        ("{high: 5}", "{max: 5}", "Use 'high'"),
        ("{high: 5}", "{low: 6, high: 5}", "outputs.wait: expected low < high"),
        ("{high: 5}", "{match: 5}", "objective: with `match`"),
        ("{high: 5}", "{match: }", "`match` has no value"),
        ("{high: 5}", "{match: 5, scale: 0}", "outputs.wait.scale"),
        ("{high: 5}", "{file: ../w}", "outputs.wait.file: name a file in the folder"),
        ("{high: 5}", "{pattern: '(w'}", "no regular expression"),
        ("  cost:", "  cost:\n  n:", "'n' is a variable too"),
        ("  cost:", "  cost:\n  longest wait:", "would also find the value of 'longest wait'"),
        ("start: 2", "start: 2.5", "variables.n: integer: true needs an integer start"),
        ("{n: 1}", "{m: 1}", "constraints: unknown variable 'm'"),
        ("{n: 1}", "{wait: 1}", "'wait' is an output"),
        ("{n: 1}", "[n]", "expected a factor for each variable"),
        (", high: 9}", "}", "give the sum a `low`"),
        ("high: 9}", "high: -1}", "constraints"),
        ("{terms: {n: 1}, high: 9}", "n <= 9", "constraints: expected a line for each"),
    ],
)
def test_a_faulty_goal_is_named_and_nothing_runs(project, old, new, expected):
    text = """\
        command: [./sim.sh, "{n}"]
        variables:
          n: {start: 2, low: 0, integer: true}
        outputs:
          cost:
          wait: {high: 5}
        objective: cost
        constraints:
          - {terms: {n: 1}, high: 9}
        budget: 9
        """
    project.file.write_text(textwrap.dedent(text).replace(old, new))
    with pytest.raises(SystemExit) as raised:
        main(["run", str(project.file)])
    assert expected in raised.value.code and "wing.yaml" in raised.value.code
    assert not project.calls and not project.out.exists()
